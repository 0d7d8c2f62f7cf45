"""An unbalanced disk is caught 86° from upright and held there, by scheduled state feedback.

The parameters are those of G. Beintema's gym-unbalanced-disk. Two things are assumed:

- The friction is known, and 0.22 V of the input cancel it. Left in the model, its slope of 6063
  at rest gives a certificate whose gain saturates the input at about one degree.
- The input stays within its 3 V, which the run checks. They hold the disk's weight only up to 41°,
  so no controller lifts it directly from rest at 86°. The disk arrives with the speed of a swing.

    python examples/disk_upright.py [FOLDER]
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import cumulative_trapezoid

import control_lpv as lpv

GRAVITY, DAMPING, FRICTION, MOTOR, LIMIT = 11.339847**2, 1.332834, 6.062730, 28.136158, 3.0
UPRIGHT, START = np.array([np.pi, 0]), np.array([np.pi - 1.5, 15])
Q, R = np.diag([10, 0.01]), 1.0


def smooth_update(t, x, v, params):
    return [x[1], -GRAVITY * np.sin(x[0]) - DAMPING * x[1] + MOTOR * v[0]]


def update(t, x, u, params):
    return smooth_update(t, x, np.clip(u, -LIMIT, LIMIT) - friction_voltage(x[1]), params)


def friction_voltage(speed):
    return FRICTION / MOTOR * np.tanh(speed / 0.001)


def run(disk, parts, *, compensate):
    """Close the loop on the disk itself, with python-control alone."""
    adder = ct.nlsys(
        None,
        lambda t, x, u, params: u[0] + compensate * friction_voltage(u[1]),
        inputs=["v", "speed"],
        outputs="u",
    )
    loop = ct.interconnect([disk, adder, *parts], inputs=[], outputs=["angle", "speed", "v", "u"])
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-7, "atol": 1e-9}}
    return ct.input_output_response(loop, np.linspace(0, 1, 501), 0, START, **options)


def lti_regulator(plant):
    K = ct.lqr(plant.linearize(UPRIGHT, 0), Q, R)[0]
    return ct.nlsys(
        None, lambda t, x, u, params: -K @ (u - UPRIGHT), inputs=["angle", "speed"], outputs="v"
    )


def cost(response):
    x, v = response.outputs[:2].T - UPRIGHT, response.outputs[2]
    return cumulative_trapezoid((x @ Q * x).sum(axis=1) + R * v**2, response.time, initial=0)


def plot(responses, bound):
    figure, axes = plt.subplots(3, sharex=True, figsize=(8, 7.5), layout="constrained")
    for (label, response), style in zip(responses.items(), ["-", "--", "-."], strict=True):
        t, (angle, _, _, u) = response.time, response.outputs
        axes[0].plot(t, np.degrees(angle - np.pi), style, label=label)
        axes[1].plot(t, np.clip(u, -LIMIT, LIMIT), style)
        axes[2].plot(t, cost(response), style)
    axes[0].set(ylabel="angle from upright (°)", ylim=(-100, 100))
    axes[1].set(ylabel="input (V)")
    axes[2].axhline(bound, color="black", linestyle=":", label="guaranteed by lpv.lqr")
    axes[2].set(xlabel="time (s)", ylabel="cost so far", ylim=(0, 2 * bound))
    axes[0].legend(loc="upper right")
    axes[2].legend(loc="upper right")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the figure")
    folder = parser.parse_args().folder

    labels = {"states": ["angle", "speed"], "outputs": ["angle", "speed"]}
    disk = ct.nlsys(update, None, inputs="u", name="disk", **labels)
    smooth = ct.nlsys(smooth_update, None, inputs="v", name="smooth", **labels)
    model = lpv.embed(smooth, {"angle": (np.pi - 1.6, np.pi + 1.6)}, about=(UPRIGHT, 0))
    design = lpv.lqr(model, Q, R)
    response = run(disk, [design.scheduled_controller], compensate=True)

    print(design)
    angle, _, _, u = response.outputs
    print(f"Largest angle: {np.abs(angle - np.pi).max():.4g} rad, of the region's 1.6")
    print(f"Largest input: {np.abs(u).max():.4g} V, of {LIMIT:g}")
    print(f"Guaranteed cost: {design.cost(START):.4g}")
    responses = {
        "scheduled": response,
        "LTI for the linearization": run(disk, [lti_regulator(disk)], compensate=False),
        "LTI, friction cancelled": run(disk, [lti_regulator(smooth)], compensate=True),
    }
    for label, each in responses.items():
        error = np.abs(each.outputs[0, -100:] - np.pi).max()
        print(f"{label}: cost {cost(each)[-1]:.4g}, within {error:.2g} rad of upright at the end")

    folder.mkdir(parents=True, exist_ok=True)
    figure = plot(responses, design.cost(START))
    figure.savefig(folder / "disk_upright.png", dpi=110)
    plt.close(figure)
    print(f"The figure is in {folder}/.")


if __name__ == "__main__":
    main()
