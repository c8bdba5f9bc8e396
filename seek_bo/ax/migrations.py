"""Campaigns that earlier releases saved. State dicts have `model/migrations.py`."""

from dataclasses import asdict, replace
from typing import Any

from ax.core import Experiment
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, Surrogate

from seek_bo.ax.options import StrategyOptions
from seek_bo.ax.surrogate import compares_likelihoods, is_default


def was_saved_with_warp(config: ModelConfig, surrogate: Surrogate) -> bool:
    """Whether `config` is from `get_surrogate_spec` before format 5, which left the warp implied.

    Ax's own generator joins several metrics as Gaussians, so it keeps the warp only for one.
    """
    is_implied = config.name == "SEEK" and "warp_outcome" not in config.model_options
    is_alone = sum(len(each.outcome_names) for each in surrogate.training_data) == 1
    return is_implied and is_alone and is_default(config) and not compares_likelihoods(surrogate)


def from_planner(
    experiment: Experiment, wishes: str, goal: str, budget: int, **sobol: Any
) -> tuple[StrategyOptions, dict[str, Any] | None, dict[str, Any]]:
    """Format 4 had one node for a whole campaign with formulas or rules, and a decoder cannot add
    others. So that node stands in for each of today's in turn, as Ax calls it after each trial.

    Returns its options, the arguments of today's strategy once the first design is over, and
    those of the Sobol generator.
    """
    stored = StrategyOptions.read({"wishes": wishes})
    is_designed = len(experiment.completed_trials) >= max(budget, stored.earlier is None)
    arguments = asdict(replace(stored, earlier=None)) | {"goal": goal}
    return stored, arguments if is_designed else None, sobol | {"wishes": wishes}
