"""The interface of an integrator that can pause, and SciPy's solvers behind it."""

import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.integrate

from ..arrays import EPS, Array
from .equations import Code
from .tolerance import Tolerance

SCIPY_METHODS = ("RK45", "RK23", "DOP853", "Radau", "BDF", "LSODA")
_IMPLICIT = ("Radau", "BDF", "LSODA")
#: Neither LSODA nor the warning filters can be used by two threads at once.
_LSODA_LOCK = threading.RLock()


@dataclass(frozen=True)
class Trace:
    """One run to integrate.

    Attributes
    ----------
    signals
        The states, inputs and external scheduling variables at `times`. Only the states after the
        first sample are still to be filled in.
    function
        Gives the external scheduling variables between the samples, if they are not interpolated.
    """

    code: Code
    times: Array
    signals: Array
    nstates: int
    function: Callable[[float], Array] | None

    @cached_property
    def update(self) -> Callable[[Array], Array]:
        return self.code.evaluator()


class Stepper(ABC):
    """One pass over a trace, which ends a step at every sample.

    Attributes
    ----------
    sample, elapsed
        The first sample not yet reached, and the time since the one before it.
    point
        The present state and input.
    cost
        A rough time for one step, in nanoseconds.
    """

    point: Array
    cost: float
    implicit = False

    def __init__(self, trace: Trace, tolerance: Tolerance) -> None:
        self.trace, self.tolerance = trace, tolerance
        self.sample, self.elapsed = 1, 0.0

    @property
    def time(self) -> float:
        """The time since the start."""
        return self.trace.times[self.sample - 1] - self.trace.times[0] + self.elapsed

    def held_down(self, h: float) -> bool:
        """Whether a fast mode may be what holds an explicit method's step size down to h."""
        poles = h * np.linalg.eigvals(self.tolerance.jacobian(self.trace.update, self.point))
        return bool(poles.real.min() < -0.1 or abs(poles).max() > 0.9)

    @abstractmethod
    def advance(self, last: int, steps: int) -> bool:
        """Go on to sample `last`, with at most `steps` steps that end between samples.

        Returns False if no step can be taken.
        """

    @abstractmethod
    def undefined(self) -> Array | None:
        """Return a finite point of the latest step where the derivative was not finite."""


class ScipyStepper(Stepper):
    """One of SciPy's solvers. Its clock starts at zero, which keeps the most digits."""

    def __init__(self, trace: Trace, tolerance: Tolerance, method: str) -> None:
        super().__init__(trace, tolerance)
        self.method, self.implicit = method, method in _IMPLICIT
        self.cost = scipy_cost(trace.code, self.implicit)
        self.point = trace.signals[:, 0].copy()
        # SciPy does not tell its error estimates, so the whole of the floor counts as used.
        tolerance.used[:] = tolerance.rtol * tolerance.floor
        self._bad: Array | None = None
        self._solver: Any = None
        self._enter_interval()

    def advance(self, last: int, steps: int) -> bool:
        if self.method != "LSODA":
            return self._advance(last, steps)
        with _LSODA_LOCK, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda: ")  # Its status says the same.
            return self._advance(last, steps)

    def undefined(self) -> Array | None:
        return self._bad

    def _advance(self, last: int, steps: int) -> bool:
        trace, tolerance, n = self.trace, self.tolerance, self.trace.nstates
        while self.sample <= last and steps > 0:
            solver = self._solver
            if not self._step():
                return False
            self.point = self._at(solver.t, solver.y)
            moved = abs(solver.y - trace.signals[:n, 0])
            np.maximum(tolerance.excursion, moved, out=tolerance.excursion)
            solver.atol = tolerance.absolute(solver.step_size)
            if solver.status == "running":
                self.elapsed, steps = solver.t - self._start, steps - 1
                continue
            trace.signals[:n, self.sample] = solver.y
            self.sample, self.elapsed = self.sample + 1, 0.0
            if self.sample < len(trace.times):
                self._enter_interval()
        return True

    def _step(self) -> bool:
        before, solver = self._bad, self._solver
        try:
            solver.step()
        except ValueError:  # The implicit solvers refuse to factorize what is not finite.
            if self._bad is None and abs(self.point).max() < 1e100:
                raise
            return False
        # LSODA goes on with steps too short to change the time.
        if solver.status == "failed" or solver.t == solver.t_old or not np.isfinite(solver.y).all():
            return False
        if self._bad is before:
            self._bad = None
        return True

    def _enter_interval(self) -> None:
        times, signals, k = self.trace.times, self.trace.signals, self.sample
        self._start, self._end = times[k - 1] - times[0], times[k] - times[0]
        self._before, self._after = signals[:, k - 1].copy(), signals[:, k].copy()
        self._change = self._after - self._before
        if self._solver is not None and self.method != "LSODA":
            # Moving the end keeps the step size and the Jacobian. LSODA holds its own copy of it.
            self._solver.t_bound, self._solver.status = self._end, "running"
            return
        span = self._end - self._start
        options = {"rtol": 100 * EPS, "atol": self.tolerance.absolute(0), "first_step": span}
        if self.method == "LSODA":
            del options["first_step"]  # It gives up after a few reductions.
        if self.implicit:
            options["jac"] = self._jacobian
        x = signals[: self.trace.nstates, k - 1].copy()
        solver = getattr(scipy.integrate, self.method)
        self._solver = solver(self._derivative, self._start, x, self._end, **options)

    def _at(self, t: float, x: Array) -> Array:
        fraction = (t - self._start) / (self._end - self._start)
        point = self._before + fraction * self._change if fraction < 1 else self._after.copy()
        point[: len(x)] = x
        if self.trace.function:
            values = self.trace.function(self.trace.times[0] + t)
            point[-len(values) :] = values
        return point

    def _jacobian(self, t: float, x: Array) -> Array:
        point, exact = self._at(t, x), self.trace.code.jacobian
        if exact and np.isfinite(matrix := exact(point)).all():
            return matrix
        return self.tolerance.jacobian(self.trace.update, point)

    def _derivative(self, t: float, x: Array) -> Array:
        point = self._at(t, x)
        slope = self.trace.update(point)
        if not np.isfinite(slope).all() and np.isfinite(point).all():
            self._bad = point
        return slope


def scipy_cost(code: Code, implicit: bool) -> float:
    """A rough time for one of SciPy's steps, in nanoseconds."""
    return 300_000 + 10 * code.cost if implicit else 100_000 + 6 * code.cost
