"""The compiled loops. Each takes the address of a model's code, so it is compiled only once.

Importing this module imports numba. `explicit` describes the frames.
"""

from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array
from .crossing import CHATTER, HOP, SEARCH_STEPS, TICK, approach, hopped, misled
from .explicit import Pair
from .pointers import address_of, at, call, compiled, pointer
from .steppers import Status
from .tolerance import DIP, INSTANT, NEAR_ZERO, OF_STATE, STOPPED

_EPS = 2.0**-52
#: The quick method rests for this many samples after a step that was not accurate enough.
_REST = 64
_STUCK, _SWITCHED = Status.STUCK.value, Status.SWITCHED.value


def explicit_work(pair: Pair, model: int, n: int, width: int, room: int) -> Array:
    """Return the `work` of `explicit_step`, for a model that itself needs `room`."""
    packed = _packed(pair)
    work = np.empty(3 + len(packed) + len(pair.c) * n + room)
    work[0], work[1], work[2], work[3 : 3 + len(packed)] = model, n, width, packed
    return work


def explicit_address() -> int:
    return address_of(explicit_step)


@cache
def _packed(pair: Pair) -> Array:
    return np.concatenate([[len(pair.c)], pair.c, pair.e, *pair.a])


def explicit_step(now: Any, then: Any, work: Any) -> None:
    """Take one step of any pair, with any model."""
    model, n, width, stages = int(work[0]), int(work[1]), int(work[2]), int(work[3])
    c, e, a = at(work, 4), at(work, 4 + stages), at(work, 4 + 2 * stages)
    slopes, h = at(a, stages * (stages - 1) >> 1), now[2 * width + n]
    for i in range(n):
        slopes[i] = now[width + i]
    for s in range(1, stages):
        for i in range(n):
            total = 0.0
            for j in range(s - 1):
                if a[j] != 0:
                    total += a[j] * slopes[j * n + i]
            then[i] = now[i] + (h * total + h * a[s - 1] * slopes[(s - 1) * n + i])
        for i in range(n, width):
            end = now[width + n + i]
            then[i] = now[i] + c[s] * (end - now[i]) if c[s] < 1 else end
        call(model, then, at(slopes, s * n), at(slopes, stages * n))
        a = at(a, s)
    for i in range(n):
        total = 0.0
        for j in range(stages):
            if e[j] != 0:
                total += e[j] * slopes[j * n + i]
        then[width + i], then[width + n + i] = slopes[(stages - 1) * n + i], h * total


