"""BoTorch models. The public ones are exported by `seek_bo`."""

from seek_bo.models import lists as lists  # watches for consumers that drop the warp
