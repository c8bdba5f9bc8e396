import pytest
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.exceptions import InputDataError, OptimizationWarning
from botorch.models.transforms import Normalize
from botorch.optim import optimize_acqf
from torch.testing import assert_close

from seek_bo import SEEKKernel, SparseSEEKGP
from tests.helpers import hill, moments, sobol, unit_bounds

X, T = sobol(5000, 2), sobol(50, 2, seed=1)


def test_it_learns_the_function_and_the_noise_and_drives_an_acquisition():
    Y = 100 + 10 * hill(X) + 0.2 * torch.randn(5000, 1)
    stream = torch.get_rng_state()

    def build():
        return SparseSEEKGP(4 * X, Y, input_transform=Normalize(2), inducing_points=24)

    model = build().fit(250, 128, progress=False)
    assert torch.equal(stream, torch.get_rng_state())
    assert_close(moments(model, 4 * T)[0], 100 + 10 * hill(T), atol=0.2, rtol=0)
    assert 0.15 < moments(model, 4 * T, observation_noise=True)[1].sqrt().mean() < 0.3
    point, _ = optimize_acqf(
        qLogNoisyExpectedImprovement(model, 4 * X[:8]), 4 * unit_bounds(2), 1, 2, 32
    )
    assert (point / 4 - 0.3).norm() < 0.1
    loaded = build()
    loaded.load_state_dict(model.state_dict())
    assert_close(moments(loaded, 4 * T), moments(model, 4 * T))


def test_a_failed_step_warns():
    kernel = SEEKKernel.published(2)
    kernel.functions.weight.output.bias.data += 100
    with pytest.warns(OptimizationWarning, match="last sound step"):
        SparseSEEKGP(X, hill(X), covar_module=kernel, inducing_points=8).fit(2, progress=False)


@pytest.mark.parametrize(
    ("Y", "options", "message"),
    [
        (X, {}, "train_Y must have shape `n x 1`"),
        (hill(X), {"inducing_points": 10**6}, "inducing_points must"),
    ],
)
def test_bad_input_is_named(Y, options, message):
    with pytest.raises((InputDataError, ValueError), match=message):
        SparseSEEKGP(X, Y, **options)