@compiled
def march(
    step: int,
    work: Array,
    quick: int,
    quick_work: Array,
    cross: int,
    found: Array | None,
    model: int,
    room: Array,
    power: float,
    times: Array,
    signals: Array,
    frames: Array,
    scales: Array,
    rtol: float,
    careful: bool,
    implicit: bool,
    sample: int,
    elapsed: float,
    proposal: float,
    last: int,
    steps: int,
) -> tuple[int, float, float, int, int]:
    """Integrate up to sample `last`, or until `steps` attempts have not reached a sample.

    `step` is the address of a method whose error estimate grows as h to the power 1/`power`.
    `quick` is that of a cheaper one, or 0. It is tried on whole intervals, and is held to a
    tolerance so much tighter that its estimates over the entire run add up to that of one step.

    `signals` holds the states and then the inputs at `times`. The first of the two `frames` is the
    present, which is `elapsed` into the interval that ends at `sample`. `scales` is
    `Tolerance.scales`.

    `cross` is the address of `crossing.cross`, with its work `found`. For smooth equations that is
    None, and numba compiles a loop without the tests for it. If the frames are wider than
    `signals`, the `model` also takes the rates of the inputs.

    Returns the new sample, elapsed and proposal, the steps that are left, and a `Status`.
    """
    (rows, count), n, size = signals.shape, scales.shape[1], frames.shape[1]
    width, status = (size - n - 1) >> 1, 0
    t, table = pointer(times.ctypes.data), pointer(signals.ctypes.data)
    excursion, first = pointer(scales.ctypes.data), pointer(frames.ctypes.data)
    floor, origin = at(excursion, n), at(excursion, 2 * n)
    noise, used, dipped = at(excursion, 3 * n), at(excursion, 4 * n), at(excursion, 5 * n)
    now, then = first, at(first, size)
    growth, rested, duration = 5.0, sample, t[count - 1] - t[0]
    depth, probing = at(excursion, 6 * n), False
    while sample <= last and steps > 0 and status == 0:
        span = t[sample] - t[sample - 1]
        if found is not None and width > rows:
            for i in range(n, rows):
                rate = (table[i * count + sample] - table[i * count + sample - 1]) / span
                now[rows - n + i] = now[width + rows + i] = rate
            if elapsed == 0:
                call(model, now, at(now, width), pointer(room.ctypes.data))
        h = span - elapsed
        arrives = h <= 1.01 * proposal
        if arrives:
            for i in range(n, rows):
                now[width + n + i] = table[i * count + sample]
        else:
            if proposal <= 4 * _EPS * elapsed + 1e-300:
                status = _STUCK
                break
            h = proposal if proposal < h / 2 else h / 2
            for i in range(n, rows):
                before, after = table[i * count + sample - 1], table[i * count + sample]
                now[width + n + i] = before + (elapsed + h) / span * (after - before)
        now[size - 1] = h
        hurried = quick != 0 and sample >= rested and arrives and elapsed == 0
        if found is not None and probing:
            then[0] = np.nan
        elif hurried:
            call(quick, now, then, pointer(quick_work.ctypes.data))
        else:
            call(step, now, then, pointer(work.ctypes.data))
        hop = 0.0
        if found is not None:
            found[TICK] = 16 * _EPS * elapsed
            call(cross, now, then, pointer(found.ctypes.data))
            hop = found[HOP]

        ratio, errors = 0.0, at(then, width + n)
        for i in range(n):
            error, x, moved = abs(errors[i]), abs(then[i]), abs(then[i] - table[i * count])
            if not error + x + abs(then[width + i]) < np.inf:
                ratio = np.inf
                break
            rounding = 50 * _EPS * (x + origin[i]) + (h * hop if hop > 0 else h) * noise[i]
            scale = excursion[i] if excursion[i] > floor[i] else floor[i]
            scale = moved if moved > scale else scale
            allowed = rtol * scale
            if careful:
                allowed = min(allowed, OF_STATE * (x + NEAR_ZERO * scale))
            share = error / (allowed + rounding)
            ratio = share if share > ratio else ratio
            errors[i] = error - rounding

        # Stages beyond a switch can bend a step back so that it never seems to cross. So each step
        # that is rejected is followed by a search of the tangent alone.
        if found is not None and probing:
            probing = False
            if ratio > 1:
                continue
        if found is not None and hop > 0:
            steps -= SEARCH_STEPS
            if ratio > 1:
                proposal, growth = h * approach(found, growth == 1), 1.0
                continue
            status = _SWITCHED if hopped(found) else 0
            if misled(found) and h > 1e3 * found[TICK] + 1e-200:
                proposal = h / 5
            for i in range(n):
                if abs(then[width + i]) < STOPPED * abs(now[width + i]):
                    deeper = depth[i] * max(excursion[i], abs(then[i] - table[i * count]))
                    then[i] += deeper if now[width + i] > 0 else -deeper
            h *= hop
            arrives = (arrives and hop == 1) or elapsed + h >= span
        elif hurried and ratio * duration > h:
            rested = sample + _REST
            continue
        # Densely sampled inputs make the next case the usual one, and it needs no power.
        elif arrives and ratio < 0.5:
            longer = 2 * h if ratio < 0.01 else h
            proposal = longer if longer > proposal else proposal
        else:
            factor = 0.9 * (ratio + 1e-10) ** -power
            proposal = h * (0.2 if factor < 0.2 else growth if factor > growth else factor)
            if ratio > 1:
                growth, steps, probing = 1.0, steps - 1, True
                continue
        now, then, growth = then, now, 5.0
        if found is not None and hop == 0:
            found[CHATTER] = 0
        for i in range(n):
            moved = abs(now[i] - table[i * count])
            if moved > excursion[i] and now[i] != then[i] and not 0 < hop < INSTANT:
                excursion[i] = moved
            used[i] = errors[i] if errors[i] > used[i] else used[i]
            if arrives:
                table[i * count + sample] = now[i]
        for i in range(n if implicit else 0):
            if now[i] * then[i] < 0 and abs(now[i]) < DIP * rtol * max(excursion[i], floor[i]):
                dipped[i] = 1.0
        if arrives:
            sample, elapsed = sample + 1, 0.0
        else:
            elapsed, steps = elapsed + h, steps - 1
    for i in range(size):
        first[i], first[size + i] = now[i], then[i]
    return sample, elapsed, proposal, steps, status


@compiled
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
    n, count = len(result) - len(readings), signals.shape[1]
    table, out = pointer(signals.ctypes.data), pointer(readings.ctypes.data)
    args, values = pointer(point.ctypes.data), pointer(result.ctypes.data)
    for k in range(start, stop):
        for i in range(len(point)):
            args[i] = table[i * count + k]
        call(model, args, values, pointer(work.ctypes.data))
        for i in range(len(readings)):
            out[i * count + k] = values[n + i]
        if k + 1 < count:
            for i in range(n):
                table[i * count + k + 1] = values[i]
