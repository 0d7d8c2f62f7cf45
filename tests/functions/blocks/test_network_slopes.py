import pickle
import tracemalloc

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from control_lpv.functions.evaluation.function import StaticFunction
from control_lpv.functions.evaluation.program import Program
from control_lpv.functions.expression.block import Step
from control_lpv.functions.expression.graph import ONE, ZERO, const, var
from tests.functions.network_cases import (
    EXACT,
    block_of,
    entries,
    exact_network,
    random_layers,
    steps_about,
)


def factor(block, center, sequential):
    return Program(entries(block, steps_about(center, sequential), sequential), block.nin)


@pytest.mark.parametrize("activation", EXACT, ids=str)
def test_sequential_slopes_match_mpmath(activation):
    layers = random_layers([2, 4, 3, 2])
    exact = exact_network(*layers, activation)
    program = factor(block_of(*layers, activation), [0, 0], True)
    for size in (0, 1e-300, 1e-8, 1e-3, 1, 30, 1e4):
        with mp.workdps(350 if size < 1e-8 else 40):
            a, b = size or 1e-300, -0.7 * (size or 1e-300)
            values = exact([0, 0]), exact([a, 0]), exact([a, b])
            expected = np.hstack([(values[1] - values[0]) / a, (values[2] - values[1]) / b])
        assert_allclose(program.point([size, -0.7 * size]), expected.astype(float), 0, 1e-13)


@given(
    st.lists(st.integers(1, 6), min_size=3, max_size=5),
    st.sampled_from(list(EXACT)),
    st.booleans(),
    st.integers(0, 999),
)
def test_slopes_times_steps_give_the_change(sizes, activation, sequential, seed):
    rng = np.random.default_rng(seed)
    block = block_of(*random_layers(sizes, seed), activation)
    center = rng.normal(size=(block.nin, 1))
    z = center + rng.normal(size=(block.nin, 30)) * 10 ** rng.uniform(-12, 2, (block.nin, 30))
    F = factor(block, center[:, 0], sequential).columns(z).reshape(block.nin, block.nout, -1)
    residual = np.einsum("ijn,in->jn", F, z - center) - (block(z) - block(center))
    assert (np.abs(residual) <= 1e-13 * (1 + np.abs(z).max(axis=0))).all()


def test_the_slope_at_a_kink_is_the_mean_of_the_two_sides():
    block = block_of([[[1.0]], [[1.0]]], [[0], [0]], "relu")
    assert_array_equal(
        factor(block, [0], True).columns(np.array([[-1e-300, 0, 1e-300]])), [[0, 0.5, 1]]
    )


def test_any_nodes_may_be_arguments_and_directions():
    block = block_of(*random_layers([3, 4, 2]), "tanh")
    x, y = var(0), var(1)
    before, after = [ZERO, y, const(2)], [x * x, x * y + y, const(2)]
    still, moving = Step(before, before, [ZERO] * 3), Step(before, after, [x, y, ZERO])
    nodes = entries(block, [still, moving])
    assert nodes[:2] == [ZERO, ZERO]
    change = np.subtract(block.point([9, -2, 2]), block.point([0, -0.5, 2]))
    assert_allclose(3 * np.array(Program(nodes[2:], 2).point([3.0, -0.5])), change, rtol=1e-13)


def test_constant_steps_give_constants():
    block = block_of(*random_layers([1, 4, 1]), "tanh")
    [node] = entries(block, [Step([ZERO], [ONE], [ONE])])
    assert node.data == pytest.approx(block.point([1])[0] - block.point([0])[0], rel=1e-13)


@pytest.mark.parametrize(("sequential", "points", "pairs"), [(True, 5, 4), (False, 2, 1)])
def test_steps_share_their_forward_passes(sequential, points, pairs):
    block = block_of(*random_layers([4, 3, 2]), "relu")
    nodes = entries(block, steps_about(np.ones(4), sequential), sequential)
    [slopes] = {node.args[0].data for node in nodes}
    assert (len(slopes.points), slopes.nvarying, len(slopes.pairs)) == (points, points - 1, pairs)


