"""The order in which recipes are tried: a deterministic descent, from coarse moves to fine."""

from .recipes import CHAIN, Blend, Factors, Recipe, Way
from .scoring import Judge

#: The bounds' tolerance for an objective that is computed from them, such as a gain.
TIGHT = 1e-4
_SWEEPS = 3


def search(factors: Factors, judge: Judge) -> None:
    """Try orders, then a way for each term, then blends of two ways, then other variables."""
    start = Recipe(tuple(range(factors.f.nin)))
    judge.judge([start])
    if callable(judge.objective):
        start = start._replace(tolerance=TIGHT)
    best = _best(judge, [start, start._replace(way=start.way[::-1])])
    for _ in range(_SWEEPS):
        before = best
        for group in factors.groups:
            orders = factors.reorderings(best.way, group)
            best = _best(judge, [best, *(best._replace(way=way) for way in orders)])
        if best == before:
            break
    ways = {term: factors.ways(term) for term in range(len(factors.terms))}
    # Where no one order bounds every term, each takes the first way that bounds it.
    repaired = best._replace(own=tuple((t, ((own[0], 1.0),)) for t, own in ways.items() if own))
    stuck = judge.key(best)[1] == float("inf")
    best = _best(judge, [best, best._replace(way=CHAIN), *[repaired] * stuck])
    ways = {term: own for term, own in ways.items() if len(own) > 1}
    for _ in range(_SWEEPS):
        before = best
        for term, own in ways.items():
            best = _best(judge, [best, *(best.with_term(term, ((way, 1.0),)) for way in own)])
        if best == before:
            break
    if judge.objective != "count":
        for term, own in ways.items():
            best = _blended(factors, judge, best, term, own)
    # The overbounding is that of the entries, whichever variables make them up.
    if judge.objective != "range":
        kinds = ["terms"] * callable(judge.objective) + ["related", "shared"]
        judge.judge([best._replace(variables=kind) for kind in kinds])


def _best(judge: Judge, recipes: list[Recipe]) -> Recipe:
    """Return the best of some recipes. Of equals, it is the first."""
    judge.judge(recipes)
    return min(recipes, key=judge.key)


def _blended(factors: Factors, judge: Judge, best: Recipe, term: int, ways: list[Way]) -> Recipe:
    """Search the line from a term's present way to the best of its others."""
    present = factors.blend_of(best, term)
    pure = {way: best.with_term(term, ((way, 1.0),)) for way in ways}
    judge.judge(pure.values())
    others = [way for way in ways if way != present[0][0]]
    other = min(
        others, key=lambda way: (judge.key(pure[way]) == judge.key(best), judge.key(pure[way]))
    )

    def at(share: float) -> Recipe:
        blend: Blend = (*((way, (1 - share) * weight) for way, weight in present), (other, share))
        return best.with_term(term, blend) if share else best

    def better(shares: list[float]) -> float:
        recipes = {at(share): share for share in shares}
        return recipes[_best(judge, list(recipes))]

    share = better([0.0, 1 / 16, 1 / 4, 1 / 2])
    step = share / 2
    for _ in range(4 if share else 0):
        share, step = better([share, share - step, share + step]), step / 2
    return at(share)
