"""Damp the two masses of Schoukens and Tóth with one force and one position sensor.

A force on the second mass shakes them, and the controller pushes on the first, whose spring and
damper are nonlinear. Its scheduling also reads that mass's velocity.

    python examples/vibration_damping.py [FOLDER]
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import cumulative_trapezoid

import control_lpv as lpv

REGION = {"q1": (-1, 1), "v1": (-3, 3)}
EFFORT, NOISE = 0.1, 0.02
#: The errors are the second mass's position and the weighted force. The sensor has noise.
WEIGHTS = ct.ss(
    [], [], [], [[EFFORT, 0, 0], [0, 1, NOISE]], inputs=["F1", "q1", "n"], outputs=["z", "y"]
)


def update(t, x, u, params):
    q1, q2, v1, v2 = x
    coupling = (1.2 * np.pi) ** 2 * (q2 - q1) + 0.01 * (v2 - v1)
    nonlinear = 0.1 * np.sin(10 * q1) * v1 + 0.2 * v1**2 + 10 * q1**3
    return [v1, v2, coupling - np.pi**2 * q1 - 0.1 * v1 - nonlinear + u[0], u[1] - coupling]


def plot(free, damped, gains, gamma):
    figure, axes = plt.subplots(3, sharex=True, figsize=(8, 7.5), layout="constrained")
    t = damped.time
    axes[0].plot(t, free.outputs[1], color="0.6", label="without control")
    axes[0].plot(t, damped.outputs[0], label="with the scheduled controller")
    axes[1].plot(t, damped.inputs[0], color="0.6", label="disturbance F2")
    axes[1].plot(t, damped.outputs[2], label="control F1")
    axes[2].plot(t[1:], gains, label="‖errors‖ / ‖disturbance‖ so far")
    axes[2].axhline(gamma, color="black", linestyle=":", label="certified")
    for ax, label in zip(axes, ["q2 (m)", "force (N)", "gain"], strict=True):
        ax.set_ylabel(label)
        ax.margins(y=0.25)
        ax.legend(loc="upper right", ncols=2)
    axes[2].set(xlabel="time (s)", ylim=(0, 1.3 * gamma))
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the figure")
    folder = parser.parse_args().folder

    states = ["q1", "q2", "v1", "v2"]
    plant = ct.nlsys(update, None, inputs=["F1", "F2"], states=states, outputs=states)
    model = lpv.embed(plant, REGION)
    signals = {"inputs": ["F2", "n", "F1"], "outputs": ["q2", "z", "y"], "check_unused": False}
    design = lpv.hinfsyn(lpv.interconnect([model, WEIGHTS], states=states, **signals), 1, 1)
    signals |= {"inputs": ["F2", "n"], "outputs": ["q2", "z", "F1", "q1", "v1"]}
    loop = ct.interconnect([plant, WEIGHTS, design.scheduled_controller], **signals)
    t = np.linspace(0, 12, 601)
    force = 1.4 * np.sin(2.1 * t) * (t < 3 * np.pi / 2.1)
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-5, "atol": 1e-7}}
    damped = ct.input_output_response(loop, t, [force, 0], **options)

    free = ct.input_output_response(plant, t, [0, force], **options)
    errors = (damped.outputs[:2] ** 2).sum(axis=0)
    gains = np.sqrt(cumulative_trapezoid(errors, t) / cumulative_trapezoid(force**2, t))
    print(design)
    print(f"Certified gain: {design.gamma:.4g}")
    print(f"Largest gain in the run: {gains.max():.4g}")
    print(f"Certified input energy: {design.certificate.input_energy:.4g}")
    print(f"Input energy of the run: {cumulative_trapezoid(force**2, t)[-1]:.4g}")
    print(f"Share of the region used: {np.abs(damped.outputs[3:].T / [1, 3]).max():.4g}")
    left = np.abs(damped.outputs[0, -100:]).max() / np.abs(free.outputs[1, -100:]).max()
    print(f"Share of the vibration left at the end: {left:.2g}")

    folder.mkdir(parents=True, exist_ok=True)
    figure = plot(free, damped, gains, design.gamma)
    figure.savefig(folder / "vibration_damping.png", dpi=110)
    plt.close(figure)
    print(f"The figure is in {folder}/.")


if __name__ == "__main__":
    main()
