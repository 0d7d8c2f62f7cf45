"""A designed controller on its model and on the original plant, against loops written by hand."""

import control as ct
import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import control_lpv as lpv
from control_lpv.design.synthesis import controllers

GOAL, TRIM, START = np.array([2.0, 0.0]), 10 * np.sin(2.0), np.array([2.5, -0.5])
REGION, T = {"angle": (1, 3)}, np.linspace(0, 2, 41)
TIGHT = {"rtol": 1e-10, "atol": 1e-12}


def pendulum(t, x, u, params=None):
    return [x[1], -10 * np.sin(x[0]) - 0.1 * x[1] + u[0]]


@pytest.fixture(scope="module")
def plant():
    def height(t, x, u, params):
        return 3 * x[0] + x[1]

    return ct.nlsys(pendulum, height, states=["angle", "speed"], inputs="torque", outputs="y")


@pytest.fixture(scope="module")
def model(plant):
    return lpv.embed(plant, REGION, about=(GOAL, TRIM))


@pytest.fixture(scope="module")
def design(model):
    return lpv.lqr(model, [10, 1], 0.1)


def torque(model, design, x):
    return TRIM - design.gain(model.scheduling(x)) @ (x - GOAL)


@pytest.fixture(scope="module")
def by_hand(model, design):
    def update(t, x):
        u = torque(model, design, x[:2])
        cost = [10, 1] @ (x[:2] - GOAL) ** 2 + 0.1 * (u[0] - TRIM) ** 2
        return [*pendulum(t, x, u), cost]

    return solve_ivp(update, T[[0, -1]], [*START, 0], t_eval=T, **TIGHT).y


def test_the_controller_supplies_the_trim_and_has_no_map(design):
    K = design.controller
    assert (K.input_labels, K.output_labels) == (["angle", "speed"], ["torque"])
    assert (K.scheduling, design.needs, design.notes) == (None, [], [])
    assert K.D[1].any()
    assert K.output(0, [], GOAL, {"p[0]": 1.0}) == pytest.approx(TRIM)


def test_the_plant_meets_the_guaranteed_cost(design, by_hand):
    assert 0.5 * design.cost(START) < by_hand[2, -1] < design.cost(START)
    assert design.cost(GOAL) == 0


def test_the_designs_own_loop_schedules_itself(design, by_hand):
    response = lpv.simulate(design.closed_loop, T, 0, START, rtol=1e-10)
    np.testing.assert_allclose(response.outputs, [3, 1] @ by_hand[:2], atol=1e-7)
    assert design.closed_loop.dynamics(0, GOAL, [0.3]) == pytest.approx([0, 0.3])


def test_the_loop_has_a_region_of_attraction(design):
    region = lpv.region_of_attraction(design.closed_loop)
    assert region.contains(START)
    assert not region.contains([3.01, 0])


def test_joined_to_the_model_the_controller_takes_its_map(model, design, by_hand):
    parts = [lpv.with_state_outputs(model), design.controller]
    loop = lpv.interconnect(parts, inplist=["torque"], outputs="y")
    assert isinstance(loop, lpv.AffineLPVSystem)
    assert lpv.stability(loop).certified
    states = lpv.simulate(loop, T, 0, START, rtol=1e-10).states
    np.testing.assert_allclose(states, by_hand[:2], atol=1e-7)


def test_python_control_closes_the_loop_on_the_original_plant(plant, model, design, by_hand):
    K, scheduling = design.controller.with_scheduling_inputs(), model.scheduling.as_system()
    loop = ct.interconnect([lpv.with_state_outputs(plant), scheduling, K], inputs=[], outputs="y")
    response = ct.input_output_response(loop, T, 0, START, solve_ivp_kwargs=TIGHT)
    np.testing.assert_allclose(response.states, by_hand[:2], atol=1e-7)


def test_a_sampled_state_feedback_runs_on_a_discrete_plant(model, design):
    def step(t, x, u, params):
        return x + 0.05 * np.array(pendulum(t, x, u))

    plant = ct.nlsys(step, None, dt=0.05, states=2, inputs="torque", outputs=["angle", "speed"])
    K, x = ct.c2d(design.controller, 0.05), [START]
    for _ in T[1:]:
        x.append(step(0, x[-1], torque(model, design, x[-1]), None))
    sampled = ct.c2d(model, 0.05, "euler")
    parts = [plant, sampled.scheduling.as_system(), K.with_scheduling_inputs()]
    loop = ct.interconnect(parts, inputs=[], outputs=["angle", "speed"])
    np.testing.assert_allclose(ct.input_output_response(loop, T, 0, START).states.T, x, atol=1e-12)
    loop = lpv.interconnect([lpv.with_state_outputs(sampled), K], inplist=["torque"], outputs="y")
    np.testing.assert_allclose(lpv.simulate(loop, T, 0, START).states.T, x, atol=1e-12)


def filtered(model, design):
    """The state feedback followed by a lag, which gives the controller a state."""
    stack = np.pad(40 * design.controller.D, [(0, 0), (0, 1), (1, 0)])
    stack[0, :, 0] = -40, 1
    return controllers.controller(
        model,
        stack,
        inputs=["angle", "speed"],
        outputs=["torque"],
        input_trim=GOAL,
        output_trim=[TRIM],
    )


