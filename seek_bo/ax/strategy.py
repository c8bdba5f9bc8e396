"""Generation strategies and surrogate specifications that use SEEK, and its generators' keys."""

import inspect
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

from ax.adapter.registry import (
    GENERATOR_KEY_TO_GENERATOR_SETUP,
    GeneratorRegistryBase,
    Generators,
    GeneratorSetup,
)
from ax.api.client import Client
from ax.api.utils.generation_strategy_dispatch import choose_generation_strategy
from ax.api.utils.structs import GenerationStrategyDispatchStruct
from ax.core import Data, Experiment
from ax.exceptions.core import DataRequiredError
from ax.generation_strategy.center_generation_node import CenterGenerationNode
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, SurrogateSpec
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY
from botorch.acquisition import (
    AcquisitionFunction,
    OneShotAcquisitionFunction,
    qMultiFidelityMaxValueEntropy,
    qNegIntegratedPosteriorVariance,
)
from botorch.acquisition.input_constructors import get_acqf_input_constructor
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling

from seek_bo import _private
from seek_bo._checks import check_choice, check_count, check_options, check_seed
from seek_bo.advice.mapping import qMapping
from seek_bo.ax import migrations
from seek_bo.ax.adapter import SEEKAdapter
from seek_bo.ax.earlier import encode
from seek_bo.ax.generator import SEEKGenerator
from seek_bo.ax.nodes import RuledSobol, SEEKCenterNode, SEEKNode, arguments_of
from seek_bo.ax.options import (
    StrategyOptions,
    checked_knowledge,
    checked_metric_bounds,
    is_storable,
)
from seek_bo.ax.surrogate import NEEDING_A_GAUSSIAN
from seek_bo.ax.transforms import FIRST_TRANSFORMS, TRANSFORMS
from seek_bo.model.routes import Default, choose_route
from seek_bo.model.seek_gp import SEEKGP
from seek_bo.model.seek_kernel import SEEKKernel


# Ax stores an enum under its class's name, so this one cannot be called `Generators` too.
class SEEKGenerators(GeneratorRegistryBase):
    """`Generators.SEEK` is called, or put in a `GeneratorSpec`, like Ax's `BOTORCH_MODULAR`.

    It takes the same arguments, and `learn_from_failures`, `earlier`, `outcome_bounds`, `blocks`,
    `formulas`, `forbid` and `at_most` as `get_generation_strategy` does. Its surrogate is a
    `SEEKGP`, which gets unordered choices as categories.
    """

    SEEK = "SEEK"
    SOBOL = "SEEKSobol"
    PLANNER = "SEEKPlanner"  # only in stored campaigns

    def __call__(self, experiment: Experiment, data: Data | None = None, **options: Any) -> Any:  # type: ignore[override]
        if self is not SEEKGenerators.PLANNER:
            return super().__call__(experiment=experiment, data=data, **options)
        stored, arguments, sobol = migrations.from_planner(experiment, **options)
        if arguments is not None:
            (spec,) = _private.nodes(get_generation_strategy(**arguments))[-1].generator_specs
            with suppress(DataRequiredError):
                own = spec.generator_kwargs | {"earlier": stored.earlier}
                return SEEKGenerators.SEEK(experiment, data, **own)
        sobol["generator_key_override"] = self.value
        return SEEKGenerators.SOBOL(experiment, data, **sobol)


_SETUPS = GENERATOR_KEY_TO_GENERATOR_SETUP
_SETUPS["SEEK"] = GeneratorSetup(
    adapter_class=SEEKAdapter, generator_class=SEEKGenerator, transforms=TRANSFORMS
)
_SETUPS["SEEKSobol"] = _SETUPS["Sobol"]._replace(adapter_class=RuledSobol)
_SETUPS["SEEKPlanner"] = _SETUPS["SEEKSobol"]
CORE_DECODER_REGISTRY[SEEKGenerators.__name__] = SEEKGenerators


