"""From the least γ to a controller that can be used, by giving some of it up."""

from collections.abc import Iterator

import numpy as np

from ...lmi import (
    Inequality,
    Matrix,
    Problem,
    Size,
    Solution,
    Solver,
    Values,
    Variables,
    is_positive,
    side,
    solve,
)
from ..box import with_one
from ..region import SchedulingRegion
from .stage import Stage


def backed_off(stage: Stage, gamma: float, slowest: float, solver: Solver) -> Iterator[Stage]:
    """Yield solutions of the whole LMIs for a γ above a stage's, those with slow poles first.

    The slack buys X Y away from I, for moderate gains; small X and Y; and poles whose limit falls
    as far as `slowest`. Some of it is kept, and the solver stops well inside the LMIs, as room for
    rounding errors. Over the region most of it becomes margin for the proof.
    """
    slack = min(gamma / stage.gamma - 1, 0.1)
    gamma, apart = gamma - stage.gamma * slack / 8, slack / 20
    regional = isinstance(stage.coordinates.plant.box, SchedulingRegion)
    # In discrete time Â has no affine formula, and the poles have no limit.
    discrete = bool(stage.coordinates.plant.step)
    if regional and (widest := _solved(stage, gamma, apart, solver, projected=True)).feasible:
        apart = max(apart, 0.2 * (widest.values["apart"].item() - 1))
    solved: list[tuple[Stage, float, Solution]] = [(stage, apart, Solution(""))] if discrete else []
    while not discrete:
        found = _solved(stage, gamma, apart, solver, projected=True, margin=regional)
        if not (found.feasible and (moved := stage.moved(found.values, projected=True))):
            break
        if regional and solved and -found.value < -0.7 * solved[0][2].value:
            break
        solved.append((stage, apart, found))
        if len(solved) == 1 and not regional:  # Slower poles must leave the gains some slack.
            apart = max(apart, 0.4 * (found.values["apart"].item() - 1))
        rates = [0.0, *moved.coordinates.rates_x, *moved.coordinates.rates_y]
        if (speed := min(stage.speed, max(rates))) <= slowest:
            break
        stage = moved._replace(speed=max(speed / 4, slowest))
    for stage, apart, found in reversed(solved):
        whole = _completed(stage, found.values)
        if not whole and Size.of(stage.inequalities).excess <= 1:
            found = _solved(stage, gamma, apart, solver, projected=False, margin=regional)
            whole = found.values if found.feasible else {}
        if moved := stage.moved(whole, projected=False):
            yield moved
            if regional:  # The others have hardly more margin.
                return


def _solved(
    stage: Stage, gamma: float, apart: float, solver: Solver, projected: bool, margin: bool = False
) -> Solution:
    """Solve for a given γ with X Y ≻ (1 + apart)², for moderate gains or else the widest margin."""

    def inequalities(v: Variables) -> Iterator[Inequality]:
        yield from stage.inequalities(v, projected)
        loop = stage.loop(v)
        yield from (loop.feedthrough(v.scalar("direct")), side(10 - loop.size()))
        yield from (side(v.scalar("apart") - (1 + apart)), side(2 - v.scalar("apart")))
        if margin:
            yield side(10 - v.scalar("direct"))

    def cost(v: Variables) -> Matrix:
        size = stage.loop(v).size()
        return 1 + 0.3 * size + 1e-3 * v.scalar("direct") + 10 * (2 - v.scalar("apart"))

    given = {"gamma": np.full((1, 1), gamma / stage.gamma)}
    problem = Problem(inequalities, None if margin else cost, given)
    return solve(problem, solver, tolerance=0.1 if margin else 1e-3)


def _completed(stage: Stage, values: Values) -> Values:
    """Add Â to a projected solution. Return no values unless the whole LMIs then hold.

    The formula of Gahinet (1996) decouples the blocks in Y and X. It is affine in δ for most plants
    whose B1 and C1 are constant, and is otherwise replaced by the nearest affine function.
    """
    if not values:
        return {}
    c, n = stage.coordinates, stage.coordinates.plant.nx
    zero = np.zeros(((1 + len(c.plant.box.active)) * n, n))
    first = next(stage.inequalities(Variables({**values, "A": zero})))
    points = first.over.points(first.over.sample(256))
    M, X, rest = first.at(points), slice(n, 2 * n), slice(2 * n, None)
    A = M[:, X, :n] - M[:, X, rest] @ np.linalg.solve(M[:, rest, rest], M[:, rest, :n])
    fit = np.tensordot(np.linalg.pinv(with_one(points[:, : len(c.plant.box.active)]), 1e-10), A, 1)
    values = {**values, "A": np.vstack(list(fit / np.sqrt(np.outer(c.rates_x, c.rates_y))))}
    strict = [each for each in stage.inequalities(Variables(values)) if each.strict]
    return values if all(is_positive(M) for each in strict for M in each.batches()) else {}
