"""Solving a set of conditions: propose, check, and solve again in better coordinates."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..arrays import Array
from . import solvers
from .conditions import P0, Conditions, Key, Values
from .forms import reframed
from .lmi import MARGIN, Problem, Solution

#: A level within this fraction of the optimum needs no further solve.
ACCURACY = 1e-4
#: A best margin below minus this shows infeasibility, and one within it of zero is unclear.
_CLEAR = 1e-6
_ROUNDS = 4


class Outcome(NamedTuple):
    """The status is "certified" with values that passed the check, "infeasible" or "failed".

    It is `doubtful` if better coordinates might give a lower level, or another verdict.
    """

    status: str
    message: str = ""
    values: Values | None = None
    gamma: float = math.inf
    doubtful: bool = False

    @property
    def rank(self) -> tuple[bool, float, bool, bool]:
        """The better of two outcomes has the lower rank."""
        return self.values is None, self.gamma, self.status == "failed", self.doubtful


class Posed:
    """The conditions as a problem, in coordinates where the values `near` are of order 1.

    Attributes
    ----------
    unit
        The constant term of the Lyapunov matrix, in those coordinates.
    """

    def __init__(self, c: Conditions, near: Values | None = None, gamma: float = 0.0) -> None:
        self.problem = problem = Problem()
        nx, near = c.form.nx, near or {}
        root = _root(near[P0]) if near and nx else np.eye(nx)
        self.unknowns: dict[Key, Any] = {}
        for key, (n, columns) in c.unknowns().items():
            if key[0] == "Y":
                size = np.abs(near[key]).max() if near else 1.0
                self.unknowns[key] = problem.matrix(n, columns) * (size or 1.0)
                continue
            unit = problem.skew(n) if key[0] == "G" else problem.symmetric(n)
            basis = root if key[0] in "PST" else _root(near["D", key[1]]) if near else np.eye(n)
            self.unknowns[key] = basis @ unit @ basis.T if near else unit
            if key == P0:
                self.unit = unit
        self.level = problem.scalar() if gamma else None
        back = np.linalg.inv(root).T
        for M, states, _ in c.inequalities(
            self.unknowns, self.level * gamma if self.level else 0.0
        ):
            if near and states:
                frame = np.eye(M.shape[0])
                for start in states:
                    frame[start : start + nx, start : start + nx] = back
                M = frame.T @ M @ frame
            problem.positive(M)

    def values(self, solution: Solution) -> dict[Key, Array]:
        """Read the unknowns, with their symmetry exact."""
        raw = {key: solution[M] for key, M in self.unknowns.items()}
        return {
            key: M if key[0] == "Y" else (M - M.T if key[0] == "G" else M + M.T) / 2
            for key, M in raw.items()
        }


def _root(M: Array) -> Array:
    """Return S with S Sᵀ near M, and regular even if M is not."""
    if not M.any():
        return np.eye(len(M))
    diagonal = np.abs(np.diag(M))
    d = np.sqrt(np.maximum(diagonal, 1e-9 * np.abs(M).max()))
    sizes, vectors = np.linalg.eigh(M / np.outer(d, d))
    floor = 1e-9 if sizes[0] > 0 else max(1e-7, -sizes[0])
    return d[:, None] * (vectors * np.sqrt(np.maximum(sizes, floor))) @ vectors.T


def persevere(
    attempt: Callable[[Conditions, Budget], Outcome],
    c: Conditions,
    solver: str | None,
    reframe: bool,
) -> tuple[Outcome, Conditions]:
    """Try the solvers in turn until one does not fail, each in other coordinates if need be."""
    messages = []
    for name in solvers.candidates(solver):
        budget = Budget(name)
        tried = [(attempt(c, budget), c)]
        unsure = tried[0][0].doubtful or tried[0][0].status == "failed"
        if unsure and reframe and budget.left > 0 and (form := reframed(c.form)):
            other = replace(c, form=form)
            tried.append((attempt(other, budget), other))
        outcome, used = min(tried, key=lambda entry: entry[0].rank)
        if outcome.status != "failed":
            return outcome, used
        messages.append(outcome.message)
    return Outcome("failed", "; ".join(messages) or "no solver is installed"), c


class Budget:
    """One solver, and the time that all its solves share."""

    def __init__(self, name: str) -> None:
        self.name, self._end = name, time.monotonic() + solvers.SECONDS

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    @property
    def options(self) -> dict[str, Any]:
        return {"solver": self.name, "seconds": max(self.left, 1e-3)}


def feasible(c: Conditions, budget: Budget) -> Outcome:
    """Satisfy conditions that have no signals, by making their margin as large as possible."""
    if not any(rows for rows, _ in c.unknowns().values()):
        values = {key: np.zeros(shape) for key, shape in c.unknowns().items()}
        return Outcome("certified", values=values)
    near, verdict = None, None
    for _ in range(_ROUNDS - 1):
        posed = Posed(c, near)
        if nx := c.form.nx:  # The inequalities are homogeneous.
            posed.problem.positive(nx - posed.unit.trace(), strict=False)
            posed.problem.positive(posed.unit.trace() - nx / 2, strict=False)
        solution = posed.problem.maximize_margin(**budget.options)
        if not solution.found:
            return verdict or Outcome("failed", solution.message)
        near, margin = posed.values(solution), -solution.value
        if c.hold(near, 0.0):
            return Outcome("certified", solution.message, near)
        if solution.status == "solved" and margin < _CLEAR / 10 and not verdict:
            size = f"{margin:.2g}" if margin < -_CLEAR else "zero, to the solver's accuracy"
            verdict = Outcome("infeasible", f"the best margin is {size}", doubtful=margin > -_CLEAR)
            if margin < -_CLEAR:
                break
        if budget.left <= 0:
            break
    return verdict or Outcome("failed", _rejected(solution))


def least_gain(c: Conditions, lower: float, budget: Budget) -> Outcome:
    """Minimize γ, which is known to be at least `lower`."""
    best, near, guess, margin = Outcome("failed"), None, 1.0, MARGIN
    for attempt in range(_ROUNDS):
        posed = Posed(c, near, guess)
        solution = posed.problem.minimize(posed.level, margin=margin, **budget.options)
        values = posed.values(solution) if solution.found else None
        gamma = verified_level(c, values) if values else math.inf
        previous, claimed = best.gamma, solution.value * guess
        if gamma < previous:
            best = Outcome("certified", solution.message, values, gamma)
        solved = solution.status == "solved" and solution.value > 1e-3
        tight = solved and gamma <= claimed * (1 + ACCURACY)
        loss = margin * solution.sensitivity / solution.value if solved else math.inf
        settled = tight and (loss <= ACCURACY or gamma >= previous * (1 - ACCURACY))
        if settled or best.gamma <= lower * (1 + 2 * ACCURACY) + 10 * MARGIN:
            break
        if best.values is None and (attempt or not solved):
            # Any proof of stability gives some level, and tells infeasibility from failure.
            best = _from_stability(c, budget)
            if best.values is None:
                return best
            near, guess = best.values, best.gamma
        elif values and claimed > 0:
            near, guess = values, claimed
            margin = margin / 30 if tight else margin * 10 if attempt else margin
        elif near is best.values:
            break
        else:
            near, guess = best.values, best.gamma
        if budget.left <= 0:
            break
    if best.values is None:
        return Outcome("failed", _rejected(solution))
    close = settled or (tight and loss < 5 * ACCURACY) or best.gamma <= lower * 1.0005 + 10 * MARGIN
    return best._replace(doubtful=not close)


def verified_level(c: Conditions, values: Values) -> float:
    """Return about the least γ that passes the check with these values, or inf."""
    estimate = _estimated_level(c, values)
    if estimate < math.inf:
        for excess in (1e-7, 1e-5, 1e-4, 5e-4, 3e-3, 2e-2, 1e-1):
            if c.hold(values, gamma := max(estimate, 1e-100) * (1 + excess)):
                return gamma
    return math.inf


def _estimated_level(c: Conditions, values: Values) -> float:
    """γ adds to part of a diagonal, so its least value is an eigenvalue of a Schur complement."""
    least = 0.0
    with np.errstate(all="ignore"):
        for M, _, level in c.inequalities(values, 0.0):
            rows = np.isin(np.arange(len(M)), level)
            try:
                factor = np.linalg.cholesky(M[~rows][:, ~rows])
                half = M[~rows][:, rows]
                if half.size:
                    half = scipy.linalg.solve_triangular(factor, half, lower=True)
                needed = scipy.linalg.eigvalsh(half.T @ half - M[rows][:, rows]) if level else [0]
            except (np.linalg.LinAlgError, ValueError):
                return math.inf
            least = max(least, float(needed[-1]))
    return least


def _from_stability(c: Conditions, budget: Budget) -> Outcome:
    f, nx = c.form, c.form.nx
    bare = replace(f, outer=f.outer[:nx, :nx], terms=[M[:nx, :nx] for M in f.terms])
    bare = replace(bare, from_w=f.from_w[:nx], to_z=f.to_z[:, :nx])
    outcome = feasible(replace(c, form=bare), budget)
    if outcome.values is None:
        return outcome
    values = dict(outcome.values)
    if ("Y", -1) in values:
        values["Y", -1] = np.insert(values["Y", -1], [nx] * (f.outer.shape[1] - nx), 0.0, axis=0)
    multiples = ({key: M * 8.0**k for key, M in values.items()} for k in range(-8, 9))
    best = min(multiples, key=lambda v: _estimated_level(c, v))
    if (gamma := verified_level(c, best)) < math.inf:
        return Outcome("certified", outcome.message, best, gamma)
    return Outcome("failed", f"{budget.name} proves stability, but no level passes the check")


def _rejected(solution: Solution) -> str:
    return solution.message + ", but its answer fails the check" * solution.found
