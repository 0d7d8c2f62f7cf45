"""Fitting p ≈ mean + V W (p − mean), so that the error in w matters least at the outputs."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse
from numpy.typing import NDArray

from ...arrays import Array
from ...errors import LPVError
from ...functions.evaluation.program import Program
from ...systems.realization import static_matrix
from ...systems.structure import Structure
from .samples import evaluator

#: The weight of p's own error beside that of w. It keeps the frozen models close too.
_REGULARIZATION = 0.02
_ITERATIONS = 150
#: The points are taken in parts of about this many numbers, which fit a cache.
_PART = 25_000
#: With this many variables the products over the points dominate, and take single precision.
_MANY = 32

Flags = NDArray[np.bool_]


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
        self._k, self._i, j = (
            np.array([(k - 1, i, j) for k, i, j, _ in terms], dtype=int).reshape(-1, 3).T
        )
        self._factors = np.array([term[3] for term in terms])[:, None] * z[j]
        ones, each = np.ones(len(j)), np.arange(len(j))
        self._rows = scipy.sparse.csr_array((ones, (self._i, each)), shape=(m.nw, len(j)))
        self._owners = scipy.sparse.csr_array((ones, (self._k, each)), shape=(len(p), len(j)))
        # Commonly each w has one variable of its own, and then no sums are needed.
        self._diagonal = len(j) == len(p) == m.nw and np.array_equal([self._k, self._i], [each] * 2)

    def effect(self, errors: Array, part: slice = slice(None)) -> Array:
        """Return the error in w that errors in p cause, at each of a `part` of the points."""
        if self._diagonal:
            return self._factors[:, part] * errors
        return self._rows @ (self._factors[:, part] * errors[self._k])

    def pulled_back(self, residuals: Array, part: slice) -> Array:
        """The transpose of `effect`."""
        if self._diagonal:
            return self._factors[:, part] * residuals
        return self._owners @ (self._factors[:, part] * residuals[self._i])

    def single(self, units: Array, weight: Array) -> tuple["Points", Array]:
        """Return the points and a weight in single precision, for errors in p in these `units`.

        Each w is scaled to unit size, so that the model's own units cannot overflow.
        """
        factors = self._factors * units[self._k, None]
        sizes = self._rows @ np.abs(factors).max(axis=1, initial=0)
        other = copy.copy(self)
        other._factors = _single(factors / np.where(sizes > 0, sizes, 1.0)[self._i, None])
        other._rows, other._owners = self._rows.astype("f4"), self._owners.astype("f4")
        return other, _single(weight * np.outer(sizes, sizes))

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

    def __init__(
        self, s: Structure, points: Points, discrete: bool, anchor: Array | None, moving: Flags
    ) -> None:
        """`anchor` is a p that must be reproduced exactly. Only `moving` variables are fitted."""
        self.points, self.anchored = points, anchor is not None
        self.mean = points.p.mean(axis=1) if anchor is None else anchor
        self.weight = _output_weight(s, points, self.mean, discrete)
        # In these coordinates the plain error of p is its mean effect on the outputs.
        spread = (points.p - self.mean[:, None]) * moving[:, None]
        units = np.sqrt((spread**2).mean(axis=1))
        units = np.where(units > 0, units, 1.0)
        metric = points.metric(self.weight) * np.outer(units * moving, units * moving)
        values, vectors = np.linalg.eigh(metric)
        roots = np.sqrt(np.maximum(values, 1e-10 * (float(values.max()) or 1.0)))
        inward, outward = (roots[:, None] * vectors.T) / units, units[:, None] * vectors / roots
        variances, axes = np.linalg.eigh(inward @ spread @ (inward @ spread).T / spread.shape[1])
        size = float(np.sqrt(variances.sum())) or 1.0
        self._inward, self._outward = axes.T[::-1] @ inward / size, outward @ axes[:, ::-1] * size
        self._inward, self._outward = self._inward * moving, self._outward * moving[:, None]
        self._sizes = np.sqrt(np.maximum(variances[::-1] / size**2, 1e-12))
        self._scale = size**2 * spread.shape[1]
        # The principal components at unit size, and a row of ones for the constant term.
        white = np.vstack([self._inward @ spread / self._sizes[:, None], np.ones(spread.shape[1])])
        self._moments = white @ white.T / white.shape[1]
        # What `_cost` works with. In single precision p is in its `units`.
        self._points, self._weight, self._to_p = points, self.weight, self._outward
        self._narrow: Callable[[Array], Array] = np.asarray
        if len(spread) >= _MANY and _is_well_conditioned(metric):
            self._points, self._weight = points.single(units, self.weight / size**2)
            self._to_p, self._scale = self._outward / units[:, None], float(spread.shape[1])
            self._narrow, spread, white = _single, _single(spread / units[:, None]), _single(white)
        width = max(64, _PART // len(spread))
        parts = [slice(start, start + width) for start in range(0, white.shape[1], width)]
        self._parts = [(part, spread[:, part].copy(), white[:, part].copy()) for part in parts]

    def error(self, projection: Projection, points: Points) -> float:
        """The rms effect of the projection's error, relative to that of holding p at its mean."""
        wrong, whole = (
            float(np.vdot(w := points.effect(points.p - p), self.weight @ w))
            for p in (projection(points.p), self.mean[:, None])
        )
        return float(np.sqrt(max(wrong, 0) / whole)) if whole > 0 else 0.0

    def projection(self, n: int, descend: bool = True) -> Projection:
        """Start from the principal components in that metric, and descend on the true error.

        The metric treats p and z as independent. They are not, and an error in Δ that z does not
        meet costs nothing, which the descent exploits.
        """
        count, sizes = len(self.mean), self._sizes[:n]

        def parts(x: Array) -> tuple[Array, Array, Array]:
            V, W, b = np.split(x, [count * n, 2 * count * n])
            return (
                V.reshape(count, n),
                W.reshape(n, count) / sizes[:, None],
                b * (not self.anchored),
            )

        def cost(x: Array) -> tuple[float, Array]:
            V, W, b = parts(x)
            # The fitted components are L R times the white ones, and the last column of L is b.
            L, R = np.column_stack([V, b]), scipy.linalg.block_diag(W, 1.0)
            value, by_L, by_R = self._cost(L, R)
            by_W, by_b = by_R[:n, :count] / sizes[:, None], by_L[:, n] * (not self.anchored)
            return value, np.concatenate([by_L[:, :n].ravel(), by_W.ravel(), by_b])

        first = np.eye(count, n) * sizes
        x = np.concatenate([first.ravel(), first.T.ravel(), np.zeros(count)])
        options = {"maxiter": _ITERATIONS, "ftol": 1e-9, "gtol": 1e-10}
        if descend:
            x = scipy.optimize.minimize(cost, x, jac=True, method="L-BFGS-B", options=options).x
        V, W, b = parts(x)
        # Uncorrelated variables of unit size make their box the tightest.
        left, strengths, right = np.linalg.svd(V @ W, full_matrices=False)
        W = right[:n] @ (self._inward / self._sizes[:, None])
        V = self._outward @ left[:, :n] * strengths[:n]
        return Projection(W, -W @ self.mean, V, self.mean + self._outward @ b)

    def _cost(self, L: Array, R: Array) -> tuple[float, Array, Array]:
        """Return the mean squared error of the fit L R, and its gradients in L and in R."""
        missed = np.eye(len(L), R.shape[1]) * self._sizes[:, None] - L @ R
        pull = _REGULARIZATION * missed @ self._moments
        own, value = np.vdot(missed, pull), 0.0
        left, whole, right = map(self._narrow, (self._to_p @ L, self._to_p @ missed, R))
        by_left, by_R, by_whole = np.zeros_like(L), np.zeros_like(R), np.zeros_like(missed)
        # Five products with a thin factor, or two with the whole.
        thin = 5 * len(R) < 2 * len(L)
        for part, spread, white in self._parts:
            q = right @ white if thin else white
            w = self._points.effect(spread - left @ q if thin else whole @ q, part)
            weighted = self._weight @ w
            value += np.einsum("ij,ij->i", w, weighted).sum(dtype=float)
            back = self._points.pulled_back(weighted, part)
            if thin:
                by_left += back @ q.T
                by_R += (left.T @ back) @ white.T
            else:
                by_whole += back @ white.T
        pull += self._to_p.T @ by_whole / self._scale
        by_L = pull @ R.T + self._to_p.T @ by_left / self._scale
        return own + value / self._scale, -2 * by_L, -2 * (L.T @ pull + by_R / self._scale)


def _is_well_conditioned(metric: Array) -> bool:
    """Whether rounding to single precision changes the cost little in every direction."""
    sizes = np.sqrt(np.abs(np.diag(metric)))
    if not sizes.min() > 1e-4 * sizes.max():
        return False
    return bool(np.linalg.eigvalsh(metric / np.outer(sizes, sizes))[0] > 1e-4)


def _single(values: Array) -> Array:
    """Round values of about unit size. Tiny ones are dropped, since subnormal products are slow."""
    return np.where(np.abs(values) > 1e-12, values, 0.0).astype("f4")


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
