"""The published model as one would first write it: autograd throughout, restarts one by one."""

import math

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor
from torch.nn.functional import softplus


def loss(p: dict[str, Tensor], X: Tensor, y: Tensor) -> Tensor:
    """The negative log likelihood, less its constant. `p` is named as `Process` names it."""

    def network(name: str) -> Tensor:
        h = (X - 0.5) * math.sqrt(12)
        for layer in ("hidden.0", "hidden.1", "output"):
            weight, bias = (
                p[f"kernel.functions.{name}.{layer}.{part}"] for part in ("weight", "bias")
            )
            h = h @ weight / math.sqrt(len(weight)) + bias
            h = h if layer == "output" else softplus(h)
        return h

    w, b = network("weight"), network("bias")
    scaled = (X[:, None] - X) / p["kernel.base_kernels.0.raw_lengthscale"].exp()
    K = torch.exp(w @ w.T * torch.exp(-scaled.square().sum(-1) / 2) + b @ b.T)
    noise = p["likelihood.noise_covar.raw_noise"].exp() + 1e-6
    L = torch.linalg.cholesky(K + noise * torch.eye(len(X)))
    return y @ torch.cholesky_solve(y[:, None], L)[:, 0] / 2 + L.diagonal().log().sum()


def fit(starts: list[dict[str, Tensor]], X: Tensor, y: Tensor, iterations: int) -> float:
    """The least loss reached, under the optimizer settings that the package uses."""
    shapes, best = {name: value.shape for name, value in starts[0].items()}, math.inf

    own = math.inf  # the least loss of the current start

    def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, own
        leaf = torch.tensor(flat, requires_grad=True)
        pieces = leaf.split([shape.numel() for shape in shapes.values()])
        try:
            value = loss({k: v.view(shapes[k]) for k, v in zip(shapes, pieces, strict=True)}, X, y)
            (grad,) = torch.autograd.grad(value, leaf)
        except torch.linalg.LinAlgError:
            value = grad = torch.tensor(math.nan)
        if not (value + grad.sum()).isfinite():
            return min(own + 100, 1e10), np.zeros_like(flat)
        best, own = min(best, value.item()), min(own, value.item())
        return value.item(), grad.numpy()

    for start in starts:
        own = math.inf
        flat = torch.cat([value.flatten() for value in start.values()]).numpy()
        options = {"maxiter": iterations, "maxcor": 20, "ftol": 1e-7, "gtol": 1e-5}
        minimize(objective, flat, jac=True, method="L-BFGS-B", options=options)
    return best
