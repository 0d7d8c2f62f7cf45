import math

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from control_lpv.errors import LPVError
from control_lpv.simulation import continuous, scipy_stepper
from control_lpv.simulation.simulate import simulate

from .plants import BU, BW, A, force, forcing, masses, opaque, relative_error, system

BOTH = pytest.mark.parametrize("method", ["auto", "RK45"])
T = np.linspace(0, 10, 21)
DAMPED = ct.ss([[0, 1], [-1, -1]], [[0], [1]], [[1, 0]], 0)


@pytest.fixture
def passes(monkeypatch):
    """The method of each pass that is made."""
    made, run = [], continuous._run

    def recorded(stepper, *args):
        made.append(getattr(stepper, "method", "compiled"))
        return run(stepper, *args)

    monkeypatch.setattr(continuous, "_run", recorded)
    return made


@pytest.mark.parametrize("method", ["auto", *scipy_stepper.SCIPY_METHODS])
def test_a_pulse_of_one_sample_is_not_missed(method):
    # python-control issue 1152.
    t, u = np.linspace(0, 10, 100), np.zeros(100)
    u[6] = 1
    response = simulate(DAMPED, t, u, method=method)
    assert response.outputs.max() == pytest.approx(0.055, abs=1e-3)
    limit = 1e-6 if method in ("auto", "RK45", "DOP853", "Radau") else 2e-5
    assert relative_error(response.x, ct.forced_response(DAMPED, t, u).x) < limit


@BOTH
def test_a_late_step_is_not_missed(method):
    # python-control issue 890.
    lag, t = ct.ss(-1 / 10.34, 1 / 10.34, 1, 0), np.linspace(0, 120, 121)
    response = simulate(lag, t, t >= 60, method=method)
    assert relative_error(response.x, ct.forced_response(lag, t, 1.0 * (t >= 60)).x) < 1e-6


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-9])
def test_the_two_masses(rtol, passes):
    t = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.4, 15)) - 2
    u, states = forcing(t), [np.array([0.3, 0, 0, -1])]

    def update(time, x):
        return A @ x + BW[:, 0] * force(x[::2]) + BU @ [np.interp(time, t, row) for row in u]

    for k in range(1, len(t)):
        solved = solve_ivp(update, t[k - 1 : k + 1], states[-1], "DOP853", rtol=1e-13, atol=1e-13)
        states.append(solved.y[:, -1])
    response = simulate(masses(), t, u, states[0], rtol=rtol)
    assert relative_error(response.x, np.transpose(states)) < 2 * rtol
    assert passes == ["compiled"]


def test_the_order_is_five():
    # With a loose tolerance each interval is one step. The solution is 1/(1 + t²/2).
    sys = system(lambda x, u: [-u[0] * x[0] ** 2], 1)
    errors = []
    for count in (41, 81):
        t = np.linspace(0, 4, count)
        errors.append(abs(simulate(sys, t, t, 1, rtol=0.1).x[0] - 1 / (1 + t**2 / 2)).max())
    assert 4.7 < np.log2(errors[0] / errors[1]) < 5.7


@BOTH
@pytest.mark.parametrize("amplitude", [1e-100, 1e-6, 1e6, 1e100])
def test_the_input_scale_does_not_matter(amplitude, method):
    response = simulate(DAMPED, T, amplitude * np.sin(T), method=method)
    assert relative_error(response.x / amplitude, ct.forced_response(DAMPED, T, np.sin(T)).x) < 1e-6


@given(st.integers(0, 2**32), st.integers(1, 5), st.integers(-6, 6))
def test_the_units_of_states_and_time_do_not_matter(seed, n, exponent):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(n, n)), rng.normal(size=(n, 1))
    a -= (np.linalg.eigvals(a).real.max() + 0.2) * np.eye(n)
    units, second, u = 10 ** rng.uniform(-9, 9, (n, 1)), 10.0**exponent, rng.normal(size=len(T))
    scaled = ct.ss(units * a / units.T / second, units * b / second, np.eye(n), 0)
    reference = ct.forced_response(ct.ss(a, b, np.eye(n), 0), T, u).x
    assert relative_error(simulate(scaled, second * T, u).x / units, reference) < 1e-6


@BOTH
def test_a_floor_guessed_too_large_is_found(method, passes):
    # The slow first state gives the guess for the fast small ones, which start with no speed.
    a = np.array([[-0.1, 0, 0], [0, 0, 8], [1, -8, -1]])
    units, b = np.array([[1], [1e-12], [1e-12]]), np.eye(3)[:, :1]
    response = simulate(ct.ss(units * a / units.T, b, np.eye(3), 0), T, 1, method=method)
    reference = ct.forced_response(ct.ss(a, b, np.eye(3), 0), T, 1).x
    assert relative_error(response.x / units, reference) < 2e-6
    assert len(passes) > 1


