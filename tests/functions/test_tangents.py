"""The affine forms of graphs on cells, against mpmath and against values at many points."""

from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import control_lpv as lpv
from control_lpv.functions.enclosure.tangents import TangentProgram, affine_variables
from control_lpv.functions.evaluation.program import Program
from control_lpv.functions.expression import primitives as g
from control_lpv.functions.expression.graph import (
    ONE,
    branch,
    const,
    finite,
    maximum,
    minimum,
    var,
)
from control_lpv.functions.intervals.arithmetic import Interval
from control_lpv.functions.symbolic.exact_forms import (
    affine_forms,
    as_graph,
    floats_around,
    in_basis,
)
from tests.functions.references import IDS, MEMBERS, reference

x, y, z = map(var, range(3))
floor, sign = g.primitive("floor"), g.primitive("sign")


def random_cells(rng, n, count=48):
    """Cells of many sizes. Some sides end on a multiple of 1/2, and some are points."""
    low = rng.uniform(-2.5, 2.5, (n, count))
    width = 10 ** rng.uniform(-5, 0.5, low.shape) * (rng.random(low.shape) < 0.9)
    snapped = np.round(2 * low) / 2 - width * rng.choice([0, 0.3, 0.5, 1], low.shape)
    low = np.where(rng.random(low.shape) < 0.5, snapped, low)
    return Interval(low, low + width)


def one_cell(*sides):
    return Interval(*np.array(sides, float).T[:, :, None])


def assert_encloses(nodes, cells, rng):
    """Compare with computed values, so allow for their own rounding. Return the tangents."""
    found, program = TangentProgram(nodes)(cells), Program(nodes, len(cells.low))
    low, high = cells.low, cells.high
    known, center = np.isfinite(found.radius), low / 2 + high / 2
    assert not np.isnan(found.radius).any()
    for _ in range(24):
        inner = low + rng.random(low.shape) * (high - low)
        choices = [low, high, inner, np.round(2 * inner) / 2]
        s = np.clip(np.choose(rng.integers(4, size=low.shape), choices), low, high)
        steps = (s - center) / np.maximum(np.maximum(high - center, center - low), 1e-300)
        with np.errstate(all="ignore"):
            values = program.columns(s).T
            missed = np.abs(values - found.value - np.einsum("ic,cik->ck", steps, found.slopes))
            allowed = found.radius * (1 + 1e-6) + 1e-9 * (1 + np.abs(values))
        assert np.isfinite(values[known]).all()
        assert (missed <= allowed)[known].all()
    return found


@pytest.mark.parametrize("entry", MEMBERS, ids=IDS)
def test_each_primitive_is_enclosed_to_the_last_digit(entry):
    cells = random_cells(np.random.default_rng(0), 1, 32)
    found, exact = TangentProgram([entry(x)])(cells), reference(entry)
    assert np.isfinite(found.radius).any()
    with mp.workdps(50):
        for k in np.flatnonzero(np.isfinite(found.radius)):
            low, high = cells.low[0, k], cells.high[0, k]
            center = mp.mpf(low / 2 + high / 2)
            half = max(high - center, center - low) or 1
            for s in map(mp.mpf, [low, high, np.clip(np.round(2 * low + 0.5) / 2, low, high)]):
                tangent = found.value[k, 0] + (s - center) / half * found.slopes[k, 0, 0]
                assert abs(exact(s) - tangent) <= found.radius[k, 0]


# The shifts keep the points off log(0) and atan2(−0, −0), whose floats are mere conventions.
UNARY = [g.sin, g.tanh, g.atan, g.absolute, g.sqrt, g.tan, floor, sign, lambda a: a**3]
UNARY += [lambda a: g.log(a + 0.123)]
BINARY = [
    *(lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: a / b),
    *(maximum, minimum, g.sin.secant, g.absolute.secant),
    *(lambda a, b: g.atan2(a, b + 0.123), lambda a, b: g.power(a + 0.123, g.sin(b))),
    lambda a, b: finite(a / b, a * b),
    finite,
]
GRAPHS = st.recursive(
    st.sampled_from([x, y, z, x - 0.5, y + 1, 0.3 * z]),
    lambda parts: (
        st.builds(lambda f, a: f(a), st.sampled_from(UNARY), parts)
        | st.builds(lambda f, a, b: f(a, b), st.sampled_from(BINARY), parts, parts)
        | st.builds(branch, parts, parts, parts, parts)
    ),
    max_leaves=8,
)


@given(st.lists(GRAPHS, min_size=3, max_size=5), st.integers(0, 999))
def test_random_graphs_are_enclosed(nodes, seed):
    rng = np.random.default_rng(seed)
    assert_encloses(nodes, random_cells(rng, 3), rng)


@pytest.mark.parametrize(
    "f",
    [
        lambda z: z[0] * z[1] if z[0] > 0.5 else 0.5 * z[1],
        lambda z: np.clip(z[0] + z[1], -1, 0.5) * np.cos(z[1]),
        lambda z: np.abs(z[0] - 1) * np.tanh(z[1]) + max(z[0], z[1] ** 2),
        lambda z: np.sqrt(9 + z[0] * z[1]) * np.interp(z[0], [-1, 0, 1.5], [2, 0, 1]),
        lpv.network([[[1, -2], [0.5, 1]], [[1, 1]]], [[0.5, -1], [0]], "relu"),
    ],
)
def test_the_maps_of_embeddings_are_enclosed(f):
    plant = lpv.NLFRSystem.from_matrices(
        -np.eye(2), [[1], [0]], [[0], [1]], np.eye(2), [[1, 0]], f=f
    )
    model, rng = lpv.embed(plant, about=([0, 0], [0])), np.random.default_rng(0)
    found = assert_encloses(model._structure.map.function.nodes, random_cells(rng, 2, 400), rng)
    assert np.isfinite(found.radius).mean() > 0.8


