import math

import numpy as np
import pytest
import torch

from benchmarks.metrics import score
from seek_bo import SEEKGP, compare
from seek_bo.advice.comparison import _resampled, _winner
from seek_bo.advice.study import pool_replicates
from tests.helpers import cliff, fit, hill, moments, sobol


def test_metrics_against_values_worked_out_by_hand():
    # The truth has deviation 2. The errors are 1 (inside its interval) and 3 (2.02 outside).
    result = score(np.array([-1.0, 5.0]), np.array([1.0, 0.5]), np.array([-2.0, 2.0]))
    log_loss = (math.log(2 * math.pi) + math.log(0.5 * 0.25) + 0.5 + 18) / 2
    expected = {
        "nrmse": 5**0.5 / 2,
        "nnois": (3.92 + 1.96 + 80.8) / 4,
        "nlpd": log_loss,
        "coverage": 0.5,
    }
    assert result == pytest.approx(expected)


def test_pooling_against_values_worked_out_by_hand():
    pooled = pool_replicates(np.array([7] * 6 + [2]), np.array([1.0, 3, 1, 3, 1, 3, 9]))
    assert (pooled.first.tolist(), pooled.mean.tolist(), pooled.spread) == ([6, 0], [9, 2], 1.2)
    assert pooled.variance == pytest.approx([1.2, 0.2])
    assert pool_replicates(np.arange(20) // 2, np.arange(20.0) // 2).variance is None


def test_a_cliff_goes_to_seek_by_true_held_out_predictions():
    X = sobol(60, 2)
    X = (X - X.amin(0)) / (X.amax(0) - X.amin(0))
    stream = torch.get_rng_state()
    result = compare(100 * X.numpy(), cliff(X)[:, 0], folds=4, progress=False)
    assert torch.equal(stream, torch.get_rng_state())
    assert result.verdict.startswith("Use SEEK")
    assert result.calibration.loc[0.95, "SEEK"] == pytest.approx(
        result.frame.loc["SEEK", "coverage"]
    )
    assert [trace.name for trace in result.figure.data] == ["SEEK", "stock"]
    held = torch.tensor((result.predictions["fold"] == 0).to_numpy())
    # The inputs as `compare` rounds them: draws at a cliff amplify the last digit.
    unit, Y = torch.tensor(X.numpy().round(12)), cliff(X)
    mean, _ = moments(fit(SEEKGP(unit[~held], Y[~held], warp_outcome=True)), unit[held])
    assert result.predictions["SEEK mean"][held.numpy()].to_numpy() == pytest.approx(
        mean[:, 0].numpy(), abs=1e-4
    )


def test_replicates_share_a_fold_so_pure_noise_is_not_predicted():
    Y = torch.randn(20, 1).repeat(3, 1) + 0.01 * torch.randn(60, 1)
    result = compare(sobol(20, 3).repeat(3, 1), Y, folds=3, progress=False)
    assert (result.predictions["fold"].to_numpy().reshape(3, 20).std(0) == 0).all()
    assert result.frame["NRMSE"].min() > 0.8
    assert result.frame["NRMSE"].max() < 1.6


@pytest.mark.parametrize(
    ("seek", "stock", "winner"), [(1, 2, "SEEK"), (2, 1, "stock"), (1, 1.02, None)]
)
def test_every_verdict_can_be_reached(seek, stock, winner):
    errors = np.abs(np.random.default_rng(0).normal(size=50))
    losses = {
        k: np.stack([(v * errors) ** 2, v * errors]) for k, v in [("SEEK", seek), ("stock", stock)]
    }
    assert _winner(_resampled(losses, np.arange(50), 0)) == winner


@pytest.mark.parametrize(
    ("X", "Y", "message"),
    [
        (sobol(3, 2), hill(sobol(3, 2)), "at least 5 different rows"),
        (sobol(8, 2), sobol(8, 2), "Y must have one column"),
        (sobol(8, 2), np.ones(8), "Y must vary"),
    ],
)
def test_bad_input_is_named(X, Y, message):
    with pytest.raises(ValueError, match=message):
        compare(X, Y)