@BOTH
def test_small_motion_about_a_large_operating_point(method):
    response = simulate(DAMPED, T, 1e4 + 1e-3 * np.sin(T), [1e4, 0], method=method)
    reference = ct.forced_response(DAMPED, T, 1e-3 * np.sin(T)).x
    assert relative_error(response.x - [[1e4], [0]], reference) < 1e-6


@BOTH
def test_states_of_zero_or_of_rounding_noise_do_not_stall(method):
    def update(x, u):
        return [u[0] - x[0], np.sin(x[0]) ** 2 + np.cos(x[0]) ** 2 - 1, x[0] * x[2]]

    response = simulate(system(update, 3), T, 1, method=method)
    assert relative_error(response.x[0], 1 - np.exp(-T)) < 1e-6
    assert abs(response.x[1]).max() < 1e-14
    assert not response.x[2].any()


@BOTH
def test_resting_at_a_rounded_equilibrium(method):
    sys = system(lambda x, u: [x[1], u[0] - 300 * np.sin(x[0]) - x[1]], 2)
    response = simulate(sys, T, 100.1, [math.asin(100.1 / 300), 0], method=method)
    assert abs(response.x - response.x[:, :1]).max() < 1e-12


@BOTH
def test_a_jump_that_starts_a_state_in_other_units(method):
    sys = system(lambda x, u: [u[0], np.where(x[0] > 1.3e-20, 1.0, 0.0)], 2)
    response = simulate(sys, T, 1e-20, method=method)
    assert relative_error(response.x[1], np.maximum(T - 1.3, 0)) < 1e-6


def test_a_long_chain_of_integrators():
    chain = ct.ss(np.eye(12, k=-1), np.eye(12)[:, :1], np.eye(12), 0)
    exact = [T**k / math.factorial(k) for k in range(1, 13)]
    assert relative_error(simulate(chain, T, 1).x, exact) < 1e-6


@pytest.mark.parametrize("rate", [1e3, 1e6, 1e9, 1e14])
def test_stiff(rate, passes):
    sys, u = ct.ss([[-rate, rate], [0, -1]], [[0], [1]], np.eye(2), 0), 1.0 * (T == 3)
    slow = ct.forced_response(ct.ss(-1, 1, 1, 0), T, u).x[0]
    # By partial fractions. The lag of the input is u − u'/rate, once its transient has died.
    lagged = u - np.diff(u, prepend=0) / 0.5 / rate
    exact = [(rate * slow - lagged) / (rate - 1), slow]
    assert relative_error(simulate(sys, T, u).x, exact) < 1e-6
    assert set(passes) == {"compiled"}


def test_robertson():
    def update(x, u):
        first, second = 0.04 * x[0] - 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return [-first, first - second, second]

    response = simulate(system(update, 3), [0, 40, 4e5], 0, [1, 0, 0])
    solved = solve_ivp(
        lambda t, x: update(x, 0), (0, 4e5), [1, 0, 0], "LSODA", [40, 4e5], rtol=1e-11, atol=1e-18
    )
    np.testing.assert_allclose(response.x[:, 1:], solved.y, rtol=1e-5)


@pytest.mark.parametrize(("rate", "last"), [(1, "RK45"), (1e7, "Radau")])
def test_a_black_box(rate, last, passes):
    sys = system(opaque(lambda x, u: [-(x[0] ** 3), rate * (x[0] - x[1])]), 2)
    response = simulate(sys, T, 0, 1)
    assert relative_error(response.y[0], (1 + 2 * T) ** -0.5) < 1e-6
    assert passes[-1] == last


@pytest.mark.parametrize("method", ["auto", "RK45", "Radau", "LSODA"])
def test_finite_time_escape(method):
    sys = system(lambda x, u: [-x[0], x[1] ** 2], 2, states=["calm", "wild"])
    with pytest.raises(LPVError, match=r"diverges at t = (1\.2|1\.19).*state wild"):
        simulate(sys, T, 0, 1 / 1.2, method=method, rtol=1e-3)


@BOTH
def test_overflow(method):
    sys = ct.ss([[-1, 0], [0, 10]], [[0], [0]], [[1, 1]], 0, states=["calm", "wild"])
    with pytest.raises(LPVError, match=r"diverges at t = 1\.\d+.*state wild"):
        simulate(sys, T, 0, [1, 1e300], method=method)


@pytest.mark.parametrize("method", ["auto", "RK45", "Radau", "BDF", "LSODA"])
@pytest.mark.parametrize(("start", "when"), [(1.2, r"1\.(2|199)"), (-1, "0")])
def test_leaving_the_domain(start, when, method):
    sys = system(lambda x, u: [u[0], np.sqrt(x[0])], 2)
    with pytest.raises(LPVError, match=rf"stops at t = {when}.*not finite.*sqrt"):
        simulate(sys, T, -1, [start, 0], method=method)


def test_a_pole_is_not_stepped_over():
    with pytest.raises(LPVError, match=r"t = 1\.3"):
        simulate(system(lambda x, u: [1 / (u[0] - 1.3)], 1), T, T)
