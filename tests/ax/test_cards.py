import pytest
from ax.core.analysis_card import ErrorAnalysisCard

from seek_bo.ax import ComparisonAnalysis, ExplanationAnalysis
from seek_bo.ax.adapters import view_of
from seek_bo.diagnostics.space import encode
from tests.ax.campaigns import MIXED, advance, bowl, make_client, mixed


@pytest.fixture(scope="module")
def client():
    client = make_client(MIXED, initialization_budget=16)
    advance(client, mixed, 17)
    return client


def cards_of(client, analysis):
    return client.compute_analyses([analysis], display=False)[0].flatten()


def test_declared_parameters_encode_to_the_columns_that_ax_trained_on(client):
    adapter = client._generation_strategy.adapter
    view, points, _ = view_of(adapter, "loss", maximize=False)
    assert encode(view.axes, points).numpy() == pytest.approx(
        adapter.generator.surrogate.Xs[0].numpy()
    )


def test_the_explanation_shows_parameters_as_declared(client):
    cards = cards_of(client, ExplanationAnalysis())
    assert [card.title for card in cards] == [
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
