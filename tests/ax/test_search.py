"""The trials that the strategy chooses, against the true optimum."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from tests.ax.campaigns import advance, bowl, make_client


def test_a_batch_after_the_optimum_is_found_repeats_nothing():
    client = make_client(seed=0)
    done = advance(client, bowl, 16)
    assert min(bowl(p)["loss"] for p in done) < 1e-4
    batch = [[p["x"], p["y"]] for p in client.get_next_trials(5).values()]
    assert len(batch) == 5 and pdist(batch).min() > 1e-3


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_sum_of_metrics_is_optimized_in_any_unit(unit):
    def parts(p):
        return {"a": unit * (p["x"] - 0.3) ** 2, "b": unit * (p["y"] - 0.6) ** 2}

    points = advance(make_client(objective="-a - b", seed=0), parts, 12)
    assert min(bowl(p)["loss"] for p in points) < 1e-3


def test_it_finds_a_small_feasible_region_and_the_best_of_its_edge():
    def measure(p):
        return {"loss": p["x"] + p["y"], "gap": np.hypot(p["x"] - 0.8, p["y"] - 0.2) ** 2}

    runs = list(map(measure, advance(make_client(limits=["gap <= 0.01"], seed=0), measure, 18)))
    assert all(run["gap"] > 0.01 for run in runs[:5])
    best = min(run["loss"] for run in runs if run["gap"] <= 0.01)
    assert best == pytest.approx(1 - 0.1 * 2**0.5, abs=0.01)
