import control as ct
import numpy as np
import pytest

import control_lpv as lpv
from tests.plants import assert_same_equations, assert_same_lti, paper_plant

RNG = np.random.default_rng(0)
A, B = (
    RNG.normal(size=(3, 2, 2)) / 4 - [2 * np.eye(2), 0 * np.eye(2), 0 * np.eye(2)],
    RNG.normal(size=(3, 2, 1)),
)
C, D = RNG.normal(size=(1, 2)), RNG.normal(size=(3, 1, 1))


@pytest.fixture
def sys():
    return lpv.lpvss(A, B, C, D, bounds=[(0, 1), (-2, 3)], scheduling_labels=["a", "b"], inputs="f")


def test_the_coefficients_come_back_unrounded(sys):
    for actual, expected in [(sys.A, A), (sys.B, B), (sys.C, [C, 0 * C, 0 * C]), (sys.D, D)]:
        np.testing.assert_array_equal(actual, expected)
    assert sys.scheduling is None
    assert sys.rates is None
    assert sys.bounds_guaranteed


def test_freezing(sys):
    at = [np.tensordot([1, 0.5, -1], M, 1) for M in (A, B, D)]
    frozen = sys.freeze({"b": -1, "a": 0.5})
    assert_same_lti(frozen, ct.ss(at[0], at[1], C, at[2]))
    assert frozen.input_labels == ["f"]
    corners = [(0, -2), (0, 3), (1, -2), (1, 3)]
    for vertex, p in zip(sys.vertices(), corners, strict=True):
        assert_same_lti(vertex, sys.freeze(p))


def test_vertices_are_lazy():
    many = lpv.lpvss(np.ones((61, 1, 1)), 1, 1, 0, bounds=[(1, 2)] * 60)
    assert next(many.vertices()).A == 61


def test_python_control_reads_p_from_params():
    sys, T = lpv.lpvss([[[0]], [[-1]]], 0, 1, 0), np.linspace(0, 2, 5)
    tight = {"solve_ivp_kwargs": {"rtol": 1e-9, "atol": 1e-12}}
    for p, expected in [(3, np.exp(-3 * T)), (lambda t: 2 * t, np.exp(-(T**2)))]:
        response = ct.input_output_response(sys, T, 0, 1, params={"p[0]": p}, **tight)
        np.testing.assert_allclose(response.outputs, expected, rtol=1e-6)
    with pytest.raises(lpv.LPVError, match=r"p\[0\] .* has no map and no value"):
        ct.input_output_response(sys, T, 0, 1)
    with pytest.raises(ValueError, match=r"params\['p\[0\]'\] at t = 0.* is NaN"):
        ct.input_output_response(sys, T, 0, 1, params={"p[0]": lambda t: np.nan})


def test_replace_leaves_the_original(sys):
    other = sys.replace(rates=[(-1, 1), (-np.inf, np.inf)], scheduling_labels=["c", "d"])
    np.testing.assert_array_equal(other.bounds, sys.bounds)
    assert other.rates.tolist() == [[-1, 1], [-np.inf, np.inf]]
    assert (sys.scheduling_labels, sys.rates) == (["a", "b"], None)
    assert not lpv.embed(paper_plant()).replace(bounds=[(0, 1), (0, 1)]).bounds_guaranteed


def test_the_map_on_points_and_columns():
    scheduling = lpv.embed(paper_plant()).scheduling
    x = RNG.normal(size=(4, 5))
    expected = [10 * x[0] ** 2, 0.1 * np.sin(10 * x[0]) + 0.2 * x[2]]
    np.testing.assert_allclose(scheduling(x, np.zeros((2, 5))), expected)
    np.testing.assert_allclose(scheduling(x, [1, 2]), expected)
    np.testing.assert_allclose(scheduling(x[:, 0]), np.array(expected)[:, 0])
    assert scheduling.depends_on == ["q1", "v1"]


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_map_and_the_scheduling_inputs_close_the_loop_again(dt):
    plant = lpv.NLFRSystem.from_matrices(
        -0.5, 1, 1, 1, 1, Dzu=0.5, f=np.cos, dt=dt, states="y", outputs="y", inputs="u"
    )
    model = lpv.embed(plant, about=(1, 2), scheduling_labels="slope")
    parts = [model.with_scheduling_inputs(), model.scheduling.as_system()]
    assert parts[0].input_labels == ["u", "slope"]
    assert_same_equations(ct.interconnect(parts, inputs="u", outputs="y"), plant)
    with pytest.raises(ValueError, match="depends on the input u"):
        model.scheduling([1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lpv.lpvss(A, B[:2], C, 0), "numbers of terms"),
        (lambda: lpv.lpvss(A, B, np.ones((1, 3)), 0), "C has shape"),
        (lambda: lpv.lpvss(A, B, C, D, bounds=[(0, 1)]), "each of the 2"),
        (lambda: lpv.lpvss(A, B, C, D, bounds=[(0, 1), (1, 0)]), "low one first"),
        (lambda: lpv.lpvss(A, B, C, D, bounds=[(0, 1), (0, np.inf)]), "infinite"),
        (lambda: lpv.lpvss(A, B, C, D, rates=[(1, 2), (0, 1)]), "contains 0"),
        (lambda: lpv.lpvss(A, B, C, D).freeze([1, 2, 3]), "p must have 2"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("labels", [["b", "a"], ["c", "d"]])
def test_stored_values_follow_their_variables_to_new_labels(sys, labels):
    sys.params.update(a=0.5, b=-1)
    renamed = sys.replace(scheduling_labels=labels)
    np.testing.assert_allclose(renamed.linearize(0, 0).A, A[0] + 0.5 * A[1] - A[2])
    assert sys.params == {"a": 0.5, "b": -1}


def test_a_map_needs_the_state_that_it_reads():
    with pytest.raises(ValueError, match="x is None"):
        lpv.embed(paper_plant()).scheduling(None, [0])


def test_a_map_that_is_singular_at_zero_works_under_python_control():
    plant = ct.nlsys(lambda t, x, u, params: u - 4 / x, states="gap", inputs="u")
    model = lpv.embed(plant, {"gap": (1, 3)})
    parts = [model.with_scheduling_inputs(), model.scheduling.as_system()]
    assert_same_equations(ct.interconnect(parts, inputs="u", outputs="gap"), plant, center=2)
