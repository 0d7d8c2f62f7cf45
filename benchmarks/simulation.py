"""The paper's two masses: `simulate` against python-control, at the same measured error."""

from collections.abc import Callable
from functools import partial
from itertools import product
from time import process_time

import control as ct
import numpy as np
from scipy.integrate import solve_ivp

import control_lpv as lpv

from ._timing import best_times, duration, report

#: The largest error of an output, as a part of that output's peak.
ERROR = 1e-6

K1, K2, C1, C2 = np.pi**2, (1.2 * np.pi) ** 2, 0.1, 0.01
A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-K1 - K2, K2, -C1 - C2, C2], [K2, -K2, C2, -C2]])
BW, BU, CZ, CY = -np.eye(4)[:, 2:3], np.eye(4)[:, 2:], np.eye(4)[::2], np.eye(4)[:2]
T = np.linspace(0, 50, 5001)
U = np.array([np.sin(1.3 * T) + 0.5 * np.sin(4.1 * T), 0.5 * np.cos(0.7 * T)])


def force(z):
    return 0.1 * np.sin(10 * z[0]) * z[1] + 0.2 * z[1] ** 2 + 10 * z[0] ** 3


def update(t, x, u, params):
    """The equations as one would write them for `ct.nlsys`."""
    q1, q2, v1, v2 = x
    coupling = K2 * (q2 - q1) + C2 * (v2 - v1)
    return np.array(
        [v1, v2, -K1 * q1 - C1 * v1 + coupling - force((q1, v1)) + u[0], u[1] - coupling]
    )


def reference() -> np.ndarray:
    """The outputs from SciPy at a tight tolerance, restarted at each kink of the input."""
    states = [np.zeros(4)]
    for k in range(1, len(T)):

        def derivative(t, x, k=k):
            u = U[:, k - 1] + (t - T[k - 1]) / (T[k] - T[k - 1]) * (U[:, k] - U[:, k - 1])
            return update(t, x, u, None)

        solved = solve_ivp(
            derivative, T[k - 1 : k + 1], states[-1], "DOP853", rtol=1e-13, atol=1e-15
        )
        states.append(solved.y[:, -1])
    return CY @ np.transpose(states)


def with_control(sys, method: str, aligned: bool, rtol: float) -> ct.TimeResponseData:
    # The states peak at a few tenths, which sets the absolute tolerance that matches rtol.
    options = {"method": method, "rtol": rtol, "atol": rtol / 10}
    if aligned:  # With one step to a sample, no step crosses a kink of the input.
        options["first_step"] = options["max_step"] = T[1] - T[0]
    return ct.input_output_response(sys, T, U, solve_ivp_kwargs=options)


def best_settings(sys, error: Callable) -> tuple[str, bool, float]:
    """Return the arguments of `with_control` that reach ERROR in the least time."""
    best, least = None, np.inf
    for aligned, method in product([True, False], ["RK45", "RK23", "DOP853", "LSODA"]):
        # The tolerance tightens until it reaches the error, or is already slower than the best.
        for rtol in np.logspace(-3, -12, 10) if aligned else np.logspace(-6, -12, 13):
            start = process_time()
            found = error(with_control(sys, method, aligned, rtol))
            time = process_time() - start
            if found <= ERROR or time > least:
                break
        name = method + ", one step to a sample" * aligned
        print(f"  {name}, rtol {rtol:.0e}: {duration(time)}, error {found:.1e}", flush=True)
        if found <= ERROR and time < least:
            best, least = (method, aligned, rtol), time
    if best is None:
        raise RuntimeError(f"python-control does not reach an error of {ERROR:g}.")
    return best


def run() -> None:
    exact = reference()

    def error(response: ct.TimeResponseData) -> float:
        return (abs(response.y - exact).max(axis=1) / abs(exact).max(axis=1)).max()

    by_hand = ct.nlsys(update, lambda t, x, u, params: x[:2], inputs=2, outputs=2, states=4)
    plant = lpv.NLFRSystem.from_matrices(A, BW, BU, CZ, CY, f=force)
    model = lpv.embed(plant)
    print("Settings for python-control:")
    settings = best_settings(by_hand, error)
    runs = {
        "python-control, nlsys": partial(with_control, by_hand, *settings),
        "python-control, embedded model": partial(with_control, model, *settings),
        "simulate, NLFR": partial(lpv.simulate, plant, T, U, rtol=ERROR),
        "simulate, embedded model": partial(lpv.simulate, model, T, U, rtol=ERROR),
    }
    errors = [error(simulation()) for simulation in runs.values()]
    if max(errors[2:]) > ERROR:
        raise RuntimeError(f"simulate has an error of {max(errors[2:]):.1e}, above {ERROR:g}.")
    times = best_times(*runs.values())
    print("With the fastest of them that reaches the error:")
    for name, time, found in zip(runs, times, errors, strict=True):
        print(f"  {name}: {duration(time)}, error {found:.1e}")
    report("simulate on the NLFR, faster than python-control", times[0] / times[2], at_least=300)
    report("simulate on the model, faster than python-control", times[0] / times[3], at_least=300)
    report("python-control on the model, as slow as on the nlsys", times[1] / times[0], at_most=1.2)
