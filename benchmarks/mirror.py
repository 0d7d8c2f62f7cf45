"""The fine steering mirror: `simulate` against a plain NumPy loop.

CONTROL_LPV_FSM_DATA names the folder with the publisher's files: see examples/steering_mirror.py.
"""

import os
import time
from functools import partial

import numpy as np

import control_lpv as lpv
from examples.steering_mirror import load_arrays, load_data, load_plant

from ._timing import best_times, duration, report


def numpy_loop(arrays: dict, u: np.ndarray) -> np.ndarray:
    """Run the NLFR on u of shape (input, time), or on all of (input, trace, time) at once.

    Whatever does not depend on the step before is outside the loop.
    """
    A, Bw, Cz, W1, W2, W3 = (arrays[name].T.copy() for name in ("A", "Bw", "Cz", "W1", "W2", "W3"))
    b1, b2, b3 = arrays["b1"], arrays["b2"], arrays["b3"]
    u = u.T
    to_z, to_x = u @ arrays["Dzu"].T, u @ arrays["Bu"].T
    xs, ws, x = np.empty_like(to_x), np.empty((*u.shape[:-1], len(b3))), np.zeros_like(to_x[0])
    for k in range(len(u)):
        h = np.maximum((x.dot(Cz) + to_z[k]).dot(W1) + b1, 0.0)
        w = np.maximum(h.dot(W2) + b2, 0.0).dot(W3) + b3
        xs[k], ws[k] = x, w
        x = x.dot(A) + w.dot(Bw) + to_x[k]
    return (xs @ arrays["Cy"].T + ws @ arrays["Dyw"].T + u @ arrays["Dyu"].T).T


def run() -> None:
    if not (folder := os.environ.get("CONTROL_LPV_FSM_DATA")):
        print("Skipped: set CONTROL_LPV_FSM_DATA to the folder with the mirror's files.")
        return
    arrays, plant, (traces, _) = load_arrays(folder), load_plant(folder), load_data(folder)
    model, T = lpv.embed(plant), np.arange(traces.shape[-1]) * plant.dt
    for title, u in [("One trace", traces[:, 0]), ("All six traces at once", traces)]:
        runs = {
            "NumPy loop on the NLFR": partial(numpy_loop, arrays, u),
            "simulate, NLFR": lambda u=u: lpv.simulate(plant, T, u, progress=False).outputs,
            "simulate, embedded model": lambda u=u: lpv.simulate(model, T, u, progress=False).y,
        }
        outputs = [simulation() for simulation in runs.values()]
        times = best_times(*runs.values(), clock=time.perf_counter)
        print(f"{title}, {len(T)} samples:")
        for name, seconds, y in zip(runs, times, outputs, strict=True):
            difference = abs(y - outputs[0]).max()
            if not difference < 1e-9:
                raise RuntimeError(f"{name} differs from the loop by {difference:.1e}.")
            print(f"  {name}: {duration(seconds)}, differs from the loop by {difference:.0e}")
        report("simulate on the NLFR, faster than the loop", times[0] / times[1], at_least=5)
        report("simulate on the model, faster than the loop", times[0] / times[2], at_least=1)
