"""Comparing at equal error: a reference, and python-control's fastest settings that reach it."""

from collections.abc import Callable, Sequence
from itertools import product
from time import process_time

import control as ct
import numpy as np
from scipy.integrate import solve_ivp

import control_lpv as lpv

from ._timing import duration

#: The largest error of an output, as a part of that output's peak.
ERROR = 1e-6


def relative_error(y: np.ndarray, exact: np.ndarray) -> float:
    return (abs(y - exact).max(axis=1) / abs(exact).max(axis=1)).max()


def tight_states(update: Callable, T, U, n: int, method: str = "DOP853") -> np.ndarray:
    """The states from SciPy at a tight tolerance, restarted at each kink of the input."""
    states = [np.zeros(n)]
    for k in range(1, len(T)):

        def derivative(t, x, k=k):
            u = U[:, k - 1] + (t - T[k - 1]) / (T[k] - T[k - 1]) * (U[:, k] - U[:, k - 1])
            return update(t, x, u, None)

        solved = solve_ivp(derivative, T[k - 1 : k + 1], states[-1], method, rtol=1e-13, atol=1e-15)
        states.append(solved.y[:, -1])
    return np.transpose(states)


def with_control(sys, T, U, method: str, aligned: bool, rtol: float) -> np.ndarray:
    # The states peak at a few tenths, which sets the absolute tolerance that matches rtol.
    options = {"method": method, "rtol": rtol, "atol": rtol / 10}
    if aligned:  # With one step to a sample, no step crosses a kink of the input.
        options["first_step"] = options["max_step"] = T[1] - T[0]
    return ct.input_output_response(sys, T, U, solve_ivp_kwargs=options).y


def loosest_rtol(sys, T, U, error: Callable) -> float:
    """Like its peers, `simulate` gets the loosest tolerance that reaches ERROR."""
    for rtol in np.logspace(-2, -12, 11):
        if error(lpv.simulate(sys, T, U, rtol=rtol).y) <= ERROR:
            return rtol
    raise RuntimeError(f"simulate does not reach an error of {ERROR:g}.")


def best_settings(
    sys, T, U, error: Callable, methods: Sequence[str] = ("RK45", "RK23", "DOP853", "LSODA")
) -> tuple[str, bool, float]:
    """Return the last arguments of `with_control` that reach ERROR in the least time."""
    best, least = None, np.inf
    for aligned, method in product([True, False], methods):
        # The tolerance tightens until it reaches the error, or is already slower than the best.
        for rtol in np.logspace(-2, -12, 11) if aligned else np.logspace(-5, -12, 15):
            start = process_time()
            found = error(with_control(sys, T, U, method, aligned, rtol))
            time = process_time() - start
            if found <= ERROR or time > least:
                break
        name = method + ", steps of at most one sample" * aligned
        print(f"  {name}, rtol {rtol:.0e}: {duration(time)}, error {found:.1e}", flush=True)
        if found <= ERROR and time < least:
            best, least = (method, aligned, rtol), time
    if best is None:
        raise RuntimeError(f"python-control does not reach an error of {ERROR:g}.")
    return best
