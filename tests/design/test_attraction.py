"""Statements about the nonlinear plant, tried on the plant itself."""

import dataclasses
import pickle
import runpy
import sys
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import control_lpv as lpv

from .cases import spring, van_der_pol


def scalar(f, A=-1, **keywords):
    """x' = A x + f(x) + u."""
    return lpv.NLFRSystem.from_matrices(A, 1, 1, 1, 1, f=f, **keywords)


def cube(z):
    return z**3


def edge(result, count):
    directions = np.random.default_rng(0).normal(size=(len(result.P), count))
    directions = np.linalg.solve(
        np.linalg.cholesky(result.P).T, directions / np.hypot.reduce(directions)
    )
    return result.center[:, None] + directions * (1 - 1e-9)


def half_width(result):
    assert result.verify()
    return result.P.item() ** -0.5


@pytest.fixture(scope="module")
def ellipse():
    return lpv.region_of_attraction(van_der_pol()[1])


def test_the_area_for_van_der_pol_in_any_units(ellipse):
    assert np.pi / np.sqrt(np.linalg.det(ellipse.P)) == pytest.approx(2.974, rel=1e-3)
    other = lpv.region_of_attraction(van_der_pol(units=(1e6, 1e-3))[1])
    assert other.volume == pytest.approx(2974, rel=1e-3)


def test_trajectories_from_the_edge_stay_inside_and_converge(ellipse):
    def update(t, x):
        x1, x2 = x.reshape(2, -1)
        return np.concatenate([-x2, x1 + (x1**2 - 1) * x2])

    x = solve_ivp(update, (0, 40), edge(ellipse, 40).ravel(), rtol=1e-9).y.reshape(2, 40, -1)
    assert ellipse.contains(x).all()
    assert np.abs(x[0]).max() <= 0.95
    assert np.abs(x[..., -1]).max() < 1e-4
    assert ellipse.contains([0.96, 0]) is False


@pytest.mark.parametrize("seed", range(3))
def test_seeded_discrete_plants_about_a_point_that_is_not_the_origin(seed):
    rng = np.random.default_rng(seed)
    A, Bw, Cz = (0.25 * rng.normal(size=shape) for shape in [(3, 3), (3, 2), (2, 3)])

    def f(z):
        return np.array([np.cos(z[0]) * z[1] + 1, z[0] ** 2])

    plant = lpv.NLFRSystem.from_matrices(A, Bw, np.eye(3), Cz, np.eye(3), f=f, dt=True)
    x0 = rng.normal(size=3)
    u0, box = x0 - A @ x0 - Bw @ f(Cz @ x0), (Cz @ x0)[:, None] + [-0.4, 0.7]
    model = lpv.embed(plant, box, about=(x0, u0))
    result = lpv.region_of_attraction(model)
    x = edge(result, 200)
    for _ in range(150):
        assert result.contains(x).all()
        assert ((box[:, :1] <= Cz @ x) & (Cz @ x <= box[:, 1:])).all()
        x = A @ x + Bw @ f(Cz @ x) + u0[:, None]
    assert np.abs(x.T - x0).max() < 1e-6


def test_many_variables_take_multipliers():
    n = 12
    A = -2 * np.eye(n) + 0.3 * np.eye(n, k=1)
    plant = lpv.NLFRSystem.from_matrices(A, np.eye(n), np.ones(n), np.eye(n), np.ones(n), f=cube)
    result = lpv.region_of_attraction(lpv.embed(plant, [(-1, 1)] * n))
    assert result.method == "multiplier"
    np.testing.assert_allclose(result.P, np.eye(n), atol=1e-3)


def test_a_corrupted_ellipsoid_fails(ellipse):
    assert pickle.loads(pickle.dumps(ellipse)).verify()
    for P in 0.999 * ellipse.P, 0 * ellipse.P, np.diag([9.0, 2.0]), -ellipse.P, np.nan * ellipse.P:
        assert not dataclasses.replace(ellipse, P=P).verify()


