"""Designs over the region, run by python-control alone on the plants that they are for."""

import pickle
import re
from dataclasses import replace

import control as ct
import numpy as np
import pytest

import control_lpv as lpv

from .region_plants import change, edge, grid, square, system

REGION = {"x1": (-1, 1), "x2": (-3, 3)}
BASES = pytest.mark.parametrize("dt", [0, 0.05])


def rod(x, u):
    """An inverted pendulum on a pivot that is pushed sideways, so that B varies."""
    return [x[1], 4 * np.sin(x[0]) - 0.2 * x[1] * np.abs(x[1]) + np.cos(x[0]) * u[0]]


def run(plant, design, x0, span=12):
    """Return the times, states and controls of the loop with a static controller."""
    parts = [lpv.with_state_outputs(plant), design.scheduled_controller]
    loop = ct.interconnect(parts, inputs=[], outputs=plant.input_labels, check_unused=False)
    times = np.arange(0, span, plant.dt or 0.01)
    response = ct.input_output_response(loop, times, 0, x0, squeeze=False)
    return times, response.states, response.outputs


def assert_cost_falls(design, rate, region, Q, R, dt=0):
    """V' + x Q x + R |u|² ≤ 0 on a grid."""
    x, K = grid(region, 21), design.scheduled_controller
    assert K.input_labels == [*region]
    u = np.array([K.output(0, [], point) for point in x.T]).T
    total = change(design.certificate.lyapunov(), rate, x, u, dt)
    assert (total + (x * (Q @ x)).sum(axis=0) + R * (u**2).sum(axis=0) <= 0).all()


@BASES
def test_lqr_keeps_the_plant_in_its_ellipsoid_at_no_more_than_its_cost(dt, tmp_path):
    plant = system(rod, 2, dt)
    design = lpv.lqr(lpv.embed(plant, REGION), np.eye(2), 1, over="region")
    assert design.certificate.over == "region"
    assert_cost_falls(design, rod, REGION, np.eye(2), 1, dt)
    ellipsoid = lpv.region_of_attraction(design.closed_loop)
    for x0 in 0.999 * edge(ellipsoid.P, 2).T:
        times, x, u = run(plant, design, x0)
        costs = (x**2).sum(axis=0) + u[0] ** 2
        assert ellipsoid.contains(x).all()
        assert np.abs(x[:, -1]).max() < 1e-3
        spent = costs.sum() if dt else np.trapezoid(costs, times)
        assert design.cost(x0) / 5 < spent <= design.cost(x0)
    lpv.save(design, tmp_path / "lqr.json")
    for back in lpv.load(tmp_path / "lqr.json"), pickle.loads(pickle.dumps(design)):
        assert back.certificate.verify()
        assert not replace(back.certificate, weights=2 * np.eye(3)).verify()


def test_a_gain_is_scheduled_where_no_constant_one_can_stabilize():
    def rate(x, u):  # With a step of 1, the next state is 2 x sin(3 x) + u.
        return [2 * x[0] * np.sin(3 * x[0]) - x[0] + u[0]]

    design = lpv.lqr(lpv.embed(system(rate, 1, 1), square(1, 1)), 1, 1, over="region")
    assert design.controller.D[1:].any()
    assert design.certificate.verify()
    assert design.cost([1.0]) == pytest.approx(2 + np.sqrt(5), rel=0.05)  # Riccati, where a = 2.
    assert_cost_falls(design, rate, square(1, 1), np.eye(1), 1, 1)


@BASES
def test_a_gain_turns_with_the_direction_of_the_controls(dt):
    def rate(x, u):
        c, s = np.cos(2 * x[0]), np.sin(2 * x[0])
        return [x[0] + c * u[0] - s * u[1], x[1] + s * u[0] + c * u[1]]

    model = lpv.embed(system(rate, 2, dt, inputs=2), square(1))
    design = lpv.lqr(model, np.eye(2), np.eye(2), over="region")
    assert design.controller.D[1:].any()
    assert design.certificate.verify()
    assert not replace(design.certificate, weights=2 * np.eye(4)).verify()
    best = ct.dlqr((1 + dt) * np.eye(1), dt, 1, 1)[1].item() if dt else 1 + np.sqrt(2)
    assert best <= design.cost([1, 0]) < 1.05 * best
    assert_cost_falls(design, rate, square(1), np.eye(2), 1, dt)


@BASES
def test_more_than_eight_variables_are_no_limit(dt):
    def springs(z):
        return [np.sin((1 + k / 4) * z[0]) for k in range(9)]

    def rate(x, u):
        return [x[1], sum(springs(x)) / 9 + u[0]]

    A, B = np.array([[0, 1], [0, 0]]), np.array([[0], [1]])
    A, B = (np.eye(2) + dt * A, dt * B) if dt else (A, B)
    C, labels = [[1, 0]], {"states": ["x1", "x2"], "dt": dt}
    plant = lpv.NLFRSystem.from_matrices(A, B * np.ones(9) / 9, B, C, C, f=springs, **labels)
    model = lpv.embed(plant, square(1, 1))
    assert len(model.scheduling_labels) == 9
    with pytest.raises(lpv.LPVError, match="region"):
        lpv.lqr(model, np.eye(2), 1, over="bounds")
    design = lpv.lqr(model, np.eye(2), 1)
    assert design.certificate.over == "region"
    assert_cost_falls(design, rate, square(1), np.eye(2), 1, dt)


