"""The search for the least γ: solve, rescale about the solution, and allow faster poles."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...lmi import (
    Inequalities,
    Inequality,
    Matrix,
    Problem,
    Solution,
    Solver,
    Values,
    Variables,
    is_positive,
    side,
    solve,
)
from ..criteria import Criterion
from .closed_loop import TransformedLoop, central_A
from .coordinates import SynthesisCoordinates
from .pattern import Pattern

#: The most solves in one descent, and the most of them that may fail.
ROUNDS, MISSES = 40, 4
#: A relative gain below this is not worth another round.
SETTLED = 2e-3
#: The price of doubling X and Y, as a share of γ. It keeps them bounded.
PRICE = 2e-3
#: From this `spread` on the price rises. At 100 times as much, floats cannot hold the controller.
SPREAD = 4e4
#: A γ this far below the first guess is as good as zero.
ZERO = 1e-10
#: A singular problem's poles may be this many times the plant's once γ is below 1/2, and else that.
AMPLE, FASTEST = 2.0**11, 2.0**33


class Stage(NamedTuple):
    """Coordinates whose unit of γ is feasible with poles no faster than `speed`."""

    coordinates: SynthesisCoordinates
    speed: float

    @property
    def gamma(self) -> float:
        return self.coordinates.gamma


@dataclass(eq=False)
class Descent:
    """Stages of falling γ for one pattern, and the way back from them to a controller.

    Attributes
    ----------
    ending
        "settled", "speed" if faster poles would have helped, "time", or else "numerical".
    own
        The speed of the plant's own poles, below which none is held. In discrete time it is inf.
    """

    pattern: Pattern
    criterion: Criterion
    solver: Solver
    start: SynthesisCoordinates

    def __post_init__(self) -> None:
        self.stages: list[Stage] = []
        self.ending, self.message = "numerical", ""
        c, G = self.start, self.start.plant
        self.unit = self.criterion.unit(G.coordinates)
        self.own = np.inf
        if G.nx and not G.step:
            A = G.blocks(G.box.vertices.points(G.box.vertices.sample(32))).A
            self.own = max(np.abs(np.linalg.eigvals(A)).max(), c.rates_x.min())

    @property
    def least(self) -> float:
        return self.stages[-1].gamma if self.stages else np.inf

    def run(self, start: Stage | None = None, *, projected: bool = True) -> None:
        """Descend from a stage. Stages that are lower already give way to the new ones."""
        # Only in a singular problem do the poles run off to infinity as γ falls.
        c, speed = start or (self.start, 2 * self.own if _is_singular(self.start) else np.inf)
        stages: list[Stage] = []
        misses, discount, limited, self.ending = 0, 1.0, 0.0, "numerical"
        for _ in range(ROUNDS):
            # The other half of the time is kept for finding the controller.
            if self.solver.left <= self.solver.limit / 2:
                self.ending = "time"
                break
            price = PRICE * (discount + (c.spread / SPREAD) ** 2)
            solution, moved = self._lowered(Stage(c, speed), price, projected)
            previous = stages[-1].gamma if stages else np.inf
            if not (moved and solution.feasible):
                misses += 1
                if misses > MISSES or not (moved or (not stages and speed < np.inf)):
                    break
                c, speed = (moved, speed) if moved else (c, speed * 16)
                continue
            c, gained, gamma = moved, 1 - moved.gamma / previous, solution.values["gamma"].item()
            if gained > (SETTLED if discount < 1 else 0):
                stages.append(Stage(c, speed))
                self.solver.report(f"lowering gamma, now {c.gamma / self.unit:.4g}")
            limited = solution.prices.get("speed", 0.0) / gamma
            highest = self.own * (AMPLE if c.gamma < self.unit / 2 else FASTEST)
            if limited > SETTLED and speed < highest:
                speed, discount = min(16 * speed, highest), 1.0
            elif gained < SETTLED and discount == 1:
                discount = 1e-3  # A plateau can end only where X or Y is far larger.
            elif gained < SETTLED or c.gamma < ZERO * self.start.gamma:
                self.ending = (
                    "settled" if solution.within(0.1) and c.spread < 3 * SPREAD else "numerical"
                )
                break
            else:  # Where X and Y grew much for a small gain, their price is what holds γ up.
                discount = 1 / 30 if solution.value - gamma > 5 * price and gained < 0.5 else 1.0
        if self.ending != "time" and stages and limited > 0.1:
            self.ending = "speed"
        if stages:
            self.stages = [stage for stage in self.stages if stage.gamma > stages[0].gamma] + stages

    def inequalities(self, stage: Stage, projected: bool) -> Inequalities:
        """The closed loop meets the criterion for "gamma", with X Y ≻ "apart"² and slow poles."""

        def inequalities(v: Variables) -> Iterator[Inequality]:
            loop = TransformedLoop(stage.coordinates, self.pattern, v, projected=projected)
            yield from self.criterion.inequalities(loop, v, v.scalar("gamma"))
            yield loop.coupling(v.scalar("apart"))
            yield from loop.speed_limit(stage.speed)

        return inequalities

    def _loop(self, stage: Stage, v: Variables, projected: bool = True) -> TransformedLoop:
        return TransformedLoop(stage.coordinates, self.pattern, v, projected=projected)

    def _lowered(
        self, stage: Stage, price: float, projected: bool
    ) -> tuple[Solution, SynthesisCoordinates | None]:
        """Minimize γ once."""

        def inequalities(v: Variables) -> Iterator[Inequality]:
            yield from self.inequalities(stage, projected)(v)
            # Further down, the solution would be lost in the solver's tolerance.
            yield side(v.scalar("gamma") - 0.01)

        problem = Problem(
            inequalities,
            lambda v: v.scalar("gamma") + price * self._loop(stage, v).size(),
            given={"apart": np.ones((1, 1))},
        )
        solution = solve(problem, self.solver, tolerance=2e-4)
        self.message = solution.message
        return solution, self._moved(stage, solution.values, projected)

    def backed_off(self, stage: Stage, gamma: float) -> Iterator[SynthesisCoordinates]:
        """Yield the coordinates of whole solutions for a γ above a stage's, the slowest first.

        The slack buys X Y away from I, for moderate gains; small X and Y; and slower poles. Some
        of it is kept, and the solver stops well inside the LMIs, as room for rounding errors.
        """
        slack = min(gamma / stage.gamma - 1, 0.1)
        gamma, apart = gamma - stage.gamma * slack / 8, slack / 20
        solved: list[tuple[Stage, float, Values]] = []
        if stage.coordinates.plant.step:  # Â has no affine formula, and the poles no limit.
            solved.append((stage, apart, {}))
        while not stage.coordinates.plant.step:
            values = self._relaxed(stage, gamma, apart, projected=True)
            if not (c := self._moved(stage, values, True)):
                break
            solved.append((stage, apart, values))
            if len(solved) == 1:
                apart = max(apart, 0.4 * (Variables(values).scalar("apart").item() - 1))
            if (speed := min(stage.speed, max([0, *c.rates_x, *c.rates_y]))) <= 2 * self.own:
                break
            stage = Stage(c, max(speed / 4, 2 * self.own))
        for stage, apart, values in reversed(solved):
            whole = (values and self._completed(stage, values)) or self._relaxed(
                stage, gamma, apart
            )
            if c := self._moved(stage, whole, False):
                yield c

    def _relaxed(self, stage: Stage, gamma: float, apart: float, projected: bool = False) -> Values:
        """Return a solution for a given γ with X Y ≻ (1 + apart)², or no values."""

        def inequalities(v: Variables) -> Iterator[Inequality]:
            yield from self.inequalities(stage, projected)(v)
            loop = self._loop(stage, v)
            yield from (loop.feedthrough(v.scalar("direct")), side(10 - loop.size()))
            yield from (side(v.scalar("apart") - (1 + apart)), side(2 - v.scalar("apart")))

        def cost(v: Variables) -> Matrix:
            size = self._loop(stage, v).size()
            return 1 + 0.3 * size + 1e-3 * v.scalar("direct") + 10 * (2 - v.scalar("apart"))

        given = {"gamma": np.full((1, 1), gamma / stage.gamma)}
        solution = solve(Problem(inequalities, cost, given), self.solver, tolerance=1e-3)
        return solution.values if solution.feasible else {}

    def _completed(self, stage: Stage, values: Values) -> Values | None:
        """Add Â from its formula to a projected solution, if the whole inequalities then hold."""
        G, whole = stage.coordinates.plant, self.inequalities(stage, False)
        v = Variables({**values, "A": np.zeros(((1 + len(G.box.active)) * G.nx, G.nx))})
        values = {**values, "A": central_A(self._loop(stage, v), next(iter(whole(v))))}
        strict = [each for each in whole(Variables(values)) if each.strict]
        return values if all(is_positive(M) for each in strict for M in each.batches()) else None

    def _moved(self, stage: Stage, values: Values, projected: bool) -> SynthesisCoordinates | None:
        if not values:
            return None
        v = Variables(values)
        try:
            with np.errstate(all="ignore"):
                found = self._loop(stage, v, projected).variables
                return stage.coordinates.around(found, max(v.scalar("gamma").item(), 1e-3))
        except np.linalg.LinAlgError:
            return None


def _is_singular(c: SynthesisCoordinates) -> bool:
    """Whether some control is free of cost, or some measurement free of noise."""
    b = c.plant.blocks()
    for M in b.D12[0], b.D21[0].T:
        sizes = np.linalg.norm(M, axis=0)
        if not sizes.all() or np.linalg.matrix_rank(M / sizes) < M.shape[1]:
            return True
    return False
