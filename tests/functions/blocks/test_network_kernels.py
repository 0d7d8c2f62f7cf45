import ctypes

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from control_lpv.functions.evaluation.callbacks import c_function
from control_lpv.functions.expression.block import Step
from control_lpv.functions.expression.graph import ONE, const, var
from tests.functions.network_cases import EXACT, block_of, entries, random_layers, steps_about


def run(block, args):
    """Call the kernel on dirty buffers, and check that it writes only within them."""
    kernel, args = block.kernel(), np.array(args, dtype=float)
    data, out, work = kernel.data.copy(), np.full(block.nout + 64, 7.0), np.empty(kernel.work + 64)
    work[: kernel.work], work[kernel.work :] = np.nan, 7.0
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(kernel.address)
    function(*(array.ctypes.data for array in (data, args, out, work)))
    assert_array_equal(data, kernel.data)
    assert_array_equal([out[block.nout :], work[kernel.work :]], 7.0)
    return out[: block.nout]


def slopes_of(block, steps):
    return entries(block, steps)[0].args[0].data


def assert_kernel_agrees(block, args):
    expected = np.array(block.point(list(args)))
    assert_allclose(run(block, args), expected, rtol=0, atol=1e-13 * (1 + np.abs(expected).max()))


@pytest.mark.parametrize("activation", [*EXACT, ["relu", "tanh"], ["gelu", "relu"]], ids=str)
def test_kernels_agree_with_the_array_path(activation):
    block = block_of(*random_layers([5, 41, 9, 3]), activation)
    for size in (0, 1e-300, 1e-8, 1, 30):
        z = size * np.array([0.3, -1.2, 0.8, 0, 2])
        assert_kernel_agrees(block, z)
        for sequential in (True, False):
            assert_kernel_agrees(slopes_of(block, steps_about(np.zeros(5), sequential)), z)


@given(
    st.lists(st.integers(1, 40), min_size=3, max_size=5),
    st.sampled_from(["relu", "tanh"]),
    st.integers(1, 9),
    st.integers(0, 999),
)
def test_kernels_take_any_sizes_and_steps(sizes, activation, nsteps, seed):
    rng = np.random.default_rng(seed)
    block = block_of(*random_layers(sizes, seed), activation)
    assert_kernel_agrees(block, rng.normal(size=block.nin))
    nodes = np.array([ONE, const(-0.5), var(0), var(1), var(2)])
    vectors = [list(rng.choice(nodes[:count], block.nin)) for count in (2, 2, 5, 5, 5)]
    steps = [Step(*(vectors[i] for i in rng.integers(5, size=3))) for _ in range(nsteps)]
    slopes = slopes_of(block, [*steps, Step(*vectors[:2], [var(0)] * block.nin)])
    assert_kernel_agrees(slopes, rng.normal(size=slopes.nin))


def test_relu_at_its_kink():
    slopes = slopes_of(block_of([[[1.0]], [[1.0]]], [[0], [0]], "relu"), steps_about([0], True))
    assert [run(slopes, [z])[0] for z in (-1e-300, 0, 1e-300)] == [0, 0.5, 1]


@pytest.mark.parametrize("activation", EXACT, ids=str)
def test_nan_is_passed_on(activation):
    block = block_of(*random_layers([1, 3, 3, 2]), activation)
    for each in (block, slopes_of(block, steps_about([0], True))):
        assert np.isnan(run(each, [np.nan])).all()
        assert np.isnan(each.point([np.nan])).all()


def test_compiling_needs_no_writable_cache(monkeypatch):
    def store(data, args, out, work):
        out[0] = 3.0

    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    out = (ctypes.c_double * 1)()
    c_function(store).ctypes(out, out, out, out)
    assert out[0] == 3.0
