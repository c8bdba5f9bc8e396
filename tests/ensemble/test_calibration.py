import torch

from seek_bo import SEEKGP, _priors
from tests.helpers import fit, hill, sobol


def test_inflation_is_large_on_a_few_noisy_rows_and_fades_with_more(monkeypatch):
    def noise(rows):
        X = sobol(rows, 2)
        Y = hill(X) + 0.1 * torch.randn(rows, 1, generator=torch.Generator().manual_seed(0))
        return fit(SEEKGP(X, Y)).likelihood.noise.item()

    few, many = noise(10), noise(100)
    monkeypatch.setattr(_priors, "INFLATION", 0)
    assert few / noise(10) > 1.5 > 1.25 > many / noise(100) > 1
