"""Problems in linear matrix inequalities.

A solution is a proposal. Only `rounding.is_positive`, on the rebuilt inequalities, accepts it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..arrays import Array
from . import solvers
from .expressions import Affine, he

#: How far inside each inequality a solution is asked to be, once its diagonal is scaled to 1.
MARGIN = 1e-7


@dataclass(frozen=True)
class Solution:
    """What a solver returned. ``solution[M]`` is the value of an `Affine` matrix.

    Attributes
    ----------
    status
        "solved" or "inaccurate" where there is a point `x`. Otherwise "infeasible", which is the
        solver's opinion in these coordinates, or "failed".
    value
        The objective.
    sensitivity
        How much the objective would improve per unit by which the margin is lowered.
    message
        The solver's name and its own word for the result.
    """

    status: str
    message: str
    x: Array | None = None
    value: float = np.nan
    sensitivity: float = np.nan

    @property
    def found(self) -> bool:
        return self.x is not None

    def __getitem__(self, M: Any) -> Array:
        if self.x is None:
            raise ValueError(f"There is no solution to read ({self.message}).")
        return M.at(self.x) if isinstance(M, Affine) else M


class Problem:
    """Unknown matrices and inequalities in them. Scale the unknowns to be of order 1.

    Examples
    --------
    >>> problem = Problem()
    >>> t = problem.scalar()
    >>> problem.positive(t * np.eye(2) - np.array([[1.0, 2.0], [2.0, 1.0]]))
    >>> round(problem.minimize(t).value, 4)
    3.0
    """

    def __init__(self) -> None:
        self.size = 0
        self._cones: list[tuple[_Rows, bool]] = []

    def scalar(self) -> Affine:
        """Return an unknown of shape (1, 1). ``t * array`` scales an array by it."""
        return self.matrix(1, 1)

    def matrix(self, rows: int, columns: int) -> Affine:
        n = rows * columns
        return self._unknown(np.eye(n).reshape(n, rows, columns))

    def symmetric(self, n: int) -> Affine:
        return self._triangle(n, 0, 1.0)

    def skew(self, n: int) -> Affine:
        return self._triangle(n, 1, -1.0)

    def positive(self, M: Any, *, strict: bool = True, balance: bool = True) -> None:
        """Require M ≻ 0, of M's symmetric part.

        Parameters
        ----------
        strict
            Whether the margin applies. Without it the inequality is M ⪰ 0.
        balance
            Whether rows and columns are scaled so that each diagonal entry's coefficients have
            norm 1. The margin is then relative to the size of that entry's terms.
        """
        if not M.shape[0]:
            return
        M = he(M if isinstance(M, Affine) else Affine(M, {})) / 2
        if balance:
            stacks = [M.constant[None], *M.terms.values()]
            size = np.sqrt(sum((np.einsum("kii->ki", S) ** 2).sum(axis=0) for S in stacks))
            scale = np.where(size > 0, size, 1.0) ** -0.5
            M = M * np.outer(scale, scale)
        self._cones.append((_Rows(M), strict))

    def negative(self, M: Any, *, strict: bool = True, balance: bool = True) -> None:
        """Require M ≺ 0. See `positive`."""
        self.positive(-M, strict=strict, balance=balance)

    def minimize(
        self, objective: Affine | None = None, *, margin: float = MARGIN, **options: Any
    ) -> Solution:
        """Minimize a (1, 1) matrix, or find any feasible point.

        The options are `solver`, a name or None to try the installed ones in turn until one does
        not fail, and `seconds`, the time limit of each.
        """
        objective = Affine(np.zeros((1, 1)), {}) if objective is None else objective
        return self._solve(objective, False, margin, **options)

    def maximize_volume(self, M: Affine, *, margin: float = MARGIN, **options: Any) -> Solution:
        """Minimize −log det M."""
        return self._solve(he(M) / 2, True, margin, **options)

    def maximize_margin(self, **options: Any) -> Solution:
        """Find the point furthest inside the strict inequalities. `value` is minus that margin.

        This always has a solution if the other inequalities have, so that infeasibility shows as
        a margin that is not positive. The margin is capped at 1.
        """
        extended = Problem()
        extended.size, extended._cones = self.size, list(self._cones)
        margin = extended.scalar()
        extended.positive(1 - margin, strict=False)
        return extended._solve(-margin, False, None, **options)

    def _solve(
        self,
        objective: Affine,
        volume: bool,
        margin: float | None,
        solver: str | None = None,
        seconds: float = solvers.SECONDS,
    ) -> Solution:
        """A margin of None stands for the last unknown."""
        cones = []
        for rows, strict in self._cones:
            A, b = rows.matrices(self.size)
            diagonal = np.arange(rows.n) * (rows.n + 1)
            if strict and margin is None:
                last = np.full(rows.n, self.size - 1)
                A = A - scipy.sparse.csc_array((np.ones(rows.n), (diagonal, last)), A.shape)
            elif strict and margin:
                b[diagonal] -= margin
            cones.append((A, b))
        goal = _Rows(objective).matrices(self.size)
        status, message, x, value, traces = solvers.solve(goal, volume, cones, solver, seconds)
        if x is None:
            return Solution(status, message)
        slope = sum(t for t, (_, strict) in zip(traces, self._cones, strict=True) if strict)
        return Solution(status, message, x, value, slope)

    def _triangle(self, n: int, offset: int, sign: float) -> Affine:
        i, j = np.triu_indices(n, offset)
        basis = np.zeros((len(i), n, n))
        basis[np.arange(len(i)), j, i] = sign
        basis[np.arange(len(i)), i, j] = 1.0
        return self._unknown(basis)

    def _unknown(self, basis: Array) -> Affine:
        start, self.size = self.size, self.size + len(basis)
        return Affine(np.zeros(basis.shape[1:]), {start: basis} if len(basis) else {})


class _Rows:
    """A square `Affine` matrix, flattened and sparse."""

    def __init__(self, M: Affine) -> None:
        self.n, self._constant = M.shape[0], M.constant.ravel()
        parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for start, stack in M.terms.items():
            flat = stack.reshape(len(stack), -1)
            k, entry = np.nonzero(flat)
            parts.append((flat[k, entry], entry, start + k))
        self._values, self._rows, self._columns = map(np.concatenate, zip(*parts, strict=True))

    def matrices(self, size: int) -> tuple[Any, Array]:
        """Return A and b with the entries A x + b."""
        entries = self._values, (self._rows, self._columns)
        return scipy.sparse.csc_array(entries, (self.n**2, max(size, 1))), self._constant.copy()
