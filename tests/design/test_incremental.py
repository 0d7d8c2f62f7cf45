"""Pairs of runs of the original equations, chosen to contradict incremental certificates."""

import control as ct
import numpy as np
import pytest
from scipy.integrate import solve_ivp, trapezoid

import control_lpv as lpv

from .region_plants import square, system

REGION = square(1) | {"u": (-1, 1)}
RATES = {
    "pendulum": lambda x, u: [x[1], -2 * np.sin(x[0]) - 2 * x[1] + u[0]],
    "product": lambda x, u: [-x[0] + x[1], -2 * x[1] - 0.5 * x[0] * x[1] + (1 + x[0] / 4) * u[0]],
    "kinks": lambda x, u: [x[1], -x[0] - np.clip(x[0], -0.3, 0.5) - x[1] * (2 + abs(x[1])) + u[0]],
}


def output(x, u):
    return x[0] + 0.2 * x[0] ** 2


def pairs(size, count=4000, seed=0):
    """Columns in the unit box: far apart, close together, and at its faces."""
    rng = np.random.default_rng(seed)
    a = np.clip(rng.uniform(-1.2, 1.2, (size, count)), -1, 1)
    return a, np.clip(a + rng.normal(size=a.shape) * 10 ** rng.uniform(-3, 0.5, count), -1, 1)


def storage(P, x, dx, dt, decay=0.0):
    """V' + 2·decay·V, or its like for one Euler step, at each column."""
    V = (x * (P @ x)).sum(axis=0)
    if not dt:
        return 2 * (x * (P @ dx)).sum(axis=0) + 2 * decay * V
    after = x + dt * dx
    return (after * (P @ after)).sum(axis=0) - np.exp(-2 * decay * dt) * V


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("name", RATES)
def test_no_pair_of_states_contradicts_an_analysis(name, dt):
    f, (a, b) = RATES[name], pairs(3)
    model = lpv.embed(system(f, 2, dt, output), REGION)
    stable = lpv.stability(model, decay=0.1, incremental=True)
    assert stable.verify()
    dx = np.subtract(f(a, a[2:]), f(b, a[2:]))
    assert storage(stable.lyapunov(), (a - b)[:2], dx, dt, 0.1).max() <= 0

    gain = lpv.l2gain(model, incremental=True)
    assert gain.verify()
    dx, dy = np.subtract(f(a, a[2:]), f(b, b[2:])), output(a, None) - output(b, None)
    change = storage(gain.lyapunov(), (a - b)[:2], dx, dt)
    assert (change + dy**2 / gain.gamma - gain.gamma * (a - b)[2] ** 2).max() <= 0
    assert (change + dy**2 / (gain.gamma / 2) - gain.gamma / 2 * (a - b)[2] ** 2).max() > 0


def test_the_gain_between_two_runs_comes_close_to_the_bound():
    """x' = −x − x³ + u about x = 1 has the gain 1/4, but between runs near zero it has 1."""
    plant = system(lambda x, u: [-x[0] - x[0] ** 3 + u[0]], 1)
    model = lpv.embed(plant, {"x1": (-0.5, 1.5)}, about=([1], [2]))
    gamma, t = lpv.l2gain(model, incremental=True).gamma, np.linspace(0, 100, 501)
    u = 0.05 * np.sin(np.pi * t / 100)
    y = [ct.input_output_response(plant, t, sign * u).outputs for sign in (1, -1)]
    measured = np.linalg.norm(y[0] - y[1]) / np.linalg.norm(2 * u)
    assert lpv.l2gain(model).gamma < 0.95 * gamma < measured <= gamma


def test_two_equilibria_are_not_certified():
    model = lpv.embed(system(lambda x, u: [-np.sin(x[0]) + u[0]], 1), {"x1": (-2.5, 2.5)})
    assert lpv.stability(model)
    result = lpv.stability(model, incremental=True)
    assert result.status == "unstable"
    assert "x1 = " in result.reason


