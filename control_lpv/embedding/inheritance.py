"""What a new embedding takes over from the limits that its plant already has."""

from collections.abc import Set
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..functions.evaluation.function import StaticFunction
from ..functions.expression.graph import Node, indices
from ..systems.labels import distinct
from ..systems.limits import Limit, Limits, limits_of
from ..systems.loop import scalar_product
from ..systems.nlfr import NLFRSystem
from ..systems.scheduling import Map
from .arguments import affine_parts


def inherited(
    plant: NLFRSystem, f: StaticFunction | None, named: Set[int], ranges: bool
) -> tuple[list[tuple[int, Limit]], Limits]:
    """Return the plant's limits on the signals [z, x, u], by position, and those on others.

    A range gives way to a new region that has `named` its signal, or all that the signal is made
    of. A pin never does. Without `ranges`, only the pins are returned.
    """
    limits = limits_of(plant) if ranges else limits_of(plant).pins
    if not limits.entries:
        return [], limits
    m = plant._matrices
    limits = limits.closed(plant._closed(f or plant.f.bound, scalar_product)[0])
    rows = np.vstack([m.to_z * ~m.Dzw.any(axis=1, keepdims=True), np.eye(m.nx + m.nu)])
    covered = {int(np.abs(rows[k]).argmax()) for k in named if np.count_nonzero(rows[k]) == 1}
    placed: list[tuple[int, Limit]] = []
    inner: list[tuple[Node, Limit]] = []
    for (node, limit), constant, slopes in zip(
        limits.pairs, *affine_parts(limits.signals), strict=True
    ):
        same = _multiples(rows, slopes)
        if not limit.pinned and (named & same.keys() or covered >= set(indices(node.mask))):
            continue
        if not same:
            inner.append((node, limit))
            continue
        k = max(same)  # A state or an input, rather than a z that repeats it.
        low, high = sorted((end - constant) / same[k] + 0.0 for end in (limit.low, limit.high))
        placed.append((k, limit._replace(low=float(low), high=float(high))))
    return placed, Limits.of(inner, m.nx + m.nu)


def watching(map: Map, inner: Limits, pinned: Set[str], taken: list[str]) -> Map:
    """Add the `inner` signals to a map's region, and mark which of its single values are loose.

    `taken` are the labels of the states and inputs.
    """
    loose = [k for k, (a, b) in map.region.items() if a == b and map.labels[k] not in pinned]
    region = dict(map.region)
    for k, limit in enumerate(inner.entries, len(map.labels)):
        region[k] = limit.low, limit.high
        if limit.low == limit.high and not limit.pinned:
            loose.append(k)
    labels = distinct([limit.label for limit in inner.entries], [*map.labels, *taken])
    return replace(
        map,
        signals=StaticFunction([*map.signals.nodes, *inner.signals.nodes], map.signals.nin),
        labels=(*map.labels, *labels),
        region=region,
        loose=tuple(loose),
    )


def _multiples(rows: Array, slopes: Array) -> dict[int, float]:
    """Return each k and c for which slopes = c rows[k], to within rounding."""
    if not slopes.any():
        return {}
    used, found = slopes != 0, {}
    for k in np.flatnonzero(((rows != 0) == used).all(axis=1)).tolist():
        ratios = slopes[used] / rows[k, used]
        if np.ptp(ratios) <= 1e-14 * abs(ratios[0]):
            found[k] = float(ratios[0])
    return found
