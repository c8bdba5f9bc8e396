import copy
import math
import pickle
import unittest

import pytest
import torch
from botorch.models import SingleTaskGP
from botorch.optim.utils import sample_all_priors
from botorch.test_functions import Hartmann
from gpytorch.kernels import LinearKernel, RBFKernel, RQKernel, ScaleKernel
from gpytorch.test.base_kernel_test_case import BaseKernelTestCase
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

from seek_bo import SEEKKernel
from seek_bo.kernel.activations import ACTIVATIONS
from seek_bo.kernel.bases import BASE_KERNELS
from tests.helpers import fit, moments, scramble, sobol


class TestDefaultContract(BaseKernelTestCase, unittest.TestCase):
    options = ()

    def create_kernel_no_ard(self, **kwargs):
        return SEEKKernel(**dict(self.options), **kwargs)

    def create_kernel_ard(self, num_dims, **kwargs):
        return self.create_kernel_no_ard(ard_num_dims=num_dims, **kwargs)


class TestStackedNetworkContract(TestDefaultContract):
    options = (("functions", "network"), ("layers", 2), ("base_kernels", ["gibbs", "periodic"]))


@torch.no_grad()
def by_hand(kernel, activation, a, b):
    def phi(z):
        if activation == "power_series":
            return sum(c * z**k for k, c in enumerate(kernel.activation.coefficients.tolist()))
        return z if activation == "identity" else getattr(math, activation)(z)

    def z(x, y):
        f, g = kernel.functions(x[None]), kernel.functions(y[None])
        total = float(f.bias[0] @ g.bias[0])
        for m, base in enumerate(kernel.base_kernels):
            c = base(x[None], y[None]).to_dense().item()
            total += float(f.weights[m][0] @ g.weights[m][0]) * c
        return total

    if kernel.form == "literal":
        return phi(z(a, b))
    amplitude = math.exp(sum(kernel.functions(x[None]).log_amplitude for x in (a, b)))
    return amplitude * phi(z(a, b)) / math.sqrt(phi(z(a, a)) * phi(z(b, b)))


@pytest.mark.parametrize("form", ["literal", "normalised"])
@pytest.mark.parametrize("activation", ACTIVATIONS)
@pytest.mark.parametrize("options", [{}, {"weight_dim": 2, "width": 3}])
@torch.no_grad()
def test_equals_a_double_loop_over_the_formula(form, activation, options):
    bases = ["gaussian", "matern52", "periodic"]
    kernel = SEEKKernel(2, base_kernels=bases, activation=activation, form=form, **options)
    kernel = scramble(kernel, scale=0.2)
    A, B = sobol(4, 2), sobol(3, 2, seed=1)
    expected = A.new_tensor([[by_hand(kernel, activation, a, b) for b in B] for a in A])
    assert_close(kernel(A, B).to_dense(), expected, atol=1e-10, rtol=1e-10)
    assert_close(kernel(A[:3], B, diag=True), expected.diagonal(), atol=1e-10, rtol=1e-10)


@torch.no_grad()
def test_a_network_is_a_perceptron_on_standardised_inputs():
    kernel = scramble(SEEKKernel.published(2, width=3, depth=1, hidden_activation="tanh"))
    X, network = sobol(5, 2), kernel.functions.weight
    first, last = network.hidden[0], network.output
    hidden = torch.tanh((X - 0.5) * 12**0.5 @ first.weight / 2**0.5 + first.bias)
    assert_close(kernel.functions(X).weights[0], hidden @ last.weight / 3**0.5 + last.bias)


@pytest.mark.parametrize(("options", "rank"), [({"functions": "linear"}, 3), ({"degree": 3}, 10)])
def test_polynomial_maps_span_the_monomials(options, rank):
    kernel = scramble(SEEKKernel(2, bias_dim=20, **options))
    assert torch.linalg.matrix_rank(kernel.functions(sobol(40, 2)).bias) == rank


