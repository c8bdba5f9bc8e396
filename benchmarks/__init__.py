"""Measurements of SEEK against its peers. Run `python -m benchmarks --help`."""
