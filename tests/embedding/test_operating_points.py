"""A root finder's estimate of an equilibrium counts as one, and a point that is none does not."""

import control as ct
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import control_lpv as lpv

TRIM = np.array([1.2, 0, 10 * np.sin(1.2)])
RANGES = np.array([(0.1, 2), (-1, 2), (0, 12)])
UNITS = st.lists(st.integers(-6, 6), min_size=3, max_size=3).map(lambda k: 10.0 ** np.array(k))


def pendulum(units, dt, damping=0.3):
    """Return the plant and its region, with the angle, speed and torque in other units."""

    def update(t, x, u, params):
        q, v = x / units[:2]
        dx = units[:2] * np.array([v, u[0] / units[2] - 10 * np.sin(q) - damping * v])
        return x + dt * dx if dt else dx

    plant = ct.nlsys(update, lambda t, x, u, p: x[0], states=["q", "v"], inputs="u", dt=dt)
    return plant, dict(zip("qvu", RANGES * units[:, None], strict=True))


@settings(max_examples=25)
@given(UNITS, st.sampled_from([0, 0.01]), st.sampled_from([0, 0.3]), st.booleans())
def test_a_found_point_becomes_the_equilibrium(units, dt, damping, limited):
    plant, region = pendulum(units, dt, damping)
    guess = units * [1, 0.1, 8]
    point = ct.find_operating_point(plant, guess[:2], guess[2:], [1.2 * units[0]], iy=[0])
    assume(point.states is not None)
    offsets = lpv.embed(plant, region if limited else None, about=point).offsets
    q, v, u = np.concatenate([offsets.x, offsets.u]) / units
    assert not offsets.dx.any()
    assert v == 0
    assert u == pytest.approx(10 * np.sin(q), rel=1e-10)
    assert q == pytest.approx(1.2, rel=1e-4)


@settings(max_examples=25)
@given(UNITS, st.sampled_from([0, 0.01]), st.integers(0, 2), st.booleans())
def test_a_point_that_is_off_by_a_hundred_thousandth_is_kept(units, dt, signal, limited):
    plant, region = pendulum(units, dt)
    v = units * (TRIM + 1e-5 * np.ptp(RANGES, axis=1) * np.eye(3)[signal])
    about = ct.OperatingPoint(v[:2], v[2:])
    offsets = lpv.embed(plant, region if limited else None, about=about).offsets
    np.testing.assert_array_equal([*offsets.x, *offsets.u], v)
    assert offsets.dx.any()


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("error", [(0, 1e-32, 0), (0, -1e-12, 0), (1e-9, 1e-20, -1e-9)])
def test_numbers_from_any_root_finder_will_do(error, limited):
    plant, region = pendulum(np.ones(3), 0)
    v = TRIM + error
    offsets = lpv.embed(plant, region if limited else None, about=(v[:2], v[2:])).offsets
    assert not offsets.dx.any()
    np.testing.assert_allclose(plant.dynamics(0, offsets.x, offsets.u), 0, atol=1e-12)


def test_a_derivative_that_was_asked_for_is_kept():
    plant, region = pendulum(np.ones(3), 0)
    point = ct.find_operating_point(
        plant, [1, 0.1], [8], [1.2], iy=[0], derivs=[1e-5, 0], root_method="lm"
    )
    assert lpv.embed(plant, region, about=point).offsets.dx[0] == pytest.approx(1e-5)


def test_a_near_miss_is_no_equilibrium():
    plant = ct.nlsys(lambda t, x, u, p: 1e-20 + x**2, states="x", inputs=0)
    assert lpv.embed(plant, {"x": (-1, 1)}, about=([0], [])).offsets.dx == 1e-20


def test_a_signal_that_does_not_matter_at_rest_is_left_alone():
    def update(t, x, u, params):
        return [x[1], u[0] - np.sin(x[0]) - x[1] * x[2] ** 2, u[1]]

    plant = ct.nlsys(update, states=3, inputs=2)
    offsets = lpv.embed(plant, about=([0.5, 1e-20, 0.7], [np.sin(0.5), 0])).offsets
    np.testing.assert_array_equal([*offsets.x, *offsets.dx], [0.5, 0, 0.7, 0, 0, 0])


def test_deviation_variables_are_at_rest_despite_the_terms_that_cancel():
    outflow = np.nextafter(np.sqrt(101325.0), 0)
    plant = ct.nlsys(lambda t, x, u, p: u + outflow - np.sqrt(101325 + x), states=1, inputs=1)
    assert plant.dynamics(0, [0], [0]) != 0
    assert not lpv.embed(plant, about=(0, 0)).offsets.dx.any()


@pytest.mark.parametrize("x", [(-5e-21, 1e-22), (-1.2e-14, -4e-22), (0, 3e-13)])
def test_what_a_solver_leaves_of_the_origin_is_cleared(x):
    offsets = lpv.embed(pendulum(np.ones(3), 0)[0], about=(x, 0)).offsets
    np.testing.assert_array_equal([*offsets.x, *offsets.dx], 0)


def test_a_tiny_state_is_kept_where_it_changes_the_slopes():
    plant, _ = pendulum(np.array([1e-13, 1e-13, 1]), 0)
    offsets = lpv.embed(plant, about=([1e-13, 0], 0)).offsets
    assert offsets.x[0] == 1e-13
    assert offsets.dx[1] == pytest.approx(-1e-12 * np.sin(1), abs=0, rel=1e-12)
