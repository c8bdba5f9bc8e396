"""The paper's kernel, its building blocks, and its training by restarts."""
