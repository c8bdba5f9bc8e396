"""The SEEK formula, which `SEEKKernel`, the default's members and `explain` all use.

    z(x, x') = sum over m of  w_m(x).w_m(x') c_m(x, x')  +  b(x).b(x')

    literal      k(x, x') = phi(z(x, x'))
    normalised   k(x, x') = a(x) a(x') phi(z(x, x')) / sqrt(phi(z(x, x)) phi(z(x', x')))

With `diag`, rows are paired and every matrix is a column.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

# Maps `z` and a bound on it to `phi(z)`, over `exp(bound)` if `phi` grows exponentially.
Scaled = Callable[[Tensor, Tensor], Tensor]


class Features(NamedTuple):
    """The three functions at some points. One that is constant may have a single row."""

    weights: Sequence[Tensor]  # for each base kernel, batch x n x k
    bias: Tensor | None  # batch x n x r
    log_amplitude: Tensor  # batch x n x 1


def _dot(a: Tensor, b: Tensor, diag: bool) -> Tensor:
    if a.shape[-1] == 1:
        return a * (b if diag else b.mT)
    return (a * b).sum(-1, keepdim=True) if diag else a @ b.mT


def weighted_bases(
    left: Features, right: Features, bases: Sequence[Tensor | float], diag: bool = False
) -> list[Tensor]:
    return [
        _dot(w, v, diag) * c for w, v, c in zip(left.weights, right.weights, bases, strict=True)
    ]


def z(
    left: Features, right: Features, bases: Sequence[Tensor | float], diag: bool = False
) -> Tensor:
    first, *rest = weighted_bases(left, right, bases, diag)
    if left.bias is not None and right.bias is not None:
        rest.append(_dot(left.bias, right.bias, diag))
    return sum(rest, first)


def normalised(
    z: Tensor,
    log_amplitudes: tuple[Tensor, Tensor],
    own: tuple[Tensor, Tensor],
    diag: bool = False,
    phi: Scaled | None = None,
) -> Tensor:
    """`own` is `z(x, x)` on each side. By default `phi` is `exp`, which needs a single pass."""
    (a, b), (p, q) = log_amplitudes, own
    if not diag:
        b, q = b.mT, q.mT
    if phi is None:
        # The limits only catch rounding error, and subnormal numbers, which are very slow.
        return (z + a.sub(p, alpha=0.5)).add_(b.sub(q, alpha=0.5)).clamp_(-80, 80).exp_()
    left, right = (s.exp() * phi(t, t).clamp_min(1e-30).rsqrt() for s, t in [(a, p), (b, q)])
    return left * phi(z, (p + q) / 2) * right


def pullback(
    f: Features, bases: Sequence[Tensor], k: Tensor, grad: Tensor
) -> tuple[Features, list[Tensor]]:
    """From a symmetric gradient in `k(X, X)` to those in the features and in the base kernels.

    For the normalised `exp` form, with scalar weights and bases whose diagonal is 1. The weights'
    gradients are in their logarithms.
    """
    d_z = grad * k
    rows = d_z.sum(-1, keepdim=True)
    d_bases = [d_z * _dot(w, w, False) for w in f.weights]
    d_weights = [
        2 * torch.addcmul((d_c * c).sum(-1, keepdim=True), w * w, rows, value=-1)
        for w, c, d_c in zip(f.weights, bases, d_bases, strict=True)
    ]
    d_bias = None if f.bias is None else 2 * torch.addcmul(d_z @ f.bias, f.bias, rows, value=-1)
    return Features(d_weights, d_bias, 2 * rows), d_bases
