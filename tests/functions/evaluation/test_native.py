import ctypes
import gc
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from control_lpv.functions.evaluation.native import compile_program
from control_lpv.functions.evaluation.program import Program
from control_lpv.functions.expression import primitives
from control_lpv.functions.expression.block import Block, Kernel, call
from control_lpv.functions.expression.graph import branch, const, dot, finite, maximum, minimum, var

x, y = var(0), var(1)


class Scaled(Block):
    """(a, b) -> (gain (a + b), gain a b), with a kernel that overwrites its scratch."""

    nin = nout = 2
    description = "a test block"

    def __init__(self, gain, compiled=True):
        self.gain, self.compiled, self.calls = gain, compiled, 0
        self.code = ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_double)] * 4)(self.run)

    def run(self, data, args, out, work):
        self.calls += 1
        work[0] = work[1] = work[2] = data[0]
        out[0] = work[0] * (args[0] + args[1])
        out[1] = work[2] * args[0] * args[1]

    def __call__(self, args):
        return self.gain * np.array([args[0] + args[1], args[0] * args[1]])

    def tangent(self, args, directions):
        return self.gain * np.array([[1, 1], args[::-1]]) @ directions

    def kernel(self):
        address = ctypes.cast(self.code, ctypes.c_void_p).value
        return Kernel(address, np.array([self.gain]), 3) if self.compiled else None


def compiled(*outputs, **options):
    return compile_program(Program(outputs, 2), **options)


def test_arithmetic_is_rounded_as_written():
    a, b = 0.1, 1 / 3
    native = compiled(x * y - const(a * b), (x + 1e16) - 1e16, -x / y, const(2.5), y)
    assert native([a, b]).tolist() == [0.0, 0.0, -a / b, 2.5, b]


def test_library_functions():
    names = ["sin", "cos", "exp", "log", "tanh", "sqrt"]
    nodes = [primitives.primitive(name)(x) for name in names]
    native = compiled(*nodes, primitives.power(x, y), primitives.atan2(x, y))
    expected = [*(getattr(math, name)(0.7) for name in names), 0.7**-1.3, math.atan2(0.7, -1.3)]
    np.testing.assert_allclose(native([0.7, -1.3]), expected, rtol=1e-15)


@pytest.mark.parametrize(("s", "expected"), [(-2, -4), (0, 7), (2, 1.5), (np.nan, np.nan)])
def test_branch(s, expected):
    np.testing.assert_equal(compiled(branch(x, x * 2, 7, y / x))([s, 3]), [expected])


@pytest.mark.parametrize(("point", "expected"), [((1, 2), 0.5), ((1, 0), 4), ((0, 0), 3)])
def test_finite(point, expected):
    assert compiled(finite(x / y, x + 3))(point) == [expected]


def test_blocks_keep_their_results_apart_and_their_data_alive():
    first = call(Scaled(2.0), [x, y])
    second = call(Scaled(-1.0), first)
    native = compiled(*second, *first)
    del first, second
    gc.collect()
    assert native([1, 3]).tolist() == [-14, -48, 8, 6]


def test_an_arm_runs_only_if_taken():
    block = Scaled(2.0)
    native = compiled(branch(x, call(block, [x, y])[0], 0, 1))
    assert (native([1, 3]), block.calls) == (1, 0)
    assert (native([-1, 3]), block.calls) == (4, 1)


def test_a_block_without_a_kernel_gives_none():
    assert compiled(*call(Scaled(1.0, compiled=False), [x, y])) is None


@pytest.mark.parametrize("n", [0, 1, 7])
def test_vectorized(n):
    points = np.random.default_rng(0).normal(size=(2, n))
    a, b = points
    native = compiled(maximum(x * y, 0), x, call(Scaled(2.0), [x, y])[0], vectorized=True)
    np.testing.assert_array_equal(native(points), [np.maximum(a * b, 0), a, 2 * (a + b)])


def test_in_place():
    points = np.arange(6.0).reshape(2, 3)
    native = compiled(y, x, vectorized=True)
    native.function(points.ctypes.data, points.ctypes.data, None, 3)
    assert points.tolist() == [[3, 4, 5], [0, 1, 2]]


def test_a_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="Expected 2 arguments"):
        compiled(x)([1.0])


def test_a_large_graph():
    rng = np.random.default_rng(1)
    matrix, point = rng.normal(size=(75, 75)), rng.normal(size=75)
    nodes = [dot(row, map(var, range(75))) for row in matrix]
    native = compile_program(Program(nodes, 75))
    np.testing.assert_allclose(native(point), matrix @ point, atol=1e-13)


def test_threads_compile_at_once():
    with ThreadPoolExecutor(4) as pool:
        values = pool.map(lambda k: compiled(x * k + y)([2, 1])[0], range(12))
    assert list(values) == [2 * k + 1 for k in range(12)]


expressions = st.recursive(
    st.sampled_from([x, y, const(0.5), const(-3)]),
    lambda parts: st.one_of(
        st.builds(lambda a, b: a + b, parts, parts),
        st.builds(lambda a, b: a * b, parts, parts),
        st.builds(lambda a, b: a / b, parts, parts),
        st.builds(minimum, parts, parts),
        st.builds(finite, parts, parts),
        st.builds(branch, parts, parts, parts, parts),
    ),
    max_leaves=25,
)


@given(st.lists(expressions, min_size=1, max_size=3))
def test_agrees_with_numpy(outputs):
    points = np.array(np.meshgrid(*[[-1.5, 0, 0.5, np.inf, np.nan]] * 2)).reshape(2, -1)
    program = Program(outputs, 2)
    np.testing.assert_equal(
        compile_program(program, vectorized=True)(points), program.columns(points)
    )
