"""The models under test. Each maps `(X, Y, seed)` to a fitted BoTorch model."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import MixedSingleTaskGP, ModelListGP, SingleTaskGP
from botorch.models.map_saas import AdditiveMapSaasSingleTaskGP
from botorch.models.transforms.input import Warp
from gpytorch.kernels import MaternKernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.means import ZeroMean
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.priors import GammaPrior, LogNormalPrior
from torch import Tensor

from benchmarks.peers import make_peer
from seek_bo import SEEKGP, SEEKKernel, SEEKModelList
from seek_bo.kernel.parameters import log_scale
from seek_bo.kernel.restarts import Trainable, fit_restarts
from seek_bo.model.noise import make_likelihood

Fit = Callable[[Tensor, Tensor, int], SingleTaskGP]


def _fitted(model: SingleTaskGP) -> SingleTaskGP:
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def _restarted(
    model: SingleTaskGP, restarts: int, iterations: int, seed: int, protocol: str = "halving"
) -> SingleTaskGP:
    """Train by `halving`, until `converged`, or until `stopped` early."""
    process = Trainable(model.covar_module, model.mean_module, model.likelihood)
    data = (model.train_inputs[0], model.train_targets)
    best = fit_restarts(
        process, *data, restarts, iterations, seed, protocol == "halving", protocol == "stopped"
    )
    process.load_state_dict(best, strict=False)
    return model.eval()


def seek(
    X: Tensor, Y: Tensor, seed: int, cat_dims: list[int] | None = None, **options: Any
) -> SingleTaskGP:
    return _fitted(SEEKGP(X, Y, cat_dims=cat_dims, seed=seed, **options))


def kernel_only(X: Tensor, Y: Tensor, seed: int) -> SingleTaskGP:
    return _fitted(SingleTaskGP(X, Y, covar_module=SEEKKernel(ard_num_dims=X.shape[-1])))


def from_data(X: Tensor, Y: Tensor, seed: int) -> SingleTaskGP:
    return _fitted(SingleTaskGP(X, Y, covar_module=SEEKKernel.from_data(X, Y, seed=seed)))


def published(
    X: Tensor,
    Y: Tensor,
    seed: int,
    restarts: int,
    iterations: int,
    protocol: str = "halving",
    **options: Any,
) -> SingleTaskGP:
    """With the protocol `stopped`, this is `SEEKGP(configuration="published")`."""
    kernel = SEEKKernel.published(X.shape[-1], seed=seed, **options)
    model = SingleTaskGP(X, Y, None, make_likelihood(torch.Size(), 1e-6), kernel, ZeroMean())
    return _restarted(model, restarts, iterations, seed, protocol)


def peer(
    X: Tensor,
    Y: Tensor,
    seed: int,
    name: str,
    restarts: int,
    iterations: int,
    protocol: str = "halving",
) -> SingleTaskGP:
    kernel = ScaleKernel(make_peer(name, X.shape[-1], seed), outputscale_constraint=log_scale())
    likelihood = make_likelihood(torch.Size(), 1e-6)
    model = SingleTaskGP(X, Y, None, likelihood, kernel, ZeroMean())
    return _restarted(model, restarts, iterations, seed, protocol)


def stock(X: Tensor, Y: Tensor, seed: int) -> SingleTaskGP:
    return _fitted(SingleTaskGP(X, Y))


def mixed(X: Tensor, Y: Tensor, seed: int, cat_dims: list[int] | None = None) -> SingleTaskGP:
    return _fitted(MixedSingleTaskGP(X, Y, cat_dims)) if cat_dims else stock(X, Y, seed)


def tuned(X: Tensor, Y: Tensor, seed: int) -> SingleTaskGP:
    """Matern-5/2 under BoTorch's lengthscale prior, an output scale, a 1e-6 floor, four starts."""
    dim = X.shape[-1]
    prior = LogNormalPrior(math.sqrt(2) + math.log(dim) / 2, math.sqrt(3))
    base = MaternKernel(
        ard_num_dims=dim, lengthscale_prior=prior, lengthscale_constraint=log_scale()
    )
    base.lengthscale = prior.mode
    # GPyTorch's priors are densities in the value, so this one has its mode at 1.
    kernel = ScaleKernel(
        base, outputscale_prior=LogNormalPrior(2.25, 1.5), outputscale_constraint=log_scale()
    )
    likelihood = GaussianLikelihood(
        noise_prior=GammaPrior(1.1, 10.0), noise_constraint=log_scale(1e-6)
    )
    likelihood.noise = 1e-3
    return _restarted(SingleTaskGP(X, Y, None, likelihood, kernel), 4, 100, seed)


def warped(X: Tensor, Y: Tensor, seed: int) -> SingleTaskGP:
    """The stock model with Kumaraswamy warping, under the priors of BoTorch's tutorial."""
    dim = X.shape[-1]
    warp = Warp(
        dim,
        list(range(dim)),
        concentration1_prior=LogNormalPrior(0.0, 0.75**0.5),
        concentration0_prior=LogNormalPrior(0.0, 0.75**0.5),
        bounds=torch.stack([X.new_zeros(dim), X.new_ones(dim)]),
    )
    return _fitted(SingleTaskGP(X, Y, input_transform=warp))


def map_saas(X: Tensor, Y: Tensor, seed: int) -> SingleTaskGP:
    return _fitted(AdditiveMapSaasSingleTaskGP(X, Y))


PEERS = ("gaussian", "gibbs", "deep", "attentive")
MODELS: dict[str, Fit] = {
    "seek": seek,
    "seek-warped": partial(seek, warp_outcome=True),
    "seek-stationary": partial(seek, regions=0),
    "from-data": from_data,
    "kernel-only": kernel_only,
    "published": partial(published, restarts=4, iterations=100),
    "stock": stock,
    "tuned": tuned,
    "warped": warped,
    "map-saas": map_saas,
    **{name: partial(peer, name=name, restarts=4, iterations=100) for name in PEERS},
}


def each_output(X: Tensor, Y: Tensor, seed: int, model: str) -> ModelListGP:
    kind = SEEKModelList if model == "seek-warped" else ModelListGP
    return kind(*(MODELS[model](X, y, seed) for y in Y.split(1, -1)))


def fit_arrays(fit: Fit, X: np.ndarray, y: np.ndarray, seed: int) -> SingleTaskGP:
    return fit(torch.tensor(X), torch.tensor(y).unsqueeze(-1), seed)


@torch.no_grad()
def predict(model: Any, X: np.ndarray, noisy: bool) -> tuple[np.ndarray, np.ndarray]:
    """Mean and deviation of the function, or with `noisy` of a new measurement."""
    parts = [model.posterior(x, observation_noise=noisy) for x in torch.tensor(X).split(250)]
    mean, variance = (torch.cat([getattr(p, name) for p in parts]) for name in ("mean", "variance"))
    return mean[:, 0].numpy(), variance[:, 0].sqrt().numpy()
