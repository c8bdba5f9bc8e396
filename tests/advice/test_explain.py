import numpy as np
import pandas as pd
import pytest
import torch
from botorch.exceptions import InputDataError
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.transforms import Normalize
from gpytorch.kernels import MaternKernel, RBFKernel
from scipy.stats import spearmanr

from seek_bo import SEEKGP, SEEKKernel, SparseSEEKGP, explain
from tests.helpers import cliff, fit, hill, scramble, sobol


def draw(K, seed):
    noise = torch.randn(len(K), 1, generator=torch.Generator().manual_seed(seed), dtype=K.dtype)
    return torch.linalg.cholesky(K.detach() + 1e-6 * torch.eye(len(K))) @ noise


@pytest.mark.parametrize("seed", range(3))
def test_it_recovers_a_known_lengthscale_field(seed):
    X = sobol(100, 1, seed)
    truth = 0.02 * 10 ** (X if seed % 2 else 2 * (X - 0.5).abs())
    total = truth**2 + truth.T**2
    K = (2 * truth * truth.T / total).sqrt() * torch.exp(-((X - X.T) ** 2) / total)
    frame = explain(fit(SEEKGP(X, draw(K, seed))), X).frame
    assert spearmanr(frame["lengthscale along x0"], truth[:, 0]).statistic >= 0.8


def test_a_stationary_kernel_gives_its_own_lengthscales_and_amplitude():
    X, base = (
        sobol(10, 2),
        RBFKernel(ard_num_dims=2).initialize(lengthscale=torch.tensor([0.2, 0.7])),
    )
    kernel = SEEKKernel(2, base_kernels=base)
    kernel.functions.make_constant()
    kernel.functions.log_levels.data.zero_()
    result = explain(SingleTaskGP(X, hill(X), covar_module=kernel), X)
    for column, expected in {
        "lengthscale along x0": 0.2,
        "lengthscale along x1": 0.7,
        "amplitude": hill(X).std().item(),
    }.items():
        assert result.frame[column].to_numpy() == pytest.approx(expected, rel=1e-4)
    assert result.nonstationarity == pytest.approx(1, abs=1e-4)
    assert "in effect stationary" in result.summary
    assert not result.fastest_region


def test_it_invents_no_story_for_stationary_draws():
    claims = 0
    for seed in range(20):
        X = sobol(40, 2, seed)
        kernel = (RBFKernel, MaternKernel)[seed % 2]().double().initialize(lengthscale=0.3)
        claims += (
            "is nonstationary"
            in explain(fit(SEEKGP(X, draw(kernel(X).to_dense(), seed))), X).summary
        )
    assert claims <= 2


def test_it_names_the_one_rough_region():
    named = 0
    for seed in range(20):
        X, centre = sobol(50, 1, seed), 0.2 + 0.03 * seed
        Y = torch.sin(3 * X) + 0.5 * torch.sin(60 * X) * torch.exp(-(((X - centre) / 0.08) ** 2))
        result = explain(fit(SEEKGP(X, Y)), X, names=["speed"])
        low, high = result.fastest_region.get("speed", (0, 0))
        is_right = centre - 0.2 < low < centre < high < centre + 0.2
        named += is_right and f"speed is from {low:.4g} to {high:.4g}" in result.summary
    assert named >= 17


def test_it_names_the_driving_input():
    X = sobol(50, 3)
    result = explain(
        fit(SEEKGP(X, cliff(X[:, 1:2]) + hill(X))), pd.DataFrame(X.numpy(), columns=list("abc"))
    )
    assert list(result.fastest_region) == ["b"]
    low, high = result.fastest_region["b"]
    assert low < 0.55 < high < low + 0.25
    assert result.frame.filter(like="share of").sum(axis=1).to_numpy() == pytest.approx(1)
    assert [len(figure.data) % 3 for figure in result.figures.values()] == [0] * 5


def test_rescaling_an_input_rescales_its_lengthscale_and_nothing_else():
    X, scale = sobol(30, 2), torch.tensor([1024.0, 1.0])
    before, after = (
        explain(fit(SEEKGP(x, cliff(X), input_transform=Normalize(2))), x) for x in (X, X * scale)
    )
    after.frame[["x0", "lengthscale along x0"]] /= 1024
    pd.testing.assert_frame_equal(before.frame, after.frame, rtol=1e-5)
    assert before.nonstationarity == pytest.approx(after.nonstationarity)


@torch.no_grad()
def test_shares_and_covariance_follow_the_formula():
    X, kernel = (
        sobol(6, 1),
        scramble(SEEKKernel.published(1, base_kernels=["gaussian", "periodic"])),
    )
    frame = explain(SingleTaskGP(X, hill(X), covar_module=kernel), X, point=[0.3]).frame
    squared = torch.cat(kernel.functions(X).weights, -1) ** 2
    share = squared[:, 1] / squared.sum(1)
    assert frame["share of base 2 (periodic)"].to_numpy() == pytest.approx(share.numpy())
    covariance = hill(X).var() * kernel(X, X.new_tensor([[0.3]])).to_dense()[:, 0]
    assert frame["covariance"].to_numpy() == pytest.approx(covariance.numpy())


def test_outputs_lists_and_the_sparse_model():
    X = sobol(12, 2)
    both, alone = fit(SEEKGP(X, torch.cat([hill(X), cliff(X)], -1))), SparseSEEKGP(X, hill(X))
    listed = ModelListGP(both.subset_output([0]), both.subset_output([1]))
    pd.testing.assert_frame_equal(
        explain(both, X, output=1).frame, explain(listed, X, output=1).frame
    )
    assert explain(both, X).point["x0"] == X[hill(X).argmax(), 0]
    assert explain(both, X, maximize=False).point["x0"] == X[hill(X).argmin(), 0]
    assert np.isfinite(explain(alone, X).frame.to_numpy()).all()


@pytest.mark.parametrize(("dim", "kind"), [(1, "scatter"), (2, "heatmap"), (4, "scatter")])
def test_figures_name_their_axes_and_keep_names_as_text(dim, kind):
    X, names = sobol(8, dim), ["<b>a</b>", "b", "c", "d"][:dim]
    for figure in explain(SEEKGP(X, hill(X)), X, names=names, outcome="<i>").figures.values():
        assert figure.data[0].type == kind
        assert figure.layout.xaxis.title.text == "&lt;b&gt;a&lt;/b&gt;"
        assert figure.layout.yaxis.title.text
        assert "<i>" not in str(figure.layout)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X": sobol(4, 3)}, "X must have 2 columns"),
        ({"X": [[0.1, 0.2], [0.3, float("nan")]]}, "X must be finite.*row 1"),
        ({"names": ["a", "a"]}, "names must be 2 different"),
        ({"point": [1.0]}, "point must have 2 values"),
        ({"output": 1}, "output must be"),
        ({"model": 3}, "model must be a BoTorch model"),
    ],
)
def test_bad_input_is_named(options, message):
    X = sobol(5, 2)
    with pytest.raises((ValueError, TypeError, InputDataError), match=message):
        explain(**{"model": SEEKGP(X, hill(X)), "X": X, **options})
