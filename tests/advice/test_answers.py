"""The answers of `explain` and `compare`, on functions whose answers are known."""

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.models import MixedSingleTaskGP, MultiTaskGP, SingleTaskGP
from botorch.models.transforms import Normalize
from botorch.models.transforms.input import ChainedInputTransform, Log10

from seek_bo import SEEKGP, SEEKKernel, SuccessModel, compare, explain
from seek_bo.exceptions import OutlierWarning
from tests.helpers import coded, fit, hill, sobol


def noisy(y, size=0.05):
    return (y + size * torch.randn_like(y)).view(-1, 1)


def test_both_edges_of_a_window_in_the_users_units_and_in_the_plot():
    X = sobol(50, 4)
    Y = 40 * noisy(((X[:, 1] > 0.3) & (X[:, 1] < 0.7)) + 0.3 * X[:, 0])
    X[:, 1] = 20 + 100 * X[:, 1]
    result = explain(fit(SEEKGP(X, Y)), X, names=["a", "heat", "b", "c"], outcome="yield")
    found = result.thresholds
    assert list(found) == ["input", "value", "low", "high", "jump"]
    assert found["input"].tolist() == ["heat", "heat"]
    assert ((found["low"] < [50, 90]) & (found["high"] > [50, 90])).all()
    assert (found["high"] - found["low"]).max() < 10
    assert found["jump"].tolist() == pytest.approx([40, -40], abs=5)
    assert "yield falls by about" in result.answers["Where does it break?"][1]
    drawn = [[shape.x0, shape.x1] for shape in result.effect_figure.layout.shapes]
    assert drawn[-2:] == found[["low", "high"]].to_numpy().tolist()
    safe = result.safe.set_index("input")
    assert 49 < safe["low"]["heat"] < 62 and 78 < safe["high"]["heat"] < 91
    assert result.importance.idxmax() == "heat"


def test_an_oblique_edge_names_the_inputs_that_share_it():
    X = sobol(60, 3) * torch.tensor([1, 1, 10.0])
    Y = noisy((X[:, 0] - X[:, 2] / 10 > 0.1).double())
    ((name, value, _, _, jump),) = explain(fit(SEEKGP(X, Y)), X, names="abc").thresholds.to_numpy()
    side = pd.DataFrame(X.numpy(), columns=list("abc")).eval(name) > value
    assert "b" not in name
    assert ((side == (jump > 0)) == (Y[:, 0] > 0.5).numpy()).mean() > 0.95


def test_a_threshold_on_a_log_scale_of_a_skewed_outcome():
    U = sobol(50, 2)
    X, Y = 10 ** (6 * U - 4), noisy(2.0 * (U[:, 0] > 0.25) + U[:, 1]).exp()
    transform = ChainedInputTransform(log=Log10([0, 1]), unit=Normalize(2))
    found = explain(fit(SEEKGP(X, Y, input_transform=transform)), X).thresholds
    assert found["input"].tolist() == ["x0"]
    assert np.log10(found["value"][0]) == pytest.approx(-2.5, abs=0.15)


def test_effects_follow_the_truth_and_categories_are_ranked():
    X = coded(sobol(45, 3), 3)
    levels = torch.tensor([0.0, 2, 1]).double()
    Y = noisy(-8 * (X[:, 0] - 0.4) ** 2 + levels[X[:, 2].long()])
    result = explain(fit(SEEKGP(X, Y, cat_dims=[2])), X, names=["a", "idle", "kind"])
    curve = result.effects[result.effects["input"] == "a"].astype({"value": float})
    truth = 1 - 8 * (curve["value"] - 0.4) ** 2
    assert (curve["mean"] - truth).abs().max() < 0.3
    assert ((curve["low"] < curve["mean"]) & (curve["mean"] < curve["high"])).all()
    for said in (
        "best to worst: 1, 2 then 0",
        "no clear effect of idle",
        "locate no threshold",
        "kind is 1",
    ):
        assert said in result.summary


def test_noise_gets_no_story_and_no_winner():
    X, Y = sobol(30, 3), torch.randn(30, 1).double()
    summary = explain(fit(SEEKGP(X, Y)), X).summary
    assert "No input has a clear effect" in summary and "cannot yet say what is safe" in summary
    result = compare(X, Y, progress=False)
    assert (result.winner, result.predicts) == (None, False)
    assert result.verdict.startswith("Neither model")


def test_what_is_safe_stops_short_of_failures():
    X = sobol(40, 2)
    works = X[:, 0] < 0.6
    model = fit(SEEKGP(X[works], noisy(3 * X[works, 1], 0.01)))
    alone, both = (explain(model, X, success=s) for s in (None, SuccessModel(X, works)))
    highs = [each.safe.set_index("input")["high"]["x0"] for each in (alone, both)]
    assert highs[0] > 0.8 and 0.45 < highs[1] < 0.62
    assert alone.success_figure is None
    assert min(both.success_figure.data[3].y) < 0.1


