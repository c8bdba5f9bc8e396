"""Loss, gradient and curvature of the default model's members, written out by hand.

A point is `[constant mean, log noise, *member]`. Autograd on the same formula spends most of
its time in Python at these sizes; the tests hold the two to the same values.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from seek_bo.fitting.likelihood import Solved, solve
from seek_bo.kernels.distances import matern52, squared_distance
from seek_bo.kernels.member import Fields, fields, regions_of
from seek_bo.kernels.regions import activity_jacobian

MEAN, NOISE, MEMBER = 0, 1, 2
NOISE_FLOOR = 1e-8


class Data(NamedTuple):
    X: Tensor  # n x d, in the unit cube
    y: Tensor  # n, standardised
    noise: Tensor | None  # n, when it is known


class _State(NamedTuple):
    fields: Fields
    base: Tensor  # the Matern matrix c
    slope: Tensor  # w w^T times -6 dc/d(squared distance)
    K: Tensor
    free_noise: Tensor
    solved: Solved


def _evaluate(points: Tensor, is_bump: Tensor, data: Data) -> _State:
    f = fields(data.X, points[:, MEMBER:], is_bump)
    base, slope = matern52(squared_distance(f.scaled, f.scaled))
    outer, normaliser = f.weight[:, :, None] * f.weight[:, None], f.normaliser
    K = torch.baddbmm(normaliser + normaliser.mT, f.bias.mT, f.bias).addcmul_(outer, base).exp_()
    free_noise = points[:, NOISE, None].exp() * (data.noise is None)
    noise = free_noise + NOISE_FLOOR if data.noise is None else data.noise
    solved = solve(K, noise, data.y - points[:, MEAN, None])
    return _State(f, base, slope.mul_(outer), K, free_noise, solved)


def loss_and_gradient(points: Tensor, is_bump: Tensor, data: Data) -> tuple[Tensor, Tensor]:
    f, base, slope, K, free_noise, solved = _evaluate(points, is_bump, data)
    sensitivity = solved.sensitivity()
    d_noise = sensitivity.diagonal(dim1=1, dim2=2).sum(-1) * free_noise[:, 0] / 2

    # Derivatives in each point's log amplitude, log weight and bias, then in the lengthscales.
    G = sensitivity.mul_(K)
    d_amplitude = G.sum(-1)
    d_weight = f.weight * ((base.mul_(G) @ f.weight[..., None])[..., 0] - f.weight * d_amplitude)
    d_bias = f.bias @ G - f.bias * d_amplitude[:, None]
    Q = slope.mul_(G)
    d_lengthscales = ((Q.sum(-1, keepdim=True) * f.scaled - Q @ f.scaled) * f.scaled).sum(1) / 3
    levels = [-solved.alpha.sum((1, 2)), d_noise, d_amplitude.sum(-1), d_weight.sum(-1)]
    parts = [torch.stack(levels, 1), d_lengthscales]

    if is_bump.shape[-1]:
        regions, value = regions_of(points[:, MEMBER:], data.X.shape[-1]), f.activity.value
        d_logs = torch.stack([d_weight, d_amplitude], 1)
        d_value = regions[..., :2] @ d_logs + regions[..., 2:3] * d_bias
        d_regions = [
            value @ d_logs.mT,
            (d_bias * value).sum(-1, keepdim=True),
            (d_value[:, :, None] @ activity_jacobian(f.activity, regions, is_bump))[:, :, 0],
        ]
        parts.append(torch.cat(d_regions, -1).flatten(1))
    return solved.loss, torch.cat(parts, 1)


def fisher_information(
    point: Tensor, is_bump: Tensor, data: Data, probes: Tensor
) -> tuple[Tensor, Solved]:
    """Estimate `tr(K^-1 dK_i K^-1 dK_j) / 2` from standard normal `probes` (`n x count`).

    Each `dK` is only ever applied to vectors, so this costs `n^2` a parameter, not `n^3`.
    """
    f, base, slope, K, free_noise, solved = _evaluate(point[None], is_bump[None], data)
    K, w, cholesky = K[0], f.weight[0], solved.cholesky[0]
    a = torch.linalg.solve_triangular(cholesky.mT, probes, upper=True)[:, None]

    def apply(matrix: Tensor, vectors: Tensor) -> Tensor:
        return (matrix @ vectors.flatten(1)).view(vectors.shape)

    def through(field: Tensor, jacobian: Tensor) -> Tensor:
        """`dK a`, from the derivative of `K[i, j]` in a field at `i` and the field's Jacobian."""
        return apply(field, a) * jacobian[..., None] + apply(field.mT, jacobian[..., None] * a)

    by_weight, ones = K * w[:, None] * (w * base[0] - w[:, None]), K.new_ones(len(K), 1)
    Q, z = K * slope[0] / 3, f.scaled[0, ..., None]
    columns = [
        0 * a,
        free_noise * a,
        through(K, ones),
        through(by_weight, ones),
        z * z * apply(Q, a) - 2 * z * apply(Q, z * a) + apply(Q, z * z * a),
    ]
    regions = regions_of(point[MEMBER:], data.X.shape[-1])
    jacobians = activity_jacobian(f.activity, regions, is_bump)[0]
    for row, value, b, jacobian in zip(
        regions, f.activity.value[0], f.bias[0], jacobians, strict=True
    ):
        by_bias = K * (b - b[:, None])
        columns += [through(field, value[:, None]) for field in (by_weight, K, by_bias)]
        columns.append(through(row[0] * by_weight + row[1] * K + row[2] * by_bias, jacobian))
    dK_a = torch.cat(columns, 1)

    whitened = torch.linalg.solve_triangular(cholesky, dK_a.flatten(1), upper=False)
    rows = whitened.view(dK_a.shape).transpose(0, 1).flatten(1)
    information = rows @ rows.mT / (2 * probes.shape[-1])
    information[MEAN, MEAN] += solved.inverse.sum()
    return information, solved
