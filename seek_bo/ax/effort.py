"""How the next trial is searched for. The user's own acquisition and optimizer options prevail."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any

import torch
from ax.core.search_space import SearchSpaceDigest
from ax.exceptions.core import SearchSpaceExhausted, UserInputError
from ax.generators.torch.botorch_modular.acquisition import Acquisition, determine_optimizer
from ax.generators.torch.botorch_modular.utils import convert_to_block_design
from ax.generators.torch_base import TorchOptConfig
from ax.generators.utils import mk_discrete_choices
from botorch.optim.optimize_mixed import MAX_DISCRETE_VALUES
from torch import Tensor

from seek_bo import _private
from seek_bo._checks import check_count
from seek_bo.advice.planning import EXHAUSTED
from seek_bo.model.baseline import is_cacheable
from seek_bo.model.cached import CACHED, CachedFeasibility
from seek_bo.model.formulas import FormulaModel
from seek_bo.model.seek_gp import SEEKModelList

# Ax's acquisition functions are logarithms. It polishes them to eight digits, at most of a step's
# cost, though no one can tell runs apart whose promise differs by a hundredth.
DESCENT: dict[str, float] = {"maxiter": 40, "init_batch_limit": 256}
# L-BFGS-B ends when a step gains under 1e-4. The solver for constraints has no such option.
UNCONSTRAINED = {"factr": 4.5e11, "maxiter": 25}
# Late in a campaign the peak lies beside the best run, where few scattered starts would fall.
STARTS = {"num_restarts": 8, "raw_samples": 256}
NEAR_THE_BEST = {"sample_around_best": True, "sample_around_best_sigma": 0.05}
ENOUGH: dict[str, dict[str, float]] = {
    "optimize_acqf": DESCENT,
    "optimize_acqf_mixed": DESCENT,
    "optimize_acqf_mixed_alternating": {
        "tol": 1e-3,
        "maxiter_init": 15,
        "maxiter_alternating": 4,
        "init_batch_limit": 256,
    },
}


def snapped(choices: Mapping[int, Sequence[float]], X: Tensor) -> Tensor:
    X = X.clone()
    for index, values in choices.items():
        levels = X.new_tensor(values)
        X[..., index] = levels[(X[..., index, None] - levels).abs().argmin(-1)]
    return X


def _relaxed(
    digest: SearchSpaceDigest, choices: Mapping[int, Sequence[float]]
) -> SearchSpaceDigest:
    """With ranges for its choices, in which the first and the last get their full share."""
    bounds = list(digest.bounds)
    for index, values in choices.items():
        margin = (max(values) - min(values)) / (2 * len(values) - 2 or 1)
        bounds[index] = (min(values) - margin, max(values) + margin)
    return replace(
        digest, bounds=bounds, ordinal_features=[], categorical_features=[], discrete_choices={}
    )


def _for_choosing(model: Any) -> Any:
    if not hasattr(model, "models"):
        return model.for_choosing()
    models = [each.for_choosing() for each in model.models]
    if not isinstance(model, FormulaModel):
        return SEEKModelList(*models)
    return FormulaModel(dict(zip(model.names, models, strict=True)), model.formulas, model.outputs)


class SEEKAcquisition(Acquisition):
    """Ax's own, but for the readings from which an acquisition function takes the best so far.

    Ax hands over those of every metric, and fails unless all are goals and each run has them all.
    """

    def _construct_botorch_acquisition(  # type: ignore[override]
        self, botorch_acqf_class: Any, **rest: Any
    ) -> Any:
        surrogate, datasets = self.surrogate, self.surrogate.training_data
        if len(datasets) > 1 and "best_f" in signature(botorch_acqf_class).parameters:
            kept = range(len(datasets)) if self._subset_idcs is None else self._subset_idcs
            shared = convert_to_block_design(datasets=[datasets[i] for i in kept], force=True)
            self.surrogate = copy(surrogate)
            _private.set_training_data(self.surrogate, shared)
        try:
            return super()._construct_botorch_acquisition(
                botorch_acqf_class=botorch_acqf_class, **rest
            )
        finally:
            self.surrogate = surrogate


class QuickAcquisition(SEEKAcquisition):
    """For a search of one point at a time, with Ax's default acquisition function or `qMapping`."""

    def __init__(self, torch_opt_config: TorchOptConfig, **rest: Any) -> None:
        self._held = torch_opt_config.fixed_features or {}
        super().__init__(torch_opt_config=torch_opt_config, **rest)

    @torch.no_grad()
    def _baseline(self, model: Any) -> dict[str, Tensor]:
        """With no run at the held values, the worst stands in, moved there.

        The runs elsewhere may all be better, and a trial would then look for luck and not the best.
        """
        if self.X_observed is None or not self._held:
            return {}
        X = self.X_observed.clone()
        X[:, list(self._held)] = X.new_tensor(list(self._held.values()))
        if torch.isclose(X, self.X_observed).all(1).any():
            return {}
        merit = model.posterior(X[:, None]).mean[:, 0] @ self._objective_weights.sum(0)
        return {"X_baseline": X[merit.argmin(), None]}

    def _construct_botorch_acquisition(  # type: ignore[override]
        self, botorch_acqf_class: Any, botorch_acqf_options: dict[str, Any], model: Any
    ) -> Any:
        is_plain = not botorch_acqf_options and self._learned_objective_preference_model is None
        if is_plain and is_cacheable(model) and botorch_acqf_class in CACHED:
            botorch_acqf_class, model = CACHED[botorch_acqf_class], _for_choosing(model)
            if botorch_acqf_class is not CachedFeasibility:
                botorch_acqf_options = self._baseline(model)
        return super()._construct_botorch_acquisition(
            botorch_acqf_class=botorch_acqf_class,
            botorch_acqf_options=botorch_acqf_options,
            model=model,
        )

    def optimize(  # type: ignore[override]
        self,
        n: int,
        search_space_digest: SearchSpaceDigest,
        rounding_func: Callable[[Tensor], Tensor] | None = None,
        optimizer_options: dict[str, Any] | None = None,
        **rest: Any,
    ) -> Any:
        digest = search_space_digest
        given = dict(optimizer_options or {})
        choices = mk_discrete_choices(ssd=digest, fixed_features=rest.get("fixed_features"))
        optimizer = determine_optimizer(
            search_space_digest=digest, acqf=self.acqf, discrete_choices=choices
        )
        hook = None
        is_free = not any(rest.get(f"{kind}_constraints") for kind in ("inequality", "equality"))
        is_free &= not (digest.task_features or self.options.get("prune_irrelevant_parameters"))
        is_few = optimizer == "optimize_acqf_mixed"
        # BoTorch would relax these too, but then takes no limit on its iterations.
        is_many = (
            optimizer == "optimize_acqf_mixed_alternating"
            and min(map(len, choices.values())) > MAX_DISCRETE_VALUES
            and not (digest.categorical_features or "options" in given)
        )
        if is_free and (is_few or is_many):
            snap = partial(snapped, choices)
            then = rounding_func or (lambda X: X)
            digest, optimizer = _relaxed(digest, choices), "optimize_acqf"
            rounding_func = lambda X: then(snap(X))  # noqa: E731
            if is_few:
                # Each start then keeps its labels, and all of them climb in one batch.
                hook = self.acqf.register_forward_pre_hook(lambda _, args: (snap(*args),))
        if optimizer in ENOUGH:
            own = UNCONSTRAINED if is_free and optimizer == "optimize_acqf" else {}
            has_runs = len(getattr(self.acqf, "X_baseline", ()))
            if own and has_runs and given.keys() <= STARTS.keys():
                own = own | NEAR_THE_BEST
            given = STARTS | given
            given["options"] = ENOUGH[optimizer] | own | given.get("options", {})
        try:
            return super().optimize(
                n=n,
                search_space_digest=digest,
                rounding_func=rounding_func,
                optimizer_options=given,
                **rest,
            )
        finally:
            if hook is not None:
                hook.remove()


