"""Ax's adapter, extended to use failed trials, tasks, earlier campaigns, formulas and rules."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from ax.adapter.adapter_utils import extract_search_space_digest
from ax.adapter.base import GenResults
from ax.adapter.data_utils import DataLoaderConfig, ExperimentData
from ax.adapter.torch import TorchAdapter
from ax.adapter.transforms.base import Transform
from ax.adapter.transforms.standardize_y import StandardizeY
from ax.core import Data, Experiment, GeneratorRun, OptimizationConfig, SearchSpace
from ax.core.observation import ObservationFeatures
from ax.core.search_space import SearchSpaceDigest
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import UserInputError
from ax.generators.types import TConfig
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo import _private
from seek_bo.advice.guide import Coding, Guide, Readings
from seek_bo.ax import earlier as history
from seek_bo.ax.columns import BLOCK
from seek_bo.ax.failures import read_failures, transformed_arms
from seek_bo.ax.generator import SEEKGenerator
from seek_bo.ax.known import Known
from seek_bo.ax.limits import sums_in, with_weights, within_sums
from seek_bo.ax.losses import restore
from seek_bo.ax.openings import Opening
from seek_bo.ax.options import StrategyOptions, checked_knowledge, checked_metric_bounds, remember
from seek_bo.ax.reader import read_arms, signature_of
from seek_bo.ax.readings import prepared
from seek_bo.ax.surrogate import check_models
from seek_bo.ax.transforms import suited
from seek_bo.model.agreement import tasks_with_a_pattern
from seek_bo.model.sources import kept_rows

Pending = dict[str, list[ObservationFeatures]]
BENDING = ("BilogY", "LogY", "PowerTransformY", "Relativize")


def _is_same(a: object, b: object) -> bool:
    return math.isclose(a, b) if isinstance(a, float) and isinstance(b, float) else a == b


def units(adapter: TorchAdapter, metric: str) -> tuple[float, float]:
    """A metric is `centre + scale *` what the adapter's model sees, if nothing bends it."""
    for each in adapter.transforms.values():
        if isinstance(each, StandardizeY):
            return each.Ymean[metric], each.Ystd[metric]
    return 0.0, 1.0


