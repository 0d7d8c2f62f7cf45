"""The guaranteed-cost regulator problem: its data, its Riccati solutions and its check.

A gain K(p) and a matrix P solve it if V = xᵀ P x falls faster than the cost xᵀ Q x + uᵀ R u
accrues, at every corner of the box.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..arrays import Array
from .expressions import he
from .obstacles import at, corners
from .rounding import UNIT, Rounded, is_positive


@dataclass(frozen=True, eq=False)
class Regulator:
    """x' = A(p) x + B(p) u, with stacks of coefficients A and B.

    Attributes
    ----------
    decay
        Per unit of time, or per step in discrete time. The cost is weighted by exp(2·decay·t).
    """

    A: Array
    B: Array
    Q: Array
    R: Array
    bounds: Array
    discrete: bool
    decay: float

    @property
    def corners(self) -> Array:
        return corners(self.bounds)

    def frozen(self, p: Array) -> tuple[Array, Array]:
        """Return A and B at p, changed so that a stable loop with them has the decay."""
        A, B = at(self.A, p), at(self.B, p)
        if self.discrete:
            return np.exp(self.decay) * A, np.exp(self.decay) * B
        return A + self.decay * np.eye(len(A)), B

    def transformed(self, T: Array, S: Array) -> Regulator:
        """Return the problem in ξ and v, with x = T ξ and u = S v."""
        inverse = np.linalg.inv(T)
        A, B = inverse @ self.A @ T, inverse @ self.B @ S
        return replace(self, A=A, B=B, Q=he(T.T @ self.Q @ T) / 2, R=he(S.T @ self.R @ S) / 2)

    def riccati(self, p: Array) -> tuple[Array, Array] | None:
        """Return the stabilizing P and K of the frozen plant, or None if none is found."""
        A, B = self.frozen(p)
        linalg = scipy.linalg
        solve = linalg.solve_discrete_are if self.discrete else linalg.solve_continuous_are
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                P = solve(A, B, self.Q, self.R)
                K = self._best_gain(A, B, P)
                modes = np.linalg.eigvals(A - B @ K)
        except (np.linalg.LinAlgError, ValueError):
            return None
        return (P, K) if (np.abs(modes) < 1 if self.discrete else modes.real < 0).all() else None

    def lyapunov(self, p: Array, K: Array, W: Array) -> Array:
        """Return the matrix of the frozen loop's cost with the weight xᵀ W x."""
        A, B = self.frozen(p)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if self.discrete:
                return he(scipy.linalg.solve_discrete_lyapunov((A - B @ K).T, W, "bilinear")) / 2
            return he(scipy.linalg.solve_continuous_lyapunov((A - B @ K).T, -W)) / 2

    def sides(self, P: Array, K: Array) -> Iterator[tuple[Rounded, Rounded]]:
        """Yield the matrices of V's fall and of the cost at each corner, for a stack of gains."""
        for p in self.corners:
            gain = _enclosed(K, p)
            A = _enclosed(self.A, p) - _enclosed(self.B, p) @ gain
            if self.discrete:
                shrink = Rounded(np.exp(-2 * np.longdouble(self.decay)))
                shrink = shrink.widened(4 * UNIT * shrink.largest)
                # Both sides are multiplied by exp(−2·decay).
                yield shrink * P - A.T @ P @ A, shrink * (gain.T @ self.R @ gain + self.Q)
            else:
                fall = -he(P @ A) - Rounded(P) * (2 * self.decay)
                yield fall, gain.T @ self.R @ gain + self.Q

    def holds(self, P: Array, K: Array) -> bool:
        """Whether the inequalities are proved, with all rounding errors counted.

        The corners suffice: a row of K varies only where B's column does not, so A − B K is
        affine in p, and the inequality is convex in it and in K.
        """
        return is_positive(P) and all(is_positive(fall - cost) for fall, cost in self.sides(P, K))

    def balancing(self) -> Array:
        """Return state scales that make the problem's entries alike in size. R must be I."""
        reach = np.abs(self.bounds).max(axis=1)
        n = len(self.Q)
        A = at(np.abs(self.A), reach) * (1 - np.eye(n))
        b, c = np.linalg.norm(at(np.abs(self.B), reach), axis=1), np.sqrt(np.abs(np.diag(self.Q)))
        own = np.abs(np.diag(at(self.A, self.bounds.mean(axis=1))) - self.discrete)
        return _balanced(A, b, c, own)

    def _best_gain(self, A: Array, B: Array, P: Array) -> Array:
        if self.discrete:
            return np.linalg.solve(self.R + B.T @ P @ B, B.T @ P @ A).astype(float)
        return np.linalg.solve(self.R, B.T @ P).astype(float)


def _enclosed(stack: Array, p: Array) -> Rounded:
    return sum((Rounded(M) * v for M, v in zip(stack[1:], p, strict=True)), Rounded(stack[0]))


def _balanced(A: Array, b: Array, c: Array, own: Array) -> Array:
    """Balance the Hamiltonian [[A, b bᵀ], [c cᵀ, Aᵀ]], whose diagonal is `own`.

    The start is a fit of the logarithms to one unknown rate, which no choice of units affects.
    """
    n = len(A)
    unit = np.eye(n + 1)
    i, j = np.nonzero(A)
    rows = [unit[i] - unit[j], 2 * unit[:n][b > 0], -2 * unit[:n][c > 0], 0 * unit[:n][own > 0]]
    logs = [np.log(A[i, j]), 2 * np.log(b[b > 0]), 2 * np.log(c[c > 0]), np.log(own[own > 0])]
    fit = np.linalg.lstsq(np.vstack(rows) + unit[n], np.concatenate(logs), rcond=None)[0]
    d, floor = np.exp(fit[:n]), own + 1e-2 * np.exp(fit[n])
    for k in list(range(n)) * 20:
        into = A[k] @ d / d[k] + (b[k] / d[k]) ** 2 + floor[k]
        out = A[:, k] @ (d[k] / d) + (c[k] * d[k]) ** 2 + floor[k]
        d[k] *= (into / out) ** 0.25
    return 2.0 ** np.round(np.log2(d))
