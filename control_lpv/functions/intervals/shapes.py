"""The shape of a primitive's graph, from which the ranges of its values and slopes follow.

Between turning points g is monotone, so its range is that of its values at the ends. Between
bends g' is monotone, and then so is the secant in each of its two points. The values come from the
primitive's own formulas, widened by their rounding error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import EPS, Array
from .arithmetic import (
    EMPTY,
    ENTIRE,
    POSITIVE,
    TINY,
    UNIT,
    Interval,
    between,
    point,
    select,
    widened,
)

#: The relative error allowed to a function of the C library or of NumPy, which promise 4 ulps.
LIBRARY = 16 * EPS
#: That allowed to a longer formula. The tests hold each to a quarter of it.
FORMULA = 4e-12


class Formulas(NamedTuple):
    """g, g' and the secant, on arrays."""

    value: Callable[[Array], Array]
    derivative: Callable[[Array], Array]
    secant: Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class Shape:
    """A continuous function with finitely many turning points and bends.

    Attributes
    ----------
    domain
        Where g is defined. Enclosures cover the part of an interval that lies inside.
    values, slopes
        What g and its secant never leave, in floating point too.
    turns, bends
        Where g and g' change direction, in increasing order.
    error, slope_error
        The relative rounding errors of g and of its secant.
    noise, slope_noise
        Their absolute errors, for formulas that cancel next to a zero.
    degree
        c, if g(t·x) = t**c·g(x) for t > 0.
    smooth
        Whether g'' is worth computing.
    """

    domain: Interval = ENTIRE
    values: Interval = ENTIRE
    slopes: Interval = ENTIRE
    turns: Sequence[float] = ()
    bends: Sequence[float] = ()
    error: float = LIBRARY
    slope_error: float = FORMULA
    noise: float = 0.0
    slope_noise: float = 0.0
    degree: Fraction | None = None
    smooth: bool = True

    def value(self, g: Formulas, x: Interval) -> Interval:
        """Enclose g."""
        x = self._inside(x)
        return _range(g.value, x, self.turns, self.error, self.noise) & self.values

    def derivative(self, g: Formulas, x: Interval) -> Interval:
        """Enclose every secant between two points of x."""
        x = self._inside(x)
        return _range(g.derivative, x, self.bends, self.slope_error, self.slope_noise) & self.slopes

    def secant(self, g: Formulas, a: Interval, b: Interval) -> Interval:
        """Enclose (g(a) − g(b))/(a − b)."""
        a, b = self._inside(a), self._inside(b)
        hull = a | b
        shape = np.shape(hull.low)
        monotone, result = self.unbent(hull) & hull.bounded, ENTIRE
        if monotone.any():
            corners = _ends(g.secant, [a.spread(shape), b.spread(shape)], self.slope_error)
            result = select(monotone, _noisy(corners, self.slope_noise), ENTIRE)
        if not monotone.all():
            gap = a - b
            quotient = (self.value(g, a) - self.value(g, b)) / gap
            quotient = _noisy(widened(quotient.low, quotient.high, FORMULA), self.slope_noise)
            result &= select(gap.holds(0), ENTIRE, quotient) & self.derivative(g, hull)
        return result & self.slopes

    def unbent(self, x: Interval) -> Any:
        """Whether g is convex or concave on x."""
        result = np.ones(np.shape(x.low), dtype=bool)
        for bend in self.bends:
            result &= (x.low >= bend) | (x.high <= bend)
        return result

    def undefined(self, x: Interval) -> Any:
        """Whether x reaches outside the domain."""
        return self.domain is not ENTIRE and (x.low < self.domain.low) | (x.high > self.domain.high)

    def _inside(self, x: Interval) -> Interval:
        return x if self.domain is ENTIRE else x & self.domain


def rising(**known: Any) -> Shape:
    return Shape(slopes=POSITIVE, **known)


def falling(**known: Any) -> Shape:
    return Shape(slopes=-POSITIVE, **known)


