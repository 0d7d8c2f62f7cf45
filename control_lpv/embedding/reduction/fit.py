"""Fitting p ≈ mean + V W (p − mean), so that the error in w matters least at the outputs."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse

from ...arrays import Array
from ...errors import LPVError
from ...functions.program import Program
from ...systems.realization import static_matrix
from ...systems.structure import Structure
from .samples import evaluator

#: The weight of p's own error beside that of w. It keeps the frozen models close too.
_REGULARIZATION = 0.02
_ITERATIONS = 150


class Projection(NamedTuple):
    """q = W p + shift are the new variables, and base + V q stands in for p."""

    W: Array
    shift: Array
    V: Array
    base: Array

    def __call__(self, p: Array) -> Array:
        return self.base[:, None] + self.V @ (self.W @ p + self.shift[:, None])


class Points:
    """The scheduling variables, Δ's argument z and the outputs, at columns [x, u]."""

    def __init__(self, s: Structure, columns: Array) -> None:
        m, p = s.matrices, s.scheduling([])
        loop = s.closed(p, len(columns))
        nodes = loop.signals(m.whole[m.nx :], s.constants[m.nx :])
        values = evaluator(Program([*p, *nodes], len(columns)))(columns)
        if not np.isfinite(values).all():
            raise LPVError("The model is not finite at some of the points. Give data where it is.")
        self.p, z, self.y = np.vsplit(values, [len(p), len(p) + m.nz])
        terms = [term for term in s.delta.terms if term[0]]
        self._k, i, j = (
            np.array([(k - 1, i, j) for k, i, j, _ in terms], dtype=int).reshape(-1, 3).T
        )
        self._factors = np.array([term[3] for term in terms])[:, None] * z[j]
        ones, each = np.ones(len(i)), np.arange(len(i))
        self._rows = scipy.sparse.csr_array((ones, (i, each)), shape=(m.nw, len(i)))
        self._owners = scipy.sparse.csr_array((ones, (self._k, each)), shape=(len(p), len(i)))

    def effect(self, errors: Array) -> Array:
        """Return the error in w that errors in p cause, point by point."""
        return self._rows @ (self._factors * errors[self._k])

    def pulled_back(self, residuals: Array) -> Array:
        """The transpose of `effect`."""
        return self._owners @ (self._factors * (self._rows.T @ residuals))

    def metric(self, weight: Array) -> Array:
        """Return M such that eᵀ M e is the mean of wᵀ weight w, for a constant error e in p."""
        between = (self._rows.T @ weight @ self._rows) * (self._factors @ self._factors.T)
        return self._owners @ between @ self._owners.T / self.p.shape[1]


