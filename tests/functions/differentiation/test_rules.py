"""Each user of the shared derivative rules, against derivatives taken at high precision."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from control_lpv.arrays import EPS
from control_lpv.functions.differentiation.derivatives import jacobian
from control_lpv.functions.differentiation.rounding import rounding_error
from control_lpv.functions.differentiation.rules import partials
from control_lpv.functions.enclosure.evaluation import Evaluation
from control_lpv.functions.enclosure.gradients import gradient
from control_lpv.functions.evaluation.program import Program
from control_lpv.functions.expression.graph import make, maximum, var, walk
from control_lpv.functions.expression.primitives import atan2, sin
from control_lpv.functions.intervals.arithmetic import Interval

X, Y = var(0), var(1)
OPERATIONS = {
    "add": (X + Y, lambda x, y: x + y),
    "sub": (X - Y, lambda x, y: x - y),
    "neg": (-X, lambda x, y: -x),
    "mul": (X * Y, lambda x, y: x * y),
    "div": (X / Y, lambda x, y: x / y),
    "square": (X**2, lambda x, y: x**2),
    "powi": (X**5, lambda x, y: x**5),
    "pow": (make("pow", (X, Y)), lambda x, y: x**y),
    "atan2": (atan2(X, Y), mpmath.atan2),
    "fn": (sin(X), lambda x, y: mpmath.sin(x)),
}


@pytest.mark.parametrize("name", OPERATIONS)
@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(0.1, 5), st.floats(0.1, 5) | st.floats(-5, -0.1))
def test_numbers_graphs_and_intervals_give_the_derivative(name, x, y):
    node, exact = OPERATIONS[name]
    with mpmath.workdps(50):
        expected = np.array([float(mpmath.diff(exact, (x, y), n)) for n in [(1, 0), (0, 1)]])
    close, at = {"rtol": 1e-13, "atol": 1e-40}, np.array([x, y])

    np.testing.assert_allclose(jacobian(Program([node], 2), at)[0], expected, **close)
    built = Program(partials(node), 2).point([x, y])
    np.testing.assert_allclose(built, expected[: len(node.args)], **close)

    steps = list(walk([node]))
    with np.errstate(all="ignore"):
        box = Interval(at[:, None] - 1e-9, at[:, None] + 1e-9)
        slopes = gradient(steps, Evaluation(steps, box))[:, 0]
    assert np.all((slopes.low <= expected) & (expected <= slopes.high))
    assert np.all(slopes.high - slopes.low <= 1e-6 * (1 + abs(expected)))


@pytest.mark.parametrize(
    ("node", "at", "expected"),
    [(X / Y, [1.0, 1e-200], 1e200), (atan2(X, Y), [3e200, 4e200], 1.6e-201)],
)
def test_a_square_that_is_out_of_range_does_not_spoil_a_derivative(node, at, expected):
    np.testing.assert_allclose(jacobian(Program([node], 2), np.array(at))[0, 0], expected)


def test_a_power_of_a_negative_base_passes_on_its_rounding_error():
    # The errors of (-2)**3 are 12 from the base, 8 log 2 from the exponent, and its own.
    error = rounding_error(Program([make("pow", (X, Y))], 2), np.array([-2.0, 3.0]))
    np.testing.assert_allclose(error, EPS / 2 * (12 * 2 + 8 * np.log(2) * 3 + 8))


def test_an_operation_with_a_kink_has_no_shared_rule():
    with pytest.raises(ValueError, match="not a smooth operation"):
        partials(maximum(X, Y))
