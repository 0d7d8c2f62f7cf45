"""The missile autopilot of Apkarian, Gahinet and Becker (1995), flown through its envelope.

The aerodynamic coefficients Z and M vary with the flight condition, and are measured. The
controller makes the output y follow its demand however fast they change.

    python examples/missile_autopilot.py [FOLDER]
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import cumulative_trapezoid

import control_lpv as lpv

W1 = ct.tf(2.0101, [1, 0.20101], inputs="e", outputs="z1")
W2 = ct.tf([9.6785, 0.029035, 0, 0], [1, 12064, 1.136e7, 1.0661e10], inputs="u", outputs="z2")
ERROR = ct.summing_junction(["r", "-y"], "e")


def update(t, x, u, params):
    control, Z, M = u
    return [-Z * x[0] + x[1], -M * x[0] + control]


def output(t, x, u, params):
    return [-x[0], x[1]]


def flight(t):
    """A demand that steps up and down, and a spiral from the envelope's edge to its middle."""
    demand = np.where(t < 1, 1.0, 0.0)
    radius = np.exp(-0.3 * t)
    return [demand, 2.25 + 1.75 * radius * np.cos(8 * t), 53 + 53 * radius * np.sin(8 * t)]


def plot(response, gains, gamma):
    figure, axes = plt.subplots(4, sharex=True, figsize=(8, 8.5), layout="constrained")
    t, (r, Z, M) = response.time, response.inputs
    axes[0].plot(t, r, "k:", label="demand")
    axes[0].plot(t, response.outputs[0], label="response")
    axes[1].plot(t, response.outputs[1])
    axes[2].plot(t, (Z - 0.5) / 3.5, label="Z, from 0.5 to 4")
    axes[2].plot(t, M / 106, label="M, from 0 to 106")
    axes[3].plot(t[1:], gains, label="‖z‖ / ‖r‖ so far")
    axes[3].axhline(gamma, color="black", linestyle=":", label="certified")
    for ax, label in zip(axes, ["y", "u", "share of the range", "gain"], strict=True):
        ax.set_ylabel(label)
    for ax in axes[[0, 2, 3]]:
        ax.margins(y=0.3)
        ax.legend(loc="upper right", ncols=2)
    axes[3].set(xlabel="time (s)", ylim=(0, 1.5 * gamma))
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the figure")
    folder = parser.parse_args().folder

    missile = ct.nlsys(update, output, states=2, inputs=["u", "Z", "M"], outputs=["y", "q"])
    # Z and M come from outside, so the model is written down and has no scheduling map.
    A, bounds = [[[0, 1], [0, 0]], [[-1, 0], [0, 0]], [[0, 0], [-1, 0]]], [(0.5, 4), (0, 106)]
    labels = {"inputs": "u", "outputs": ["y", "q"], "scheduling_labels": ["Z", "M"]}
    model = lpv.lpvss(A, [[0], [1]], [[-1, 0], [0, 1]], 0, bounds=bounds, **labels)
    P = lpv.interconnect([model, ERROR, W1, W2], inputs=["r", "u"], outputs=["z1", "z2", "e", "q"])
    design = lpv.hinfsyn(P, 2, 1)
    parts = [missile, design.controller.with_scheduling_inputs(), ERROR, W1, W2]
    loop = ct.interconnect(parts, inputs=["r", "Z", "M"], outputs=["y", "u", "z1", "z2"])
    t = np.linspace(0, 2, 1001)
    options = {"solve_ivp_method": "BDF", "solve_ivp_kwargs": {"rtol": 1e-4}}
    response = ct.input_output_response(loop, t, flight(t), **options)

    z, r = response.outputs[2:], response.inputs[0]
    gains = np.sqrt(cumulative_trapezoid((z**2).sum(axis=0), t) / cumulative_trapezoid(r**2, t))
    print(design)
    print(f"Certified gain: {design.gamma:.4g}")
    print(f"Largest gain in the run: {gains.max():.4g}")
    share = (response.inputs[1:].T - np.mean(bounds, axis=1)) / (np.ptp(bounds, axis=1) / 2)
    print(f"Share of the envelope used: {np.abs(share).max():.6g}")

    folder.mkdir(parents=True, exist_ok=True)
    figure = plot(response, gains, design.gamma)
    figure.savefig(folder / "missile_autopilot.png", dpi=110)
    plt.close(figure)
    print(f"The figure is in {folder}/.")


if __name__ == "__main__":
    main()
