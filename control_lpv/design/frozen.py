"""The search for the worst frozen system. It can miss one, so it gives only lower bounds."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import slycot

from ..arrays import EPS, Array
from .family import Family
from .scaling import Scaling


class Worst(NamedTuple):
    """The largest value found, and the point δ of the normalized box where it was."""

    value: float
    delta: Array


def worst(score: Callable[[Array], float], n: int, budget: int) -> Worst:
    """Maximize a function on [−1, 1]ⁿ with about `budget` evaluations, deterministically."""
    seen: dict[tuple[float, ...], float] = {}

    def best(*points: Array) -> Array:
        for point in points:
            if (key := tuple(point.tolist())) not in seen:
                seen[key] = score(point)
        return np.array(max(seen, key=seen.__getitem__))

    top = best(np.zeros(n), np.ones(n), -np.ones(n))
    count = int((budget / 2) ** (1 / n)) if n else 0
    if count >= 2:
        top = best(*map(np.array, itertools.product(np.linspace(-1, 1, count), repeat=n)))
    elif n:
        draws = np.random.default_rng(0).uniform(-1, 1, (budget // 8, n))
        top = best(*draws, *np.sign(draws))
    step = 2 / max(count - 1, 1)
    while step > 1e-3 and len(seen) < budget + n:
        start = top
        for axis in np.eye(n):
            top = best(*(np.clip(top + side * axis, -1, 1) for side in (step, -step)))
        step = step / 2 if (top == start).all() else step
    return Worst(seen[tuple(top.tolist())], top)


def slowest_pole(family: Family, scaling: Scaling, delta: Array) -> tuple[complex, float, float]:
    """Return a frozen system's least stable pole, its rate of growth, and that rate's accuracy.

    In discrete time the rate is per step.
    """
    nx = family.nx
    A = scaling.applied(family.frozen(delta))[:nx, :nx] * scaling.time
    poles = np.linalg.eigvals(A)
    rates = poles.real
    if family.discrete:
        with np.errstate(divide="ignore"):
            rates = np.log1p(np.maximum(2 * poles.real + np.abs(poles) ** 2, -1)) / 2
    k = int(np.argmax(rates))
    accuracy = 8 * EPS * (np.abs(A).sum(axis=1).max() + family.discrete)
    return complex(poles[k]) + family.discrete, float(rates[k]), float(accuracy)


def is_blurred(family: Family, scaling: Scaling, delta: Array) -> bool:
    """Whether rounding errors can carry the least stable pole to the edge of stability.

    Clustered poles move far more than the matrix does. The test is that each of some points on
    the way there is a pole of a matrix within rounding of A.
    """
    nx = family.nx
    A = scaling.applied(family.frozen(delta))[:nx, :nx] * scaling.time
    pole, _, accuracy = slowest_pole(family, scaling, delta)
    edge = pole / abs(pole) if family.discrete else 1j * pole.imag
    way = edge + (pole - edge) * np.array([0, 0.13, 0.37, 0.71]) - family.discrete
    least = np.linalg.svd(A - way[:, None, None] * np.eye(nx), compute_uv=False)[:, -1]
    return bool((least <= accuracy).all())


def least_stable(family: Family, scaling: Scaling, budget: int = 32) -> Worst:
    """Search for the fastest frozen growth. It is infinite where the loop is ill-posed."""

    def growth(delta: Array) -> float:
        try:
            return slowest_pole(family, scaling, delta)[1] if family.nx else -math.inf
        except np.linalg.LinAlgError:
            return math.inf

    return worst(growth, len(family.active), budget)


def largest_gain(family: Family, scaling: Scaling, budget: int = 24) -> Worst:
    """Search for the largest frozen L2 gain. It is infinite where a frozen system is unstable."""

    def gain(delta: Array) -> float:
        try:
            M = scaling.applied(family.frozen(delta))
            return peak(M, family.nx, scaling.time * family.discrete) / scaling.gain
        except np.linalg.LinAlgError:
            return math.inf

    return worst(gain, len(family.active), budget)


def peak(M: Array, nx: int, step: float = 0.0) -> float:
    """Return the H∞ norm of [[A, B], [C, D]], or of x⁺ = x + step·(A x + B u), from below."""
    A, B, C, D = M[:nx, :nx], M[:nx, nx:], M[nx:, :nx], M[nx:, nx:]
    if step and nx:
        # The bilinear map keeps the norm, and unlike I + step·A it keeps the digits of A.
        inverse = np.linalg.inv(np.eye(nx) + step / 2 * A)
        A, B, C, D = inverse @ A, inverse @ B, C @ inverse, D - step / 2 * C @ inverse @ B
    poles = np.linalg.eigvals(A)
    if (poles.real >= 0).any():
        return math.inf
    if not (nx and D.size):
        return float(np.linalg.norm(D, 2)) if D.size else 0.0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sizes = nx, B.shape[1], len(C)
            found = slycot.ab13dd("C", "I", "N", "D", *sizes, A, np.eye(nx), B, C, D, 1e-6)[1]
        frequencies = [0.0, found] if np.isfinite(found) else [0.0]
    except slycot.exceptions.SlycotError:
        frequencies = [0.0, *np.abs(poles)]
    # The value is taken from the response itself, so that it is a lower bound in any case.
    responses = [D, *(D + C @ np.linalg.solve(1j * w * np.eye(nx) - A, B) for w in frequencies)]
    return float(np.linalg.svd(np.array(responses), compute_uv=False).max())
