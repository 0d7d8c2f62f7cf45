"""The steering mirror's error on measured data, against the number of scheduling variables."""

import os

import numpy as np

import control_lpv as lpv
from examples.steering_mirror import error_percent, load_data, load_plant, respond


def run():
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
