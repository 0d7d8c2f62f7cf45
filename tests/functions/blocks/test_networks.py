import pickle

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from control_lpv.functions.blocks.networks import network
from control_lpv.functions.expression.graph import walk
from tests.functions.network_cases import EXACT, block_of, exact_network, random_layers


@pytest.mark.parametrize("activation", [*EXACT, ["tanh", ("leaky_relu", 0.3)]], ids=str)
def test_values_and_jacobians_match_mpmath(activation):
    layers = random_layers([3, 5, 4, 2])
    f, exact = network(*layers, activation), exact_network(*layers, activation)
    with mp.workdps(60):
        for scale in (0, 1, 1e4):
            z = scale * np.array([0.3, -1.2, 0.8])
            expected = exact(z).astype(float)
            assert_allclose(f(z), expected, rtol=1e-13)
            assert_allclose(f.program.point(z.tolist()), expected, rtol=1e-13)
            h = mp.mpf("1e-25")
            jacobian = np.array([(exact(z + e * h) - exact(z)) / h for e in np.eye(3)], float).T
            tangent = block_of(*layers, activation).tangent(z, np.eye(3))
            assert_allclose(tangent, jacobian, rtol=0, atol=1e-13)


@pytest.mark.parametrize("count", [0, 1, 3000])
def test_any_number_of_columns(count):
    (W, V), (b, c) = random_layers([2, 50, 3])
    z = np.random.default_rng(1).normal(size=(2, count))
    expected = V @ np.tanh(W @ z + b[:, None]) + c[:, None]
    assert_allclose(network([W, V], [b, c], "tanh")(z), expected, rtol=0, atol=1e-13)


def test_silu_is_swish():
    layers = random_layers([1, 3, 1])
    assert network(*layers, "silu")([0.4]) == network(*layers, "swish")([0.4])


def test_one_layer_is_affine():
    f = network([[[1, 2], [0, 3]]], [[4, 5]], "relu")
    assert_array_equal(f([-10, -1]), [-8, 2])
    assert all(node.op != "call" for node in walk(f.nodes))


def test_arrays_are_copied_exactly_and_read_only():
    weights, biases = random_layers([2, 3, 1])
    weights[0] = weights[0].astype(np.float32)
    block = block_of(weights, biases, "relu")
    assert block.weights[0].dtype == float
    assert_array_equal(block.weights[0], weights[0])
    assert not np.shares_memory(block.weights[1], weights[1])
    assert not any(array.flags.writeable for array in block.weights + block.biases)
    assert block.description == "a 2-3-1 relu network"


def test_pickle():
    f = network(*random_layers([2, 3, 3, 1]), ["gelu", ("leaky_relu", 0.2)])
    z = np.random.default_rng(0).normal(size=(2, 9))
    copy = pickle.loads(pickle.dumps(f))
    assert_array_equal(copy(z), f(z))
    assert not copy.nodes[0].args[0].data.weights[0].flags.writeable


W, V, b, c = np.ones((3, 2)), np.ones((1, 3)), np.ones(3), np.ones(1)


@pytest.mark.parametrize(
    ("weights", "biases", "activation", "error", "message"),
    [
        ([], [], "relu", ValueError, "weights is empty"),
        (None, [b], "relu", TypeError, "weights must be a list"),
        (W, [b], "relu", ValueError, r"weights\[0\] has shape \(2,\)"),
        ([W[:0], V], [b, c], "relu", ValueError, "not empty"),
        ([W.T, V.T], [b, c], "relu", ValueError, "transpose"),
        ([W, V], [b], "relu", ValueError, "2 weights but 1 biases"),
        ([W, V], [b, b], "relu", ValueError, r"biases\[1\] has shape \(3,\)"),
        ([W, V], [b, None], "relu", TypeError, r"biases\[1\] must hold real numbers"),
        ([W, V * np.nan], [b, c], "relu", ValueError, r"weights\[1\]\[0, 0\] is NaN"),
        ([W, V], [b * np.inf, c], "relu", ValueError, "infinite"),
        ([W * 1j, V], [b, c], "relu", ValueError, "complex"),
        ([W, V], [b, c], "sin", ValueError, "Unknown activation 'sin'.*softplus"),
        ([W], [b], "sin", ValueError, "Unknown activation"),
        ([W, V], [b, c], np.tanh, TypeError, "Unknown activation"),
        ([W, V], [b, c], ["relu", "relu"], ValueError, "hidden layers is 1"),
        ([W, V], [b, c], ("elu", 2.0), ValueError, "takes no parameter"),
        ([W, V], [b, c], ("leaky_relu", np.nan), ValueError, "slope of leaky_relu is NaN"),
        ([W, V], [b, c], ("leaky_relu", b), ValueError, "Give one number"),
    ],
)
def test_bad_input_is_explained(weights, biases, activation, error, message):
    with pytest.raises(error, match=message):
        network(weights, biases, activation)
