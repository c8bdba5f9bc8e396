"""Choosing a kernel's parameters from data. Nothing here changes the caller's modules."""
