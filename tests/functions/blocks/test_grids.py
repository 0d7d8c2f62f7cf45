"""Multilinear interpolation, against SciPy and against exact arithmetic."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

import control_lpv as lpv
from control_lpv.functions.blocks.grids import Grid, GridSlope
from control_lpv.functions.differentiation.derivatives import jacobian
from control_lpv.functions.enclosure.tangents import TangentProgram, affine_variables
from control_lpv.functions.evaluation.function import StaticFunction
from control_lpv.functions.evaluation.native import compile_program
from control_lpv.functions.evaluation.program import Program
from control_lpv.functions.expression.block import call
from control_lpv.functions.expression.graph import var
from control_lpv.functions.factorization.jacobians import gradients, written_out
from control_lpv.functions.intervals.arithmetic import Interval

x, y = var(0), var(1)


def random_grid(rng, shape):
    breakpoints = [np.cumsum(rng.uniform(0.1, 1, size)) - 1 for size in shape]
    return Grid(breakpoints, rng.normal(size=(*shape, 2)) * [1, 1e6])


def columns(rng, block, count):
    """Points inside, outside, and on the breakpoints."""
    rows = [
        np.where(rng.random(count) < 0.3, rng.choice(b, count), rng.uniform(-1.5, 2.5, count))
        for b in block.breakpoints
    ]
    return np.array(rows)


def exactly(grid, point):
    table = np.vectorize(Fraction, otypes=[object])(grid.values)
    for b, a in zip(grid.breakpoints, point, strict=True):
        k = np.searchsorted(b, a)
        if k in (0, len(b)):
            table = table[min(k, len(b) - 1)]
        else:
            t = (Fraction(a) - Fraction(b[k - 1])) / (Fraction(b[k]) - Fraction(b[k - 1]))
            table = (1 - t) * table[k - 1] + t * table[k]
    return table


@pytest.mark.parametrize("shape", [(5,), (4, 3), (3, 2, 4)])
def test_values_are_scipys_and_held_at_the_ends(shape):
    rng = np.random.default_rng(0)
    grid = random_grid(rng, shape)
    z = columns(rng, grid, 200)
    held = [np.clip(row, b[0], b[-1]) for row, b in zip(z, grid.breakpoints, strict=True)]
    expected = RegularGridInterpolator(grid.breakpoints, grid.values)(np.transpose(held))
    np.testing.assert_allclose(grid(z).T / [1, 1e6], expected / [1, 1e6], atol=1e-14)
    corners = np.reshape(np.meshgrid(*grid.breakpoints, indexing="ij"), (len(shape), -1))
    np.testing.assert_array_equal(grid(corners).T, grid.values.reshape(-1, 2))


@pytest.mark.parametrize("axis", [None, 0, 1, 2])
def test_points_columns_and_machine_code_round_alike(axis):
    rng = np.random.default_rng(1)
    grid = random_grid(rng, (4, 1, 3))
    block = grid if axis is None else GridSlope(grid, axis)
    z = columns(rng, block, 100)
    z[0, 0], z[-1, 1] = np.nan, np.nan
    program = Program(call(block, [var(k) for k in range(block.nin)]), block.nin)
    expected = block(z)
    assert np.isnan(expected[:, :2]).all()
    np.testing.assert_array_equal(np.transpose([block.point(p) for p in z.T.tolist()]), expected)
    np.testing.assert_array_equal(compile_program(program, vectorized=True)(z), expected)


@given(st.integers(0, 10**6), st.lists(st.integers(1, 4), min_size=1, max_size=3))
def test_enclosures_hold_the_exact_and_the_computed_values(seed, shape):
    rng, n = np.random.default_rng(seed), len(shape)
    grid = random_grid(rng, shape)
    slope = GridSlope(grid, int(rng.integers(n)))
    first = columns(rng, slope, 4)
    second = first + (columns(rng, slope, 4) - first) * [1, 1, 1e-9, 0]
    box = Interval(np.minimum(first, second), np.maximum(first, second))
    values, slopes = grid.enclose(box[:-1]), slope.enclose(box)
    nodes = call(grid, [var(k) for k in range(n)])
    cells = TangentProgram([*nodes, nodes[0] * nodes[1]])(box[:-1])
    for share in 0, 1, rng.random(first.shape), rng.integers(2, size=first.shape):
        z = np.clip(box.low + share * (box.high - box.low), box.low, box.high)
        for c, point in enumerate(z.T):
            exact, other = exactly(grid, point[:-1]), point[:-1].copy()
            for found in exact, grid(z[:-1])[:, c]:
                assert (values.low[:, c] <= found).all()
                assert (found <= values.high[:, c]).all()
            other[slope.axis], secants = point[-1], [slope(z)[:, c]]
            if gap := Fraction(point[slope.axis]) - Fraction(point[-1]):
                secants.append((exact - exactly(grid, other)) / gap)
                np.testing.assert_allclose(*np.array(secants, float) / [1, 1e6], atol=1e-12)
            for found in secants:
                assert (slopes.low[:, c] <= found).all()
                assert (found <= slopes.high[:, c]).all()
            low, high = box.low[:-1, c], box.high[:-1, c]
            center = low / 2 + high / 2
            half = np.maximum(high - center, center - low)
            line = cells.value[c] + (point[:-1] - center) / (half + 1e-300) @ cells.slopes[c]
            miss = np.array([*exact, exact[0] * exact[1]], float) - line
            assert (np.abs(miss) <= cells.radius[c] + 1e-15 * np.abs(line)).all()


def test_a_cell_between_breakpoints_has_a_remainder_of_second_order():
    (q,) = call(Grid([[0, 1, 2]], [[0], [3], [-1]]), [x])
    cells = Interval(np.array([[1.0, 1.0]]), np.array([[1.1, 1.01]]))
    radius = TangentProgram([q, q * x])(cells).radius
    assert radius[:, 0].max() < 1e-13
    assert radius[0, 1] / radius[1, 1] == pytest.approx(100, rel=0.01)


def test_only_a_plain_argument_that_appears_once_is_piecewise_affine():
    grid = random_grid(np.random.default_rng(0), (3, 3))
    q, r = call(grid, [x, y])
    cases = [(q + r - x, 3), (q * r, 0), (q * x, 2), (q * var(2), 3)]
    cases += [(call(grid, [x, x])[0], 2), (call(grid, [2 * x, y])[0], 2)]
    for node, mask in cases:
        assert affine_variables([node], piecewise=True) & 3 == mask
    assert affine_variables([q]) & 3 == 0


@pytest.mark.parametrize("axis", [None, 0, 1])
def test_derivatives_are_those_of_differences(axis):
    rng = np.random.default_rng(2)
    grid = random_grid(rng, (4, 3))
    block = grid if axis is None else GridSlope(grid, axis)
    nodes = call(block, [var(k) for k in range(block.nin)])[:1]
    program = Program(nodes, block.nin)
    for point in rng.uniform(-1, 1.5, (10, block.nin)):
        steps = 1e-7 * np.eye(block.nin)
        rise = program.columns(point[:, None] + steps) - program.columns(point[:, None] - steps)
        np.testing.assert_allclose(jacobian(program, point), rise / 2e-7, atol=1e-5)


def test_its_jacobian_is_a_graph():
    rng = np.random.default_rng(3)
    nodes = [call(random_grid(rng, (4, 3)), [x * y, y - x])[0] * x]
    (row,) = gradients(written_out(nodes))
    for point in rng.uniform(-1, 1, (5, 2)):
        found = Program([row[0], row[1]], 2).point(point.tolist())
        np.testing.assert_allclose(found, jacobian(Program(nodes, 2), point)[0], atol=1e-12)


def test_a_plant_with_a_grid_is_embedded_exactly_and_kept_in_files(tmp_path):
    b = np.array([-1, -0.3, 0, 0.5, 1])
    grid = Grid([b, b], (b[:, None] ** 3 + b * (2 + b[:, None]))[..., None])
    f = StaticFunction(call(grid, [x, y]), 2)
    plant = lpv.NLFRSystem.from_matrices(
        [[0, 1], [-1, -1]], [[0], [-1]], [[0], [1]], np.eye(2), [[1, 0]], f=f
    )
    model = lpv.embed(plant, [(-1, 1), (-1, 1)])
    lpv.save(model, tmp_path / "model.json")
    z = np.random.default_rng(0).uniform(-1, 1, (2, 50))
    p = model.scheduling(z)
    assert model.bounds_guaranteed
    assert (model.bounds[:, :1] <= p).all()
    assert (p <= model.bounds[:, 1:]).all()
    for copy in model, lpv.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model)):
        for point in z.T[:5]:
            np.testing.assert_allclose(copy.dynamics(0, point, [1]), plant.dynamics(0, point, [1]))


@pytest.mark.parametrize(
    ("breakpoints", "values", "message"),
    [
        ([[0, 1]], [0, 1], "values has shape"),
        ([], [0], "0 axes"),
        ([[0, 1e-300]], [[0], [1e100]], "too large"),
    ],
)
def test_bad_tables_are_refused(breakpoints, values, message):
    with pytest.raises(ValueError, match=message):
        Grid(breakpoints, values)
