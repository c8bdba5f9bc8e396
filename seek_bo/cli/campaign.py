"""A problem as an Ax experiment. Ax's names for inputs and outcomes are `x0`... and `y0`..."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from ax.adapter.registry import Generators
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core.arm import Arm
from ax.core.data import Data
from ax.core.observation import ObservationFeatures
from ax.exceptions.core import SearchSpaceExhausted
from ax.generators.torch.botorch_modular.acquisition import determine_optimizer
from ax.generators.utils import mk_discrete_choices

from seek_bo.ax import get_surrogate_spec
from seek_bo.ax.adapters import view_of
from seek_bo.cli.constraints import Linear
from seek_bo.cli.problem import Point, Problem
from seek_bo.cli.space import Input
from seek_bo.diagnostics.explanation import Explanation, describe
from seek_bo.diagnostics.replicates import pool_replicates

CHUNK = 1000  # candidates scored at once
# Less than Ax's own, which takes minutes under constraints and finds digits that no one can set.
STARTS = {"num_restarts": 5, "raw_samples": 512}
DESCENT = {"options": {"maxiter": 30}, "retry_on_optimization_warning": False}


def _parameter(name: str, each: Input) -> Any:
    if each.choices:
        return ChoiceParameterConfig(name, list(each.choices), "str", is_ordered=False)
    return RangeParameterConfig(
        name,
        (each.code(each.low), each.code(each.high)),
        "int" if each.is_integer else "float",
        scaling="log" if each.is_log else "linear",
    )


class Campaign:
    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.seed = problem, seed
        self.inputs = {f"x{index}": each for index, each in enumerate(problem.free)}
        self.metrics = {f"y{index}": name for index, name in enumerate(problem.objectives)}
        self.scales: dict[str, tuple[float, float]] = {}
        client = Client()
        client.configure_experiment(
            [_parameter(*pair) for pair in self.inputs.items()], self._inequalities()
        )
        goals = ["-" * (not problem.objectives[name]) + y for y, name in self.metrics.items()]
        client.configure_optimization(", ".join(goals))
        self.experiment = client._experiment

    def _inequalities(self) -> list[str]:
        problem, texts = self.problem, []
        limits = list(problem.limits)
        for each in problem.inputs:
            if each.name in problem.mixtures:
                limits += [Linear({each.name: 1}, each.high), Linear({each.name: -1}, -each.low)]
        origin = {each.name: each.origin for each in problem.free}
        origin = {each.name: each.low for each in problem.inputs} | origin
        for limit in limits:
            for name, mixture in problem.mixtures.items():
                limit = limit.substituted(name, mixture)
            weights = {x: limit.weights.get(e.name, 0) * e.unit for x, e in self.inputs.items()}
            if size := max(map(abs, weights.values())):
                terms = " + ".join(f"{w / size!r} * {x}" for x, w in weights.items() if w)
                texts.append(f"{terms} <= {-limit.excess(origin) / size!r}")
        return texts

    def _features(self, points: list[Point]) -> list[ObservationFeatures]:
        return [
            ObservationFeatures({x: each.code(point[each.name]) for x, each in self.inputs.items()})
            for point in points
        ]

    def _points(self, run: Any) -> list[Point]:
        points = (
            self.problem.tidied(
                {e.name: e.value(arm.parameters[x]) for x, e in self.inputs.items()}
            )
            for arm in run.arms
        )
        return [point for point in points if point is not None]

    @cached_property
    def adapter(self) -> Any:
        """The fitted model. All designs are the arms of one trial, which is far faster in Ax."""
        problem, frames = self.problem, []
        runs = problem.runs.dropna(subset=list(problem.objectives), how="all")
        design = problem.designs(runs)
        distinct = runs.iloc[np.unique(design, return_index=True)[1]].to_dict("records")
        arms = [Arm(f.parameters, str(i)) for i, f in enumerate(self._features(distinct))]
        trial = self.experiment.new_batch_trial().add_arms_and_weights(arms)
        trial.mark_running(no_runner_required=True).mark_completed()
        for metric, name in self.metrics.items():
            known = runs[name].notna().to_numpy()
            y = runs[name].to_numpy()[known]
            # Quartiles, so that one wild value does not round the others away.
            low, centre, high = np.quantile(y, [0.25, 0.5, 0.75])
            _, scale = self.scales[metric] = (centre, high - low or y.std() or abs(centre) or 1)
            pooled = pool_replicates(design[known], (y - centre) / scale)
            columns = {
                "arm_name": design[known][pooled.first].astype(str),
                "mean": pooled.mean,
                "sem": np.nan if pooled.variance is None else np.sqrt(pooled.variance),
            }
            labels = {"metric_name": metric, "metric_signature": metric, "trial_index": trial.index}
            frames.append(pd.DataFrame(columns | labels))
        self.experiment.attach_data(Data(df=pd.concat(frames, ignore_index=True)))
        return Generators.BOTORCH_MODULAR(
            experiment=self.experiment, surrogate_spec=get_surrogate_spec(seed=self.seed)
        )

    def _pending(self, points: list[Point]) -> dict[str, list[ObservationFeatures]] | None:
        return {metric: self._features(points) for metric in self.metrics} if points else None

    def scatter(self, count: int) -> list[Point]:
        """Points spread over all that is allowed."""
        sobol = Generators.SOBOL(
            experiment=self.experiment,
            seed=self.seed,
            deduplicate=False,
            fallback_to_sample_polytope=True,
        )
        return self._points(sobol.gen(count))

    def generate(self, pending: list[Point]) -> list[Point]:
        """The most promising point, if one is left and rounding it breaks no limit."""
        space = self.adapter.generator.search_space_digest
        optimizer = determine_optimizer(space, discrete_choices=mk_discrete_choices(space))
        effort = STARTS | (DESCENT if optimizer in ("optimize_acqf", "optimize_acqf_mixed") else {})
        try:
            run = self.adapter.gen(
                1,
                pending_observations=self._pending(pending),
                model_gen_options={"optimizer_kwargs": effort},
            )
        except SearchSpaceExhausted:
            return []
        return self._points(run)

    def promise(self, pool: list[Point], pending: list[Point]) -> np.ndarray:
        adapter, values = self.adapter, []
        for first in range(0, len(pool), CHUNK):
            torch.manual_seed(self.seed)  # the same samples for every chunk
            values += adapter.evaluate_acquisition_function(
                self._features(pool[first : first + CHUNK]),
                pending_observations=self._pending(pending),
            )
        return np.array(values)

    def predict(self, points: list[Point]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each outcome's mean and deviation."""
        means, covariances = self.adapter.predict(self._features(points))
        return {
            self.metrics[y]: (
                centre + scale * np.array(means[y]),
                scale * np.sqrt(covariances[y][y]),
            )
            for y, (centre, scale) in self.scales.items()
        }

    def explain(self, outcome: str) -> Explanation:
        metric = next(y for y, name in self.metrics.items() if name == outcome)
        view, points, best = view_of(self.adapter, metric, self.problem.objectives[outcome])
        points = np.vstack([points, best])
        for index, axis in enumerate(view.axes):
            each, knots = self.inputs[axis.name], axis.knots
            if not axis.choices:
                knots, points[:, index] = (
                    axis.positions(each.value(axis.values(at))) for at in (knots, points[:, index])
                )
            view.axes[index] = replace(axis, name=each.name, knots=knots)
        view.scale *= self.scales[metric][1]
        return describe(view, points[:-1], points[-1], outcome)
