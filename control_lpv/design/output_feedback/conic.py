"""A `Problem` that is handed to Clarabel directly.

Synthesis problems are degenerate at their optimum, where Clarabel often stops with a numerical
error. CVXPY then discards the last point, which is usually good and always shows how to rescale.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse

from ...arrays import Array
from ..expressions import Affine, he
from ..lmi import Problem, Solution


class Conic(Problem):
    """Inequalities that are scaled already, each with its own margin."""

    def __init__(self) -> None:
        super().__init__()
        self._imposed: list[Affine] = []

    def masked(self, mask: Any) -> Affine:
        """Return a matrix with an unknown wherever `mask` is true."""
        i, j = np.nonzero(mask)
        basis = np.zeros((len(i), *mask.shape))
        basis[np.arange(len(i)), i, j] = 1.0
        return self._unknown(basis)

    def require(self, M: Affine, margin: Any = 0.0, *, watched: bool = False) -> None:
        """Require M ⪰ margin·I. A solution's `sensitivity` is to the `watched` inequalities."""
        self._imposed.append(he(M) / 2 - margin * np.eye(M.shape[0]))
        self.positive(self._imposed[-1], strict=watched, balance=False)

    def violation(self, solution: Solution) -> float:
        """Return how far a point lies outside the inequalities."""
        return -min(np.linalg.eigvalsh(solution[M]).min(initial=0) for M in self._imposed)

    def solve(self, objective: Affine, solver: str, seconds: float) -> Solution:
        """Minimize a (1, 1) matrix."""
        if solver != "CLARABEL":
            return self.minimize(objective, margin=0.0, solver=solver, seconds=seconds)
        clarabel = import_module("clarabel")
        cost = np.zeros(self.size)
        for start, stack in objective.terms.items():
            cost[start : start + len(stack)] = stack.ravel()
        parts = [_triangle(*rows.matrices(self.size), rows.n) for rows, _ in self._cones]
        A = scipy.sparse.csc_matrix(-scipy.sparse.vstack([A for A, _ in parts]))
        b = np.concatenate([b for _, b in parts])
        cones = [clarabel.PSDTriangleConeT(rows.n) for rows, _ in self._cones]
        quadratic = scipy.sparse.csc_matrix((self.size, self.size))
        try:
            found = clarabel.DefaultSolver(quadratic, cost, A, b, cones, _settings(seconds)).solve()
        except BaseException as error:
            # A panic in Clarabel's Rust code is not an Exception.
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
                raise
            return Solution("failed", f"CLARABEL stopped with {type(error).__name__}")
        word, x = str(found.status), np.array(found.x)
        message = f"CLARABEL reports {word}"
        if "Infeasible" in word or not np.isfinite(x).all() or not x.any():
            return Solution("infeasible" if word == "PrimalInfeasible" else "failed", message)
        status = "solved" if word == "Solved" else "inaccurate"
        watched = np.concatenate([_diagonal(rows.n) & on for rows, on in self._cones])
        slope = float(np.array(found.z)[watched].sum())
        return Solution(status, message, x, objective.at(x).item(), slope)


def _diagonal(n: int) -> Any:
    return np.equal(*np.tril_indices(n))


def _triangle(A: Any, b: Array, n: int) -> tuple[Any, Array]:
    """The entries of one triangle, weighted so as to keep the matrix's norm."""
    i, j = np.tril_indices(n)
    weights = np.where(i == j, 1.0, np.sqrt(2))
    return scipy.sparse.diags(weights) @ A.tocsr()[i * n + j], weights * b[i * n + j]


def _settings(seconds: float) -> Any:
    settings = import_module("clarabel").DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_iter = False, seconds, 80
    settings.max_threads, settings.chordal_decomposition_enable = 1, False
    # Replacing small pivots is what causes most of the numerical errors.
    settings.dynamic_regularization_enable = False
    # The point has to be feasible, but only roughly optimal.
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-5
    settings.tol_feas = 1e-7
    return settings
