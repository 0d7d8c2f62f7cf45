import dataclasses
import itertools
import pickle

import control as ct
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import control_lpv as lpv
from control_lpv.lmi import external, interior_point
from control_lpv.lmi.answer import Answer

from .regulator_plants import random_problem


def scalar(low=-1, high=1, **keywords):
    return lpv.lpvss([[[0]], [[1]]], 1, 1, 0, bounds=[(low, high)], **keywords)


def switched_cost(model, design, Q, R, x, decay=0.0):
    """The exact cost of a run in which p jumps at random between the corners."""
    rng, total, n = np.random.default_rng(0), 0.0, len(x)
    corners, scale = list(itertools.product(*model.bounds)), np.abs(x)
    x = x / scale
    for _ in range(150):
        p = corners[rng.integers(len(corners))]
        G, K = model.freeze(p), design.gain(p)
        A = (G.A - G.B @ K) * scale / scale[:, None]
        W = (Q + K.T @ R @ K) * np.outer(scale, scale)
        if model.dt:
            total, x = total + x @ W @ x, np.exp(decay * model.dt) * A @ x
        else:
            A = A + decay * np.eye(n)
            h = 2 / np.linalg.norm(A, 2)
            E = scipy.linalg.expm(h * np.block([[-A.T, W], [0 * A, A]]))
            total, x = total + x @ E[n:, n:].T @ E[:n, n:] @ x, E[n:, n:] @ x
    return total


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.1]), st.booleans())
def test_without_variables_it_is_python_controls_regulator(seed, dt, semidefinite):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 7), rng.integers(1, 3)
    G = ct.ss(rng.normal(size=(n, n)) / n**0.5, rng.normal(size=(n, m)), np.eye(n), 0, dt)
    C, F = rng.normal(size=(1 if semidefinite else n, n)), rng.normal(size=(m, m))
    Q, R, x = C.T @ C, F.T @ F + np.eye(m), rng.normal(size=n)
    K, S, _ = (ct.dlqr if dt else ct.lqr)(G, Q, R)
    design = lpv.lqr(G, Q, R)
    np.testing.assert_allclose(design.gain(), K, atol=1e-8 * np.abs(K).max())
    assert x @ S @ x <= design.cost(x) <= (1 + 1e-5) * x @ S @ x
    assert design.certificate.verify()


@pytest.mark.parametrize("dt", [0, 0.1, True])
def test_decay_is_the_regulator_of_the_shifted_plant(dt):
    A, B = np.array([[0.9, 1], [0, 0.5]]), np.array([[0], [1.0]])
    growth = np.exp(0.7 * dt)
    K = ct.dlqr(growth * A, growth * B, np.eye(2), 2)[0] if dt else None
    K = K if dt else ct.lqr(A + 0.7 * np.eye(2), B, np.eye(2), 2)[0]
    design = lpv.lqr(ct.ss(A, B, np.eye(2), 0, dt), 1, 2, decay=0.7)
    np.testing.assert_allclose(design.gain(), K, rtol=1e-9)
    assert design.certificate.decay == 0.7


def test_a_scalar_plant_has_the_worst_cost_and_each_corners_own_gain():
    design = lpv.lqr(scalar(-1, 3), 1, 1)
    assert 3 + 10**0.5 < design.cost(1) < 1.001 * (3 + 10**0.5)
    for p in -1, 3:
        assert design.gain([p]).item() == pytest.approx(p + np.hypot(p, 1), rel=1e-4)
    np.testing.assert_allclose(design.cost([[1, 2]]), np.array([1, 4]) * design.cost(1))
    assert design.needs == ["p[0]"]
    with pytest.raises(ValueError, match="Pass p"):
        design.gain()


def test_a_scalar_discrete_plant_has_the_worst_corners_cost():
    design = lpv.lqr(scalar(-0.5, 2, dt=True), 1, 1)
    assert 2 + 5**0.5 < design.cost(1) < 1.001 * (2 + 5**0.5)
    assert design.gain([2]).item() == pytest.approx((1 + 5**0.5) / 2, rel=1e-4)


