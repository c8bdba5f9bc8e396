"""The intervals hold as often as they say, in simulations at the sizes that are published."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.reports.intervals import TOO_FEW, difference, mean, mean_share, proportion, ratio

# Problems and seeds: the suite, one of its families, the earlier campaigns, Hartmann, the paper.
SIZES = [(20, 5), (5, 5), (4, 5), (1, 30), (1, 5)]
TRIALS = 400
# Three deviations of a simulated coverage of 95%.
LEAST = 0.95 - 3 * (0.95 * 0.05 / TRIALS) ** 0.5


def table(values):
    problem, seed = np.indices(values.shape).reshape(2, -1)
    return pd.DataFrame({"problem": problem, "seed": seed, "value": values.ravel()})


@pytest.mark.parametrize(("problems", "seeds"), SIZES)
def test_an_interval_for_a_mean_holds(problems, seeds):
    rng, held = np.random.default_rng(0), []
    for _ in range(TRIALS):
        # Problems differ, and either side of a pair may end in a worse basin.
        basins = (rng.random((2, problems, seeds)) < 0.3) * np.array([1, -1])[:, None, None]
        effects = rng.normal(0, 0.2 * (problems > 1), (problems, 1))
        gaps = effects + basins.sum(0) + rng.normal(0, 0.3, (problems, seeds))
        _, low, high = mean(table(gaps), "value")
        held.append(low < 0 < high)
    assert LEAST < np.mean(held) < 0.99


@pytest.mark.parametrize(("problems", "seeds"), SIZES)
def test_an_interval_for_a_share_holds(problems, seeds):
    rng, held = np.random.default_rng(0), []
    for _ in range(TRIALS):
        chances = rng.beta(3.4, 0.6, (problems, 1)) if problems > 1 else 0.85
        _, low, high = proportion(table(rng.random((problems, seeds)) < chances), "value")
        held.append(low < 0.85 < high)
    assert np.mean(held) > LEAST


def test_one_problem_gets_the_textbook_intervals():
    values = np.random.default_rng(0).normal(1, 2, (1, 12))
    expected = stats.ttest_1samp(values[0], 0).confidence_interval()
    assert mean(table(values), "value")[1:] == pytest.approx(expected)
    exact = stats.binomtest(12, 12).proportion_ci()
    assert proportion(table(values < 99), "value")[1:] == pytest.approx(exact)


def test_an_interval_for_a_mean_share_ends_at_one():
    values = np.array([[1, 1, 1, 1, 0.5]])
    low, high = stats.ttest_1samp(values[0], 0).confidence_interval()
    assert high > 1
    assert mean_share(table(values), "value") == pytest.approx((0.9, low, 1))


@pytest.mark.parametrize(
    ("problems", "seeds", "is_printed"),
    [(30, 4, False), (3, 5, False), (4, 5, True), (1, 4, False)],
)
def test_a_figure_needs_five_seeds_and_twenty_pairs(problems, seeds, is_printed):
    values = np.random.default_rng(0).random((2, problems, seeds))
    frame = pd.concat([table(v).assign(model=m) for v, m in zip(values, "ab", strict=True)])
    for summary in (difference, ratio):
        assert (str(summary(frame, "value", "a", "b")) != TOO_FEW) == is_printed