@pytest.mark.parametrize("activation", EXACT, ids=str)
@pytest.mark.parametrize("gap", [0.9, 1e-3, 1e-6, 1e-9, 0])
def test_the_tangent_matches_mpmath(activation, gap):
    layers = random_layers([1, 3, 3, 2])
    exact = exact_network(*layers, activation)
    [node, _] = entries(block_of(*layers, activation), [Step([var(0)], [var(1)], [var(2)])])
    args = np.array([0.4, 0.4 + gap, 1.5])

    def slope(b, a, direction):
        return direction * (exact([a]) - exact([b])) / (a - b)

    with mp.workdps(100):
        h, at = mp.mpf("1e-40"), args + np.array([0, mp.mpf("1e-25"), 0])
        expected = np.array([(slope(*at + e * h) - slope(*at)) / h for e in np.eye(3)], float).T
    assert_allclose(node.args[0].data.tangent(args, np.eye(3)), expected, rtol=0, atol=1e-12)


def test_memory_does_not_grow_with_neurons_times_columns():
    block = block_of(*random_layers([2, 200, 1]), "relu")
    slopes = entries(block, steps_about([0, 0], True))[0].args[0].data
    z = np.ones((2, 10_000))
    tracemalloc.start()
    try:
        slopes(z)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200 * 10_000 * 8


def test_pickle():
    block = block_of(*random_layers([2, 3, 2]), "elu")
    f = StaticFunction(entries(block, steps_about([1, 2], True)), 2)
    assert_array_equal(pickle.loads(pickle.dumps(f))([0.3, -4]), f([0.3, -4]))


def count_variables(block, steps):
    """Count the independent entries by `terms`, and check that its relations do hold."""
    nodes = entries(block, steps)
    terms = [node.args[0].data.terms(node.data, node.args[0].args) for node in nodes]
    keys = list({key: None for term in terms for key in term if key != ()})
    M = np.array([[term.get(key, 0) for key in keys] for term in terms])
    z = 3 * np.random.default_rng(0).normal(size=(block.nin, 60))
    varying = Program(nodes, block.nin).columns(z) - [[term.get((), 0)] for term in terms]
    assert_allclose(M @ np.linalg.pinv(M) @ varying, varying, rtol=0, atol=1e-12)
    return np.linalg.matrix_rank(M) if keys else 0


@pytest.mark.parametrize(
    ("sizes", "sequential", "count"),
    [
        ([4, 3, 5], False, 3),
        ([4, 3, 5], True, 12),
        ([2, 9, 2], False, 4),
        ([4, 2, 3, 5], False, 6),
        ([3, 5, 2, 4], True, 6),
        ([3, 5, 2, 4], False, 6),
        ([16, 64, 64, 8], True, 128),
    ],
)
def test_terms_count_the_independent_entries(sizes, sequential, count):
    block = block_of(*random_layers(sizes), "tanh")
    assert count_variables(block, steps_about(np.ones(sizes[0]), sequential)) == count


@pytest.mark.parametrize("sizes", [[2, 5, 3], [2, 5, 5, 3]])
def test_zero_and_proportional_outputs_add_no_variable(sizes):
    weights, biases = random_layers(sizes)
    weights[-1][1:] = [0 * weights[-1][0], -2 * weights[-1][0]]
    assert count_variables(block_of(weights, biases, "relu"), steps_about([0, 0], True)) == 2


def test_an_input_that_cannot_reach_an_output_adds_no_variable():
    block = block_of([np.eye(2)] * 3, [np.ones(2)] * 3, "tanh")
    assert count_variables(block, steps_about([0, 0], True)) == 2


@pytest.mark.parametrize("activation", EXACT, ids=str)
def test_mirrored_neurons_share_a_variable(activation):
    block = block_of([[[2], [-2]], [[1, 0], [0, 1], [1, -1]]], [[1, -1], [0, 0, 0]], activation)
    assert count_variables(block, steps_about([0], True)) == (2 if activation == "elu" else 1)


def test_a_linear_path_through_relu_is_constant():
    block = block_of([[[2], [-2]], [[1, -1]]], [[1, -1], [0]], "relu")
    [node] = entries(block, steps_about([0], True))
    assert node.args[0].data.terms(0, node.args[0].args) == {(): 2}


@pytest.mark.parametrize("sizes", [[2, 1, 3], [2, 1, 1, 3]])
def test_terms_keep_varying_directions_apart(sizes):
    z = [var(0), var(1)]
    steps = [Step([ZERO, ZERO], z, d) for d in ([ONE, ZERO], [z[0], ZERO], [ONE, z[0]], z)]
    assert count_variables(block_of(*random_layers(sizes), "tanh"), steps) == 3
