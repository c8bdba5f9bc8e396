"""Any two of our options and Ax's features, against the truth. `make pairs` runs them all."""

import os
from itertools import combinations

import pytest
from ax.adapter.cross_validation import cross_validate
from ax.exceptions.core import UserInputError
from ax.service.utils.best_point import get_pareto_optimal_parameters
from ax.service.utils.best_point_mixin import BestPointMixin

from seek_bo.ax import recommend
from tests.ax.pairs.factors import PAIRS, PLAIN, REFUSED, covering, name_of, pairs_of
from tests.ax.pairs.player import FIRST_TRIALS, Player

# `PAIRS_SEED` asks for all the campaigns of that seed.
ALL = covering(int(os.environ.get("PAIRS_SEED", 0)))
CAMPAIGNS = ALL if "PAIRS_SEED" in os.environ else ALL[:14]
HELD = ("task", "fidelity", "disabled", "fixed")
# The loss spans 0.85, and the limited metrics span 2.
ERROR, REGRET, EXCESS = 0.06, 0.05, 0.05


def test_the_campaigns_cover_every_pair():
    assert set().union(*map(pairs_of, ALL)) == set(PAIRS)


@pytest.mark.parametrize("pair", REFUSED, ids=lambda pair: name_of(dict(pair)))
def test_what_cannot_work_is_refused_before_a_trial(pair, tmp_path):
    player = Player(PLAIN | {"limit": "plain"} | dict(pair), tmp_path)
    with pytest.raises((ValueError, UserInputError), match=REFUSED[pair]):
        player.configure()
        player.generate(1)
    assert not player.experiment.trials


def arms_of(player, trials):
    """Ax's JSON adds the status quo to every batch."""
    arms = [arm for index in trials for arm in player.experiment.trials[index].arms]
    return [arm.parameters for arm in arms if arm.name not in ("status_quo", "baseline")]


def check_trials(player, chosen):
    problem, points = player.problem, arms_of(player, chosen)
    assert all(map(problem.allows, arms_of(player, player.generated))), "a rule is broken"
    runs = [run for index in chosen for run in player.experiment.trials[index].generator_runs]
    assert {run._generator_key for run in runs} - {None} == {"SEEK"}, "a trial is random"
    assert len(points) == 3
    if problem.parameter in HELD:
        assert {point["z"] for point in points} == {problem.point(0, 0)["z"]}, "z is not held"
    # A map may repeat a run, and a new parameter has to be explored.
    if problem.goal == "optimize" and problem.parameter != "added":
        assert all(a != b for a, b in combinations(points, 2)), "a trial is repeated"
        # The optimum need not be run twice.
        points += arms_of(player, player.generated[:1]) * problem.earlier
        if problem.parameter == "discrete":
            points = arms_of(player, player.experiment.trials)
        regrets = [problem.regret(p) for p in points if problem.excess(p) < EXCESS]
        assert min(regrets, default=1) < REGRET, "no trial is near the optimum"


def check_predictions(player):
    problem = player.problem
    points = [player.point(*place) for place in [(0.3, 0.4), (0.55, 0.6), (0.5, 0.75)]]
    # A diverged run is a spike, which the plain kernel spreads about.
    has_spike = problem.model == "kernel" and problem.ending in ("infinite", "absurd")
    error = ERROR * (4 if has_spike else 1)
    for point, found in zip(points, player.client.predict(points), strict=True):
        for name in problem.objectives + problem.limited:
            assert found[name][0] == pytest.approx(problem.truth(point)[name], abs=error), name


def check_folds(player):
    folds = cross_validate(player.client._generation_strategy.adapter, folds=2)
    name = player.problem.objectives[0]
    errors = sorted(
        abs(fold.predicted.means_dict[name] - fold.observed.data.means_dict[name])
        for fold in folds
        if name in fold.observed.data.means_dict
    )
    assert errors[len(errors) // 2] < ERROR, "cross-validation"


def check_best(player):
    problem, client = player.problem, player.client
    # These are what `Client` calls, which itself takes no batch trials.
    strategy = client._generation_strategy
    if problem.is_front:
        points = [
            each[0] for each in get_pareto_optimal_parameters(player.experiment, strategy).values()
        ]
    else:
        points = [BestPointMixin._get_best_trial(player.experiment, strategy)[1]]
    done = arms_of(player, [trial.index for trial in player.experiment.completed_trials])
    sound = [p for p in done if problem.allows(p)]
    if problem.parameter in HELD:
        sound = [p for p in sound if p["z"] == problem.point(0, 0)["z"]]
    least = min(problem.regret(p) for p in sound if problem.excess(p) < -EXCESS)
    assert points and all(problem.allows(p) and problem.excess(p) < EXCESS for p in points)
    assert min(map(problem.regret, points)) < least + REGRET, "Ax's best point"
    point = recommend(client).point
    assert problem.allows(point) and problem.excess(point) < EXCESS
    assert problem.regret(point) < REGRET, "the recommendation"


@pytest.mark.filterwarnings("ignore", "error::seek_bo.exceptions.FallbackWarning")
@pytest.mark.parametrize("campaign", CAMPAIGNS, ids=name_of)
def test_a_campaign_finds_the_truth(campaign, tmp_path):
    player = Player(campaign, tmp_path)
    player.configure()
    player.generate(1 if campaign["earlier"] else FIRST_TRIALS, by_client=True)
    player.attach()
    player.add_status_quo()
    player.change_space()
    player.end_a_trial()
    first = len(player.generated)
    player.generate(2)
    before = [trial.status for trial in player.experiment.trials.values()]
    player.reload()
    assert [trial.status for trial in player.experiment.trials.values()] == before
    player.generate(1)
    assert set(player.readings(player.point(0.5, 0.5))) <= set(player.client.summarize())
    check_trials(player, player.generated[first:])
    check_predictions(player)
    check_folds(player)
    check_best(player)
