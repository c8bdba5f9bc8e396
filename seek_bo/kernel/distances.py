"""Distances and the Matern-5/2 correlation, with few passes over the matrix."""

from typing import Any

import torch
from torch import Tensor


class Matern52(torch.autograd.Function):
    """Matern-5/2 as a function of `5 r^2`, in which it is differentiable at 0, as `sqrt` is not."""

    @staticmethod
    def forward(ctx: Any, squared: Tensor) -> Tensor:
        ctx.save_for_backward(squared)
        return matern52(squared)[0]

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        s = ctx.saved_tensors[0].clamp(1e-30, 1e4).sqrt()
        return grad * (1 + s) * (-s).exp() / -6


class Gaussian(torch.autograd.Function):
    """`exp(-squared)`, cut off where the result would be subnormal, which is very slow."""

    @staticmethod
    def forward(ctx: Any, squared: Tensor) -> Tensor:
        value = squared.clamp(0, 80).neg_().exp_()
        ctx.save_for_backward(value)
        return value

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        return (grad * ctx.saved_tensors[0]).neg_()


def matern52(squared: Tensor) -> tuple[Tensor, Tensor]:
    """The correlation, and -6 times its derivative in `squared`. Not for autograd."""
    s = squared.clamp(0, 1e4).sqrt_()
    decay = s.neg().exp_()
    slope = s.add_(1).mul_(decay)
    return torch.addcmul(slope, squared, decay, value=1 / 3), slope


def squared_distance(a: Tensor, b: Tensor) -> Tensor:
    """`|a|^2 - 2 a.b + |b|^2` as one matrix product."""
    norm_a, norm_b = (a * a).sum(-1, keepdim=True), (b * b).sum(-1, keepdim=True)
    left = torch.cat([-2 * a, norm_a, torch.ones_like(norm_a)], -1)
    return left @ torch.cat([b, torch.ones_like(norm_b), norm_b], -1).mT
