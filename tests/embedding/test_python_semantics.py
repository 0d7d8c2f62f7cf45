"""A model computes what Python and python-control do, also at everyday values on a jump."""

import functools
import math

import control as ct
import numpy as np
import pytest

import control_lpv as lpv
from control_lpv.functions.tracing import Untraceable, trace

DECIMALS = np.arange(-60, 61) / 20


def caught(v):
    try:
        return math.atan(1 / (float(v) - 1.5))
    except ZeroDivisionError:
        return 7.0


JUMPS = {
    "//": lambda v: v // 0.1,
    "%": lambda v: v % 0.1,
    "% of a negative": lambda v: v % -0.3,
    "divmod": lambda v: sum(divmod(1.0, abs(v) + 0.1)),
    "fmod": lambda v: math.fmod(v, 0.1),
    "remainder": lambda v: math.remainder(v, 0.1),
    "Python's round": lambda v: round(float(v), 1),
    "NumPy's round": lambda v: round(v, 1),
    "round of either": lambda v: round(max(0.15, v), 1),
    "round to tens": lambda v: round(100 * float(v), -1),
    "floor": lambda v: np.floor(v / 0.1),
    "test": lambda v: 1.0 if v / 0.1 >= 3 else 0.0,
    "sign": lambda v: np.sign(3 * v - 0.3),
    "Python's bools": lambda v: (float(v) > 2) + (float(v) > 2.5),
    "NumPy's bools": lambda v: 1.0 * ((v > 2) + (v > 2.5)),
    "a sum of a list of bools": lambda v: np.sum([v > 2, v > 2.5]),
    "is True": lambda v: (1.04 < float(v) < 1.06) is True,
    "caught division": caught,
    "decade": lambda v: np.floor(np.log10(abs(1000 * v) + (v == 0))),
    "octave": lambda v: math.floor(math.log2(2.0 ** abs(round(10 * v)))),
    "power": lambda v: 2 ** abs(v) // 1 + math.floor(10 ** abs(v)),
}


@pytest.mark.parametrize("name", JUMPS)
def test_a_jump_is_taken_where_python_takes_it(name, tmp_path):
    jump = JUMPS[name]
    plant = ct.nlsys(lambda t, x, u, params: [jump(u[0])], states=1, inputs=1, dt=1)
    expected = [jump(v) for v in DECIMALS]
    lpv.save(lpv.to_nlfr(plant), tmp_path / "plant.json")
    saved = lpv.load(tmp_path / "plant.json")
    response = lpv.simulate(saved, np.arange(len(DECIMALS) + 1), np.append(DECIMALS, 0))
    np.testing.assert_allclose(response.x[0, 1:], expected, rtol=1e-14, atol=1e-14)


