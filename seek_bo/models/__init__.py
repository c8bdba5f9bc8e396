"""BoTorch models. The public ones are exported by `seek_bo`."""
