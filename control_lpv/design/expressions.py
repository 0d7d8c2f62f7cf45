"""Matrices that are affine in a problem's unknowns.

An inequality is written once, with ``@``, ``+``, ``.T``, `block` and `he`. Given `Affine` unknowns
that code builds it for the solver, and given `Rounded` values it builds it for the check.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from .rounding import Rounded


class Affine:
    """constant + Σ x[start + i]·terms[start][i], for the decision vector x of a `Problem`."""

    __array_ufunc__ = None  # NumPy then leaves ``array @ self`` to this class.

    def __init__(self, constant: Array, terms: dict[int, Array]) -> None:
        self.constant, self.terms = constant, terms

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def T(self) -> Affine:
        return self._mapped(lambda M: M.swapaxes(-1, -2))

    def at(self, x: Array) -> Array:
        """Return the value for a decision vector."""
        parts = (np.tensordot(x[k : k + len(M)], M, 1) for k, M in self.terms.items())
        return sum(parts, self.constant)

    def trace(self) -> Affine:
        return self._mapped(lambda M: np.einsum("...ii", M)[..., None, None])

    def _mapped(self, linear: Callable[[Array], Array]) -> Affine:
        return Affine(linear(self.constant), {k: linear(M) for k, M in self.terms.items()})

    def __getitem__(self, index: slice | tuple[slice, slice]) -> Affine:
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        return self._mapped(lambda M: M[..., rows, columns])

    def __add__(self, other: Any) -> Affine:
        if not isinstance(other, Affine):
            other = Affine(np.broadcast_to(other, np.shape(other) or self.shape), {})
        if other.shape != self.shape:
            raise ValueError(f"Matrices of shapes {self.shape} and {other.shape} cannot be added.")
        terms = dict(self.terms)
        for k, M in other.terms.items():
            terms[k] = terms[k] + M if k in terms else M
        return Affine(self.constant + other.constant, terms)

    __radd__ = __add__

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Any) -> Affine:
        return self + -other

    def __rsub__(self, other: Any) -> Affine:
        return -self + other

    def __mul__(self, other: Any) -> Affine:
        """Multiply entry by entry. An unknown of shape (1, 1) scales a whole matrix."""
        return self._mapped(lambda M: M * _known(other))

    __rmul__ = __mul__

    def __truediv__(self, other: float) -> Affine:
        return self * (1 / other)

    def __matmul__(self, other: Any) -> Affine:
        return self._mapped(lambda M: M @ _known(other))

    def __rmatmul__(self, other: Any) -> Affine:
        return self._mapped(lambda M: _known(other) @ M)


def _known(factor: Any) -> Any:
    if isinstance(factor, Affine):
        raise TypeError("A product of two unknowns is not affine. Change the variables.")
    return factor


def he(M: Any) -> Any:
    """Return M + Mᵀ."""
    return M + M.T


def block(rows: Sequence[Sequence[Any]]) -> Any:
    """Join arrays with `Affine` or `Rounded` matrices. None is a zero block of the right shape."""
    heights = [next(M.shape[0] for M in row if M is not None) for row in rows]
    widths = [next(M.shape[1] for M in c if M is not None) for c in zip(*rows, strict=True)]
    tops, lefts = np.cumsum([0, *heights]), np.cumsum([0, *widths])
    placed = [
        ((..., slice(tops[i], tops[i + 1]), slice(lefts[j], lefts[j + 1])), M)
        for i, row in enumerate(rows)
        for j, M in enumerate(row)
        if M is not None
    ]
    shape = int(tops[-1]), int(lefts[-1])
    constant = np.zeros(shape)
    if wrong := [M.shape for place, M in placed if M.shape != constant[place].shape]:
        raise ValueError(f"A block of shape {wrong[0]} does not fit its row and column.")
    if any(isinstance(M, Rounded) for _, M in placed):
        result = Rounded(constant)
        for place, M in placed:
            part = Rounded.of(M)
            result.mid[place], result.radius[place] = part.mid, part.radius
        return result
    terms: dict[int, Array] = {}
    for place, M in placed:
        constant[place] = M.constant if isinstance(M, Affine) else M
        for k, stack in M.terms.items() if isinstance(M, Affine) else ():
            if k not in terms:
                terms[k] = np.zeros((len(stack), *shape))
            terms[k][place] = stack
    return Affine(constant, terms) if any(isinstance(M, Affine) for _, M in placed) else constant


def symmetric(lower: Sequence[Sequence[Any]]) -> Any:
    """Return the symmetric block matrix whose lower triangle is given, row by row."""
    n = len(lower)
    above = [[row[i] for row in lower[i + 1 :]] for i in range(n)]
    return block([[*lower[i], *(None if M is None else M.T for M in above[i])] for i in range(n)])
