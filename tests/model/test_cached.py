"""The cached acquisition functions against BoTorch's own, on the same warped models."""

import pytest
import torch
from botorch.acquisition import LinearMCObjective
from botorch.sampling import SobolQMCNormalSampler

from seek_bo import SEEKGP, SEEKModelList
from seek_bo.model.cached import CACHED, CachedNEI
from tests.helpers import fit, hill, sobol


@pytest.mark.parametrize(("usual", "cached"), CACHED.items())
def test_it_values_points_as_botorch_does(usual, cached):
    X, T = sobol(12, 2), sobol(64, 2, 1)[:, None]
    outcomes = [-(-6 * hill(X)).exp(), (X[:, :1] - 0.3).clamp_min(0)]
    model = SEEKModelList(
        *(fit(SEEKGP(X, y + 0.02 * torch.randn_like(y) * y, warp_outcome=True)) for y in outcomes)
    )
    assert not any(each.observation.is_gaussian for each in model.models)
    options = {"ref_point": [-6.0, -0.1]}
    if cached is CachedNEI:
        options = {"objective": LinearMCObjective(X.new_tensor([1, 0]))}
        options["constraints"] = [lambda samples: samples[..., 1] - 0.1]
    with torch.no_grad():
        ours, theirs = (
            kind(model, X_baseline=X, sampler=SobolQMCNormalSampler(torch.Size([1024])), **options)(
                T
            ).exp()
            for kind in (cached, usual)
        )
    assert (ours - theirs).abs().max() < 0.08 * theirs.max()
