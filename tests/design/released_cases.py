"""Problems whose results in version 0.1.0 are kept in `released_results.json`.

Each gives one figure, of which less is better.
"""

import itertools
from functools import partial

import control as ct
import numpy as np

import control_lpv as lpv

from .cases import chain, hidden_gain, random_affine, random_rational, van_der_pol
from .regulator_plants import random_problem
from .synthesis_cases import feasible_plant, missile, spinning_disks

s = ct.tf("s")
RATES = np.array([(-0.1, 0.3), (-np.inf, np.inf)])
MODELS = {
    "affine": lambda dt: random_affine(7, dt, rates=RATES),
    "rational": lambda dt: random_rational(4, dt, rates=RATES),
    "hidden": lambda dt: (ct.c2d if dt else lambda G, *_: G)(
        hidden_gain(rates=RATES[:1]), 0.5, "euler"
    ),
}


def gain(kind, dt, method, lyapunov):
    return lpv.l2gain(MODELS[kind](dt), method=method, lyapunov=lyapunov).gamma


def cost(seed):
    model, Q, R, x = random_problem(seed, badly_scaled=True)
    return lpv.lqr(model, Q, R).cost(x)


def random_gamma(seed):
    return lpv.hinfsyn(*feasible_plant(seed)[:3]).gamma


def cubic_chain(n):
    A = -2 * np.eye(n) + 0.9 * np.eye(n, k=1) - 0.7 * np.eye(n, k=-1)
    matrices = A, np.eye(n), np.ones(n), np.eye(n) + 0.2 * np.eye(n, k=1), np.ones(n)
    return lpv.embed(lpv.NLFRSystem.from_matrices(*matrices, f=lambda z: z**3), [(-1, 1)] * n)


def duffing():
    G = ct.ss([[0, 1], [-1, -1]], [[0, 0], [-1, 1]], [[1, 0], [1, 0]], 0)
    return lpv.embed(lpv.nlfr(G, lambda z: z**3, nz=1), [(-1, 1)])


OPTIONS = itertools.product(MODELS, [0, 0.1], ["vertex", "multiplier"], ["constant", "affine"])
CASES = {
    **{"l2gain " + " ".join(map(str, each)): partial(gain, *each) for each in OPTIONS},
    "l2gain chain": lambda: lpv.l2gain(chain(5, 4, 0.2)).gamma,
    "ellipse van der Pol": lambda: 1 / lpv.region_of_attraction(van_der_pol()[1]).volume,
    "ellipse cubic chain": lambda: 1 / lpv.region_of_attraction(cubic_chain(3)).volume,
    **{f"lqr {seed}": partial(cost, seed) for seed in (1, 2, 3, 4, 6, 7, 8, 9)},
    **{f"hinfsyn {seed}": partial(random_gamma, seed) for seed in (0, 1, 2, 3, 7, 11)},
    "hinfsyn spinning disks": lambda: lpv.hinfsyn(spinning_disks(), 2, 1).gamma,
    "hinfsyn missile": lambda: lpv.hinfsyn(missile(), 2, 1).gamma,
    "mixsyn Duffing": lambda: lpv.mixsyn(duffing(), (s / 2 + 1) / (s + 0.01), 0.1).gamma,
}