def test_the_remainder_is_of_second_order():
    program = TangentProgram([g.sin(x * y) / (2 + g.exp(y))])
    radii = [program(one_cell((1 - h, 1 + h), (0.5 - h, 0.5 + h))).radius for h in (1e-2, 1e-3)]
    assert 90 < (radii[0] / radii[1]).item() < 110


@pytest.mark.parametrize(
    "node", [1 / x, g.log(x), g.sqrt(x), g.tan(x + 1.5), g.tanh(1 / x), g.sin(x) / x]
)
def test_nothing_is_known_about_a_cell_with_a_pole_or_an_undefined_point(node):
    assert TangentProgram([node + y])(one_cell((-0.1, 0.3), (0, 1))).radius == np.inf


@pytest.mark.parametrize("node", [sign(x), floor(x), branch(x, 0, 1, 0), g.atan2(x, y - 2)])
@pytest.mark.parametrize("side", [(-1e-9, 0), (0, 1e-9), (-1e-9, 3e-9)])
def test_a_jump_is_enclosed_on_the_edge_of_a_cell_too(node, side):
    found = assert_encloses([node], one_cell(side, (0, 1)), np.random.default_rng(0))
    assert found.radius < 4


@pytest.mark.parametrize(
    ("node", "sides"),
    [
        (finite(g.sqrt(x), y), [(-1, -1), (0, 1)]),
        (finite(g.sin(x * y) / x, y), [(0, 0), (0, 1)]),
        (finite(y * g.sqrt(x), 1), [(-1, 2), (0, 0)]),
    ],
)
def test_a_fallback_may_vary_where_the_value_seems_not_to(node, sides):
    assert assert_encloses([node], one_cell(*sides), np.random.default_rng(0)).radius < 1


@pytest.mark.parametrize("guarded", [finite(y, 1 / x), branch(x, 1 / x, y, 1 / x)])
def test_an_unused_quotient_by_a_pinned_signal_does_no_harm(guarded):
    cell = one_cell((0, 0), (1, 2), (1, 2))
    assert assert_encloses([guarded * z], cell, np.random.default_rng(0)).radius < 2


def test_a_bounded_graph_is_enclosed_on_an_unbounded_cell():
    found = TangentProgram([g.tanh(x) + y, x, y])(one_cell((0, np.inf), (-1, 1)))
    assert found.radius[0] == pytest.approx([1.5, np.inf, 0], abs=1.01)
    assert np.isfinite(found.value).all()
    assert np.isfinite(found.slopes).all()


@pytest.mark.parametrize(
    ("node", "affine"),
    [
        (x * y * z, "xyz"),
        (x * (x + y), "yz"),
        (x / y, "xz"),
        (g.sin(x) * y, "yz"),
        (maximum(x, 0) + y, "yz"),
        (branch(x, y, z, y * z), "yz"),
        (finite(x / y, z), ""),
    ],
)
def test_which_variables_are_affine(node, affine):
    mask = affine_variables([node])
    assert "".join(name for i, name in enumerate("xyz") if mask >> i & 1) == affine


@given(GRAPHS, GRAPHS, GRAPHS)
def test_a_graph_has_no_curvature_along_an_affine_variable(a, b, c):
    nodes, rng = [a * x + b, c - z], np.random.default_rng(0)
    for i in (i for i in range(3) if affine_variables(nodes) >> i & 1):
        s, step = rng.uniform(-2, 2, (3, 20)), np.eye(3)[:, [i]]
        with np.errstate(all="ignore"):
            left, middle, right = (Program(nodes, 3).columns(s + k * step) for k in (-1, 0, 1))
            assert not (abs(left + right - 2 * middle) > 1e-9 * (abs(left) + abs(right))).any()


def test_forms_are_exact_where_floats_are_not():
    first, second, third = affine_forms([0.1 * x + 0.2 * x, 0.3 * x, (x + g.sin(y)) / 3], {})
    assert first == {x: Fraction(0.1) + Fraction(0.2)} != second
    assert third == {x: Fraction(1, 3), g.sin(y): Fraction(1, 3)}


def test_a_signal_follows_from_others_only_if_it_does_so_exactly():
    signals = [x + y, x - y, 3 * x + 1, x + y + 1e-30 * z]
    names = [var(10 + k) for k in range(4)]
    *_, third, fourth = in_basis(affine_forms(signals, {}), names)
    assert third == {names[0]: Fraction(3, 2), names[1]: Fraction(3, 2), ONE: 1}
    assert fourth == {names[3]: 1}


@given(st.fractions(-10, 10), st.fractions(-10, 10))
def test_the_graph_of_a_form_encloses_its_exact_value(slope, offset):
    low, high = floats_around(slope)
    assert low <= slope <= high <= np.nextafter(low, np.inf)
    form = {key: value for key, value in {x: slope, ONE: offset}.items() if value}
    found = TangentProgram([as_graph(form), const(1)])(one_cell((0.7, 0.7)))
    exact = slope * Fraction(0.7) + offset
    assert abs(exact - Fraction(found.value[0, 0])) <= found.radius[0, 0] < 1e-13