@pytest.mark.parametrize("seed", [6, 9, 11, 20])
def test_the_bound_holds_under_switching_and_does_not_depend_on_units(seed):
    costs = []
    for badly_scaled in False, True:
        model, Q, R, x = random_problem(seed, badly_scaled=badly_scaled)
        design = lpv.lqr(model, Q, R)
        assert 0 < switched_cost(model, design, Q, R, x) < design.cost(x)
        costs.append(design.cost(x))
    assert costs[0] == pytest.approx(costs[1], rel=1e-2)


@pytest.mark.parametrize("dt", [0, 0.5])
def test_the_bound_covers_the_cost_weighted_by_the_decay(dt):
    A = [[[0.5, 1], [0, 0.2]], [[0, 0], [1, 0]]]
    model = lpv.lpvss(A, [[0], [1]], np.eye(2), 0, bounds=[(-1, 2)], dt=dt)
    design, x = lpv.lqr(model, [1, 0], 1, decay=1.5), np.ones(2)
    assert switched_cost(model, design, np.diag([1, 0]), np.eye(1), x, 1.5) < design.cost(x)
    for G in design.closed_loop.vertices():
        assert (np.log(np.abs(G.poles())) / dt if dt else G.poles().real).max() < -1.5


def test_only_a_control_whose_column_of_b_varies_has_a_constant_gain():
    A, B = [np.eye(2), [[0, 1], [1, 1]]], [np.eye(2), [[0.5, 0], [0, 0]]]
    model = lpv.lpvss(A, B, np.eye(2), 0, bounds=[(-1, 1)], inputs=["a", "b"])
    design = lpv.lqr(model, 1, [[2, 1], [1, 2]])
    change = design.gain([1]) - design.gain([-1])
    assert not change[0].any()
    assert np.abs(change[1]).max() > 0.1
    assert isinstance(design.closed_loop, lpv.AffineLPVSystem)
    assert "The gain of a is constant" in str(design)


def test_feedthrough_that_varies_does_not_limit_the_gain():
    model = lpv.lpvss([[[0]], [[1]]], 1, 1, [[[0]], [[1]]], bounds=[(-1, 1)])
    design = lpv.lqr(model, 1, 1)
    assert design.closed_loop.freeze([1]).C.item() == pytest.approx(1 - design.gain([1]).item())
    assert design.gain([-1]).item() == pytest.approx(2**0.5 - 1, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "Q"),
    [
        (ct.tf(1, [1, 0, 0]), 0),
        (ct.ss(-1, 1, 1, 0), 0),
        (ct.ss(-1, 0, 1, 0), 1),
        (ct.ss(0, 1, 1, 0, True), 1),
        (ct.ss(np.diag([1, -1e6]), [[1e-3], [1e5]], np.eye(2), 0), [1, 0]),
        (scalar(), 0),
        (scalar(2, 2), 1),
        (scalar(1e6, 1e6 + 1), 1),
        (scalar().to_lfr(normalize=True), 1),
        (
            ct.c2d(
                lpv.lpvss([[[0, 1], [0, 0]], np.eye(2, k=-1)], [[0], [1]], [[1, 0]], 0), 1e-5
            ).replace(bounds=[(-1, 1)]),
            1,
        ),
    ],
)
def test_degenerate_problems_get_a_stable_loop(model, Q):
    design = lpv.lqr(model, Q, 1)
    assert not [note for note in design.notes if "solver" in note]
    for G in design.closed_loop.vertices():
        assert (np.abs(G.poles()) - 1 if G.dt else G.poles().real).max() < 0


def test_the_certificate_refuses_a_larger_cost():
    certificate = lpv.lqr(scalar(), 1, 1).certificate
    assert certificate.verify()
    assert not dataclasses.replace(certificate, weights=1.01 * certificate.weights).verify()


