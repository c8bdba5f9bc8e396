import torch
from botorch.fit import fit_gpytorch_mll
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch.quasirandom import SobolEngine


def sobol(n, dim, seed=0):
    return SobolEngine(dim, scramble=True, seed=seed).draw(n, dtype=torch.float64)


def coded(X, levels):
    """With the last column turned into codes."""
    return torch.cat([X[:, :-1], (levels * X[:, -1:]).floor()], -1)


def unit_bounds(dim):
    return torch.tensor([[0.0] * dim, [1.0] * dim], dtype=torch.float64)


def hill(X):
    """Smooth, with its maximum of 0 at 0.3 in every input."""
    return -(X - 0.3).square().sum(-1, keepdim=True)


def cliff(X):
    return torch.tanh(30 * (X.mean(-1, keepdim=True) - 0.55)) + 0.3 * X[..., :1]


def fit(model, **options):
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model), **options)
    return model


def moments(model, X, **options):
    with torch.no_grad():
        posterior = model.posterior(X, **options)
        return posterior.mean, posterior.variance


def interval(model, X):
    with torch.no_grad():
        return model.posterior(X).quantile(X.new_tensor([0.025, 0.975]))


def error(model, function, X):
    return ((moments(model, X)[0] - function(X)).square().mean().sqrt() / function(X).std()).item()


def scramble(module, seed=0, scale=0.5):
    """Move every parameter off its start, and each batch entry differently."""
    generator = torch.Generator().manual_seed(seed)
    for parameter in module.double().parameters():
        parameter.data += scale * torch.randn(parameter.shape, generator=generator)
    return module
