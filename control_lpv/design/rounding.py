"""Matrix arithmetic that bounds its own rounding error, and the test of definiteness."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import EPS, Array

#: The precision of the sums. It is finer than a float's on most processors.
UNIT = float(np.finfo(np.longdouble).eps)
#: Covers the rounding of the error bounds themselves.
_SLACK = 1 + 2.0**-30


class Rounded:
    """The set of matrices within `radius` of `mid`, entry by entry.

    Each operation returns a set that holds every exact result. A plain array counts as exact.
    """

    __array_ufunc__ = None  # NumPy then leaves ``array @ self`` to this class.

    def __init__(self, mid: Any, radius: Array | None = None) -> None:
        self.mid = np.array(mid, dtype=np.longdouble)
        self.radius = np.zeros(self.mid.shape) if radius is None else radius

    @classmethod
    def of(cls, value: Any) -> Rounded:
        return value if isinstance(value, Rounded) else cls(value)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mid.shape

    @property
    def T(self) -> Rounded:
        return Rounded(self.mid.T, self.radius.T)

    @property
    def value(self) -> Array:
        """The nearest floats to `mid`."""
        return self.mid.astype(float)

    @property
    def largest(self) -> Array:
        """A bound on the size of each entry."""
        return (np.abs(self.value) + self.radius) * _SLACK

    def widened(self, extra: Array) -> Rounded:
        return Rounded(self.mid, (self.radius + extra) * _SLACK)

    def __getitem__(self, index: Any) -> Rounded:
        return Rounded(self.mid[index], self.radius[index])

    def __neg__(self) -> Rounded:
        return Rounded(-self.mid, self.radius)

    def __add__(self, other: Any) -> Rounded:
        other = Rounded.of(other)
        return _result(self.mid + other.mid, self.radius + other.radius)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Rounded:
        return self + -other

    def __rsub__(self, other: Any) -> Rounded:
        return -self + other

    def __mul__(self, other: Any) -> Rounded:
        other = Rounded.of(other)
        spread = self.radius * other.largest + np.abs(self.value) * other.radius
        return _result(self.mid * other.mid, spread)

    __rmul__ = __mul__

    def __truediv__(self, other: float) -> Rounded:
        return _result(self.mid / other, self.radius / abs(other))

    def __matmul__(self, other: Any) -> Rounded:
        other = Rounded.of(other)
        size, largest = np.abs(self.value), other.largest
        spread = self.radius @ largest + size @ (other.radius + self.shape[1] * UNIT * largest)
        return Rounded(np.dot(self.mid, other.mid), spread * _SLACK)

    def __rmatmul__(self, other: Any) -> Rounded:
        return Rounded(other) @ self

    def inverse(self) -> Rounded:
        """Enclose the inverses. It raises LinAlgError unless every member is proved regular."""
        identity = np.eye(self.shape[0])
        guess = Rounded(np.linalg.inv(self.value))
        guess = Rounded((guess + (identity - guess @ self) @ guess).mid)
        residual = (identity - guess @ self).largest
        # The error E has |E| ≤ residual (|guess| + |E|), so any bound that this shrinks holds.
        first = residual @ guess.largest
        bound = 2 * first
        for _ in range(len(identity) + 20):
            if (((first + residual @ bound) * _SLACK < bound) | (bound == 0)).all() and not (
                (residual @ bound)[bound == 0].any()
            ):
                break
            bound = 2 * (first + residual @ bound)
        else:
            raise np.linalg.LinAlgError("The matrix is singular to within rounding error.")
        if not np.abs(np.linalg.eigvals(residual)).max(initial=0) < 0.5:
            raise np.linalg.LinAlgError("The matrix is singular to within rounding error.")
        return guess.widened(bound)


def _result(mid: Any, spread: Array) -> Rounded:
    return Rounded(mid, (spread + UNIT * np.abs(mid).astype(float)) * _SLACK)


def is_positive(M: Any) -> bool:
    """Whether xᵀ M x > 0 is proved for every x ≠ 0 and every member of M.

    The diagonal is first brought near 1 by powers of two, so the answer does not depend on units.
    The least eigenvalue must then exceed the error of M's entries and that of its own computation.
    If it is too small to tell, the test is repeated in the basis of the computed eigenvectors,
    where scaling the diagonal magnifies it.

    Examples
    --------
    >>> is_positive(np.diag([1e-30, 1e30])), is_positive(np.ones((2, 2)))
    (True, False)
    """
    M = Rounded.of(M)
    if not M.shape[0]:
        return True
    if (scaled := _equilibrated(M)) is None:
        return False
    least, error = _least_eigenvalue(scaled)
    if abs(least) > error:
        return least > 0
    # Tᵀ M T ≻ 0 makes a square T regular, and so M ≻ 0, however inexact the eigenvectors are.
    T = np.linalg.eigh(scaled.value)[1]
    with np.errstate(all="ignore"):
        turned = _equilibrated(T.T @ scaled @ T)
    if turned is None:
        return False
    least, error = _least_eigenvalue(turned)
    return least > error


def _equilibrated(M: Rounded) -> Rounded | None:
    """The symmetric part with its diagonal near 1, or None if M cannot be proved positive."""
    with np.errstate(all="ignore"):
        diagonal = np.diag(M.value)
        if not (diagonal > 1e-290).all():  # Below this, underflow would escape the error bounds.
            return None
        scale = 2.0 ** -np.round(np.log2(diagonal) / 2)
        M = (M + M.T) * (scale[:, None] / 2) * scale
        # No entry of a positive matrix exceeds its diagonal, which is now at most about 2.
        return M if (M.largest < 8).all() else None


def _least_eigenvalue(M: Rounded) -> tuple[float, float]:
    """The computed least eigenvalue, and a bound on its distance from that of any member."""
    eigenvalues = np.linalg.eigvalsh(M.value)
    own = 4 * (len(eigenvalues) + 1) * EPS * np.abs(eigenvalues).max()
    return float(eigenvalues[0]), float(own + M.radius.sum(axis=1).max() * _SLACK)
