"""Members that are yet to be fitted, and a batch of them as the optimizer sees it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from seek_bo.model.member import LEVEL, Values
from seek_bo.model.part import Part, Prior


@dataclass(frozen=True)
class Candidate:
    ones: Tensor  # one for each input
    parts: tuple[Part, ...] = ()
    priors: dict[str, dict[str, Prior]] = field(default_factory=dict)
    values: Values = field(default_factory=dict)  # each of shape `size`
    cost: float = 0.0

    def moved(self, values: Mapping[str, Mapping[str, Tensor]]) -> "Candidate":
        return replace(
            self, values={k: v | dict(values.get(k, {})) for k, v in self.values.items()}
        )

    def plus(
        self, part: Part, priors: dict[str, Prior], start: Mapping[str, Tensor], cost: float = 0.0
    ) -> "Candidate":
        """With another part. Parameters that `start` does not name start at their priors' means."""
        values = {
            name: start.get(name, priors[name].loc) + self.ones.new_zeros(size or len(self.ones))
            for name, size in part.sizes.items()
        }
        return Candidate(
            self.ones,
            (*self.parts, part),
            self.priors | {part.name: priors},
            self.values | {part.name: values},
            self.cost + cost,
        )


class Batch:
    """Candidates side by side. Each point is `loc + root @ e`, for a standard normal `e`."""

    def __init__(self, candidates: list[Candidate]) -> None:
        self.candidates, like = candidates, candidates[0].ones
        self.parts = list(dict.fromkeys(part for each in candidates for part in each.parts))
        defaults: Values = {part.name: part.absent(len(like)) for part in self.parts}
        defaults |= {k: v for k, v in candidates[0].values.items() if k not in defaults}
        self.names = [(part, name) for part, theta in defaults.items() for name in theta]
        self.sizes = [len(defaults[part][name]) for part, name in self.names]
        points = torch.stack(
            [
                torch.cat([(defaults | each.values)[p][k].to(like) for p, k in self.names])
                for each in candidates
            ]
        )
        self.loc = points.clone()
        self.root = points.new_zeros(*points.shape, points.shape[-1])
        ends = torch.tensor(self.sizes).cumsum(0).tolist()
        at = {n: slice(e - s, e) for n, s, e in zip(self.names, self.sizes, ends, strict=True)}
        for loc, root, each in zip(self.loc, self.root, candidates, strict=True):
            for part, priors in each.priors.items():
                for name, prior in priors.items():
                    rows = at[part, name]
                    loc[rows], root.diagonal()[rows] = prior.loc, prior.scale
                    if prior.shared:
                        size = rows.stop - rows.start
                        own = float(prior.scale)
                        root[rows, rows] += (
                            math.sqrt(own**2 + size * prior.shared**2) - own
                        ) / size
                    if prior.follows:
                        root[rows, at[part, prior.follows]] = priors[prior.follows].scale
        is_fixed = self.root.diagonal(dim1=1, dim2=2) == 0
        offsets = (points - self.loc).masked_fill(is_fixed, 0)
        self.starts = torch.linalg.solve(self.root + is_fixed.diag_embed(), offsets)

    def unpack(self, points: Tensor) -> Values:
        values: Values = {}
        for (part, name), value in zip(self.names, points.split(self.sizes, -1), strict=True):
            values.setdefault(part, {})[name] = value
        return values

    def candidate(self, index: int, e: Tensor) -> Candidate:
        return self.candidates[index].moved(self.unpack(self.loc[index] + self.root[index] @ e))

    def pack(self, grads: Values) -> Tensor:
        """Gradients side by side, with 0 for those that are missing."""
        zero = torch.zeros_like(grads[LEVEL]["log_amplitude"])
        pieces = [
            own[name] if name in (own := grads.get(part, {})) else zero.expand(-1, -1, size)
            for (part, name), size in zip(self.names, self.sizes, strict=True)
        ]
        return torch.cat(pieces, -1)
