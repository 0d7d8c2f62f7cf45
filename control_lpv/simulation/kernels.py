"""The compiled loops. Each takes the address of a model's code, so it is compiled only once.

Importing this module imports numba. Its cache is keyed on this file, so the loops use nothing
from the rest of the package.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ..arrays import Array

_EPS = 2.0**-52
# Dormand and Prince, "A family of embedded Runge-Kutta formulae", 1980.
_C = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_A = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_E = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


def _compiled(function: Callable[..., Any]) -> Any:
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return numba.njit(**options)(function)


@intrinsic
def _call(typing: Any, address: Any, args: Any, out: Any, work: Any) -> Any:
    """Call ``void run(double *args, double *out, double *work)``, given four addresses."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = ir.DoubleType().as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer] * 3).as_pointer()
        pointers = [builder.inttoptr(value, pointer) for value in values[1:]]
        builder.call(builder.inttoptr(values[0], kind), pointers)

    return numba.void(*[numba.intp] * 4), generate


@numba.njit(inline="always")
def _stage(
    s: int, h: float, fraction: float, sample: int, signals: Array, points: Array, slopes: Array
) -> None:
    """Set the state and the input at which stage s evaluates the model."""
    n = slopes.shape[1]
    for i in range(n):
        total = 0.0
        for j in range(s - 1):
            total += _A[s, j] * slopes[j, i]
        # The newest slope comes last, so that the rest need not wait for the model.
        points[s, i] = points[0, i] + (h * total + h * _A[s, s - 1] * slopes[s - 1, i])
    for i in range(n, points.shape[1]):
        before, after = signals[i, sample - 1], signals[i, sample]
        points[s, i] = before + fraction * (after - before) if fraction < 1 else after


@_compiled
def dormand_prince(
    model: int,
    work: Array,
    times: Array,
    signals: Array,
    points: Array,
    slopes: Array,
    scales: Array,
    rtol: float,
    sample: int,
    elapsed: float,
    proposal: float,
    last: int,
    steps: int,
) -> tuple[int, float, float, bool]:
    """Integrate up to sample `last`, or until `steps` attempts have not reached a sample.

    `signals` holds the states and then the inputs at `times`. Row 0 of `points` and `slopes` is
    the present, which is `elapsed` into the interval that ends at `sample`. Their other rows are
    the stages of the latest attempt. `scales` is `Tolerance.scales`.

    Returns the new sample, elapsed and proposal, and whether the step size has vanished.
    """
    n, width = slopes.shape[1], points.shape[1]
    excursion, floor, origin, noise, used = scales[0], scales[1], scales[2], scales[3], scales[4]
    at, to, scratch = np.intp(points.ctypes.data), np.intp(slopes.ctypes.data), work.ctypes.data
    growth = 5.0
    while sample <= last and steps > 0:
        span = times[sample] - times[sample - 1]
        left = span - elapsed
        arrives = left <= 1.01 * proposal
        h = left if arrives else min(proposal, left / 2)
        if not arrives and proposal <= 4 * _EPS * elapsed + 1e-300:
            return sample, elapsed, proposal, True
        start, part = elapsed / span, h / span
        end = 1.0 if arrives else start + part
        # Written out, so that each stage's sum has a constant length.
        _stage(1, h, start + _C[1] * part, sample, signals, points, slopes)
        _call(model, at + 8 * width, to + 8 * n, scratch)
        _stage(2, h, start + _C[2] * part, sample, signals, points, slopes)
        _call(model, at + 16 * width, to + 16 * n, scratch)
        _stage(3, h, start + _C[3] * part, sample, signals, points, slopes)
        _call(model, at + 24 * width, to + 24 * n, scratch)
        _stage(4, h, start + _C[4] * part, sample, signals, points, slopes)
        _call(model, at + 32 * width, to + 32 * n, scratch)
        _stage(5, h, end, sample, signals, points, slopes)
        _call(model, at + 40 * width, to + 40 * n, scratch)
        _stage(6, h, end, sample, signals, points, slopes)
        _call(model, at + 48 * width, to + 48 * n, scratch)

        ratio = 0.0
        for i in range(n):
            total = 0.0
            for j in range(7):
                total += _E[j] * slopes[j, i]
            error, x = abs(h * total), points[6, i]
            rounding = 50 * _EPS * (abs(x) + origin[i]) + h * noise[i]
            allowed = rtol * max(excursion[i], floor[i], abs(x - signals[i, 0])) + rounding
            ratio = max(ratio, error / allowed) if error + abs(x) < np.inf else np.inf
            slopes[7, i] = error - rounding

        if ratio > 1:
            proposal, growth = h * max(0.2, 0.9 * ratio**-0.2), 1.0
            steps -= 1
            continue
        # Densely sampled inputs make the first case the usual one, and it needs no power.
        if arrives and ratio < 0.5:
            proposal = max(proposal, 2 * h if ratio < 0.01 else h)
        else:
            proposal = h * min(growth, 0.9 * max(ratio, 1e-10) ** -0.2)
        growth = 5.0
        for i in range(width):
            points[0, i] = points[6, i]
        for i in range(n):
            slopes[0, i] = slopes[6, i]
            excursion[i] = max(excursion[i], abs(points[6, i] - signals[i, 0]))
            used[i] = max(used[i], slopes[7, i])
            if arrives:
                signals[i, sample] = points[6, i]
        if arrives:
            sample, elapsed = sample + 1, 0.0
        else:
            elapsed, steps = elapsed + h, steps - 1
    return sample, elapsed, proposal, False


@_compiled
def recursion(
    model: int,
    work: Array,
    signals: Array,
    readings: Array,
    point: Array,
    result: Array,
    start: int,
    stop: int,
) -> None:
    """Run samples `start` to `stop` of a model whose `result` is the next state and a reading."""
    n = len(result) - len(readings)
    for k in range(start, stop):
        for i in range(len(point)):
            point[i] = signals[i, k]
        _call(model, point.ctypes.data, result.ctypes.data, work.ctypes.data)
        for i in range(len(readings)):
            readings[i, k] = result[n + i]
        if k + 1 < signals.shape[1]:
            for i in range(n):
                signals[i, k + 1] = result[i]