def kink(left: float) -> Shape:
    """The shape of the function that is left·x below 0 and x above."""
    exact = left in (0, -1)
    return Shape(
        turns=(0,),
        slopes=between(left, 1) if exact else ENTIRE,
        error=0 if exact else EPS,
        slope_error=LIBRARY,
        slope_noise=LIBRARY if left < 0 and not exact else 0,
        degree=Fraction(1),
        smooth=False,
    )


def gated(turn: float, bend: float) -> Shape:
    """The shape of x times a gate, which dips below 0 once."""
    return Shape(turns=(turn,), bends=(-bend, bend), error=FORMULA, slope_noise=1e-13)


def power(c: float) -> Shape:
    """The shape of x**c."""
    if not c.is_integer():
        return (rising if c > 0 else falling)(domain=POSITIVE, values=POSITIVE, degree=Fraction(c))
    if c > 0:
        return Shape(turns=(0,), bends=(0,), values=ENTIRE if c % 2 else POSITIVE)
    return Broken(breaks=lambda x: x.holds(0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Broken(Shape):
    """A function with poles or jumps. `breaks` says whether an interval may hold one."""

    breaks: Callable[[Interval], Any]
    jumps: bool = False

    def value(self, g: Formulas, x: Interval) -> Interval:
        result = super().value(g, x)
        return result if self.jumps else select(self.breaks(x), ENTIRE, result)

    def derivative(self, g: Formulas, x: Interval) -> Interval:
        return select(self.breaks(x), self.slopes, super().derivative(g, x))

    def unbent(self, x: Interval) -> Any:
        return super().unbent(x) & ~self.breaks(x)


def steps(g: Callable[[Any], Any], **known: Any) -> Shape:
    """The shape of a staircase that rises."""

    def breaks(x: Interval) -> Any:
        return g(x.low) != g(x.high)

    return Broken(breaks=breaks, jumps=True, slopes=POSITIVE, error=0, smooth=False, **known)


def passes(x: Interval, phase: float, period: float) -> Any:
    """Whether x may hold phase + k·period, for some integer k."""
    slack = 8 * EPS * (x.magnitude + period)
    first, last = (x.low - slack - phase) / period, (x.high + slack - phase) / period
    return ~(np.ceil(first) > last)


@dataclass(frozen=True, eq=False, kw_only=True)
class Tangent(Broken):
    def derivative(self, g: Formulas, x: Interval) -> Interval:
        level = select(passes(x, 0, math.pi), widened(1.0, 1.0, FORMULA), EMPTY)
        return super().derivative(g, x) | level

    def unbent(self, x: Interval) -> Any:
        return ~passes(x, 0, math.pi / 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Wave(Shape):
    """The cosine, shifted so that it peaks at `peak`."""

    peak: float

    def value(self, g: Formulas, x: Interval) -> Interval:
        return _wave(g.value, x, self.peak, LIBRARY) & UNIT

    def derivative(self, g: Formulas, x: Interval) -> Interval:
        return _wave(g.derivative, x, self.peak - math.pi / 2, FORMULA)

    def unbent(self, x: Interval) -> Any:
        return ~passes(x, self.peak + math.pi / 2, math.pi)


class Sinc(Shape):
    """sin(x)/x. `turns` and `bends` cover the main lobe, and the quotient covers the rest."""

    _LOBE = between(-4, 4)

    def value(self, g: Formulas, x: Interval) -> Interval:
        return self._joined(x, super().value(g, x & self._LOBE), self._tail, 1) & self.values

    def derivative(self, g: Formulas, x: Interval) -> Interval:
        def tail(x: Interval) -> Interval:
            return _noisy(_wave(np.cos, x, 0, FORMULA) - self._tail(x), FORMULA) / x

        return self._joined(x, super().derivative(g, x & self._LOBE), tail, -1)

    def unbent(self, x: Interval) -> Any:
        return super().unbent(x) & (x.magnitude <= self._LOBE.high)

    def _tail(self, x: Interval) -> Interval:
        return _wave(np.sin, x, math.pi / 2, FORMULA) / x

    def _joined(
        self, x: Interval, lobe: Interval, tail: Callable[[Interval], Interval], parity: int
    ) -> Interval:
        edge = self._LOBE.high
        result = select(abs(x).low <= edge, lobe, EMPTY)
        for side, sign in ((x, 1), (-x, parity)):
            if (side.high > edge).any():
                part = tail(side & between(edge, np.inf))
                result |= select(side.high > edge, part if sign > 0 else -part, EMPTY)
        return result


@dataclass(frozen=True, eq=False, kw_only=True)
class Polyline(Shape):
    """A table: the heights `y` at `x`, and the slope of each segment, the two flat ends too."""

    x: Array
    y: Array
    segments: Array

    @classmethod
    def of(cls, x: Array, y: Array, segments: Array) -> Polyline:
        def noise(v: Array) -> float:
            return 2 * LIBRARY * float(np.abs(v).max()) if v.min() < 0 < v.max() else 0.0

        return cls(
            x=x,
            y=y,
            segments=segments,
            error=2 * LIBRARY,
            noise=noise(y),
            slope_noise=noise(segments),
            smooth=False,
        )

    def value(self, g: Formulas, x: Interval) -> Interval:
        return super().value(g, x) | self._heights(*self._among(x))

    def derivative(self, g: Formulas, x: Interval) -> Interval:
        first, last = self._among(x)
        slopes = self._slopes(first, last + 1)
        return _noisy(widened(slopes.low, slopes.high, FORMULA), self.slope_noise)

    def unbent(self, x: Interval) -> Any:
        first, last = self._among(x)
        return last - first <= 1

    def _among(self, x: Interval) -> tuple[Any, Any]:
        return np.searchsorted(self.x, x.low, "left"), np.searchsorted(self.x, x.high, "right")

    @cached_property
    def _heights(self) -> Callable[[Any, Any], Interval]:
        return run_hulls(self.y)

    @cached_property
    def _slopes(self) -> Callable[[Any, Any], Interval]:
        return run_hulls(self.segments)


def run_hulls(values: Array) -> Callable[[Any, Any], Interval]:
    """Return the function from (start, stop) to the hull of values[start:stop]."""
    # Row k holds the hull of each run of 2**k values, and two runs cover any slice.
    n = len(values)
    runs = [point(values)]
    for k in range(n.bit_length() - 1):
        runs.append(runs[-1] | runs[-1][np.minimum(np.arange(n) + 2**k, n - 1)])
    table = Interval(np.array([run.low for run in runs]), np.array([run.high for run in runs]))

    def hull(start: Any, stop: Any) -> Interval:
        k = np.frexp(np.maximum(stop - start, 1))[1] - 1
        found = table[k, np.minimum(start, n - 1)] | table[k, np.maximum(stop - 2**k, 0)]
        return select(stop > start, found, EMPTY)

    return hull


def _ends(function: Callable[..., Array], args: Sequence[Interval], error: float) -> Interval:
    """The hull of the function at the low ends and at the high ends."""
    ends = [np.array([x.low, x.high]) + 0.0 for x in args]
    values = function(*ends)
    if (lost := np.isnan(values)).any():  # A formula such as x·gate(x) has no value at infinity.
        values = np.where(lost, function(*(np.clip(x, -1e300, 1e300) for x in ends)), values)
    low = high = values
    if error and (small := np.abs(values) < TINY).any():
        underflow = TINY * (small & np.any(ends, axis=0))
        low, high = values - underflow, values + underflow
    return widened(np.minimum(low[0], low[1]), np.maximum(high[0], high[1]), error)


def _range(
    function: Callable[[Array], Array],
    x: Interval,
    turns: Sequence[float],
    error: float,
    noise: float,
) -> Interval:
    result = _ends(function, [x], error)
    for turn in turns:
        if (inside := (x.low < turn) & (x.high > turn)).any():
            result |= select(inside, _ends(function, [point(turn)], error), EMPTY)
    return _noisy(result, noise)


def _wave(function: Callable[[Array], Array], x: Interval, peak: float, error: float) -> Interval:
    ends = _ends(function, [x], error)
    return Interval(
        np.where(passes(x, peak + math.pi, 2 * math.pi), -1 - error, ends.low),
        np.where(passes(x, peak, 2 * math.pi), 1 + error, ends.high),
    )


def _noisy(x: Interval, noise: float) -> Interval:
    return Interval(x.low - noise, x.high + noise) if noise else x
