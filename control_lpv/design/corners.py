"""Finitely many points whose inequalities imply those of the whole box."""

from typing import NamedTuple

import numpy as np


class Corner(NamedTuple):
    """One variable's value now and after a step, and its rate.

    The product now·after counts as smaller by spread², which lifts the point off the curve that
    it helps to enclose.
    """

    now: float
    after: float
    rate: float = 0.0
    spread: float = 0.0


def corners(rates: tuple[float, float] | None, step: float, pieces: int) -> list[Corner]:
    """Return points whose convex hull holds each possible (δ, δ⁺, rate, δ·δ⁺) of one variable.

    The hull's extremes lie where the rate is least or greatest. There δ·δ⁺ is a parabola in δ,
    which is enclosed by its Bernstein control points on each of `pieces` equal parts. With no
    pieces the product is left out. A power of two keeps the arithmetic exact.

    Parameters
    ----------
    rates
        The range of δ', or of (δ⁺ − δ)/step. None if the variable is not in the Lyapunov matrix.
    step
        Zero in continuous time, where δ⁺ is δ.
    """
    if rates is None:
        return [Corner(-1.0, -1.0), Corner(1.0, 1.0)]
    points = [Corner(-1.0, -1.0), Corner(1.0, 1.0)] if step else []
    for rate in rates:
        jump = rate * step
        first, last = max(-1.0, -1 - jump), min(1.0, 1 - jump)
        points += [Corner(now, now + jump, rate) for now in (first, last)]
        if pieces and first < last:
            half = (last - first) / (2 * pieces)
            middles = first + half * np.arange(1, 2 * pieces, 2)
            points += [Corner(now, now + jump, rate, half) for now in middles.tolist()]
    return list(dict.fromkeys(points))
