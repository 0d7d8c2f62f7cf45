"""A pendulum and its scheduled controller: `simulate` against `ct.interconnect`, at equal error."""

import math
from functools import partial

import control as ct
import numpy as np

import control_lpv as lpv

from ._accuracy import best_settings, loosest_rtol, relative_error, tight_states, with_control
from ._timing import best_times, duration, report

T = np.linspace(0, 8, 801)
R = 2 * np.sin(T[None] / 2) ** 2


def update(t, x, u, params):
    return np.array([x[1], 10 * np.sin(x[0]) - 0.2 * x[1] + u[0]])


def wired(plant, model, controller) -> ct.InterconnectedSystem:
    """The loop as two plain `ct.nlsys`, the fewest parts that python-control can be given."""
    n, frozen = controller.nstates, [controller.freeze([p]) for p in np.ravel(model.bounds)]
    first, last = (np.block([[K.A, K.B], [K.C, K.D]]) for K in frozen)
    K1 = (last - first) / np.ptp(model.bounds)
    K0 = first - np.min(model.bounds) * K1

    def equations(x, u, rows):
        p = 10 * math.sin(u[1]) / u[1] if u[1] else 10.0
        return (K0[rows] + p * K1[rows]) @ [*x, u[0] - u[1]]

    scheduled = ct.nlsys(
        lambda t, x, u, params: equations(x, u, slice(n)),
        lambda t, x, u, params: equations(x, u, slice(n, None)),
        states=n,
        inputs=["r", "y"],
        outputs="torque",
    )
    return ct.interconnect([plant, scheduled], inputs="r", outputs="y")


def run() -> None:
    labels = {"states": ["angle", "speed"], "inputs": "torque", "outputs": "y"}
    plant = ct.nlsys(update, lambda t, x, u, params: x[0], **labels)
    model, s = lpv.embed(plant, {"angle": (-2.5, 2.5)}), ct.tf("s")
    controller = lpv.mixsyn(model, (s / 2 + 2) / (s + 0.02), 0.02).controller
    loop, peer = lpv.feedback(model * controller, inputs="r"), wired(plant, model, controller)
    fastest = abs(loop.linearize(0, 0).poles()).max()
    print(f"{loop.nstates} states, {len(T)} samples, fastest pole {fastest:.3g} rad/s")
    states = tight_states(lambda t, x, u, _: peer.dynamics(t, x, u), T, R, peer.nstates, "LSODA")
    error = partial(relative_error, exact=states[:1])
    print("Settings for python-control:")
    settings = best_settings(peer, T, R, error, ["LSODA", "RK45", "RK23", "BDF"])
    rtol = loosest_rtol(loop, T, R, error)
    runs = {
        "ct.interconnect": partial(with_control, peer, T, R, *settings),
        f"simulate, rtol {rtol:.0e}": lambda: lpv.simulate(loop, T, R, rtol=rtol).y,
        "simulate, default rtol": lambda: lpv.simulate(loop, T, R).y,
    }
    times = best_times(*runs.values())
    print("With the fastest of them that reaches the error:")
    for (name, simulation), time in zip(runs.items(), times, strict=True):
        print(f"  {name}: {duration(time)}, error {error(simulation()):.1e}")
    report("simulate, faster than ct.interconnect", times[0] / times[1], at_least=300)
    report("the same with the default rtol", times[0] / times[2])
