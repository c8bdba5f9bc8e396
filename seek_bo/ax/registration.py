"""Teach Ax to build and store SEEK. Ax stores class names, so these can never be renamed."""

from typing import Any

import torch
from ax.generators.torch.botorch_modular.input_constructors.covar_modules import (
    covar_module_argparse,
)
from ax.storage.botorch_modular_registry import register_kernel, register_model
from botorch.models import MultiTaskGP
from botorch.models.model import Model
from botorch.utils.datasets import SupervisedDataset

from seek_bo.kernels.seek import SEEKKernel
from seek_bo.models.seek_gp import SEEKGP

register_model(SEEKGP)
register_kernel(SEEKKernel)


@covar_module_argparse.register(SEEKKernel)
def _kernel_arguments(
    covar_module_class: type[SEEKKernel],
    botorch_model_class: type[Model],
    dataset: SupervisedDataset,
    **options: Any,
) -> dict[str, Any]:
    has_task = issubclass(botorch_model_class, MultiTaskGP)
    outputs = 1 if has_task else dataset.Y.shape[-1]
    active = options.get("active_dims")
    return {
        "ard_num_dims": dataset.X.shape[-1] - has_task if active is None else len(active),
        "batch_shape": torch.Size([outputs] if outputs > 1 else []),
        **options,
    }
