"""Sentences that `check` and `report` share."""

from typing import TYPE_CHECKING

from seek_bo.planner.tables.messages import rows_named

if TYPE_CHECKING:
    from seek_bo.diagnostics.comparison import Comparison

TITLE = "SEEK report on "
SCORES = (
    "NRMSE is the error, where 1 is about what guessing the mean gives. NNOIS is the width of the "
    "intervals plus a penalty for misses. Lower is better in both. Coverage should be near 0.95."
)


def verdict_of(comparison: "Comparison") -> str:
    return comparison.verdict + " Add --model stock." * (comparison.winner == "stock")


def surprises_of(comparison: "Comparison") -> str:
    rows = comparison.surprises
    return (
        f"Far outside what the other runs predict, so worth checking: {rows_named(rows)}."
        * bool(rows)
    )
