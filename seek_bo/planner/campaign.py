"""A problem as an Ax experiment. Ax's names for inputs and outcomes are `x0`... and `y0`..."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from ax.adapter.adapter_utils import extract_search_space_digest
from ax.adapter.registry import Generators
from ax.adapter.transforms.one_hot import OneHot
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.core.arm import Arm
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.observation import ObservationFeatures
from ax.core.parameter import ChoiceParameter, Parameter, ParameterType, RangeParameter
from ax.core.parameter_constraint import ParameterConstraint
from ax.core.search_space import SearchSpace
from ax.exceptions.core import SearchSpaceExhausted
from ax.generators.torch.botorch_modular.acquisition import determine_optimizer
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, SurrogateSpec
from ax.generators.utils import mk_discrete_choices
from botorch.acquisition.multi_objective.objective import GenericMCMultiOutputObjective
from botorch.acquisition.objective import GenericMCObjective
from botorch.models import SingleTaskGP
from botorch.utils.multi_objective.hypervolume import infer_reference_point
from botorch.utils.multi_objective.pareto import is_non_dominated

from seek_bo.ax import get_surrogate_spec
from seek_bo.ax.adapter import SEEKAdapter
from seek_bo.ax.generator import SEEKGenerator
from seek_bo.diagnostics.replicates import pool_replicates
from seek_bo.planner.constraints import Linear
from seek_bo.planner.inputs import Input
from seek_bo.planner.problem import Point, Problem

CHUNK = 1000  # candidates scored at once
# Less than Ax's own, which takes minutes under constraints and finds digits that no one can set.
STARTS = {"num_restarts": 5, "raw_samples": 512}
DESCENT = {"options": {"maxiter": 30}, "retry_on_optimization_warning": False}
# An input with more steps is searched as a range, and rounded.
MOST_STEPS = 12


def _choice(name: str, codes: Any, is_ordered: bool, **options: Any) -> Parameter:
    kind = ParameterType.FLOAT if is_ordered else ParameterType.INT
    return ChoiceParameter(
        name, kind, list(codes), is_ordered, sort_values=True, log_scale=False, **options
    )


def _excess(index: int, sign: int, bound: float, samples: torch.Tensor) -> torch.Tensor:
    return sign * samples[..., index] - bound


class Campaign:
    def __init__(self, problem: Problem, model: str, seed: int) -> None:
        self.problem, self.model, self.seed = problem, model, seed
        self.inputs = {f"x{index}": each for index, each in enumerate(problem.free)}
        self.metrics = {f"y{index}": name for index, name in enumerate(problem.goals)}

    def _limits(self) -> list[ParameterConstraint]:
        problem, found = self.problem, []
        limits = list(problem.limits)
        for each in problem.inputs:
            if each.name in problem.mixtures:
                limits += [Linear({each.name: 1}, each.high), Linear({each.name: -1}, -each.low)]
        origin = {each.name: each.low for each in problem.inputs}
        origin |= {each.name: each.span[0] for each in problem.searched}
        for limit in limits:
            for name, mixture in problem.mixtures.items():
                limit = limit.substituted(name, mixture)
            weights = {
                x: limit.weights.get(each.name, 0) * (each.span[1] - each.span[0])
                for x, each in self.inputs.items()
                if not each.is_held
            }
            if size := max(map(abs, weights.values())):
                terms = " + ".join(f"{w / size!r} * {x}" for x, w in weights.items() if w)
                found.append(ParameterConstraint(f"{terms} <= {-limit.excess(origin) / size!r}"))
        return found

    def _known(self, x: str, each: Input) -> Parameter:
        """All that the model must have a place for."""
        if not each.choices:
            return RangeParameter(x, ParameterType.FLOAT, 0, 1)
        has_runs = all(
            self.problem.is_of_task(self.problem.measured(y)).any() for y in self.problem.goals
        )
        # Ax needs runs of the target. Until there are some, the task is one more category.
        is_task = each.is_task and has_runs and self.model == "seek"
        options = {"is_task": True, "target_value": each.code(each.first)} if is_task else {}
        return _choice(x, range(len(each.choices)), False, **options)

    def _allowed(self, with_held: bool) -> SearchSpace:
        limits, parameters = self._limits(), []
        limited = {x for limit in limits for x in limit.constraint_dict}
        for x, each in self.inputs.items():
            if each.is_held:
                parameters += [self._known(x, each)] * with_held
            elif x not in limited and (values := each.values(MOST_STEPS)):
                parameters.append(_choice(x, map(each.code, values), not each.choices))
            else:
                parameters.append(
                    RangeParameter(
                        x, ParameterType.FLOAT, each.code(each.low), each.code(each.high)
                    )
                )
        return SearchSpace(parameters, limits)

    def _features(self, points: list[Point]) -> list[ObservationFeatures]:
        return [
            ObservationFeatures(
                {x: round(each.code(point[each.name]), 12) for x, each in self.inputs.items()}
            )
            for point in points
        ]

    def _points(self, run: Any) -> list[Point]:
        searched = {x: each for x, each in self.inputs.items() if not each.is_held}
        return [
            {e.name: e.value(arm.parameters[x]) for x, e in searched.items()} for arm in run.arms
        ]

    @cached_property
    def _scales(self) -> dict[str, float]:
        """Ax's tolerances are absolute. Outcomes are not centred, so that 0 stays 0."""
        scales = {}
        for name in self.problem.goals:
            y = self.problem.measured(name)[name].to_numpy()
            # Quartiles, so that one wild value does not round the others away.
            low, centre, high = np.quantile(y, [0.25, 0.5, 0.75])
            spread = float(high - low or y.std() or abs(centre) or 1)
            scales[name] = 1.0 if 0.1 < spread < 100 else spread
        return scales

    def _experiment(self) -> Experiment:
        """All designs are the arms of one trial, which is far faster in Ax."""
        problem, frames, client = self.problem, [], Client()
        goals = {y: problem.goals[name] for y, name in self.metrics.items()}
        client.configure_experiment([RangeParameterConfig(x, (0, 1), "float") for x in self.inputs])
        objectives = ["-" * (g.sign < 0) + y for y, g in goals.items() if g.is_objective]
        limits = [
            f"{y} {relation} {bound / self._scales[self.metrics[y]]!r}"
            for y, goal in goals.items()
            for relation, bound in [(">=", goal.low), ("<=", goal.high)]
            if math.isfinite(bound) and not goal.is_objective
        ]
        client.configure_optimization(", ".join(objectives), limits)
        experiment = client._experiment
        experiment.search_space = SearchSpace([self._known(*pair) for pair in self.inputs.items()])
        design = problem.designs(runs := problem.runs)
        distinct = runs.iloc[np.unique(design, return_index=True)[1]].to_dict("records")
        arms = [Arm(f.parameters, str(i)) for i, f in enumerate(self._features(distinct))]

        def trial_of(rows: np.ndarray) -> Any:
            trial = experiment.new_batch_trial().add_arms_and_weights(
                [arms[i] for i in np.unique(design[rows])]
            )
            return trial.mark_running(no_runner_required=True)

        trial = trial_of(runs[list(problem.goals)].notna().any(axis=1).to_numpy()).mark_completed()
        if problem.failed.any():
            trial_of(problem.failed).mark_failed()
        for metric, name in self.metrics.items():
            known = runs[name].notna().to_numpy()
            pooled = pool_replicates(
                design[known], runs[name].to_numpy()[known] / self._scales[name]
            )
            columns = {
                "arm_name": design[known][pooled.first].astype(str),
                "mean": pooled.mean,
                "sem": np.nan if pooled.variance is None else np.sqrt(pooled.variance),
            }
            labels = {"metric_name": metric, "metric_signature": metric, "trial_index": trial.index}
            frames.append(pd.DataFrame(columns | labels))
        experiment.attach_data(Data(df=pd.concat(frames, ignore_index=True)))
        return experiment

    def _aims(self) -> dict[str, Any]:
        """Options for the goals that Ax lacks: a target, and a limit on an objective."""
        goals, options = list(self.problem.goals.items()), {}
        limits = [
            (index, sign, sign * bound / self._scales[name])
            for index, (name, goal) in enumerate(goals)
            for sign, bound in [(-1, goal.low), (1, goal.high)]
            if math.isfinite(bound)
        ]
        if any(goals[index][1].is_objective for index, _, _ in limits):
            options["constraints"] = [partial(_excess, *limit) for limit in limits]
        if all(goal.target is None for _, goal in goals):
            return options

        def merits(samples: torch.Tensor, X: Any = None) -> torch.Tensor:
            scaled = [
                goal.merit(samples[..., index] * self._scales[name]) / self._scales[name]
                for index, (name, goal) in enumerate(goals)
                if goal.is_objective
            ]
            return torch.stack(scaled, -1)

        def only(samples: torch.Tensor, X: Any = None) -> torch.Tensor:
            return merits(samples)[..., 0]

        if sum(goal.is_objective for _, goal in goals) == 1:
            return options | {"objective": GenericMCObjective(only)}
        outcomes = self.problem.runs[list(self.problem.goals)].dropna(how="all")
        seen = merits(
            torch.tensor((outcomes.fillna(outcomes.median()) / pd.Series(self._scales)).to_numpy())
        )
        reference = infer_reference_point(seen[is_non_dominated(seen)])
        return options | {
            "objective": GenericMCMultiOutputObjective(merits),
            "ref_point": reference,
        }

    @cached_property
    def adapter(self) -> Any:
        if self.model == "seek":
            spec, transforms = get_surrogate_spec(seed=self.seed), []
        else:
            config = ModelConfig(botorch_model_class=SingleTaskGP)
            spec, transforms = SurrogateSpec([config], allow_batched_models=False), [OneHot]
        generator = SEEKGenerator(surrogate_spec=spec, botorch_acqf_options=self._aims())
        return SEEKAdapter(
            experiment=self._experiment(), generator=generator, transforms=transforms
        )

    def _context(self, pending: list[Point]) -> dict[str, Any]:
        held = {x: each.code(each.first) for x, each in self.inputs.items() if each.is_held}
        return {
            "search_space": self._allowed(with_held=True),
            "pending_observations": {y: self._features(pending) for y in self.metrics}
            if pending
            else None,
            "fixed_features": ObservationFeatures(held),
        }

    def scatter(self, count: int) -> list[Point]:
        """Values of the searched inputs, spread over all that is allowed."""
        sobol = Generators.SOBOL(
            experiment=Experiment(self._allowed(with_held=False)),
            seed=self.seed,
            deduplicate=False,
            fallback_to_sample_polytope=True,
        )
        return self._points(sobol.gen(count))

    def generate(self, pending: list[Point]) -> list[Point]:
        """The most promising values of the searched inputs, if any are left."""
        context = self._context(pending)
        space = context["search_space"].clone()
        for transform in self.adapter.transforms.values():
            space = transform.transform_search_space(space)
        digest = extract_search_space_digest(space, self.adapter.parameters)
        optimizer = determine_optimizer(digest, discrete_choices=mk_discrete_choices(digest))
        effort = STARTS | (DESCENT if optimizer in ("optimize_acqf", "optimize_acqf_mixed") else {})
        try:
            run = self.adapter.gen(1, **context, model_gen_options={"optimizer_kwargs": effort})
        except SearchSpaceExhausted:
            return []
        return self._points(run)

    def promise(self, pool: list[Point], pending: list[Point]) -> np.ndarray:
        adapter, values = self.adapter, []
        for first in range(0, len(pool), CHUNK):
            torch.default_generator.manual_seed(self.seed)  # the same samples for every chunk
            features = self._features(pool[first : first + CHUNK])
            values += adapter.evaluate_acquisition_function(features, **self._context(pending))
        return np.array(values)
