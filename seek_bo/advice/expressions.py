"""The small language of formulas and rules. Python's parser reads it, and nothing executes it."""

import ast
import difflib
import re
from collections.abc import Callable, Collection, Mapping
from functools import cached_property, reduce

import numpy as np

from seek_bo.advice.inputs import Value
from seek_bo.advice.rules import CampaignError, Columns, Formula, Linear

MAX_LENGTH, MAX_DEPTH, LARGEST = 5000, 100, 1e100
Function = Callable[[Columns], np.ndarray]
Labels = Mapping[str, Collection[Value]]

FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.absolute,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "min": np.minimum,
    "max": np.maximum,
}
# A truth is 1 or 0, and NaN where it is undefined.
_OPERATORS: dict[type, Callable[..., np.ndarray]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: lambda a: 1 - abs(np.sign(a)),
    ast.And: lambda a, b: np.where((a == 0) | (b == 0), 0, abs(np.sign(a * b))),
    ast.Or: lambda a, b: np.where((abs(a) > 0) | (abs(b) > 0), 1, a + b),
}
# The signs of `left - right` for which each holds.
_SIGNS: dict[type, list[int]] = {
    ast.Lt: [-1],
    ast.LtE: [-1, 0],
    ast.Eq: [0],
    ast.NotEq: [-1, 1],
    ast.GtE: [0, 1],
    ast.Gt: [1],
}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SPELLINGS = {"^": "**", "=": "==", "≤": "<=", "≥": ">=", "\u2212": "-"}


def _compared(a: np.ndarray, b: np.ndarray, signs: list[int]) -> np.ndarray:
    sign = np.where(np.isclose(a, b, 1e-13, 0), 0, np.sign(a - b))
    return np.where(np.isnan(sign), np.nan, np.isin(sign, signs))


def _depth(tree: ast.AST) -> int:
    depth, level = 0, [tree]
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth


