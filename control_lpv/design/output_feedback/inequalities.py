"""The synthesis inequalities of Scherer, Gahinet and Chilali (1997), at the corners of the box."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Array
from ..expressions import block, he, symmetric
from ..lmi import Solution
from .conic import Conic
from .frames import Frame, Variables
from .pattern import Pattern
from .plant import combined


class Synthesis:
    """A problem in the variables of a frame, each of order 1.

    Parameters
    ----------
    whole
        If false, only the two diagonal blocks that hold Y and X are imposed. That is several
        times quicker, and gives the projected conditions of Gahinet and Apkarian (1994). They are
        exact for an LTI plant, and a relaxation where the controller has to be affine in p.
    """

    def __init__(self, frame: Frame, pattern: Pattern, *, whole: bool) -> None:
        self.frame, self.whole, self.problem = frame, whole, Conic()
        n, count = frame.plant.nx, len(frame.plant.stack)
        ry, rx = np.sqrt(frame.rates_y), np.sqrt(frame.rates_x)
        y, x = frame.for_y.blocks, frame.for_x.blocks
        Y, X = self.problem.symmetric(n), self.problem.symmetric(n)
        controls = np.concatenate([y.B2 / ry[:, None], y.D12], axis=1)
        sensors = np.concatenate([x.C2 / rx, x.D21], axis=2).swapaxes(1, 2)
        C = self._gains(controls, ~pattern.controls, ry)
        B = [M.T for M in self._gains(sensors, ~pattern.measurements, rx)]
        varying = pattern.direct & np.outer(~pattern.controls, ~pattern.measurements)
        D = [self.problem.masked(varying if k else pattern.direct) for k in range(count)]
        if last := frame.last:
            # The last gains cancel the large entries of A, so the solver need not do that again.
            C = [M + K @ Y for M, K in zip(C, last.C, strict=False)]
            B = [M + X @ L for M, L in zip(B, last.B, strict=False)]
            D = [M + direct for M, direct in zip(D, last.D, strict=False)]
        A = []
        for k in range(count if whole else 0):
            # Likewise the unknown is the sum of the two blocks off the diagonal. Of the products
            # in B2 D C2, the pattern leaves those with at most one varying factor.
            above = y.A[k] @ frame.cross + y.B2[0] @ D[k] @ x.C2[0]
            if k:
                above += y.B2[k] @ D[0] @ x.C2[0] + y.B2[0] @ D[0] @ x.C2[k]
            A.append(self.problem.matrix(n, n) * np.outer(rx, ry) - above.T)
        self.v = Variables(Y, X, A, B, C, D)

    def values(self, solution: Solution) -> Variables:
        Y, X, *lists = self.v
        return Variables(solution[Y], solution[X], *([solution[M] for M in L] for L in lists))

    def require_coupling(self, apart: Any, margin: Any) -> None:
        """Require X Y ≻ apart²·I. The controller's gains grow without bound as X Y nears I."""
        M = symmetric([[self.v.Y], [apart * self.frame.cross.T, self.v.X]])
        self.problem.require(M, margin)

    def require_gain(self, level: Any, margin: Any) -> None:
        """Require an L2 gain below `level`, in the frame's unit."""
        for P, A, B, C, D, roots in self._loops(self.whole):
            M = bounded_real(P, A, B, C, D, level, self.frame.plant.discrete)
            scale = np.concatenate([1 / roots, np.ones(M.shape[0] - len(roots))])
            self.problem.require(-M * np.outer(scale, scale), margin)

    def require_speed(self, limit: float) -> None:
        """Keep the poles of the state feedback and of the observer within `limit` of the origin."""
        if limit < np.inf:
            for P, A, *_ in self._loops(False):
                self.problem.require(symmetric([[P], [A / limit, P]]), watched=True)

    def size(self) -> Any:
        """Return the mean eigenvalue of X and Y."""
        return (self.v.X.trace() + self.v.Y.trace()) / max(2 * self.frame.plant.nx, 1)

    def feedthrough(self) -> Any:
        """Return a bound on the norm of Dk's coefficients, over the last one if that was large."""
        unit = max(1.0, float(np.linalg.norm(self.frame.last.D))) if self.frame.last else 1.0
        D, bound = block([self.v.D]) / unit, self.problem.scalar()
        rows, columns = (bound * np.eye(size) for size in D.shape)
        self.problem.require(symmetric([[columns], [D, rows]]))
        return bound

    def _loops(self, whole: bool) -> list[tuple[Any, ...]]:
        corners = self.frame.plant.corners
        return [loop for corner in corners for loop in loops(self.frame, self.v, corner, whole)]

    def _gains(self, effect: Array, varying: Any, roots: Array) -> list[Any]:
        """Coefficients of a gain, in directions that have an `effect` of size 1 on the plant."""
        terms = []
        for k in range(len(effect)):
            channels = np.eye(len(varying))[:, varying | (k == 0)]
            _, sizes, Vt = np.linalg.svd(np.vstack(list(effect)) @ channels, full_matrices=False)
            useful = sizes > 1e-12
            directions = channels @ Vt[useful].T / sizes[useful]
            terms.append(directions @ self.problem.matrix(int(useful.sum()), len(roots)) * roots)
        return terms


def loops(frame: Frame, v: Variables, corner: Array, whole: bool) -> list[tuple[Any, ...]]:
    """Return P, P A, P B, C, D and the roots of the rates, after the change of variables.

    They are those of the `whole` closed loop, or of each of its two diagonal blocks.
    """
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
