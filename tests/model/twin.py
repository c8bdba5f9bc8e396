"""A fitted `SEEKGP`'s posterior, rebuilt from BoTorch's own parts as a reference.

GPyTorch conditions the latent process, and the warp is an outcome transform, as `Log` is.
"""

from copy import deepcopy

import torch
from botorch.models import SingleTaskGP
from botorch.models.transforms.outcome import OutcomeTransform
from botorch.posteriors import TransformedPosterior

LEVELS = (torch.arange(1000, dtype=torch.float64) + 0.5) / 1000


class Warping(OutcomeTransform):
    def __init__(self, model):
        super().__init__()
        self.source = lambda: model

    def forward(self, Y, Yvar=None, X=None):
        return self.source()._warp_to_outcome(X).invert(Y)[0], Yvar

    def untransform_posterior(self, posterior, X=None):
        model, latent = self.source(), posterior.distribution
        warp = model._warp_to_outcome(X)
        warp = warp.leaking(
            model.observation.leaks, latent.mean, latent.variance, model._latent(X).censored
        )

        def outcomes(values):
            return warp(values[..., 0]).unsqueeze(-1)

        def spread(mean, variance):
            """Equally likely outcomes."""
            z = torch.special.ndtri(LEVELS).view(-1, *[1] * mean.dim())
            return outcomes(mean + z * variance.sqrt())

        return TransformedPosterior(
            posterior,
            outcomes,
            lambda mean, variance: spread(mean, variance).mean(0),
            lambda mean, variance: spread(mean, variance).var(0),
        )


class Twin(SingleTaskGP):
    """For a model with inferred noise, no outliers and no input transform."""

    def __init__(self, model):
        assert not model.observation.is_slip.any()
        rows, kernel = model._conditioned(), deepcopy(model.covar_module)
        kernel.is_latent = False
        data = (rows.X, rows.targets[:, None], rows.noise[:, None])
        super().__init__(*data, None, kernel, model.mean_module, outcome_transform=None)
        self.likelihood.noise_covar.noise = rows.noise
        is_gaussian = model.observation.is_gaussian
        self.outcome_transform = (
            deepcopy(model.outcome_transform) if is_gaussian else Warping(model)
        )
        self.usual = model.likelihood.noise.detach()
        self.eval()

    def noise(self, X):
        return (self.usual * self.covar_module.noise_factor(X)).expand(X.shape[:-1])[..., None]

    def posterior(self, X, output_indices=None, observation_noise=False, posterior_transform=None):
        noise = observation_noise is not False and self.noise(X)
        return super().posterior(X, output_indices, noise, posterior_transform)

    def get_fantasy_model(self, inputs, targets, noise=None):
        return super().get_fantasy_model(inputs, targets, noise=self.noise(inputs)[..., 0])
