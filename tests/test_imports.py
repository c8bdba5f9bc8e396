"""Imports point one way, also those inside functions and for types."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "seek_bo").rglob("*.py")
}
MAY_IMPORT = {
    "kernel": {"kernel"},
    "model": {"kernel", "model"},
    "advice": {"kernel", "model", "advice"},
    "ax": {"model", "advice", "ax"},
    "tables": {"advice", "tables"},
}


def imported(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            yield from {node.module, *(f"{node.module}.{each.name}" for each in node.names)}
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


GRAPH = {module: MODULES.keys() & set(imported(module)) for module in MODULES}


def package(module):
    return module.split(".")[1] if module.count(".") > 1 else None


def test_there_are_five_packages_and_each_imports_only_what_it_may():
    assert {package(module) for module in MODULES} - {None} == MAY_IMPORT.keys()
    for module, others in GRAPH.items():
        if own := package(module):
            assert {package(other) for other in others} - {None} <= MAY_IMPORT[own], module


def test_no_module_needs_itself():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(MODULES)
