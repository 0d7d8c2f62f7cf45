"""A quadrotor, from its `ct.nlsys` to a loop with a certified ellipsoid of initial states.

Its embedding has 18 scheduling variables. Their box has 262,144 corners, and the plant fills only a
thin part of it. So the design and the ellipsoid are proved over the region of states and inputs.

    python examples/quadrotor.py [FOLDER]
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import trapezoid

import control_lpv as lpv

MASS, GRAVITY, J_XY, J_Z = 0.2, 9.81, 7e-3, 12e-3
STATES = {
    **dict.fromkeys(["px", "py", "pz"], (-2, 2)),
    **dict.fromkeys(["roll", "pitch", "yaw"], (-0.5, 0.5)),
    **dict.fromkeys(["vx", "vy", "vz", "p", "q"], (-2, 2)),
    "r": (-1, 1),
}
INPUTS = {"thrust": (0.5, 3.5), "tx": (-0.1, 0.1), "ty": (-0.1, 0.1), "tz": (-0.05, 0.05)}
HOVER = np.zeros(12), np.array([MASS * GRAVITY, 0, 0, 0])
# Bryson's rule: each weight is one over the square of half the signal's range.
Q, R = (4 / np.ptp(list(ranges.values()), axis=1) ** 2 for ranges in (STATES, INPUTS))


def update(t, x, u, params):
    """A rigid body with Z-X-Y Euler angles, and the body rates p, q and r."""
    (sr, sp, sy), (cr, cp, cy) = np.sin(x[3:6]), np.cos(x[3:6])
    p, q, r = x[9:]
    yaw_rate = (cp * r - sp * p) / cr
    turning = [cp * p + sp * r, q - sr * yaw_rate, yaw_rate]
    up = [cy * sp + cp * sr * sy, sy * sp - cy * cp * sr, cr * cp]
    acceleration = u[0] / MASS * np.array(up) - [0, 0, GRAVITY]
    gyroscopic = (J_Z - J_XY) * r
    spin = [(u[1] - gyroscopic * q) / J_XY, (u[2] + gyroscopic * p) / J_XY, u[3] / J_Z]
    return [*x[6:9], *turning, *acceleration, *spin]


def on_the_edge(ellipsoid, direction):
    """Return the state of the ellipsoid that lies farthest in a direction."""
    offset = np.linalg.solve(ellipsoid.P, direction)
    return ellipsoid.center + offset / np.sqrt(offset @ direction)


def plot(ellipsoid, response, levels):
    figure, axes = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
    t, x, labels = response.time, response.states, list(STATES)
    ellipsoid.plot(states=["px", "pitch"], ax=axes[0, 0])
    axes[0, 0].plot(x[0], x[4], color="C1")
    axes[0, 0].plot(x[0, 0], x[4, 0], "o", color="C1")
    axes[0, 1].semilogy(t, levels, color="C1")
    axes[0, 1].axhline(1, color="black", linestyle=":", label="the ellipsoid's edge")
    axes[0, 1].set(xlabel="time (s)", ylabel="$x^T P x$")
    axes[1, 0].plot(t, x[:3].T, label=labels[:3])
    axes[1, 0].set(xlabel="time (s)", ylabel="position (m)")
    axes[1, 1].plot(t, np.degrees(x[3:6].T), label=labels[3:6])
    axes[1, 1].set(xlabel="time (s)", ylabel="angle (°)")
    for ax in axes.flat[1:]:
        ax.legend(loc="best")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the figures")
    folder = parser.parse_args().folder

    labels = {"states": list(STATES), "outputs": list(STATES), "inputs": list(INPUTS)}
    plant = ct.nlsys(update, None, name="quadrotor", **labels)
    model = lpv.embed(plant, STATES | INPUTS, about=HOVER)
    print(f"Scheduling variables: {model.nscheduling}")
    design = lpv.lqr(model, Q, R)
    print(design)
    ellipsoid = lpv.region_of_attraction(design.closed_loop)
    print(ellipsoid)

    # From here on it is python-control alone, with the original plant.
    loop = ct.interconnect([plant, design.scheduled_controller], inputs=[], outputs=list(INPUTS))
    start = on_the_edge(ellipsoid, np.array([1, 0, 0.5, -2, 5, 2, 0, 0, 0, 0, 0, 0]))
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-7, "atol": 1e-9}}
    response = ct.input_output_response(loop, np.linspace(0, 8, 801), 0, start, **options)

    x, u = response.states.T, response.outputs.T
    levels = (x @ ellipsoid.P * x).sum(axis=1)
    low, high = np.array([*STATES.values(), *INPUTS.values()]).T
    used = np.abs(2 * np.hstack([x, u]) - low - high) / (high - low)
    cost = trapezoid(x**2 @ Q + (u - HOVER[1]) ** 2 @ R, response.time)
    print(f"Distance from hover at the start: {np.linalg.norm(start[:3]):.3g} m")
    print(f"Highest level after the start: {levels[1:].max():.4g}, where 1 is the ellipsoid's edge")
    print(f"Level at the end: {levels[-1]:.2g}")
    print(f"Share of the region used: {used.max():.3g}")
    print(f"Guaranteed cost: {design.cost(start):.4g}")
    print(f"Cost of the run: {cost:.4g}")

    folder.mkdir(parents=True, exist_ok=True)
    figures = {
        "quadrotor_pairs": lpv.scheduling_plot(model, pairs=True).figure,
        "quadrotor": plot(ellipsoid, response, levels),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=110)
        plt.close(figure)
    print(f"The figures are in {folder}/.")


if __name__ == "__main__":
    main()
