"""Our options and Ax's features, and campaigns in which every two of them meet."""

import random
from itertools import combinations

# The first level of each is the plain one.
OURS = {
    "rule": [None, "forbid", "at_most"],
    "formula": [None, "objective", "limit"],
    "model": [None, "kernel", "quality", "no outliers", "selection"],
    "earlier": [False, True],
    "blocks": [False, True],
    "bounds": [False, True],
    "learns": [True, False],
    "goal": ["optimize", "map", "boundary"],
    "acquisition": [None, "named"],
}
AXS = {
    "parameter": [
        *(None, "log", "integer", "labels", "discrete", "fixed", "derived", "dependent"),
        *("disabled", "added", "task", "fidelity", "inequality"),
    ],
    "objective": ["least", "most", "sum", "two"],
    "limit": [None, "plain", "sum", "weighted sum", "relative", "relative sum", "bare status quo"],
    "batches": [None, "parallel", "batch trials"],
    "curves": [False, True],
    "ending": [
        *(None, "failed", "abandoned", "NaN", "partial", "stopped", "stale", "running"),
        *("infinite", "absurd"),
    ],
    "errors": [False, True],
    "search": [None, "effort", "joint", "simplify"],
    "driver": ["client", "orchestrator"],
    "storage": [None, "json", "sql"],
}
FACTORS = OURS | AXS
PLAIN = {name: levels[0] for name, levels in FACTORS.items()}

# What cannot work, and the words that refuse it.
REFUSED = {
    (("model", "kernel"), ("earlier", True)): "earlier needs the default configuration",
    (("model", "kernel"), ("blocks", True)): "blocks needs the default configuration",
    (("model", "kernel"), ("bounds", True)): "outcome_bounds needs the default configuration",
    (("earlier", True), ("parameter", "task")): "earlier cannot be used in a space with a task",
    (("goal", "map"), ("acquisition", "named")): "takes no botorch_acqf_class",
    (("goal", "boundary"), ("acquisition", "named")): "takes no botorch_acqf_class",
    **{
        ((name, level), ("search", "joint")): "cannot honour sequential"
        for name in ("rule", "formula")
        for level in FACTORS[name][1:]
    },
}
# These describe no campaign.
MOOT = {
    (("goal", "boundary"), ("limit", None)),
    (("formula", "limit"), ("limit", None)),
    # Ax's own searches of these spaces have no such option.
    *(
        (("parameter", kind), ("search", "joint"))
        for kind in ("integer", "labels", "discrete", "dependent", "task")
    ),
}


def pairs_of(campaign):
    return set(combinations([(k, campaign[k]) for k in FACTORS if k in campaign], 2))


BARRED = REFUSED.keys() | MOOT
PAIRS = [
    pair
    for a, b in combinations(FACTORS, 2)
    for x in FACTORS[a]
    for y in FACTORS[b]
    if (pair := ((a, x), (b, y))) not in BARRED
]


def covering(seed):
    """Greedily, one factor at a time (Cohen et al. 1997). Early campaigns cover the most."""
    rng, campaigns = random.Random(seed), []
    left = dict.fromkeys(rng.sample(PAIRS, len(PAIRS)))
    while left:
        rarest = max(left, key=lambda pair: len(FACTORS[pair[0][0]]) * len(FACTORS[pair[1][0]]))
        campaign = dict(rarest)
        for name in rng.sample(list(FACTORS), len(FACTORS)):
            if name not in campaign:
                levels = rng.sample(FACTORS[name], len(FACTORS[name]))
                met = {level: pairs_of(campaign | {name: level}) for level in levels}
                allowed = [level for level in levels if not met[level] & BARRED]
                campaign[name] = max(allowed, key=lambda level: len(met[level] & left.keys()))
        left = dict.fromkeys(p for p in left if any(campaign[k] != v for k, v in p))
        campaigns.append(PLAIN | campaign)
    return campaigns


def name_of(campaign):
    own = {k: v for k, v in campaign.items() if v != PLAIN[k]}
    return ", ".join(k if v is True else f"{k}={v}" for k, v in own.items())
