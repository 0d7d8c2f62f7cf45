"""Gain bounds for a chain of masses, against the same vertex problem written directly in CVXPY."""

import itertools
import time

import cvxpy as cp
import numpy as np

import control_lpv as lpv
from tests.design.cases import chain

from ._fresh import measured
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


def certify(m, n, top, method):
    result = lpv.l2gain(chain(m, n, top), method=method)
    return f"{result.method}: gamma {result.gamma:.6f}, frozen {result.lower:.5f}", result


def run():
    model, start = chain(8, 8, 0.2), time.process_time()
    gamma, direct = directly(model), time.process_time() - start
    print(f"8 masses, 8 variables, in CVXPY with Clarabel: gamma {gamma:.6f}, {duration(direct)}")
    vertex, multiplier = best_times(
        lambda: lpv.l2gain(model, method="vertex"),
        lambda: lpv.l2gain(model, method="multiplier"),
        rounds=3,
    )
    report(
        f"Vertices with their check ({duration(vertex)}) are faster", direct / vertex, at_least=10
    )
    report(f"Multipliers ({duration(multiplier)}) are faster", direct / multiplier, at_least=50)
    cases = [
        (m, n, 0.2, k) for m, n in [(5, 4), (8, 8), (12, 12)] for k in ("vertex", "multiplier")
    ]
    for case in *cases, (20, 20, 0.05, "auto"), (50, 50, 0.05, "auto"):
        (text, result), seconds, memory = measured(__name__, "certify", *case)
        print(
            f"{case[0]} masses, {case[1]} variables, {text}, verified {result.verify()}, "
            f"{duration(seconds)}, {memory:.0f} MB",
            flush=True,
        )
