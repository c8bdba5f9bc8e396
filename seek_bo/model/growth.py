"""Adding parts to the stationary members: regions, waves, rough detail and uneven noise."""

from seek_bo import _priors as priors
from seek_bo.kernel.optimizer import NUMERICAL_ERRORS, warn_of_fallback
from seek_bo.model import moves, screen
from seek_bo.model.acceptance import accepted
from seek_bo.model.candidates import Candidate
from seek_bo.model.parts import GAUSSIAN, MATERN
from seek_bo.model.search import Fitted, Search, best_of
from seek_bo.model.stages import Stage


def _descendants(parent: Fitted, search: Search, regions: int, rounds: int) -> list[Fitted]:
    """Add a part a round, for as long as the evidence grows."""
    data, found = search.data, []
    for _ in range(rounds):
        starts = [each for move in moves.MOVES for each in move(parent, data)]
        if moves.shaping_regions(parent.candidate) < regions:
            starts += moves.add_region(parent, data)
        children = search.fit(starts, parent.loss) if starts else []
        found += children
        if not children or best_of(children).evidence < parent.evidence:
            break
        parent = best_of(children)
    return found


def _proposals(stage: Stage, resumed: list[Candidate] | None, regions: int) -> list[Fitted]:
    """Members with more parts. A warm start adds one at most to those that it `resumed`."""
    search, data, best = stage.search, stage.data, best_of(stage.pool)
    found = search.polish(resumed) if resumed else []
    parent = best_of([best, *found])
    wanted = regions * screen.asks_for_region(parent, data, is_warm=resumed is not None)
    if wanted and parent.candidate.parts == (GAUSSIAN,):
        # It is too stiff for a region to find its place. A later move can bring it back.
        parent = best_of([m for m in stage.pool if MATERN in m.candidate.parts] or stage.pool)
    found += _descendants(parent, search, wanted, wanted + 1 if resumed is None else 1)
    if screen.asks_for_roughness(best, data):
        # It grows apart from the others: a rough member can pass for a cliff, and end their search.
        (rough,) = search.fit([moves.believing(data, priors.ROUGH)])
        if rough.evidence > best.evidence - priors.ROUGH_MARGIN:
            wanted = wanted or regions * screen.asks_for_region(rough, data)
            found += [rough, *_descendants(rough, search, wanted, wanted + 1)]
    return found


def _with_uneven_noise(parent: Fitted, search: Search, evidence: float) -> list[Fitted]:
    """The same parts under other weights for the rows, if that beats the `evidence`."""
    data = search.data
    if data.known_noise is not None or not screen.errs_unevenly(parent, data):
        return []
    children = search.fit(moves.vary_noise(parent, data), parent.loss)
    children = [each for each in children if each.evidence > evidence]
    return accepted(children, parent, data)


def grow(
    stationary: Stage, resumed: list[Candidate] | None, regions: int, may_vary_noise: bool
) -> tuple[Stage, float]:
    """With the members that were accepted. Also the highest evidence of any that was tried.

    Uneven noise comes last, so that it brings no region in with it. It must beat even the regions
    that were refused, or it would silence the rows of a cliff or a peak.
    """
    parents = [best_of(stationary.pool)]
    if not screen.has_designs_for_parts(stationary.data):
        return stationary, parents[0].evidence
    try:
        proposals = _proposals(stationary, resumed, regions)
        evidence = best_of(parents + proposals).evidence
        found = accepted(proposals, parents[0], stationary.data)
        if (best := best_of(parents + found)) is not parents[0]:
            parents.append(best)
        for parent in parents if may_vary_noise else ():
            found += _with_uneven_noise(parent, stationary.search, evidence)
    except NUMERICAL_ERRORS as error:
        warn_of_fallback(error, "the stationary member")
        return stationary, parents[0].evidence
    pool = stationary.pool + found
    return stationary._replace(pool=pool), max(evidence, best_of(pool).evidence)
