"""Black boxes against closed forms."""

import copy
import math
import pickle

import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

from control_lpv.functions.blocks.blackbox import BlackBox
from control_lpv.functions.evaluation.function import StaticFunction
from control_lpv.functions.expression.block import Step
from control_lpv.functions.expression.graph import ONE, ZERO, const, var
from control_lpv.functions.tracing.convert import as_function
from control_lpv.functions.user_code.original import Original


def boxed(function, nin=1, nout=1):
    return BlackBox(Original(function, nin), nout, "it is a test")


def slope_from_zero(function):
    [column] = boxed(function).slopes([Step([ZERO], [var(0)], [ONE])], True)
    return StaticFunction(column, 1)


def coupled(z):
    return [np.exp(z[0]) * np.cos(z[1]), abs(z[0] - 0.3) + z[0] * z[1] ** 2]


def bessel(z):
    return scipy.special.j0(z)


@pytest.mark.parametrize(
    ("function", "z", "expected"),
    [
        (np.sin, 1.0, math.cos(1)),
        (np.cos, 0.0, 0),
        (np.sin, 1e4, math.cos(1e4)),
        (np.log, 1e-9, 1e9),
        (np.sqrt, 1e12, 5e-7),
        (np.abs, 0.0, 0),
        (np.abs, 1e-4, 1),
        (lambda z: z**3, 0.0, 0),
        (lambda z: z * abs(z), 0.0, 0),
        (lambda z: z**1.5, 0.0, 0),
        (lambda z: np.sqrt(z) ** 2, 0.0, 1),
        (lambda z: np.tanh(z / 1e-9), 0.0, 1e9),
        (lambda z: z * np.exp(-((z / 1e-4) ** 2)), 0.0, 1),
        (lambda z: 1e-13 * np.exp(z), 2.0, 1e-13 * math.exp(2)),
    ],
)
def test_tangent(function, z, expected):
    tangent = boxed(function).tangent(np.array([z]), np.ones((1, 1)))
    assert tangent[0, 0] == pytest.approx(expected, rel=1e-9, abs=0 if expected else 1e-10)


def test_a_sharp_result_does_not_spoil_a_smooth_one():
    block = boxed(lambda z: [np.exp(z) - 1, z * abs(z), np.tanh(z / 1e-15)], nout=3)
    tangent = block.tangent(np.zeros(1), np.ones((1, 1)))
    assert tangent[:, 0] == pytest.approx([1, 0, 1e15], rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("function", [np.sign, np.cbrt, np.sqrt])
def test_an_infinite_derivative_is_not_reported_as_a_number(function):
    assert np.isnan(boxed(function).tangent(np.zeros(1), np.ones((1, 1))))


@pytest.mark.parametrize("z", [0, 1e-300, 1e-17, 1e-12, -1e-8, 1e-6, 1e-5, 1e-4, 1e-2, 3])
def test_slopes_near_zero_are_not_noise(z):
    cosine = -np.sin(z / 2) * np.sinc(z / 2 / np.pi)
    for function, expected in [
        (np.cos, cosine),
        (lambda v: np.cos(v) - 1, cosine),
        (np.exp, scipy.special.exprel(z)),
        (lambda v: np.exp(v) - 1, scipy.special.exprel(z)),
    ]:
        tolerance = 1e-12 if abs(z) <= 1e-8 else 5e-11
        assert slope_from_zero(function)(z)[0] == pytest.approx(expected, rel=0, abs=tolerance)


@pytest.mark.parametrize(
    "function", [lambda z: z + 1e18 * z**3, lambda z: np.tanh(z / 1e-9), lambda z: z > 1e-9]
)
def test_features_on_a_small_scale_stay_exact(function):
    z = np.array([1e-12, 1e-10, 2e-9, 1e-8, 1e-5])
    np.testing.assert_allclose(slope_from_zero(function)(z)[0] * z, function(z), rtol=1e-12)


NUMBERS = st.builds(lambda m, e: m * 10.0**e, st.floats(-3, 3), st.integers(-12, 0))


@given(NUMBERS, NUMBERS, NUMBERS, NUMBERS, st.booleans())
def test_slopes_reproduce_the_function(a, b, c, d, sequential):
    # The block's arguments are (z0 + z1, 2 z1), so that a direction has several entries.
    start, middle = [const(c + d), const(2 * d)], [var(0) + d, const(2 * d)]
    end, directions = [var(0) + var(1), 2 * var(1)], [[ONE, ZERO], [ONE, const(2)]]
    ends = [(start, middle), (middle, end)] if sequential else [(start, end)] * 2
    steps = [Step(*pair, direction) for pair, direction in zip(ends, directions, strict=True)]
    first, second = boxed(coupled, 2, 2).slopes(steps, sequential)
    F = StaticFunction([*first, *second], 2)([a, b]).reshape(2, 2).T
    expected = np.array(coupled([a + b, 2 * b]))
    scale = 1 + abs(expected) + abs(F) @ abs(np.array([a - c, b - d]))
    assert (abs(coupled([c + d, 2 * d]) + F @ [a - c, b - d] - expected) <= 1e-12 * scale).all()


def test_a_zero_direction_has_zero_slope():
    [column] = boxed(np.exp).slopes([Step([ZERO], [var(0) * var(1)], [var(1)])], True)
    assert StaticFunction(column, 2)([3, 0]) == 0


@pytest.mark.parametrize("sequential", [True, False])
@pytest.mark.parametrize(("z", "expected"), [(0.0, 0.5), (1.0, 1.0)])
def test_the_tangent_of_a_slope(sequential, z, expected):
    [[node]] = boxed(np.exp).slopes([Step([ZERO], [var(0)], [ONE])], sequential)
    block = node.args[0].data
    args, direction = np.array([0, z, 1.0])[: block.nin], np.eye(block.nin)[:, [1]]
    assert block.tangent(args, direction)[0, 0] == pytest.approx(expected, rel=1e-7)


def test_outside_its_domain_a_black_box_is_nan():
    values = boxed(lambda z: math.log(z[0]) + 1 / float(z[0] - 1))(np.array([[-1.0, 1.0, 2.0]]))
    np.testing.assert_array_equal(values, [[np.nan, np.nan, math.log(2) + 1]])


def test_bad_results_are_errors():
    with pytest.raises(ValueError, match="returned 2 values"):
        boxed(lambda z: [1, 2]).point([0.0])
    with pytest.raises(ValueError, match="complex"):
        boxed(np.emath.sqrt).point([-1.0])


def test_pickling_and_copying():
    assert pickle.loads(pickle.dumps(as_function(bessel)))(1.0) == bessel(1.0)
    assert pickle.loads(pickle.dumps(slope_from_zero(bessel)))(1.0) == bessel(1.0) - 1
    local = as_function(lambda z: bessel(z))
    block = local.nodes[0].args[0].data
    assert f"test_blackbox.py:{bessel.__code__.co_firstlineno + 1}" in block.reason
    assert copy.deepcopy(block).point([1.0]) == [bessel(1.0)]
    assert pickle.loads(pickle.dumps(local))(1.0) == bessel(1.0)
    with pytest.raises(pickle.PicklingError, match=r"ValueError.*top level of a module"):
        pickle.dumps(as_function(lambda z: float(str(z[0]))))
