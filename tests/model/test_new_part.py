import torch
from torch.testing import assert_close

from seek_bo import SEEKGP, _priors
from seek_bo.kernel.lengthscales import without_nuggets
from seek_bo.model import ensemble as kernel
from seek_bo.model import moves, parts
from tests.helpers import fit, moments
from tests.model.new_part import ROUGH, roughen


def test_a_new_part_is_chosen_stored_and_resumed(monkeypatch):
    monkeypatch.setattr(kernel, "catalogue", lambda regions: (*parts.catalogue(regions), ROUGH))
    monkeypatch.setattr(moves, "MOVES", (roughen,))
    monkeypatch.setattr(_priors, "PART_COST", 0.0)
    X = torch.linspace(0, 1, 90).double()[:, None]
    Y = torch.randn_like(X).cumsum(0)
    first = fit(SEEKGP(X, Y, regions=0))
    again = SEEKGP(X, Y, regions=0)
    again.load_state_dict(first.state_dict())
    assert_close(moments(again, X), moments(first, X))
    for model in (first, fit(again)):
        ensemble = model.covar_module
        assert ROUGH in ensemble.parts_of(int(without_nuggets(ensemble).weights.argmax()))
