"""What a model learned, and whether to trust it. The public names are exported by `seek_bo`."""
