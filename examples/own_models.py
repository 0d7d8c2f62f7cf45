"""Three plants written as ordinary ``ct.nlsys``, each embedded as it stands.

python examples/own_models.py [FOLDER]
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_lpv as lpv


def disk():
    """The unbalanced disk, with parameters from G. Beintema's gym-unbalanced-disk."""

    def update(t, x, u, params):
        angle, speed = x
        friction = 1.332834 * speed + 6.062730 * np.tanh(speed / 0.001)
        drive = 28.136158 * np.clip(u[0], -3, 3)
        return [speed, drive - 11.339847**2 * np.sin(angle) - friction]

    plant = ct.nlsys(update, states=["angle", "speed"], inputs="voltage", name="disk")
    return plant, {"angle": (-np.pi, np.pi), "speed": (-20, 20), "voltage": (-5, 5)}


def aircraft():
    """The planar VTOL aircraft of Åström and Murray."""

    def update(t, x, u, params):
        m, J, r, g, c = 4, 0.0475, 0.25, 9.8, 0.05
        theta, (vx, vy, omega), (F1, F2) = x[2], x[3:], u
        ax = (F1 * np.cos(theta) - F2 * np.sin(theta) - c * vx) / m
        ay = (F1 * np.sin(theta) + F2 * np.cos(theta) - m * g - c * vy) / m
        return [vx, vy, omega, ax, ay, r * F1 / J]

    states = ["x", "y", "theta", "vx", "vy", "omega"]
    plant = ct.nlsys(update, states=states, inputs=["F1", "F2"], name="aircraft")
    return plant, {"theta": (-0.5, 0.5), "F1": (-2, 2), "F2": (20, 55)}


def cart_pole():
    """A pendulum that hangs from a cart, written with its mass matrix."""

    def update(t, x, u, params):
        M, m, length = 1.0, 0.2, 0.5
        sin, cos = np.sin(x[1]), np.cos(x[1])
        mass = [[M + m, m * length * cos], [m * length * cos, m * length**2]]
        forces = [u[0] + m * length * sin * x[3] ** 2 - 0.1 * x[2], -m * 9.81 * length * sin]
        return np.append(x[2:], np.linalg.solve(mass, forces))

    plant = ct.nlsys(update, states=["x", "theta", "v", "omega"], inputs="F", name="cart-pole")
    return plant, {"theta": (-1, 1), "v": (-3, 3), "omega": (-5, 5), "F": (-10, 10)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the figure")
    folder = parser.parse_args().folder

    t = np.linspace(0, 3, 301)
    wave = np.cos(6 * t)
    runs = [(disk, [2 * wave], "angle"), (aircraft, [wave, 39.2 + wave], "x")]
    runs.append((cart_pole, [2 * wave], "theta"))
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
    for ax, (make, u, shown) in zip(axes, runs, strict=True):
        plant, region = make()
        model = lpv.embed(plant, region)
        tight = {"solve_ivp_kwargs": {"rtol": 1e-8, "atol": 1e-10}, "solve_ivp_method": "LSODA"}
        original = ct.input_output_response(plant, t, np.array(u), **tight)
        embedded = lpv.simulate(model, t, np.array(u), rtol=1e-8)
        print(f"{plant.name}: embedded about u = {model.offsets.u.round(6).tolist()}")
        for label, (low, high) in zip(model.scheduling_labels, model.bounds, strict=True):
            print(f"  {label} lies in [{low:.4g}, {high:.4g}]")
        print(f"  the two simulations differ by {np.abs(original.y - embedded.y).max():.1e}")
        k = plant.find_state(shown)
        ax.plot(t, original.y[k], label="ct.nlsys")
        ax.plot(t, embedded.y[k], "--", label="LPV")
        ax.set(title=plant.name, xlabel="time (s)", ylabel=shown)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "own_models.png", dpi=110)
    plt.close(figure)
    print(f"The figure is in {folder}/.")


if __name__ == "__main__":
    main()
