"""The search for an embedding against one embedding, and against every order of a robot arm."""

import itertools
from functools import partial

import numpy as np

import control_lpv as lpv
from control_lpv.functions.differentiation.slopes import Slopes
from control_lpv.functions.symbolic.dependence import independent
from tests.textbook import arm

from ._timing import best_times, duration, report


def pairs(z):
    a, b, size = z[::2], z[1::2], np.linspace(1, 2, 6)
    return a * b**2 + size * a**2 * b + np.sin(size * a) * b


def run():
    plant = lpv.NLFRSystem.from_matrices(
        -np.eye(12), np.eye(12)[:, ::2], np.ones((12, 1)), np.eye(12), np.ones((1, 12)), f=pairs
    )
    region = [(-1 - k / 10, 1) for k in range(12)]
    one, search = best_times(
        *(partial(call, plant, region) for call in (lpv.embed, lpv.optimize_embedding)), rounds=2
    )
    print(f"One embedding of 12 z's that interact in pairs: {duration(one)}")
    report("The search against that", search / one, at_most=100)

    f = lpv.to_nlfr(arm()[0]).f
    counts = []
    for order in itertools.permutations(range(f.nin)):
        slopes = Slopes(np.zeros(f.nin), order, sequential=True)
        counts.append(len(independent([e for w in f.nodes for e in slopes.of(w).values()])[0]))
    found = lpv.optimize_embedding(*arm(), objective="count").value
    print(
        f"The two-link arm: {found} variables by the search, {counts[0]} by default, and "
        f"{min(counts)} to {max(counts)} over all {len(counts)} orders"
    )
