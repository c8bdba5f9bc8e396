import base64
import json
import re

import numpy as np
import pytest
from ax.api.configs import ChoiceParameterConfig
from ax.core.analysis_card import ErrorAnalysisCard

from seek_bo.ax import ComparisonAnalysis, ExplanationAnalysis
from tests.ax.campaigns import MIXED, SQUARE, advance, bowl, make_client, mixed
from tests.helpers import sobol


@pytest.fixture(scope="module")
def client():
    client = make_client(MIXED, initialization_budget=16)
    advance(client, mixed, 17)
    return client


def cards_of(client, analysis):
    return client.compute_analyses([analysis], display=False)[0].flatten()


def test_the_explanation_shows_parameters_as_declared(client):
    (only,) = cards_of(client, ExplanationAnalysis())
    first, *cards = cards_of(client, ExplanationAnalysis(anatomy=True))
    assert first.subtitle == only.subtitle
    assert [card.title for card in cards[:5]] == [
        f"{k}: loss" for k in ("Lengthscale", "Amplitude", "Shares", "Covariance", "Parts")
    ]
    figure, frame = cards[1].get_figure(), cards[1].df
    axes = {axis.title.text: axis.type for axis in figure.select_xaxes() if axis.title.text}
    assert (axes["x"], axes["rate"], axes["metal"]) == ("linear", "log", "category")
    assert set(figure.data[-1].x) == set(frame["metal"]) == {"tin", "zinc", "iron"}
    assert frame["rate"].between(1e-4, 1).all()
    assert "lengthscale along rate (decades)" in frame


def test_the_comparison_gives_a_verdict(client):
    (card,) = cards_of(client, ComparisonAnalysis("loss"))
    assert "held-out designs" in card.subtitle
    assert card.df["model"].tolist() == ["SEEK", "stock"]


def test_an_unknown_metric_and_a_missing_model_are_explained(client):
    (card,) = cards_of(client, ExplanationAnalysis("los"))
    assert isinstance(card, ErrorAnalysisCard)
    assert "must be one of loss" in card.blob
    young = make_client()
    advance(young, bowl, 2)
    reason = ComparisonAnalysis().validate_applicable_state(
        young._experiment, young._generation_strategy
    )
    assert "No model has been fitted yet" in reason


def least(encoded):
    return np.frombuffer(base64.b64decode(encoded["bdata"]), encoded["dtype"]).min()


def attached(client, points, function):
    for point in points:
        value, index = function(point), client.attach_trial(point)
        client.mark_trial_failed(index) if value is None else client.complete_trial(index, value)
    client.get_next_trials(1)
    return client


def test_cards_show_the_outcome_as_measured_under_axs_own_transforms():
    client = make_client()
    client.configure_generation_strategy(initialization_budget=0)
    points = [{"x": x, "y": y} for x, y in sobol(30, 2).tolist()]
    attached(client, points, lambda p: {"loss": 80.0 + p["y"] if p["x"] > 0.2 else 500.0})
    card = cards_of(client, ExplanationAnalysis())[0]
    assert "loss falls by about 420 where x passes 0.2" in card.subtitle


def test_dependent_parameters_and_failures():
    kinds = {"flat": ["y"], "steep": ["x"]}
    root = ChoiceParameterConfig("kind", list(kinds), "str", False, kinds)
    client = make_client([root, *SQUARE], initialization_budget=0)
    values = sobol(22, 1)[:, 0].tolist()
    points = [{"kind": kind, name: v} for kind, (name,) in kinds.items() for v in values]

    def function(p):
        return (
            None if p.get("y", 0) > 0.8 else {"loss": p.get("y", 2.0 + 5 * (p.get("x", 0) > 0.3))}
        )

    effects, success = cards_of(attached(client, points, function), ExplanationAnalysis())
    assert re.search(r"loss rises by about 5 where x passes 0\.[23]", effects.subtitle)
    assert set(success.df["input"]) == {"kind", "y"}
    drawn = json.loads(success.blob)["data"]
    assert min(map(least, (line["y"] for line in drawn if line["name"] == "chance"))) < 0.2
