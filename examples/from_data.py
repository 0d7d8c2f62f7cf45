"""From noisy measurements to a controller, for a beam that snaps between two magnets.

The beam is shaken, and an NLFR is fitted to the record: a linear model, and a small network for the
force that it leaves unexplained. The controller for that model then holds the true beam midway
between the magnets, where it is unstable. The linear model alone does not see that it is.

The certificate is for the fitted model. Only the run shows that it carries over to the beam.

    pip install scikit-learn
    python examples/from_data.py [FOLDER]
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import control_lpv as lpv

DT, NOISE = 0.02, np.array([0.005, 0.005])
STATES = ["position", "speed"]
REGION = {"position": (-1.4, 1.4), "speed": (-3, 3)}
START = np.array([1.2, 0.0])
Q, R = np.diag([10, 1]), 0.2


def beam(x, force):
    """The true plant, which the fit never sees."""
    position, speed = x
    return np.array([speed, 10 * (position - position**3) - 0.4 * speed * abs(speed) + force])


def run(control, x, steps, rng):
    """Return the true states, their measurements, and the force that `control` makes of those."""
    rows = []
    for k in range(steps):
        measured = x + NOISE * rng.standard_normal(2)
        force = control(k, measured)
        rows.append([*x, *measured, force])
        k1 = beam(x, force)
        k2 = beam(x + DT / 2 * k1, force)
        k3 = beam(x + DT / 2 * k2, force)
        x = x + DT / 6 * (k1 + 2 * k2 + 2 * k3 + beam(x + DT * k3, force))
    record = np.array(rows)
    return record[:, :2], record[:, 2:4], record[:, 4]


def experiment(steps, rng):
    """Shake the beam. Return rows of (position, speed, force), and the accelerations."""
    shaking = np.repeat(rng.uniform(-12, 12, steps), 8)
    _, measured, force = run(lambda k, x: shaking[k], START, steps, rng)
    return np.column_stack([measured, force])[:-1], np.diff(measured[:, 1]) / DT


def linear_block(coefficients):
    """G from (w, force) to (z, y), where w adds to the acceleration, and z and y are the states."""
    effect = np.array([[DT**2 / 2], [DT]])  # of an acceleration, over one step
    A = np.array([[1, DT], [0, 1]]) + effect * coefficients[:2]
    B, C = effect * [1, coefficients[2]], np.vstack([np.eye(2), np.eye(2)])
    labels = {"states": STATES, "inputs": ["w", "force"], "outputs": ["z0", "z1", *STATES]}
    return ct.ss(A, B, C, 0, DT, **labels)


def fit(rows, acceleration):
    """Fit the linear part and the network in turn, each to what the other leaves."""
    options = {"solver": "lbfgs", "tol": 1e-2, "max_iter": 2000, "warm_start": True}
    perceptron = MLPRegressor(hidden_layer_sizes=[6], activation="tanh", random_state=0, **options)
    network, explained = make_pipeline(StandardScaler(), perceptron), 0
    for _ in range(3):
        coefficients = np.linalg.lstsq(rows, acceleration - explained)[0]
        explained = network.fit(rows[:, :2], acceleration - rows @ coefficients).predict(
            rows[:, :2]
        )
    return coefficients, network


def plot(curves, runs):
    figure, axes = plt.subplots(3, figsize=(8, 8), layout="constrained")
    styles = {"true beam": "k:", "NLFR": "C0-", "linear model": "C1--"}
    for label, (position, acceleration) in curves.items():
        axes[0].plot(position, acceleration, styles[label], label=label)
    for label, (x, _, force) in runs.items():
        t = DT * np.arange(len(x))
        axes[1].plot(t, x[:, 0], styles[label], label=f"designed for the {label}")
        axes[2].plot(t, force, styles[label])
    axes[0].set(xlabel="position", ylabel="acceleration from rest", title="What was fitted")
    axes[1].set(ylabel="position", title="Each controller on the true beam")
    axes[2].set(xlabel="time (s)", ylabel="force")
    axes[2].sharex(axes[1])
    axes[0].legend()
    axes[1].legend()
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the figure")
    folder, rng = parser.parse_args().folder, np.random.default_rng(0)

    rows, acceleration = experiment(3000, rng)
    coefficients, network = fit(rows, acceleration)
    linear = np.linalg.lstsq(rows, acceleration)[0]

    plant = lpv.nlfr(linear_block(coefficients), network, name="beam")
    model = lpv.embed(plant, REGION)
    design = lpv.lqr(model, Q, R)
    print(design)

    G = linear_block(linear)
    K, controller = ct.dlqr(G.A, G.B[:, 1:], Q, R)[0], design.scheduled_controller
    runs = {
        "NLFR": run(lambda k, x: controller.output(0, [], x)[0], START, 200, rng),
        "linear model": run(lambda k, x: -K[0] @ x, START, 200, rng),
    }

    def predicted(rows):
        nonlinear = rows @ coefficients + network.predict(rows[:, :2])
        return {"NLFR": nonlinear, "linear model": rows @ linear}

    fresh, acceleration = experiment(1000, rng)
    print(f"Noise in the acceleration: {np.sqrt(2) * NOISE[1] / DT:.3g}")
    for label, (x, _, force) in runs.items():
        error = np.sqrt(np.mean((predicted(fresh)[label] - acceleration) ** 2))
        print(f"Error of the {label} on fresh data: {error:.3g}")
        print(f"Final distance with the {label}: {np.abs(x[-25:, 0]).max():.3g}")
        print(f"Cost with the {label}: {np.sum(x @ Q * x) + R * force @ force:.4g}")
    print(f"Guaranteed cost for the NLFR: {design.cost(START):.4g}")
    share = np.abs(runs["NLFR"][0]).max(axis=0) / [high for _, high in REGION.values()]
    print(f"Share of the region used: {share.max():.2g}")

    at_rest = np.outer(np.linspace(*REGION["position"], 101), [1, 0, 0])
    values = {**predicted(at_rest), "true beam": beam(at_rest.T[:2], 0)[1]}
    folder.mkdir(parents=True, exist_ok=True)
    figure = plot({label: (at_rest[:, 0], value) for label, value in values.items()}, runs)
    figure.savefig(folder / "from_data.png", dpi=110)
    plt.close(figure)
    print(f"The figure is in {folder}/.")


if __name__ == "__main__":
    main()
