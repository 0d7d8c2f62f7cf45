"""How often lqr succeeds on badly scaled plants that are feasible by construction.

Each design is also checked apart from its certificate, by Lyapunov equations at frozen points.
"""

import itertools

import numpy as np
import scipy.linalg

import control_lpv as lpv
from tests.design.regulator_plants import random_problem


def frozen_cost(model, design, Q, R, x, p):
    """The cost of the run from x at a constant p, computed in units in which x is all ones."""
    G, K = model.freeze(p), design.gain(p)
    A, W = (G.A - G.B @ K) * x / x[:, None], (Q + K.T @ R @ K) * np.outer(x, x)
    modes = np.linalg.eigvals(A)
    if (np.abs(modes) >= 1 if model.dt else modes.real >= 0).any():
        return np.inf
    if model.dt:
        return scipy.linalg.solve_discrete_lyapunov(A.T, W).sum()
    return scipy.linalg.solve_continuous_lyapunov(A.T, -W).sum()


def run():
    verified = wrong = rough = 0
    for seed in range(100):
        model, Q, R, x = random_problem(seed, badly_scaled=True)
        try:
            design = lpv.lqr(model, Q, R)
        except lpv.InfeasibleError as error:
            print(f"Seed {seed}: {error}")
            continue
        points = itertools.product(*(np.linspace(*pair, 3) for pair in model.bounds))
        verified += design.certificate.verify()
        wrong += max(frozen_cost(model, design, Q, R, x, p) for p in points) > design.cost(x)
        rough += any("could not minimize" in note for note in design.notes)
    print(f"Of 100 designs, {verified} are verified, {wrong} wrong, and {rough} not minimized.")
