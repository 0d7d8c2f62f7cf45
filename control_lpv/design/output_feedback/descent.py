"""The search for the least level: solve, rescale about the solution, and allow faster poles."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..lmi import Solution
from .frames import Frame, Variables
from .inequalities import Synthesis
from .pattern import Pattern
from .plant import Plant

#: The most solves in one descent.
ROUNDS = 40
#: A relative gain below this is not worth another round.
SETTLED = 3e-3
#: The factor between one limit on the poles' speed and the next.
FASTER = 6.0
#: The price of doubling X and Y, as a share of the level. It keeps them bounded.
PRICE = 2e-3
#: The largest root of an eigenvalue of X Y. Its square is the condition of the Lyapunov matrix.
SPREAD = 1e7


class Stage(NamedTuple):
    """A frame whose unit of gain is a level that is feasible with poles no faster than `speed`."""

    frame: Frame
    speed: float

    @property
    def level(self) -> float:
        return self.frame.gain


class OutOfTime(Exception):
    """The time limit of a design has passed."""


@dataclass
class Session:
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


def descend(
    start: Stage, pattern: Pattern, session: Session, *, top: float, whole: bool = False
) -> list[Stage]:
    """Return stages of falling level, with speeds from that of `start` up to `top`."""
    frame, speed = start
    stages: list[Stage] = []
    misses, before = 0, np.inf
    for _ in range(ROUNDS):
        try:
            moved, feasible = _step(Stage(frame, speed), pattern, session, whole)
        except OutOfTime:
            break
        if moved is None or not feasible:
            misses += 1
            if misses > (2 if stages else 5) or (moved is None and (stages or speed >= top)):
                break
            frame, speed = (moved, speed) if moved else (frame, min(speed * FASTER**2, top))
            continue
        frame, previous = moved, stages[-1].level if stages else np.inf
        if frame.gain < previous:
            stages.append(Stage(frame, speed))
            session.report(f"lowering the level, now {frame.gain:.4g}")
        if _exhausted(frame, start.level):
            break
        gained = 1 - frame.gain / previous
        if gained < SETTLED and (speed >= top or frame.gain > before * (1 - SETTLED)):
            break
        if gained < 0.1 and speed < top and _is_limited(frame, speed, before):
            before, speed = frame.gain, min(speed * FASTER, top)
        elif gained < SETTLED:
            break
    return stages


def _is_limited(frame: Frame, speed: float, before: float) -> bool:
    """Whether faster poles may help: the last increase did, and some pole is near the limit."""
    fastest = np.concatenate([frame.rates_x, frame.rates_y]).max(initial=0)
    return fastest > speed / 20 and frame.gain < before * (1 - SETTLED)


def _exhausted(frame: Frame, first: float) -> bool:
    """Whether the level is heading for zero, or the Lyapunov matrix beyond what floats can hold."""
    least = np.linalg.svd(frame.cross, compute_uv=False).min(initial=1.0)
    return frame.gain < 1e-10 * first or least < 1 / SPREAD


def _step(
    stage: Stage, pattern: Pattern, session: Session, whole: bool
) -> tuple[Frame | None, bool]:
    """Minimize the level. Return the frame about the solver's point, and if that is feasible."""
    synthesis = Synthesis(stage.frame, pattern, whole=whole)
    level = synthesis.problem.scalar()
    # Further down, the solution would be lost in the solver's tolerance.
    synthesis.problem.require(level - 0.01)
    synthesis.require_gain(level, 1e-6)
    synthesis.require_coupling(1.0, 1e-6)
    synthesis.require_speed(stage.speed)
    solution = session.solve(synthesis, level + PRICE * synthesis.size())
    if not solution.found:
        return None, False
    try:
        with np.errstate(all="raise", under="ignore"):
            frame = stage.frame.around(synthesis.values(solution), solution[level].item())
    except (np.linalg.LinAlgError, FloatingPointError):
        return None, False
    return frame, synthesis.problem.violation(solution) < 1e-5


def settle(stage: Stage, level: float, pattern: Pattern, session: Session) -> Variables | None:
    """Solve the whole problem at a level above the stage's. The slack buys moderate gains."""
    synthesis = Synthesis(stage.frame, pattern, whole=True)
    slack = min(level / stage.level - 1, 0.1)
    problem = synthesis.problem
    apart, share = problem.scalar(), problem.scalar()
    for bound in apart - (1 + slack / 20), 2 - apart, share, 1 - share:
        problem.require(bound)
    # A wide margin is what lets the check succeed in the plant's own coordinates.
    synthesis.require_gain(level / stage.level, 2e-6 + share * (slack / 10))
    synthesis.require_coupling(apart, 2e-6)
    synthesis.require_speed(stage.speed)
    cost = 0.2 * synthesis.size() + 1e-3 * synthesis.feedthrough() - apart - share
    solution = session.solve(synthesis, cost)
    return synthesis.values(solution) if solution.found else None


def speed_range(plant: Plant, frame: Frame) -> tuple[float, float]:
    """Return the first and the last limit on the speed of the poles."""
    if plant.discrete or not plant.nx:
        return np.inf, np.inf
    corners = [plant.at(corner) for corner in plant.corners]
    own = max(np.abs(np.linalg.eigvals(b.A)).max() for b in corners)
    first = 2 * max(own, np.sqrt(frame.rates_x.min() * frame.rates_y.min()))
    return first, first * FASTER ** (4 if is_singular(frame) else 10)


def is_singular(frame: Frame) -> bool:
    """Whether some control is free of cost, or some measurement free of noise."""
    D12, D21 = frame.for_y.blocks.D12[0], frame.for_x.blocks.D21[0]
    for M in D12, D21.T:
        sizes = np.linalg.norm(M, axis=0)
        if not sizes.all() or np.linalg.matrix_rank(M / sizes) < M.shape[1]:
            return True
    return False
