"""Interval arithmetic with outward rounding, on arrays that hold a batch of intervals.

An infinite end means "unbounded": the members are real numbers, so 0·∞ is 0. Rounding never moves
an end across 0. Callers silence NumPy's warnings.
"""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ...arrays import EPS, Array

LARGEST = sys.float_info.max
#: A result below this may have lost digits to underflow.
TINY = 1e-300


@dataclass(slots=True, eq=False)
class Interval:
    """The real numbers from `low` to `high`, which are numbers or arrays of one shape."""

    low: Any
    high: Any

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.low[index], self.high[index])

    def __neg__(self) -> Interval:
        return Interval(-self.high, -self.low)

    def __abs__(self) -> Interval:
        return Interval(np.maximum(np.maximum(self.low, -self.high), 0.0), self.magnitude)

    def __add__(self, other: Interval) -> Interval:
        exact = _exactly(operator.add, self, other)
        return exact or widened(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Interval) -> Interval:
        return self + -other

    def __mul__(self, other: Interval) -> Interval:
        if exact := _exactly(operator.mul, self, other):
            return exact
        try:
            with np.errstate(under="raise"):
                return _product(self, other)
        except FloatingPointError:
            result, signs = _product(self, other), _product(self.sign, other.sign)
            allowed = Interval(
                np.where(signs.low < 0, -np.inf, 0.0), np.where(signs.high > 0, np.inf, 0.0)
            )
            return Interval(result.low - TINY, result.high + TINY) & allowed

    def __truediv__(self, other: Interval) -> Interval:
        low, high = other.low + 0.0, -(0.0 - other.high)  # Each zero gets the sign of its side.
        if np.size(low) == 1 and low * high > 0 and (q := _exactly(operator.truediv, self, other)):
            return q
        inverse = widened(np.divide(1.0, high), np.divide(1.0, low), 8 * EPS)
        return self * select(~np.signbit(low) ^ np.signbit(high), inverse, ENTIRE)

    def __pow__(self, n: int) -> Interval:
        """Multiply as generated code does, so that its rounded result is enclosed too."""
        if n % 2 == 0:
            return _repeated(abs(self), n)
        return Interval(_repeated(point(self.low), n).low, _repeated(point(self.high), n).high)

    def __or__(self, other: Interval) -> Interval:
        """The hull."""
        return Interval(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def __and__(self, other: Interval) -> Interval:
        """The intersection, or the nearest end of `other` if they do not meet."""
        return Interval(
            np.minimum(np.maximum(self.low, other.low), other.high),
            np.maximum(np.minimum(self.high, other.high), other.low),
        )

    @property
    def magnitude(self) -> Any:
        return np.maximum(-self.low, self.high)

    @property
    def sign(self) -> Interval:
        return Interval(np.sign(self.low), np.sign(self.high))

    @property
    def bounded(self) -> Any:
        return np.isfinite(self.magnitude)

    def holds(self, value: float) -> Any:
        return np.logical_and(self.low <= value, self.high >= value)

    def spread(self, shape: tuple[int, ...]) -> Interval:
        return Interval(np.broadcast_to(self.low, shape), np.broadcast_to(self.high, shape))


def between(low: float, high: float) -> Interval:
    return Interval(np.float64(low), np.float64(high))


def point(value: Any) -> Interval:
    value = np.float64(value) if isinstance(value, int | float) else value
    return Interval(value, value)


ENTIRE, POSITIVE, UNIT = between(-np.inf, np.inf), between(0, np.inf), between(-1, 1)
#: The neutral element of the hull.
EMPTY = between(np.inf, -np.inf)


def select(condition: Any, a: Interval, b: Interval) -> Interval:
    return Interval(np.where(condition, a.low, b.low), np.where(condition, a.high, b.high))


def widened(low: Any, high: Any, error: float = EPS) -> Interval:
    """Move both ends outward by a relative error. An end that is NaN becomes infinite."""
    low, high = np.minimum(low, LARGEST), np.maximum(high, -LARGEST)
    return Interval(
        np.fmax(low - error * np.abs(low), -np.inf), np.fmin(high + error * np.abs(high), np.inf)
    )


def power(x: Interval, exponent: float | Fraction) -> Interval:
    """Raise an interval that is not negative to a real power, which may have been rounded."""
    if exponent in (0, 1):
        return x if exponent else point(1.0)
    a, b = (np.power(np.abs(end), float(exponent)) for end in (x.low, x.high))
    return widened(np.minimum(a, b), np.maximum(a, b) + TINY, 1024 * EPS)


def matrix_product(W: Array, x: Interval) -> Interval:
    """Multiply along the first axis of x, in midpoint-radius form.

    A sum of n products, in any order, is off by at most n·eps/2 times the sum of their sizes.
    The radius allows for that here, and again in the code whose result is to be enclosed.
    """
    shape = (len(W), *x.low.shape[1:])
    low, high = (end.reshape(len(end), -1) for end in (x.low, x.high))
    if not (np.isfinite(low).all() and np.isfinite(high).all()):
        falls, rises = ~np.isfinite(low), ~np.isfinite(high)
        # An unbounded end is replaced by a member, and then put back in the sums that it reaches.
        member = np.where(falls, np.where(rises, 0.0, high), low)
        result = matrix_product(W, Interval(member, np.where(rises, member, high)))
        up, down = (W > 0).astype(float), (W < 0).astype(float)
        result.low[up @ falls + down @ rises > 0] = -np.inf
        result.high[up @ rises + down @ falls > 0] = np.inf
        return Interval(result.low.reshape(shape), result.high.reshape(shape))
    middle, radius = low / 2 + high / 2, high / 2 - low / 2
    size = np.maximum(-low, high)
    radius = radius + (2 * len(low) + 8) * EPS * size + TINY * (size > 0)
    middle, radius = (W @ middle).reshape(shape), (np.abs(W) @ radius).reshape(shape)
    return widened(middle - radius, middle + radius)


def _product(a: Interval, b: Interval) -> Interval:
    if b.low is b.high:
        a, b = b, a
    p, q = a.low * b.low, a.low * b.high
    low, high = np.fmin(p, q), np.fmax(p, q)
    if a.low is not a.high:
        p, q = a.high * b.low, a.high * b.high
        low, high = np.fmin(low, np.fmin(p, q)), np.fmax(high, np.fmax(p, q))
    # fmin and fmax pass over 0·∞, unless all the products are of that kind.
    if (lost := np.isnan(low)).any():
        low, high = np.where(lost, 0.0, low), np.where(lost, 0.0, high)
    return widened(low, high)


def _repeated(x: Interval, n: int) -> Interval:
    result = x
    for bit in bin(n)[3:]:
        result = result * result
        if bit == "1":
            result = result * x
    return result


def _exactly(op: Callable[[Any, Any], Any], a: Interval, b: Interval) -> Interval | None:
    """Round as little as possible if there is one interval only, so that exact ends stay exact."""
    if a.low.ndim or b.low.ndim:
        return None
    try:
        left, right = ([Fraction(end) for end in {float(x.low), float(x.high)}] for x in (a, b))
        results = [op(p, q) for p in left for q in right]
        return between(_below(min(results)), -_below(-max(results)))
    except (OverflowError, ValueError):
        return None


def _below(exact: Fraction) -> float:
    rounded = float(exact)
    return rounded if rounded <= exact else math.nextafter(rounded, -math.inf)