def generalized(dt):
    def rate(x, u):
        return [x[1], 4 * np.sin(x[0]) - 0.1 * x[0] ** 2 * x[1] + u[0] + u[2]]

    def output(x, u):
        return [x[0], 0.2 * u[2], x[0] + 0.1 * u[1]]

    plant = system(rate, 2, dt, output, ["d", "n", "u"], ["e", "effort", "y"])
    return plant, lpv.embed(plant, square(1))


def assert_loop_dissipates(design, l2):
    """The inequality of the certificate, on the loop's own nonlinear equations."""
    loop, result, rng = design.closed_loop, design.certificate, np.random.default_rng(0)
    P, gamma = result.lyapunov(), result.gamma
    assert (result.over, result.verify()) == ("region", True)
    for x in edge(P, 100).T:
        x, w = x * rng.random() / np.abs(x[:2]).max(), l2 * rng.normal(size=loop.ninputs)
        after, z = loop.dynamics(0, x, w), loop.output(0, x, w)
        rise = after @ P @ after - x @ P @ x if loop.dt else 2 * x @ P @ after
        assert rise + z @ z / gamma <= gamma * w @ w


@BASES
@pytest.mark.parametrize("synthesis", [lpv.hinfsyn, lpv.h2syn])
def test_output_feedback_lies_between_the_linearization_and_the_box(synthesis, dt):
    plant, model = generalized(dt)
    design = synthesis(model, 1, 1, over="region")
    floor = synthesis(ct.linearize(plant, [0, 0], [0, 0, 0]), 1, 1).gamma / 1.06
    assert floor <= design.gamma <= 1.1 * synthesis(model, 1, 1, over="bounds").gamma
    assert_loop_dissipates(design, synthesis is lpv.hinfsyn)


@BASES
def test_mixsyn_stabilizes_the_plant_itself(dt):
    plant, w1 = system(rod, 2, dt), ct.ss(ct.tf([0.5, 1], [1, 0.05]))
    model = lpv.embed(plant, square(1))
    design = lpv.mixsyn(model, ct.c2d(w1, dt) if dt else w1, 0.1, over="region")
    assert design.certificate.over == "region"
    assert design.certificate.verify()
    K, error = design.scheduled_controller, ct.summing_junction(["r", "-y"], "e", dt=dt)
    parts = [lpv.with_state_outputs(plant), K, error]
    loop = ct.interconnect(parts, inputs="r", outputs="y", check_unused=False)
    x0 = np.append([0.1, 0], np.zeros(K.nstates))
    y = ct.input_output_response(loop, np.arange(0, 15, 0.05), 0, x0, solve_ivp_method="LSODA")
    assert abs(y.outputs[-1]) < 0.01


@BASES
def test_a_failure_names_a_state_and_a_share_that_works(dt):
    plant = system(rod, 2, dt)
    with pytest.raises(lpv.InfeasibleError, match="not stabilizable at") as caught:
        lpv.lqr(lpv.embed(plant, square(2)), np.eye(2), 1)
    angle = float(re.search(r"x1 = ([-\d.]+)", str(caught.value))[1])
    assert abs(angle) == pytest.approx(np.pi / 2, abs=1e-3)
    share = float(re.search(r"On ([\d.]+)% of the region", str(caught.value))[1]) / 100
    assert 0.4 < share < np.pi / 4
    assert lpv.lqr(lpv.embed(plant, square(2 * share)), np.eye(2), 1).certificate.verify()


def test_a_spike_in_the_plant_is_paid_for():
    def rate(x, u):
        return [3 * x[0] * np.exp(-(((x[0] - 0.3712) / 1e-6) ** 2)) + u[0]]

    design = lpv.lqr(lpv.embed(system(rate, 1), square(1, 1)), 1, 1, over="region")
    assert design.cost([1.0]) >= 3 + np.sqrt(10)  # The Riccati solution at the top of the spike.


def test_an_embedding_says_when_p_reads_an_input():
    plant = system(lambda x, u: [np.sin(x[0]) + np.cos(x[0]) * u[0]], 1)
    found = lpv.optimize_embedding(plant, {"x1": (-1, 1), "u": (-1, 1)}, objective="count")
    assert "algebraic loop" in str(found)


def test_the_limit_of_a_scheduled_control_is_kept_on_the_ellipsoid_and_not_on_its_box():
    # With u = −(1 + x1²)(x1 + x2) the control is small along the thin ellipse's long axis.
    def rate(x, u):
        return [x[1], -x[0] - x[1] + u[0] + 0.1 * x[0] ** 3]

    model = lpv.embed(system(rate, 2, output=lambda x, u: x[0] + x[1]), square(1) | {"u": (-1, 1)})
    gain = lpv.lpvss(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), [[[1]], [[10]]])
    labels = {"scheduling_labels": ["q"]}
    loop = lpv.feedback(model.replace(**labels), gain.replace(**labels))
    result = lpv.region_of_attraction(loop, over="region")
    x = edge(result.P, 4000)
    u = -(1 + 10 * model.scheduling(x, [0])[0]) * (x[0] + x[1])
    assert 0.85 < np.abs(u).max() <= 1
    assert result.verify()


def test_a_large_network_is_refused_at_once():
    rng = np.random.default_rng(0)
    f = lpv.network([rng.normal(size=(3, 9)), rng.normal(size=(1, 3))], [[0] * 3, [0]], "tanh")
    B = np.eye(9, 1)
    model = lpv.embed(
        lpv.NLFRSystem.from_matrices(-np.eye(9), B, B, np.eye(9), B.T, f=f), [(-1, 1)] * 9
    )
    with pytest.raises(lpv.LPVError, match=r"reads 9 signals.*at most 6") as caught:
        lpv.lqr(model, 1, 1)
    assert caught.type is lpv.LPVError
