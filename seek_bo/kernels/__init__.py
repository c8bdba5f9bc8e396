"""Covariance functions. The public one is exported by `seek_bo`."""

from seek_bo.kernels import pathwise as pathwise  # registers the kernels with BoTorch
