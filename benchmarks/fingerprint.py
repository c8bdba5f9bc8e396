"""A hash of the code behind a result: some definitions, and all that they reach.

Comments, docstrings, annotations and layout are left out, so only a change that could alter a
result makes it stale. Import our own names with `from module import name`, or they are missed.
"""

import ast
import hashlib
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).parent.parent
LIBRARIES = ("ax-platform", "botorch", "gpytorch", "numpy", "optuna", "scipy", "torch")

Name = tuple[str, str]  # a module, and a name at its top level


class _Strip(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        node.annotation = ast.Constant(None)
        return node

    def visit_arg(self, node: ast.arg) -> ast.AST:
        node.annotation = None
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)


@cache
def _definitions(root: Path, module: str) -> dict[str, ast.stmt | Name]:
    path = root.joinpath(*module.split("."))
    files = [file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()]
    found: dict[str, ast.stmt | Name] = {}
    for node in _Strip().visit(ast.parse(files[0].read_text())).body if files else []:
        # Imports under `if TYPE_CHECKING` say where a lazily loaded name lives.
        for line in node.body if isinstance(node, ast.If) else [node]:
            if isinstance(line, ast.ImportFrom):
                found |= {a.asname or a.name: (line.module or "", a.name) for a in line.names}
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            found[node.name] = node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            # Not the value's own variables: any function with a local of that name would reach it.
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            for name in (each for target in targets for each in ast.walk(target)):
                if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store):
                    found.setdefault(name.id, node)
    return found


@cache
def _reach(root: Path, start: Name, outside: str | None) -> frozenset[str]:
    seen, pending, code = set(), [start], set()
    while pending:
        module, name = current = pending.pop()
        if current in seen or module.partition(".")[0] == outside:
            continue
        seen.add(current)
        definition = _definitions(root, module).get(name)
        if isinstance(definition, tuple):
            pending.append(definition)
        elif definition is not None:
            code.add(ast.unparse(definition))
            pending += [(module, n.id) for n in ast.walk(definition) if isinstance(n, ast.Name)]
    return frozenset(code)


@cache
def _versions() -> str:
    return " ".join(version(name).partition("+")[0] for name in LIBRARIES)


def fingerprint(
    names: Iterable[Name], settings: str, root: Path = ROOT, outside: str | None = None
) -> str:
    """The code of the package named `outside` is left out."""
    code = sorted({text for name in names for text in _reach(root, name, outside)})
    return hashlib.sha256("\n".join([settings, _versions(), *code]).encode()).hexdigest()[:12]
