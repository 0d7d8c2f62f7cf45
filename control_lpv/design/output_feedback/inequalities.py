"""The synthesis inequalities of Scherer, Gahinet and Chilali (1997), at the corners of the box."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Array
from ..expressions import block, he, symmetric
from ..lmi import Problem, Solution
from .frames import Frame, Variables
from .pattern import Pattern
from .plant import combined


class Synthesis:
    """A problem in the variables of a frame, each of order 1.

    Parameters
    ----------
    whole
        If false, only the two diagonal blocks that hold Y and X are imposed. That is several
        times quicker. It is exact with at most one scheduling variable, and otherwise a relaxation.
    """

    def __init__(self, frame: Frame, pattern: Pattern, *, whole: bool) -> None:
        self.frame, self.whole, self.problem = frame, whole, Problem()
        n, count = frame.plant.nx, len(frame.plant.stack)
        self.ry, self.rx = ry, rx = np.sqrt(frame.rates_y), np.sqrt(frame.rates_x)
        rows, columns = ~pattern.controls[:, None], ~pattern.measurements
        ones = np.ones((n, n), dtype=bool)
        self.v = Variables(
            Y=self.problem.symmetric(n),
            X=self.problem.symmetric(n),
            A=[M * np.outer(rx, ry) for M in self._terms(ones, ones, count if whole else 0)],
            B=[
                M * rx[:, None]
                for M in self._terms(ones[:, :1].any(1)[:, None] | columns, columns, count)
            ],
            C=[M * ry for M in self._terms(rows | np.ones(n, dtype=bool), rows, count)],
            D=self._terms(pattern.direct, rows & columns, count),
        )

    def values(self, solution: Solution) -> Variables:
        Y, X, *lists = self.v
        return Variables(solution[Y], solution[X], *([solution[M] for M in L] for L in lists))

    def lyapunov(self, apart: Any = 1.0) -> Any:
        """Return [[Y, I], [I, X]]. If that is positive with `apart`·I, then X Y ≻ apart²·I."""
        return symmetric([[self.v.Y], [apart * self.frame.cross.T, self.v.X]])

    def require_gain(self, level: Any) -> None:
        """Require an L2 gain below `level`, in the frame's unit."""
        frame = self.frame
        for corner in frame.plant.corners:
            for P, A, B, C, D, roots in loops(frame, self.v, corner, self.whole):
                M = bounded_real(P, A, B, C, D, level, frame.plant.discrete)
                scale = np.concatenate([1 / roots, np.ones(M.shape[0] - len(roots))])
                self.problem.negative(M * np.outer(scale, scale), balance=False)

    def require_speed(self, limit: float, disc=False) -> None:
        """Keep the real parts of the closed loop's poles above −`limit`."""
        for corner in self.frame.plant.corners:
            for P, A, *_ in loops(self.frame, self.v, corner, self.whole):
                M = symmetric([[P], [A / limit, P]]) if disc else P + he(A) / (2 * limit)
                self.problem.positive(M, strict=False, balance=False)

    def size(self) -> Any:
        """Return the mean eigenvalue of X and Y."""
        return (self.v.X.trace() + self.v.Y.trace()) / max(2 * self.frame.plant.nx, 1)

    def effort(self) -> Any:
        """Return a bound on the norm of the controller's variables, in the frame's units."""
        v, bound = self.v, self.problem.scalar()
        for C, B, D in zip(v.C, v.B, v.D, strict=True):
            for M in block([[C * (1 / self.ry), D]]), B.T * (1 / self.rx):
                for k in range(M.shape[0]):
                    row = M[k : k + 1, :]
                    square = symmetric([[bound], [row.T, bound * np.eye(M.shape[1])]])
                    self.problem.positive(square, strict=False, balance=False)
        return bound

    def _terms(self, allowed: Array, varying: Array, count: int) -> list[Any]:
        """Coefficients with unknowns where they are `allowed`, and in θ only where `varying`."""
        masks = [allowed, *[allowed & varying] * count][:count]
        return [self._masked(mask) for mask in masks]

    def _masked(self, mask: Array) -> Any:
        i, j = np.nonzero(mask)
        basis = np.zeros((len(i), *mask.shape))
        basis[np.arange(len(i)), i, j] = 1.0
        return self.problem._unknown(basis)


def loops(frame: Frame, v: Variables, corner: Array, whole: bool) -> list[tuple[Any, ...]]:
    """Return P, P A, P B, C and D of the closed loop after the change of variables, or of its two
    diagonal blocks, with the square roots of the states' rates."""
    y, x, E = frame.for_y.at(corner), frame.for_x.at(corner), frame.cross
    B, C, D = (combined(terms, corner) for terms in (v.B, v.C, v.D))
    Ay, By, Cy = y.A @ v.Y + y.B2 @ C, y.B1 + y.B2 @ D @ y.D21, y.C1 @ v.Y + y.D12 @ C
    Ax, Bx, Cx = v.X @ x.A + B @ x.C2, v.X @ x.B1 + B @ x.D21, x.C1 + x.D12 @ D @ x.C2
    direct = y.D11 + y.D12 @ D @ y.D21
    ry, rx = np.sqrt(frame.rates_y), np.sqrt(frame.rates_x)
    if not whole:
        return [(v.Y, Ay, By, Cy, direct, ry), (v.X, Ax, Bx, Cx, direct, rx)]
    A = block([[Ay, y.A @ E + y.B2 @ D @ x.C2], [combined(v.A, corner), Ax]])
    P = symmetric([[v.Y], [E.T, v.X]])
    return [(P, A, block([[By], [Bx]]), block([[Cy, Cx]]), direct, np.concatenate([ry, rx]))]


def bounded_real(P: Any, PA: Any, PB: Any, C: Any, D: Any, level: Any, discrete: bool) -> Any:
    """Return the matrix that is negative if the gain is below `level`."""
    nz, nw = D.shape
    rows = [[he(PA)], [PB.T, -level * np.eye(nw)], [C, D, -level * np.eye(nz)]]
    return symmetric([*rows, [PA, PB, None, -P]] if discrete else rows)
