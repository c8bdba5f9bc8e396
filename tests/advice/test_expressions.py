import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seek_bo.advice.expressions import Expression
from seek_bo.advice.knowledge import read_formulas
from seek_bo.advice.rules import CampaignError

COLUMNS = {
    "yield": np.array([4.0, 9.0]),
    "T (°C)": np.array([20.0, 110.0]),
    "a-b": np.array([1.0, 0.0]),
    "log": np.array([2.0, 3.0]),
    "solvent": np.array(["water", "2-MeTHF"], dtype=object),
}


def value(text):
    return Expression(text, COLUMNS, "rule").formula({"solvent": COLUMNS["solvent"]})(COLUMNS)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3 * Yield - 2yield^2 / 8", [8, 6.75]),
        ("-sqrt(yield) ** 2 + max(1, log, 2.5)", [-1.5, -6]),
        ("T (°C) + `a-b` + 'T (°C)' + a-b", [42, 220]),
        ("log(exp(log)) + log10(100) + abs(-1)", [5, 6]),
        ('solvent == "2-MeTHF" and T (°C) > 100', [0, 1]),
        ("not solvent = WATER or 0 < a-b <= 1", [1, 1]),
        ("solvent not in ('water',)", [0, 1]),
        ("10 * (solvent != water) + 1e-1", [0.1, 10.1]),
        ("a-b > 0 and log(a-b - 0.5) < 0", [1, 0]),
    ],
)
def test_it_computes_what_is_written(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("yeild + 1", "nothing is named 'yeild'.*Did you mean 'yield'"),
        ("solvent == oil", "no label 'oil'"),
        ("solvent + 1", "holds labels"),
        ("solvent > 'water'", "no order"),
        ("print('x')", "The functions are"),
        ("yield.real", "cannot read"),
        ("[yield][0]", "cannot read"),
        ("sqrt(1, 2)", "The functions are"),
        ("1e999", "too large"),
        ("-" * 200 + "1", "at most 100"),
        ("(" * 1000 + "1" + ")" * 1000, "cannot read"),
        ("1+" * 3000 + "1", "5,000 characters"),
    ],
)
def test_anything_else_is_refused_by_name(text, message):
    with pytest.raises(CampaignError, match=message):
        value(text)


PIECES = [*COLUMNS, *"+-*/^()<>=,'\" 12.e", "and", "not", "in", "min(", "water"]


@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join))
def test_any_text_gives_numbers_or_a_message(text):
    try:
        assert value(text).dtype == float
    except CampaignError as error:
        assert str(error).startswith("rule: ")


def test_formulas_use_each_other_but_not_in_a_cycle():
    read = read_formulas({"net": "gross - 1", "gross": "2 * yield"}, COLUMNS, "formula")
    assert read["net"].formula({})(COLUMNS).tolist() == [7, 17]
    with pytest.raises(CampaignError, match=r"cycle: (p needs q needs p|q needs p needs q)"):
        read_formulas({"p": "q + 1", "q": "p"}, COLUMNS, "formula")
