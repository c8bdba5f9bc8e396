"""The cached acquisition functions against BoTorch's own, on the same warped models."""

import pytest
import torch
from botorch.acquisition import LinearMCObjective
from botorch.models.transforms import Normalize
from botorch.sampling import SobolQMCNormalSampler

from seek_bo import SEEKGP, SEEKModelList
from seek_bo.model.baseline import Baseline
from seek_bo.model.cached import CACHED, CachedFeasibility, CachedNEHVI, CachedNEI
from tests.helpers import fit, hill, sobol

X, T = sobol(12, 2), sobol(64, 2, 1)[:, None]


def warped(X, y, **options):
    return fit(SEEKGP(X, y + 0.02 * torch.randn_like(y) * y, warp_outcome=True, **options))


@pytest.mark.parametrize("pending", [None, sobol(2, 2, 5)])
@pytest.mark.parametrize(("usual", "cached"), CACHED.items())
def test_it_values_points_as_botorch_does(usual, cached, pending):
    outcomes = [-(-6 * hill(X)).exp(), (X[:, :1] - 0.3).clamp_min(0)]
    models = [warped(X, y) for y in outcomes]
    assert not any(each.observation.is_gaussian for each in models)
    below = [lambda samples: samples[..., 1] - 0.1]
    options = {
        CachedNEI: {"X_baseline": X, "objective": LinearMCObjective(X.new_tensor([1, 0]))},
        CachedNEHVI: {"X_baseline": X, "ref_point": [-6.0, -0.1]},
        CachedFeasibility: {},
    }[cached] | {"constraints": below, "X_pending": pending}

    @torch.no_grad()
    def values(kind, at=T, **changes):
        sampler = SobolQMCNormalSampler(torch.Size([1024]))
        return kind(SEEKModelList(*models), sampler=sampler, **options | changes)(at).exp()

    theirs = values(usual)
    if cached is CachedFeasibility and pending is not None:
        theirs -= values(usual, pending[None], X_pending=None)
    assert (values(cached) - theirs).abs().max() < 0.08 * max(theirs.max(), 0.01)


def test_outputs_that_are_evaluated_together_keep_their_own_posteriors():
    cliff = (X.sum(1, True) > 1) + 0.1 * X[:, :1]
    box = X.new_tensor([[-1, -1], [2, 2]])
    models = [
        warped(X, -(-6 * hill(X)).exp()),
        warped(X[:9], hill(X[:9])),
        warped(X, (X[:, :1] - 0.3).clamp_min(0)),
        warped(X, hill(X), input_transform=Normalize(2, bounds=box)),
        warped(X, cliff),
        fit(SEEKGP(X, X[:, 1:].sin(), torch.full_like(cliff, 1e-3))),
    ]
    with torch.no_grad():
        samples = Baseline(SEEKModelList(*models), X[:5], 4096)(T).samples[:, :, 0]
        for own, model in zip(samples.unbind(-1), models, strict=True):
            truth = SobolQMCNormalSampler(torch.Size([4096]))(model.posterior(T))
            deviation, mean = torch.std_mean(truth.flatten(1), 0)
            assert ((own.mean(0) - mean).abs() < 0.05 * deviation + 1e-3).all()
            assert ((own.std(0) - deviation).abs() < 0.15 * deviation + 1e-3).all()


def test_runs_are_chosen_as_if_the_fit_had_added_no_nugget_and_no_noise(monkeypatch):
    Y = hill(X) + 0.1 * torch.randn(12, 1)
    model = fit(SEEKGP(X, Y))
    stated = model.posterior(T).variance
    chosen = model.for_choosing().posterior(T)
    monkeypatch.setattr("seek_bo._priors.UNSEEN", 0)
    monkeypatch.setattr("seek_bo._priors.ABSORBED", 0)
    bare = fit(SEEKGP(X, Y)).posterior(T)
    assert torch.allclose(chosen.mean, bare.mean) and torch.allclose(chosen.variance, bare.variance)
    assert (stated > 1.05 * chosen.variance).all()
    assert torch.equal(model.posterior(T).variance, stated)
