"""Matrices that are affine in the unknowns, and keep their terms in the form L X R.

An inequality is written once, with ``@``, ``+``, ``.mT``, `block` and `he`. That code runs on
`Affine` unknowns for the solver, on arrays to look for violations, and on `Rounded` values for the
check. A leading axis, where there is one, runs over the points at which the inequality is imposed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array
from .rounding import Rounded
from .unknowns import Unknown

#: An array, an `Affine` or a `Rounded`. Which one it is depends on who runs the code.
Matrix: TypeAlias = Any


class Product(NamedTuple):
    """weight·left X right, or the same with Xᵀ. The weight is a number for each point."""

    unknown: Unknown
    left: Array
    right: Array
    weight: Array | float = 1.0
    transposed: bool = False

    @property
    def mT(self) -> Product:
        return Product(self.unknown, self.right.mT, self.left.mT, self.weight, not self.transposed)


class Affine:
    """A constant, plus `products`, plus terms that are no such products, as γ·I or a trace.

    For each unknown, `dense` holds the coefficients of its free entries, with the shape
    (points, entries, rows, columns).
    """

    __array_ufunc__ = None  # NumPy then leaves ``array @ self`` to this class.

    def __init__(
        self,
        constant: Array,
        products: Sequence[Product] = (),
        dense: dict[Unknown, Array] | None = None,
    ) -> None:
        self.constant, self.products, self.dense = constant, products, dense or {}

    @classmethod
    def of(cls, value: Matrix | Unknown) -> Affine:
        if isinstance(value, Affine):
            return value
        if not isinstance(value, Unknown):
            return cls(np.asarray(value, dtype=float))
        zero, (rows, columns) = np.zeros(value.shape), value.shape
        if value.size == zero.size == 1:
            return cls(zero, dense={value: np.ones((1, 1, 1, 1))})
        return cls(zero, [Product(value, np.eye(rows), np.eye(columns))] if value.size else [])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def mT(self) -> Affine:
        dense = {X: F.mT for X, F in self.dense.items()}
        return Affine(self.constant.mT, [term.mT for term in self.products], dense)

    def trace(self) -> Affine:
        """Return the trace of one matrix, with the shape (1, 1)."""
        parts = [(X, np.einsum("pkii->k", F)) for X, F in self.dense.items()]
        for term in self.products:
            X, left, right, weight, _ = term.mT if term.transposed else term
            parts.append((X, X.adjoint(weight * (right @ left).T)))
        terms = (Affine(np.zeros((1, 1)), dense={X: F[None, :, None, None]}) for X, F in parts)
        return sum(terms, Affine(np.full((1, 1), self.constant.trace())))

    def __getitem__(self, index: slice | tuple[Any, ...]) -> Affine:
        """Take rows, rows and columns, or ``[..., rows, columns]``."""
        rows, columns = index[-2:] if isinstance(index, tuple) else (index, slice(None))
        return np.eye(self.shape[-2])[rows] @ self @ np.eye(self.shape[-1])[:, columns]

    def __add__(self, other: Matrix) -> Affine:
        other = Affine.of(other)
        if other.shape and other.shape[-2:] != self.shape[-2:]:
            raise ValueError(f"Matrices of shapes {self.shape} and {other.shape} cannot be added.")
        dense = dict(self.dense)
        for X, F in other.dense.items():
            dense[X] = dense[X] + F if X in dense else F
        return Affine(self.constant + other.constant, [*self.products, *other.products], dense)

    __radd__ = __add__

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Matrix) -> Affine:
        return self + -other

    def __rsub__(self, other: Matrix) -> Affine:
        return -self + other

    def __mul__(self, other: Array | float) -> Affine:
        """Multiply by a number, or one for each point. A scalar unknown also scales a matrix."""
        factor = _known(other)
        if self.products and factor.shape[-2:] not in [(), (1, 1)]:
            raise TypeError("A matrix unknown cannot be multiplied entry by entry. Use @.")
        products = [term._replace(weight=term.weight * factor) for term in self.products]
        dense = {X: F * _per_entry(factor) for X, F in self.dense.items()}
        return Affine(self.constant * factor, products, dense)

    __rmul__ = __mul__

    def __matmul__(self, other: Array) -> Affine:
        factor = _known(other)
        products = [term._replace(right=term.right @ factor) for term in self.products]
        dense = {X: F @ _per_entry(factor) for X, F in self.dense.items()}
        return Affine(self.constant @ factor, products, dense)

    def __rmatmul__(self, other: Array) -> Affine:
        return (self.mT @ _known(other).mT).mT


def _known(factor: Matrix) -> Array:
    if isinstance(factor, Affine):
        raise TypeError("A product of two unknowns is not affine. Change the variables.")
    return np.asarray(factor, dtype=float)


def _per_entry(factor: Array) -> Array:
    return factor[:, None] if factor.ndim == 3 else factor


def he(M: Matrix) -> Matrix:
    """Return M + Mᵀ."""
    return M + M.mT


def block(rows: Sequence[Sequence[Matrix | None]]) -> Matrix:
    """Join matrices. None is a zero block of the right shape."""
    heights = [next(M.shape[-2] for M in row if M is not None) for row in rows]
    widths = [next(M.shape[-1] for M in c if M is not None) for c in zip(*rows, strict=True)]
    tops, lefts = np.cumsum([0, *heights]), np.cumsum([0, *widths])
    placed = [
        (slice(tops[i], tops[i + 1]), slice(lefts[j], lefts[j + 1]), M)
        for i, row in enumerate(rows)
        for j, M in enumerate(row)
        if M is not None
    ]
    for i, j, M in placed:
        if M.shape[-2:] != (i.stop - i.start, j.stop - j.start):
            raise ValueError(f"A block of shape {M.shape} does not fit its row and column.")
    points = np.broadcast_shapes(*(M.shape[:-2] for *_, M in placed))
    result = np.zeros((*points, tops[-1], lefts[-1]))
    if any(isinstance(M, Rounded) for *_, M in placed):
        enclosure = Rounded(result)
        for i, j, M in placed:
            part = Rounded.of(M)
            enclosure.mid[..., i, j], enclosure.radius[..., i, j] = part.mid, part.radius
        return enclosure
    terms, down, across = [], np.eye(tops[-1]), np.eye(lefts[-1])
    for i, j, M in placed:
        if isinstance(M, Affine):
            terms.append(down[:, i] @ M @ across[j])
        else:
            result[..., i, j] = M
    return sum(terms, result)


def symmetric(lower: Sequence[Sequence[Matrix | None]]) -> Matrix:
    """Return the symmetric block matrix whose lower triangle is given, row by row."""
    n = len(lower)
    above = [[row[i] for row in lower[i + 1 :]] for i in range(n)]
    return block([[*lower[i], *(None if M is None else M.mT for M in above[i])] for i in range(n)])
