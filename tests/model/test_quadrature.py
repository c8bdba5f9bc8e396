"""The two approximations, against integrals on a grid."""

import math

import pytest
import torch
from torch.distributions import MultivariateNormal, Normal

from seek_bo import _priors
from seek_bo.model import moves
from seek_bo.model.candidates import Batch
from seek_bo.model.data import Data
from seek_bo.model.evidence import Evaluation
from seek_bo.model.member import Members
from seek_bo.model.search import Search
from seek_bo.model.sites import propagate
from tests.helpers import sobol


@pytest.mark.parametrize("side", [[-1, -1, 0], [1, -1, 0], [1, -1, 1]])
def test_expectation_propagation_has_the_true_evidence_and_means(side):
    x = torch.tensor([0.0, 0.6, 1.5]).double()
    K, noise = (-((x[:, None] - x) ** 2) / 2).exp(), torch.full_like(x, 0.2)
    values, side = x.new_tensor([-0.3, 0.2, 0.9]), x.new_tensor(side)
    f = torch.cartesian_prod(*[torch.linspace(-5, 5, 81).double()] * 3)
    each = Normal(f, noise.sqrt())
    below = each.cdf(values)
    likelihood = torch.where(
        side < 0, below, torch.where(side > 0, 1 - below, each.log_prob(values).exp())
    )
    mass = MultivariateNormal(0 * x, K).log_prob(f).exp() * likelihood.prod(1) / 8**3

    sites, evidence = propagate(K, noise, values, side)
    mean = K @ torch.linalg.solve(K + (noise + sites.noise).diag(), values + sites.shift)
    assert evidence.item() == pytest.approx(mass.sum().log().item(), abs=0.02)
    assert mean.tolist() == pytest.approx((mass @ f / mass.sum()).tolist(), abs=0.02)


@pytest.mark.parametrize("noise", [0.05, 0.3])
def test_laplaces_evidence_is_near_the_integral_over_the_prior(noise):
    X = sobol(14, 1)
    y, zeros = (5 * X[:, 0]).sin() + noise * torch.randn(14), X.new_zeros(14)
    data = Data(X, (y - y.min()) / (y.max() - y.min()), None, zeros, zeros, zeros)
    candidate = moves.believing(data, _priors.HYPOTHESES[0])
    (fitted,) = Search(data, 60, 0).fit([candidate])

    batch, count = Batch([candidate]), 2**15
    normals = torch.special.ndtri(sobol(count, batch.loc.shape[1]))
    values = batch.unpack((batch.loc + normals @ batch.root[0].mT).unsqueeze(1))
    losses = Evaluation(Members(batch.parts, values), data).loss
    integral = (-losses).logsumexp(0).item() - math.log(count)
    assert fitted.evidence == pytest.approx(integral, abs=0.7)
    assert -fitted.loss > integral + 2  # so the curvature's term is what closes the gap
