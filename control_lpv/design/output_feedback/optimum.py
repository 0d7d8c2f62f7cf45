"""Back off from the least level, and return the first controller that passes the check."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..result import Design
from .descent import OutOfTime, Session, Stage, descend, settle, speed_range
from .pattern import Pattern, patterns
from .plant import Plant
from .recovery import Candidate, recover
from .start import first_frames


class Search(NamedTuple):
    """The stages of a descent for one pattern, and the highest speed that it could use."""

    pattern: Pattern
    stages: list[Stage]
    top: float

    @property
    def least(self) -> float:
        return self.stages[-1].level


def explore(plant: Plant, session: Session) -> Search | None:
    """Return the descent that gets lowest, or None if no level was found to be feasible."""
    found = []
    for pattern in patterns(plant):
        for frame in first_frames(plant):
            speed, top = speed_range(plant, frame)
            if stages := descend(Stage(frame, speed), pattern, session, top=top):
                found.append(Search(pattern, stages, top))
                break
    return min(found, key=lambda search: search.least, default=None)


def realize(
    search: Search, backoff: float, session: Session, check: Callable[[Candidate], Design | None]
) -> Design | None:
    """Return the first design that `check` accepts, at rising levels."""
    best: Design | None = None
    try:
        for stage, level in _attempts(search, backoff, session):
            if best and best.gamma is not None and best.gamma <= level:
                break
            session.report(f"finding a controller for the level {level:.4g}")
            candidate = _candidate(stage, level, search.pattern, session)
            design = check(candidate) if candidate else None
            if design and (not best or (design.gamma or 0) < (best.gamma or 0)):
                best = design
            if best and (best.gamma or 0) <= level * 1.001:
                break
    except OutOfTime:
        pass
    return best


def _attempts(search: Search, backoff: float, session: Session) -> Iterator[tuple[Stage, float]]:
    stages, level = search.stages, search.least * backoff
    gentle = _gentlest(stages, level)
    yield gentle, level
    if gentle is not stages[-1]:
        yield stages[-1], level
    if len(gentle.frame.plant.stack) > 1:
        # The relaxation may have promised more than an affine controller can give.
        exact = descend(gentle, search.pattern, session, top=gentle.speed, whole=True)
        if exact:
            yield exact[-1], max(level, exact[-1].level * backoff)
            stages = [s for s in stages if s.level > exact[0].level] + exact
    for factor in (1.02, 1.1, 1.3, 2, 4, 16, 1e2, 1e3, 1e4, 1e6, 1e8):
        level = stages[-1].level * backoff * factor
        yield _gentlest(stages, level), level


def _gentlest(stages: list[Stage], level: float) -> Stage:
    """The earliest stage, and so the slowest and best conditioned, with room below `level`."""
    least = stages[-1].level
    room = min((level / least) ** 0.4, 1.5)
    return next(stage for stage in stages if stage.level <= max(level / room, least))


def _candidate(stage: Stage, level: float, pattern: Pattern, session: Session) -> Candidate | None:
    values = settle(stage, level, pattern, session)
    try:
        with np.errstate(all="raise", under="ignore"):
            return recover(stage.frame, values, pattern) if values else None
    except (np.linalg.LinAlgError, FloatingPointError):
        return None
