"""Properties of the parsers. `python -m tests.fuzzing MINUTES` tries fresh examples."""

import io
import resource
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from seek_bo.advice.rules import CampaignError
from seek_bo.tables import cells
from seek_bo.tables.cells import as_csv
from seek_bo.tables.loading import read_campaign
from seek_bo.tables.messages import keeping_notes
from seek_bo.tables.options import Options

NAMES = [
    "a",
    "b",
    "a b",
    "y",
    "Run",
    "status",
    "date",
    "y 2",
    "",
    "A",
    "c=d",
    "ligand",
    "(",
    "y SD",
]
WORDS = [
    "",
    "failed",
    "pending",
    "n.d.",
    "<LOD",
    "THF",
    "thf",
    "MeCN.",
    "MeCN",
    "2026-01-02",
    "10:30",
    "=1+1",
    "Total",
    "°C",
]
names = st.sampled_from("ab") | st.sampled_from(NAMES)
extreme = st.sampled_from([0, 1e-320, 1e-200, 1e99, -1e99, 1e308, 0.1 + 0.2, 10**400])
floats = st.integers(-3, 9) | st.floats(-100, 100) | st.floats() | extreme
numbers = floats.map(str)
pieces = st.sampled_from([*"<>-+.,%e\"' =;\t\n\u2212²٣", " min", " h", "°C", "000"])
texts = (
    numbers
    | st.sampled_from(WORDS)
    | st.lists(numbers | pieces, max_size=4).map("".join)
    | st.text(max_size=5)
)
small = st.integers(0, 9)
WITH_UNITS = st.builds(
    "{}{}{}".format, st.sampled_from(["", "", "<"]), floats, st.sampled_from(["", "%", " h"])
)
relations = st.sampled_from(
    ["+", "-", "*", "<=", ">=", "=", "<", " ", "≤", "/", "^", "(", ")", "and", "log("]
)
rules = (
    st.lists(names | numbers | relations, max_size=7).map(" ".join)
    | st.builds("{} {} + {} {} {}".format, st.just("") | numbers, names, names, relations, numbers)
    | st.builds("{} {} {}".format, names, relations, numbers)
)


@st.composite
def rows(draw):
    header = draw(
        st.permutations(["a", "b", "y", *draw(st.lists(st.sampled_from(NAMES), max_size=2))])
    )
    count = draw(st.integers(0, 8))
    kinds = st.sampled_from(
        [small, small, small, floats, texts, st.sampled_from(WORDS), small | texts, WITH_UNITS]
    )
    columns = [draw(st.lists(draw(kinds), min_size=count, max_size=count)) for _ in header]
    return [header, *map(list, zip(*columns, strict=True))]


def _setting(values):
    return st.lists(
        st.builds("{}={}".format, st.sampled_from("ab") | names, values), min_size=1, max_size=1
    )


FLAGS = {
    **dict.fromkeys(
        ("inputs", "ignore", "integer", "log", "choice", "minimize"), st.lists(names, max_size=2)
    ),
    **dict.fromkeys(("constraint", "mixture", "require", "forbid"), st.lists(rules, max_size=2)),
    **dict.fromkeys(("step", "hold", "task", "target"), _setting(texts)),
    **dict.fromkeys(("block", "shared"), st.lists(names, max_size=1)),
    "formula": _setting(rules),
    "at_most": st.lists(st.builds("{} of {} {}".format, small, names, names), max_size=1),
    "setting_error": _setting(texts),
    "replicates": _setting(st.lists(names, max_size=3).map(",".join)),
    "bounds": _setting(st.builds("{}:{}".format, numbers, numbers) | texts),
    "levels": _setting(st.lists(texts, max_size=4).map(",".join)),
    "decimal": st.sampled_from(list(cells.MARKS)),
}
flags = st.lists(st.sampled_from(list(FLAGS)), max_size=3).flatmap(
    lambda keys: st.fixed_dictionaries({key: FLAGS[key] for key in keys})
)


def _workbook(table):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in table:
        book.active.append([v if str(v).isprintable() and len(str(v)) < 300 else None for v in row])
    book.save(content)
    return content.getvalue()


@st.composite
def sources(draw):
    table, kind = draw(rows()), draw(st.sampled_from([*",,;\t", "frame", "frame", "xlsx"]))
    if kind == "frame":
        return pd.DataFrame(table[1:], columns=table[0], dtype=object)
    text = "\n".join(kind.join(map(str, row)) for row in table)
    encoding = draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"]))
    content = _workbook(table) if kind == "xlsx" else text.encode(encoding, "replace")
    if not draw(st.integers(0, 5)):
        cut = int(draw(st.floats(0, 1)) * len(content))
        content = content[:cut] + draw(st.binary(max_size=4)) + content[cut + draw(small) :]
    return content


def read_or_refuse(source, options):
    """A problem whose numbers a model can take, or None if it is refused by name."""
    with tempfile.TemporaryDirectory() as folder, keeping_notes(), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        if isinstance(source, bytes):
            (path := Path(folder, "runs")).write_bytes(source)
            source = path
        try:
            problem, _, style, *_ = read_campaign(Options(source, maximize=["y"], **options))
        except CampaignError as error:
            assert len(str(error)) > 10
            return None
        codes = problem.space.encode(problem.points)
        assert np.isfinite(codes).all() and (codes >= -1e-9).all()
        assert not np.isinf(problem.runs[problem.outcomes].to_numpy(float)).any()
        for each in problem.space.axes:
            assert each.allows(each.values(each.rounded(each.ends.mean(keepdims=True))))
        as_csv(problem.runs, style)
        return problem


@given(sources(), flags)
def any_table_is_read_or_refused(source, options):
    read_or_refuse(source, options)


@given(flags)
def any_flags_are_read_or_refused(options):
    read_or_refuse(b"a,b,a b,y\n1,9,u,1\n5,5,v,2\n7,3,u,4\n", options)


@given(texts, st.floats(-1e99, 1e99))
def any_cell_is_a_finite_number_or_none(text, value):
    (bare,), _ = cells.split_units([cells.split_limit(cells.as_cell(text))[1]])
    for decimal, mark in cells.MARKS.items():
        assert np.isfinite(cells.to_number(bare, decimal) or 0)
        assert cells.to_number(repr(value).replace(".", mark), decimal) == value
    assert abs(cells.without_dust(value) - value) <= 2e-7 * abs(value) + 1e-44


PROPERTIES = [
    any_table_is_read_or_refused,
    any_flags_are_read_or_refused,
    any_cell_is_a_finite_number_or_none,
]

if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
    end, rounds, faults = time.process_time() + 60 * float(sys.argv[1]), 0, set()
    effort = settings(
        max_examples=500,
        deadline=5000,
        database=None,
        suppress_health_check=list(HealthCheck),
        phases=["generate"],
    )
    tests = [effort(each) for each in PROPERTIES]
    while time.process_time() < end:
        for test in [tests[0], *tests]:
            rounds += 1
            try:
                seed(time.time_ns())(test)()
            except Exception as error:
                for each in getattr(error, "exceptions", [error]):
                    last = traceback.extract_tb(each.__traceback__)[-1]
                    if (last.filename, last.lineno) not in faults:
                        faults.add((last.filename, last.lineno))
                        traceback.print_exception(each, limit=-4)
    print(f"{rounds} rounds of up to 500 examples, {len(faults)} kinds of fault")
    sys.exit(bool(faults))
