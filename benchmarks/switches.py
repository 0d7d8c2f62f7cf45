"""Relays, friction, backlash and contact: the error against a reference that locates events."""

from functools import partial

import numpy as np

import control_lpv as lpv
from control_lpv.simulation.scipy_stepper import SCIPY_METHODS
from tests.simulation.switched import CASES, error, plant

from ._timing import best_times, duration, report

#: SciPy steps in Python, so it gets fewer tolerances and grids.
SETTINGS = {
    "auto": (np.logspace(-2, -10, 9), (2, 8, 30, 81, 200, 1001, 3000)),
    **dict.fromkeys(SCIPY_METHODS, ((1e-3, 1e-5, 1e-7), (8, 81))),
}


def run() -> None:
    for method, (tolerances, grids) in SETTINGS.items():
        print(f"{method}, rtol {tolerances[0]:g} to {tolerances[-1]:g}, {list(grids)} samples:")
        worst = 0.0
        for name, case in CASES.items():
            times = [np.linspace(0, case.end, samples) for samples in grids]
            found = max(
                error(name, t, rtol=r, method=method) / r for t in times for r in tolerances
            )
            t = np.linspace(0, case.end, 81)
            simulation = partial(lpv.simulate, plant(name), t, t, case.start, method=method)
            [time] = best_times(simulation, rounds=1)
            print(f"  {name}: {found:.2f} rtol; {duration(time)} at the default", flush=True)
            worst = max(worst, found)
        report(f"{method}, the largest error, over rtol", worst, at_most=20)