def test_a_failure_offers_only_what_can_be_used():
    plant = system(lambda x, u: [x[1], -x[0] - 3 * x[0] ** 3 - 0.2 * x[1] + u[0]], 2)
    model = lpv.embed(plant, square(1.5))
    assert str(lpv.stability(model, incremental=True)).endswith("Try a smaller region.")
    with pytest.raises(ValueError, match="needs lyapunov='constant'"):
        lpv.stability(model, incremental=True, lyapunov="affine")
    with pytest.raises(TypeError, match="incremental"):
        lpv.stability(model, incremental="yes")


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("name", RATES)
def test_no_pair_of_states_contradicts_a_state_feedback(name, dt):
    f, (a, b) = RATES[name], pairs(3)
    model = lpv.embed(system(f, 2, dt, output), REGION)
    design = lpv.lqr(model, 1, 1, integral_action="y", incremental=True, decay=0.05)
    (K,), difference = design.gain(), a - b
    # The third row is the control. The integrator's difference is the one that gives it.
    z = np.vstack([difference[:2], -(difference[2] + K[:2] @ difference[:2]) / K[2]])
    dy = (output(a, None) - output(b, None)) / (dt or 1)
    dz = np.vstack([np.subtract(f(a, a[2:]), f(b, b[2:])), dy])
    assert storage(design.certificate.lyapunov(), z, dz, dt, 0.05).max() <= 0


def test_no_run_contradicts_the_gain_between_derivatives():
    f = RATES["product"]
    P = system(
        lambda x, u: [*f(x, u[1:]), u[0] - output(x, u) - 0.1 * x[2]],
        3,
        output=lambda x, u: [x[2], 0.3 * u[1], u[0] - output(x, u)],
        inputs=["r", "u"],
        outputs=["z1", "z2", "e"],
    )
    design = lpv.hinfsyn(lpv.embed(P, REGION), 1, 1, incremental=True)
    assert design.certificate.verify()
    assert "no bound between two runs" in str(design.certificate)
    K, t = design.scheduled_controller, np.linspace(0, 30, 1501)

    def signals(time, s, frequency):
        r = 0.15 * (1 - np.cos(frequency * min(time, 15)))
        known = {"e": r - output(s, None), "x1": s[0], "x2": s[1]}
        inputs = [known[label] for label in K.input_labels]
        return inputs, [r, K.output(0, s[3:], inputs)[0]]

    def rate(time, s, frequency):
        inputs, u = signals(time, s, frequency)
        return np.append(P.dynamics(0, s[:3], u), K.dynamics(0, s[3:], inputs))

    ratios = []
    for frequency in np.pi / 15, np.pi / 3:
        options = {"t_eval": t, "args": [frequency], "rtol": 1e-7, "atol": 1e-9}
        s = solve_ivp(rate, (0, 30), np.zeros(3 + K.nstates), "LSODA", **options).y
        r, u = np.transpose([signals(*at, frequency)[1] for at in zip(t, s.T, strict=True)])
        assert np.abs([*s[:2], u]).max() < 1
        slopes = np.gradient([r, s[2], 0.3 * u], t, axis=1)
        energy = trapezoid(slopes**2, t)
        ratios.append(np.sqrt(energy[1:].sum() / energy[0]))
        assert np.abs(slopes[:, -1]).max() < 1e-3
    assert 0.4 * design.gamma < max(ratios) <= design.gamma


def test_a_parameter_is_a_condition_of_each_claim():
    lag = lpv.lpvss([[[-2]], [[-1]]], 1, 1, 0, bounds=[(0, 1)], scheduling_labels=["a"], inputs="v")
    model = lpv.embed(system(RATES["pendulum"], 2), square(1)) * lag
    text = str(lpv.stability(model, incremental=True))
    assert "Both must have the same a" in text
    assert "any constant v and a" in text
    design = lpv.mixsyn(model, ct.tf([0.5, 1], [1, 0.01]), 0.1, incremental=True)
    assert "in its region and a is constant" in str(design.certificate)
