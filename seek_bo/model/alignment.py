"""Recognising the rows of a search among those that a host model passes, in the host's units."""

from itertools import product

import torch
from torch import Tensor

# Rows by which the two sets may differ at each end of an input, and the share that must match.
EXTRA, MATCHING, CLOSE = 4, 0.8, 1e-4


def _scaling(own: Tensor, theirs: Tensor, lower: float, extent: float) -> tuple[float, float]:
    """The map `lower + extent * own` under which most values of one input meet the host's."""
    own, theirs = own.unique(), theirs.unique()
    maps = [(lower, extent)]
    if len(own) == 1:
        return float(theirs[0] - extent * own[0]) if len(theirs) == 1 else lower, extent
    ends = [(skip, 0) for skip in range(EXTRA)] + [(0, skip) for skip in range(1, EXTRA)]
    a, b = own.tolist(), theirs.tolist()
    for (i, j), (k, m) in product(ends, ends):
        if i + k + 1 < len(a) and j + m + 1 < len(b):
            slope = (b[-1 - m] - b[j]) / (a[-1 - k] - a[i])
            maps.append((b[j] - slope * a[i], slope))
    lowers, extents = own.new_tensor(maps).split(1, 1)
    unit = (theirs - lowers) / extents
    nearest = own[torch.searchsorted(own, unit - CLOSE).clamp(max=len(own) - 1)]
    return maps[int(((nearest - unit).abs() < CLOSE).sum(1).argmax())]


def _same_ranks(a: Tensor, b: Tensor) -> bool:
    """Whether the rows are the same, in any order, but for a rising function of each input."""
    ranks = (torch.stack([c.unique(return_inverse=True)[1] for c in x.mT], 1) for x in (a, b))
    return torch.equal(*(each.unique(dim=0) for each in ranks))


def aligned(rows: Tensor, x: Tensor, lower: Tensor, extent: Tensor) -> tuple[Tensor, Tensor] | None:
    """The box that takes the unit `rows` to the host's `x`, or None if those are other points.

    Points that are about as many, but plainly in other units, are refused.
    """
    count = min(len(rows), len(x))
    if not count or max(len(rows), len(x)) > 2 * count:
        return None
    columns = zip(rows.mT, x.mT, lower.tolist(), extent.tolist(), strict=True)
    low, span = rows.new_tensor([_scaling(*each) for each in columns]).mT
    is_met = torch.cdist(rows, (x - low) / span, p=torch.inf) < CLOSE
    if min(is_met.any(0).sum(), is_met.any(1).sum()) >= MATCHING * count:
        return low, span
    a, b = rows.aminmax(dim=0)
    c, d = ((x - lower) / extent).aminmax(dim=0)
    overlap = (b.minimum(d) - a.maximum(c)) / (b.maximum(d) - a.minimum(c))
    is_bent = x.shape[1] > 1 and any(
        _same_ranks(rows[part], x[part]) for part in (slice(count), slice(-count, None))
    )
    is_bent |= len(x) == len(rows) and torch.equal(x.argsort(0), rows.argsort(0))
    if count >= 8 and (is_bent or (overlap[(b > a) & (d > c)] < 0.4).any()):
        raise ValueError(
            "The host passes inputs that are not the train_X of from_data, shifted and scaled at "
            "most. Give from_data the host's rows, and its transform as input_transform."
        )
    return None
