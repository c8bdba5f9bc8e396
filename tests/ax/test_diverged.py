"""An infinite or absurd reading says only that its place is bad."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seek_bo.advice.diverged import Aim, tamed
from seek_bo.ax import recommend
from seek_bo.exceptions import OutlierWarning
from tests.ax.campaigns import advance, bowl, make_client
from tests.helpers import sobol

SIZES = {
    "infinite": lambda p: math.inf,
    "1e4": lambda p: 1e4,
    "1e12": lambda p: 1e12,
    "of any size": lambda p: 10 ** (5 + 295 * p["y"]),
}


def campaign(measure, **options):
    client = make_client(initialization_budget=0, initialize_with_center=False, **options)
    for x, y in sobol(18, 2).tolist():
        client.complete_trial(client.attach_trial(point := {"x": x, "y": y}), measure(point))
    return client


@pytest.mark.filterwarnings("ignore::seek_bo.exceptions.OutlierWarning")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("size", SIZES)
def test_with_a_third_of_the_runs_diverged_the_best_is_still_found(size, sign):
    def measure(p):
        return {"loss": sign * (SIZES[size](p) if p["x"] > 0.67 else bowl(p)["loss"])}

    client = campaign(measure, objective="-loss" if sign > 0 else "loss")
    with pytest.warns(OutlierWarning, match="loss is infinite or absurdly large in trial"):
        points = advance(client, measure, 3)
    assert sum(p["x"] > 0.67 for p in points) <= 1
    assert client.predict([{"x": 0.3, "y": 0.6}])[0]["loss"][0] == pytest.approx(0, abs=0.05)
    assert bowl(client.get_best_parameterization()[0])["loss"] < 0.03
    assert bowl(recommend(client).point)["loss"] < 0.03


@pytest.mark.filterwarnings("ignore::seek_bo.exceptions.OutlierWarning")
@pytest.mark.parametrize("size", ["infinite", "1e12", "of any size"])
def test_a_diverged_constraint_is_broken_however_far_its_limit_lies(size):
    def measure(p):
        return {"loss": -p["x"], "cost": SIZES[size](p) if p["x"] > 0.67 else 1 + p["y"]}

    client = campaign(measure, limits=["cost <= 50"])
    advance(client, measure, 1)
    safe, broken = (
        each["cost"][0] for each in client.predict([{"x": x, "y": 0.5} for x in (0.2, 0.9)])
    )
    assert safe < 50 < broken
    assert recommend(client).point["x"] < 0.72


@pytest.mark.parametrize(
    ("better", "values"),
    [
        (1, 10.0 ** np.arange(-30, 1, 3)),
        (-1, [0, 0, 0, 0, 3e9]),
        (-1, [1e-3, 1, 1e5]),
        (-1, [0.1, 0.5, 0.3, 0.2, 0.4, *np.geomspace(1e-6, 1e-5, 9)]),
        (-1, [0.1, 0.5, 0.3, 0.2, 0.4, *np.geomspace(1e-13, 1e-12, 9)]),
        (0, [1e-12, 2e-12, 3e-11, 1e-13, 4e-12, 0.9]),
    ],
    ids=[
        "on the good side",
        "beside ties",
        "too few",
        "homing in",
        "homed in",
        "a needle on a map",
    ],
)
def test_readings_that_merely_span_decades_stay_as_they_are(better, values):
    mean = pd.Series(values, dtype=float)
    assert tamed(mean, 0 * mean, Aim(better)).mean.equals(mean)


@given(st.integers(0, 999), st.floats(-30, 30), st.floats(4, 260), st.floats(0, 1))
def test_a_third_of_any_size_become_the_worst_sound_reading(seed, unit, excess, spread):
    rng = np.random.default_rng(seed)
    sound = 10**unit * rng.uniform(0.1, 1, 18)
    is_wild = np.arange(18) % 3 == seed % 3
    mean = pd.Series(sound * 10 ** (is_wild * (4.1 + (excess - 4) * rng.uniform(spread, 1, 18))))
    found = tamed(mean, 0 * mean, Aim(-1))
    assert found.has_diverged.tolist() == is_wild.tolist()
    assert found.mean.tolist() == np.where(is_wild, sound[~is_wild].max(), sound).tolist()


def test_each_task_has_its_own_units():
    mean = pd.Series([1.0, 2, 3, 2, 1, 3, 5e4, 1e6, 2e6])
    found = tamed(mean, 0 * mean, Aim(-1), np.arange(9) // 7)
    assert found.mean.tolist() == [1, 2, 3, 2, 1, 3, 3, 1e6, 2e6]
