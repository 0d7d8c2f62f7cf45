"""Set-points under load: a Duffing oscillator with two designs, and a two-link arm.

Both designs for the oscillator are verified. The plain one is proved about the origin only, and
swings for ever once a load has moved the equilibrium. The incremental one is proved about every
equilibrium in the region. The arm's parameters are those of SherbyRobotics/pyro.

    python examples/tracking.py [FOLDER]
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_lpv as lpv

OPTIONS = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-6, "atol": 1e-8}}
Q_LIMIT = np.sqrt(2)

G, LENGTH, INNER, OUTER, FRICTION = 9.81, 0.5, 0.2, 0.1, 0.5
REGION = {"q1": (0, 2), "q2": (0.2, 2.2), "w1": (-2, 2), "w2": (-2, 2)}
REGION |= {"t1": (-15, 15), "t2": (-5, 5)}
POSE = np.array([1, 1.2])
#: Every 4 s the arm gets new references for q1 and q2, or new loads on its joints.
STEPS = np.array([[1.4, 1.8, 0, 0], [1.4, 1.8, -4, -2], [0.8, 1.2, -4, -2]])


def duffing(t, x, u, params):
    return [x[1], -0.5 * x[0] - 5 * x[0] ** 3 - 0.2 * x[1] + u[0] + u[1]]


def oscillator():
    """Run both designs at r = 0.5 while the load d is ramped to -20."""
    labels = {"states": ["q", "v"], "inputs": ["d", "u"], "outputs": "q"}
    plant = ct.nlsys(duffing, lambda t, x, u, params: x[0], name="duffing", **labels)
    junction = ct.summing_junction(["r", "-q"], "e")
    parts = [
        lpv.embed(plant, {"q": (-Q_LIMIT, Q_LIMIT)}),
        junction,
        ct.ss([], [], [], 1.5, inputs="w", outputs="d"),
        ct.tf([0.5, 3], [1, 0.003], inputs="e", outputs="z1"),
        ct.tf([10, 500], [1, 50000], inputs="u", outputs="z2"),
    ]
    P = lpv.interconnect(parts, inputs=["r", "w", "u"], outputs=["z1", "z2", "e"])

    t = np.linspace(0, 40, 801)
    inputs = [0.5, np.interp(t, [5, 15], [0, -20])]
    figure, axes = plt.subplots(
        2, 2, sharex=True, sharey="row", figsize=(8, 5), layout="constrained"
    )
    for column, name in zip(axes.T, ["plain", "incremental"], strict=True):
        design = lpv.hinfsyn(P, 1, 1, incremental=name == "incremental")
        K = design.scheduled_controller.copy()
        K.update_names(inputs=["e", "q"])  # P calls that state duffing_q.
        loop = ct.interconnect([plant, junction, K], inputs=["r", "d"], outputs=["q", "u"])
        q, u = ct.input_output_response(loop, t, inputs, **OPTIONS).outputs

        print(design.certificate)
        print(f"Share of the region used, {name}: {np.abs(q).max() / Q_LIMIT:.3g}")
        print(f"Swing at the end, {name}: {np.ptp(q[t > 35]):.2g}\n")
        column[0].plot(t, q, label="q")
        column[0].axhline(0.5, color="black", linestyle=":", label="reference")
        column[0].set(title=f"{name} design")
        column[1].plot(t, u, label="control")
        column[1].plot(t, inputs[1], "--", label="load")
        column[1].set(xlabel="time (s)")
    for ax, label in zip(axes, ["position", "force"], strict=True):
        ax[0].set(ylabel=label)
        ax[1].legend(loc="center right" if label == "force" else "lower right")
    return figure


def gravity(a, b):
    """The torques of the two unit masses, with the angles measured from upright."""
    outer = G * OUTER * np.sin(a + b)
    return np.array([G * (INNER + LENGTH) * np.sin(a) + outer, outer])


def two_links(t, x, u, params):
    a, b, wa, wb = x
    k = LENGTH * OUTER
    coupling = OUTER**2 + k * np.cos(b)
    inertia = INNER**2 + LENGTH**2 + OUTER**2 + 2 * k * np.cos(b)
    mass = np.array([[inertia, coupling], [coupling, OUTER**2]])
    coriolis = k * np.sin(b) * np.array([2 * wa * wb + wb**2, -(wa**2)])
    return [wa, wb, *np.linalg.solve(mass, u + gravity(a, b) + coriolis - FRICTION * x[2:])]


def arm():
    """Follow steps of the references and of the loads, with one constant gain."""
    states, torques = list(REGION)[:4], list(REGION)[4:]
    plant = ct.nlsys(two_links, None, states=states, inputs=torques, outputs=states, name="arm")
    model = lpv.embed(plant, REGION, about=([*POSE, 0, 0], -gravity(*POSE)))
    # Bryson's rule, and for the integrators the angles' weights times (3 rad/s)².
    Q, R = [1, 1, 1 / 2**2, 1 / 2**2, 3**2, 3**2], [1 / 15**2, 1 / 5**2]
    design = lpv.lqr(model, Q, R, decay=1.5, integral_action=["q1", "q2"], incremental=True)
    print(design)

    # The loop's last two inputs are added to the controller's torques.
    parts = [plant, design.scheduled_controller]
    loop = ct.interconnect(parts, inplist=["r_q1", "r_q2", *torques], outlist=torques)
    state, runs = [*POSE, 0, 0, 0, 0], []
    for k, inputs in enumerate(STEPS):
        t = np.linspace(4 * k, 4 * k + 4, 201)
        runs.append(ct.input_output_response(loop, t, list(inputs), state, **OPTIONS))
        state = runs[-1].states[:, -1]
    t, x, u, inputs = (
        np.hstack([getattr(run, name) for run in runs])
        for name in ("time", "states", "outputs", "inputs")
    )

    low, high = np.array(list(REGION.values())).T
    used = np.abs(2 * np.vstack([x[:4], u + inputs[2:]]).T - low - high) / (high - low)
    error = max(np.abs(run.states[:2, -1] - run.inputs[:2, -1]).max() for run in runs)
    print(f"Share of the region used, arm: {used.max():.3g}")
    print(f"Largest error 4 s after a step: {error:.2g} rad")

    figure, axes = plt.subplots(3, sharex=True, figsize=(8, 6), layout="constrained")
    for k, joint in enumerate(["shoulder", "elbow"]):
        axes[0].plot(t, x[k], label=joint)
        axes[0].plot(t, inputs[k], ":", color="black", label="reference" if k else None)
        axes[1].plot(t, u[k])
        axes[2].plot(t, inputs[2 + k])
    axes[0].set(ylabel="angle (rad)")
    axes[1].set(ylabel="torque (N m)")
    axes[2].set(xlabel="time (s)", ylabel="load (N m)")
    axes[0].legend(loc="upper right")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the figures")
    folder = parser.parse_args().folder

    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in ("tracking", oscillator()), ("tracking_arm", arm()):
        figure.savefig(folder / f"{name}.png", dpi=110)
        plt.close(figure)
    print(f"The figures are in {folder}/.")


if __name__ == "__main__":
    main()
