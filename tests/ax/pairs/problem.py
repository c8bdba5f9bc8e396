"""One problem with a known answer, dressed in the parameters and goals that a campaign asks for.

Its loss is a bowl over `u` and `v`, which run from 0 to 1. A third parameter `z` may add to it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from ax.core import (
    ChoiceParameter,
    FixedParameter,
    ParameterConstraint,
    ParameterType,
    RangeParameter,
    SearchSpace,
)
from ax.core.parameter import DerivedParameter

FLOAT, INT, STRING = ParameterType.FLOAT, ParameterType.INT, ParameterType.STRING
STEPS = [step / 8 for step in range(9)]
OFFSET = 1000
# Each says that `u + v <= 1.1`, which holds with equality at the status quo.
LIMITS = {
    "plain": "cost <= 12.1",
    "sum": "a + b <= 12.1",
    "weighted sum": "-2 * a - 2 * b >= -24.2",
    "relative": "cost <= 1 * baseline",
    "relative sum": "a + b <= 1 * baseline",
    "bare status quo": "cost <= 1 * baseline",
}
# What `z` adds to the loss, its value in a trial of interest, and its other values.
THIRD = {
    "labels": ({"p": 0.15, "q": 0, "r": 0.3}.get, "q", ["p", "r"]),
    "task": ({"p": 0.2, "q": 0}.get, "q", ["p"]),
    "fidelity": (lambda z: 0.2 * (1 - z), 1.0, [0.5]),
    "dependent": ({"p": 0.15, "q": 0}.get, "q", ["p"]),
    "disabled": (lambda z: 0.1 * (z - 0.5), 0.5, [0.2, 0.9]),
    "fixed": (lambda z: 0, "q", []),
    "added": (lambda z: 0, 0.5, []),
}


@dataclass
class Problem:
    campaign: dict

    def __getattr__(self, name):
        return self.campaign[name]

    def search_space(self):
        x, y = (RangeParameter(name, FLOAT, 0, 1) for name in "xy")
        more, rules = [], []
        match self.parameter:
            case "log":
                y = RangeParameter("y", FLOAT, 1e-3, 10, log_scale=True)
            case "integer":
                y = RangeParameter("y", INT, 0, 40)
            case "discrete":
                x, y = (ChoiceParameter(n, FLOAT, STEPS, True, sort_values=True) for n in "xy")
            case "labels":
                more = [ChoiceParameter("z", STRING, list("pqr"), False, sort_values=False)]
            case "task":
                more = [ChoiceParameter("z", STRING, list("pq"), False, True, target_value="q")]
            case "fidelity":
                more = [RangeParameter("z", FLOAT, 0.5, 1, is_fidelity=True, target_value=1.0)]
            case "dependent":
                parent = ChoiceParameter("z", STRING, list("pq"), True, dependents={"p": ["w"]})
                more = [parent, RangeParameter("w", FLOAT, 0, 1)]
            case "disabled":
                more = [RangeParameter("z", FLOAT, 0, 1)]
            case "fixed":
                more = [FixedParameter("z", STRING, "q")]
            case "derived":
                more = [DerivedParameter("z", FLOAT, "2 * x + y")]
            case "inequality":
                rules = [ParameterConstraint(inequality="x - y <= 0.05")]
        return SearchSpace([x, y, *more], rules)

    def point(self, u, v):
        """Of interest, as far as `z` goes."""
        point = {"x": float(u), "y": float(v)}
        match self.parameter:
            case "log":
                point["y"] = min(max(10 ** (4 * point["y"] - 3), 1e-3), 10.0)
            case "integer":
                point["y"] = round(40 * v)
            case "discrete":
                point = {name: round(8 * value) / 8 for name, value in point.items()}
            case "derived":
                point["z"] = 2 * point["x"] + point["y"]
            case kind if kind in THIRD:
                point["z"] = THIRD[kind][1]
        return point

    def place(self, point):
        if self.parameter == "log":
            return point["x"], (math.log10(point["y"]) + 3) / 4
        return point["x"], point["y"] / (40 if self.parameter == "integer" else 1)

    def truth(self, point):
        u, v = self.place(point)
        left, right = (u - 0.7) ** 2, (v - 0.6) ** 2
        if self.parameter in THIRD:
            left += THIRD[self.parameter][0](point.get("z"))
        loss, a, b = left + right, 1 + u, 10 + v
        other = (u - 0.3) ** 2 + (v - 0.6) ** 2
        values = {"loss": loss, "left": left, "right": right, "other": other}
        return values | {"gain": OFFSET - loss, "a": a, "b": b, "cost": a + b}

    @cached_property
    def objectives(self):
        names = {"least": ["loss"], "most": ["gain"], "sum": ["left", "right"]}
        return names.get(self.objective, ["loss", "other"])

    @cached_property
    def limited(self):
        return [] if not self.limit else ["a", "b"] if "sum" in self.limit else ["cost"]

    @cached_property
    def goals(self):
        texts = {"least": "-loss", "most": "gain", "sum": "-left - right", "two": "-loss, -other"}
        limits = [LIMITS[self.limit]] if self.limit else []
        return texts[self.objective], limits + ["loss <= 0.4", "other <= 0.4"] * self.is_front

    @property
    def is_front(self):
        return self.objective == "two"

    @cached_property
    def derived(self):
        """The metric that a formula gives."""
        return (
            self.formula and (self.objectives if self.formula == "objective" else self.limited)[0]
        )

    @property
    def slope(self):
        """The formula is `2 * raw - slope * x`. A bare status quo has no `x`."""
        return int(self.limit != "bare status quo")

    def reported(self, name):
        return "raw" if name == self.derived else name

    def readings(self, point):
        truth = self.truth(point)
        own = {name: truth[name] for name in self.objectives + self.limited}
        if self.derived:
            own["raw"] = (own.pop(self.derived) + self.slope * point["x"]) / 2
        return own

    @cached_property
    def rule_text(self):
        if self.rule == "forbid":
            return "0.62 < x < 0.85"
        return "1 of s t" if self.rule else None

    def allows(self, point, slack=1e-6):
        """By the rules on the parameters."""
        u, v = self.place(point)
        return not (
            (self.rule == "forbid" and 0.62 < u < 0.85)
            or (self.rule == "at_most" and point.get("s", 0) > 0 and point.get("t", 0) > 0)
            or (self.parameter == "inequality" and u - v > 0.05 + slack)
        )

    def excess(self, point):
        return sum(self.place(point)) - 1.1 if self.limit else -1

    @cached_property
    def _options(self):
        points = [self.point(*place) for place in product(np.linspace(0, 1, 51), repeat=2)]
        kept = [self.truth(p) for p in points if self.allows(p) and self.excess(p) <= 1e-9]
        return np.array([[each["loss"], each["other"]][: 1 + self.is_front] for each in kept])

    def regret(self, point):
        """By how much a feasible point beats this one in every objective."""
        truth = self.truth(point)
        own = [truth["loss"], truth["other"]][: 1 + self.is_front]
        return float((own - self._options).min(1).max())
