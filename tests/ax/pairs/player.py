"""Plays one campaign of `factors`, through Ax's public interfaces wherever there are any."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
from ax.api.client import Client
from ax.api.protocols.metric import IMetric
from ax.api.protocols.runner import IRunner
from ax.core import Arm, Data, Experiment, Metric, RangeParameter
from ax.core.map_metric import MapMetric
from ax.core.trial_status import TrialStatus
from ax.generators.torch.botorch_modular.surrogate import ModelConfig
from ax.storage.json_store.encoders import metric_to_dict, runner_to_dict
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY, CORE_ENCODER_REGISTRY
from ax.storage.registry_bundle import RegistryBundle
from botorch.acquisition import qLogExpectedImprovement
from botorch.acquisition.multi_objective import qLogNoisyExpectedHypervolumeImprovement
from botorch.models import SingleTaskGP

from seek_bo.ax import get_generation_strategy, get_surrogate_spec
from tests.ax.campaigns import database
from tests.ax.pairs.problem import FLOAT, OFFSET, THIRD, Problem
from tests.helpers import sobol

FIRST_TRIALS, ATTACHED, LAST_STEP = 4, 20, 10
# The status quo, and where a trial ends badly.
USUAL, CORNER = (0.5, 0.6), (0.05, 0.95)
SEARCHES = {
    "effort": {"num_restarts": 3, "raw_samples": 128},
    "joint": {"num_restarts": 3, "raw_samples": 128, "sequential": False},
}


class PairRunner(IRunner):
    def run_trial(self, trial_index, parameterization):
        return dict(parameterization)

    def poll_trial(self, trial_index, trial_metadata):
        return TrialStatus.COMPLETED


class PairMetric(IMetric):
    player: ClassVar = None

    def fetch(self, trial_index, trial_metadata):
        return LAST_STEP, self.player.readings(trial_metadata)[self.name]


CORE_ENCODER_REGISTRY.update({PairRunner: runner_to_dict, PairMetric: metric_to_dict})
CORE_DECODER_REGISTRY.update({"PairRunner": PairRunner, "PairMetric": PairMetric})


class Player:
    def __init__(self, campaign, folder):
        self.problem, self.folder, self.storage = Problem(campaign), folder, None
        self.rng, self.generated = np.random.default_rng(0), []
        if campaign["storage"] == "sql":
            bundle = RegistryBundle({PairMetric: 9001, MapMetric: 8, Metric: 0}, {PairRunner: 9002})
            self.storage = database(folder / "campaign.sqlite", registry_bundle=bundle)
        self.client = self._client(self.storage)

    @property
    def experiment(self):
        return self.client._experiment

    def _client(self, storage=None):
        problem, client = self.problem, Client(storage, random_seed=0)
        space = problem.search_space()
        for name in "st" if problem.rule == "at_most" else ():
            space.add_parameter(RangeParameter(name, FLOAT, 0, 1))
        client.set_experiment(Experiment(space, name="campaign"))
        client.configure_optimization(problem.goals[0])
        return client

    def point(self, u, v, row=None):
        """A `row` of a design also varies the other parameters."""
        problem, point = self.problem, self.problem.point(u, v)
        if problem.parameter == "added" and "z" not in self.experiment.parameters:
            del point["z"]
        elif problem.parameter in THIRD and row is not None:
            _, usual, others = THIRD[problem.parameter]
            point["z"] = [usual, *others][row % (1 + len(others))]
            if problem.parameter == "dependent" and point["z"] == "p":
                point["w"] = self.rng.uniform()
        if problem.rule == "at_most":
            amount = 0.5 if row is None else self.rng.uniform()
            point |= dict(zip("st", [amount, 0.0][:: 1 if (row or 0) % 4 < 2 else -1], strict=True))
        return point

    def _design(self, count, seed):
        places = sobol(2 * count, 2, seed).tolist()
        if self.problem.parameter == "inequality":
            places = [sorted(place) for place in places]
        points = [self.point(u, v, row) for row, (u, v) in enumerate(places)]
        return list({str(point): point for point in points}.values())[:count]

    def _earlier(self):
        client = self._client()
        for point in self._design(15, 5):
            client.complete_trial(client.attach_trial(point), self.readings(point))
        return [client]

    def configure(self):
        problem = self.problem
        options = {
            "initialization_budget": None if problem.earlier else FIRST_TRIALS,
            "learn_from_failures": problem.learns,
            "goal": problem.goal,
            "blocks": problem.blocks,
            "earlier": self._earlier() if problem.earlier else None,
            "formulas": {problem.derived: "2 * raw" + " - x" * problem.slope}
            if problem.formula
            else None,
            "simplify_parameter_changes": problem.search == "simplify",
        }
        options |= {problem.rule: problem.rule_text} if problem.rule else {}
        options |= {
            "kernel": {"kernel_options": {}, "model_options": {"restarts": 1}},
            "quality": {"method": "quality"},
            "no outliers": {"outliers": False},
        }.get(problem.model, {})
        if problem.bounds:
            name = problem.reported(problem.objectives[0])
            is_most = problem.objective == "most"
            options["outcome_bounds"] = {name: (None, OFFSET) if is_most else (-0.1, None)}
        if problem.acquisition:
            several = qLogNoisyExpectedHypervolumeImprovement
            options["botorch_acqf_class"] = several if problem.is_front else qLogExpectedImprovement
        strategy = get_generation_strategy(seed=0, **options)
        (spec,) = strategy._nodes[-1].generator_specs
        if problem.search in SEARCHES:
            search = {"optimizer_kwargs": SEARCHES[problem.search]}
            spec.generator_gen_kwargs = {"model_gen_options": search}
        if problem.model == "selection":
            rival = ModelConfig(SingleTaskGP, name="stock")
            if problem.earlier or problem.blocks:
                (rival,) = get_surrogate_spec(model_options={"regions": 0}).model_configs
                rival.name = "stationary"
            own = spec.generator_kwargs["surrogate_spec"]
            configs = [*own.model_configs, rival]
            spec.generator_kwargs["surrogate_spec"] = replace(
                own, model_configs=configs, num_folds=2
            )
        self.client.configure_optimization(*self._goals_so_far())
        self.client.set_generation_strategy(strategy)

    def _goals_so_far(self):
        objective, limits = self.problem.goals
        has_baseline = self.experiment.status_quo is not None
        return objective, [text for text in limits if has_baseline or "baseline" not in text]

    def readings(self, point, step=LAST_STEP, shift=0.0):
        """A learning curve ends at the true value."""
        problem, values = self.problem, self.problem.readings(point)
        first = problem.reported(problem.objectives[0])
        lag = 0.3 * (1 - step / LAST_STEP) * (-1 if problem.objective == "most" else 1)
        values[first] += (lag + shift) / (2 if first == "raw" else 1)
        return {k: (float(v), 0.003) if problem.errors else float(v) for k, v in values.items()}

    def _complete(self, index, point, **changed):
        for step in (4, LAST_STEP) if self.problem.curves else ():
            self.client.attach_data(index, self.readings(point, step) | changed, step)
        self.client.complete_trial(
            index, None if self.problem.curves else self.readings(point) | changed
        )

    def _complete_batch(self, trial, shift=0.0):
        trial.mark_running(no_runner_required=True)
        rows = [
            (trial.index, arm.name, name, name, *(y if self.problem.errors else (y, math.nan)))
            for arm in trial.arms
            for name, y in self.readings(arm.parameters, shift=shift).items()
        ]
        columns = ["trial_index", "arm_name", "metric_name", "metric_signature", "mean", "sem"]
        step = LAST_STEP if self.problem.curves else math.nan
        self.client.configure_tracking_metrics(
            sorted({row[2] for row in rows} - {*self.experiment.metrics})
        )
        self.experiment.attach_data(Data(df=pd.DataFrame(rows, columns=columns).assign(step=step)))
        trial.mark_completed()
        self.client.set_experiment(self.experiment)

    def generate(self, count, by_client=False):
        """Asks for that many arms, and completes them."""
        problem, client, first = self.problem, self.client, len(self.experiment.trials)
        if problem.driver == "orchestrator" and not by_client:
            PairMetric.player = self
            client.configure_runner(PairRunner())
            client.configure_metrics(list(map(PairMetric, self.readings(self.point(*USUAL)))))
            client.run_trials(count, count if problem.batches else 1, 0.99, 0)
        elif problem.batches == "batch trials" and not by_client:
            (runs,) = client._generation_strategy.gen(self.experiment, n=count)
            self._complete_batch(self.experiment.new_batch_trial(generator_runs=runs))
            client.set_generation_strategy(client._generation_strategy)
        else:
            for size in [count] if problem.batches else [1] * count:
                for index, point in client.get_next_trials(size).items():
                    self._complete(index, point)
        self.generated += list(self.experiment.trials)[first:]

    def attach(self):
        """Enough runs for any model to know the problem. With blocks, a batch shares an error."""
        problem, points = self.problem, self._design(ATTACHED, 1)
        if problem.batches == "batch trials":
            for first, shift in enumerate([0.04, -0.04, 0.02, -0.02]):
                arms = list(map(Arm, points[5 * first : 5 * first + 5]))
                trial = self.experiment.new_batch_trial().add_arms_and_weights(arms)
                self._complete_batch(trial, shift * problem.blocks)
        else:
            for point in points:
                self._complete(self.client.attach_trial(point), point)

    def add_status_quo(self):
        problem, client, usual = self.problem, self.client, self.point(*USUAL)
        if problem.limit == "bare status quo":
            self.experiment.status_quo = Arm(
                dict.fromkeys(self.experiment.parameters), "status_quo"
            )
            trial = self.experiment.new_trial().add_arm(self.experiment.status_quo)
            trial.mark_running(no_runner_required=True)
            client.set_experiment(self.experiment)
            self._complete(trial.index, usual)
        elif "relative" in str(problem.limit) or problem.search == "simplify":
            usual |= {"z": "p", "w": 0.5} if problem.parameter == "dependent" else {}
            known = self.experiment.arms_by_signature.get(Arm(usual).signature)
            self._complete(client.attach_baseline(usual, known.name if known else None), usual)
        client.configure_optimization(*self._goals_so_far())

    def change_space(self):
        if self.problem.parameter == "added":
            added = RangeParameter("z", FLOAT, 0, 1, backfill_value=0.5)
            held = {"z": 0.5} if self.experiment.status_quo else None
            self.experiment.add_parameters_to_search_space([added], held)
        elif self.problem.parameter == "disabled":
            self.experiment.disable_parameters_in_search_space({"z": 0.5})
        self.client.set_experiment(self.experiment)

    def end_a_trial(self):
        problem, client, point = self.problem, self.client, self.point(*CORNER)
        if problem.ending is None or (problem.ending, problem.driver) == (
            "running",
            "orchestrator",
        ):
            return
        if problem.ending == "stale":
            self.experiment.new_trial().add_arm(Arm(point)).mark_stale()
            client.set_experiment(self.experiment)
            return
        index, names = client.attach_trial(point), list(self.readings(point))
        first = problem.reported(problem.objectives[0])
        worse = -1 if problem.objective == "most" else 1
        values = {"NaN": math.nan, "infinite": worse * math.inf, "absurd": worse * 1e200}
        match problem.ending:
            case "failed":
                client.mark_trial_failed(index)
            case "abandoned":
                client.mark_trial_abandoned(index)
            case "stopped":
                step = 4 if problem.curves else LAST_STEP
                client.attach_data(index, self.readings(point, step), step)
                client.mark_trial_early_stopped(index)
            case "partial":
                rest = {name: self.readings(point)[name] for name in names if name != first}
                client.complete_trial(index, rest or None, LAST_STEP if problem.curves else None)
            case ending if ending in values:
                value = (values[ending], 0.003) if problem.errors else values[ending]
                self._complete(index, point, **{first: value})

    def reload(self):
        if self.problem.storage == "json":
            self.client.save_to_json_file(path := str(self.folder / "campaign.json"))
            self.client = Client.load_from_json_file(path)
        elif self.problem.storage == "sql":
            self.client = Client.load_from_database("campaign", self.storage)
