"""The test of a matrix inequality on cells, in each of which its coefficients are nearly affine.

On a cell, M(q) = M(c) + Σ_i ε_i N_i + Σ_k e_k M_k with |ε_i| ≤ 1 and |e_k| ≤ r_k. Each M_k is a
sum of terms he(a bᵀ), and ±he(a bᵀ) ⪯ t a aᵀ + b bᵀ/t for every t > 0. That bounds the last sum by
a matrix R, and the cell is proved if M(c) − R + Σ ±N_i ≻ 0 for all signs. With the t that makes a
and b equally long in the metric of M(c)⁻¹, the bound is the matrix absolute value in that metric.

An inequality that is restricted to the null space of E(q) gains the term he(Y E(q)), by Finsler's
lemma. Each cell has its own Y.

Any t and any Y are sound, so their rounding errors do not matter. All others are bounded in norm,
and the test is that a Cholesky factorization succeeds after that bound has been taken off the
diagonal (Rump, Verification of positive definiteness, 2006).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import EPS, Array
from ..functions.enclosure.tangents import Tangents
from . import elimination
from .expressions import Matrix, block, he
from .inequalities import Inequality, projected
from .rounding import Rounded

Mask = NDArray[np.bool_]

#: Both signs are tried for at most this many directions. The weaker ones join the remainder.
_SIGNS = 6


class Tested(NamedTuple):
    """Which cells are proved, and how much a cut across each variable promises to help."""

    proved: Mask
    blame: Array


class _Stack(NamedTuple):
    """The coefficients M_0, M_1, … of an affine function, with M_k ≈ Σ a bᵀ over its own columns.

    Attributes
    ----------
    owners
        The k − 1 of each column of `left` and `right`.
    sizes, errors
        The norm of each coefficient, and a bound on that of all that it or its factors miss.
    """

    values: Array
    left: Array
    right: Array
    owners: NDArray[np.intp]
    sizes: Array
    errors: Array

    @classmethod
    def of(cls, M: Rounded, symmetric: bool) -> _Stack:
        values = he(M.value) / 2 if symmetric else M.value
        pairs = [(_pairs if symmetric else _factors)(term) for term in values[1:]]
        missed = (M - values).largest
        for k, (a, b) in enumerate(pairs, 1):
            product = Rounded(a) @ b.T
            missed[k] += ((he(product) if symmetric else product) - values[k]).largest
        left, right = (np.hstack(side) for side in zip(*pairs, strict=True))
        owners = np.repeat(np.arange(len(pairs)), [a.shape[1] for a, _ in pairs])
        sizes, errors = (np.linalg.norm(each, axis=(1, 2)) for each in (values, missed))
        return cls(values, left, right, owners, sizes, errors)

    def change(self, q: Array) -> Array:
        """Return Σ q_k M_k, for each q along the last axis."""
        return np.tensordot(q, self.values[1:], 1)

    def at(self, q: Array) -> Array:
        return self.values[0] + self.change(q)


class CellTest:
    """An inequality that is affine in its points, in a basis in which it is about the identity.

    With `C`, its (1, point) is C times that of the `sample` and of the cells.
    """

    def __init__(self, inequality: Inequality, sample: Array, C: Rounded | None = None) -> None:
        count = sample.shape[1] if C is None else C.shape[0] - 1
        units = np.eye(1 + count)[:, 1:]
        M = he(_coefficients(inequality.at(units), count)) * 0.5
        E = _coefficients(inequality.null_space(units, M.shape[-1]), count)
        if C is not None:
            M, E = ((C.mT @ F.reshape(1 + count, -1)).reshape(-1, *F.shape[1:]) for F in (M, E))
        if not (np.isfinite(M.largest).all() and np.isfinite(E.largest).all()):
            raise np.linalg.LinAlgError("The inequality overflows.")
        weights = np.column_stack([np.ones(len(sample)), sample])[:: 1 + len(sample) // 64]
        count_w = len(pivots := list(inequality.pivots))
        self.solved = 0 < count_w == E.shape[1]
        # Tᵀ M T ≻ 0 on the null space of E T implies the inequality only if T is regular.
        if pivots:
            T, R, Y = elimination.balanced(M.value, E.value, weights, pivots)
            _check_regular(T)
            M = T.T @ (M + he(Y @ E[:, :count_w])) @ T
            E = block([[R @ E[:, :count_w]], [E[:, count_w:]]]) @ T
        if not self.solved:
            T = elimination.whitening(*(np.tensordot(weights, each.value, 1) for each in (M, E)))
            Rounded(T).inverse()
            M, E = T.T @ M @ T, E @ T
        self.M, self.E = _Stack.of(M, True), _Stack.of(E, False)
        self.size, self.rows = M.shape[-1], E.shape[1]
        terms = count + len(self.M.owners) + len(self.E.owners) + self.rows
        self._rounding = 8 * (self.size**2 + terms + 8) * EPS

    @property
    def cost(self) -> float:
        """About the operations for one cell, apart from its signs."""
        columns = len(self.M.owners) + len(self.E.owners) + self.size
        # Equations that are solved take one pass, and no singular values.
        return self.size**2 * (100 + (2 * columns if self.solved else 4 * columns + 24 * self.rows))

    def margins(self, q: Array) -> Array:
        """Return the least eigenvalue at each point, as computed."""
        M = self.M.at(q)
        if self.solved:
            N = elimination.solutions(self.E.at(q), range(self.size - self.rows, self.size))
            M = N.mT @ M @ N
        elif self.rows:
            M = projected(M, self.E.at(q))
        return np.linalg.eigvalsh(M)[:, 0].astype(float)

    def __call__(self, cells: Tangents) -> Tested:
        """Test cells whose radii are finite."""
        if self.solved:
            moving = cells.slopes[:, (np.abs(cells.slopes) @ self.E.sizes[1:]).any(axis=0)]
            M, E = self.M.at(cells.value), self.E.at(cells.value)
            Y = elimination.multipliers(M, E, self.E.change(moving))
            return self._tested(cells, Y)
        proved, blame = self._tested(cells, np.zeros((len(cells.value), self.size, 0)))
        if self.rows and not proved.all():
            left = np.flatnonzero(~proved)
            rest = Tangents(*(part[left] for part in cells))
            proved[left], blame[left] = self._tested(rest, self._multipliers(rest))
        return Tested(proved, blame)

    def _multipliers(self, cells: Tangents) -> Array:
        """Return the Y that decouples the null space at the center, and puts μ I on the rest."""
        reach = np.abs(cells.slopes).sum(axis=1) + cells.radius
        M, E, identity = self.M.at(cells.value), self.E.at(cells.value), np.eye(self.size)
        # A direction in which E changes by as much as its own size is better left unconstrained.
        drift = reach @ np.linalg.norm(self.E.values[1:], axis=2)
        scale = 1 / (drift + 1e-3 * np.linalg.norm(E, axis=2) + 1e-300)
        U, sizes, Vt = np.linalg.svd(E * scale[:, :, None], full_matrices=False)
        inverses = np.where(sizes > 1.0, 1 / np.maximum(sizes, 1.0), 0.0)
        inverse = (Vt.mT * inverses[:, None]) @ U.mT * scale[:, None]
        # A large μ magnifies the change of E, and a small one that of M.
        turning = np.sqrt(
            ((inverse[:, None] @ self.E.change(cells.slopes)) ** 2).sum(axis=(1, 2, 3))
        )
        moving = np.sqrt((self.M.change(cells.slopes) ** 2).sum(axis=(1, 2, 3)))
        mu = np.linalg.norm(M, axis=(1, 2)) + moving / (turning + 1e-3)
        return (mu[:, None, None] * identity / 2 - (identity - inverse @ E / 2) @ M) @ inverse

    def _tested(self, cells: Tangents, Y: Array) -> Tested:
        value, slopes, radius, shares = cells
        count, _, features = slopes.shape
        C, left, right, owners = self.M.at(value), self.M.left, self.M.right, self.M.owners
        reach = np.column_stack([np.ones(count), np.abs(value) + np.abs(slopes).sum(1) + radius])
        error = reach @ (self.M.errors + self._rounding * self.M.sizes)
        if restricted := bool(Y.size):
            C, owners = C + he(Y @ self.E.at(value)), np.append(owners, self.E.owners)
            left = np.concatenate([np.broadcast_to(left, (count, *left.shape)), Y @ self.E.left], 2)
            right = np.hstack([right, self.E.right])
            own = reach @ (self.E.errors + self._rounding * self.E.sizes)
            error += 2 * np.linalg.norm(Y, axis=(1, 2)) * own

        centered = is_definite(C)
        identity = np.eye(self.size)
        inverse = np.linalg.inv(np.where(centered[:, None, None], C, identity) + 1e-12 * identity)
        a, b = (np.sqrt(np.abs(((inverse @ F) * F).sum(axis=1))) + 1e-150 for F in (left, right))
        weights = (a * b) @ np.eye(features)[owners]
        effects = (np.abs(slopes) * weights[:, None]).sum(axis=2)
        order = np.argsort(-effects, axis=1)
        signs = min(_SIGNS, int((np.abs(slopes).sum(axis=2) > 0).sum(axis=1).max(initial=0)))
        slopes = np.take_along_axis(slopes, order[:, :, None], 1)
        radius = (radius + np.abs(slopes[:, signs:]).sum(axis=1))[:, owners] * (1 + self._rounding)
        R = (left * (radius * b / a)[:, None]) @ left.mT + (
            right * (radius * a / b)[:, None]
        ) @ right.T
        error += self._rounding * np.einsum("cii->c", R)
        C = C - R - (2 * error + 1e-290)[:, None, None] * identity

        alive = np.flatnonzero(centered)
        alive = alive[is_definite(C[alive])]
        N = self.M.change(slopes[alive, :signs])
        if restricted:
            N = N + he(Y[alive, None] @ self.E.change(slopes[alive, :signs]))
        proved = np.zeros(count, bool)
        proved[alive] = _holds_for_all_signs(C[alive], N)

        # A slope matters too, if little: the tangent may leave the feasible set.
        folded = np.argsort(order, axis=1) >= signs
        blame = (shares * weights[:, None]).sum(axis=2)
        blame += effects * np.where(folded, 1.0, 0.2 if restricted else 0.03)
        if restricted and not self.solved:
            # Y leaves out the rows that turn too far, so it cannot tell of those.
            blame = np.where(centered[:, None], blame, self._turning(cells))
        return Tested(proved, blame)

    def _turning(self, cells: Tangents) -> Array:
        """Return by how much each variable changes the rows of E, in proportion to their size."""
        moves = (np.abs(cells.slopes) + cells.shares) @ np.linalg.norm(self.E.values[1:], axis=2)
        sizes = np.linalg.norm(self.E.at(cells.value), axis=2) + moves.sum(axis=1)
        return np.asarray((moves / (sizes[:, None] + 1e-300)).sum(axis=2))


def is_definite(M: Array) -> Mask:
    """Mark the matrices of a stack whose Cholesky factorization succeeds."""
    L = np.moveaxis(M, 0, -1).copy()
    for j in range(len(L)):
        column = L[j:, j] - np.einsum("ikc,kc->ic", L[j:, :j], L[j, :j])
        L[j:, j] = column / np.sqrt(column[0])
    return np.asarray((np.einsum("iic->ic", L) > 0).all(axis=0))


def _holds_for_all_signs(C: Array, N: Array) -> Mask:
    """Whether C + Σ ±N_i is definite. A cell drops out at its first failure."""
    count, n, size, _ = N.shape
    signs = 1.0 - 2 * (np.arange(2**n)[:, None] * 37 % 2**n >> np.arange(n) & 1)
    alive, start = np.arange(count), 0
    while start < len(signs) and len(alive):
        stop = start + max(2**18 // (len(alive) * size**2), 2)
        M = (signs[start:stop] @ N[alive].reshape(len(alive), n, size**2)).reshape(
            len(alive), -1, size, size
        )
        passed = is_definite((M + C[alive, None]).reshape(-1, size, size))
        alive, start = alive[passed.reshape(len(alive), -1).all(axis=1)], stop
    return np.isin(np.arange(count), alive)


def _check_regular(T: Array) -> None:
    """Raise LinAlgError unless T is proved regular. Its rows may be in any units."""
    Rounded(T * 2.0 ** -np.frexp(np.abs(T).max(axis=1, keepdims=True))[1]).inverse()


def _coefficients(values: Matrix, count: int) -> Rounded:
    """Return M_0, M_1, … from the values at 0 and at each unit vector."""
    M = Rounded.of(values) + np.zeros((1 + count, 1, 1))
    result = M - M[0]
    result.mid[0], result.radius[0] = M.mid[0], M.radius[0]
    return result


def _pairs(M: Array) -> tuple[Array, Array]:
    """Return a and b with M ≈ he(a bᵀ): each positive eigenvalue is paired with a negative one."""
    values, vectors = np.linalg.eigh(M)
    rising, falling = (np.sqrt(np.maximum(sign * values, 0) / 2) * vectors for sign in (1, -1))
    kept = np.maximum(values[::-1], -values) > 1e-12 * max(np.abs(values).max(), 1e-3)
    return (rising[:, ::-1] + falling)[:, kept], (rising[:, ::-1] - falling)[:, kept]


def _factors(E: Array) -> tuple[Array, Array]:
    U, sizes, Vt = np.linalg.svd(E, full_matrices=False)
    kept = sizes > 1e-13 * sizes.max(initial=0)
    return (U * sizes)[:, kept], Vt[kept].T
