import torch

from seek_bo import SEEKGP
from tests.helpers import error, fit, sobol


def test_early_stopping_keeps_the_published_model_from_fitting_noise():
    def line(X):
        return X.sum(-1, keepdim=True)

    errors = {True: [], False: []}
    for seed in range(4):
        X, generator = sobol(30, 4, seed), torch.Generator().manual_seed(seed)
        Y = line(X) + 0.2 * torch.randn(30, 1, generator=generator)
        for stops, found in errors.items():
            options = {"restarts": 4, "max_iterations": 150, "early_stopping": stops}
            model = fit(SEEKGP(X, Y, configuration="published", **options))
            found.append(error(model, line, sobol(256, 4, 9)))
    assert max(errors[True]) < 0.5
    assert sum(errors[True]) < 0.7 * sum(errors[False])
