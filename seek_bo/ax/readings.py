"""The readings that the strategy's models see: within bounds, tamed, and with their formulas."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from ax.adapter.data_utils import ExperimentData
from ax.core import Experiment
from ax.core.types import ComparisonOp

from seek_bo import _private
from seek_bo.advice.diverged import Aim, source_codes, tamed
from seek_bo.ax.known import Known
from seek_bo.ax.reader import KEYS, clipped, placed, signature_of, warn_of_outlier
from seek_bo.model.bounds import Pair


def _aim(experiment: Experiment, metric: str, known: Known | None) -> Aim:
    config: Any = experiment.optimization_config
    if config is None:
        return Aim()
    terms = [term for each in _private.objective_terms(config.objective) for term in each]
    better = float(np.sign(sum(weight for name, weight in terms if name == metric)))
    limits = config.outcome_constraints
    limited = [name for each in limits for name in each.metric_names]
    if metric not in (known.parts(limited) if known else limited):
        return Aim(better)
    own = [each for each in limits if each.metric_names == [metric] and not each.relative]
    return Aim(better, [(1 if c.op is ComparisonOp.LEQ else -1, c.bound) for c in own])


def _sources(experiment: Experiment, arms: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray | None:
    parameters = [p for name, p in experiment.search_space.parameters.items() if name in arms]
    tasks = [p.name for p in parameters if getattr(p, "is_task", False)]
    fidelities = [p.name for p in parameters if p.is_fidelity]
    if not (tasks or fidelities):
        return None
    arms = arms.reindex(_keys(rows)).reset_index(drop=True)
    return source_codes(arms[tasks], arms[fidelities])


def _keys(rows: pd.DataFrame) -> pd.Index:
    return rows.index.droplevel([name for name in rows.index.names if name not in KEYS])


def _add_formulas(rows: pd.DataFrame, arms: pd.DataFrame, known: Known) -> None:
    """Each at the steps of its first part, since Ax scales the steps of each metric apart."""
    experiment = known.experiment
    backfill = experiment.search_space.backfill_values()
    arms = arms.reindex(_keys(rows), columns=known.space.names).fillna(backfill)
    runs = placed(known.space, arms)[0]
    for name in known.formulas:
        parts = known.parts([name])
        signatures = [signature_of(experiment, part) for part in parts]
        means = rows["mean"].reindex(columns=signatures).set_axis(parts, axis=1)
        is_measured = means.iloc[:, :1].notna().all(axis=1)
        if parts:
            means = means.fillna(means.groupby(KEYS).transform("last"))
        values = pd.Series(known.evaluated(name, runs, means), rows.index).where(is_measured)
        if values.notna().any():
            rows["mean", signature_of(experiment, name)] = values
            rows["sem", signature_of(experiment, name)] = np.nan


def prepared(
    data: ExperimentData, experiment: Experiment, bounds: Mapping[str, Pair], known: Known | None
) -> tuple[ExperimentData, set[tuple[int, str]]]:
    """Also the trial and the arm of each run that diverged."""
    rows, diverged = data.observation_data.copy(), set()
    if rows.empty:
        return data, set()
    formulas = known.formulas if known else {}
    if formulas:
        derived = [signature_of(experiment, name) for name in formulas]
        rows = rows.loc[:, ~rows.columns.get_level_values(1).isin(derived)]
        rows = rows[rows["mean"].notna().any(axis=1)]
    names = {each.signature: name for name, each in experiment.metrics.items()}
    sources = _sources(experiment, data.arm_data, rows)
    for signature, mean in rows["mean"].items():
        name = names.get(signature, signature)
        readings = clipped(mean, name, *bounds[name]) if name in bounds else mean
        found = tamed(readings, rows["sem", signature], _aim(experiment, name, known), sources)
        found.report(name, warn_of_outlier)
        if found.mean is not mean:
            rows["mean", signature], rows["sem", signature] = found.mean, found.error
            diverged |= {key[:2] for key in rows.index[found.has_diverged]}
    arms = data.arm_data
    if known and formulas:
        _add_formulas(rows, arms, known)
        arms = arms[arms.index.isin(_keys(rows))]
    return ExperimentData(arm_data=arms, observation_data=rows), diverged