def test_what_is_safe_lies_about_the_best_run_wherever_the_slices_pass():
    X = sobol(30, 1)
    safe = explain(fit(SEEKGP(X, noisy(hill(X)[:, 0], 0.001))), X, point=[0.9]).safe.iloc[0]
    assert safe["best"] == pytest.approx(0.3, abs=0.05)
    assert 0.05 < safe["low"] < 0.2 and 0.4 < safe["high"] < 0.55


def test_slips_and_uneven_noise_are_named():
    X = sobol(60, 2)
    Y = noisy(3 + hill(X)[:, 0], 0.01)
    Y[7] *= 10
    with pytest.warns(OutlierWarning, match="outlier"):
        assert explain(fit(SEEKGP(X, Y)), X).outliers == [7]
    with pytest.warns(OutlierWarning, match="row 7"):
        assert compare(X, Y, progress=False).surprises == (7,)
    Y = noisy(hill(X)[:, 0], torch.where(X[:, 1] > 0.5, 0.5, 0.01))
    assert "noise is larger where x1 is above 0." in explain(fit(SEEKGP(X, Y)), X).summary


def test_it_says_what_each_task_is_worth():
    X = torch.cat(
        [sobol(100, 2), (torch.arange(100) + 20).div(30, rounding_mode="floor")[:, None]], 1
    )
    f = torch.sin(6 * X[:, 0]) + X[:, 1]
    Y = noisy(torch.stack([f, 5 * f, -f, torch.randn(100)])[X[:, 2].long(), torch.arange(100)])
    model = fit(SEEKGP(X, Y, task_feature=2, output_tasks=[0]))
    for rows in (X, X[:10, :2]):
        result = explain(model, rows)
        assert result.tasks["correlation"].tolist() == pytest.approx([1, -1, 0], abs=0.15)
        assert "These tasks help: 1 (" in result.summary


@pytest.mark.parametrize("shift", [0.0, 0.15, 0.4])
def test_a_tasks_correlation_is_that_of_the_true_functions(shift):
    """A region can explain each task's bump alone, and then the prior need not tie them."""

    def bump(X, centre):
        return 90 * torch.exp(-(((X[:, 0] - centre) / 0.3) ** 2) - ((X[:, 1] - 0.4) / 0.4) ** 2)

    X = torch.cat([sobol(60, 2), torch.arange(60)[:, None] // 30], 1)
    own, pilot = bump(X, 0.65), bump(X, 0.65 - shift) / 2
    Y = torch.where(X[:, 2:] == 0, own[:, None], noisy(pilot, 1.0))
    found = explain(fit(SEEKGP(X, Y, task_feature=2, output_tasks=[0])), X).tasks
    true = torch.corrcoef(torch.stack([own, pilot]))[0, 1].item()
    assert found["correlation"].item() == pytest.approx(true, abs=0.03)


@pytest.mark.parametrize(
    "host",
    [
        lambda X, Y: SingleTaskGP(X, Y, covar_module=SEEKKernel.from_data(X, Y, cat_dims=[2])),
        lambda X, Y: MixedSingleTaskGP(X, Y, [2], cont_kernel_factory=SEEKKernel),
        lambda X, Y: MultiTaskGP(X, Y, 2, covar_module=SEEKKernel(2), output_tasks=[0]),
    ],
)
def test_other_hosts_are_explained_alike(host):
    X = coded(sobol(50, 3), 2)
    result = explain(fit(host(X, noisy((X[:, 0] > 0.6) + 0.2 * X[:, 1]))), X)
    assert result.thresholds[["input", "value"]].to_numpy().tolist() == [
        ["x0", pytest.approx(0.6, abs=0.05)]
    ]


def test_compare_takes_text_and_says_first_whether_the_model_predicts():
    X = coded(sobol(24, 2), 3).numpy()
    frame = pd.DataFrame(
        {"x": X[:, 0], "kind": np.array(["tin", "zinc", "iron"])[X[:, 1].astype(int)]}
    )
    y = X[:, 0] + 3 * (frame["kind"] == "zinc")
    result = compare(frame, y, folds=3, progress=False)
    assert result.predicts and result.frame["NRMSE"].max() < 0.2
    assert repr(result).startswith("The model predicts runs that it has not seen better")
    assert result.prediction_figure.data[0].y == pytest.approx(result.predictions["SEEK mean"])


def test_too_many_rows_are_named_as_the_users_own():
    with pytest.raises(ValueError, match=r"^X must have at most 5120 different rows .* got 6000"):
        compare(sobol(6000, 2), sobol(6000, 1))


def test_a_model_without_runs_claims_nothing():
    X = sobol(9, 2)
    result = explain(SEEKGP(X[:0], X[:0, :1]), X)
    assert result.thresholds.empty and "cannot yet say what is safe" in result.summary


def test_inputs_that_act_only_together_are_not_called_idle():
    X = sobol(50, 3)
    Y = noisy(8 * (X[:, 0] - 0.5) * (X[:, 1] - 0.5))
    said = explain(fit(SEEKGP(X, Y)), X, names=["a", "b", "idle"]).summary
    assert "no clear effect of idle alone" in said and "The strongest interaction" in said
