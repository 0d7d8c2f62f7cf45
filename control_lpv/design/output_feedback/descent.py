"""The search for the least level: solve, rescale about the solution, and allow faster poles."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..lmi import Solution
from .frames import Frame
from .inequalities import Synthesis
from .pattern import Pattern

#: The most solves in one descent.
ROUNDS = 80
#: A relative gain below this is not worth another round.
SETTLED = 2e-3
#: The factor between one limit on the poles' speed and the next.
FASTER = 4.0
#: The price of doubling X and Y, as a share of the level. It keeps them bounded.
PRICE = 2e-3
#: Beyond this `Frame.spread`, floats cannot hold the closed loop's Lyapunov matrix.
SPREAD = 1e6
#: A level this far below the first guess is as good as zero.
ZERO = 1e-10
#: How far inside the scaled inequalities a solution is asked to be.
MARGIN = 1e-6


class Stage(NamedTuple):
    """A frame whose unit of gain is a level that is feasible with poles no faster than `speed`."""

    frame: Frame
    speed: float

    @property
    def level(self) -> float:
        return self.frame.gain


class Speeds(NamedTuple):
    """The first limit on the speed of the poles, an ample one, and the last."""

    first: float
    ample: float
    top: float

    @classmethod
    def of(cls, frame: Frame) -> Speeds:
        plant = frame.plant
        if plant.discrete or not plant.nx:
            return cls(np.inf, np.inf, np.inf)
        own = max(np.abs(np.linalg.eigvals(plant.at(corner).A)).max() for corner in plant.corners)
        first = 2 * max(own, np.sqrt(frame.rates_x.min() * frame.rates_y.min()))
        top = first * FASTER**16
        return cls(first, first * FASTER**4.5 if _is_singular(frame) else top, top)

    def may_rise(self, stage: Stage) -> bool:
        """A singular problem can gain for ever. It stops once the weights are amply met."""
        return stage.speed < (self.ample if stage.level < 0.5 else self.top)


class OutOfTime(Exception):
    """The time limit of a design has passed."""


@dataclass
class Solving:
    """A solver, a deadline and a progress line, shared by the solves of one design."""

    solver: str
    deadline: float
    report: Callable[[str], None]
    last: str = field(default="", init=False)

    def solve(self, synthesis: Synthesis, objective: Any) -> Solution:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise OutOfTime
        solution = synthesis.problem.solve(objective, self.solver, left)
        self.last = solution.message
        return solution


class Step(NamedTuple):
    """The result of one solve.

    Attributes
    ----------
    frame
        The frame about the solver's point, if it has one.
    limited
        Whether the level would be noticeably lower with faster poles.
    """

    frame: Frame | None = None
    feasible: bool = False
    limited: bool = False


def descend(
    start: Stage, pattern: Pattern, solving: Solving, speeds: Speeds, *, whole: bool = False
) -> list[Stage]:
    """Return stages of falling level, with rising limits on the speed of the poles."""
    frame, speed = start
    stages: list[Stage] = []
    misses = 0
    for _ in range(ROUNDS):
        try:
            moved, feasible, limited = _lowered(Stage(frame, speed), pattern, solving, whole)
        except OutOfTime:
            break
        previous = stages[-1].level if stages else np.inf
        if moved is None or not feasible or moved.gain > 1.1 * previous:
            misses += 1
            if misses > 4 or (moved is None and (stages or speed >= speeds.top)):
                break
            frame, speed = (moved, speed) if moved else (frame, speed * FASTER**2)
            continue
        if stages and moved.spread > max(SPREAD, frame.spread):
            break
        frame, gained = moved, 1 - moved.gain / previous
        if gained > 0:
            stages.append(Stage(frame, speed))
            solving.report(f"lowering the level, now {frame.gain:.4g}")
        if limited and gained < 0.5 and speeds.may_rise(Stage(frame, speed)):
            speed *= FASTER
        elif gained < SETTLED or frame.gain < ZERO * start.level:
            break
    return stages


def _lowered(stage: Stage, pattern: Pattern, solving: Solving, whole: bool) -> Step:
    """Minimize the level once."""
    synthesis = Synthesis(stage.frame, pattern, whole=whole)
    level = synthesis.problem.scalar()
    # Further down, the solution would be lost in the solver's tolerance.
    synthesis.problem.require(level - 0.01)
    synthesis.require_gain(level, MARGIN)
    synthesis.require_coupling(1.0, MARGIN)
    synthesis.require_speed(stage.speed)
    return _moved(synthesis, solving.solve(synthesis, level + PRICE * synthesis.size()), level)


def settle(stage: Stage, level: float, slack: float, pattern: Pattern, solving: Solving) -> Step:
    """Solve the whole problem at a level that is a share `slack` above what is feasible.

    The slack buys X Y away from I, for moderate gains; and a wide margin and small X and Y, without
    which the check in the plant's own coordinates would drown in rounding error.
    """
    synthesis = Synthesis(stage.frame, pattern, whole=True)
    problem, ratio = synthesis.problem, np.array([[level / stage.level]])
    apart, share = problem.scalar(), problem.scalar()
    for bound in apart - (1 + slack / 20), 2 - apart, share, 1 - share:
        problem.require(bound)
    synthesis.require_gain(ratio, MARGIN + share * (slack / 10))
    synthesis.require_coupling(apart, MARGIN)
    synthesis.require_speed(stage.speed)
    cost = 0.3 * synthesis.size() + 1e-3 * synthesis.feedthrough() - 10 * apart - share
    return _moved(synthesis, solving.solve(synthesis, cost), ratio)


def _moved(synthesis: Synthesis, solution: Solution, level: Any) -> Step:
    if not solution.found:
        return Step()
    reached = solution[level].item()
    try:
        with np.errstate(all="raise", under="ignore"):
            frame = synthesis.frame.around(synthesis.values(solution), reached)
    except (np.linalg.LinAlgError, FloatingPointError):
        return Step()
    # While the price of X and Y is what holds the level up, speed would only stand in for size.
    limited = solution.sensitivity > max(SETTLED * reached, 2 * (solution.value - reached))
    return Step(frame, synthesis.problem.violation(solution) < MARGIN, limited)


def _is_singular(frame: Frame) -> bool:
    """Whether some control is free of cost, or some measurement free of noise."""
    D12, D21 = frame.for_y.blocks.D12[0], frame.for_x.blocks.D21[0]
    for M in D12, D21.T:
        sizes = np.linalg.norm(M, axis=0)
        if not sizes.all() or np.linalg.matrix_rank(M / sizes) < M.shape[1]:
            return True
    return False
