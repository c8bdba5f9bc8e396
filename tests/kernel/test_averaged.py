"""The default's kernel, against its formula written out for one pair of points."""

import math

import pytest
import torch
from torch.testing import assert_close

from seek_bo import SEEKKernel
from seek_bo.model import parts
from seek_bo.model.ensemble import EnsembleKernel
from tests.helpers import coded, sobol


@pytest.fixture
def kernel():
    """Two outputs of three members that have every part. The last input is a category."""
    kernel = EnsembleKernel(3, torch.Size([2]), members=3, regions=2, categories=[2]).double()
    for part in kernel.parts:
        for name in part.sizes:
            kernel.get_buffer(f"{part.name}_{name}").normal_(0, 0.5)
            if name == "centre":
                kernel.get_buffer(f"{part.name}_{name}")[..., 2] = 1
    kernel.level_log_amplitude.normal_()
    kernel.weights[:, :3] = torch.tensor([[0.5, 0.3, 0.2], [1.5, 0.1, 0.0]])
    return kernel


def by_hand(theta, x, y):
    def gap(a, b):
        return torch.cat([(a - b)[:2], (a != b)[2:]])

    def region(name, x):
        p = theta[name]
        u = p["log_sharpness"].exp() * p["shape"] * gap(x, p["centre"])
        return (-u @ u / 2).exp() if "bump" in name else u.sum().sigmoid() - 0.5

    names = [name for name in theta if "centre" in theta[name]]

    def network(x):
        p, u = theta["network"], torch.cat([x[:2] - 0.5, 0 * x[2:]]) * (12 / 3) ** 0.5
        hidden = torch.stack([p[f"unit{j}"] @ u for j in range(8)]) + p["offsets"]
        return hidden.tanh() @ p["effects"].view(8, 3) / 8**0.5

    def field(x, index):
        regions = [theta[name]["effects"][index] * region(name, x) for name in names]
        return torch.stack([*regions, network(x)[min(index, 2)]])

    def z(x, y):
        r = {
            k: (gap(x, y) / p["log_lengthscale"].exp()).norm()
            for k, p in theta.items()
            if "log_lengthscale" in p
        }
        s, waves = (
            math.sqrt(5) * r["matern"],
            zip(parts._FREQUENCIES, parts._POWERS, strict=True),
        )
        each = sum(power * (math.pi * f * (x - y)[:2]).cos() for f, power in waves)
        bases = {
            "matern": (1 + s + s * s / 3) * (-s).exp(),
            "gaussian": (-(r["gaussian"] ** 2) / 2).exp(),
            "rough": (0.005 - (r["rough"] ** 2 + 0.005**2).sqrt()).exp(),
            "periodic": (-(r["periodic"] ** 2) / 2).exp()
            * (theta["periodic"]["frequency"] * (x - y))[:2].sum().cos(),
            "additive": theta["additive"]["log_share"].softmax(0) @ torch.cat([each, (x == y)[2:]]),
        }
        gain = (field(x, 0).sum() + field(y, 0).sum()).exp()
        weighted = sum((2 * theta[k]["log_weight"]).exp() * gain * c for k, c in bases.items())
        return weighted + field(x, 3) @ field(y, 3)

    amplitudes = 2 * theta["level"]["log_amplitude"] + field(x, 1).sum() + field(y, 1).sum()
    return float((amplitudes + z(x, y) - z(x, x) / 2 - z(y, y) / 2).exp())


def test_equals_the_weighted_sum_of_its_members_formulas(kernel):
    A, B = coded(sobol(4, 3), 2), coded(sobol(4, 3, seed=1), 2)
    for i in range(2):
        entry = kernel[i]
        expected = sum(
            w * A.new_tensor([[by_hand(entry.values(m), a, b) for b in B] for a in A])
            for m, w in enumerate(entry.weights)
        )
        assert_close(kernel(A, B).to_dense()[i], expected)
        assert_close(kernel(A, B, diag=True)[i], expected.diagonal())
    assert_close(kernel(A, diag=True), kernel(A).to_dense().diagonal(dim1=1, dim2=2))


@pytest.mark.parametrize("log_amplitude", [0.0, 4.0])
def test_a_member_equals_the_seek_kernel_with_the_same_values(log_amplitude):
    plain, member = (
        SEEKKernel(2, priors=False).double(),
        EnsembleKernel(2, torch.Size(), 1, 2).double(),
    )
    plain.functions.raw_regions.data.normal_(0, 0.3)
    plain.functions.log_levels.data[0, 1] = member.level_log_amplitude[0] = log_amplitude
    member.matern_log_weight[0] = plain.functions.log_levels.data[0, 0]
    member.matern_log_lengthscale[0] = plain.base_kernels[0].raw_lengthscale.data
    for name, row in zip(["bump0", "step1"], plain.functions.regions.detach(), strict=True):
        member.get_buffer(f"{name}_effects")[0, [0, 1, 3]] = row[:3]
        for key, value in zip(
            ["log_sharpness", "centre", "shape"], row[3:].split([1, 2, 2]), strict=True
        ):
            member.get_buffer(f"{name}_{key}")[0] = value
    assert_close(member(sobol(6, 2)).to_dense(), plain(sobol(6, 2)).to_dense())


def test_large_matrices_and_later_edits_give_the_same_values(kernel):
    A = coded(sobol(400, 3), 2)
    before = kernel(A[:5]).to_dense()
    assert_close(kernel(A).to_dense()[:, :5, :5], before)
    kernel.weights *= 2
    assert_close(kernel(A[:5]).to_dense(), 2 * before)


def test_first_and_second_derivatives_in_the_input(kernel):
    train = coded(sobol(4, 3, seed=1), 2)

    def covariance(x):
        return kernel(torch.cat([x, train[:2, 2:]], -1), train).to_dense()

    x = sobol(2, 2).requires_grad_()
    assert torch.autograd.gradcheck(covariance, x)
    assert torch.autograd.gradgradcheck(covariance, x)


def test_the_lengthscale_is_that_of_a_gaussian_kernel_with_the_same_curvature():
    kernel = EnsembleKernel(2, torch.Size(), 1, 0).double()
    kernel.matern_log_lengthscale[0] = torch.tensor([0.2, 3.0]).log()
    kernel.extent *= 10
    expected = (
        10
        * math.sqrt(3 / 5)
        * torch.tensor([[0.2, 3.0]]).double()
        / kernel.matern_log_weight[0].exp()
    )
    assert_close(kernel.lengthscale, expected, rtol=1e-3, atol=0)
    with pytest.raises(AttributeError, match=r"Write covar_module\.lengthscale"):
        _ = kernel.base_kernel.lengthscale
