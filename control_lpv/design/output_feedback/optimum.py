"""Back off from the least level, and return the first controller that passes the check."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..result import Design
from .descent import FASTER, OutOfTime, Solving, Speeds, Stage, descend, settle
from .frames import Frame
from .pattern import Pattern, patterns
from .plant import Plant
from .recovery import Candidate, recover
from .start import first_frames

#: The levels that are tried in turn, over the one asked for.
RUNGS = (1, 1.03, 1.1, 1.2, 1.5, 2, 4, 16, 1e2, 1e3, 1e4, 1e6, 1e8, 1e10)

#: A verified level within this factor of the one tried is good enough.
CLOSE = 1.001

Check = Callable[[Candidate], Design | None]


class Search(NamedTuple):
    """The stages of a descent for one pattern, and its limits on the speed of the poles."""

    pattern: Pattern
    stages: list[Stage]
    speeds: Speeds

    @property
    def least(self) -> float:
        return self.stages[-1].level


def explore(plant: Plant, solving: Solving) -> Search | None:
    """Return the descent that gets lowest, or None if no level was found to be feasible."""
    found = []
    for pattern in patterns(plant):
        for start, speeds in _starts(plant):
            if stages := descend(start, pattern, solving, speeds):
                found.append(Search(pattern, stages, speeds))
                break
    return min(found, key=lambda search: search.least, default=None)


def _starts(plant: Plant) -> Iterator[tuple[Stage, Speeds]]:
    frames = list(first_frames(plant))
    for frame in frames:
        speeds = Speeds.of(frame)
        yield Stage(frame, speeds.first), speeds
    # Where only faster poles stabilize the box, the solver may stall and not say "infeasible".
    speeds = Speeds.of(frames[0])
    if speeds.first < np.inf:
        yield from ((Stage(frames[0], speeds.first * FASTER**k), speeds) for k in (2, 4))


def realize(search: Search, backoff: float, solving: Solving, check: Check) -> Design | None:
    """Try rising levels until `check` confirms one, and return the best design that it passed."""
    stages, exact = search.stages, False
    factors = list(RUNGS)
    spent: list[Stage] = []
    best: Design | None = None
    with suppress(OutOfTime):
        while factors:
            least = stages[-1].level
            level = least * backoff * factors.pop(0)
            stage = _gentlest(stages, level)
            if _gamma(best) <= level * CLOSE:
                break
            if any(stage is other for other in spent):
                continue
            design, feasible = _attempt(stage, level, search.pattern, solving, check)
            best = min(best, design, key=_gamma)
            if _gamma(best) <= level * CLOSE:
                break
            if not feasible and not exact:
                # The relaxation may have promised more than an affine controller can give.
                exact = True
                lower = descend(stage, search.pattern, solving, search.speeds, whole=True)
                if lower:
                    stages = [s for s in stages if s.level > lower[0].level] + lower
                    factors = list(RUNGS)
            elif level > 4 * stage.level:
                spent.append(stage)
    return best


def _gamma(design: Design | None) -> float:
    return np.inf if design is None or design.gamma is None else design.gamma


def _gentlest(stages: list[Stage], level: float) -> Stage:
    """The earliest stage, and so the slowest and best conditioned, with room below `level`."""
    least = stages[-1].level
    room = min((level / least) ** 0.4, 1.5)
    return next(stage for stage in stages if stage.level <= max(level / room, least))


def _attempt(
    stage: Stage, level: float, pattern: Pattern, solving: Solving, check: Check
) -> tuple[Design | None, bool]:
    """Return a verified design near a level, and whether the solver found that level feasible."""
    slack, reached = min(level / stage.level - 1, 0.1), False
    best: Design | None = None
    solving.report(f"finding a controller for the level {level:.4g}")
    for _ in range(3):
        frame, feasible, _ = settle(stage, level, slack, pattern, solving)
        if frame is None:
            break
        candidate = _recovered(frame, pattern) if feasible else None
        best = min(best, check(candidate) if candidate else None, key=_gamma)
        if _gamma(best) <= level * CLOSE:
            return best, True
        # Each solve in a fresh frame can shrink X and Y further.
        stuck = reached and frame.spread > stage.frame.spread / 1.5
        stage, reached = Stage(frame, stage.speed), reached or feasible
        if stuck:
            break
    return best, reached


def _recovered(frame: Frame, pattern: Pattern) -> Candidate | None:
    try:
        with np.errstate(all="raise", under="ignore"):
            return recover(frame, pattern)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None