def test_an_embedding_and_its_bounds_hold_on_the_jumps():
    plant = ct.nlsys(lambda t, x, u, params: u - x * (x // 0.1) - x * (x % 0.3), states=1, inputs=1)
    model = lpv.embed(plant, {"x[0]": (-1, 1)})
    for x in DECIMALS[abs(DECIMALS) <= 1]:
        assert model.dynamics(0, [x], [0]) == pytest.approx(plant.dynamics(0, [x], [0]), abs=1e-13)
    low, high = model.bounds.T
    response = lpv.simulate(model, [0, 1e-3], 0, [1.0])
    assert ((low <= response.scheduling[:, 0]) & (response.scheduling[:, 0] <= high)).all()


def test_a_divisor_in_params_is_followed():
    traced = trace(lambda z, params: z % params["step"], 1, params={"step": 0.5}).function
    assert traced(1.0, {"step": 0.1}) == 1.0 % 0.1


def test_the_type_of_a_parameter_is_never_assumed():
    def f(z, params):
        return round(float(z[0]) * params["k"], 1)

    with pytest.raises(Untraceable, match="Python's number or NumPy's"):
        trace(f, 1, params={"k": 1.0})
    plant = lpv.nlfr(ct.ss([], [], [], [[0, 1], [1, 0]]), f, nz=1, params={"k": 1.0})
    assert plant.output(0, [], [0.15]) == [0.1]
    assert plant.output(0, [], [0.15], {"k": np.float64(1)}) == [0.2]


class Saturating:
    def _rhs(self, t, x, u):
        return super()._rhs(t, x, np.clip(u, -1, 1))

    def _out(self, t, x, u):
        return np.tanh(super()._out(t, x, u))


class Nonlinear(Saturating, ct.NonlinearIOSystem):
    pass


class Linear(Saturating, ct.StateSpace):
    pass


class Joined(Saturating, ct.InterconnectedSystem):
    pass


class Derived(ct.NonlinearIOSystem):
    @functools.wraps(ct.NonlinearIOSystem._update_params)
    def _update_params(self, params):
        super()._update_params(params)
        self._current_params["k"] *= 2


def cubic(t, x, u, params):
    return u - params["k"] * x**3


SIZES = {"states": 1, "inputs": 1, "outputs": 1, "params": {"k": 2.0}}


def patched():
    sys = ct.ss(-1, 1, 1, 0)
    sys._rhs = lambda t, x, u: np.sin(u) - x
    return sys


def in_series(first, second):
    wiring = {"connections": [[(1, 0), (0, 0)]], "inplist": [(0, 0)], "outlist": [(1, 0)]}
    return ct.interconnect([first, second], **wiring)


OVERRIDDEN = {
    "nlsys": lambda: Nonlinear(cubic, **SIZES),
    "StateSpace": lambda: Linear(-1, 1, 1, 0),
    "params": lambda: Derived(cubic, **SIZES),
    "instance": patched,
    "part": lambda: in_series(Nonlinear(cubic, **SIZES), ct.ss(-1, 1, 1, 0)),
    "part of a linear diagram": lambda: in_series(ct.ss(-2, 1, 1, 0), Linear(-1, 1, 1, 0)),
    "diagram": lambda: Joined([ct.nlsys(cubic, **SIZES)], inplist=[(0, 0)], outlist=[(0, 0)]),
}


@pytest.mark.parametrize("name", OVERRIDDEN)
def test_overridden_equations_are_followed(name):
    sys = OVERRIDDEN[name]()
    model = lpv.to_nlfr(sys)
    sys._update_params(None)
    for *x, u in np.random.default_rng(0).uniform(-3, 3, (8, sys.nstates + 1)):
        x, u = np.array(x), np.array([u])
        assert model.dynamics(0, x, u) == pytest.approx(sys._rhs(0, x, u))
        assert model.output(0, x, u) == pytest.approx(sys._out(0, x, u))


def test_an_override_leaves_the_systems_own_params_and_shows_its_time():
    sys = Nonlinear(cubic, **SIZES)
    assert lpv.to_nlfr(sys, params={"k": 5.0}).dynamics(0, [1], [0]) == [-5]
    assert sys._rhs(0, np.ones(1), np.zeros(1)) == [-2]
    sys._rhs = lambda t, x, u: u - x + (5.0031 < t < 5.0032)
    with pytest.raises(lpv.TracingError, match="depends on t"):
        lpv.to_nlfr(sys)


def test_an_overridden_state_space_is_never_read_as_its_matrices():
    with pytest.raises(TypeError, match="overrides"):
        lpv.nlfr(Linear(-1, [[1, 1]], [[1], [1]], 0), np.tanh, nz=1)
    gain = lpv.factorize(Linear([], [], [], [[2.0]]))
    assert gain([0.5])[0, 0] * 0.5 == pytest.approx(math.tanh(1))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda v: (v + 0.05) // 0.1, lambda v: np.floor((v + 0.05) / 0.1)),
        (lambda v: round(float(v), 1), lambda v: np.round(v, 1)),
        (lambda v: 1.0 * (v * 10 >= 3), lambda v: 1.0 * (v / 0.1 >= 3)),
        (lambda v: np.sign(v * 10 - 3), lambda v: np.sign(v / 0.1 - 3)),
    ],
)
def test_steps_that_differ_only_on_a_jump_keep_their_own_variables(first, second):
    def update(t, x, u, params):
        return [x[0] * first(u[0]), x[0] * second(u[0])]

    plant = ct.nlsys(update, states=2, inputs=1)
    model = lpv.embed(plant)
    truth = np.array([plant.dynamics(0, [1.0, 0.0], [v]) for v in DECIMALS])
    assert (truth[:, 0] != truth[:, 1]).any()
    got = [model.dynamics(0, [1.0, 0.0], [v]) for v in DECIMALS]
    np.testing.assert_allclose(got, truth, atol=1e-12)
