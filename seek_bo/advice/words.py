"""Numbers and lists as a sentence needs them."""

import math
from collections.abc import Iterable


def about(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}') + 0:g}"


def within(value: float, width: float) -> str:
    """With the digits that an interval of this width leaves worth stating."""
    if not (value and 0 < width < math.inf):
        return about(value, 4)
    places = math.ceil(-math.log10(width / 2))
    return f"{round(value, places) + 0:.12g}"


def joined(items: Iterable[object], word: str = "and", most: int = 8) -> str:
    texts = list(map(str, items))
    if len(texts) > most:
        texts = [*texts[: most - 1], f"{len(texts) - most + 1} more"]
    return f" {word} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def percent(chance: float) -> str:
    """Samples cannot show certainty."""
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