def _check_storable(name: str, options: Mapping[str, Any]) -> None:
    for key, value in options.items():
        if not is_storable(value):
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
    # None leaves the warp to the generator: ours knows whether the posterior will be sampled.
    options: dict[str, Any] = {"warp_outcome": None} | ({} if seed is None else {"seed": seed})
    options |= model_options or {}
    kernel: dict[str, Any] = {
        k: list(v) if isinstance(v, tuple) else v for k, v in (kernel_options or {}).items()
    }
    # Fail now, not after the initial trials have been paid for.
    _check_storable("model_options", options)
    if "outcome_bounds" in options:
        raise ValueError(
            "model_options cannot hold outcome_bounds, since Ax rescales the outcomes. Give them "
            "by metric to get_generation_strategy, or to Generators.SEEK."
        )
    choose_route(options, has_kernel=kernel_options is not None)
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
    botorch_acqf_class: type[AcquisitionFunction] | None = None,
    method: str = "fast",
    learn_from_failures: bool = True,
    earlier: Sequence[Experiment | Client] | None = None,
    outcome_bounds: Mapping[str, Sequence[float | None]] | None = None,
    outliers: bool = True,
    goal: str = "optimize",
    blocks: bool = False,
    formulas: Mapping[str, str] | None = None,
    forbid: str | Sequence[str] | None = None,
    at_most: str | Sequence[str] | None = None,
    **dispatch_options: Any,
) -> GenerationStrategy:
    """Ax's default strategy (the centre, Sobol points, then BoTorch) with SEEK as its model.

    Args:
        initialization_budget: Trials before the model takes over. By default 5, rounded up to
            whole batches, or none with `earlier`.
        batch_size: How many trials you ask for at a time.
        seed: Seeds the Sobol points and the fit. Ax optimizes the acquisition function with
            torch's global stream, so also call `torch.manual_seed` to repeat a campaign.
        model_options: As in `get_surrogate_spec`.
        kernel_options: As in `get_surrogate_spec`.
        botorch_acqf_class: The acquisition function. By default Ax chooses. The outcome is warped
            only for one that samples.
        method: `fast` starts each fit from the last one, and `quality` searches afresh.
            `random_search` has no model, as in Ax.
        learn_from_failures: Whether to learn where trials fail or are abandoned, and avoid it.
        earlier: Past campaigns with the same parameters and metrics. Their bounds may differ.
            The model learns how much each is worth, and the strategy stores their rows.
        outcome_bounds: What a metric cannot pass, such as `{"yield": (0, 100)}`. Either end may be
            None. A reading beyond one is named in a warning, and taken to be on it.
        outliers: Whether the fit may discount a trial that looks like a mistake.
        goal: `optimize`; `map`, to learn the objectives and constrained metrics everywhere; or
            `boundary`, to learn where the outcome constraints are met.
        blocks: Whether the arms of one `BatchTrial` share an error, as runs of one day do.
        formulas: Metrics that follow from parameters and other metrics, and need not be reported:
            `{"margin": "3 * yield - 20 * catalyst"}`.
        forbid: What must never be run: `'solvent == "water" and temp > 100'`.
        at_most: How many parameters may be above zero: `"2 of salt sugar acid gum"`.
        **dispatch_options: The other options of `Client.configure_generation_strategy`.
    """
    named = [*inspect.signature(get_generation_strategy).parameters][:-1]
    passed_on = [f.name for f in fields(GenerationStrategyDispatchStruct) if f.name not in named]
    check_options("get_generation_strategy", dispatch_options, named + passed_on)
    check_choice("method", method, ("fast", "quality", "random_search"))
    check_count("batch_size", batch_size, 1, 10_000)
    if seed is not None:
        check_seed(seed)
    for name, value in [("learn_from_failures", learn_from_failures), ("blocks", blocks)]:
        if not isinstance(value, bool):
            raise TypeError(f"{name} must be True or False; got {value!r}.")
    known = checked_knowledge(formulas, forbid, at_most)
    stored = (
        None
        if earlier is None or (isinstance(earlier, list | tuple) and not earlier)
        else encode(earlier)
    )
    if initialization_budget is None:
        initialization_budget = 0 if stored else -(-5 // batch_size) * batch_size
    check_count("initialization_budget", initialization_budget, 0, 1_000_000)
    check_choice("goal", goal, ("optimize", "map", "boundary"))
    if goal != "optimize":
        if botorch_acqf_class is not None or method == "random_search":
            raise ValueError(f"goal={goal!r} takes no botorch_acqf_class, and needs a model.")
        botorch_acqf_class = qMapping
    if botorch_acqf_class is not None:
        _check_acquisition(botorch_acqf_class, known)
    bounds = checked_metric_bounds({} if outcome_bounds is None else outcome_bounds)
    if outliers is not True:
        model_options = {**(model_options or {}), "outliers": outliers}
    spec = get_surrogate_spec(model_options=model_options, kernel_options=kernel_options, seed=seed)
    # A batch that straddles the end of the budget is filled with Sobol points, not cut short.
    ours: dict[str, Any] = {
        "allow_exceeding_initialization_budget": batch_size > 1,
        "initialization_random_seed": seed,
    }
    struct = GenerationStrategyDispatchStruct(
        method="custom", initialization_budget=initialization_budget, **ours | dispatch_options
    )
    if method == "random_search":
        if model_options or kernel_options or botorch_acqf_class or stored or bounds or blocks:
            raise ValueError(
                "method='random_search' has no model, so it takes no model_options, "
                "kernel_options, botorch_acqf_class, earlier, outcome_bounds or blocks."
            )
        if formulas:
            raise ValueError("method='random_search' has no model, so it takes no formulas.")
        strategy = choose_generation_strategy(struct=replace(struct, method="random_search"))
        return _with_our_nodes(strategy, StrategyOptions(**known)) if known else strategy

    strategy = choose_generation_strategy(
        struct=struct, model_config=spec.model_configs[0], botorch_acqf_class=botorch_acqf_class
    )
    (generator,) = _private.nodes(strategy)[-1].generator_specs
    generator.generator_enum = SEEKGenerators.SEEK
    options = generator.generator_kwargs
    # A relative limit then rests on the status quo's prediction, as the advice does, and not on
    # one noisy reading.
    del options["transform_configs"]["Derelativize"]
    options |= {"warm_start_refit": method == "fast", "learn_from_failures": learn_from_failures}
    ends = {k: [x if math.isfinite(x) else None for x in pair] for k, pair in bounds.items()}
    needing = {"earlier": stored, "outcome_bounds": ends, "blocks": blocks}
    needing = {name: value for name, value in needing.items() if value}
    route = choose_route(model_options or {}, kernel_options is not None)
    if needing and not isinstance(route, Default):
        name = next(iter(needing))
        raise ValueError(f"{name} needs the default configuration, and no kernel_options.")
    options |= needing | known
    if goal != "optimize":
        options["botorch_acqf_options"] = {"goal": goal}
    return _with_our_nodes(strategy, StrategyOptions.read(options))


def _with_our_nodes(strategy: GenerationStrategy, options: StrategyOptions) -> GenerationStrategy:
    nodes: list[GenerationNode] = []
    for node in _private.nodes(strategy):
        if isinstance(node, CenterGenerationNode):
            uses_existing = node.use_existing_trials_for_initialization
            nodes.append(
                SEEKCenterNode(
                    next_node_name=node.next_node_name,
                    use_existing_trials_for_initialization=uses_existing,
                )
            )
            continue
        (spec,) = node.generator_specs
        # Under a rule our adapters repeat no arm, and Ax's check would fall back on any point.
        node.should_deduplicate &= not options.knowledge
        if spec.generator_enum is Generators.SOBOL:
            spec.generator_kwargs["transforms"] = list(FIRST_TRANSFORMS)
        if spec.generator_enum is Generators.SOBOL and options.knowledge:
            spec.generator_enum = SEEKGenerators.SOBOL
            spec.generator_kwargs["wishes"] = replace(options, earlier=None).as_text()
        nodes.append(SEEKNode(**arguments_of(node)))
    return GenerationStrategy(name=strategy.name, nodes=nodes)


def _check_acquisition(chosen: Any, known: Mapping[str, object]) -> None:
    if not (isinstance(chosen, type) and issubclass(chosen, AcquisitionFunction)):
        raise TypeError(f"botorch_acqf_class must be a BoTorch acquisition class; got {chosen!r}.")
    get_acqf_input_constructor(chosen)  # raises if Ax could not build it
    unfit: tuple[type, ...] = (OneShotAcquisitionFunction, qMultiFidelityMaxValueEntropy)
    if "formulas" in known:
        unfit += (*NEEDING_A_GAUSSIAN, PathwiseThompsonSampling, qNegIntegratedPosteriorVariance)
    if known and issubclass(chosen, unfit):
        raise ValueError(f"{' and '.join(known)} cannot be used with {chosen.__name__}.")
