"""Multilinear interpolation of a vector on a rectilinear grid, and its slopes."""

from __future__ import annotations

import hashlib
import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import EPS, Array, read_only, real_array
from ..evaluation.callbacks import c_function
from ..expression.block import Block, Kernel, Step, call
from ..expression.graph import ZERO, Node
from ..intervals.arithmetic import ENTIRE, TINY, Interval, select
from . import grid_kernel
from .stencils import Axis, Indices, Stencil, applied, checked_breakpoints, product_ranges

#: A value is made from 2ⁿ entries of the table.
MAX_AXES = 10


class Grid(Block):
    """A vector that is affine in each argument between its breakpoints, and held at the ends.

    At a point of the grid it is the table's entry exactly, and elsewhere it stays between the
    entries around it, also as computed.

    Parameters
    ----------
    breakpoints
        For each argument, a list of increasing numbers.
    values
        The table, with an axis for each argument and then one for the results.
    description
        What to call it in printouts and messages. The default gives its shape.

    Examples
    --------
    >>> Grid([[0, 1], [0, 2]], [[[0], [2]], [[4], [10]]]).point([0.5, 1.0])
    [4.0]
    """

    multilinear = True

    def __init__(
        self, breakpoints: Sequence[ArrayLike], values: ArrayLike, description: str = ""
    ) -> None:
        if not 1 <= len(breakpoints) <= MAX_AXES:
            raise ValueError(f"The grid has {len(breakpoints)} axes. Give from 1 to {MAX_AXES}.")
        self.breakpoints = tuple(
            read_only(checked_breakpoints(x, f"breakpoints[{k}]"))
            for k, x in enumerate(breakpoints)
        )
        self.values = read_only(real_array(values, "values"))
        shape = tuple(map(len, self.breakpoints))
        if self.values.shape[:-1] != shape or not self.values.size:
            raise ValueError(
                f"values has shape {self.values.shape}. Give the grid's axes {shape}, and then "
                "one for the results."
            )
        self.nin, self.nout = len(shape), self.values.shape[-1]
        self.description = description or f"a grid of {' by '.join(map(str, shape))} points"
        self.enclosure_cost: float = 40 * self.nin + 4**self.nin * self.nout / 4
        rows = self.values.reshape(-1, self.nout)
        self._hull = Interval(rows.min(axis=0)[:, None], rows.max(axis=0)[:, None])
        with np.errstate(all="ignore"):
            self.axes = [Axis(x) for x in self.breakpoints]
            self._steepest = [self._steepness(k) for k in range(self.nin)]
            sizes = [self._hull.magnitude, *self._steepest, *map(np.abs, self.breakpoints)]
        if not all((size < 1e300).all() for size in sizes):
            raise ValueError(
                "The grid's range or slope is too large for floating point. Scale its numbers."
            )
        # Each axis errs by 3 eps of the largest entry, and a slope by 5 eps of the steepest. An
        # enclosure allows for that twice: in its own ends, and in the value that it must hold.
        self._error = 8 * (self.nin + 1) * EPS

    def _steepness(self, k: int) -> Array:
        rises = np.abs(np.diff(np.moveaxis(self.values, k, -1))) * self.axes[k].inverses[1:-1]
        return rises.max(axis=-1, initial=0).reshape(-1, self.nout).max(axis=0)[:, None]

    def __eq__(self, other: object) -> bool:
        """A copy that was saved or pickled is still the same function."""
        return self is other or (isinstance(other, Grid) and self._digest == other._digest)

    def __hash__(self) -> int:
        return hash(self._digest)

    @cached_property
    def _digest(self) -> tuple[object, ...]:
        numbers = b"".join(M.tobytes() for M in (*self.breakpoints, self.values))
        return self.values.shape, self.description, hashlib.sha256(numbers).digest()

    def __call__(self, args: Array) -> Array:
        return self.differenced(args, {})

    @np.errstate(all="ignore")
    def differenced(self, args: Array, others: Mapping[int, Array]) -> Array:
        """Evaluate, with the slope from args[k] to others[k] taken along each such axis k."""
        stencils = [
            axis.secant(a, others[k]) if k in others else axis.value(a)
            for k, (axis, a) in enumerate(zip(self.axes, args, strict=True))
        ]
        return applied(self.values, stencils).T

    def point(self, args: list[float]) -> list[float]:
        if any(map(math.isnan, args)):
            return [math.nan] * self.nout
        sides, shares = [], []
        for axis, a in zip(self.axes, args, strict=True):
            x = axis.listed
            k = bisect_right(x, a)
            if k in (0, len(x)):
                sides.append(slice(0, 1) if k == 0 else slice(-1, None))
                shares.append(0.0)
                continue
            near, far = (k, k - 1) if x[k] - a < a - x[k - 1] else (k - 1, k)
            sides.append(slice(near, None, far - near))
            shares.append((a - x[near]) / (x[far] - x[near]))
        corners = self.values[tuple(sides)][(slice(2),) * self.nin]
        for share in shares:
            corners = corners[0] + share * (corners[1] - corners[0]) if share else corners[0]
        return corners.tolist()

    def tangent(self, args: Array, directions: Array) -> Array:
        columns = [self.differenced(args[:, None], {k: args[k, None]}) for k in range(self.nin)]
        with np.errstate(all="ignore"):
            return np.hstack(columns) @ directions

    def kernel(self) -> Kernel:
        return self._kernel

    @cached_property
    def _kernel(self) -> Kernel:
        return self.kernel_along(-1)

    def kernel_along(self, axis: int) -> Kernel:
        """Return the code for the slope along an axis, or for the value if that is −1."""
        head = [self.nin, self.nout, axis, *self.values.shape[:-1]]
        data = np.concatenate([head, *self.breakpoints, self.values.ravel()])
        corners = 2**self.nin
        reads = corners * self.nout * (1 if axis < 0 else 2)
        return Kernel(c_function(grid_kernel.run).address, data, 2 * corners + self.nin, reads)

    def enclose(self, args: Interval) -> Interval:
        found = self._extremes(args, None, touching=False)
        pad = self._error * self._hull.magnitude + TINY
        return Interval(found.low - pad, found.high + pad) & self._hull

    def enclose_gradient(self, args: Interval) -> list[Interval]:
        return [self.enclose_slope(args, k, touching=False) for k in range(self.nin)]

    def enclose_slope(self, args: Interval, axis: int, *, touching: bool) -> Interval:
        """Enclose the slopes along an axis in each box, and in the segments `touching` it."""
        found, pad = self._extremes(args, axis, touching), self.slope_error(axis)
        return Interval(found.low - pad, found.high + pad)

    def slope_error(self, axis: int) -> Array:
        """Return a column of bounds on the rounding errors of the slopes along an axis."""
        return self._error * self._steepest[axis] + TINY

    @np.errstate(all="ignore")
    def _extremes(self, box: Interval, along: int | None, touching: bool) -> Interval:
        """The range of the value or of a slope, which is taken at ends and at breakpoints."""
        ranges = [
            axis.segments(box[k], touching) if k == along else axis.covering(box[k])
            for k, axis in enumerate(self.axes)
        ]

        def evaluate(owners: Indices, places: Sequence[Indices]) -> Array:
            stencils: list[Stencil] = []
            for k, (axis, place) in enumerate(zip(self.axes, places, strict=True)):
                if k == along:
                    stencils.append(axis.slope(place))
                else:
                    inside = np.clip(axis.x[place], box.low[k, owners], box.high[k, owners])
                    stencils.append(axis.value(inside))
            return applied(self.values, stencils)

        return product_ranges(evaluate, ranges, self.nout)

    def slopes(self, steps: Sequence[Step], sequential: bool) -> list[list[Node]]:
        # The arguments move one after another. That depends only on the two points, so it suits
        # both methods.
        columns = []
        for before, after, direction in steps:
            total = [ZERO] * self.nout
            for k, rate in enumerate(direction):
                if rate is not ZERO:
                    own = call(self._slopes[k], [*after[: k + 1], *before[k + 1 :], before[k]])
                    total = [old + slope * rate for old, slope in zip(total, own, strict=True)]
            columns.append(total)
        return columns

    def derivatives(self, args: Sequence[Node], axis: int) -> list[Node]:
        """Return the results' derivatives by one argument. A kink gives the mean of its sides."""
        return call(self._slopes[axis], [*args, args[axis]])

    @cached_property
    def _slopes(self) -> list[GridSlope]:
        return [GridSlope(self, k) for k in range(self.nin)]