class Expression:
    """`text`, in which the `known` names may be written as they are, in any case, or in quotes.

    `owner` is the argument that errors name. A name among the `formulas` stands for its formula.
    `decimal` is the mark in the user's table. A text with two readings is refused.
    """

    def __init__(
        self,
        text: str,
        known: Collection[str],
        owner: str,
        formulas: Mapping[str, "Expression"] | None = None,
        is_list: bool = False,
        decimal: str = "point",
    ) -> None:
        self.text = " ".join(text.split())
        self.owner = owner
        self._known = known
        self._words: dict[str, str] = {}
        self._formulas = {} if formulas is None else formulas
        if len(self.text) > MAX_LENGTH:
            raise CampaignError(f"{owner}: a rule can have at most {MAX_LENGTH:,} characters.")
        try:
            self.tree = ast.parse(self._as_python(is_list, decimal), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError) as error:
            raise self.unreadable() from error
        if _depth(self.tree) > MAX_DEPTH:
            raise CampaignError(f"{owner}: a rule can nest at most {MAX_DEPTH} operations.")

    def unreadable(self, why: str = "Write it like '2*a + b <= 5'.") -> CampaignError:
        return CampaignError(f"{self.owner}: cannot read {self.text[:200]!r}. {why}")

    def _as_python(self, is_list: bool, decimal: str) -> str:
        """With a stand-in for each word, since a name such as `yield` is one of Python's own."""
        plain = [n for n in self._known if re.search(r"\w", n) and not re.fullmatch(_NUMBER, n)]
        names = [
            re.escape(n) + (r"\b" if n[-1].isalnum() else "") for n in sorted(plain, key=len)[::-1]
        ]
        # A whole name, such as `Abs(600)`, wins over a function.
        longer = "|".join(["(?!)", *(name for name in names if "(" in name)])
        call = rf"(?!{longer})(?:{'|'.join(FUNCTIONS)})(?=\()"
        token = re.compile(
            rf""" ?(?:(?P<call>{call})|(?P<word>{"|".join([*names, "`.+?`|'.*?'"])}|".*?")"""
            rf"|(?P<number>{_NUMBER})|(?P<logic>(?:and|or|not|in)\b)|(?P<other>\w+)"
            r"|(?P<sign>\*\*|[<>=!]=|[-+*/^()<>=,≤≥\u2212]))",
            re.IGNORECASE,
        )
        parts, place, last = [], 0, None
        while place < len(self.text):
            if not (match := token.match(self.text, place)):
                raise self.unreadable()
            kind = match.lastgroup
            text = match[0].strip()
            place = match.end()
            if kind == "number":
                self._check_number(text, self.text[place:], decimal)
            if kind in ("word", "other"):
                if last == "number" and match[0].startswith(" "):
                    raise self.unreadable(f"For a product write * before {text}. Give no units.")
                self._words[key := f"_{len(self._words)}"] = text
                parts.append(("*" if last == "number" else "") + key)
            else:
                parts.append(repr(float(text)) if kind == "number" else text.lower())
            last = kind
        if is_list:  # of names, which are read as their sum
            return "+".join(each for each in parts if each != ",")
        return " ".join(_SPELLINGS.get(each, each) for each in parts)

    def _check_number(self, text: str, rest: str, decimal: str) -> None:
        if decimal == "comma" and (more := re.match(r",(\d+)", rest)):
            raise self.unreadable(f"Write {text}.{more[1]}, or for two values '{text}, {more[1]}'.")
        if match := re.fullmatch(r"([\d.]+)(e\d*)([-+]\d+)?", text, re.IGNORECASE):
            factor, name, term = match.groups("")
            is_joined = bool(re.match(r"[^\W\d]", rest))
            known = {each.casefold() for each in self._known} if is_joined else self._known
            if (name.casefold() if is_joined else name) in known and (is_joined or factor != "1"):
                raise self.unreadable(
                    f"{text} may be the number {float(text):g}, or {factor}*{name}{term}. Write "
                    "one of those."
                )
        if not float(text) < LARGEST:
            raise self.unreadable(f"{text[:20]} is too large.")

    def _spelled(self, node: ast.AST) -> str:
        text = re.sub(r"(?<=\d)\.0\b", "", ast.unparse(node))
        return re.sub(r"_\d+", lambda match: self._words[match[0]], text)

    @property
    def reading(self) -> str:
        """The text as it was understood, with every product written out."""
        return self._spelled(self.tree)

    @property
    def is_strict(self) -> bool:
        return any(isinstance(each, ast.Lt | ast.Gt) for each in getattr(self.tree, "ops", ()))

    def _word(self, node: ast.AST) -> str:
        text = self._words.get(getattr(node, "id", ""), "")
        return text[1:-1] if text[:1] in "`'\"" and text not in self._known else text

    def name_at(self, node: ast.AST) -> str | None:
        word = self._word(node)
        same = (name for name in self._known if word and name.casefold() == word.casefold())
        return word if word and word in self._known else next(same, None)

    def _needed_name(self, node: ast.AST) -> str:
        if (name := self.name_at(node)) is not None:
            return name
        near = difflib.get_close_matches(word := self._word(node), self._known, 3)
        hint = f"Did you mean {', '.join(map(repr, near))}?" if near else ""
        hint = hint or f"There are: {', '.join([*self._known][:20])}."
        raise CampaignError(f"{self.owner}: nothing is named {word!r} in {self.text!r}. {hint}")

    @property
    def unknown(self) -> list[str]:
        nodes = map(ast.Name, self._words)
        return [self._word(node) for node in nodes if self.name_at(node) is None]

    def check_names(self) -> None:
        """Before the labels are known, so a word that could be one passes."""
        labels = {
            word
            for node in ast.walk(self.tree)
            if isinstance(node, ast.Compare) and not self._is_ordering(node)
            for word in ast.walk(node)
        }
        for node in ast.walk(self.tree):
            if self._word(node) and node not in labels:
                self._needed_name(node)

    @cached_property
    def parts(self) -> list[str]:
        """`names`, with each formula's own in its place."""
        each = (self._formulas[n].parts if n in self._formulas else [n] for n in self.names)
        return list(dict.fromkeys(name for names in each for name in names))

    @staticmethod
    def _is_ordering(node: ast.Compare) -> bool:
        return all(isinstance(each, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for each in node.ops)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (self.name_at(ast.Name(k)) for k in self._words))))

    @property
    def is_rule(self) -> bool:
        is_negation = isinstance(getattr(self.tree, "op", None), ast.Not)
        return is_negation or isinstance(self.tree, ast.Compare | ast.BoolOp)

    def formula(self, labels: Labels, node: ast.AST | None = None) -> Formula:
        """Of the whole, or of one `node`. `labels` has the choices of each input that has them."""
        parts: list[str] = []
        function = self._built(node or self.tree, labels, parts)
        parts = list(filter(None, dict.fromkeys(parts)))
        text = self.text if node is None else self._spelled(node)
        return Formula(tuple(parts), lambda *x: function(dict(zip(parts, x, strict=True))), text)

    def _built(self, node: ast.AST, labels: Labels, parts: list[str]) -> Function:
        operator: Callable[..., np.ndarray] | None = _OPERATORS.get(type(getattr(node, "op", 0)))
        match node:
            case ast.Constant(float(value)):
                return lambda _: np.array(value)
            case ast.Name():
                if (name := self._needed_name(node)) in labels:
                    raise self.unreadable(f"{name!r} holds labels, so only compare it with one.")
                if len(parts) > MAX_LENGTH:
                    raise self.unreadable("Its formulas are too long when they are written out.")
                if (inner := self._formulas.get(name)) is not None:
                    parts.append("")
                    return inner._built(inner.tree, labels, parts)
                parts.append(name)
                return lambda columns: np.asarray(columns[name], dtype=float)
            case ast.Compare(left, operators, rest):
                pairs = zip([left, *rest], operators, rest, strict=False)
                tests = [self._comparison(*pair, labels, parts) for pair in pairs]
                return lambda columns: reduce(_OPERATORS[ast.And], (t(columns) for t in tests))
            case ast.UnaryOp(_, operand):
                operands = [operand]
            case ast.BinOp(left, _, right):
                operands = [left, right]
            case ast.BoolOp(_, operands):
                pass
            case ast.Call(ast.Name(called), operands, []):
                own = FUNCTIONS.get(called)
                if own is None or own.nin != min(len(operands), 2):
                    raise self.unreadable(
                        "The functions are abs, sqrt, exp, log and log10 of one value, and min "
                        "and max of several."
                    )
                operator = own
        if operator is None:
            raise self.unreadable()
        each = [self._built(operand, labels, parts) for operand in operands]
        if len(each) == 1:
            return lambda columns: operator(each[0](columns))
        return lambda columns: reduce(operator, (function(columns) for function in each))

    def _comparison(
        self, left: ast.AST, operator: ast.AST, right: ast.AST, labels: Labels, parts: list[str]
    ) -> Function:
        if self.name_at(left) not in labels and self.name_at(right) in labels:
            left, right = right, left
        if (name := self.name_at(left)) is None or name not in labels:
            if (signs := _SIGNS.get(type(operator))) is None:
                raise self.unreadable("Only an input with labels can be `in` a list.")
            a, b = (self._built(each, labels, parts) for each in (left, right))
            return lambda columns: _compared(a(columns), b(columns), signs)
        if not isinstance(operator, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            raise self.unreadable(f"{name!r} holds labels, which have no order.")
        chosen = {self._label(each, name, labels) for each in getattr(right, "elts", [right])}
        parts.append(name)
        is_in = np.frompyfunc(chosen.__contains__, 1, 1)
        is_wanted = type(operator) in (ast.Eq, ast.In)
        return lambda columns: np.asarray(is_in(columns[name]) == is_wanted, dtype=float)

    def _label(self, node: ast.AST, name: str, labels: Labels) -> Value:
        word = self._word(node) or ast.unparse(node).removesuffix(".0")
        texts = {str(label).removesuffix(".0"): label for label in labels[name]}
        texts = {text.casefold(): label for text, label in texts.items()} | texts
        if word not in texts and word.casefold() not in texts:
            choices = ", ".join(map(str, labels[name]))
            raise CampaignError(f"{self.owner}: {name!r} has no label {word!r}. It has {choices}.")
        return texts[word if word in texts else word.casefold()]

    def _affine(self, node: ast.AST) -> dict[str, float] | None:
        """Each name's weight, and under "" the constant, if the node is linear."""
        match node:
            case ast.Constant(float(value)):
                return {"": value}
            case ast.Name():
                return None if (name := self._needed_name(node)) in self._formulas else {name: 1.0}
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                factor = ast.Constant(1.0 if isinstance(sign, ast.UAdd) else -1.0)
                return self._affine(ast.BinOp(factor, ast.Mult(), operand))
            case ast.BinOp(left, operator, right) if (a := self._affine(left)) and (
                b := self._affine(right)
            ):
                apply = _OPERATORS.get(type(operator), np.add)
                if isinstance(operator, ast.Add | ast.Sub):
                    return {k: float(apply(a.get(k, 0.0), b.get(k, 0.0))) for k in a | b}
                a, b = (b, a) if isinstance(operator, ast.Mult) and list(a) == [""] else (a, b)
                if isinstance(operator, ast.Mult | ast.Div) and list(b) == [""] and b[""]:
                    return {k: float(apply(weight, b[""])) for k, weight in a.items()}
        return None

    def constant(self, node: ast.AST) -> float | None:
        weights = self._affine(node) or {}
        return weights[""] if list(weights) == [""] else None

    def comparisons(self) -> list[tuple[ast.expr, ast.expr]] | None:
        """Pairs of a lesser and a greater side, if the whole is a chain of inequalities."""
        match self.tree:
            case ast.Compare(left, operators, rest) as node if self._is_ordering(node):
                pairs = zip([left, *rest], operators, rest, strict=False)
                return [(a, b) if isinstance(o, ast.Lt | ast.LtE) else (b, a) for a, o, b in pairs]
        return None

    def linear(self, left: ast.expr, right: ast.expr) -> Linear | None:
        """`left - right`, against 0."""
        weights = self._affine(ast.BinOp(left, ast.Sub(), right)) or {}
        bound = 0 - weights.pop("", 0.0)
        weights = {k: w for k, w in weights.items() if w}
        is_fine = weights and all(abs(each) < LARGEST for each in [bound, *weights.values()])
        return Linear(weights, bound) if is_fine else None
