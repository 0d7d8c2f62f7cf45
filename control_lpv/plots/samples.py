"""Joint samples of a model's scheduling variables, on its region."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..embedding.arguments import affine_parts
from ..errors import LPVError
from ..functions.evaluation.function import StaticFunction
from ..functions.expression.graph import indices, var
from ..systems.lpv import LPVSystem
from .domain import map_box, source_box

SAMPLES = 8000
#: Every corner is a sample for up to this many signals, and as many at random beyond.
_CORNERS = 10
_ROUNDS = 20


def scheduling_samples(model: LPVSystem, shown: Sequence[int], region: Any) -> Array:
    """Return seeded values of the variables `shown`, with a column for each point of the region.

    A variable without a map ranges over its bounds. The caller has checked that the ranges exist.
    """
    s, first = model._structure, model.nstates + model.ninputs
    map, sources = s.map, source_box(model, region)
    results = dict(zip(map.targets, map.function.nodes, strict=True)) if map else {}
    signals = map.signals.nodes[: map.function.nin] if map else ()
    ranges = map_box(model, map, region) if map else sources[:0]
    read = {i for k in shown if k in results for i in indices(results[k].mask)}
    # The states, inputs and parameters behind those arguments have ranges too, and so have other
    # arguments that are made of them.
    behind = {i for j in read for i in indices(signals[j].mask)}
    behind |= {first + k for k in shown if k not in results}
    limited = [i for i in sorted(behind) if np.isfinite(sources[i]).all()]
    used = [
        j
        for j, node in enumerate(signals)
        if behind.issuperset(indices(node.mask)) and np.isfinite(ranges[j]).all()
    ]
    arguments, box = [signals[j] for j in used], np.vstack([sources[limited], ranges[used]])
    points = _points(StaticFunction([*(var(i) for i in limited), *arguments], len(sources)), box)
    p = {i - first: row for i, row in zip(limited, points, strict=False)}
    if map:
        z = np.zeros((map.function.nin, points.shape[1]))
        z[used] = points[len(limited) :]
        p |= zip(map.targets, map.function(z), strict=True)
    return np.array([p[k] for k in shown])


def _points(signals: StaticFunction, box: Array) -> Array:
    """Return columns of values in the box. An affine signal follows from those that fix it."""
    constants, slopes = affine_parts(signals)
    basis: list[int] = []
    tied: list[int] = []
    # No sample would meet a range of one value by chance, so those signals are set first.
    for k in np.argsort(box[:, 0] < box[:, 1], kind="stable").tolist():
        if slopes[k].any():
            rows = slopes[[*basis, k]]
            rank = np.linalg.matrix_rank(rows / np.abs(rows).max(axis=1, keepdims=True))
            (basis if rank > len(basis) else tied).append(k)
    free = [k for k in range(len(box)) if k not in tied]
    mix = slopes[tied] @ np.linalg.pinv(slopes[basis])
    low, high = box.T[:, :, None]
    slack = 1e-9 * np.maximum(np.abs(low), np.abs(high))
    rng, found = np.random.default_rng(0), np.zeros((len(box), 0))
    for _ in range(_ROUNDS):
        share, points = _shares(len(free), rng), np.zeros((len(box), SAMPLES))
        points[free] = (1 - share) * low[free] + share * high[free]
        points[tied] = constants[tied, None] + mix @ (points[basis] - constants[basis, None])
        inside = ((low - slack <= points) & (points <= high + slack)).all(axis=0)
        found = np.hstack([found, np.clip(points, low, high)[:, inside]])
        if found.shape[1] >= SAMPLES:
            break
    if found.shape[1] < SAMPLES // 20:
        raise LPVError(
            "Too few samples meet all the ranges of the region at once. Choose fewer variables "
            "with select, or pass a region whose narrowest ranges are wider."
        )
    return found[:, :SAMPLES]


def _shares(n: int, rng: np.random.Generator) -> Array:
    """Return points of the unit cube: its corners, and others inside and on faces of any order."""
    share = rng.uniform(size=(n, SAMPLES))
    at_an_end = rng.uniform(size=share.shape) < rng.uniform(-0.3, 0.8, SAMPLES)
    share = np.where(at_an_end, share.round(), share)
    if n <= _CORNERS:
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=n))).T
    else:
        corners = rng.uniform(size=(n, 2**_CORNERS)).round()
    share[:, : corners.shape[1]] = corners
    return share
