import copy
import gc
import pickle

import control as ct
import numpy as np
import pytest
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st

import control_lpv as lpv
from control_lpv.functions.blocks.implicit import Implicit, resolve
from control_lpv.functions.evaluation.native import compile_program
from control_lpv.functions.evaluation.program import Program
from control_lpv.functions.expression.graph import var
from control_lpv.functions.tracing.convert import as_function
from tests.plants import paper_input, paper_plant


def loop(phi, n, nargs=1):
    """The solution of w = phi([*args, *w]), in terms of the args."""
    nodes = as_function(phi, nargs + n).of([var(i) for i in range(nargs + n)])
    return Program(resolve(nodes, nargs), nargs)


@pytest.fixture
def python_solves(monkeypatch):
    calls, point = [], Implicit.point
    monkeypatch.setattr(Implicit, "point", lambda self, a: calls.append(a) or point(self, a))
    return calls


def test_machine_code_solves_a_loop_alone(python_solves):
    native = compile_program(loop(lambda v: v[0] * np.exp(-v[1]), 1), vectorized=True)
    gc.collect()
    a = np.array([0, 1e-200, 1e-9, -0.3, 1, 50])
    np.testing.assert_allclose(native(a[None])[0], scipy.special.lambertw(a).real, rtol=1e-14)
    assert not python_solves


def test_units_do_not_send_a_loop_back_to_python(python_solves):
    native = compile_program(loop(lambda v: [v[0] + 5e6 * v[2], 1e-7 * (v[0] + v[1])], 2))
    np.testing.assert_allclose(native([1.0]), [3, 4e-7], rtol=1e-12)
    assert not python_solves


@pytest.mark.parametrize(
    ("phi", "root"),
    [
        (lambda v: v[0] / v[1], 2),  # Undefined at the start.
        (lambda v: v[1] - v[1] ** 3 + 2 * v[0], 2),  # Flat at the start.
        (lambda v: v[1] + 1e-6 * (v[0] - v[1]), 4),  # Too flat to clear without exact slopes.
        (lambda v: v[0] + v[1] ** 2, np.nan),
        (lambda v: v[1] + v[0] * np.exp(-v[1]), np.nan),  # The residual only fades.
        (lambda v: v[0] - 5 * np.sign(v[1] - 1), np.nan),  # It jumps over zero.
    ],
)
def test_hard_loops_get_the_answer_of_the_python_solver(phi, root):
    program = loop(phi, 1)
    native = compile_program(program)
    np.testing.assert_allclose(np.abs(native([4.0])), root, rtol=1e-8)
    np.testing.assert_allclose(native([4.0]), program.point([4.0]), rtol=1e-12)
    assert np.isnan(native([np.nan])).all()


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 5))
def test_both_solvers_choose_the_same_root(seed, n):
    rng = np.random.default_rng(seed)
    M, units = rng.normal(size=(n, n)), 10.0 ** rng.integers(-3, 4, n)
    program = loop(lambda v: units * np.tanh(M @ (v[n:] / units) + v[:n]), n, n)
    points = rng.normal(size=(n, 6))
    native = compile_program(program, vectorized=True)
    np.testing.assert_allclose(native(points), program.columns(points), rtol=1e-9)


def test_tustin_model_runs_compiled_and_still_pickles(python_solves):
    model = ct.c2d(lpv.embed(paper_plant()), 0.01, "tustin")
    T = np.arange(60) * 0.01
    fast = lpv.simulate(model, T, paper_input(T)).outputs
    assert not python_solves
    reference = ct.input_output_response(model, T, paper_input(T)).outputs
    np.testing.assert_allclose(fast, reference, rtol=1e-11, atol=1e-16)
    for other in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        np.testing.assert_array_equal(lpv.simulate(other, T, paper_input(T)).outputs, fast)
