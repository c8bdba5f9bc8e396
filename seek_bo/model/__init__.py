"""`SEEKGP` and its fit."""