def guided_effort(model_gen_options: Mapping[str, Any]) -> dict[str, int]:
    """The options that the search under formulas or rules takes. It refuses any others."""
    effort = dict(model_gen_options.get("optimizer_kwargs", {}))
    if effort.get("sequential", True):
        effort.pop("sequential", None)
    others = [name for name in effort if name not in STARTS]
    others += [k for k in ("in_sample", "sampling_strategy_class") if model_gen_options.get(k)]
    if others:
        raise UserInputError(
            f"model_gen_options: with formulas or rules the search cannot honour "
            f"{', '.join(others)}. It takes {' and '.join(STARTS)}."
        )
    for name, count in effort.items():
        check_count(name, count, 1, 10**7)
    return effort


class GuidedAcquisition(QuickAcquisition):
    """Under formulas or rules, which have no gradient to follow and no linear form."""

    def optimize(  # type: ignore[override]
        self,
        n: int,
        fixed_features: dict[int, float] | None = None,
        optimizer_options: dict[str, Any] | None = None,
        **rest: Any,
    ) -> Any:
        guide = self.surrogate.guide  # type: ignore[attr-defined]
        effort = guided_effort({"optimizer_kwargs": optimizer_options or {}})
        X, values = guide.maximise(self.acqf, n, fixed_features or {}, **effort)
        if not len(X):
            raise SearchSpaceExhausted(EXHAUSTED)
        if (
            self.options.get("prune_irrelevant_parameters")
            and self._pruning_target_point is not None
        ):
            names = ("search_space_digest", "inequality_constraints", "equality_constraints")
            pruned, _ = self._prune_irrelevant_parameters(
                candidates=X.clone(),
                fixed_features=fixed_features,
                bounds=X.new_tensor(rest["search_space_digest"].bounds).mT,
                **{name: rest[name] for name in names},
            )
            X = pruned.where((guide.allows(pruned) & guide.is_new(pruned))[:, None], X)
        return X, values, X.new_ones(len(X))
