"""Estimated ranges, for nodes that can only be evaluated at points."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from ...arrays import Array
from ..evaluation.program import Program
from ..expression.graph import Node
from ..intervals import boxes
from ..intervals.arithmetic import Interval
from .result import Range

_POINTS, _ROUNDS, _CLOUD = 512, 8, 12
#: Each end is moved out by this fraction of the range.
MARGIN = 0.01


def sampled(nodes: Sequence[Node], box: Interval) -> list[Range]:
    """Sample the corners and a Halton sequence, and then close in on each extreme."""
    n = len(box.low)
    if not box.bounded.all():
        return [Range(-np.inf, np.inf, False, np.c_[box.low, box.high])] * len(nodes)
    program, rng = Program(nodes, n), np.random.default_rng(0)
    low, high = box.low[:, None], box.high[:, None]
    spread = low + (high - low) * qmc.Halton(n, scramble=False).random(_POINTS).T
    points = np.hstack([boxes.landmarks(box), np.clip(spread, low, high)])
    values = program.columns(points)
    reach = (high - low) * min(0.5, 2 * _POINTS ** (-1 / n))
    for _ in range(_ROUNDS):
        if not np.isfinite(values).all():
            break
        best = np.unique([values.argmin(axis=1), values.argmax(axis=1)])
        cloud = np.repeat(points[:, best], _CLOUD, axis=1)
        cloud = np.clip(cloud + reach * rng.uniform(-1, 1, cloud.shape), low, high)
        points, values = np.hstack([points, cloud]), np.hstack([values, program.columns(cloud)])
        reach = reach / 2
    return [_range(row, points) for row in values]


def _range(values: Array, points: Array) -> Range:
    if not np.isfinite(values).all():
        witness = points[:, np.argmin(np.isfinite(values))]
        return Range(-np.inf, np.inf, False, np.c_[witness, witness])
    low, high = float(values.min()), float(values.max())
    margin = MARGIN * (high - low) + 1e-9 * max(-low, high)
    return Range(low - margin, high + margin, False)
