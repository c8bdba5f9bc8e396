"""Every private attribute that is read from another library's objects.

Our subclasses also use their parents' protected members. `tests/test_private_names.py` pins both
kinds, so that an upgrade which moves one fails there.
"""

import traceback
from operator import attrgetter
from typing import Any

# Ax's adapters, strategies, surrogates and experiments.
experiment = attrgetter("_experiment")
optimization_config = attrgetter("_optimization_config")
properties = attrgetter("_properties")
nodes = attrgetter("_nodes")
submodels = attrgetter("_submodels")
given_name = attrgetter("_name")
# Of a generator run: the generator's key, its options and the adapter's.
made_by = attrgetter("_generator_key", "_generator_kwargs", "_adapter_kwargs")
# BoTorch's `Standardize` and `MixedSingleTaskGP`.
standardised_outputs = attrgetter("_outputs")
mixed_categories = attrgetter("_ignore_X_dims_scaling_check")


def is_called_from(module: str) -> bool:
    """For the few places where Ax behaves differently by its caller, and passes no sign of it."""
    return any(frame.f_globals.get("__name__") == module for frame, _ in traceback.walk_stack(None))


def objective_terms(objective: Any) -> list[list[tuple[str, float]]]:
    """Each objective's metrics and weights. Its text does not show where one ends."""
    return objective._parsed[1]


def set_metadata(run: Any, key: str, value: object) -> None:
    """Among a generator run's metadata, as Ax's own nodes do."""
    run._gen_metadata = (run.gen_metadata or {}) | {key: value}


def set_training_data(surrogate: Any, datasets: Any) -> None:
    surrogate._training_data = datasets


def set_backfill(parameter: Any, value: object) -> None:
    parameter._backfill_value = value


def drop_candidate_metadata(run: Any) -> None:
    run._candidate_metadata_by_arm_signature = None


def held_by(client: Any, name: str) -> Any:
    """The `experiment` or `generation_strategy` of any of Ax's clients, or None."""
    own = getattr(client, "__dict__", {})
    found = (own.get(prefix + name) for prefix in ("_maybe_", "_", ""))
    return next((each for each in found if each is not None), None)


def task_column(model: Any) -> int | None:
    return getattr(model, "_task_feature", None)


def with_task_indices(model: Any, x: Any) -> Any:
    """`MultiTaskGP` gives its kernel each task's index in place of its code."""
    if not hasattr(model, "_map_tasks"):
        return x
    x, column = x.clone(), model._task_feature
    x[..., column] = model._map_tasks(x[..., column].detach()).to(x)
    return x


def output_tasks(model: Any) -> list[int]:
    return getattr(model, "_output_tasks", [])


def fidelity_columns(model: Any) -> list[int | None]:
    stated = getattr(model, "_init_args", {})
    return [*(stated.get("data_fidelities") or ()), stated.get("iteration_fidelity")]


def untransformed_inputs(model: Any) -> Any:
    """None unless the model holds its training inputs transformed."""
    is_transformed = getattr(model, "_has_transformed_inputs", False)
    return model._original_train_inputs if is_transformed else None


def wrapped_posterior(posterior: Any) -> Any:
    return vars(posterior).get("_posterior")


def is_logarithm(acquisition: Any) -> bool:
    return getattr(acquisition, "_log", False)


def clear_cache(strategy: Any) -> None:
    strategy._clear_cache()


def log_expected_improvement(z: Any) -> Any:
    """Of a standard normal with mean `z`, over 0."""
    from botorch.acquisition.analytic import _log_ei_helper

    return _log_ei_helper(z)
