"""Ax's adapter, extended to use failed trials, tasks, earlier campaigns, formulas and rules."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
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
from ax.adapter.transforms.choice_encode import ChoiceToNumericChoice
from ax.adapter.transforms.one_hot import OneHot
from ax.adapter.transforms.standardize_y import StandardizeY
from ax.core import Data, Experiment, GeneratorRun, Metric, OptimizationConfig, SearchSpace
from ax.core.observation import ObservationFeatures
from ax.core.outcome_constraint import OutcomeConstraint, ScalarizedOutcomeConstraint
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
from seek_bo.ax.diverged import may_diverge, tamed
from seek_bo.ax.generator import SEEKGenerator
from seek_bo.ax.known import Known
from seek_bo.ax.openings import Opening
from seek_bo.ax.options import StrategyOptions, checked_knowledge, checked_metric_bounds, remember
from seek_bo.ax.reader import FAILED, KEYS, RUNNING, clipped, read_arms
from seek_bo.model.agreement import tasks_with_a_pattern
from seek_bo.model.seek_gp import SEEKGP
from seek_bo.model.sources import kept_rows
from seek_bo.model.success import SuccessModel

Pending = dict[str, list[ObservationFeatures]]
BENDING = ("BilogY", "LogY", "PowerTransformY", "Relativize")


def success_model(adapter: Any) -> SuccessModel | None:
    """For the adapter's transformed parameters, if any trial has failed, or given NaN."""
    experiment = _private.experiment(adapter)
    arms, states = read_arms(experiment)
    data = experiment.lookup_data().df
    data = data[data["metric_name"].isin(_private.optimization_config(adapter).metric_names)]
    lost = data[~np.isfinite(data["mean"])].set_index(KEYS).index
    states = states.mask(states.index.isin(lost) & (states != RUNNING), FAILED)
    if FAILED not in set(states := states[states != RUNNING]):
        return None
    X, is_placed = _placed(adapter, arms.loc[states.index])
    if (flags := X.new_tensor((states != FAILED).tolist(), dtype=torch.bool)[is_placed]).all():
        return None
    digest = adapter.generator.search_space_digest
    labels = [*digest.categorical_features, *digest.task_features]
    return SuccessModel(X, flags, bounds=X.new_tensor(digest.bounds).mT, cat_dims=labels)


