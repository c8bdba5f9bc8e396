"""Teach Ax to build and store SEEK. Ax stores class names, so these can never be renamed."""

from functools import partial
from typing import Any

import torch
from ax.generators.torch.botorch_modular.input_constructors.covar_modules import (
    covar_module_argparse,
)
from ax.generators.torch.botorch_modular.surrogate import submodel_input_constructor
from ax.storage.botorch_modular_registry import (
    register_acquisition_function,
    register_kernel,
    register_model,
)
from ax.storage.json_store.encoders import metric_to_dict
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY, CORE_ENCODER_REGISTRY
from ax.storage.metric_registry import CORE_METRIC_REGISTRY
from botorch.acquisition.input_constructors import acqf_input_constructor
from botorch.models import MultiTaskGP
from botorch.models.model import Model
from botorch.utils.datasets import SupervisedDataset

from seek_bo import _private
from seek_bo.advice.mapping import qMapping
from seek_bo.ax.columns import BLOCK, CAMPAIGN, OWN
from seek_bo.ax.known import FormulaMetric
from seek_bo.ax.migrations import was_saved_with_warp
from seek_bo.ax.nodes import SEEKCenterNode, SEEKNode, arguments_of
from seek_bo.model.hosted import searched_options
from seek_bo.model.seek_gp import SEEKGP
from seek_bo.model.seek_kernel import SEEKKernel

register_model(SEEKGP)
register_kernel(SEEKKernel)
register_acquisition_function(qMapping)
CORE_ENCODER_REGISTRY[SEEKNode] = lambda node: {"__type": "SEEKNode", **arguments_of(node)}
CORE_ENCODER_REGISTRY[FormulaMetric] = metric_to_dict
# Ax decodes the arguments of a function, but not those of a node's class.
CORE_DECODER_REGISTRY.update({c.__name__: partial(c) for c in (SEEKNode, SEEKCenterNode)})
CORE_DECODER_REGISTRY["FormulaMetric"] = FormulaMetric
CORE_METRIC_REGISTRY[FormulaMetric] = 7335  # its code in SQL, far from Ax's own


@acqf_input_constructor(qMapping)
def _mapping_arguments(
    model: Model,
    mc_points: torch.Tensor,
    X_pending: torch.Tensor | None = None,
    constraints_tuple: Any = None,
    goal: str = "boundary",
) -> dict[str, Any]:
    limits = constraints_tuple if goal == "boundary" else None
    return {"model": model, "mc_points": mc_points, "constraints": limits, "X_pending": X_pending}


@covar_module_argparse.register(SEEKKernel)
def _kernel_arguments(
    covar_module_class: type[SEEKKernel],
    botorch_model_class: type[Model],
    dataset: SupervisedDataset,
    **options: Any,
) -> dict[str, Any]:
    """With no options, a host other than `SEEKGP` gets what `SEEKKernel.from_data` would give."""
    has_task, dim = issubclass(botorch_model_class, MultiTaskGP), dataset.X.shape[-1]
    active = options.get("active_dims")
    if options.keys() <= {"active_dims", "seed"} and not issubclass(botorch_model_class, SEEKGP):
        if has_task and active is None:
            task = getattr(dataset, "task_feature_index", None)
            task = dim - 1 if task is None else task % dim
            active = [column for column in range(dim) if column != task]
        data = (dataset.X, dataset.Y, dataset.Yvar)
        return searched_options(*data, active_dims=active, seed=options.get("seed", 0)) | options
    outputs = 1 if has_task else dataset.Y.shape[-1]
    return {
        "ard_num_dims": dim - has_task if active is None else len(active),
        "batch_shape": torch.Size([outputs] if outputs > 1 else []),
        **options,
    }


@submodel_input_constructor.register(SEEKGP)
def _model_arguments(botorch_model_class: type[SEEKGP], **context: Any) -> dict[str, Any]:
    """Adds the tasks and blocks, and hands each step's new model the last one to start from."""
    surrogate, dataset, digest = (
        context[k] for k in ("surrogate", "dataset", "search_space_digest")
    )
    # Ax passes a task only to `MultiTaskGP`.
    extra: dict[str, Any] = (
        {"task_feature": digest.task_features[0]} if digest.task_features else {}
    )
    if BLOCK in dataset.feature_names:
        extra["block_feature"] = dataset.feature_names.index(BLOCK)
    if CAMPAIGN in dataset.feature_names:
        extra |= {"task_feature": dataset.feature_names.index(CAMPAIGN), "output_tasks": [OWN]}
    if was_saved_with_warp(context["model_config"], surrogate):
        extra["warp_outcome"] = True
    arguments = submodel_input_constructor.dispatch(Model)(botorch_model_class, **context) | extra
    # Ax builds and fits a model in one call. The state that it could load in between would bring
    # the old transforms with it, so the last fit goes in through the constructor.
    last_fit = _private.submodels(surrogate).get(tuple(dataset.outcome_names))
    # A fold of a cross-validation has fewer rows, and must not see the fit to all of them.
    has_grown = isinstance(last_fit, SEEKGP) and last_fit._row_count < len(dataset.Y)
    return arguments | ({"_last_fit": last_fit} if has_grown and surrogate.warm_start_refit else {})
