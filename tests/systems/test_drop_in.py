"""Each class stands in for a hand-written ``ct.nlsys`` in python-control's own functions."""

import copy
import pickle

import control as ct
import control.optimal
import matplotlib.pyplot as plt
import numpy as np
import pytest

import control_lpv as lpv
from tests.plants import assert_same_equations, assert_same_lti, by_hand, paper_plant

M = {
    "A": np.array([[0.0, 1], [-1, -0.8]]),
    "Bw": np.array([[0.0], [-1]]),
    "Bu": np.array([[0.0], [1]]),
    "Cz": np.eye(2),
    "Cy": np.array([[1.0, 0]]),
    "Dyw": np.array([[0.1]]),
}
LABELS = {"inputs": ["force"], "outputs": ["position"], "states": ["q", "v"], "name": "mass"}
T = np.linspace(0, 4, 41)
TIGHT = {"solve_ivp_kwargs": {"rtol": 1e-9, "atol": 1e-11}}


def f(z):
    return np.cos(z[0]) / 4 + z[0] ** 3 + 0.2 * z[1] * np.tanh(z[0])


FORMS = {
    "nlfr": lambda plant: plant,
    "affine": lpv.embed,
    "lfr": lambda plant: lpv.embed(plant, form="lfr"),
}


@pytest.fixture(params=[0, 0.1], ids=["continuous", "discrete"])
def dt(request):
    return request.param


@pytest.fixture
def matrices(dt):
    euler = {"A": np.eye(2) + dt * M["A"], "Bw": dt * M["Bw"], "Bu": dt * M["Bu"]}
    return M | euler if dt else M


@pytest.fixture(params=FORMS)
def sys(request, matrices, dt):
    return FORMS[request.param](lpv.NLFRSystem.from_matrices(**matrices, f=f, dt=dt, **LABELS))


@pytest.fixture
def reference(matrices, dt):
    return by_hand(matrices, f, dt, **LABELS)


def assert_labelled(result):
    assert result.input_labels == ["force"]
    assert result.output_labels == ["position"]
    assert result.state_labels == ["q", "v"]


@pytest.mark.parametrize(
    "respond",
    [
        lambda sys: ct.input_output_response(sys, T, np.sin(T), [0.5, 0]),
        lambda sys: ct.step_response(sys, T),
        lambda sys: ct.forced_response(sys, T, np.sin(T), [0.5, 0]),
        lambda sys: ct.initial_response(sys, T, [0.5, 0]),
    ],
    ids=["input_output", "step", "forced", "initial"],
)
def test_responses(sys, reference, respond):
    actual, expected = respond(sys), respond(reference)
    np.testing.assert_allclose(actual.outputs, expected.outputs, atol=1e-9)
    assert actual.output_labels == ["position"]
    assert actual.state_labels == ["q", "v"]


@pytest.mark.parametrize("x", [(0, 0), (1e-9, 1e-9), (0.7, -3)])
def test_jacobians_are_exact(sys, matrices, dt, x):
    q, v = x
    slopes = [[-np.sin(q) / 4 + 3 * q**2 + 0.2 * v / np.cosh(q) ** 2, 0.2 * np.tanh(q)]]
    m, linear = matrices, ct.linearize(sys, x, 1)
    expected = ct.ss(m["A"] + m["Bw"] @ slopes, m["Bu"], m["Cy"] + m["Dyw"] @ slopes, 0)
    assert_same_lti(linear, expected, 1e-14)
    assert_labelled(linear)
    assert linear.dt == dt
    assert sys.linearize(x, copy_names=True).name == "mass$linearized"


@pytest.mark.parametrize("form", FORMS)
def test_jacobians_at_kinks_and_jumps(form):
    def friction(z):
        return np.maximum(z, 0) + z * abs(z) + np.sign(z - 1) + np.sqrt(abs(z - 2))

    sys = FORMS[form](lpv.NLFRSystem.from_matrices(0, 1, 1, 1, 1, f=friction))
    assert ct.linearize(sys, 0, 0).A[0, 0] == pytest.approx(0.5 - 0.5 / np.sqrt(2), rel=1e-12)
    for x in (1, 2):
        with pytest.raises(lpv.LPVError, match=r"jumps or has an infinite slope in x\[0\]"):
            ct.linearize(sys, x, 0)


