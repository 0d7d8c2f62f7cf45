"""How the time of a reduction grows, and the steering mirror's error against its variables."""

import os
from functools import partial

import control as ct
import numpy as np

import control_lpv as lpv
from examples.steering_mirror import error_percent, load_data, load_plant, respond

from ._timing import best_times, duration, report


def chain(count: int) -> lpv.AffineLPVSystem:
    """Masses between hardening springs, with a force on the last. Each spring is one variable."""

    def update(t, x, u, params):
        stretch, rate = np.diff(x[:count], prepend=0), np.diff(x[count:], prepend=0)
        force = stretch + 0.5 * stretch**3 + 0.1 * rate
        return [*x[count:], *(np.append(force[1:], u[0]) - force)]

    plant = ct.nlsys(update, lambda t, x, u, params: x[count - 1], states=2 * count, inputs=1)
    return lpv.embed(plant, {"x": (-1, 1)})


def _springs() -> None:
    models, t = (chain(10), chain(100)), np.linspace(0, 400, 2001)
    force = 0.02 * np.sin(0.7 * t) + 0.015 * np.sin(0.13 * t)
    calls = {
        "n=3": lambda model: {"n": 3},
        "n=3 from data": lambda model: {"n": 3, "data": lpv.simulate(model, t, force)},
        "the default tol": lambda model: {},
        "half of the variables": lambda model: {"n": model.nscheduling // 2},
        "tol=0.3": lambda model: {"tol": 0.3},
    }
    for name, keywords in calls.items():
        runs = [partial(lpv.reduce_scheduling, model, **keywords(model)) for model in models]
        small, large = best_times(*runs, rounds=2)
        print(f"Chains of 10 and 100 springs, {name}: {duration(small)} and {duration(large)}")
        report("  time", large / small, at_most=20)


def run() -> None:
    _springs()
    _mirror()


def _mirror() -> None:
    folder = os.environ.get("CONTROL_LPV_FSM_DATA")
    if not folder:
        print("Skipped. Set CONTROL_LPV_FSM_DATA to the folder with the publisher's files.")
        return
    model, (u, y) = lpv.embed(load_plant(folder)), load_data(folder)
    data = lpv.simulate(model, np.arange(u.shape[-1]) * model.dt, u[:, :2])
    print("Fitted on realization 0, tried on realization 1. Variables, .error, errors in percent:")
    for n in (0, 1, 2, 4, 8, 32, 128):
        result = lpv.reduce_scheduling(model, n, data=data)
        errors = error_percent(respond(result.model, u[:, 2:4]), y[:, 2:4])
        print(f"{n:4} {result.error:6.2f}  " + "".join(f"{e:7.2f}" for e in errors), flush=True)
