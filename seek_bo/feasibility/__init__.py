"""Where runs fail."""