def test_the_input_energy_against_its_closed_form_and_the_worst_input():
    # With p ≤ 1/4 the best certificate is P = 1 and γ = 4/3, and the region's level is 1/4.
    result = lpv.l2gain(lpv.embed(scalar(cube), [(-0.5, 0.7)]).replace(bounds=[(0, 0.25)]))
    assert result.input_energy == pytest.approx(3 / 16, rel=0.01)
    result = lpv.l2gain(lpv.embed(scalar(cube), [(-0.5, 0.5)]))
    assert result.input_energy == pytest.approx(3 / 16, rel=0.01)
    # The least energy that reaches x is ∫ 4 (x − x³) dx.
    assert result.input_energy < 2 * 0.5**2 - 0.5**4
    assert "meets this bound whenever the integral of |u - u0|^2 is below 0.187" in str(result)


def test_the_input_energy_is_finite_without_outputs_and_survives_a_pickle():
    plant = lpv.NLFRSystem.from_matrices(-1, 1, 1, 1, np.zeros((0, 1)), f=cube)
    result = lpv.l2gain(lpv.embed(plant, [(-0.5, 0.5)]))
    assert 0 < result.input_energy < 2 * 0.5**2 - 0.5**4
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_narrower_bounds_shrink_the_ellipsoid_and_wider_ones_do_not_grow_it():
    model = lpv.embed(scalar(cube), [(-0.9, 0.9)])
    narrow = model.replace(bounds=[(0, 0.25)])
    assert 0.498 < half_width(lpv.region_of_attraction(narrow)) <= 0.5 + 1e-8
    assert "set by hand" in str(lpv.stability(narrow))
    assert 0.899 < half_width(lpv.region_of_attraction(model.replace(bounds=[(-1, 0.9)]))) <= 0.9
    by_hand = lpv.embed(scalar(cube)).replace(bounds=[(0, 0.25)])
    assert 0.498 < half_width(lpv.region_of_attraction(by_hand)) <= 0.5 + 1e-8
    missed = model.replace(bounds=[(0.1, 0.25)])
    assert lpv.region_of_attraction(missed, over="bounds").status == "not covered"
    assert 0.899 < half_width(lpv.region_of_attraction(missed)) <= 0.9
    assert lpv.l2gain(missed).input_energy == 0


def test_a_limit_on_a_nonlinear_signal_is_kept():
    # z[1] = x³ through Dzw, and |z[1]| ≤ 0.001 is tighter than |z[0]| ≤ 0.9.
    plant = lpv.NLFRSystem.from_matrices(
        -1, [[0, 1]], 1, [[1], [0]], 1, Dzw=[[0, 0], [1, 0]], f=lambda z: [z[0] ** 3, np.sin(z[1])]
    )
    for form in "affine", "lfr":
        model = lpv.embed(plant, [(-0.9, 0.9), (-0.001, 0.001)], form=form)
        assert 0.099 < half_width(lpv.region_of_attraction(model)) <= 0.1


def test_a_true_loop_gets_no_ellipsoid_and_says_why():
    plant = scalar(np.tanh, A=-3, Dzw=0.5)
    result = lpv.region_of_attraction(lpv.embed(plant, [(-1, 1)]))
    assert result.status == "not covered"
    assert "z[0] comes from an algebraic loop" in result.reason
    assert lpv.stability(result.system).verify()


def test_a_region_that_limits_the_input_is_a_stated_condition():
    plant = lpv.hammerstein(lambda z: z + z**3, ct.ss(-1, 1, 1, 0))
    model = lpv.embed(plant, [(-1, 1)])
    assert "provided that the input keeps z[0] in range" in str(lpv.l2gain(model))
    closed = lpv.feedback(model, 2)
    assert 0.499 < half_width(lpv.region_of_attraction(closed)) <= 0.5
    assert "provided that the input keeps" in str(lpv.l2gain(closed))


