"""Integrating one trace: the choice of integrator, the step budget, and the check of the scales."""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import EPS, Array
from .compiled import CompiledStepper
from .failures import Failure
from .scipy_stepper import ScipyStepper, scipy_cost
from .steppers import Stepper, Trace
from .tolerance import Tolerance, guess_floor

if TYPE_CHECKING:
    from .watch import Watch

#: The longest stretch of work between two pauses, and the work allowed in all, in nanoseconds.
#: Both are turned into numbers of steps by a counted cost, so no result depends on a clock.
_STRETCH, _BUDGET = 2e7, 2e10
#: Steps allowed on top of the budget for each sample.
_STEPS_PER_SAMPLE = 100
#: A run is given up after this many stretches in a row at a pace that would exceed the budget.
_PATIENCE = 25
_MAX_PASSES = 12
_TIGHTEST = 1e-14
#: A run across switches is repeated at most this often, at first with a tolerance this much
#: tighter, until its error seems to be within this many times rtol.
_REFINEMENTS, _FIRST_REFINEMENT, _AIM = 3, 20.0, 3


class _End(Enum):
    DONE = auto()
    STIFF = auto()
    STUCK = auto()
    SLOW = auto()


class _Result(NamedTuple):
    """How the passes at one tolerance ended, whether they met a switch, and their last scales."""

    failure: Failure | None
    switched: bool
    tolerance: Tolerance


def integrate(
    trace: Trace, origin: Array, rtol: float, method: str, pause: Callable[[], None]
) -> Failure | None:
    """Fill in the states of a trace. `pause` is called often, and may raise to stop the run."""
    first = trace.signals[:, 0].copy()
    if not all(map(math.isfinite, (slope := trace.update(first)).tolist())):
        return Failure("undefined", 1, trace.times[0], first)
    run = _Passes(trace, origin, method, pause)
    result = run(rtol, guess_floor(trace.update, trace.times, trace.signals, slope))
    if result.failure:
        result, rtol = _confirmed(run, result, rtol)
    elif not trace.code.linear and _astray(trace.signals, result.tolerance):
        result = _checked(run, result, rtol)
    if result.failure and result.failure.kind == "chatters":
        run.locates = False
        if run(rtol, result.tolerance.floor).failure:
            return result.failure
    elif result.failure:
        return result.failure
    elif result.switched:
        _refine(run, result, rtol)
    if trace.code.switches and not run.locates:
        return Failure("unlocated", len(trace.times), trace.times[-1], first)
    return None


class _Passes:
    """Integrates a trace at one tolerance, as often as it takes to find the states' scales."""

    def __init__(self, trace: Trace, origin: Array, method: str, pause: Callable[[], None]) -> None:
        self.trace, self.origin, self.pause = trace, origin, pause
        self.automatic, self.method = method == "auto", method
        if self.automatic and (trace.code.native is None or trace.function):
            self.method = "RK45"
        self.locates = trace.code.sweep is not None
        self.careful = False

    def __call__(self, rtol: float, floor: Array) -> _Result:
        trace, raised, refined = self.trace, 0, False
        x0 = trace.signals[: trace.nstates, 0]
        for _ in range(_MAX_PASSES):
            tolerance = Tolerance(rtol, floor, self.origin, self.careful)
            watch = _watch(trace) if self.locates else None
            stepper: Stepper = (
                CompiledStepper(trace, tolerance, watch)
                if self.method == "auto"
                else ScipyStepper(trace, tolerance, watch, self.method)
            )
            end = _run(stepper, self.automatic and not stepper.implicit, self.pause)
            self.method = "Radau" if end is _End.STIFF else self.method
            # Errors far larger than the motion can be the very reason that a run is slow.
            if end in (_End.STIFF, _End.SLOW) and not refined and tolerance.coarse():
                lower, refined = tolerance.lower_floor(x0), end is _End.SLOW
                floor = floor if lower is None else lower
            elif end is _End.STIFF:
                continue
            elif end is _End.STUCK and raised < 4 and _at_rest(stepper):
                floor, raised = floor * 1e8, raised + 1
            elif end is not _End.SLOW and (lower := tolerance.lower_floor(x0)) is not None:
                floor = lower
            else:
                failure = None if end is _End.DONE else _failure(stepper, end)
                return _Result(failure, bool(watch and watch.crossed), tolerance)
        first = trace.signals[:, 0].copy()
        return _Result(Failure("unsettled", 1, trace.times[0], first), False, tolerance)


