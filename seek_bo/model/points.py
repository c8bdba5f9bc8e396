"""Inputs as the parts see them, with what does not depend on a parameter worked out once."""

from functools import cached_property
from typing import Any

import torch
from torch import Tensor


def inner(a: Tensor, b: Tensor) -> Tensor:
    """`a @ b.mT`, without a copy of `b` for each entry of `a`'s batch."""
    if b.shape[:-2].numel() == 1 and b.dim() <= a.dim():
        return a @ b.flatten(0, -2).mT
    return a @ b.mT if a.shape[:-2] == b.shape[:-2] else torch.einsum("...ik,...jk->...ij", a, b)


class Points:
    """`x` is `batch x n x d`: numbers in the unit cube, and any codes in `categories`.

    `tasks` is `batch x n x slots`, with rows that sum to 1. `blocks` is `batch x n x 1`.
    """

    def __init__(
        self,
        x: Tensor,
        categories: tuple[int, ...] = (),
        tasks: Any = None,
        blocks: Tensor | None = None,
    ) -> None:
        self.x, self.categories, self.tasks, self.blocks = x, list(categories), tasks, blocks
        self.memo: dict[str, Tensor] = {}

    @cached_property
    def is_category(self) -> Tensor:
        mask = self.x.new_zeros(self.x.shape[-1], dtype=torch.bool)
        mask[self.categories] = True
        return mask

    @cached_property
    def numbers(self) -> Tensor:
        """Centred, with 0 for the categories."""
        return (self.x - 0.5) * ~self.is_category if self.categories else self.x - 0.5

    @cached_property
    def squares(self) -> Tensor:
        return self.numbers.square()

    def offset(self, centre: Tensor) -> Tensor:
        """`x - centre`, where every other level of a category is at 1."""
        gap = self.x - centre
        return torch.where(self.is_category, gap.abs() > 1e-5, gap) if self.categories else gap


class Pairs:
    """Each point of `left` with each of `right`.

    Categories' gaps are held in a table. With `tabulate` so are the numbers', which is faster for
    a few points that are used many times.
    """

    def __init__(self, left: Points, right: Points, tabulate: bool = False) -> None:
        self.left, self.right, self.is_tabulated = left, right, tabulate
        self.shape = (left.x.shape[-2], right.x.shape[-2])

    @cached_property
    def mismatch(self) -> Tensor:
        """`batch x categories x pairs`: 1 where the levels differ."""
        a, b = (side.x[..., side.categories].mT for side in (self.left, self.right))
        return (a.unsqueeze(-1) != b.unsqueeze(-2)).flatten(-2).to(a)

    @cached_property
    def same_task(self) -> Tensor:
        return inner(
            *(side.tasks / side.tasks.norm(2, -1, True) for side in (self.left, self.right))
        )

    @cached_property
    def _gaps(self) -> Tensor:
        gaps = (self.left.numbers.mT[:, :, None] - self.right.numbers.mT[:, None]).flatten(1) ** 2
        gaps[self.left.categories] = self.mismatch
        return gaps

    def mismatches(self, weights: Tensor) -> Tensor:
        """The sum of `weights` (`batch x 1 x d`) over the categories in which a pair differs."""
        total = weights[..., self.left.categories] @ self.mismatch
        return total.view(*total.shape[:-2], *self.shape)

    def mismatches_pullback(self, grad: Tensor, rest: Tensor) -> Tensor:
        """`rest`, with the gradient in `weights` added in the categories' places."""
        if not (columns := self.left.categories):
            return rest
        own = grad.flatten(-2).unsqueeze(-2) @ self.mismatch.mT
        return rest.index_add(-1, rest.new_tensor(columns, dtype=torch.long), own)

    def squared(self, weights: Tensor) -> Tensor:
        """Squared distances, with each input's weighed by `weights` (`batch x 1 x d`)."""
        if self.is_tabulated:
            return (weights @ self._gaps).view(-1, *self.shape)
        a, b = self.left.numbers, self.right.numbers
        weighted = a * weights
        own = (weighted * a).sum(-1, keepdim=True)
        other = own.mT if self.right is self.left else inner(weights, self.right.squares)
        total = (own + other).sub(inner(weighted, b), alpha=2)
        return total + self.mismatches(weights) if self.left.categories else total

    def squared_pullback(self, grad: Tensor) -> Tensor:
        """The gradient in `weights`, when both sides are the same and `grad` is symmetric."""
        if self.is_tabulated:
            return grad.flatten(-2).unsqueeze(-2) @ self._gaps.mT
        x = self.left.numbers
        numbers = 2 * ((grad.sum(-1, keepdim=True) * x - grad @ x) * x).sum(-2, keepdim=True)
        return self.mismatches_pullback(grad, numbers)
