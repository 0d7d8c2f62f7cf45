"""Plants with switches, each written twice: with Python's branches, and as smooth phases.

The phases give a reference that shares nothing with `simulate`: SciPy integrates each one up to the
event that ends it. The input is the time itself, so that it is the same on every grid.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import control as ct
import numpy as np
from scipy.integrate import OdeSolution, solve_ivp

import control_lpv as lpv


class Case(NamedTuple):
    """`phase(name)` gives x'(t, x), and pairs of an event g(t, x) and the next name.

    A phase ends when a g falls to zero. The next name may be a function of (t, x).
    """

    update: Callable
    phase: Callable
    first: object
    start: list[float]
    end: float


def _contact(force: Callable) -> Case:
    def phase(touching):
        def flow(t, x):
            return [x[1], -9.81 + touching * force(-x[0], x[1])]

        return flow, [(lambda t, x: -x[0] if touching else x[0], not touching)]

    def update(t, x):
        return [x[1], -9.81 + (force(-x[0], x[1]) if x[0] < 0 else 0)]

    return Case(update, phase, False, [1, 0], 4)


def _hertz(depth, speed):
    return 2e4 * abs(depth) ** 1.5 * (1 - 0.05 * speed)


def _relay() -> Case:
    """A limit cycle of three lags in a loop with a relay."""

    def flow(x, relay):
        return [x[1] - x[0], x[2] - x[1], -relay - x[2]]

    def phase(side):
        return lambda t, x: flow(x, side), [(lambda t, x: side * x[0], -side)]

    return Case(lambda t, x: flow(x, np.sign(x[0])), phase, 1, [0.5, 0, 0], 20)


def _friction() -> Case:
    """A forced mass on a spring, which sticks and slips."""

    def force(t, x):
        return 1.5 * np.sin(t) - x[0]

    def stopped(t, x):
        return 0 if abs(force(t, x)) < 1 else np.sign(force(t, x))

    def phase(side):
        if side:
            return lambda t, x: [x[1], force(t, x) - side], [(lambda t, x: side * x[1], stopped)]
        ends = [(lambda t, x, s=s: 1 - s * force(t, x), s) for s in (-1, 1)]
        return lambda t, x: [0, 0], ends

    return Case(lambda t, x: [x[1], force(t, x) - np.sign(x[1])], phase, -1, [3, -0.5], 15)


def _backlash() -> Case:
    """Two spinning shafts with play between them."""

    def flow(t, x, twist):
        torque = 400 * twist + 2 * (x[2] - x[3]) * (twist != 0)
        return [x[2], x[3], 3 * np.cos(2 * t) - torque, torque - 0.01 * x[3]]

    def update(t, x):
        gap = x[0] - x[1]
        return flow(t, x, gap - np.clip(gap, -0.05, 0.05))

    def phase(side):
        def edge(s, sense):
            return lambda t, x: sense * (s * (x[0] - x[1]) - 0.05)

        def pressed(t, x):
            torque = 400 * (x[0] - x[1] - 0.05 * side) + 2 * (x[2] - x[3])
            return np.add(flow(t, x, 0), [0, 0, -torque, torque])

        if side:
            return pressed, [(edge(side, 1), 0)]
        return lambda t, x: flow(t, x, 0), [(edge(s, -1), s) for s in (-1, 1)]

    return Case(update, phase, 0, [0, 0, 20, 20], 6)


def _saturation() -> Case:
    def flow(t, x, drive):
        return [x[1], 4 * drive - x[1]]

    def demand(t, x):
        return 10 * (np.sin(2 * t) - x[0]) - x[1]

    def phase(side):
        if side:
            return lambda t, x: flow(t, x, side), [(lambda t, x: side * demand(t, x) - 1, 0)]
        ends = [(lambda t, x, s=s: 1 - s * demand(t, x), s) for s in (-1, 1)]
        return lambda t, x: flow(t, x, demand(t, x)), ends

    return Case(lambda t, x: flow(t, x, np.clip(demand(t, x), -1, 1)), phase, 0, [0, 0], 10)


def _tracking() -> Case:
    """Sliding-mode control along a curved surface that moves with the input, and is lost."""

    def surface(t, x):
        return x[0] + x[0] ** 3 / 3 - t**2 / 4

    def phase(side):
        def needed(t, x):
            return t / 2 / (1 + x[0] ** 2) + x[1]

        def flow(t, x):
            return [(-side if side else needed(t, x)) - x[1], 0.3 * x[0] - x[1]]

        if side:
            return flow, [(lambda t, x: side * surface(t, x) + (side < 0), 0)]
        return flow, [(lambda t, x: 1 - needed(t, x), -1)]

    def update(t, x):
        return [-np.sign(surface(t, x)) - x[1], 0.3 * x[0] - x[1]]

    return Case(update, phase, 1, [1, 0], 7)


def _bump() -> Case:
    """A wheel at 20 m/s over a bump 0.3 m long."""

    def height(x):
        return 0.05 * (1 - ((x[0] - 53.45) / 0.15) ** 2)

    def flow(x, road):
        return [20, x[2], -100 * (x[1] - road) - 5 * x[2]]

    def phase(k):
        end = (53.3, 53.6, np.inf)[k]
        return lambda t, x: flow(x, height(x) * (k == 1)), [(lambda t, x: end - x[0], k + 1)]

    return Case(lambda t, x: flow(x, max(height(x), 0)), phase, 0, [0, 0, 0], 5)


CASES = {
    "relay": _relay(),
    "friction": _friction(),
    "backlash": _backlash(),
    "contact": _contact(lambda depth, speed: 1e4 * depth - 5 * speed),
    "Hertz contact": _contact(_hertz),
    "saturation": _saturation(),
    "sliding control": _tracking(),
    "bump": _bump(),
}


@cache
def plant(name: str) -> lpv.NLFRSystem:
    case = CASES[name]
    sys = ct.nlsys(lambda t, x, u, params: case.update(u[0], x), states=len(case.start), inputs=1)
    return lpv.to_nlfr(sys)


@cache
def reference(name: str) -> OdeSolution:
    case = CASES[name]
    times, pieces, x, phase = [0.0], [], case.start, case.first
    while times[-1] < case.end:
        flow, ends = case.phase(phase)
        for event, _ in ends:
            event.terminal, event.direction = True, -1
        options = {"rtol": 3e-14, "atol": 1e-15, "max_step": case.end / 200, "first_step": 1e-6}
        span, events = (times[-1], case.end), [event for event, _ in ends]
        run = solve_ivp(flow, span, x, "DOP853", events=events, dense_output=True, **options)
        times.append(run.t[-1])
        pieces.append(run.sol)
        x = run.y[:, -1]
        for (_, after), found in zip(ends, run.t_events, strict=True):
            if len(found):
                phase = after(times[-1], x) if callable(after) else after
    return OdeSolution(times, pieces)


def error(name: str, times: np.ndarray, sys: object = None, **options: object) -> float:
    """The largest error of a state at the times, as a part of the distance that it moves."""
    case, exact = CASES[name], reference(name)
    x = lpv.simulate(sys or plant(name), times, times, case.start, **options).x
    path = np.transpose([exact(t) for t in np.linspace(0, case.end, 201)])
    motion = abs(path - path[:, :1]).max(axis=1, keepdims=True)
    return (abs(x - np.transpose([exact(t) for t in times])) / motion).max()
