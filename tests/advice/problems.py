"""Campaigns with a known truth, from every kind of input, rule, goal and run, by each route."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core.parameter_constraint import ParameterConstraint
from hypothesis import strategies as st
from scipy.stats import qmc

from seek_bo.ax import get_generation_strategy

METALS = ["iron", "tin", "zinc"]
# How a share of the range becomes a setting and back, and what each route is told of it.
KINDS = {
    "range": (
        lambda u: 20 + 80 * u,
        lambda x: (x - 20) / 80,
        lambda n: {"bounds": [f"{n}=20:100"]},
        lambda n: RangeParameterConfig(n, (20.0, 100.0), "float"),
    ),
    "log": (
        lambda u: 10 ** (3 * u - 4),
        lambda x: (np.log10(x) + 4) / 3,
        lambda n: {"bounds": [f"{n}=1e-4:0.1"], "log": [n]},
        lambda n: RangeParameterConfig(n, (1e-4, 0.1), "float", scaling="log"),
    ),
    "whole": (
        lambda u: np.round(12 * u),
        lambda x: x / 12,
        lambda n: {"bounds": [f"{n}=0:12"], "integer": [n]},
        lambda n: RangeParameterConfig(n, (0, 12), "int"),
    ),
    "steps": (
        lambda u: np.round(8 * u) / 4,
        lambda x: x / 2,
        lambda n: {"bounds": [f"{n}=0:2"], "step": [f"{n}=0.25"]},
        lambda n: RangeParameterConfig(n, (0.0, 2.0), "float", step_size=0.25),
    ),
    "label": (
        lambda u: np.array(METALS)[(u * 2.999).astype(int)],
        lambda x: x.map(METALS.index) / 2,
        lambda n: {},
        lambda n: ChoiceParameterConfig(n, METALS, "str", is_ordered=False),
    ),
}
# Each on `a` and `b`, which run from 0 to 1: as written, and as it is checked.
RULES = {
    "constraint": ("a + 2*b <= 1.4", lambda f: f["a"] + 2 * f["b"] <= 1.4 + 1e-9),
    "forbid": (
        "a * b > 0.15 and not a < 0.2",
        lambda f: (f["a"] * f["b"] <= 0.15) | (f["a"] < 0.2),
    ),
    "at_most": ("1 of a b", lambda f: (f["a"] == 0) | (f["b"] == 0)),
}
TOLERANCE = 0.25


@dataclass
class Problem:
    kind: str
    rules: frozenset
    sign: int
    has_limit: bool
    has_formula: bool
    has_gaps: bool
    seed: int

    def settings(self, unit):
        return pd.DataFrame(
            {"a": unit[:, 0], "b": unit[:, 1], "c": KINDS[self.kind][0](unit[:, 2])}
        )

    def truth(self, frame):
        c = KINDS[self.kind][1](frame["c"])
        gain = 5 - 4 * (frame["a"] - 0.6) ** 2 - 3 * (frame["b"] - 0.5) ** 2 - 2 * (c - 0.5) ** 2
        found = pd.DataFrame({"gain": self.sign * gain, "waste": 1 + frame["a"] + c})
        return found.assign(goal=found["gain"] - self.has_formula * self.sign * frame["b"])

    def allows(self, frame):
        c = KINDS[self.kind][1](frame["c"])
        is_set = (
            frame["c"].isin(METALS)
            if self.kind == "label"
            else np.isclose(KINDS[self.kind][0](c), frame["c"])
        )
        inside = [x.between(-1e-9, 1 + 1e-9) for x in (frame["a"], frame["b"], c)]
        return np.all([is_set, *inside, *(RULES[rule][1](frame) for rule in self.rules)], 0)

    def regret(self, frame):
        """Infinite where the limit is broken by more than the noise."""
        unit = np.random.default_rng(0).uniform(-0.1, 1, (40_000, 3)).clip(0)
        everywhere = self.truth((grid := self.settings(unit))[self.allows(grid)])
        best = (self.sign * everywhere["goal"])[
            (everywhere["waste"] <= 2) | (not self.has_limit)
        ].max()
        own = self.truth(frame)
        return (best - self.sign * own["goal"]).where(
            (own["waste"] <= 2.02) | (not self.has_limit), np.inf
        )

    def runs(self):
        """Some break the rules. With gaps, the last has failed and the one before is under way."""
        unit = (1.2 * qmc.Sobol(3, rng=self.seed).random(32) - 0.1).clip(0, 1).round(3)
        frame = self.settings(unit)
        results = self.truth(frame)[["gain", "waste"]]
        results += np.random.default_rng(self.seed).normal(0, 0.005, results.shape)
        results.iloc[len(frame) - 2 * self.has_gaps :] = np.nan
        return frame.join(results)

    @property
    def formulas(self):
        return {"goal": f"gain - {self.sign} * b"} if self.has_formula else {}

    def table(self):
        runs = self.runs().astype({"gain": object})
        runs.loc[runs.index[len(runs) - self.has_gaps :], "gain"] = "failed"
        options = KINDS[self.kind][2]("c") | {rule: RULES[rule][0] for rule in self.rules}
        options["bounds"] = ["a=0:1", "b=0:1", *options.get("bounds", [])]
        options["maximize" if self.sign > 0 else "minimize"] = [*self.formulas, "gain"][0]
        options |= {"require": ["waste <= 2"] * self.has_limit, "formula": self.formulas}
        return runs, options | {"inputs": list("abc")}

    def client(self):
        client, own = Client(random_seed=0), {rule: RULES[rule][0] for rule in self.rules}
        linear = [own.pop("constraint")] if "constraint" in own else None
        square = [RangeParameterConfig(name, (0.0, 1.0), "float") for name in "ab"]
        client.configure_experiment([*square, KINDS[self.kind][3]("c")])
        objective = "-" * (self.sign < 0) + [*self.formulas, "gain"][0]
        client.configure_optimization(objective, ["waste <= 2"] * self.has_limit)
        client.set_generation_strategy(
            get_generation_strategy(seed=0, formulas=self.formulas, **own)
        )
        runs = self.runs().astype({"c": int} if self.kind == "whole" else {})
        for index, row in enumerate(runs.to_dict("records")):
            client.attach_trial({name: row.pop(name) for name in "abc"})
            if not np.isnan(row["gain"]):
                client.complete_trial(index, row)
        if self.has_gaps:
            client.mark_trial_failed(index)
        if linear:  # after the runs, some of which break it
            client._experiment.search_space.add_parameter_constraints(
                [ParameterConstraint(linear[0])]
            )
        return client


problems = st.builds(
    Problem,
    st.sampled_from(list(KINDS)),
    st.frozensets(st.sampled_from(list(RULES)), max_size=2),
    st.sampled_from([1, -1]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
    st.integers(0, 999),
)
