"""The search for the least γ: solve, rescale about the solution, and allow faster poles."""

from collections.abc import Iterator

import numpy as np

from ...lmi import Inequality, Matrix, Problem, Solution, Solver, Variables, side, solve
from ..region import SchedulingRegion
from .pattern import is_singular
from .stage import Stage

#: The most solves in one descent, and the most of them that may fail.
ROUNDS, MISSES = 40, 4
#: A relative gain below this is not worth another round.
SETTLED = 2e-3
#: The price of doubling X and Y, as a share of γ. It keeps them bounded.
PRICE = 2e-3
#: From this `spread` on the price rises. At 100 times as much, floats cannot hold the controller.
SPREAD = 4e4
#: The same over the region. Beyond it, a little γ costs the proof its margin.
REGION_SPREAD = 1e3
#: A γ this far below the first guess is as good as zero.
ZERO = 1e-10
#: The most by which a singular problem's limit on the poles rises: for γ below 1/2, and above.
AMPLE, FASTEST = 2.0**10, 2.0**32


class Descent:
    """Stages of falling γ.

    Attributes
    ----------
    ending
        "settled", "speed" if faster poles would have helped, "time", or else "numerical".
    slowest
        The lowest limit on the poles, which is twice the plant's own speed, or inf if it has none.
    """

    def __init__(self, start: Stage, solver: Solver) -> None:
        self.solver, self.stages = solver, list[Stage]()
        self.ending, self.message, self.slowest = "numerical", "", np.inf
        G = start.coordinates.plant
        self.spread = REGION_SPREAD if isinstance(G.box, SchedulingRegion) else SPREAD
        if G.nx and not G.step:
            poles = np.linalg.eigvals(G.blocks(G.box.domain.points(G.box.domain.sample(32))).A)
            self.slowest = 2 * max(np.abs(poles).max(), start.coordinates.rates_x.min())
        # Only in a singular problem do the poles run off to infinity as γ falls.
        self.start = start._replace(speed=self.slowest) if is_singular(G) else start

    @property
    def least(self) -> float:
        return self.stages[-1].gamma if self.stages else np.inf

    def run(self, stage: Stage, *, projected: bool, rounds: int | None = None) -> None:
        """Descend from a stage. Stages that are lower already give way to the new ones."""
        stages: list[Stage] = []
        misses, discount, limited, self.ending = 0, 1.0, 0.0, "numerical"
        for _ in range(rounds or ROUNDS):
            # The other half of the time is kept for finding the controller.
            if self.solver.left <= self.solver.limit / 2:
                self.ending = "time"
                break
            price = PRICE * (discount + (stage.coordinates.spread / self.spread) ** 2)
            solution = self._lowered(stage, price, projected)
            moved = stage.moved(solution.values, projected)
            if not (moved and solution.feasible):
                # A point that is not feasible still shows how to rescale. Without one, the first
                # limit on the poles may have been too low.
                misses += 1
                if misses > MISSES or not (moved or (not stages and stage.speed < np.inf)):
                    break
                stage = moved or stage._replace(speed=16 * stage.speed)
                continue
            if stages and self.spread < SPREAD and moved.coordinates.spread > 3 * self.spread:
                break
            stage, gained = moved, 1 - moved.gamma / (stages[-1].gamma if stages else np.inf)
            if gained > (SETTLED if discount < 1 else 0):
                stages.append(stage)
                self.solver.report(f"lowering gamma, now {stage.gamma:.4g}")
            gamma = solution.values["gamma"].item()
            limited = solution.prices.get("speed", 0.0) / gamma
            highest = self.slowest * (AMPLE if stage.gamma < 0.5 else FASTEST)
            if limited > SETTLED and stage.speed < highest:
                stage, discount = stage._replace(speed=min(16 * stage.speed, highest)), 1.0
            elif gained < SETTLED and discount == 1:
                discount = 1e-3  # A plateau can end only where X or Y is far larger.
            elif gained < SETTLED or stage.gamma < ZERO * self.start.gamma:
                if solution.within(0.1) and stage.coordinates.spread < 3 * self.spread:
                    self.ending = "settled"
                break
            else:  # Where X and Y grew much for a small gain, their price is what holds γ up.
                discount = 1 / 30 if solution.value - gamma > 5 * price and gained < 0.5 else 1.0
        if stages:
            self.ending = "speed" if limited > 0.1 and self.ending != "time" else self.ending
            self.stages = [each for each in self.stages if each.gamma > stages[0].gamma] + stages

    def _lowered(self, stage: Stage, price: float, projected: bool) -> Solution:
        def inequalities(v: Variables) -> Iterator[Inequality]:
            yield from stage.inequalities(v, projected)
            # Further down, the solution would be lost in the solver's tolerance.
            yield side(v.scalar("gamma") - 0.01)

        def cost(v: Variables) -> Matrix:
            return v.scalar("gamma") + price * stage.loop(v).size()

        problem = Problem(inequalities, cost, given={"apart": np.ones((1, 1))})
        solution = solve(problem, self.solver, tolerance=2e-4)
        self.message = solution.message
        return solution
