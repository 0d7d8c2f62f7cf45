"""Random programs give the same results traced as in plain Python, at the edges of branches too.

Set CONTROL_LPV_PROGRAMS to try more of them.
"""

import os
import re

import control as ct
import numpy as np
import pytest

import control_lpv as lpv
from control_lpv.functions.evaluation.native import compile_program
from control_lpv.functions.evaluation.program import Program
from control_lpv.functions.expression.graph import walk
from control_lpv.functions.expression.primitives import absolute
from control_lpv.functions.tracing import Untraceable, trace
from control_lpv.functions.tracing.verification import boundary_points

from . import programs

# Python 3.12 deprecates ~ on its bools, which older programs still use.
pytestmark = pytest.mark.filterwarnings("ignore:Bitwise inversion:DeprecationWarning")

COUNT = int(os.environ.get("CONTROL_LPV_PROGRAMS", "80"))
#: Too many paths, or a check at a point so far out that a quotient has no fractional digits.
PAST_A_LIMIT = re.compile(r"256 paths|at \[[^]]*e\+(1[4-9]|[2-9]\d)")


def edge_points(nodes, seed):
    """Everyday decimals, the zeros of each test and jump, and the floats next to all of those."""
    rng = np.random.default_rng(seed)
    decimals = np.vstack(
        [rng.integers(-2 * n, 2 * n + 1, (20, programs.NIN)) / n for n in (2, 10, 20)]
    )
    steps = [node.args[0] for node in walk(nodes) if node.op == "fn" and node.data.name == "floor"]
    jumps = [(step - k) for step in steps[:3] for k in (-1, 2.5, 3)]
    tests = [*nodes, *(absolute(jump) for jump in jumps)]
    points = np.vstack([decimals, rng.permutation(boundary_points(tests, decimals, {}))[:80]])
    points = points[(abs(points) < 100).all(axis=1)]
    sides = rng.choice([-np.inf, np.inf], points.shape)
    # Products of numbers next to zero would underflow, and a zero's sign is not followed.
    beside = [np.where(points == 0, 0, np.nextafter(points, side)) for side in (sides, -sides)]
    points = np.vstack([points, *beside])
    return np.where(abs(points) < 1e-30, 0.0, points)


def traced(function, symbolic):
    try:
        return trace(function, programs.NIN, params=programs.PARAMS, symbolic=symbolic).function
    except Untraceable:
        if not symbolic:
            raise
    return traced(function, symbolic=False)


def compare(seed):
    """Return whether the program was compared. It is not if it is past a stated limit."""
    text = programs.source(seed)
    function = programs.function(text)
    try:
        nodes = traced(function, symbolic=seed % 2 == 1).bound.nodes
    except Untraceable as error:
        if PAST_A_LIMIT.search(str(error)):
            return False
        raise AssertionError(f"{text}\n{error}") from error
    points = edge_points(nodes, seed)
    expected = np.array([function(point.copy(), programs.PARAMS) for point in points], dtype=float)
    program = Program(nodes, programs.NIN)
    results = {
        "Python": np.array([program.point(point) for point in points.tolist()]),
        "NumPy": program.columns(points.T).T,
        "compiled": compile_program(program, vectorized=True)(points.T).T,
    }
    for name, values in results.items():
        wrong = ~np.isclose(values, expected, rtol=1e-10, atol=1e-11).all(axis=1)
        k = wrong.argmax()
        assert not wrong[k], f"{text}\n{name} at {points[k].tolist()}: {values[k]}, {expected[k]}"
    return True


@pytest.mark.parametrize("first", range(4))
def test_random_programs_agree_with_python(first):
    assert np.mean([compare(seed) for seed in range(first, COUNT, 4)]) > 0.8


def compare_model(seed):
    """Compare a program of one input with the NLFR that is split from its trace."""
    text = programs.source(seed)
    function = programs.function(text)

    def output(t, x, u, params):
        return function(np.array([u[0], 0.3 - u[0], u[0] / 2]), params)

    model = lpv.to_nlfr(ct.nlsys(None, output, inputs=1, params=programs.PARAMS))
    for u in np.arange(-40, 41)[:, None] / 20:
        got, expected = model.output(0, [], u), np.array(output(0, [], u, programs.PARAMS), float)
        assert np.allclose(got, expected, 1e-10, 1e-11), f"{text}\nat {u}: {got}, {expected}"
    return True


@pytest.mark.filterwarnings("ignore:.*could not be traced")
def test_models_of_random_programs_agree_with_python():
    assert all(compare_model(seed) for seed in range(COUNT, COUNT + COUNT // 4))
