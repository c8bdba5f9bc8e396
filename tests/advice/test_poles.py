import numpy as np
import pytest

from seek_bo.advice.expressions import Expression
from seek_bo.advice.poles import positive_parts

READINGS = {"a": np.array([2.0, 9.0]), "b": np.array([0.5, 40.0]), "c": np.array([-1.0, 3.0])}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a / b", {"a": 2, "b": 0.5}),
        ("a / (a + b)", {"a": 2, "b": 0.5}),
        ("c / (b * x + 1)", {"b": 0.5}),
        ("(b + 3)^-2", {"b": 0.5}),
        ("log(b)", {"b": 0.5}),
        ("sqrt(a)", {"a": 2}),
        ("3 * a - b / x", {}),
        ("sqrt((a - 1)^2 + (b - 3)^2)", {}),
        ("1 / (1 + (b - 3)^2) + min(a, b)", {}),
        ("1 / c", {}),
    ],
)
def test_only_a_formula_that_breaks_keeps_its_parts_positive(text, expected):
    formula = Expression(text, [*READINGS, "x"], "formula").formula({})
    readings = {name: values for name, values in READINGS.items() if name in formula.parts}
    assert positive_parts(formula, readings, {"x": np.array([1.0, 2.0])}) == expected
