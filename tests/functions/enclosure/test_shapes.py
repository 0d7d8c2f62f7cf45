"""The enclosures of every entry of the table of primitives."""

import mpmath as mp
import numpy as np
import pytest

from control_lpv.functions.enclosure import curves
from control_lpv.functions.enclosure.ranges import enclose
from control_lpv.functions.evaluation.program import Program
from control_lpv.functions.expression.graph import ZERO, const, var
from control_lpv.functions.expression.primitives import TABLE, leaky_relu
from control_lpv.functions.intervals.arithmetic import ENTIRE, Interval, point

from ..references import IDS, MEMBERS, reference

every_member = pytest.mark.parametrize(
    "g", [*MEMBERS, leaky_relu(-0.3)], ids=[*IDS, "leaky_relu-negative"]
)


def intervals(rng, n):
    """Intervals of all sizes, many with an end on a kink, and points of each in the rows."""
    center = rng.normal(size=n) * 10 ** rng.choice([-9, -1, 0, 0, 0, 0.5, 1, 2.5], n)
    ends = center + rng.uniform(-1, 1, (2, n)) * 10 ** rng.choice([-14.0, -6, -2, -1, 0, 1], n)
    ends = np.sort(np.where(rng.random((2, n)) < 0.2, np.round(ends), ends), axis=0)
    inside = ends[0] + rng.random((20, n)) * (ends[1] - ends[0])
    points = np.clip(np.vstack([ends, inside, np.round(inside[:2])]), *ends)
    return Interval(*ends), points


def values(node, *args):
    return (
        Program([node], len(args)).columns(np.reshape(args, (len(args), -1))).reshape(args[0].shape)
    )


def assert_holds(found, computed):
    assert not np.isnan([found.low, found.high]).any()
    outside = np.isfinite(computed) & ((computed < found.low) | (computed > found.high))
    assert not outside.any(), np.argwhere(outside)[0]
    assert np.isfinite(computed).sum() > computed.size / 20


def test_the_members_cover_the_table():
    assert {g.name for g in MEMBERS} == set(TABLE)


@every_member
@np.errstate(all="ignore")
def test_no_computed_value_or_slope_is_outside(g):
    rng = np.random.default_rng(0)
    (a, pa), (b, pb) = intervals(rng, 1500), intervals(rng, 1500)
    assert_holds(curves.value(g, a), values(g(var(0)), pa))
    assert_holds(curves.value(g, ENTIRE), values(g(var(0)), pa))
    general = g.secant(var(0), var(1))
    assert_holds(curves.secant(g, a, b), values(general, pa, rng.permutation(pb)))
    assert_holds(curves.secant(g, a, a), values(general, pa, rng.permutation(pa)))
    if np.isfinite(g(ZERO).data):
        assert_holds(curves.secant(g, a, point(0.0)), values(g.secant(var(0), ZERO), pa))


@every_member
@np.errstate(all="ignore")
def test_the_exact_value_and_slope_are_inside_and_close(g):
    checked = 0
    for a, b in np.random.default_rng(1).normal(size=(12, 2)) * 0.7 + (g.name == "acosh") * 3:
        with mp.workdps(60):
            ga, gb = reference(g)(mp.mpf(a)), reference(g)(mp.mpf(b))
            if not all(isinstance(v, mp.mpf) and abs(v) < 1e300 for v in (ga, gb)):
                continue
            slope = (ga - gb) / (mp.mpf(a) - mp.mpf(b))
        for exact, found in [
            (ga, curves.value(g, point(a))),
            (slope, curves.secant(g, point(a), point(b))),
        ]:
            assert float(found.low) <= exact <= float(found.high)
            assert found.high - found.low <= 1e-9 * max(1, abs(exact))
        checked += 1
    assert checked >= 2


@every_member
def test_the_search_is_sound_and_tight(g):
    """A slope times a factor that changes sign brings in the gradients as well."""
    shape = g.shape
    low, high = max(shape.domain.low + 0.05, -3.1), min(shape.domain.high - 0.05, 2.9)
    if g.name == "tan" or (g.name == "pow" and abs(g.parameters[0]) > 100):
        low, high = 0.97, 1.02
    center = const(low + 0.61 * (high - low))
    nodes = [g(var(0)) - var(0), g.secant(var(0), center) * (var(0) - (low + high) / 2)]
    grid = np.linspace(low, high, 20001)
    grid = np.r_[
        grid, [x for k in range(-3, 3) for x in (k - 1e-12, k, k + 1e-3) if low < x < high]
    ]
    computed = Program(nodes, 1).columns(grid[None])
    for found, row in zip(enclose(nodes, [(low, high)]), computed, strict=True):
        assert found.guaranteed
        assert found.low <= row.min() <= row.max() <= found.high
        assert found.high - found.low <= 1.01 * np.ptp(row)
