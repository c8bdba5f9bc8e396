import numpy as np
import pytest

from benchmarks.studies.earlier import in_ax
from benchmarks.suite.related import earlier_campaigns, target


def test_the_halves_share_no_task_and_the_campaigns_no_design():
    reporting, tuning = (
        {target("decades", first + s)[0] for s in range(20)} for first in (0, 1000)
    )
    assert len(reporting) == len(tuning) == 16 and not reporting & tuning
    (earlier,) = earlier_campaigns("decades", 0, 1)
    assert not {*map(tuple, earlier.X)} & {*map(tuple, target("decades", 0)[1].X)}


def test_misleading_campaigns_are_what_they_are_called():
    related, opposite, noise = (
        earlier_campaigns("decades", 0, 1, kind)[0].y for kind in ("related", "reversed", "noise")
    )
    assert np.corrcoef(related, opposite)[0, 1] == pytest.approx(-1)
    assert sorted(noise) == sorted(related) and not np.array_equal(noise, related)


def test_a_campaign_that_runs_every_design_ends_on_the_best():
    X, y, levels = target("decades", 0)[1]
    curve = in_ax(target("decades", 0)[1]._make([X[:7], y[:7], levels]), None, 7, 0)["curve"]
    assert curve[-1] == 0 and curve == sorted(curve, reverse=True)
