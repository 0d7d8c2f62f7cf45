"""The calls to CVXPY, which is imported on first use."""

import math
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array

#: The time limit of one solve.
SECONDS = 120.0
#: The solvers that are tried without being asked for, in this order. None needs a licence.
FREE = ("CLARABEL", "CVXOPT", "SCS")
#: Those that take matrix inequalities, and whose time or iterations can be limited.
KNOWN = (*FREE, "MOSEK", "COPT", "SDPA")

#: The entries A x + b of a square matrix.
Entries = tuple[Any, Array]


class Answer(NamedTuple):
    """See `lmi.Solution`. `traces` are those of the inequalities' dual matrices."""

    status: str
    message: str
    x: Array | None = None
    value: float = math.nan
    traces: Sequence[float] = ()


@cache
def _installed() -> list[str]:
    import cvxpy

    present = cvxpy.installed_solvers()
    return [name for name in KNOWN if name in present]


def candidates(solver: Any) -> list[str]:
    """Check a user's `solver`, and return the names to try in turn."""
    if solver is None:
        return [name for name in _installed() if name in FREE]
    if not isinstance(solver, str):
        raise TypeError(f"solver is {solver!r}. Give a name such as 'CLARABEL', or leave it out.")
    if solver.upper() not in _installed():
        raise ValueError(
            f"solver is {solver!r}, which is not an installed solver of matrix inequalities. "
            f"Choose from {_installed()}, or leave it out."
        )
    return [solver.upper()]


def solve(
    goal: Entries, volume: bool, cones: Sequence[Entries], solver: str | None, seconds: float
) -> Answer:
    """Minimize `goal`, or −log det of it, with each of `cones` positive semidefinite."""
    if not all(np.isfinite(A.data).all() and np.isfinite(b).all() for A, b in [goal, *cones]):
        return Answer("failed", "the inequalities overflow")
    messages = []
    for name in candidates(solver):
        answer = _attempt(goal, volume, cones, name, seconds)
        if answer.status != "failed":
            return answer
        messages.append(answer.message)
    return Answer("failed", "; ".join(messages) or "no solver is installed")


def _attempt(
    goal: Entries, volume: bool, cones: Sequence[Entries], name: str, seconds: float
) -> Answer:
    import cvxpy

    x = cvxpy.Variable(goal[0].shape[1])

    def matrix(A: Any, b: Array) -> Any:
        return cvxpy.reshape(A @ x + b, (math.isqrt(len(b)),) * 2, order="F")

    constraints = [matrix(A, b) >> 0 if len(b) > 1 else A @ x + b >= 0 for A, b in cones]
    objective = -cvxpy.log_det(matrix(*goal)) if volume else cvxpy.sum(goal[0] @ x + goal[1])
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            problem = cvxpy.Problem(cvxpy.Minimize(objective), constraints)
            problem.solve(solver=name, **_options(name, seconds))
    except BaseException as error:
        # A panic in Clarabel's Rust code is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        return Answer("failed", f"{name} stopped with {type(error).__name__}")
    message = f"{name} reports {problem.status}"
    if problem.status == "infeasible":
        return Answer("infeasible", message)
    if x.value is None or not np.isfinite(x.value).all():
        return Answer("failed", message)
    point, value = np.array(x.value), float(problem.value)
    duals = [np.atleast_2d(np.nan if c.dual_value is None else c.dual_value) for c in constraints]
    solved = problem.status == "optimal" or (
        not volume and _gap(goal, cones, point, duals) < 5e-5 * abs(value)
    )
    traces = [float(np.trace(dual)) for dual in duals]
    return Answer("solved" if solved else "inaccurate", message, point, value, traces)


def _gap(goal: Entries, cones: Sequence[Entries], x: Array, duals: Sequence[Array]) -> float:
    """Estimate the distance from the optimum. Solvers often stall well after it is small enough."""
    residual, gap = goal[0].toarray()[0], 0.0
    with np.errstate(all="ignore"):
        for (A, b), dual in zip(cones, duals, strict=True):
            if dual.size != len(b):
                return math.inf
            residual, gap = residual - A.T @ dual.ravel(), gap + abs(dual.ravel() @ (A @ x + b))
        return float(gap + np.abs(residual) @ (1 + np.abs(x)))


def _options(name: str, seconds: float) -> dict[str, Any]:
    options: dict[str, dict[str, Any]] = {
        "CLARABEL": {
            "time_limit": seconds,
            "max_threads": 1,
            "chordal_decomposition_enable": False,
            # A stalled run still gives a point, which the check can judge.
            "accept_unknown": True,
        },
        "SCS": {"time_limit_secs": seconds, "eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20000},
        "CVXOPT": {"max_iters": 100},
        "MOSEK": {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}},
        "COPT": {"TimeLimit": seconds},
        "SDPA": {"maxIteration": 100},
    }
    return options[name]