@pytest.mark.parametrize(("method", "order"), [("zoh", 1), ("euler", 1), ("tustin", 2)])
def test_a_sampled_loop_converges_to_the_continuous_one(model, design, method, order):
    def closed(plant, K):
        return lpv.interconnect([plant, K], inplist=["torque"], outputs="y")

    plant, K, errors = lpv.with_state_outputs(model), filtered(model, design), []
    for dt in 0.004, 0.002:
        t = np.arange(0, 1, dt)
        d, x0 = np.sin(3 * t) ** 2, [*GOAL, 0]
        exact = lpv.simulate(closed(plant, K), t, d, x0, rtol=1e-10).outputs
        loop = closed(ct.c2d(plant, dt, method), ct.c2d(K, dt, method))
        errors.append(np.abs(lpv.simulate(loop, t, d, x0).outputs - exact).max())
    assert errors[0] / errors[1] == pytest.approx(2**order, rel=0.1)


@pytest.mark.parametrize("method", ["zoh", "euler", "tustin"])
def test_a_sampled_controller_holds_the_continuous_plant(model, design, method):
    K = ct.c2d(filtered(model, design), 0.02, method).with_scheduling_inputs()
    x, state = START, np.zeros(1)
    for _ in range(200):
        inputs = [*x, *model.scheduling(x)]
        u, state = K.output(0, state, inputs), K.dynamics(0, state, inputs)
        x = solve_ivp(pendulum, (0, 0.02), x, args=(u,)).y[:, -1]
    np.testing.assert_allclose([*x, *u], [*GOAL, TRIM], atol=1e-3)


def test_needs_are_the_signals_that_are_neither_measured_nor_controls():
    def update(t, x, u, params):
        return [-np.sin(x[0]) + np.tanh(u[0]), -(x[1] ** 3) + np.tanh(u[1])]

    def output(t, x, u, params):
        return [2 * x[0] + 1, x[1] + u[0]]

    plant = ct.nlsys(update, output, states=["a", "b"], inputs=["d", "u"], outputs=["a2", "b"])
    model = lpv.embed(plant, dict.fromkeys("abdu", (-1, 1)))
    ports = {"inputs": ["a2", "b"], "outputs": ["u"], "input_trim": [1, 0], "output_trim": [0]}
    K = controllers.controller(model, np.ones((5, 1, 2)), **ports)
    assert controllers.needs(model, K, measured=[0, 1], controls=[1]) == ["b", "d"]
    K = controllers.controller(model, np.pad(np.ones((1, 1, 2)), [(0, 4), (0, 0), (0, 0)]), **ports)
    assert controllers.needs(model, K, measured=[0, 1], controls=[1]) == []


def cubic(t, x, u, params):
    return [x[0] + np.tanh(u[0]) + x[0] ** 3]


def test_a_saturating_input_gets_a_constant_gain_and_so_no_algebraic_loop():
    plant = ct.nlsys(cubic, None, states="x", inputs="u", outputs="x")
    model = lpv.embed(plant, {"x": (-0.5, 0.5), "u": (-2, 2)})
    design = lpv.lqr(model, 1, 1)
    assert "algebraic" not in str(design)
    parts = [plant, model.scheduling.as_system(), design.controller.with_scheduling_inputs()]
    loop = ct.interconnect(parts, inputs=[], outputs="x")
    K = design.gain().item()
    expected = solve_ivp(lambda t, x: cubic(t, x, -K * x, None), (0, 2), [0.3], t_eval=T, **TIGHT)
    response = ct.input_output_response(loop, T, 0, 0.3, solve_ivp_kwargs=TIGHT)
    np.testing.assert_allclose(response.states, expected.y, atol=1e-8)
    response = lpv.simulate(design.closed_loop, T, 0, 0.3, rtol=1e-10)
    np.testing.assert_allclose(response.states, expected.y, atol=1e-8)


def reading_its_control():
    x, u = sympy.symbols("x u")
    G = ct.ss(0, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]], states="x")
    plant = lpv.nlfr(G, x * sympy.cos(u), variables=[x, u], inputs="u", outputs="x")
    return plant, lpv.embed(plant, [(-1, 1), (-1.5, 1.5)], order=(1, 0))


def test_a_gain_is_not_scheduled_on_a_variable_that_reads_the_control():
    _, model = reading_its_control()
    design = lpv.lqr(model, 1, 1)
    assert design.gain().item() == pytest.approx(1 + 2**0.5, rel=1e-2)  # Riccati's, at cos u = 1
    assert "not scheduled on p[0]" in design.notes[0]
    assert lpv.region_of_attraction(design.closed_loop).certified


def test_a_map_that_reads_the_control_is_solved_here_and_explained_for_python_control(monkeypatch):
    def update(t, x, u, params):
        return [x[0] * np.cos(u[0]) + u[0]]

    plant, model = reading_its_control()
    monkeypatch.setattr(controllers, "reading_controls", lambda *_: np.zeros(1, bool))
    design = lpv.lqr(model, 1, 1)
    assert "p on u: an algebraic loop. design.scheduled_controller solves it" in design.notes[0]

    def rate(x):
        u = brentq(lambda u: u + design.gain([np.cos(u)]).item() * x, -3, 3, xtol=1e-14)
        return update(0, [x], [u], None)

    loop = lpv.feedback(model, design.controller, 1)
    for x in -0.6, 0.1, 0.5:
        assert loop.dynamics(0, [x], [0]) == pytest.approx(rate(x), rel=1e-10)
    parts = [plant, model.scheduling.as_system(), design.controller.with_scheduling_inputs()]
    with pytest.raises(RuntimeError, match="algebraic loop"):
        ct.interconnect(parts, inputs=[], outputs="x").dynamics(0, [0.5], [])


def test_the_controller_and_the_loop_are_named_after_the_plant(model, design):
    assert design.controller.name == f"{model.name}_controller"
    assert design.closed_loop.name == f"{model.name}_loop"