def test_a_design_survives_pickling_and_keeps_its_variables():
    model = scalar()
    design = pickle.loads(pickle.dumps(lpv.lqr(model, 1, 1)))
    assert design.certificate.verify()
    assert lpv.feedback(model, design.controller, 1).nscheduling == 1
    assert "costs at most cost(x)" in str(design)


def test_a_model_without_an_equilibrium_has_no_cost():
    plant = ct.nlsys(lambda t, x, u, params: [1 - x[0] ** 3 + u[0]], None, states="x", inputs="u")
    model = lpv.embed(plant, {"x": (-1, 1)}, about=(0, 0))
    design = lpv.lqr(model, 1, 1)
    assert "costs at most" not in str(design)
    with pytest.raises(lpv.LPVError, match="equilibrium"):
        design.cost(1)


def test_an_unstabilizable_point_inside_the_box_is_named():
    model = lpv.lpvss(1, [[[-0.3]], [[1]]], 1, 0, bounds=[(-1, 2)], scheduling_labels=["lift"])
    with pytest.raises(lpv.InfeasibleError, match=r"not stabilizable at .* lift = 0\.3:"):
        lpv.lqr(model, 1, 1)


def test_a_mode_slower_than_the_decay_is_named():
    with pytest.raises(lpv.InfeasibleError, match=r"s = -1, which is slower than decay = 2"):
        lpv.lqr(ct.ss(np.diag([-1, 1]), [[0], [1]], np.eye(2), 0), 1, 1, decay=2)


def test_a_box_that_is_too_large_is_told_from_a_frozen_point():
    # The first two states are out of reach, and quadratically stable just for p < 1 + 2√2.
    A = [[[0, 1, 0], [-2, -1, 0], [0, 0, 1]], -np.diag([1, 0], -1)]
    model = lpv.lpvss(A, [[0], [0], [1]], np.eye(3), 0, bounds=[(0, 3.8)])
    assert lpv.lqr(model, 1, 1).certificate.verify()
    with pytest.raises(
        lpv.InfeasibleError, match=r"not quadratically stabil.* 9[45]% of each range"
    ):
        lpv.lqr(model.replace(bounds=[(0, 4)]), 1, 1)


def test_a_failure_of_the_solver_is_reported_as_one(monkeypatch):
    for solver in interior_point, external:
        monkeypatch.setattr(solver, "minimize", lambda *_: Answer("it stalled"))
    with pytest.raises(lpv.InfeasibleError, match=r"solver failed \(it stalled\)"):
        lpv.lqr(scalar(), 1, 1)


def test_a_wrong_answer_of_the_solver_is_not_returned(monkeypatch):
    def wrong(_, c, *rest):
        return Answer("fine", [np.full(len(c), 1e-3)], 0)

    monkeypatch.setattr(external, "minimize", wrong)
    with pytest.raises(lpv.InfeasibleError):
        lpv.lqr(lpv.lpvss([[[0]], [[1]]], -1, 1, 0, bounds=[(-1, 1)]), 1, 1, solver="clarabel")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Q": np.eye(3)}, "2 states"),
        ({"Q": [[1, 2], [2, 1]]}, "semidefinite"),
        ({"Q": [[0, 1], [1, 0]]}, "semidefinite"),
        ({"Q": [1, -1e-20]}, "semidefinite"),
        ({"Q": [[1, 1], [0, 1]]}, "symmetric"),
        ({"Q": np.nan}, "NaN"),
        ({"R": 0}, "positive definite"),
        ({"decay": -1}, "decay"),
        ({"solver": "none"}, "installed"),
        ({"model": ct.ss([], [], [], 1)}, "0 states"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        lpv.lqr(**{"model": ct.tf(1, [1, 0, 0]), "Q": 1, "R": 1} | change)


def test_a_problem_past_the_size_limit_is_refused():
    model = lpv.lpvss([np.eye(90)] * 2, np.eye(90), np.eye(90), 0, bounds=[(0, 1)])
    with pytest.raises(lpv.LPVError, match=r"90 states.* size limit"):
        lpv.lqr(model, 1, 1)
