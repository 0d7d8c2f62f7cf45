"""The paper's two masses: `simulate` against python-control and CasADi, at equal error."""

import subprocess
import sys
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter

import control as ct
import numpy as np

import control_lpv as lpv

from ._accuracy import (
    ERROR,
    best_settings,
    loosest_rtol,
    relative_error,
    tight_states,
    with_control,
)
from ._timing import best_times, duration, report

DEFAULT_RTOL = 1e-6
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


def plant() -> lpv.NLFRSystem:
    return lpv.NLFRSystem.from_matrices(A, BW, BU, CZ, CY, f=force)


def first_call(folder: str) -> None:
    """Print the time from the equations to the first response, in what should be a new process."""
    start = perf_counter()
    y = lpv.simulate(plant(), T, U).y
    print(perf_counter() - start)
    np.save(Path(folder, "y.npy"), y)


def _in_a_new_process() -> tuple[float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        script = f"import sys, {__name__} as module; module.first_call(sys.argv[1])"
        printed = subprocess.check_output([sys.executable, "-c", script, folder], text=True)
        return float(printed), np.load(Path(folder, "y.npy"))


def run() -> None:
    error = partial(relative_error, exact=CY @ tight_states(update, T, U, 4))
    by_hand = ct.nlsys(update, lambda t, x, u, params: x[:2], inputs=2, outputs=2, states=4)
    nlfr = plant()
    model = lpv.embed(nlfr)
    print("Settings for python-control:")
    settings = best_settings(by_hand, T, U, error)
    peers = {
        "python-control": partial(with_control, by_hand, T, U, *settings),
        "python-control on the embedded model": partial(with_control, model, T, U, *settings),
    }
    if find_spec("casadi"):
        from ._casadi import fastest

        print("Settings for CasADi:")
        peers["CasADi"] = fastest(update, T, U, CY, error)
    else:
        print("CasADi is not installed, so its comparison is skipped.")
    ours = {
        f"simulate, {name}, rtol {rtol:.0e}": lambda s=system, r=rtol: (
            lpv.simulate(s, T, U, rtol=r).y
        )
        for name, system in [("NLFR", nlfr), ("embedded model", model)]
        for rtol in (loosest_rtol(system, T, U, error), DEFAULT_RTOL)
    }
    runs = peers | ours
    times = dict(zip(runs, best_times(*runs.values()), strict=True))
    print("With the fastest of them that reaches the error:")
    for name, simulation in runs.items():
        if not (found := error(simulation())) <= ERROR:
            raise RuntimeError(f"{name} has an error of {found:.1e}, above {ERROR:g}.")
        print(f"  {name}: {duration(times[name])}, error {found:.1e}")
    first, y = min((_in_a_new_process() for _ in range(3)), key=lambda result: result[0])
    print(f"  simulate, first call in a new process: {duration(first)}, error {error(y):.1e}")
    for peer, target in [("python-control", 1000), ("CasADi", 3)]:
        for name in ours if peer in peers else ():
            report(f"{name}, faster than {peer}", times[peer] / times[name], at_least=target)
    control = times["python-control"]
    report("the first call, faster than python-control", control / first, at_least=1)
    slowed = times["python-control on the embedded model"] / control
    report("python-control on the model, as slow as on the nlsys", slowed, at_most=1.2)
