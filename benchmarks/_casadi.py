"""CasADi's ways to simulate that need no C compiler. Building them is not timed."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import casadi as ca
import numpy as np

from ._accuracy import ERROR
from ._timing import best_times, duration

#: Butcher's tables: the rows of A, and then the weights.
_TABLES = {
    "RK4": [[], [1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
    "RK5": [
        [],
        [1 / 4],
        [1 / 8, 1 / 8],
        [0, -1 / 2, 1],
        [3 / 16, 0, 0, 9 / 16],
        [-3 / 7, 2 / 7, 12 / 7, -12 / 7, 8 / 7],
        [7 / 90, 0, 32 / 90, 12 / 90, 32 / 90, 7 / 90],
    ],
}


def fastest(update: Callable, T, U, C, error: Callable) -> Callable[[], np.ndarray]:
    """Return the fastest simulation from x = 0 whose outputs C x reach ERROR."""
    x, u = ca.SX.sym("x", C.shape[1]), ca.SX.sym("u", len(U))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # About np.sin of a symbol.
        rates = update(0, ca.vertsplit(x), ca.vertsplit(u), None)
    f = ca.Function("f", [x, u], [ca.vertcat(*rates)])
    families = {
        f"{name} in SX, mapaccum, {chunk} unrolled": _fixed_steps(f, T, table, chunk)
        for name, table in _TABLES.items()
        for chunk in (1, 10, 50)
    }
    families["integrator rk"] = _plugin(
        f, T, "rk", "number_of_finite_elements", [k * (len(T) - 1) for k in (1, 2, 3)]
    )
    families["CVODES"] = _plugin(f, T, "cvodes", "reltol", [1e-8, 1e-10, 1e-12])
    candidates = {}
    for family, members in families.items():
        for setting, function in members:
            simulation = _buffered(function, U, C)
            if (found := error(simulation())) <= ERROR:
                candidates[f"{family}, {setting}", found] = simulation
                break
    if not candidates:
        raise RuntimeError(f"CasADi does not reach an error of {ERROR:g}.")
    times = best_times(*candidates.values())
    for (name, found), time in zip(candidates, times, strict=True):
        print(f"  {name}: {duration(time)}, error {found:.1e}", flush=True)
    return list(candidates.values())[np.argmin(times)]


def _fixed_steps(f, T, table, chunk: int) -> Iterator[tuple[str, ca.Function]]:
    n, m = f.size1_in(0), f.size1_in(1)
    for count in (1, 2, 3):
        start, ends, h = ca.SX.sym("x", n), ca.SX.sym("u", 2 * m), (T[1] - T[0]) / count
        x = start
        for k in range(count):
            slopes = []
            for row in table:
                point = x + sum(h * a * slope for a, slope in zip(row, slopes, strict=True) if a)
                fraction = (k + sum(row)) / count
                inputs = ends[:m] + fraction * (ends[m:] - ends[:m]) if fraction < 1 else ends[m:]
                slopes.append(f(point, inputs))
            x = point
        step = ca.Function("step", [start, ends], [x], {"cse": True})
        unrolled = step.mapaccum(chunk).expand()
        first, inputs = ca.SX.sym("x", n), ca.SX.sym("u", 2 * m, chunk)
        states = unrolled(first, inputs)
        block = ca.Function("block", [first, inputs], [states[:, -1], states])
        signals = ca.MX.sym("U", 2 * m, len(T) - 1)
        states = block.mapaccum((len(T) - 1) // chunk)(ca.DM.zeros(n), signals)[1]
        yield f"steps to a sample {count}", ca.Function("run", [signals], [states])


def _plugin(f, T, name: str, option: str, values) -> Iterator[tuple[str, ca.Function]]:
    n, m = f.size1_in(0), f.size1_in(1)
    # An integrator's controls are constant between samples, so the inputs are states.
    x, u, rate = ca.SX.sym("x", n), ca.SX.sym("u", m), ca.SX.sym("rate", m)
    problem = {"x": ca.vertcat(x, u), "u": rate, "ode": ca.vertcat(f(x, u), rate)}
    for value in values:
        options = {option: value}
        if name == "cvodes":
            options |= {"abstol": value / 10, "linear_multistep_method": "adams"}
            options |= {"nonlinear_solver_iteration": "functional"}
        integrator = ca.integrator("integrator", name, problem, T[0], T[1:], options)
        signals = ca.MX.sym("U", 2 * m, len(T) - 1)
        start = ca.vertcat(ca.DM.zeros(n), signals[:m, 0])
        solved = integrator(x0=start, u=(signals[m:, :] - signals[:m, :]) / (T[1] - T[0]))
        yield f"{option} {value:g}", ca.Function("run", [signals], [solved["xf"][:n, :]])


def _buffered(function, U, C) -> Callable[[], np.ndarray]:
    """Call through a buffer, which converts no array."""
    signals, states = np.vstack([U[:, :-1], U[:, 1:]]).T.copy(), np.zeros((U.shape[1], C.shape[1]))
    buffer, evaluate = function.buffer()
    buffer.set_arg(0, memoryview(signals))
    buffer.set_res(0, memoryview(states[1:]))

    def simulation(*owners) -> np.ndarray:
        evaluate()
        return C @ states.T

    return partial(simulation, function, buffer, signals)