def test_operating_points(sys, reference):
    actual, expected = (ct.find_operating_point(s, [0, 0], [1], [0.5]) for s in (sys, reference))
    np.testing.assert_allclose(actual.states, expected.states, atol=1e-8)
    np.testing.assert_allclose(actual.inputs, expected.inputs, atol=1e-8)
    assert_same_lti(ct.linearize(sys, actual), ct.linearize(reference, actual), 1e-4)


def test_interconnection(sys, reference, dt):
    K = ct.ss(-0.5, 1, 2, 0, dt, inputs="e", outputs="force", name="K")
    error = ct.summing_junction(["r", "-position"], "e")
    for join in [
        lambda plant: ct.interconnect([plant, K, error], inputs="r", outputs="position"),
        lambda plant: ct.feedback(plant, K),
        lambda plant: ct.feedback(K, plant),
        lambda plant: ct.series(K, plant),
    ]:
        assert_same_equations(join(sys), join(reference))


@pytest.mark.parametrize("form", FORMS)
def test_phase_plane(form):
    def trajectory(sys):
        plot = ct.phase_plane_plot(
            sys, [-1, 1, -1, 1], 1, gridspec=[2, 2], plot_separatrices=False, plot_streamlines=True
        )
        plt.close("all")
        return plot.lines[0][0].get_xydata()

    sys = FORMS[form](lpv.NLFRSystem.from_matrices(**M, f=f))
    np.testing.assert_allclose(trajectory(sys), trajectory(by_hand(M, f)), atol=1e-9)


def test_optimal_control(sys, reference):
    def inputs(plant):
        cost = ct.optimal.quadratic_cost(plant, np.eye(2), 0.1)
        problem = ct.optimal.solve_optimal_trajectory(
            plant, T[:4], [1, 0], cost, print_summary=False
        )
        assert problem.success
        return problem.inputs

    np.testing.assert_allclose(inputs(sys), inputs(reference), atol=1e-4)


@pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, lambda s: s.copy(), lambda s: pickle.loads(pickle.dumps(s))],
)
def test_copies(sys, reference, dt, duplicate):
    lpv.simulate(sys, T)  # What this compiles must not get in the way.
    other = duplicate(sys)
    assert other.updfcn.__self__ is other
    assert other.dt == dt
    assert_labelled(other)
    assert_same_equations(other, reference)


def test_printing_shows_matrices_map_and_offsets():
    model = lpv.embed(paper_plant(name="<b>"), about=([0, 0, 0, 0], [7, 0]))
    for shown in (str(model), model._repr_html_()):
        for part in ["A[2]", "-24.0818", "10*z1**2", "0.2*z2", "Offsets", "[7 0]"]:
            assert part in shown
    assert "&lt;b&gt;" in model._repr_html_()
    assert "10*z1**3" in str(paper_plant())
    assert "z2 = v1" in str(paper_plant())
    assert repr(model) == "<AffineLPVSystem <b>: ['F1', 'F2'] -> ['y1', 'y2']>"


def test_systems_without_states_or_inputs():
    static = lpv.nlfr(np.array([[0, 1], [1, 0]]), np.cos)
    assert lpv.embed(static)(2.0) == pytest.approx(np.cos(2))
    free = lpv.embed(lpv.nlfr(ct.ss(0, -1, [[1], [1]], 0), lambda z: z**2))
    response = ct.input_output_response(free, T, initial_state=1, **TIGHT)
    np.testing.assert_allclose(response.y[0], 1 / (1 + T), rtol=1e-7)
    assert free.freeze([1]).A == -1
    assert ct.linearize(free, 1).A == -2
