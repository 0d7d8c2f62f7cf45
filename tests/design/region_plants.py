"""Small nonlinear plants, as python-control systems, for analysis and design over a region."""

import control as ct
import numpy as np


def system(rate, states, dt=0, output=lambda x, u: x[0], inputs="u", outputs="y", name="plant"):
    """The plant x' = rate(x, u), or its Euler steps. A number of states gives x1, x2, …."""

    def update(t, x, u, params):
        return x + dt * np.array(rate(x, u)) if dt else rate(x, u)

    labels = [f"x{k + 1}" for k in range(states)] if isinstance(states, int) else states
    signals = {"states": labels, "inputs": inputs, "outputs": outputs}
    return ct.nlsys(update, lambda t, x, u, params: output(x, u), dt=dt, name=name, **signals)


def square(reach, count=2):
    return {f"x{k + 1}": (-reach, reach) for k in range(count)}


def cubic(x, u):
    return [x[1], -x[0] - x[1] - x[0] * x[1] ** 2 - x[0] ** 2 * x[1] + u[0]]


def grid(region, count):
    axes = [np.linspace(*pair, count) for pair in region.values()]
    return np.reshape(np.meshgrid(*axes), (len(axes), -1))


def change(P, rate, x, u, dt=0):
    """The rate of xᵀ P x, or its change in one Euler step, at each column."""
    dx = np.array(rate(x, u))
    return ((2 * x + dt * dx) * (P @ dx)).sum(axis=0) * (dt or 1)


def edge(P, count, seed=0):
    """Columns x with xᵀ P x = 1."""
    x = np.random.default_rng(seed).normal(size=(len(P), count))
    return np.linalg.solve(np.linalg.cholesky(P).T, x / np.linalg.norm(x, axis=0))
