"""A member of the default model: a normalised SEEK kernel with the `exp` activation.

With regions `h_r(x)` whose effects are `(u_r, v_r, s_r, t_r)`:

    log w_m(x) = log_weight_m + sum of u_r h_r(x)        b(x) = (t_r h_r(x) for each r)
    log a(x)   = log_amplitude + sum of v_r h_r(x)

and the logarithm of the noise moves by the sum of `s_r h_r(x)`. A network's three outputs are added
to `log w`, to `log a` and, as one more entry, to `b`.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from seek_bo.kernel import formula
from seek_bo.kernel.formula import Features
from seek_bo.model.coupling import Tasks, couple, couple_diagonal, couple_pullback
from seek_bo.model.part import Base, Part, Region, Theta
from seek_bo.model.parts import Blocks, NetworkPart, is_real
from seek_bo.model.points import Pairs, Points

# Each part's parameters by its name. `LEVEL` holds those that belong to no part.
Values = dict[str, Theta]
LEVEL = "level"


class Side(NamedTuple):
    """All that is computed once a point."""

    points: Points
    features: Features
    own: Tensor  # z(x, x)
    log_noise: Tensor | None
    saved: Any
    task: Any  # the row of each point's task


class Members:
    """A batch of members with these parts. Those that lack one have its `absent` values."""

    def __init__(self, parts: Iterable[Part], values: Values) -> None:
        self.values = values
        self.bases = [part for part in parts if isinstance(part, Base)]
        self.regions = [part for part in parts if isinstance(part, Region)]
        self.network = next((part for part in parts if isinstance(part, NetworkPart)), None)
        self.tasks = next((part for part in parts if isinstance(part, Tasks)), None)
        self.blocks = next((part for part in parts if isinstance(part, Blocks)), None)

    def variance(self, side: Side) -> Tensor:
        variance = (2 * side.features.log_amplitude).exp()
        if self.blocks is not None and (codes := side.points.blocks) is not None:
            theta = self.values[self.blocks.name]
            variance = variance + self.blocks.covariance(theta, is_real(codes))
        return variance if side.task is None else couple_diagonal(variance, side.task)

    def at(self, points: Points) -> Side:
        log_weights = [self.values[base.name]["log_weight"] for base in self.bases]
        log_amplitude = self.values[LEVEL]["log_amplitude"]
        bias = log_noise = saved = None
        if self.regions:
            results = [region(self.values[region.name], points) for region in self.regions]
            h = torch.cat([value for value, _ in results], -1)
            effects = torch.cat([self.values[each.name]["effects"] for each in self.regions], -2)
            on_weight, on_amplitude, log_noise, _ = (h @ effects).split(1, -1)
            log_weights = [each + on_weight for each in log_weights]
            log_amplitude = log_amplitude + on_amplitude
            bias = h * effects[..., 3:].mT
            saved = (h, effects, [each for _, each in results])
        if self.network is not None:
            outputs = self.network(self.values[self.network.name], points)[0]
            on_weight, on_amplitude, own_bias = outputs.split(1, -1)
            log_weights = [each + on_weight for each in log_weights]
            log_amplitude = log_amplitude + on_amplitude
            bias = own_bias if bias is None else torch.cat([bias, own_bias], -1)
        features = Features([w.clamp(max=12).exp() for w in log_weights], bias, log_amplitude)
        own = formula.z(features, features, [1.0] * len(self.bases), diag=True)
        task = None
        if self.tasks is not None:
            task = points.tasks @ self.tasks(self.values[self.tasks.name])[0]
            log_noise = task[..., 4:] if log_noise is None else log_noise + task[..., 4:]
        return Side(points, features, own, log_noise, saved, task)

    def evaluate(self, left: Side, right: Side, pairs: Pairs) -> tuple[Tensor, Any]:
        """The covariance, and what `pullback` needs."""
        results = [base(self.values[base.name], pairs) for base in self.bases]
        z = formula.z(left.features, right.features, [value for value, _ in results])
        amplitudes = (left.features.log_amplitude, right.features.log_amplitude)
        k = formula.normalised(z, amplitudes, (left.own, right.own))
        total, is_same = k, None
        if self.blocks is not None:
            shared, is_same = self.blocks(self.values[self.blocks.name], pairs)
            total = k + shared
        if self.tasks is None:
            return total, (k, total, is_same, None, results)
        coupled, factor = couple(total, left.task, right.task, pairs.same_task)
        return coupled, (k, total, is_same, factor, results)

    def pullback(
        self, side: Side, pairs: Pairs, kept: Any, grad: Tensor, d_noise: Tensor
    ) -> Values:
        """From the gradients in `k(X, X)` and in each point's log noise to those in the values."""
        k, total, is_same, factor, results = kept
        grads: Values = {}
        if self.tasks is not None:
            name = self.tasks.name
            d_rows = couple_pullback(total, side.task, pairs.same_task, grad, d_noise)
            grads[name] = self.tasks.pullback(
                self.values[name], None, None, side.points.tasks.mT @ d_rows
            )
            grad = grad * factor
        if self.blocks is not None:
            name = self.blocks.name
            grads[name] = self.blocks.pullback(self.values[name], pairs, is_same, grad)
        d, d_bases = formula.pullback(side.features, [value for value, _ in results], k, grad)
        grads[LEVEL] = {"log_amplitude": d.log_amplitude.sum(-2, keepdim=True)}
        for base, (_, saved), d_c, d_w in zip(self.bases, results, d_bases, d.weights, strict=True):
            grads[base.name] = base.pullback(self.values[base.name], pairs, saved, d_c)
            grads[base.name]["log_weight"] = d_w.sum(-2, keepdim=True)
        if d.bias is None:
            return grads
        d_logs, d_bias = [sum(d.weights[1:], d.weights[0]), d.log_amplitude], d.bias
        if (network := self.network) is not None:
            d_outputs, d_bias = torch.cat([*d_logs, d_bias[..., -1:]], -1), d_bias[..., :-1]
            theta = self.values[network.name]
            grads[network.name] = network.pullback(theta, side.points, None, d_outputs)
        if not self.regions:
            return grads
        h, effects, saved = side.saved
        d_fields = torch.cat([*d_logs, d_noise], -1)
        d_h = torch.addcmul(d_fields @ effects[..., :3].mT, d_bias, effects[..., 3:].mT)
        d_effects = torch.cat([h.mT @ d_fields, (h * d_bias).sum(-2).unsqueeze(-1)], -1)
        for region, own, d_value, d_effect in zip(
            self.regions, saved, d_h.split(1, -1), d_effects.split(1, -2), strict=True
        ):
            grads[region.name] = region.pullback(
                self.values[region.name], side.points, own, d_value
            )
            grads[region.name]["effects"] = d_effect
        return grads
