"""The paper's kernel, its building blocks, and its training by restarts."""

from seek_bo.kernel import pathwise as pathwise  # registers the kernel with BoTorch
