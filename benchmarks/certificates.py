"""Gain bounds for a chain of masses: multipliers against vertices written directly in CVXPY."""

import itertools
import time

import cvxpy as cp
import numpy as np

import control_lpv as lpv
from tests.design.cases import chain

from ._timing import best_times, duration, report


def directly(model):
    """The bounded real lemma at each vertex, with nothing checked."""
    P, gamma = cp.Variable((model.nstates,) * 2, symmetric=True), cp.Variable((1, 1))
    stack, B, C, zero = model.A, model.B[0], model.C[0], np.zeros((1, 1))
    constraints = [P >> 0]
    for p in itertools.product(*model.bounds):
        A = np.tensordot([1, *p], stack, 1)
        M = cp.bmat([[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, -gamma, zero], [C, zero, -gamma]])
        constraints.append((M + M.T) / 2 << 0)
    return cp.Problem(cp.Minimize(gamma), constraints).solve(solver="CLARABEL", max_threads=1)


def once(function):
    start = time.process_time()
    return function(), time.process_time() - start


def show(m, n, top, method):
    result, seconds = once(lambda: lpv.l2gain(chain(m, n, top), method=method))
    print(
        f"{m} masses, {n} variables, {result.method}: gamma {result.gamma:.5f}, frozen "
        f"{result.lower:.5f}, verified {result.verify()}, {duration(seconds)}",
        flush=True,
    )


def run():
    model = chain(8, 8, 0.2)
    lpv.l2gain(chain(1, 1, 0.2))  # The first call loads the solvers.
    (ours,) = best_times(lambda: lpv.l2gain(model, method="multiplier"))
    gamma, direct = once(lambda: directly(model))
    print(f"8 masses, 8 variables, directly in CVXPY: gamma {gamma:.5f}, {duration(direct)}")
    report(
        f"Multipliers with their check ({duration(ours)}) are faster", direct / ours, at_least=50
    )
    for case in (5, 4, 0.2), (8, 8, 0.2):
        show(*case, "multiplier")
        show(*case, "vertex")
    show(20, 20, 0.05, "auto")
