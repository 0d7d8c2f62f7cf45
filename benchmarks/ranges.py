"""Enclosures: this package's intervals against mpmath.iv, and the cost of a region."""

import os
from functools import partial

import numpy as np
from mpmath import iv

import control_lpv as lpv
from control_lpv.functions.enclosure.evaluation import Evaluation
from control_lpv.functions.expression import primitives as g
from control_lpv.functions.expression.graph import var, walk
from control_lpv.functions.intervals.arithmetic import Interval
from examples import steering_mirror as mirror

from ._timing import best_times, duration, report


def libraries() -> None:
    """One expression on 1000 boxes. python-flint is included if it is installed."""
    ends = np.sort(np.random.default_rng(0).uniform(-1, 1, (2, 2, 1000)), axis=0)
    pairs = ends.T.tolist()
    x, y = var(0), var(1)
    steps = list(walk([0.1 * g.sin(10 * x) * y + 0.2 * y**2 + 10 * x**3]))

    def ours() -> np.ndarray:
        found = Evaluation(steps, Interval(*ends)).values[steps[-1]]
        return found.high - found.low

    def with_mpmath() -> list[float]:
        boxes = ([iv.mpf(pair) for pair in box] for box in pairs)
        return [float((0.1 * iv.sin(10 * x) * y + 0.2 * y**2 + 10 * x**3).delta) for x, y in boxes]

    others = {"mpmath.iv": with_mpmath}
    try:
        from flint import arb
    except ImportError:
        pass
    else:

        def with_flint() -> list[float]:
            boxes = ([arb((a + b) / 2, (b - a) / 2) for a, b in box] for box in pairs)
            balls = (0.1 * (10 * x).sin() * y + 0.2 * y * y + 10 * x * x * x for x, y in boxes)
            return [2 * float(ball.rad()) for ball in balls]

        others["python-flint"] = with_flint
    for name, other in others.items():
        mine, theirs = best_times(ours, other)
        report(f"{name} takes {duration(theirs)}, against {duration(mine)}", theirs / mine)
        report("  median width, against ours", float(np.median(other() / ours())))


def plant(f, n: int) -> lpv.NLFRSystem:
    identity = np.eye(n)
    nw = np.size(f(np.zeros(n)))
    return lpv.NLFRSystem.from_matrices(-identity, np.ones((n, nw)), *[identity] * 3, f=f)


def paper(z):
    return 0.1 * np.sin(10 * z[0]) * z[1] + 0.2 * z[1] ** 2 + 10 * z[0] ** 3


def disk(z):
    return 28.136 * np.clip(z[2], -3, 3) - 128.59 * np.sin(z[0]) - 6.0627 * np.tanh(z[1] / 0.001)


def arm(z):
    """The accelerations of a chain of links, from their angles, speeds and torques."""
    q, v, torque = np.split(z, 3)
    n = len(q)
    inertia = n - np.maximum(*np.indices((n, n))) + 0.3 * np.eye(n)
    gaps = q[:, None] - q
    forces = torque - 9.8 * np.arange(n, 0, -1) * np.sin(q) - (inertia * np.sin(gaps)) @ v**2
    return np.linalg.solve(inertia * np.cos(gaps), forces)


def cost(name: str, system: lpv.NLFRSystem, region, rounds: int = 3) -> None:
    bare, bounded = best_times(
        partial(lpv.embed, system), partial(lpv.embed, system, region), rounds=rounds
    )
    model, box = lpv.embed(system, region), np.array(region, dtype=float)
    shares = np.clip(np.random.default_rng(0).uniform(-0.5, 1.5, (len(box), 20_000)), 0, 1)
    p = model._structure.map.function(box[:, :1] + shares * np.diff(box))
    widths = np.ptp(model.bounds, axis=1) / np.ptp(p, axis=1)
    report(f"{name}: {duration(bounded)} with a region, {duration(bare)} without", bounded / bare)
    print(
        f"  {model.nscheduling} variables, with widths against those sampled of "
        f"{np.median(widths):.3f} in the median and {widths.max():.3f} at most"
    )


def run() -> None:
    libraries()
    cost("The paper's plant", plant(paper, 2), [(-1, 1), (-3, 3)])
    cost("Unbalanced disk", plant(disk, 3), [(-np.pi, np.pi), (-20, 20), (-5, 5)])
    for n in (2, 3):
        region = [(-1, 1)] * n + [(-2, 2)] * n + [(-10, 10)] * n
        cost(f"Arm of {n} links", plant(arm, 3 * n), region, rounds=1)
    if folder := os.environ.get("CONTROL_LPV_FSM_DATA"):
        system, (u, _) = mirror.load_plant(folder), mirror.load_data(folder)
        x = lpv.simulate(system, np.arange(u.shape[-1]) * system.dt, u).states
        z = (np.tensordot(system.Cz, x, 1) + np.tensordot(system.Dzu, u, 1)).reshape(system.nz, -1)
        cost("Steering mirror", system, np.c_[z.min(axis=1), z.max(axis=1)], rounds=1)
    springs = [
        partial(lpv.embed, plant(lambda z: np.arange(1, len(z) + 1) * z**3, n), [(-1, 1)] * n)
        for n in (10, 100)
    ]
    few, many = best_times(*springs, rounds=3)
    report(f"100 different cubic springs ({duration(many)}) against 10", many / few, at_most=15)