def test_a_bounded_slope_needs_no_region():
    model = lpv.embed(scalar(np.sin, A=-2), {})
    result = lpv.region_of_attraction(model)
    assert (result.verify(), result.contains(1e9), result.volume) == (True, True, np.inf)
    assert lpv.l2gain(model).input_energy == np.inf
    with pytest.raises(lpv.LPVError, match="whole state space"):
        result.plot()


def test_a_point_that_is_no_equilibrium_or_on_the_edge_gives_no_claim():
    drifting = lpv.embed(scalar(cube), [(-0.5, 0.5)], about=([0.1], [0]))
    on_edge = lpv.embed(scalar(cube), [(0, 0.5)])
    for model, cause in (drifting, "offsets.dx is not zero"), (on_edge, "z[0] is not proved"):
        gain, ellipsoid = lpv.l2gain(model), lpv.region_of_attraction(model)
        assert (gain.certified, gain.input_energy) == (True, 0)
        assert (ellipsoid.certified, ellipsoid.contains([0.1])) == (False, False)
        assert cause in str(gain)
        assert cause in str(ellipsoid)
    assert "proves nothing about the nonlinear plant" in str(lpv.stability(drifting))


def test_constant_terms_that_vary_with_p():
    def with_constant(model):
        s = model._structure
        constants = np.array([0, 1.0, 0])  # That of z.
        return lpv.AffineLPVSystem(dataclasses.replace(s, constants=constants))

    in_state = with_constant(lpv.embed(scalar(cube), [(-0.5, 0.5)]))
    assert "offsets.dx_p" in str(lpv.stability(in_state))
    assert lpv.l2gain(in_state).input_energy == 0
    in_output = with_constant(lpv.embed(lpv.wiener(ct.ss(-1, 1, 1, 0), cube), [(-0.5, 0.5)]))
    text = str(lpv.l2gain(in_output))
    assert "offsets.y_p" in text
    assert "meets this bound" not in text


def test_sampled_bounds_rates_and_variables_without_a_map_are_stated():
    with pytest.warns(lpv.LPVWarning):
        model = lpv.embed(
            scalar(lambda z: np.frombuffer(np.asarray(z).tobytes()) ** 3), [(-0.5, 0.5)]
        )
    for analysis in lpv.stability, lpv.l2gain, lpv.region_of_attraction:
        assert "sampled" in str(analysis(model))
    rated = lpv.embed(scalar(cube), [(-0.5, 0.5)], rates=[(-1, 1)])
    assert "respects the rates" in str(lpv.l2gain(rated, lyapunov="affine"))
    assert "rates" not in str(lpv.l2gain(rated))
    mixed = lpv.series(spring(1).replace(scheduling_labels=["k"]), rated)
    assert "the values given for k stay within" in str(lpv.region_of_attraction(mixed))


def test_a_reduced_model_speaks_only_for_itself():
    model = van_der_pol()[1]
    object.__setattr__(model._structure, "approximate", True)
    for analysis in lpv.stability, lpv.l2gain, lpv.region_of_attraction:
        text = str(analysis(model))
        assert "reduced model only" in text
        assert "nonlinear plant" not in text


def test_the_plot_draws_the_edge_and_the_region(ellipse):
    plot = ellipse.plot(states=["x[1]", 0])
    x = np.array(plot.lines[0, 0][0].get_data())[::-1]
    np.testing.assert_allclose((x * (ellipse.P @ x)).sum(axis=0), 1)
    limits = [line.get_ydata()[0] for line in plot.axes[0, 0].lines if line.get_linestyle() == "--"]
    np.testing.assert_allclose(limits, [-0.95, 0.95])
    assert len(ellipse.plot(states=0, ax=plt.subplots()[1]).lines[0, 0]) == 3
    for states in ["x[0]", 0], "v":
        with pytest.raises(ValueError, match="states"):
            ellipse.plot(states=states)
    plt.close("all")


def test_the_example(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["certificates", str(tmp_path)])
    runpy.run_path(str(Path(__file__).parents[2] / "examples/certificates.py"), run_name="__main__")
    assert "12 of 12 trajectories" in capsys.readouterr().out
    assert (tmp_path / "region_of_attraction.png").exists()