def _placed(adapter: Any, arms: pd.DataFrame) -> tuple[Tensor, Tensor]:
    """The transformed parameters of the arms that the model can place, and a mask of those."""
    X = torch.full((len(arms), len(adapter.parameters)), torch.nan, dtype=torch.float64)
    for row, (_, arm) in enumerate(arms.iterrows()):
        # A bare status quo has no values, and the space may since have lost another arm's.
        with suppress(KeyError, ValueError, RuntimeError, TypeError):
            features = [ObservationFeatures(arm.dropna().to_dict())]
            X[row] = adapter.transform_observation_features(features).view(-1)
    is_placed = X.isfinite().all(1)
    return X[is_placed].to(adapter.device), is_placed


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
        self._has_rows = True
        self._earlier_rows: dict[str, Tensor] = {}
        self.outcome_bounds = checked_metric_bounds(outcome_bounds or {})
        earlier = history.encode(earlier) if earlier and not isinstance(earlier, str) else earlier
        self._options = StrategyOptions.read(
            {"surrogate_spec": generator.surrogate_spec, "learn_from_failures": learn_from_failures}
            | {"earlier": earlier, "outcome_bounds": self.outcome_bounds, "blocks": blocks}
            | checked_knowledge(formulas, forbid, at_most)
        )
        data = self._with_formulas(experiment, data)
        if self._known:
            self._known.check()
        if formulas and not fit_tracking_metrics:
            raise UserInputError("formulas need fit_tracking_metrics, to model their parts.")
        is_bent = any(each.__name__ in BENDING for each in transforms or ())
        if is_bent and (outcome_bounds or formulas):
            name = "formulas" if formulas else "outcome_bounds"
            raise UserInputError(f"{name} cannot be used with {' or '.join(BENDING)}.")
        space = search_space or experiment.search_space
        if generator.needs_one_hot and transforms and ChoiceToNumericChoice in transforms:
            place = list(transforms).index(ChoiceToNumericChoice) + 1
            transforms = [*transforms[:place], OneHot, *transforms[place:]]
            transforms = list(dict.fromkeys(transforms))
        configs = getattr(generator.surrogate_spec, "model_configs", ())
        if (earlier or blocks) and any(each.botorch_model_class is not SEEKGP for each in configs):
            raise UserInputError(f"{'earlier' if earlier else 'blocks'} needs SEEKGP as the model.")
        if earlier:
            if any(getattr(each, "is_task", False) for each in space.parameters.values()):
                raise UserInputError("earlier cannot be used in a space with a task parameter.")
            self._read_earlier(experiment, space, optimization_config)
        measured = experiment.metrics.keys() - self._options.formulas.keys()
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

    def _with_formulas(self, experiment: Experiment, data: Data | None) -> Data | None:
        """Read the formulas and rules anew. `data` stands in for the experiment's, if given."""
        self._known = Known(experiment, self._options) if self._options.knowledge else None
        if self._known is None:
            return data
        self._known.attach()
        if data is None or data.empty:
            return data
        rows = [self._known.readings(name, data.df) for name in self._known.formulas]
        measured = data.full_df[~data.full_df["metric_name"].isin(self._known.formulas)]
        return Data(df=pd.concat([measured, *rows]))

    def _read_earlier(
        self, experiment: Experiment, space: SearchSpace, config: OptimizationConfig | None
    ) -> None:
        config, known = config or experiment.optimization_config, self._known
        names = sorted(config.metric_names if config else ())
        for name in (names := known.parts(names) if known else names):
            if name not in experiment.metrics:  # a formula's part, before the first result
                experiment.add_metric(Metric(name))
        signatures = {name: metric.signature for name, metric in experiment.metrics.items()}
        self.campaigns = history.decode(
            str(self._options.earlier), space, {signatures[n] for n in names}
        )
        if known is None:
            return
        for _, data in self.campaigns:
            rows = data.observation_data
            means = rows["mean"].rename(columns={v: k for k, v in signatures.items()})
            for name in known.formulas:
                rows["mean", signatures[name]] = known.evaluated(name, data.arm_data, means)
                rows["sem", signatures[name]] = np.nan

    def _process_and_transform_data(self, experiment: Experiment, data: Data | None = None) -> Any:
        return super()._process_and_transform_data(
            experiment, self._with_formulas(experiment, data)
        )

    def _guide(self, datasets: list[SupervisedDataset], known: Known) -> Guide:
        def transform(rows: list[Any]) -> np.ndarray:
            features = self.transform_observation_features(list(map(ObservationFeatures, rows)))
            return features.cpu().numpy()

        tunable: Any = self.model_space.tunable_parameters
        ranges = self.model_space.range_parameters.keys()
        probes = {k: [p.lower, p.upper] if k in ranges else p.values for k, p in tunable.items()}
        guide = Guide(Coding(known.space, probes, ranges, transform))
        signatures = {name: metric.signature for name, metric in self._experiment.metrics.items()}
        data = {}
        for each in datasets:
            rows, name = getattr(each, "joint", each), each.outcome_names[0]
            data[name] = Readings(rows.X, rows.Y[:, 0], *units(self, name))
        for name, formula in known.formulas.items():
            if (output := signatures[name]) in data:
                parts = {part: signatures[part] for part in known.parts([name])}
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
        super()._set_kwargs_to_save(generator_key, generator_kwargs, adapter_kwargs)

    def _transform_data(self, experiment_data: ExperimentData, *args: Any, **kwargs: Any) -> Any:
        """Before the campaign has data, an earlier one's give the transforms their scales."""
        if kwargs.get("assign_transforms", True):
            self._has_rows = not (self.campaigns and experiment_data.observation_data.empty)
            if not self._has_rows:
                first = self.campaigns[0].data
                arms, rows = first.arm_data, first.observation_data
                wanted = {metric.signature for metric in self._experiment.metrics.values()}
                rows = rows.loc[:, rows.columns.get_level_values(1).isin(wanted)]
                experiment_data = ExperimentData(arms.copy(), rows.copy())
        return super()._transform_data(self._within_bounds(experiment_data), *args, **kwargs)

    def _within_bounds(self, data: ExperimentData) -> ExperimentData:
        """With the readings cut off at declared bounds, and those of diverged runs tamed."""
        rows = data.observation_data.copy()
        for name, ends in self.outcome_bounds.items():
            if (column := ("mean", self._experiment.get_metric(name).signature)) in rows:
                rows[column] = clipped(rows[column], name, *ends)
        for name, metric in self._experiment.metrics.items():
            if (mean := ("mean", metric.signature)) in rows and may_diverge(rows[mean]):
                sem = ("sem", metric.signature)
                rows[mean], rows[sem] = tamed(rows[mean], rows[sem], self._experiment, name)
        return ExperimentData(data.arm_data, rows)

    def _set_and_filter_training_data(
        self, experiment_data: ExperimentData, search_space: SearchSpace
    ) -> ExperimentData:
        """The fit gets every row, whatever `get_training_data` shows. Folds come from these too."""
        super()._set_and_filter_training_data(
            experiment_data=self._within_bounds(experiment_data), search_space=search_space
        )
        return super().get_training_data(filter_in_design=True)

    def get_training_data(self, filter_in_design: bool = False) -> ExperimentData:
        data = super().get_training_data(filter_in_design)
        known = self._known
        arms = data.arm_data
        if self.is_moo_problem:
            if known and filter_in_design:  # Ax takes its front from these
                allowed = arms.index[known.allows(arms.to_dict("records"))]
                return data.filter_by_arm_names(allowed.unique("arm_name"))
            return data
        # Before Ax names a best point it cross-validates. It raises on fewer than two arms, and
        # after a poor score it ranks the readings, blind to formulas and rules. It has no option
        # against either, but arms without outcomes give it no folds, and it then asks the model.
        is_unfit = len(arms.index.unique("arm_name")) < 2 or (known and known.misleads_ax())
        if is_unfit and _private.is_called_from("ax.service.utils.best_point"):
            own = data if len(arms) or not self.campaigns else self.campaigns[0].data
            index = pd.MultiIndex.from_tuples([(0, "a"), (1, "b")], names=arms.index.names)
            blanks = pd.DataFrame(np.nan, index, own.observation_data.columns)
            return ExperimentData(own.arm_data.iloc[[0, 0]].set_axis(index), blanks)
        return data

    def model_best_point(self, *args: Any, **kwargs: Any) -> Any:
        return super().model_best_point(*args, **kwargs) if self._has_rows else None

    def _get_fit_args(
        self,
        search_space: SearchSpace,
        experiment_data: ExperimentData,
        update_outcomes_and_parameters: bool,
        data_parameters: list[str] | None = None,
    ) -> Any:
        datasets, metadata, digest = super()._get_fit_args(
            search_space, experiment_data, update_outcomes_and_parameters, data_parameters
        )
        if self.campaigns:
            metadata = metadata if self._has_rows else None
            datasets = self._with_earlier(datasets, digest, update_outcomes_and_parameters)
        if self.blocks:
            datasets = [self._with_blocks(each, experiment_data) for each in datasets]
        declared = {
            self._experiment.get_metric(k).signature: v for k, v in self.outcome_bounds.items()
        }
        for each in datasets:
            if (metric := each.outcome_names[0]) in declared:
                centre, scale = units(self, metric)
                each.outcome_bounds = [(end - centre) / scale for end in declared[metric]]  # type: ignore[attr-defined]
        if self._known and update_outcomes_and_parameters:
            self.generator.guide = self._guide(datasets, self._known)
        return datasets, metadata, digest

    def _with_blocks(self, dataset: SupervisedDataset, data: ExperimentData) -> SupervisedDataset:
        rows = data.observation_data["mean", dataset.outcome_names[0]].dropna()
        trials = rows.index.get_level_values("trial_index").to_numpy()
        return history.with_blocks(dataset, trials if self._has_rows else trials[:0])

    def _get_transformed_gen_args(self, *args: Any, **kwargs: Any) -> Any:
        """Ax reads a limit's weights only from a class that it no longer makes."""
        found = super()._get_transformed_gen_args(*args, **kwargs)
        if (config := found.optimization_config) is not None:
            limits = list(map(self._weighted, config.outcome_constraints))
            config.outcome_constraints = limits  # type: ignore[misc]
        return found

    def _weighted(self, limit: OutcomeConstraint) -> OutcomeConstraint:
        if (weights := [weight for _, weight in limit.metric_weights]) == [1]:
            return limit
        metrics = list(map(self._experiment.get_metric, limit.metric_names))
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            return ScalarizedOutcomeConstraint(
                metrics, limit.op, limit.bound, limit.relative, weights
            )

    def _with_earlier(
        self, datasets: list[SupervisedDataset], digest: SearchSpaceDigest, is_fit: bool
    ) -> list[SupervisedDataset]:
        datasets = datasets if self._has_rows else self._placeholders(datasets, digest)
        # The folds of a cross-validation keep the rows that the fit chose.
        if is_fit:
            transformed = [self._transformed(each.data) for each in self.campaigns]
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
        x = main.X[worst].clamp(*main.X.new_tensor(digest.bounds).mT)[None]
        return [
            SupervisedDataset(x, each.Y.median().view(1, 1), **history.names_of(each))
            for each in datasets
        ]

    def _transformed(self, data: ExperimentData) -> ExperimentData:
        metrics = {each.signature for each in self._experiment.metrics.values()}
        columns = pd.MultiIndex.from_product([["mean", "sem"], sorted({*metrics, *self.outcomes})])
        data = ExperimentData(data.arm_data.copy(), data.observation_data.reindex(columns=columns))
        data = self._within_bounds(data)
        for name, transform in self.transforms.items():
            if name != "MapKeyToFloat":
                data = transform.transform_experiment_data(data)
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
        X = torch.cat([torch.nn.functional.pad(own.X[:count], (0, 1)), earlier[:, :-2]])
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
        return Opening(X[:, :task], tasks, _placed(self, arms)[0])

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
            held: Any = fixed_features.parameters if fixed_features else {}
            guide.space = known.space.holding({k: held[k] for k in held.keys() & known.space.names})
            guide.taken = known.taken(x.parameters for own in pending.values() for x in own).points
        run = super().gen(
            n, search_space, optimization_config, pending or None, fixed_features, model_gen_options
        )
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
        self.generator.success = success_model(self) if self.learn_from_failures else None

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
        digest = extract_search_space_digest(search_space, self.parameters)
        fidelities = [] if self.generator.chooses_fidelity else digest.fidelity_features
        held = digest.task_features + fidelities
        targets: Any = {self.parameters[i]: digest.target_values[i] for i in held}
        if targets:
            fixed_features = ObservationFeatures(
                targets | (fixed_features.parameters if fixed_features else {})
            )
        self.generator.opening = self._opening(digest) if self.campaigns else None
        result = super()._gen(n, search_space, pending_observations, fixed_features, **kwargs)
        return result if self._has_rows else replace(result, best_observation_features=None)
