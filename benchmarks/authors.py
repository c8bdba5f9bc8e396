"""Training as the paper's authors describe it: single precision, torch's L-BFGS, and patience."""

import math

import torch
from torch import Tensor

from seek_bo.kernel.optimizer import FitError
from seek_bo.kernel.restarts import Objective, Process

RATE, PATIENCE = 0.01, 20


def _descend(objective: Objective, start: Tensor, epochs: int) -> tuple[float, Tensor]:
    point = start.clone().requires_grad_()
    optimizer = torch.optim.LBFGS([point], lr=RATE, line_search_fn="strong_wolfe")
    best, waited = (math.inf, start), 0

    def closure() -> float:
        nonlocal best
        loss, grad = objective(point.detach()[None])
        if not (loss + grad.sum()).isfinite():
            raise FitError
        if float(loss) < best[0]:
            best = (float(loss), point.detach().clone())
        point.grad = grad[0]
        return float(loss)

    for _ in range(epochs):
        before, place = best[0], point.detach().clone()
        try:
            optimizer.step(closure)
        except FitError:
            break
        waited = 0 if best[0] < before else waited + 1
        # An epoch that does not move would only be repeated until patience ran out.
        if waited == PATIENCE or torch.equal(place, point):
            break
    return best


def fit_as_authors(
    process: Process, X: Tensor, y: Tensor, restarts: int, epochs: int, seed: int
) -> dict[str, Tensor]:
    """The parameters of the start with the best likelihood. A start ends at a failed factor."""
    objective = Objective(process, X.float(), y.float())
    ends = [_descend(objective, start, epochs) for start in objective.draw_starts(restarts, seed)]
    return objective.unflatten(min(ends, key=lambda end: end[0])[1].double())
