"""The habits of `control.input_output_response`."""

import control as ct
import numpy as np
import pytest

import control_lpv as lpv

from .plants import system

T = np.linspace(0, 2, 11)
PLANT = lpv.NLFRSystem.from_matrices(-1, -1, 1, 1, 1, f=np.tanh)
FINE = {"solve_ivp_kwargs": {"rtol": 1e-10, "atol": 1e-12, "max_step": 0.02}}


@pytest.mark.parametrize(
    "options",
    [
        {"T": T, "U": np.sin(T), "X0": [1]},
        {"timepts": T, "U": 1, "solve_ivp_method": "LSODA", "squeeze": False},
        {"T": T, "inputs": np.sin(9 * T), "t_eval": [0.1, 0.6, 1.3]},
        {"T": T, "U": T, "evaluation_times": np.arange(31) / 15, "transpose": True},
        {"T": T, "U": T, "return_x": True, "squeeze": False, "transpose": True},
    ],
)
def test_the_same_response_as_python_control(options):
    ours, theirs = (
        lpv.simulate(PLANT, **options),
        ct.input_output_response(PLANT, **options, **FINE),
    )
    for a, b in zip([*ours, ours.inputs], [*theirs, theirs.inputs], strict=True):
        assert a.shape == b.shape
        np.testing.assert_allclose(np.asarray(a), np.asarray(b), atol=2e-6)


def test_options_for_the_solver():
    theirs = lpv.simulate(PLANT, T, 1, solve_ivp_kwargs={"method": "RK23", "rtol": 1e-2})
    np.testing.assert_array_equal(theirs.y, lpv.simulate(PLANT, T, 1, method="RK23", rtol=1e-2).y)


def test_evaluation_times_of_a_discrete_system_and_of_a_batch():
    total = ct.ss(1, 1, 1, 0, 0.5)
    response = lpv.simulate(total, [0, 2], [[[0, 4], [1, 1]]], t_eval=np.arange(5) / 2)
    np.testing.assert_array_equal(response.y[0], [[0, 0, 1, 3, 6], [0, 1, 2, 3, 4]])


def test_a_column_of_times():
    column, expected = T[:, None], lpv.simulate(PLANT, T, np.sin(T)).y
    for inputs in (np.sin(T), np.sin(column), [np.sin(column)]):
        np.testing.assert_array_equal(lpv.simulate(PLANT, column, inputs).y, expected)


def test_ignoring_errors():
    escape = system(lambda x, u: [x[0] ** 2], 1)
    response = lpv.simulate(escape, T, 0, 1 / 0.9, ignore_errors=True)
    assert not response.success
    assert "diverges" in response.message
    np.testing.assert_allclose(response.x[0], np.where(T < 0.9, 1 / (0.9 - T), np.nan), rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"T": T}, TypeError, "timepts twice"),
        ({"method": "BDF", "solve_ivp_method": "RK45"}, TypeError, "method twice"),
        ({"solve_ivp_kwargs": {"atol": 1e-9}}, TypeError, "rtol="),
        ({"solve_ivp_kwargs": {"max_step": 1e-3}}, TypeError, "timepts"),
        ({"solve_ivp_kwargs": 3}, TypeError, "dict"),
        ({"schedule": 1}, TypeError, "scheduling="),
        ({"t_eval": None}, TypeError, "timepts"),
        ({"t_eval": [1, 3]}, ValueError, "within timepts"),
        ({"t_eval": [1, 0.5]}, ValueError, "evaluation_times must increase"),
    ],
)
def test_what_cannot_be_served_names_the_remedy(options, error, match):
    with pytest.raises(error, match=match):
        lpv.simulate(PLANT, T, **options)


def test_a_subclass_with_other_equations_is_not_run_from_its_matrices():
    class Saturated(ct.StateSpace):
        def _rhs(self, t, x, u):
            return super()._rhs(t, x, np.clip(u, -1, 1))

    with pytest.raises(TypeError, match="to_nlfr"):
        lpv.simulate(Saturated(-1, 1, 1, 0), T, 5)
