"""Embedding ordinary nonlinear systems: growth with size, and a robot arm against SymPy."""

import multiprocessing
import time
from functools import partial

import control as ct
import numpy as np
import sympy

import control_lpv as lpv
from tests.textbook import spring_chain

from ._timing import best_times, duration, report

#: SymPy is stopped after this many seconds.
PATIENCE = 60
INERTIA = np.array([[3.0, 1.2, 0.4], [1.2, 1.6, 0.3], [0.4, 0.3, 0.5]])
WEIGHT = np.array([20.0, 12.0, 4.0])


def arm_equations(q, v, torques, sin, cos):
    """The mass matrix and the forces of a three-link arm, in absolute angles."""
    links = range(3)
    mass = [[INERTIA[i, j] * cos(q[i] - q[j]) for j in links] for i in links]
    spin = [sum(INERTIA[i, j] * sin(q[i] - q[j]) * v[j] ** 2 for j in links) for i in links]
    return mass, [torques[i] - WEIGHT[i] * sin(q[i]) - spin[i] - v[i] for i in links]


def embed_arm():
    def update(t, x, u, params):
        return np.append(x[3:], np.linalg.solve(*arm_equations(x[:3], x[3:], u, np.sin, np.cos)))

    states = [f"{name}[{i}]" for name in "qv" for i in range(3)]
    arm = ct.nlsys(update, states=states, inputs=3)
    return lpv.embed(arm, {"q": (-1, 1), "v": (-2, 2), "u": (-10, 10)})


def simplify_arm():
    symbols = (sympy.symbols(f"{name}:3", real=True) for name in "qvu")
    mass, forces = map(sympy.Matrix, arm_equations(*symbols, sympy.sin, sympy.cos))
    sympy.simplify(mass.LUsolve(forces))


def run():
    small, large = best_times(*(partial(lpv.embed, *spring_chain(n)) for n in (10, 100)), rounds=3)
    print(f"Embedding 10 masses, with ranges: {duration(small)}")
    report("100 masses against 10", large / small, at_most=15)

    start = time.perf_counter()
    model = embed_arm()
    ours = time.perf_counter() - start
    print(f"A three-link arm, with {model.nscheduling} variables and ranges: {duration(ours)}")
    process = multiprocessing.Process(target=simplify_arm)
    process.start()
    process.join(PATIENCE)
    theirs, unfinished = time.perf_counter() - start - ours, process.is_alive()
    process.kill()
    what = f"sympy.simplify on its equations{', stopped unfinished,' * unfinished} against that"
    report(what, theirs / ours, at_least=1)
