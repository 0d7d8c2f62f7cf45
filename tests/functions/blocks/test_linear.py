import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from control_lpv.functions.blocks.linear import Linear, matvec
from control_lpv.functions.evaluation.native import compile_program
from control_lpv.functions.evaluation.program import Program
from control_lpv.functions.expression.graph import ZERO, var, walk


def variables(n):
    return [var(i) for i in range(n)]


def count_calls(nodes):
    return sum(node.op == "call" for node in walk(nodes))


@given(st.integers(0, 70), st.integers(0, 40), st.sampled_from([0.05, 0.5, 1]), st.integers(0, 99))
def test_every_way_to_evaluate_gives_the_product(rows, columns, density, seed):
    rng = np.random.default_rng(seed)
    M = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < density)
    x = rng.normal(size=(columns, 2))
    program = Program(matvec(M, variables(columns)), columns)
    assert_allclose(program.columns(x), M @ x, rtol=0, atol=1e-13)
    assert_allclose(program.point(x[:, 0].tolist()), M @ x[:, 0], rtol=0, atol=1e-13)
    assert_allclose(compile_program(program)(x[:, 0]), M @ x[:, 0], rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("M", "calls"), [(np.ones((5, 5)), 0), (np.eye(300), 0), (np.ones((20, 20)), 1)]
)
def test_only_a_large_dense_product_is_a_call(M, calls):
    assert count_calls(matvec(M, variables(len(M)))) == calls


def test_zero_rows_and_columns_stay_out_of_a_call():
    M = np.ones((20, 20))
    M[3], M[:, 5] = 0, 0
    nodes = matvec(M, variables(20))
    assert nodes[3] is ZERO
    assert var(5) not in set(walk(nodes))


def test_a_wrong_length_is_refused():
    with pytest.raises(ValueError, match="cannot multiply 2 values"):
        matvec(np.ones((2, 3)), variables(2))


def test_the_block_has_a_tangent_and_survives_pickle():
    M = np.arange(6.0).reshape(2, 3)
    block = pickle.loads(pickle.dumps(Linear(M)))
    assert_array_equal(block.tangent(np.ones(3), np.eye(3)), M)
    assert not block.matrix.flags.writeable