class SEEKAdapter(TorchAdapter):
    """Ax finds the options of `__init__` and `gen` by signature, so they are repeated here."""

    generator: SEEKGenerator

    def __init__(
        self,
        *,
        experiment: Experiment,
        generator: SEEKGenerator,
        search_space: SearchSpace | None = None,
        data: Data | None = None,
        transforms: Sequence[type[Transform]] | None = None,
        transform_configs: Mapping[str, TConfig] | None = None,
        optimization_config: OptimizationConfig | None = None,
        expand_model_space: bool = True,
        fit_tracking_metrics: bool = True,
        fit_on_init: bool = True,
        default_model_gen_options: TConfig | None = None,
        torch_device: torch.device | None = None,
        data_loader_config: DataLoaderConfig | None = None,
        learn_from_failures: bool = True,
        earlier: str | Sequence[Experiment] | None = None,
        outcome_bounds: Mapping[str, Sequence[float | None]] | None = None,
        blocks: bool = False,
        formulas: Mapping[str, str] | None = None,
        forbid: str | Sequence[str] | None = None,
        at_most: str | Sequence[str] | None = None,
    ) -> None:
        self.learn_from_failures, self.blocks = learn_from_failures, blocks
        self.campaigns: list[history.Earlier] = []
        self._has_rows, self._follows_goals = (
            True,
            optimization_config is None and fit_tracking_metrics,
        )
        self._earlier_rows: dict[str, Tensor] = {}
        self.outcome_bounds = checked_metric_bounds(outcome_bounds or {})
        earlier = history.encode(earlier) if earlier and not isinstance(earlier, str) else earlier
        self._options = StrategyOptions.read(
            {"surrogate_spec": generator.surrogate_spec, "learn_from_failures": learn_from_failures}
            | {"earlier": earlier, "outcome_bounds": self.outcome_bounds, "blocks": blocks}
            | checked_knowledge(formulas, forbid, at_most)
        )
        self._read_knowledge(experiment)
        if self._known:
            self._known.check()
        if formulas and not fit_tracking_metrics:
            raise UserInputError("formulas need fit_tracking_metrics, to model their parts.")
        is_bent = any(each.__name__ in BENDING for each in transforms or ())
        if is_bent and (outcome_bounds or formulas):
            name = "formulas" if formulas else "outcome_bounds"
            raise UserInputError(f"{name} cannot be used with {' or '.join(BENDING)}.")
        space = search_space or experiment.search_space
        transforms = suited(transforms or (), generator.has_default_models, generator.needs_one_hot)
        check_models(generator.surrogate_spec, self._options)
        if earlier:
            if any(getattr(each, "is_task", False) for each in space.parameters.values()):
                raise UserInputError("earlier cannot be used in a space with a task parameter.")
            self._read_earlier(experiment, space, optimization_config)
        measured = set(self._measured([*experiment.metrics, *self._options.formulas]))
        if unknown := self.outcome_bounds.keys() - measured:
            raise UserInputError(
                f"outcome_bounds names {', '.join(sorted(unknown))}, which is no measured metric. "
                f"The metrics are {', '.join(experiment.metrics)}."
            )
        super().__init__(
            experiment=experiment,
            generator=generator,
            search_space=search_space,
            data=data,
            transforms=transforms,
            transform_configs=transform_configs,
            optimization_config=optimization_config,
            expand_model_space=expand_model_space,
            fit_tracking_metrics=fit_tracking_metrics,
            fit_on_init=fit_on_init,
            default_model_gen_options=default_model_gen_options,
            torch_device=torch_device,
            data_loader_config=data_loader_config,
        )

    def _read_knowledge(self, experiment: Experiment) -> None:
        restore(experiment)
        self._known = Known(experiment, self._options) if self._options.knowledge else None
        if self._known:
            self._known.attach()

    def _measured(self, names: Any) -> list[str]:
        """The measured metrics that these rest on."""
        return self._known.parts(sorted(names)) if self._known else sorted(names)

    def _read_earlier(
        self, experiment: Experiment, space: SearchSpace, config: OptimizationConfig | None
    ) -> None:
        config = config or experiment.optimization_config
        names = self._measured(config.metric_names if config else ())
        signatures = {signature_of(experiment, name) for name in names}
        self.campaigns = history.decode(str(self._options.earlier), space, signatures)

    def _process_and_transform_data(self, experiment: Experiment, data: Data | None = None) -> Any:
        """Ax keeps an adapter from trial to trial, and with it the goals that it was made for."""
        self._read_knowledge(experiment)
        if self._follows_goals and (config := experiment.optimization_config) is not None:
            self._optimization_config, self.is_moo_problem = config, config.is_moo_problem
        return super()._process_and_transform_data(experiment=experiment, data=data)

    def _prepared(self, data: ExperimentData) -> tuple[ExperimentData, set[tuple[int, str]]]:
        return prepared(data, self._experiment, self.outcome_bounds, self._known)

    def _guide(self, datasets: list[SupervisedDataset], known: Known) -> Guide:
        def transform(rows: list[Any]) -> np.ndarray:
            features = self.transform_observation_features(list(map(ObservationFeatures, rows)))
            return features.cpu().numpy()

        tunable: Any = self.model_space.tunable_parameters
        ranges = self.model_space.range_parameters.keys()
        probes = {k: [p.lower, p.upper] if k in ranges else p.values for k, p in tunable.items()}
        guide = Guide(Coding(known.space, probes, ranges, transform))
        data = {}
        for each in datasets:
            (name,) = each.outcome_names
            data[name] = Readings(each.X, each.Y[:, 0], *units(self, name))
        for name, formula in known.formulas.items():
            if (output := signature_of(self._experiment, name)) in data:
                parts = {part: signature_of(self._experiment, part) for part in known.parts([name])}
                guide.add_formula(output, formula, parts, data)
        return guide

    def _set_kwargs_to_save(
        self,
        generator_key: str,
        generator_kwargs: dict[str, object],
        adapter_kwargs: dict[str, object],
    ) -> None:
        # The strategy keeps the earlier rows once. Each trial need not.
        adapter_kwargs = {k: v for k, v in adapter_kwargs.items() if k != "earlier"}
        super()._set_kwargs_to_save(
            generator_key=generator_key,
            generator_kwargs=generator_kwargs,
            adapter_kwargs=adapter_kwargs,
        )

    def _transform_data(self, experiment_data: ExperimentData, **kwargs: Any) -> Any:  # type: ignore[override]
        """Before the campaign has data, an earlier one's give the transforms their scales."""
        if kwargs.get("assign_transforms", True):
            self._has_rows = not (self.campaigns and experiment_data.observation_data.empty)
            if not self._has_rows:
                experiment_data = self._earlier_data(self.campaigns[0])
        return super()._transform_data(experiment_data=experiment_data, **kwargs)

    def _earlier_data(self, campaign: history.Earlier) -> ExperimentData:
        """A copy, with a column for each of this campaign's metrics that it has, and no others."""
        names = self._measured(self._experiment.metrics)
        wanted = [signature_of(self._experiment, name) for name in names]
        arms, rows = campaign.data.arm_data.copy(), campaign.data.observation_data
        rows = rows.loc[:, rows.columns.get_level_values(1).isin(wanted)]
        return self._prepared(ExperimentData(arm_data=arms, observation_data=rows))[0]

    def _set_and_filter_training_data(
        self, experiment_data: ExperimentData, search_space: SearchSpace
    ) -> ExperimentData:
        """The fit gets every row, whatever `get_training_data` shows. Folds come from these too."""
        experiment_data, self._diverged = self._prepared(experiment_data)
        super()._set_and_filter_training_data(
            experiment_data=experiment_data, search_space=search_space
        )
        return super().get_training_data(filter_in_design=True)

    def get_training_data(self, filter_in_design: bool = False) -> ExperimentData:
        data = super().get_training_data(filter_in_design=filter_in_design)
        known = self._known
        arms = data.arm_data
        if self.is_moo_problem:
            if _private.is_called_from("ax.adapter.adapter_utils"):
                data = within_sums(data, self._optimization_config, self)
            if known and filter_in_design:  # Ax takes its front from these
                allowed = arms.index[known.allows(arms.to_dict("records"))]
                return data.filter_by_arm_names(arm_names=allowed.unique("arm_name"))
            return data
        # Before Ax names a best point it cross-validates. It raises on fewer than two arms, and
        # after a poor score it ranks the readings, blind to sums, formulas and rules. It has no
        # option against either, but arms without outcomes give it no folds, so it asks the model.
        is_misled = sums_in(self._optimization_config) or (known and known.misleads_ax())
        is_unfit = is_misled or len(arms.index.unique("arm_name")) < 2
        if is_unfit and _private.is_called_from("ax.service.utils.best_point"):
            own = data if len(arms) or not self.campaigns else self.campaigns[0].data
            index = pd.MultiIndex.from_tuples([(0, "a"), (1, "b")], names=arms.index.names)
            blanks = pd.DataFrame(np.nan, index, own.observation_data.columns)
            arms = own.arm_data.iloc[[0, 0]].set_axis(index)
            return ExperimentData(arm_data=arms, observation_data=blanks)
        return data

    def model_best_point(self, *args: Any, **kwargs: Any) -> Any:
        """As the experiment's own arm, which lacks any parameter that was added later.

        Failing that, Ax would rank the readings.
        """
        found = super().model_best_point(*args, **kwargs) if self._has_rows else None
        if found is None or found[0].signature in self._experiment.arms_by_signature:
            return found
        backfill = self._experiment.search_space.backfill_values()
        for arm in self._experiment.arms_by_name.values():
            own = backfill | arm.parameters
            if all(_is_same(own.get(name), value) for name, value in found[0].parameters.items()):
                return arm, found[1]
        return found

    def _convert_experiment_data(
        self,
        experiment_data: ExperimentData,
        outcomes: list[str],
        parameters: list[str],
        search_space_digest: SearchSpaceDigest | None,
    ) -> Any:
        arms, rows = experiment_data.arm_data, experiment_data.observation_data
        if self.blocks:
            arms = arms.assign(**{BLOCK: arms.index.get_level_values("trial_index")})
            parameters = [*parameters, BLOCK]
        return super()._convert_experiment_data(
            experiment_data=ExperimentData(arm_data=arms, observation_data=rows),
            outcomes=outcomes,
            parameters=parameters,
            # Ax would regroup the rows by task, for a `MultiTaskGP`.
            search_space_digest=None if self.generator.has_default_models else search_space_digest,
        )

    def _get_fit_args(  # type: ignore[override]
        self,
        search_space: SearchSpace,
        experiment_data: ExperimentData,
        update_outcomes_and_parameters: bool,
        **rest: Any,
    ) -> Any:
        is_fit = update_outcomes_and_parameters
        datasets, metadata, digest = super()._get_fit_args(
            search_space=search_space,
            experiment_data=experiment_data,
            update_outcomes_and_parameters=is_fit,
            **rest,
        )
        if self.campaigns:
            datasets, metadata = self._with_earlier(datasets, digest, is_fit), None
        if is_fit:
            self.generator.outcome_bounds = {}
            for name, ends in self.outcome_bounds.items():
                if (metric := signature_of(self._experiment, name)) in self.outcomes:
                    centre, scale = units(self, metric)
                    self.generator.outcome_bounds[metric] = [(end - centre) / scale for end in ends]
            self.generator.guide = self._guide(datasets, self._known) if self._known else None
        return datasets, metadata, digest

    def _get_transformed_gen_args(  # type: ignore[override]
        self,
        search_space: SearchSpace,
        optimization_config: OptimizationConfig | None = None,
        **rest: Any,
    ) -> Any:
        """A transform returns limits of the plain class, so they get their weights twice."""
        config = with_weights(optimization_config or self._optimization_config, self._experiment)
        found = super()._get_transformed_gen_args(
            search_space=search_space, optimization_config=config, **rest
        )
        config = with_weights(found.optimization_config, self._experiment)
        return replace(found, optimization_config=config)

    def _with_earlier(
        self, datasets: list[SupervisedDataset], digest: SearchSpaceDigest, is_fit: bool
    ) -> list[SupervisedDataset]:
        datasets = datasets if self._has_rows else self._placeholders(datasets, digest)
        # The folds of a cross-validation keep the rows that the fit chose.
        if is_fit:
            transformed = [self._transformed(each) for each in self.campaigns]
            self._earlier_rows = {
                each.outcome_names[0]: self._chosen(each, transformed, digest) for each in datasets
            }
        return [
            history.with_earlier(each, self._earlier_rows[each.outcome_names[0]], self._has_rows)
            for each in datasets
        ]

    def _placeholders(
        self, datasets: list[SupervisedDataset], digest: SearchSpaceDigest
    ) -> list[SupervisedDataset]:
        """Ax needs a point to improve on. The worst earlier one sends it to the most promising."""
        config: Any = self._optimization_config
        weights = dict(config.objective.metric_weights)
        main = next((each for each in datasets if each.outcome_names[0] in weights), datasets[0])
        worst = (main.Y * weights.get(main.outcome_names[0], 1)).argmin()
        x, count = main.X[worst, None].clone(), len(digest.bounds)
        x[:, :count].clamp_(*x.new_tensor(digest.bounds).mT)
        return [
            SupervisedDataset(
                X=x,
                Y=each.Y.median().view(1, 1),
                feature_names=each.feature_names,
                outcome_names=each.outcome_names,
            )
            for each in datasets
        ]

    def _transformed(self, campaign: history.Earlier) -> ExperimentData:
        data = self._earlier_data(campaign)
        metrics = {each.signature for each in self._experiment.metrics.values()}
        columns = pd.MultiIndex.from_product([["mean", "sem"], sorted({*metrics, *self.outcomes})])
        data = replace(data, observation_data=data.observation_data.reindex(columns=columns))
        for name, transform in self.transforms.items():
            if name != "MapKeyToFloat":
                data = transform.transform_experiment_data(experiment_data=data)
        return data

    def _chosen(
        self, own: SupervisedDataset, transformed: list[ExperimentData], digest: SearchSpaceDigest
    ) -> Tensor:
        # What earlier rows lack, such as a progression, is taken to be at its end.
        ends = {name: high for name, (_, high) in zip(self.parameters, digest.bounds, strict=True)}
        metric = own.outcome_names[0]
        rows = [history.as_rows(data, ends, metric, t) for t, data in enumerate(transformed, 1)]
        earlier = torch.cat(rows).to(own.X)
        count = len(own.Y) if self._has_rows else 0
        X = torch.cat(
            [torch.nn.functional.pad(own.X[:count, : len(ends)], (0, 1)), earlier[:, :-2]]
        )
        y = torch.cat([own.Y[:count, 0], earlier[:, -2]])
        columns = (len(ends), digest.categorical_features)
        return earlier[kept_rows(X, y, columns[0], 0, columns[1])[count:] - count]

    def _opening(self, digest: SearchSpaceDigest) -> Opening | None:
        """From the earlier rows of the first objective, while the campaign is young."""
        config: Any = self._optimization_config
        arms, _ = read_arms(self._experiment)
        rows = self._earlier_rows.get(config.objective.metric_weights[0][0])
        if rows is None or not len(rows) or len(arms) >= priors.OPENINGS:
            return None
        X, y, task = rows[:, :-2], rows[:, -2], len(self.parameters)
        tasks = tasks_with_a_pattern(X, y, task, digest.categorical_features)
        return Opening(X[:, :task], tasks, transformed_arms(self, arms)[0])

    def gen(
        self,
        n: int,
        search_space: SearchSpace | None = None,
        optimization_config: OptimizationConfig | None = None,
        pending_observations: Pending | None = None,
        fixed_features: ObservationFeatures | None = None,
        model_gen_options: TConfig | None = None,
    ) -> GeneratorRun:
        pending = self._still_running(pending_observations or {})
        if (guide := self.generator.guide) is not None:
            known = Known(self._experiment, self._options, search_space or self._search_space)
            guide.space = known.holding(fixed_features)
            guide.taken = known.taken(x.parameters for own in pending.values() for x in own).points
        run = super().gen(
            n=n,
            search_space=search_space,
            optimization_config=optimization_config,
            pending_observations=pending or None,
            fixed_features=fixed_features,
            model_gen_options=model_gen_options,
        )
        # It holds only a curve's last step, and the `Orchestrator`'s SQL may not load with it.
        _private.drop_candidate_metadata(run)
        remember(self._experiment, self._options, run)
        return run

    def _still_running(self, pending: Pending) -> Pending:
        """Ax keeps a trial pending for ever if it was abandoned, or completed without a metric."""
        trials = self._experiment.trial_indices_by_status
        over = trials[TrialStatus.COMPLETED] & self._experiment.lookup_data().trial_indices
        if self.learn_from_failures:
            over = over | trials[TrialStatus.ABANDONED]
        left = {k: [x for x in own if x.trial_index not in over] for k, own in pending.items()}
        return left if any(left.values()) else {}

    def _steer(self) -> None:
        """At each use and not in the fit, which Ax skips when a trial brings no data."""
        config = self._optimization_config
        metrics = self._measured(config.metric_names if config else ())
        failures = read_failures(self, metrics, self._diverged, self.learn_from_failures)
        self.generator.success, self.generator.spent = failures

    def _evaluate_acquisition_function(self, *args: Any, **kwargs: Any) -> Any:
        self._steer()
        return super()._evaluate_acquisition_function(*args, **kwargs)

    def _gen(  # type: ignore[override]
        self,
        n: int,
        search_space: SearchSpace,
        pending_observations: Pending,
        fixed_features: ObservationFeatures | None,
        **kwargs: Any,
    ) -> GenResults:
        self._steer()
        digest = extract_search_space_digest(search_space=search_space, param_names=self.parameters)
        fidelities = [] if self.generator.chooses_fidelity else digest.fidelity_features
        held = digest.task_features + fidelities
        targets: Any = {self.parameters[i]: digest.target_values[i] for i in held}
        if targets:
            fixed_features = ObservationFeatures(
                parameters=targets | (fixed_features.parameters if fixed_features else {})
            )
        self.generator.opening = self._opening(digest) if self.campaigns else None
        result = super()._gen(
            n=n,
            search_space=search_space,
            pending_observations=pending_observations,
            fixed_features=fixed_features,
            **kwargs,
        )
        return result if self._has_rows else replace(result, best_observation_features=None)
