"""Problems from measurements: networks fitted to tables, and tabulated hyperparameter surfaces."""

import warnings
from functools import partial
from itertools import product

import joblib
import numpy as np
import pooch
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from benchmarks.suite.surface import Surface
from benchmarks.tables import Runs, campaign

_on_disk = joblib.Memory(pooch.os_cache("seek-bo"), verbose=0).cache


def one_hot(X: np.ndarray, levels: dict[int, int]) -> np.ndarray:
    columns = [
        x[:, None] == np.arange(levels[i]) if i in levels else x[:, None] for i, x in enumerate(X.T)
    ]
    return np.hstack(columns).astype(float)


@_on_disk
def _fitted_network(runs: Runs) -> MLPRegressor:
    network = MLPRegressor(hidden_layer_sizes=(16, 16), activation="tanh", solver="lbfgs")
    network.set_params(alpha=1.0, max_iter=500, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        loss = (runs.y.mean() - runs.y) / runs.y.std()
        return network.fit(4 * one_hot(runs.X, runs.levels) - 2, loss)


def network(table: str) -> Surface:
    runs = campaign(table)
    fitted = _fitted_network(runs)
    return Surface(
        lambda X: fitted.predict(4 * one_hot(X, runs.levels) - 2), runs.X.shape[1], {}, runs.levels
    )


@_on_disk
def _tabulated(benchmark: str, dataset: str) -> tuple[np.ndarray, list[bool]]:
    """The validation loss of one training run at every setting, and which axes hold labels."""
    import hpo_benchmarks

    table = getattr(hpo_benchmarks, benchmark)(dataset)
    ((metric, direction),), space, values = table.directions.items(), table.search_space, []
    for settings in product(*space.values()):
        table.reseed(0)
        values.append(table(dict(zip(space, settings, strict=True)))[metric])
    losses = np.reshape(values, [len(each) for each in space.values()])
    is_label = [isinstance(each[0], str) for each in space.values()]
    return losses if direction == "minimize" else -losses, is_label


def _looked_up(losses: np.ndarray, is_label: list[bool], X: np.ndarray) -> np.ndarray:
    indices = X * np.where(is_label, 1, np.array(losses.shape) - 1)
    return losses[tuple(indices.round().astype(int).T)]


def hyperparameters(benchmark: str, dataset: str) -> Surface:
    """From `simple-hpo-bench` (Watanabe), which tabulates HPOBench, HPOLib and NAS-Bench-201."""
    losses, is_label = _tabulated(benchmark, dataset)
    integers, labels = (
        {column: count for column, count in enumerate(losses.shape) if is_label[column] == kind}
        for kind in (False, True)
    )
    function = partial(_looked_up, losses, is_label)
    return Surface(function, losses.ndim, integers, labels, float(losses.min()))
