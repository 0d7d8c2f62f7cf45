"""Algebraic loops in machine code against the Python solver, on the paper's plant by Tustin."""

from functools import partial
from unittest import mock

import control as ct
import numpy as np

import control_lpv as lpv
from control_lpv.functions.blocks.implicit import Implicit

from ._timing import best_times, duration, report


def _plant() -> lpv.NLFRSystem:
    k1, k2, c1, c2 = np.pi**2, (1.2 * np.pi) ** 2, 0.1, 0.01
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-k1 - k2, k2, -c1 - c2, c2], [k2, -k2, c2, -c2]]
    eye = np.eye(4)
    return lpv.NLFRSystem.from_matrices(
        A,
        -eye[:, [2]],
        eye[:, 2:],
        eye[[0, 2]],
        eye[:2],
        f=lambda z: 0.1 * np.sin(10 * z[0]) * z[1] + 0.2 * z[1] ** 2 + 10 * z[0] ** 3,
    )


def run() -> None:
    T = np.arange(2000) * 0.01
    U = np.array([np.sin(1.3 * T), 0.5 * np.cos(0.7 * T)])
    for name, build in [("plant", _plant), ("LPV model", lambda: lpv.embed(_plant()))]:
        runs = [partial(lpv.simulate, ct.c2d(build(), 0.01, "tustin"), T, U) for _ in range(2)]
        compiled = runs[0]().outputs
        # A system keeps the code of its first run.
        with mock.patch.object(Implicit, "kernel", return_value=None):
            difference = np.abs(runs[1]().outputs - compiled).max()
        fast, slow = best_times(*runs, rounds=2)
        print(f"{name}: {duration(fast / len(T))} a step, against {duration(slow / len(T))}")
        report(f"  outputs differ by {difference:.1g}; faster", slow / fast)
