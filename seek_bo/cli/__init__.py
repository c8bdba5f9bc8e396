"""The `seek-bo` command. Its flags are public; these modules are not."""
