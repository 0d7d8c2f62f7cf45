"""Designs for models that are rational in p, checked on the matrices of the given LFR."""

from functools import partial

import control as ct
import numpy as np
import pytest

import control_lpv as lpv
from control_lpv.design.arguments import affine_model
from control_lpv.design.plant import NormalizedPlant

from .cases import random_rational
from .moving_paths import along, closed, dissipation_excess, matrices, operator, triangle


def fraction(B, C, D):
    """x' = x/(1 − a) + B u, for a within ±0.5."""
    D = np.pad(np.atleast_2d(D), [(1, 0), (1, 0)])
    D[0, 0] = 1
    G = ct.ss(1, [[1, *B]], [[1], *([c] for c in C)], D)
    return lpv.lpvlfr(G, [1], bounds=[(-0.5, 0.5)], rates=[(-1, 1)], scheduling_labels=["a"])


def generalized():
    return fraction([1, 0, 1], [1, 0, 1], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])


def tustin():
    A = [[[0, 1], [0, 0.2]], [[0, 0], [-1, 0]]]
    model = lpv.lpvss(A, [[0], [1]], [[1, 0]], 0, bounds=[(1, 4)], scheduling_labels=["k"])
    return ct.c2d(model, 0.3, "tustin")


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_solved_form_is_the_same_model(dt):
    model = random_rational(1, dt)
    solved = affine_model(model, "lqr")
    for p in np.random.default_rng(0).uniform(*model.bounds.T, (5, model.nscheduling)):
        own, given = solved.freeze(p), model.freeze(p)
        for name in "ABCD":
            assert getattr(own, name) == pytest.approx(getattr(given, name), abs=1e-10)


def test_a_pivot_that_vanishes_is_no_obstacle():
    """I − p Dzw has the determinant 1 − p + p², and the first pivot 1 − p."""
    G = ct.ss(-1, [[1, 0, 1]], [[1], [0], [1]], [[1, -1, 0], [1, 0, 0], [0, 0, 0]])
    model = lpv.lpvlfr(G, [2], bounds=[(-2, 2)])
    assert affine_model(model, "lqr").freeze([1]).A.item() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("lyapunov", ["constant", "affine"])
def test_the_cost_is_riccatis_at_the_worst_point(lyapunov):
    design = lpv.lqr(fraction([1], [1], 0), 1, 1, lyapunov=lyapunov)
    assert design.cost([1]) == pytest.approx(2 + 5**0.5, rel=5e-3)
    assert design.certificate.verify()


def test_no_jumps_of_p_beat_the_cost_of_a_tustin_model():
    model = tustin()
    design, x = lpv.lqr(model, 1, 1), np.array([[1, 0, 1], [0, 1, -1]])

    def frozen(k):
        (A, B, _, _), K = matrices(model, k), design.gain({"k": k})
        return A - B @ K, B, np.vstack([np.eye(2), K]), np.zeros((3, 1))

    for path in np.random.default_rng(0).choice([1, 2.5, 4], (5, 60)):
        costs = ((operator(along(frozen, path))[1] @ x) ** 2).sum(axis=0)
        assert (0.2 * design.cost(x) < costs).all()
        assert (costs <= design.cost(x)).all()


def test_the_observer_of_a_tustin_model_has_its_matrices():
    model = tustin()
    estimator = lpv.lqe(model, 1, 1)
    for k in 1, 2.5, 4:
        A, _, C, _ = matrices(model, k)
        error = matrices(estimator.observer, k)[0]
        assert error == pytest.approx(A - estimator.gain @ C)
        P = estimator.certificate.lyapunov()
        assert np.linalg.eigvalsh(error.T @ P @ error - P)[-1] < 0


@pytest.mark.parametrize("method", [lpv.hinfsyn, lpv.h2syn])
def test_the_controller_meets_its_bound_on_the_given_plant(method):
    P = generalized()
    design, step = method(P, 1, 1), 0.02
    assert design.controller.parameter_labels == ["a"]

    def frozen(a):
        return closed(matrices(P, a), matrices(design.controller, a))

    worst = ct.norm(ct.ss(*frozen(0.5)), "inf" if method is lpv.hinfsyn else 2)
    assert 0.85 * design.gamma < worst <= design.gamma
    if method is lpv.hinfsyn:
        assert dissipation_excess(design.certificate, frozen) < 0
        steps = along(frozen, triangle((-0.5, 0.5), (-10, 10), step, 200, rest=20), step)
        assert np.linalg.norm(operator(steps)[0], 2) <= design.gamma


def test_a_plant_with_an_algebraic_loop():
    plant = ct.nlsys(
        lambda t, x, u, params: x + u,
        lambda t, x, u, params: x + 0.4 * np.tanh(u),
        states=["x"],
        inputs=["u"],
        outputs=["y"],
    )
    model = lpv.feedback(lpv.embed(plant, {"x": (-1, 1), "u": (-2, 2)}), 0.5)
    design = lpv.lqr(model, 1, 1)
    K, P = design.gain().item(), design.certificate.lyapunov().item()
    for x in np.linspace(-0.9, 0.9, 6):
        assert 2 * P * x * model.dynamics(0, [x], [-K * x]).item() + (1 + K**2) * x**2 < 0
    assert lpv.mixsyn(model, ct.tf([0.5, 2], [1, 0.02]), 0.1).gamma < 1
    for incremental in partial(lpv.lqr, incremental=True), lpv.lqe:
        with pytest.raises(lpv.LPVError, match="has no Jacobian model"):
            incremental(model, 1, 1)


# The loop as an equation, which is the form that a proof with a basis takes.


def test_the_descriptor_form_has_the_frozen_matrices():
    model = random_rational(2, 0)
    plant = NormalizedPlant.of(model, descriptor=True)
    assert plant.loop
    assert plant.polynomial is None
    for delta in np.random.default_rng(0).uniform(-1, 1, (4, model.nscheduling)):
        G = model.freeze(plant.box.point(delta))
        assert plant.frozen(delta) == pytest.approx(np.block([[G.A, G.B], [G.C, G.D]]))


def test_a_loop_that_never_returns_is_multiplied_out():
    a, b = (
        lpv.lpvss(-1, 1, 1, [[[1]], [[1]]], bounds=[bounds], scheduling_labels=[label])
        for label, bounds in [("a", (1, 2)), ("b", (-3, 0))]
    )
    model = a * b * a
    plant, monomials = NormalizedPlant.of(model, descriptor=True).polynomial
    assert max(map(len, monomials)) == 3
    delta = np.array([0.3, -0.7])
    weights = [1, *(delta[list(key)].prod() for key in monomials)]
    G = model.freeze(plant.box.point(delta))
    assert np.tensordot(weights, plant.floats, 1) == pytest.approx(
        np.block([[G.A, G.B], [G.C, G.D]])
    )


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_basis_on_a_true_loop(dt):
    model = lpv.feedback(fraction([1], [1], 0), 3)
    model = ct.c2d(model, dt, "tustin") if dt else model
    result = lpv.l2gain(model, lyapunov=lambda p: [p[0], 1 / (1 - p[0])])
    assert result.gamma == pytest.approx(1, rel=5e-3)
    assert dissipation_excess(result) < 0
