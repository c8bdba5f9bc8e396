"""What the fit infers is never certain, and what the user declares is."""

import pytest
import torch
from botorch.exceptions import InputDataError
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.transforms import Normalize
from botorch.models.transforms.input import Log10
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from hypothesis import given, settings
from hypothesis import strategies as st

from seek_bo import SEEKGP, SEEKKernel, SEEKModelList, SuccessModel, explain
from seek_bo.model import conditioning
from tests.helpers import coded, error, fit, hill, interval, moments, sobol

SHAPES = {
    "counts": lambda v: (v > 0.5).double(),
    "a loss near 0": lambda v: -(10 ** (3 * v - 2)),
    "ties at 100": lambda v: (160 * v).clamp(max=100),
    "zeros": lambda v: (v - 0.6).clamp(min=0),
}


def draws(model, X, **options):
    with torch.no_grad():
        return SobolQMCNormalSampler(torch.Size([2048]), seed=0)(model.posterior(X, **options))


@settings(max_examples=16)
@given(st.sampled_from(sorted(SHAPES)), st.integers(10, 30), st.integers(0, 999))
def test_far_from_the_data_a_better_value_keeps_a_chance(shape, rows, seed):
    X = sobol(rows, 3, seed)
    Y = SHAPES[shape](X[:, :1])
    model = fit(SEEKGP(X * X.new_tensor([1, 0.4, 0.4]), Y, warp_outcome=True))
    far = torch.cat([torch.linspace(0, 1, 32)[:, None], 0.6 + 0.4 * sobol(32, 2)], 1)
    assert (draws(model, far[:, None]) > Y.max()).any()


@settings(max_examples=8)
@given(st.integers(3, 25), st.integers(0, 999), st.booleans())
def test_no_sample_or_interval_passes_a_declared_bound(rows, seed, is_noisy):
    X = sobol(rows, 2, seed)
    model = fit(SEEKGP(X, 99 * (6 * X[:, :1]).sin() ** 2, outcome_bounds=(0, 100)))
    far = 4 * sobol(16, 2) - 2
    for values in (draws(model, far, observation_noise=is_noisy), interval(model, far)):
        assert values.min() >= 0 and values.max() <= 100


def test_a_row_outside_declared_bounds_is_named():
    X = sobol(5, 2)
    with pytest.raises(InputDataError, match="row 3"):
        SEEKGP(X, X[:, :1].index_fill(0, torch.tensor(3), 7), outcome_bounds=(None, 1))


def test_the_first_run_with_a_new_label_is_believed():
    X = torch.cat([coded(sobol(30, 2), 3), torch.tensor([[0.5, 3]])])
    Y = 50 + X[:, :1] + 28 * (X[:, 1:] == 3) + 0.3 * torch.randn(31, 1)
    assert moments(fit(SEEKGP(X, Y, cat_dims=[1])), X[-1:])[0] > 70


def test_a_cheap_source_in_other_units_halves_the_error():
    def wave(X):
        return (7 * X[:, :1]).sin() * (5 * X[:, 1:2]).cos()

    X = torch.cat([sobol(48, 2), (torch.arange(48) < 8)[:, None]], 1)
    Y = torch.where(X[:, 2:] == 1, wave(X), 40 * wave(X) + 300)
    test = torch.cat([sobol(64, 2, 1), torch.ones(64, 1)], 1)
    alone = error(fit(SEEKGP(X[:8, :2], Y[:8])), wave, test[:, :2])
    assert error(fit(SEEKGP(X, Y, data_fidelities=[2])), wave, test) < alone / 2


def test_additional_noise_is_learned():
    X = sobol(60, 1)
    likelihood = FixedNoiseGaussianLikelihood(X.new_full((60,), 1e-4), learn_additional_noise=True)
    fit(
        SEEKGP(
            X,
            (4 * X).sin() + 0.3 * torch.randn(60, 1),
            likelihood=likelihood,
            outcome_transform=None,
        )
    )
    assert likelihood.second_noise.item() == pytest.approx(0.09, rel=0.5)


def test_failures_by_chance_get_their_share():
    X, works = sobol(100, 3), torch.randperm(100) >= 19
    assert SuccessModel(X, works).probability(sobol(64, 3, 1)).mean() == pytest.approx(
        0.81, abs=0.05
    )


def test_from_data_takes_the_hosts_transform_or_refuses():
    def truth(X):
        return hill(X.log10() / 3)

    X, test = 10 ** (3 * sobol(25, 2)), 10 ** (3 * sobol(50, 2, 1))
    for transform, order in [(Log10([0, 1]), slice(None)), (Normalize(2), torch.randperm(25))]:
        kernel = SEEKKernel.from_data(X, truth(X), input_transform=transform)
        host = SingleTaskGP(
            X[order], truth(X)[order], covar_module=kernel, input_transform=transform
        )
        assert error(fit(host), truth, test) < (0.1 if isinstance(transform, Log10) else 0.7)
    kernel = SEEKKernel.from_data(X, truth(X))
    with pytest.raises(ValueError, match="input_transform"):
        fit(SingleTaskGP(X, truth(X), covar_module=kernel, input_transform=Log10([0, 1])))


@pytest.fixture
def skewed():
    X = sobol(25, 2)
    Y = -(10 ** (4 * X[:, :1] * X[:, 1:] + X[:, :1])) * (1 + 0.02 * torch.randn(25, 1))
    return fit(SEEKGP(X, Y, warp_outcome=True))


def test_a_list_keeps_the_warp_and_whatever_would_drop_it_raises(skewed):
    far = 1 + sobol(4, 2)[:, None]
    joined = draws(SEEKModelList(skewed, skewed), far)[..., :1]
    assert torch.allclose(joined.median(0).values, draws(skewed, far).median(0).values, rtol=0.02)
    for models in (ModelListGP(skewed), ModelListGP(skewed, skewed)):
        with pytest.raises(ValueError, match=r"Use seek_bo\.SEEKModelList"):
            draws(models, far)


def test_sharing_the_baseline_across_a_batch_changes_nothing(skewed, monkeypatch):
    X = torch.cat([sobol(25, 2).expand(32, -1, -1), sobol(32, 2, 1)[:, None]], 1)
    assert skewed._conditioned()._baseline_rows(X).tolist() == list(range(25))
    shared = moments(skewed, X)
    monkeypatch.setattr(conditioning, "SHARED_ENTRIES", 10**9)
    torch.testing.assert_close(shared, moments(skewed, X), rtol=1e-6, atol=1e-6)


def test_the_plain_kernel_is_slow_at_one_end_of_a_chirp_and_fast_at_the_other():
    X = sobol(60, 1)
    model = fit(SingleTaskGP(X, (40 * X**3).sin(), covar_module=SEEKKernel(ard_num_dims=1)))
    slow, fast = explain(model, X.new_tensor([[0.1], [0.9]])).frame["lengthscale along x0"]
    assert slow > 3 * fast