@torch.no_grad()
def test_power_exponential_and_gibbs_formulas():
    kernel = scramble(SEEKKernel(2, base_kernels=["power_exponential", "gibbs"]))
    power, gibbs = kernel.base_kernels
    a, b = sobol(2, 2).split(1)
    r = ((a - b) / power.lengthscale).norm()
    assert_close(power(a, b).to_dense(), torch.exp(-(r**power.power)))
    p, q = gibbs.lengthscales(a), gibbs.lengthscales(b)
    each = (2 * p * q / (p**2 + q**2)).sqrt() * torch.exp(-((a - b) ** 2) / (p**2 + q**2))
    assert_close(gibbs(a, b).to_dense()[0, 0], each.prod())


configurations = st.fixed_dictionaries(
    {
        "base_kernels": st.lists(st.sampled_from(sorted(BASE_KERNELS)), min_size=1, max_size=3),
        "activation": st.sampled_from(sorted(ACTIVATIONS)),
        "form": st.sampled_from(["literal", "normalised"]),
        "functions": st.sampled_from(["regions", "network", "linear", "polynomial"]),
    }
)


@settings(max_examples=60)
@given(configurations, st.integers(1, 4), st.integers(1, 2), st.integers(0, 1000))
def test_is_symmetric_and_positive_semidefinite(options, dim, layers, seed):
    layers = 1 if options["form"] == "literal" else layers
    kernel = scramble(SEEKKernel(dim, seed=seed, layers=layers, **options), seed, 0.3)
    K = kernel(sobol(15, dim, seed)).to_dense().detach()
    K = K / K.abs().max()
    assert_close(K, K.T, atol=1e-7, rtol=0)
    assert torch.linalg.eigvalsh(K).min() > -1e-7


@settings(max_examples=25)
@given(configurations, st.integers(0, 1000))
def test_a_batch_equals_a_loop(options, seed):
    kernel = scramble(SEEKKernel(2, [2], **options), seed, 0.2)
    X = sobol(2, 2, seed)
    each = torch.stack([kernel[i](X).to_dense() for i in range(2)])
    assert not torch.allclose(each[0], each[1])
    assert_close(kernel(X).to_dense(), each)
    assert_close(kernel(X, diag=True), each.diagonal(dim1=1, dim2=2))
    assert_close(kernel.expand_batch([3, 2])(X).to_dense(), each.expand(3, 2, 2, 2))


@pytest.mark.parametrize("activation", ACTIVATIONS)
@pytest.mark.parametrize("functions", ["regions", "network", "polynomial"])
def test_the_normalised_form_cannot_overflow(activation, functions):
    kernel = scramble(SEEKKernel(2, activation=activation, functions=functions), scale=30)
    assert kernel(1e3 * sobol(10, 2) - 500).to_dense().isfinite().all()


def test_the_normalised_form_with_the_papers_amplitude_is_the_literal_one():
    kernel, X = scramble(SEEKKernel(2, width=3)), sobol(6, 2)
    correlation = kernel(X).to_dense() / torch.outer(*[kernel(X, diag=True).sqrt()] * 2)
    kernel.form = "literal"
    amplitude = kernel(X, diag=True).sqrt()
    assert_close(kernel(X).to_dense(), correlation * torch.outer(amplitude, amplitude))


def test_a_stacked_layer_takes_the_one_below_as_its_base():
    kernel, X = scramble(SEEKKernel(2, layers=2), scale=0.2), sobol(2, 2)
    assert isinstance(kernel.base_kernels[0], SEEKKernel)
    assert kernel(X).to_dense()[0, 1].item() == pytest.approx(by_hand(kernel, "exp", *X))


@pytest.mark.parametrize("batch_shape", [[], [2]])
def test_own_modules_and_kernels(batch_shape):
    weight, bias = torch.nn.Linear(3, 4).double(), torch.nn.Linear(3, 1).double()
    bases = [ScaleKernel(RQKernel(active_dims=[0, 2])).double(), LinearKernel().double()]
    kernel = SEEKKernel(
        3,
        batch_shape,
        base_kernels=bases,
        weight_function=weight,
        bias_function=bias,
        form="literal",
    )
    X = sobol(5, 3)
    z = bias(X) @ bias(X).T
    for w, base in zip(weight(X).split(2, -1), bases, strict=True):
        z = z + w @ w.T * base(X).to_dense()
    assert_close(kernel(X).to_dense(), z.exp().expand(*batch_shape, 5, 5))


