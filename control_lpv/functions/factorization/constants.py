"""Entries of a factor that come from a black box, and are constant to rounding.

Samples can show that an entry is constant, but never prove it. So what such an entry leaves over
is handed to another entry of its row, wherever it is more than rounding. A row that has no other
makes the scheduling NaN there. The factor is thus either exact or plainly undefined.
"""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from scipy.stats import qmc

from ...arrays import Array
from ..enclosure.ranges import opaque_blocks
from ..evaluation.function import StaticFunction
from ..evaluation.program import Program
from ..expression.graph import ZERO, Node, const, indices, var
from ..expression.primitives import absolute
from ..expression.rewrite import substitute
from ..expression.series import split
from ..user_code.original import sample

Entries = dict[tuple[int, int], Node]

#: An entry is constant if its samples change a row by less than this share of the row's terms.
_CONSTANT = 3e-14
#: A remainder counts from this share on.
_REMAINDER = 1e-12
_POINTS = 200


def with_constants(
    f: StaticFunction,
    entries: Mapping[tuple[int, int], Node],
    center: Array,
    box: Array,
    count: int,
    driven: int,
) -> Entries:
    """Return the entries of f's factor, with numbers for the opaque ones that do not vary.

    The first `count` arguments of f have columns. The others are parameters. The mask `driven`
    has those that an input feeds. At most one entry comes to depend on them that did not before,
    since a controller cannot be scheduled on its own output.
    """
    result = dict(entries)
    opaque = [at for at, node in entries.items() if opaque_blocks([node])]
    if len(opaque) < 2:
        return result
    inside, points = _points(center, box)
    steps = points - center[:, None]
    table = _sampled([*f.nodes, *entries.values()], points)
    slopes = dict(zip(entries, table[f.nout :], strict=True))
    with np.errstate(all="ignore"):
        sizes = abs(table[: f.nout]) + abs(f(center))[:, None]
        for (i, j), values in slopes.items():
            sizes[i] += abs(values) * (abs(points[j]) + abs(center[j]))
    # A term may be small at one point only because larger ones cancel there.
    usual = [
        np.median(row[np.isfinite(row)]) if np.isfinite(row).any() else 0
        for row in sizes[:, :inside]
    ]
    found = {
        (i, j): value
        for i, j in opaque
        if (value := _constant(slopes[i, j], steps[j], sizes[i] + usual[i], inside)) is not None
    }
    if len(found) == len(opaque):
        del found[opaque[0]]  # One variable is needed to carry the remainders.
    result |= {at: const(value) for at, value in found.items()}
    varying = [at for at in opaque if at not in found]
    at_rest = substitute(f.nodes, {var(j): const(center[j]) for j in range(count)})
    undriven = {var(j): const(center[j]) for j in indices(driven) if j < count}
    widest = max(varying, key=lambda at: (result[at].mask & driven, result[at].mask))
    kept = dict(result)
    for i in sorted({i for i, _ in found}):
        remainder, size = f.nodes[i] - at_rest[i], absolute(f.nodes[i]) + usual[i]
        for j in (j for k, j in kept if k == i):
            remainder = remainder - kept[i, j] * (var(j) - center[j])
            size = size + absolute(kept[i, j]) * (absolute(var(j)) + abs(center[j]))
        own = [at for at in varying if at[0] == i]
        carrier = widest if widest in own else max(own, key=lambda at: kept[at].mask, default=None)
        if carrier is not None:
            whole = carrier == widest or kept[carrier].mask & driven
            part, scale = substitute([remainder, size], {} if whole else undriven)
            mended = result[carrier] + part / (var(carrier[1]) - center[carrier[1]])
            result[carrier] = split(_REMAINDER * scale - absolute(part), mended, result[carrier])
            remainder = remainder - part
        if remainder is not ZERO:
            result[widest] = split(
                _REMAINDER * size - absolute(remainder), math.nan, result[widest]
            )
    return {at: node for at, node in result.items() if node is not ZERO}


def _sampled(nodes: list[Node], points: Array) -> Array:
    """Evaluate at columns, with NaN where the user's function refuses a point in any way."""
    program, table = Program(nodes, len(points)), np.full((len(nodes), points.shape[1]), np.nan)
    for k, point in enumerate(points.T.tolist()):
        with suppress(Exception):
            table[:, k] = program.point(point)
    return table


def _points(center: Array, box: Array) -> tuple[int, Array]:
    """Return how many columns are in the box, and then those and some far beyond it."""
    reach = np.maximum(abs(center), 1)[:, None] * [-1, 1]
    low, high = np.where(
        np.isfinite(box), box, np.clip(center[:, None] + reach, *box.T[..., None])
    ).T
    shares = qmc.Halton(len(center), scramble=False).random(_POINTS + 1)[1:]
    shares[-32:] = np.random.default_rng(0).integers(2, size=(32, len(center)))
    return _POINTS, np.vstack([low + (high - low) * shares, center + sample(len(center))]).T


@np.errstate(all="ignore")
def _constant(slopes: Array, steps: Array, sizes: Array, inside: int) -> float | None:
    """Return the shortest decimal that explains an entry's samples, if there is one."""
    known = np.isfinite(slopes) & np.isfinite(sizes) & (steps != 0)
    if not np.isfinite(slopes[:inside]).all() or known[:inside].sum() < inside / 2:
        return None
    slopes, slack = slopes[known], _CONSTANT * sizes[known] / abs(steps[known])
    low, high = (slopes - slack).max(), (slopes + slack).min()
    best = float(np.median(slopes[np.argsort(slack)[:9]]))
    candidates = [0.0, *(float(f"{best:.{digits}e}") for digits in range(10)), best]
    return next((value for value in candidates if low <= value <= high), None)
