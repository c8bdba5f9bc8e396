"""Tasks and fidelities in `SEEKGP`."""

import pytest
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.models import MultiTaskGP
from botorch.models.transforms import Normalize
from botorch.sampling import SobolQMCNormalSampler
from botorch.sampling.pathwise import draw_matheron_paths
from torch.testing import assert_close

from seek_bo import SEEKGP
from seek_bo.exceptions import IgnoredSettingWarning
from tests.helpers import coded, error, fit, interval, moments, sobol


def wave(X):
    return torch.sin(7 * X[..., :1]) + torch.cos(5 * X[..., 1:2])


def of_task(X, code):
    return torch.cat([X, torch.full_like(X[:, :1], code)], -1)


def data(*others, codes=(0, 1, 2, 3), function=wave):
    """Eight rows of the first task, and 40 of each other."""
    X = [sobol(8, 2), *(sobol(40, 2, seed + 1) for seed in range(len(others)))]
    Y = [function(X[0]), *(other(x) for other, x in zip(others, X[1:], strict=True))]
    return torch.cat([of_task(x, code) for x, code in zip(X, codes, strict=False)]), torch.cat(Y)


TEST = of_task(sobol(100, 2, 9), 0)


def alone():
    return error(fit(SEEKGP(*(each[:, :2] for each in data()))), wave, TEST[:, :2])


@pytest.mark.parametrize("factor", [300.0, -0.01])
def test_a_task_helps_whatever_its_scale_offset_and_sign(factor):
    X, Y = data(lambda x: factor * wave(x) + 50, lambda x: torch.randn(40, 1).double())
    ours = error(fit(SEEKGP(X, Y, task_feature=-1)), wave, TEST)
    assert ours < 0.4 * alone()
    assert ours < error(fit(MultiTaskGP(X, Y, -1)), wave, TEST)


def test_noise_does_no_harm():
    X, Y = data(*[lambda x: torch.randn(40, 1).double()] * 3)
    assert error(fit(SEEKGP(X, Y, task_feature=2)), wave, TEST) < 1.1 * alone()


def test_renumbering_changes_nothing():
    others = (lambda x: wave(x) + x[:, :1], lambda x: x.sum(1, keepdim=True))
    first, second = (
        fit(SEEKGP(*data(*others, codes=c), task_feature=2)) for c in [(0, 1, 2), (7, 90, -3)]
    )
    assert_close(moments(first, TEST), moments(second, of_task(TEST[:, :2], 7)))


def test_each_task_has_its_own_noise():
    X, Y = data(wave, lambda x: 10 * wave(x) + 3 * torch.randn(40, 1))
    model = fit(SEEKGP(X, Y, task_feature=2))
    x = torch.cat([of_task(TEST[:1, :2], code) for code in (1, 2)])
    quiet, loud = (moments(model, x, observation_noise=True)[1] - moments(model, x)[1]).sqrt()
    assert quiet < 0.15
    assert 1.5 < loud < 4.5


def test_a_task_with_no_rows_follows_the_others_with_more_doubt():
    model = fit(SEEKGP(*data(wave, wave), task_feature=2))
    (mean, variance), seen = (
        moments(model, of_task(TEST[:, :2], 5)),
        moments(model, of_task(TEST[:, :2], 1)),
    )
    assert torch.corrcoef(torch.cat([mean, wave(TEST)], 1).T)[0, 1] > 0.95
    assert (variance > 4 * seen[1]).all()


def test_a_warp_and_a_floor_follow_each_tasks_scale():
    def skewed(x):
        return (1.5 * wave(x)).exp().sub(0.6).clamp_min(0)

    X, Y = data(lambda x: 100 * skewed(x), function=skewed)
    model = fit(SEEKGP(X, Y, task_feature=2, output_tasks=[0], warp_outcome=True))
    assert model.observation.warp[0] != 0
    assert_close(moments(model, X)[0], Y, rtol=0.35, atol=0.1 * Y.std().item())
    low, high = interval(model, TEST[:, :2])
    assert low.min() == 0
    assert high.max() < 100
    paths = draw_matheron_paths(model, torch.Size([400]))(TEST[:5, :2])
    assert_close(paths.mean(0), moments(model, TEST[:5])[0][:, 0], rtol=0.25, atol=0.1)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_with_categories_fidelities_outputs_known_noise_and_a_transform(dtype):
    x = coded(sobol(30, 3), 3)
    X = torch.cat([(torch.arange(30) % 2)[:, None], 10 * x[:, :1], x[:, 1:]], 1).to(dtype)
    Y = torch.cat([wave(x), x[:, 2:] + X[:, :1]], 1).to(dtype)

    def build():
        options = {"task_feature": 0, "output_tasks": [1], "data_fidelities": [2], "cat_dims": [3]}
        transform = Normalize(4, indices=[1])
        return SEEKGP(
            X, Y, torch.full_like(Y, 1e-3), input_transform=transform, warp_outcome=True, **options
        )

    model, blank, own = fit(build()), build(), X[1::2, 1:]
    assert_close(moments(model, own)[0], Y[1::2], atol=0.1, rtol=0)
    blank.load_state_dict(model.state_dict())
    assert_close(moments(blank, own), moments(model, own))
    single = model.subset_output([0])
    assert_close(moments(single, own)[0], moments(model, own)[0][:, :1])
    assert qLogNoisyExpectedImprovement(single, own)(own[:3, None] + 0.01).isfinite().all()
    fantasy = single.fantasize(own[:2], SobolQMCNormalSampler(torch.Size([3])))
    assert fantasy.posterior(own[:4]).mean.shape == (3, 4, 1)


def test_one_task_of_interest_keeps_the_rows_that_tell_most():
    X, Y = data(*[lambda x: torch.randn(40, 1).double()] * 6, wave, codes=range(8))
    with pytest.warns(IgnoredSettingWarning, match="120 rows"):
        model = SEEKGP(X, Y, task_feature=2, output_tasks=[0])
    assert error(fit(model), wave, TEST[:, :2]) < 0.4 * alone()


def test_cheap_rows_improve_the_top_fidelity():
    def function(X):
        return wave(X) + (1 - X[:, 2:]) * (1 + X[:, :1])

    X = torch.cat([of_task(sobol(8, 2), 1), of_task(sobol(40, 2, 1), 0.25)])
    model = fit(SEEKGP(X, function(X), data_fidelities=[2]))
    assert error(model, function, of_task(TEST[:, :2], 1)) < 0.4 * alone()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"task_feature": 3}, "task_feature must be an integer from -3 to 2"),
        ({"task_feature": 0}, "whole numbers"),
        ({"task_feature": 2, "cat_dims": [2]}, "Column 2 must be in only one"),
        ({"output_tasks": [0]}, "needs task_feature"),
        ({"data_fidelities": [5]}, "data_fidelities"),
    ],
)
def test_bad_columns_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        SEEKGP(*data(), **options)