def _confirmed(run: _Passes, result: _Result, rtol: float) -> tuple[_Result, float]:
    """Take more care, and tighten the tolerance, until a failure stays where it is or is gone."""
    start, states = run.trace.times[0], run.trace.signals[: run.trace.nstates]
    while (failure := result.failure) and failure.kind in ("diverges", "undefined"):
        if rtol <= _TIGHTEST:
            break
        kept, tighter = states.copy(), max(rtol / 100, _TIGHTEST)
        run.careful = True
        again = run(tighter, result.tolerance.floor / 100)
        if again.failure and (
            again.failure.kind not in ("diverges", "undefined")
            or abs(again.failure.time - failure.time) < 0.01 * (failure.time - start)
            or again.failure.time == start
        ):
            states[:] = kept
            break
        result, rtol = again, tighter
    return result, rtol


def _astray(signals: Array, tolerance: Tolerance) -> bool:
    """Whether an error may have carried a state across zero, from where it never came back."""
    for row, dipped in enumerate(tolerance.dipped.tolist()):
        if dipped and np.count_nonzero(np.diff(np.sign(signals[row][signals[row] != 0]))) == 1:
            return True
    return False


def _checked(run: _Passes, result: _Result, rtol: float) -> _Result:
    """Repeat a run with care, unless that takes too many steps."""
    states = run.trace.signals[: run.trace.nstates]
    kept, run.careful = states.copy(), True
    if not (again := run(rtol, result.tolerance.floor)).failure:
        return again
    states[:], run.careful = kept, False
    return result


def _refine(run: _Passes, result: _Result, rtol: float) -> None:
    """Repeat a run across switches until its error over the whole run is near rtol.

    A small error in the time of an impact is a large one in the speed after it, so the errors of
    the steps do not merely add up. The difference between two runs is the error of the coarser.
    """
    states, used, factor = run.trace.signals[: run.trace.nstates], rtol, _FIRST_REFINEMENT
    for _ in range(_REFINEMENTS):
        if (factor := min(factor, used / _TIGHTEST)) < 2:
            return
        coarse, used = states.copy(), used / factor
        result = run(used, result.tolerance.floor)
        if result.failure:
            states[:] = coarse
            return
        allowed = rtol * result.tolerance.scale + 1e3 * EPS * abs(states).max(axis=1)
        error = (abs(states - coarse).max(axis=1) / allowed).max() / factor
        if error <= _AIM:
            return
        factor = min(max(10.0, 2 * error), 1e3)


def _watch(trace: Trace) -> "Watch":
    from .watch import Watch

    rows = len(trace.signals)
    count = len(trace.function(trace.times[0])) if trace.function else 0
    return Watch(trace.code, unknown_rates=(1 << rows) - (1 << rows - count))


def _run(stepper: Stepper, may_switch: bool, pause: Callable[[], None]) -> _End:
    times = stepper.trace.times
    budget = (
        _longest(stepper) * _BUDGET / _STRETCH + _STEPS_PER_SAMPLE * len(times)
    ) * stepper.cost
    # Early pauses are close together, so that rounding noise is found before it costs much.
    share, hopeless, pace = 1 / 64, 0, 0.0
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
        stepper.tolerance.measure_noise(stepper.update, stepper.point)
        moved = np.float64(stepper.time - start)
        needed = (times[-1] - times[0] - stepper.time) / moved * steps * cost
        budget -= steps * cost
        if isinstance(stepper, CompiledStepper):
            stepper.race(moved, steps + stepper.sample - first)
        elif may_switch and share == 1 and _radau_is_faster(stepper, moved / steps, needed, budget):
            return _End.STIFF
        # Steps that keep growing, as on a logarithmic grid, will soon make up for a slow start.
        if needed <= budget or moved / (steps * cost) > 2 * pace:
            hopeless, pace = 0, moved / (steps * cost)
        if needed > budget:
            hopeless += 1
            stepper.settle()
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
    slope = stepper.update(stepper.point)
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
        chatters = stepper.watch and stepper.watch.crossed
        return Failure("chatters" if chatters else "slow", *where, stepper.point)
    state = int(_speeds(stepper).argmax()) if _modest(stepper) else None
    return Failure("diverges", *where, stepper.point, state)
