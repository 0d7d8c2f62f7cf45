"""Why no controller was found: the size of the box, or the solver."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .descent import OutOfTime, Solving
from .frames import Frame
from .inequalities import Synthesis, bounded_real, loops
from .pattern import Pattern, patterns
from .plant import Plant
from .start import first_frames

#: A margin that the solver can tell from zero.
_CLEAR = 1e-6


def stabilizable_share(plant: Plant, solving: Solving) -> float | None:
    """Return about the largest share of the box that can be quadratically stabilized.

    The answer is None unless the solver both solves the middle and refutes the whole box.
    """
    choices, middle = patterns(plant), next(first_frames(plant))

    def verdict(share: float) -> bool | None:
        solving.report(f"looking for the cause, on {share:.0%} of the box")
        frame = replace(middle, plant=plant.shrunk(share))
        answers = [_stabilizable(frame, pattern, solving) for pattern in choices]
        return True if any(answers) else None if None in answers else False

    low, high = 0.0, 1.0
    try:
        if len(plant.stack) == 1 or verdict(1.0) is not False or not verdict(0.0):
            return None
    except OutOfTime:
        return None
    try:
        for _ in range(6):
            share = (low + high) / 2
            low, high = (share, high) if verdict(share) else (low, share)
    except OutOfTime:
        pass
    return low


def _stabilizable(frame: Frame, pattern: Pattern, solving: Solving) -> bool | None:
    """Maximize the margin of the two stability conditions. None means that the solver failed."""
    answer = None
    for _ in range(3):
        synthesis = Synthesis(frame, pattern._replace(direct=pattern.direct & False), whole=False)
        problem, n = synthesis.problem, frame.plant.nx
        margin, none = problem.scalar(), np.zeros((n, 0))
        for P in synthesis.v.X, synthesis.v.Y:
            problem.require(P - margin * np.eye(n))
            # The conditions are homogeneous. Without a least size, zero would pass for a solution.
            problem.require(P.trace() - n)
            problem.require(2 * n - P.trace())
        for corner in frame.plant.corners:
            for P, A, *_, roots in loops(frame, synthesis.v, corner, False):
                M = bounded_real(P, A, none, none.T, np.zeros((0, 0)), 0.0, frame.plant.discrete)
                scale = np.concatenate([1 / roots, np.ones(M.shape[0] - n)])
                problem.require(-M * np.outer(scale, scale) - margin * np.eye(M.shape[0]))
        solution = solving.solve(synthesis, -margin)
        if not solution.found:
            return answer
        if -solution.value - problem.violation(solution) > _CLEAR:
            return True
        if solution.status == "solved":
            answer = False
            if solution.value > 1e-3:
                break
        try:
            frame = frame.around(synthesis.values(solution), 1.0)
        except np.linalg.LinAlgError:
            break
    return answer
