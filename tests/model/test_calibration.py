import pytest
import torch

from seek_bo import SEEKGP, _priors
from seek_bo.model import moves
from tests.helpers import fit, hill, interval, moments, sobol


def test_the_allowance_for_noise_is_large_on_a_few_rows_and_fades_with_more(monkeypatch):
    def noise(rows):
        X = sobol(rows, 2)
        Y = hill(X) + 0.1 * torch.randn(rows, 1, generator=torch.Generator().manual_seed(0))
        return fit(SEEKGP(X, Y)).likelihood.noise.item()

    few, many = noise(10), noise(100)
    monkeypatch.setattr(_priors, "ABSORBED", 0)
    assert few / noise(10) > 1.5 > 1.25 > many / noise(100) > 1


def test_noise_that_grows_on_both_sides_of_a_spot_is_found():
    X, T = sobol(100, 1), torch.tensor([[0.05], [0.5], [0.95]]).double()
    model = fit(SEEKGP(X, (3 * X).sin() + (0.02 + (X - 0.5).abs()) * torch.randn(100, 1)))
    left, middle, right = moments(model, T, observation_noise=True)[1] - moments(model, T)[1]
    assert 5 * middle < min(left, right)


def test_a_warm_start_looks_for_a_region_only_if_the_rows_ask(monkeypatch):
    calls, add_region = [], moves.add_region
    monkeypatch.setattr(moves, "add_region", lambda *a: calls.append(1) or add_region(*a))
    X = sobol(40, 2)
    Y = hill(X) + 0.02 * torch.randn(40, 1)
    last = fit(SEEKGP(X[:39], Y[:39]))
    for change, count in [(0, 0), (1, 1)]:
        calls.clear()
        model = SEEKGP(X, Y + change * (X[:, :1] > 0.8), outliers=False)
        model.load_state_dict(last.state_dict())
        fit(model)
        assert len(calls) == count


def beyond_an_edge(X, edge, change):
    return (X[:, :1] - 0.4) ** 2 + change * (X[:, :1] > edge)


@pytest.mark.parametrize("count", [15, 18, 21, 24, 27])
@pytest.mark.parametrize("edge", [0.7, 0.8])
def test_rows_beyond_a_cliff_are_not_taken_for_noise(count, edge):
    X = sobol(count, 1)
    Y = beyond_an_edge(X, edge, 2.0)
    assert (fit(SEEKGP(X, Y)).posterior(X).mean - Y).abs().max() < 0.2


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(
    "change",
    [lambda x, y: y + 2 * (x > 0.85) - 2 * (x < 0.15), lambda x, y: y.where(x < 0.8, 10.0)],
    ids=["opposite cliffs", "a penalty"],
)
def test_rows_that_err_as_their_neighbours_do_are_not_taken_for_noise(change, dim):
    X = sobol(40, dim, 2)
    Y = change(X[:, :1], (X - 0.4).square().sum(1, keepdim=True))
    mean = fit(SEEKGP(X, Y, warp_outcome=True)).posterior(X).mean
    assert (mean - Y).abs().max() < 0.2 * (Y.max() - Y.min())


@pytest.mark.parametrize(
    ("dim", "count", "seed"), [(1, 20, 1014), (1, 20, 1018), (2, 40, 1004), (3, 40, 1004)]
)
def test_rows_tied_at_a_penalty_are_not_ignored(dim, count, seed):
    def penalised(X):
        return (X - 0.4).square().sum(1, keepdim=True).where(X[:, :1] < 0.8, 10.0)

    X, T = sobol(count, dim, seed), sobol(200, dim, 7)
    low, high = interval(fit(SEEKGP(X, penalised(X), warp_outcome=True)), T)
    assert ((low <= penalised(T)) & (penalised(T) <= high + 1e-6)).double().mean() > 0.9


def test_a_warm_start_drops_uneven_noise_that_has_turned_out_to_be_a_cliff():
    X = sobol(27, 1)
    twice = X.repeat(2, 1)
    before = fit(SEEKGP(twice, beyond_an_edge(twice, 0.8, 2 * torch.randn_like(twice))))
    quiet, loud = before.posterior(X.new_tensor([[0.3], [0.9]]), observation_noise=True).variance
    assert loud > 100 * quiet
    Y = beyond_an_edge(X, 0.8, 2.0)
    model = SEEKGP(X, Y)
    model.load_state_dict(before.state_dict())
    assert (fit(model).posterior(X).mean - Y).abs().max() < 0.2


def test_the_band_allows_for_a_cliff_anywhere_between_two_runs(monkeypatch):
    def held():
        shares = []
        for seed in range(5):
            X, T = sobol(25, 2, seed), sobol(2000, 2, 99)
            T = T[(T.mean(1) - 0.55).abs() < 0.035]
            low, high = interval(fit(SEEKGP(X, sheer(X) + 0.01 * torch.randn(25, 1))), T)
            shares.append(((low <= sheer(T)) & (sheer(T) <= high)).double().mean())
        return sum(shares) / len(shares)

    def sheer(X):
        return torch.tanh(100 * (X.mean(1, keepdim=True) - 0.55)) + 0.3 * X[:, :1]

    drawn = held()
    monkeypatch.setattr(_priors, "DRAWN_ROWS", 0)
    assert drawn > max(0.65, held() + 0.1)


def test_a_steady_rise_is_not_taken_for_a_wave():
    for seed in range(6):
        X = sobol(20, 1, seed)
        model = fit(SEEKGP(X, 40 + 40 * X + 3 * torch.randn(20, 1).double()))
        assert moments(model, torch.linspace(0, 1, 50).double()[:, None])[0].diff(dim=0).min() > -1