class Fit:
    """Projections of any size, for one model and one set of points.

    Attributes
    ----------
    weight
        wᵀ weight w is the energy that an error w causes at the outputs, each in its own scale.
    """

    def __init__(self, s: Structure, points: Points, discrete: bool, anchor: Array | None) -> None:
        """`anchor` is a p that must be reproduced exactly."""
        self.points, self.anchored = points, anchor is not None
        self.mean = points.p.mean(axis=1) if anchor is None else anchor
        self.weight = _output_weight(s, points, self.mean, discrete)
        # In these coordinates the plain error of p is its mean effect on the outputs.
        spread = points.p - self.mean[:, None]
        units = np.sqrt((spread**2).mean(axis=1))
        units = np.where(units > 0, units, 1.0)
        values, vectors = np.linalg.eigh(points.metric(self.weight) * np.outer(units, units))
        roots = np.sqrt(np.maximum(values, 1e-10 * (float(values.max()) or 1.0)))
        inward, outward = (roots[:, None] * vectors.T) / units, units[:, None] * vectors / roots
        variances, axes = np.linalg.eigh(inward @ spread @ (inward @ spread).T / spread.shape[1])
        size = float(np.sqrt(variances.sum())) or 1.0
        self._inward, self._outward = axes.T[::-1] @ inward / size, outward @ axes[:, ::-1] * size
        self._scores = self._inward @ spread
        self._sizes = np.sqrt(np.maximum(variances[::-1] / size**2, 1e-12))
        self._scale = size**2 * spread.shape[1]

    def error(self, projection: Projection, points: Points) -> float:
        """The rms effect of the projection's error, relative to that of holding p at its mean."""
        wrong, whole = (
            float(np.vdot(w := points.effect(points.p - p), self.weight @ w))
            for p in (projection(points.p), self.mean[:, None])
        )
        return float(np.sqrt(max(wrong, 0) / whole)) if whole > 0 else 0.0

    def projection(self, n: int) -> Projection:
        """Start from the principal components in that metric, and descend on the true error.

        The metric treats p and z as independent. They are not, and an error in Δ that z does not
        meet costs nothing, which the descent exploits.
        """
        count, white = len(self.mean), self._scores / self._sizes[:, None]
        sizes = self._sizes[:n]

        def parts(x: Array) -> tuple[Array, Array, Array]:
            V, W, b = np.split(x, [count * n, 2 * count * n])
            return (
                V.reshape(count, n),
                W.reshape(n, count) / sizes[:, None],
                b * (not self.anchored),
            )

        def cost(x: Array) -> tuple[float, Array]:
            V, W, b = parts(x)
            q = W @ white
            error = self._scores - V @ q - b[:, None]
            w = self.points.effect(self._outward @ error)
            pull = self._outward.T @ self.points.pulled_back(self.weight @ w) / self._scale
            pull += _REGULARIZATION / error.shape[1] * error
            by_W = (V.T @ pull) @ white.T / sizes[:, None]
            gradient = [pull @ q.T, by_W, pull.sum(axis=1) * (not self.anchored)]
            return np.vdot(error, pull), -2 * np.concatenate([g.ravel() for g in gradient])

        first = np.eye(count, n) * sizes
        x = np.concatenate([first.ravel(), first.T.ravel(), np.zeros(count)])
        options = {"maxiter": _ITERATIONS, "ftol": 1e-9, "gtol": 1e-10}
        V, W, b = parts(
            scipy.optimize.minimize(cost, x, jac=True, method="L-BFGS-B", options=options).x
        )
        # Uncorrelated variables of unit size make their box the tightest.
        left, strengths, right = np.linalg.svd(V @ W, full_matrices=False)
        W = right[:n] @ (self._inward / self._sizes[:, None])
        V = self._outward @ left[:, :n] * strengths[:n]
        return Projection(W, -W @ self.mean, V, self.mean + self._outward @ b)


def _output_weight(s: Structure, points: Points, p: Array, discrete: bool) -> Array:
    """Bwᵀ Q Bw + Dywᵀ Dyw, with the observability Gramian Q of the system frozen at p."""
    m = s.closed_at(p)
    spread = points.y.std(axis=1)
    units = np.where(spread > 1e-12 * np.abs(points.y).max(axis=1), spread, 1.0)[:, None]
    C, D = m.Cy / units, m.Dyw / units
    if not m.nx:
        return D.T @ D
    A, (scale, _) = scipy.linalg.matrix_balance(m.A, permute=False, separate=True)
    B, C, poles = m.Bw / scale[:, None], C * scale, np.linalg.eigvals(A)
    speeds = np.abs(np.linalg.eigvals(static_matrix(A, discrete)))
    speed = float(np.median(speeds[speeds > 1e-6 * speeds.max()])) if speeds.any() else 1.0
    # An integrator or an unstable pole has no Gramian, so the future is then discounted.
    if discrete:
        radius = np.abs(poles).max()
        A = A if radius < 1 - 1e-6 * speed else A / (radius * (1 + 0.1 * speed))
        return B.T @ scipy.linalg.solve_discrete_lyapunov(A.T, C.T @ C) @ B + D.T @ D
    growth = poles.real.max()
    A = A if growth < -1e-6 * speed else A - (growth + 0.1 * speed) * np.eye(m.nx)
    # An error that lasts for one time constant makes the two parts comparable.
    return B.T @ scipy.linalg.solve_continuous_lyapunov(A.T, -C.T @ C) @ B / speed + D.T @ D
