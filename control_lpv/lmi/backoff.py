"""From an optimum at a sample to a solution that is proved everywhere, by giving some of it up."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from ..arrays import Array
from .check import check
from .driver import Problem, Solution, Solver, solve
from .inequalities import Inequality, side
from .subdivision import BUDGET, Effort, Verdict
from .variables import Variables

#: The shares of the objective that are given up in turn, each with the work allowed for its proof.
LADDER = ((3e-4, 0.5), (3e-3, 1.0), (0.02, 2.0), (0.1, 8.0), (0.4, 20.0), (2.0, 40.0))
#: The most counterexamples in a row that one step of a ladder may meet.
ROUNDS = 12
UNFINISHED = "the inequalities hold at every point tried, but their proof did not finish"

Prover = Callable[[Mapping[str, Array], Effort], Verdict]


def ladder(dimension: int, patience: float = 1.0) -> Sequence[tuple[float, float]]:
    """Return the steps that are worth trying for a box with so many sides.

    Each proof is allowed `patience` times its usual work, where to solve again costs much too.
    """
    steps = LADDER[min(max(dimension - 1, 0) // 2, 3) :]
    return [(share, min(work * patience, BUDGET / 2)) for share, work in steps]


def solve_and_prove(
    problem: Problem,
    solver: Solver,
    steps: Sequence[tuple[float, float]],
    *,
    start: Solution | None = None,
    prover: Prover | None = None,
    ceiling: float = math.inf,
) -> Solution:
    """Return a solution that is proved, with an objective below `ceiling`.

    Parameters
    ----------
    start
        The solution at the sample, if it is known. With an objective only its value is used.
    prover
        Takes the place of `check`. It adds its counterexamples to the sample.
    """
    prover = prover or (lambda values, effort: check(problem.inequalities, values, effort))
    best, message = start or solve(problem, solver), "no solution with a margin passes the check"
    for share, work in steps:
        for _ in range(ROUNDS):
            if not best.feasible:
                return best
            level = best.value + share * abs(best.value)
            if level >= ceiling or solver.left <= 0:
                return Solution(message if solver.left > 0 else "the solver ran out of time")
            inner = (
                solve(_below(problem, level), solver, tolerance=0.1) if problem.objective else best
            )
            if inner.feasible:
                verdict = prover(inner.values, Effort(work, solver.deadline, solver.report))
                if verdict and problem.objective:
                    value = float(problem.objective(Variables(inner.values)).item())
                    return replace(best, values=inner.values, value=value)
                if verdict:
                    return best
                if not len(verdict.counterexamples):
                    message = UNFINISHED if verdict.cells else message
                    break
            before, best = best, solve(problem, solver)
            if not inner.feasible and best.value <= before.value + share * abs(before.value) / 2:
                break  # The step is too small for the solver.
    return Solution(message)


def _below(problem: Problem, level: float) -> Problem:
    """The problem of the widest margin at a given objective."""

    def inequalities(v: Variables) -> Iterator[Inequality]:
        assert problem.objective
        yield from problem.inequalities(v)
        yield side(level - problem.objective(v))

    return Problem(inequalities, given=problem.given)
