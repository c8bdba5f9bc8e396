"""Generation strategies and surrogate specifications that use SEEK."""

from collections.abc import Mapping
from typing import Any

from ax.api.utils.generation_strategy_dispatch import choose_generation_strategy
from ax.api.utils.structs import GenerationStrategyDispatchStruct
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, SurrogateSpec

from seek_bo._checks import check_count, check_options, check_seed
from seek_bo.kernels.seek import SEEKKernel
from seek_bo.models.seek_gp import SEEKGP, check_model_options

_DISPATCH_OPTIONS = (
    "initialize_with_center",
    "use_existing_trials_for_initialization",
    "min_observed_initialization_trials",
    "allow_exceeding_initialization_budget",
    "torch_device",
)


def _check_storable(name: str, options: Mapping[str, Any]) -> None:
    for key, value in options.items():
        items = value if isinstance(value, list | tuple) else [value]
        if not all(item is None or isinstance(item, str | int | float) for item in items):
            raise TypeError(
                f"{name}[{key!r}] must be a string, a number or a list of them, so that Ax can "
                f"save it; got {type(value).__name__}."
            )


def get_surrogate_spec(
    *,
    model_options: Mapping[str, Any] | None = None,
    kernel_options: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> SurrogateSpec:
    """Specify one `SEEKGP` for each metric, for a strategy that you assemble yourself.

    Args:
        model_options: Keyword options of `SEEKGP`, such as `{"configuration": "published"}`.
        kernel_options: Options of `SEEKKernel`. If given, that kernel replaces the default
            average. Ax supplies `ard_num_dims`.
        seed: Seeds the fit, unless `model_options` has a seed of its own.
    """
    options = ({} if seed is None else {"seed": seed}) | dict(model_options or {})
    kernel: dict[str, Any] = {
        k: list(v) if isinstance(v, tuple) else v for k, v in (kernel_options or {}).items()
    }
    # Fail now, not after the initial trials have been paid for.
    _check_storable("model_options", options)
    check_model_options(options, has_kernel=kernel_options is not None)
    _check_storable("kernel_options", kernel)
    if kernel_options is not None:
        SEEKKernel(**kernel)
    config = ModelConfig(
        botorch_model_class=SEEKGP,
        model_options=options,
        covar_module_class=None if kernel_options is None else SEEKKernel,
        covar_module_options=kernel,
        name="SEEK",
    )
    return SurrogateSpec(model_configs=[config], allow_batched_models=False)


def get_generation_strategy(
    *,
    initialization_budget: int | None = None,
    batch_size: int = 1,
    seed: int | None = None,
    model_options: Mapping[str, Any] | None = None,
    kernel_options: Mapping[str, Any] | None = None,
    **dispatch_options: Any,
) -> GenerationStrategy:
    """Ax's default strategy (the centre, Sobol points, then BoTorch) with SEEK as its model.

    Args:
        initialization_budget: Trials before the model takes over. By default 5, rounded up to
            whole batches.
        batch_size: How many trials you ask for at a time.
        seed: Seeds the Sobol points and the fit. Ax optimizes the acquisition function with
            torch's global stream, so also call `torch.manual_seed` to repeat a campaign.
        model_options: As in `get_surrogate_spec`.
        kernel_options: As in `get_surrogate_spec`.
        **dispatch_options: `initialize_with_center`, `use_existing_trials_for_initialization`,
            `min_observed_initialization_trials`, `allow_exceeding_initialization_budget` and
            `torch_device`, as in `Client.configure_generation_strategy`.
    """
    named = ("initialization_budget", "batch_size", "seed", "model_options", "kernel_options")
    check_options("get_generation_strategy", dispatch_options, named + _DISPATCH_OPTIONS)
    check_count("batch_size", batch_size, 1, 10_000)
    if seed is not None:
        check_seed(seed)
    if initialization_budget is None:
        initialization_budget = -(-5 // batch_size) * batch_size
    check_count("initialization_budget", initialization_budget, 0, 1_000_000)
    spec = get_surrogate_spec(model_options=model_options, kernel_options=kernel_options, seed=seed)
    struct = GenerationStrategyDispatchStruct(
        method="custom",
        initialization_budget=initialization_budget,
        initialization_random_seed=seed,
        # A batch that straddles the end of the budget is filled with Sobol points, not cut short.
        **{"allow_exceeding_initialization_budget": batch_size > 1, **dispatch_options},
    )
    return choose_generation_strategy(struct, model_config=spec.model_configs[0])
