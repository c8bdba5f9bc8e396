"""How long the search for the next trial goes on. The user's own optimizer options prevail."""

from dataclasses import replace
from typing import Any

from ax.generators.torch.botorch_modular.acquisition import determine_optimizer
from ax.generators.utils import mk_discrete_choices
from botorch.optim.optimize_mixed import MAX_DISCRETE_VALUES
from torch import Tensor

# Ax's acquisition functions are logarithms. It polishes them to eight digits, at most of a step's
# cost, though no one can tell runs apart whose promise differs by a hundredth.
_DESCENT: dict[str, float] = {"maxiter": 40, "init_batch_limit": 256}
ENOUGH: dict[str, dict[str, float]] = {
    "optimize_acqf": _DESCENT,
    "optimize_acqf_mixed": _DESCENT,
    "optimize_acqf_mixed_alternating": {
        "tol": 1e-3,
        "maxiter_init": 15,
        "maxiter_alternating": 4,
        "init_batch_limit": 256,
    },
}


def _relaxed(digest: Any, config: Any) -> tuple[Any, Any]:
    """With ranges for its whole numbers, rounded at the end."""
    choices, then = digest.discrete_choices, config.rounding_func

    def rounded(x: Tensor) -> Tensor:
        x = x.clone()
        for index, values in choices.items():
            levels = x.new_tensor(values)
            x[index] = levels[(levels - x[index]).abs().argmin()]
        return x if then is None else then(x)

    digest = replace(digest, ordinal_features=[], discrete_choices={})
    return digest, replace(config, rounding_func=rounded)


def with_enough_effort(digest: Any, config: Any) -> tuple[Any, Any]:
    choices = mk_discrete_choices(digest, config.fixed_features)
    optimizer = determine_optimizer(digest, discrete_choices=choices)
    options = dict(config.model_gen_options or {})
    given = options.get("optimizer_kwargs", {})
    if (
        optimizer == "optimize_acqf_mixed_alternating"
        and min(map(len, digest.discrete_choices.values())) > MAX_DISCRETE_VALUES
        and not (digest.categorical_features or digest.task_features or "options" in given)
        and config.linear_constraints is config.equality_constraints is None
    ):
        # BoTorch would relax them too, but then takes no limit on its iterations.
        (digest, config), optimizer = _relaxed(digest, config), "optimize_acqf"
    if optimizer in ENOUGH:
        limits = ENOUGH[optimizer] | given.get("options", {})
        options["optimizer_kwargs"] = given | {"options": limits}
    return digest, replace(config, model_gen_options=options)