def test_active_dims_survive_indexing_copying_and_pickling():
    kernel, X = scramble(SEEKKernel(2, [3], active_dims=[2, 0])), sobol(5, 3)
    expected = scramble(SEEKKernel(2, [3]))(X[:, [2, 0]]).to_dense()
    assert_close(kernel[1](X).to_dense(), expected[1])
    assert_close(kernel(X)[2].to_dense(), expected[2])
    for twin in (copy.deepcopy(kernel), pickle.loads(pickle.dumps(kernel))):
        assert_close(twin(X).to_dense(), expected)


@pytest.mark.parametrize("base", ["gaussian", "matern52"])
def test_first_and_second_derivatives_in_the_input(base):
    kernel, X = scramble(SEEKKernel(2, base_kernels=base)), sobol(3, 2)

    def cross(x):
        return kernel(x, X).to_dense()

    x = sobol(2, 2, seed=1).requires_grad_()
    assert torch.autograd.gradcheck(cross, x)
    assert torch.autograd.gradgradcheck(cross, x)


@pytest.mark.parametrize("functions", ["regions", "network"])
def test_a_retry_resamples_every_parameter(functions):
    bases = sorted(BASE_KERNELS)
    kernel = SEEKKernel(2, [2], base_kernels=bases, activation="power_series", functions=functions)
    before = copy.deepcopy(dict(kernel.named_parameters()))
    sample_all_priors(kernel)
    for name, value in kernel.named_parameters():
        assert value.shape == before[name].shape
        assert not torch.equal(value[0], value[1]), name


@pytest.mark.parametrize("seed", range(20))
def test_the_stock_fit_trains_it_on_hartmann6(seed):
    X = sobol(30, 6, seed)
    Y = Hartmann()(X).unsqueeze(-1)
    model = fit(SingleTaskGP(X, Y, covar_module=SEEKKernel(ard_num_dims=6)))
    assert not model.training
    assert (moments(model, X)[0] - Y).square().mean().sqrt() < 0.3 * Y.std()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"activation": "relu"}, "activation must be one of 'exp'"),
        ({"form": "other"}, "form must be one of"),
        ({"base_kernels": ["rbf"]}, "base_kernels must be one of 'gaussian'"),
        ({"base_kernels": []}, "number of base_kernels"),
        ({"functions": "regions", "width": 3}, "does not go with width"),
        ({"hidden_activation": "exp"}, "hidden_activation must be one of"),
        ({"layers": 10**9}, "layers must be an integer from 1 to 4"),
        ({"width": 10**9}, "width must be an integer"),
        ({"ard_num_dims": 0}, "ard_num_dims must be"),
        ({"ard_num_dims": 50, "degree": 8}, "degree must give at most"),
        ({"weight_function": abs}, "weight_function must be a torch.nn.Module"),
        ({"widht": 3}, "no option 'widht'.*width"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SEEKKernel(**options)


def test_a_weight_function_of_the_wrong_size_is_named():
    kernel = SEEKKernel(
        2, base_kernels=[RBFKernel(), RBFKernel()], weight_function=torch.nn.Linear(2, 3)
    )
    with pytest.raises(ValueError, match=r"weight_function must map.*multiple of 2"):
        kernel(torch.rand(4, 2)).to_dense()


@pytest.mark.parametrize("dim", [1, 6, 20])
def test_a_trend_has_the_same_range_between_corners_however_many_inputs_share_it(dim):
    kernel = SEEKKernel(dim).double()
    kernel.detail = None
    kernel.functions.raw_trend.data[:dim, -1] = 0.1  # one prior deviation, in the amplitude
    corners = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, dim)
    low, high = kernel(corners, diag=True).sqrt().log().tolist()
    assert high - low == pytest.approx(2 * 3**0.5 * 0.15)
