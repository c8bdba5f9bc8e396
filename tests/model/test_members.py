"""The search's hand-written derivatives, against autograd and finite differences."""

from dataclasses import replace

import pytest
import torch
from scipy.stats import truncnorm
from torch.testing import assert_close

from seek_bo import _priors
from seek_bo.model import moves
from seek_bo.model.calibration import calibrate
from seek_bo.model.candidates import Batch
from seek_bo.model.data import Data
from seek_bo.model.evidence import evaluate
from seek_bo.model.part import Base, Part, Prior
from seek_bo.model.parts import MATERN, catalogue
from seek_bo.model.points import Pairs, Points
from seek_bo.model.search import Search
from seek_bo.model.sites import propagate
from tests.helpers import cliff, coded, sobol

N = 8
X = coded(sobol(N, 3), 2)


def make_data(X=X, noise=0.0, **options):
    y = cliff(X)[:, 0] + noise * torch.randn(len(X))
    y, zeros = (y - y.min()) / (y.max() - y.min()), torch.zeros_like(y)
    return replace(Data(X, y, None, zeros, zeros, zeros, (2,)), **options)


def random_theta(part, *shape):
    theta = {k: 0.5 * torch.randn(*shape, size or 3).double() for k, size in part.sizes.items()}
    if "centre" in theta:
        theta["centre"][..., 2] = 1
    return theta


@pytest.mark.parametrize("tabulate", [False, True])
@pytest.mark.parametrize("part", catalogue(1), ids=lambda part: part.name)
def test_every_pullback_agrees_with_autograd(part, tabulate):
    theta, points = random_theta(part, 2, 1), Points(X, (2,))
    inputs = Pairs(points, points, tabulate) if isinstance(part, Base) else points
    value, saved = part(theta, inputs)
    grad = torch.randn_like(value)
    grad = grad + grad.mT if isinstance(part, Base) else grad
    ours, expected = (
        f(theta, inputs, saved, grad) for f in (part.pullback, Part.pullback.__get__(part))
    )
    if "centre" in ours:
        ours["centre"][..., 2] = 0  # a level is never optimized
    assert expected
    assert_close(ours, expected)


def with_every_part(data):
    candidate = moves.believing(data, _priors.HYPOTHESES[0])
    for part in catalogue(1)[1:]:
        theta = random_theta(part)
        priors = {name: Prior(0.0, 1.0) for name in theta}
        if "centre" in theta:
            priors["centre"] = Prior(theta["centre"], torch.tensor([1.0, 1.0, 0.0]))
        candidate = candidate.plus(part, priors, theta)
    return Batch([candidate.moved({"observation": {"skew": X.new_tensor([1.3])}})])


def differences(function, point):
    steps = 1e-5 * torch.eye(len(point), dtype=point.dtype)
    return torch.stack([(function(point + h) - function(point - h)) / 2e-5 for h in steps])


@pytest.mark.parametrize("tasks", [None, torch.eye(3).double()[torch.arange(N) % 3]])
@pytest.mark.parametrize("known", [False, True])
def test_the_loss_is_the_outcomes_density_and_the_gradient_its_slope(known, tasks):
    noise = torch.linspace(0.001, 0.003, N).double() if known else None
    data = make_data(skew=None, known_noise=noise, infers_noise=not known, tasks=tasks)
    batch = with_every_part(data)
    at = evaluate(batch.candidate(0, batch.starts[0]), data)

    y = data.y.clone().requires_grad_()
    v = torch.log(1 + y * (torch.e**1.3 - 1)) / 1.3
    t = (v - v.mean().item()) / v.std().item()
    (slope,) = torch.autograd.grad(t.sum(), y)
    covariance = at.K[0] + (noise * slope**2 + 1e-8 if known else at.noise[0]).diag()
    density = (
        torch.distributions.MultivariateNormal(0 * y, covariance).log_prob(t) + slope.log().sum()
    )
    assert at.loss.item() == pytest.approx(-density.item() - N * 0.918938533)

    expected = differences(lambda e: evaluate(batch.candidate(0, e), data).loss[0], batch.starts[0])
    assert_close(batch.pack(at.gradient())[0, 0] @ batch.root[0], expected, atol=1e-4, rtol=1e-4)


def test_the_scores_have_the_fisher_information_as_their_covariance():
    data = make_data()
    batch = with_every_part(data)

    def covariance(e):
        at = evaluate(batch.candidate(0, e), data)
        return at.K[0] + at.noise[0].diag()

    slopes = covariance(batch.starts[0]).inverse() @ differences(covariance, batch.starts[0])
    expected = torch.einsum("iab,jba->ij", slopes, slopes) / 2
    at = evaluate(batch.candidate(0, batch.starts[0]), data)
    scores = batch.pack(at.scores(torch.randn(N, 20_000, 12).double()))[:, 0] @ batch.root[0]
    assert (scores.mT @ scores / 20_000 - expected).norm() < 0.04 * expected.norm()


def test_a_site_gives_the_moments_of_the_truncated_normal():
    K, tiny = torch.tensor([[1.0, 0.6], [0.6, 1.0]]).double(), torch.full((2,), 1e-9).double()
    values = K.new_tensor([1.0, 0.2])
    (shift, noise), _ = propagate(K, tiny, values, K.new_tensor([0, -1]))
    gain = K @ (K + (tiny + noise).diag()).inverse()
    exact = truncnorm(-torch.inf, (0.2 - 0.6) / 0.8, loc=0.6, scale=0.8)
    found = (gain @ (values + shift))[1].item(), (K - gain @ K)[1, 1].item()
    assert found == pytest.approx((exact.mean(), exact.var()), abs=0.15 * exact.var())


@pytest.mark.parametrize("n", [10, 20, 60])
def test_the_noise_is_counted_once(n, monkeypatch):
    monkeypatch.setattr(_priors, "UNSEEN", 0)
    monkeypatch.setattr(_priors, "ABSORBED", 0)
    data = make_data(coded(sobol(n, 3), 2), noise=0.3)
    (fitted,) = Search(data, 60, 0).fit([moves.believing(data, _priors.HYPOTHESES[0])])
    average = calibrate([fitted], Search(data, 60, 0), 0.0, 6, 0)
    inferred = fitted.candidate.values["observation"]["log_noise"].exp().item()
    assert (average.noise + average.weights[-1]).item() == pytest.approx(inferred, abs=1e-7)
    assert fitted.candidate.parts == (MATERN,)
