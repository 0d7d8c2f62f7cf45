"""Integrating one trace: the choice of integrator, the step budget, and the check of the scales."""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from ..arrays import Array
from .compiled import CompiledStepper
from .failures import Failure
from .steppers import ScipyStepper, Stepper, Trace, scipy_cost
from .tolerance import Tolerance, guess_floor

#: The longest stretch of work between two pauses, and the work allowed in all, in nanoseconds.
#: Both are turned into numbers of steps by a counted cost, so no result depends on a clock.
_STRETCH, _BUDGET = 2e7, 2e10
#: Steps allowed on top of the budget for each sample.
_STEPS_PER_SAMPLE = 100
#: A run is given up after this many stretches in a row at a pace that would exceed the budget.
_PATIENCE = 25
_MAX_PASSES = 12


class _End(Enum):
    DONE = auto()
    STIFF = auto()
    STUCK = auto()
    SLOW = auto()


def integrate(
    trace: Trace, origin: Array, rtol: float, method: str, pause: Callable[[], None]
) -> Failure | None:
    """Fill in the states of a trace. `pause` is called often, and may raise to stop the run."""
    n, first = trace.nstates, trace.signals[:, 0].copy()
    if not np.isfinite(trace.update(first)).all():
        return Failure("undefined", 1, trace.times[0], first)
    floor = guess_floor(trace.update, trace.times, trace.signals, n)
    automatic, raised, refined = method == "auto", 0, False
    if automatic and (trace.code.native is None or trace.function):
        method = "RK45"
    for _ in range(_MAX_PASSES):
        tolerance = Tolerance(rtol, floor, origin)
        stepper: Stepper = (
            CompiledStepper(trace, tolerance)
            if method == "auto"
            else ScipyStepper(trace, tolerance, method)
        )
        end = _run(stepper, automatic and not stepper.implicit, pause)
        method = "Radau" if end is _End.STIFF else method
        # Errors far larger than the motion can be the very reason that a run is slow.
        if end in (_End.STIFF, _End.SLOW) and not refined and tolerance.coarse():
            lower, refined = tolerance.lower_floor(first[:n]), end is _End.SLOW
            floor = floor if lower is None else lower
        elif end is _End.STIFF:
            continue
        elif end is _End.STUCK and raised < 4 and _at_rest(stepper):
            floor, raised = floor * 1e8, raised + 1
        elif end is not _End.SLOW and (lower := tolerance.lower_floor(first[:n])) is not None:
            floor = lower
        else:
            return None if end is _End.DONE else _failure(stepper, end)
    return Failure("unsettled", 1, trace.times[0], first)


def _run(stepper: Stepper, may_switch: bool, pause: Callable[[], None]) -> _End:
    times = stepper.trace.times
    budget = (
        _longest(stepper) * _BUDGET / _STRETCH + _STEPS_PER_SAMPLE * len(times)
    ) * stepper.cost
    # Early pauses are close together, so that rounding noise is found before it costs much.
    share, hopeless = 1 / 64, 0
    while stepper.sample < len(times):
        longest, cost = _longest(stepper), stepper.cost
        steps, start, first = max(16, int(share * longest)), stepper.time, stepper.sample
        last = min(first + longest, len(times) - 1)
        if not stepper.advance(last, steps):
            return _End.STUCK
        if stepper.sample == len(times):
            break
        pause()
        if stepper.sample > last:
            continue
        stepper.tolerance.measure_noise(stepper.trace.update, stepper.point)
        moved = np.float64(stepper.time - start)
        needed = (times[-1] - times[0] - stepper.time) / moved * steps * cost
        budget -= steps * cost
        if isinstance(stepper, CompiledStepper):
            stepper.race(moved, steps + stepper.sample - first)
        elif may_switch and share == 1 and _radau_is_faster(stepper, moved / steps, needed, budget):
            return _End.STIFF
        hopeless = hopeless + 1 if needed > budget else 0
        if stepper.sample < len(times) and (hopeless > _PATIENCE or budget < 0):
            return _End.SLOW
        share = min(4 * share, 1)
    return _End.DONE


def _longest(stepper: Stepper) -> int:
    return max(100, int(_STRETCH / stepper.cost))


def _radau_is_faster(stepper: Stepper, h: float, needed: float, budget: float) -> bool:
    """Whether a fast mode holds the step size down to h, at a cost above that of Radau."""
    trace = stepper.trace
    radau = scipy_cost(trace.code, implicit=True) * (3 * len(trace.times) + 300)
    return not needed < min(radau, budget) and stepper.held_down(h)


def _speeds(stepper: Stepper) -> Array:
    """How many times its own scale each state would move in the present interval."""
    times, k = stepper.trace.times, stepper.sample
    slope = stepper.trace.update(stepper.point)
    return abs(slope) * (times[k] - times[k - 1]) / stepper.tolerance.scale


def _at_rest(stepper: Stepper) -> bool:
    """Whether nothing is escaping, so that a jump has met a floor too low to let a step across."""
    return stepper.undefined() is None and bool(_speeds(stepper).max() < 1e4) and _modest(stepper)


def _modest(stepper: Stepper) -> bool:
    return bool(abs(stepper.point).max() < 1e290)


def _failure(stepper: Stepper, end: _End) -> Failure:
    where = stepper.sample, stepper.trace.times[0] + stepper.time
    if (point := stepper.undefined()) is not None:
        return Failure("undefined", *where, point)
    if end is _End.SLOW or _at_rest(stepper):
        return Failure("slow", *where, stepper.point)
    state = int(_speeds(stepper).argmax()) if _modest(stepper) else None
    return Failure("diverges", *where, stepper.point, state)
