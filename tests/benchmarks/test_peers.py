import math

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from benchmarks.models import published
from benchmarks.peers import make_peer
from benchmarks.studies.few_points import split_by_design
from seek_bo import SEEKGP
from tests.helpers import cliff, fit, moments, scramble, sobol


def gaussian(kernel, a, b):
    return torch.exp(-((a - b) / kernel.lengthscale[0]).square().sum() / 2)


def deep(kernel, a, b):
    return gaussian(kernel.gaussian, kernel.network(a[None])[0], kernel.network(b[None])[0])


def attentive(kernel, a, b):
    u, v = (kernel.network(x[None])[0].exp() for x in (a, b))
    u, v = u / u.norm(), v / v.norm()
    scales = np.linspace(0.01, 0.5, 10) * math.sqrt(2)
    return (u @ v) * sum(
        u[m] * v[m] * torch.exp(-(a - b).square().sum() / (2 * scales[m] ** 2)) for m in range(10)
    )


def gibbs(kernel, a, b):
    p, q = (kernel.lengthscales(x[None])[0] for x in (a, b))
    return ((2 * p * q / (p**2 + q**2)).sqrt() * torch.exp(-((a - b) ** 2) / (p**2 + q**2))).prod()


@pytest.mark.parametrize("formula", [gaussian, deep, attentive, gibbs])
@torch.no_grad()
def test_each_peer_matches_its_formula(formula):
    kernel, A, B = (
        scramble(make_peer(formula.__name__, 2, 0), scale=0.2),
        sobol(5, 2),
        sobol(5, 2, 1),
    )
    expected = torch.tensor([[formula(kernel, a, b) for b in B] for a in A])
    assert_close(kernel(A, B).to_dense(), expected)
    assert_close(kernel(A, B, diag=True), expected.diagonal())


def test_the_benchmarked_published_model_is_the_one_that_users_get():
    X, T = sobol(12, 2), sobol(5, 2, 1)
    named = fit(SEEKGP(X, cliff(X), configuration="published", restarts=2, max_iterations=10))
    assert_close(moments(published(X, cliff(X), 0, 2, 10, "stopped"), T), moments(named, T))


def test_replicates_stay_on_one_side_of_a_split():
    X = np.repeat(np.arange(10.0), 3)[:, None]
    train, test = split_by_design(X, 4, 0)
    assert (len(set(X[train, 0])), len(test)) == (4, 18)
    assert not set(X[train, 0]) & set(X[test, 0])