class GridSlope(Block):
    """A grid's slope along one axis, from a point to where that coordinate is the last argument.

    Where the two are equal it is the derivative, and at a kink the mean of its two sides.
    """

    def __init__(self, grid: Grid, axis: int) -> None:
        self.grid, self.axis = grid, axis
        self.nin, self.nout = grid.nin + 1, grid.nout
        self.breakpoints = (*grid.breakpoints, grid.breakpoints[axis])
        self.description = f"the slopes of {grid.description}"
        self.enclosure_cost = 3 * grid.enclosure_cost

    def __call__(self, args: Array) -> Array:
        return self.grid.differenced(args[:-1], {self.axis: args[-1]})

    @np.errstate(all="ignore")
    def tangent(self, args: Array, directions: Array) -> Array:
        grid, axis, point, other = self.grid, self.axis, args[:-1, None], args[-1:]
        columns = [grid.differenced(point, {k: point[k], axis: other}) for k in range(grid.nin)]
        slope, gap = columns[axis], point[axis, 0] - other[0]
        moved = point.copy()
        moved[axis] = other
        ends = [grid.differenced(end, {axis: end[axis]}) for end in (point, moved)]
        columns[axis] = (ends[0] - slope) / gap if gap else 0 * slope
        columns.append((slope - ends[1]) / gap if gap else 0 * slope)
        return np.hstack(columns) @ directions

    def kernel(self) -> Kernel:
        return self._kernel

    @cached_property
    def _kernel(self) -> Kernel:
        return self.grid.kernel_along(self.axis)

    @np.errstate(all="ignore")
    def enclose(self, args: Interval) -> Interval:
        grid, axis, start = self.grid, self.axis, args[:-1]
        end = args[[len(args.low) - 1 if k == axis else k for k in range(grid.nin)]]
        steepness = grid.enclose_slope(start | end, axis, touching=True)
        gap = (start[axis] - end[axis])[None]
        quotient, pad = (grid.enclose(start) - grid.enclose(end)) / gap, grid.slope_error(axis)
        quotient = Interval(quotient.low - pad, quotient.high + pad)
        return select(gap.holds(0), ENTIRE, quotient) & steepness
