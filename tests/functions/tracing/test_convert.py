"""Every kind of nonlinearity, its parameters, and what is refused."""

import functools
import itertools
import math
import pickle

import control as ct
import numpy as np
import pytest
import scipy.interpolate
import scipy.special
import sympy

from control_lpv.errors import TracingError
from control_lpv.functions.blocks.blackbox import BlackBox
from control_lpv.functions.expression.graph import walk
from control_lpv.functions.tracing.convert import as_function

x, y, k = sympy.symbols("x y k")


def black_boxes(function):
    return [node.data for node in walk(function.bound.nodes) if isinstance(node.data, BlackBox)]


def static(outfcn, **options):
    return ct.nlsys(None, outfcn, **options)


@pytest.mark.parametrize(
    ("f", "options", "z", "expected"),
    [
        (x**2, {}, [3], [9]),
        (k * x, {"params": {"k": 2}}, [3], [6]),
        (k * x, {"params": {k: 2}, "variables": x}, [3], [6]),
        ((x - y, 1), {"variables": [y, x]}, [3, 5], [2, 1]),
        (sympy.Matrix([x * y, x]), {"variables": (x, y)}, [3, 5], [15, 3]),
        (sympy.Lambda((x, y), x / y), {}, [3, 2], [1.5]),
        (sympy.sin, {}, [1], [math.sin(1)]),
        (np.tanh, {}, [1], [math.tanh(1)]),
        (np.tanh, {"nin": 2}, [1, 0], [math.tanh(1), 0]),
        (math.sin, {}, [1], [math.sin(1)]),
        (abs, {}, [-1], [1]),
        (lambda z: math.sin(z) if z > 0 else 0, {}, [1], [math.sin(1)]),
        (functools.partial(np.clip, a_min=-1, a_max=1), {}, [3], [1]),
        (lambda z, gain=2: gain * z[2], {}, [0, 0, 3], [6]),
        (lambda z, p: p["k"] * z, {"params": {"k": 2}}, [3], [6]),
        (lambda z, *, params: params["k"] * math.cos(z[0]), {"params": {"k": 2}}, [0], [2]),
        (lambda z, params={"k": 4}: params["k"] * z, {}, [3], [12]),
        (lambda z: np.ones((1, 4)) @ z, {}, [1, 2, 3, 4], [10]),
        (lambda z, g=as_function(np.square): 2 * g(z[1]), {}, [1, 3], [18]),  # noqa: B008
        (static(lambda t, x, u, p: p["k"] * math.cos(u[1]), params={"k": 2}), {}, [1, 0], [2]),
        (ct.ss([], [], [], [[1, 2]]), {}, [3, 4], [11]),
        (ct.saturation_nonlinearity(2), {}, [-3], [-2]),
        (ct.saturation_nonlinearity(2), {"nin": 2}, [3, 1], [2, 1]),
    ],
)
def test_each_kind_becomes_a_graph(f, options, z, expected):
    function = as_function(f, **options)
    assert function.nin == len(z)
    assert not black_boxes(function)
    assert pickle.loads(pickle.dumps(function))(z) == pytest.approx(expected, rel=1e-15)


def test_a_static_interconnection():
    square = static(lambda t, x, u, p: u**2, inputs=1, outputs=1)
    sine = static(lambda t, x, u, p: np.sin(u), inputs=1, outputs=1)
    assert as_function(ct.series(square, sine))(2.0) == pytest.approx(math.sin(4))


def test_numbers_in_params_are_leaves():
    def f(z, params):
        gain = params.get("gain", 2) if z[0] > params["edge"] else 0
        return gain * params["K"] @ z + sum(params["list"] + [1])

    given = {"K": np.eye(2), "edge": 0, "list": [1, 2], "unused": "text"}
    function = pickle.loads(pickle.dumps(as_function(f, 2, params=given)))
    assert "gain" not in given | function.params
    for change in ({}, {"gain": 3}, {"edge": 5}, {"K": np.ones((2, 2)), "list": [0, 7]}):
        assert function([1, 2], change) == pytest.approx(f(np.array([1, 2]), given | change))


def test_params_are_copied_and_merged():
    given = {"K": np.ones(1)}
    function = as_function(lambda z, p: p["K"] * z, params=given)
    given["K"][0] = 5
    assert function(2.0) == 2
    assert as_function(function, 1, params=given)(2.0) == 10
    with pytest.raises(ValueError, match="shape"):
        as_function(function, params={"K": [1, 2]})


@pytest.mark.parametrize(
    ("f", "params", "change"),
    [
        (lambda z, p: z**2 if p["mode"] == "a" else z**3, {"mode": "a"}, {"mode": "b"}),
        (lambda z, p: p["g"](z[0]), {"g": math.sin}, {"g": math.cos}),
        (lambda z, p: sum(z**n for n in range(p["n"])), {"n": 2}, {"n": 4}),
        (lambda z, p: z * p["k"] if "k" in p else z, {}, {"k": 3}),
        (lambda z, p: z * (p.get("k") or 1), {}, {"k": 3}),
        (lambda z, p: z * {"k": 1, **p}["k"], {}, {"k": 3}),
        (lambda z, p: z * p.get("a", 2 * p["b"]), {"b": 1}, {"a": 7}),
        (lambda z, p: z if p["on"] is True else -z, {"on": True}, {"on": False}),
        (lambda z, p: z * p["car"]["m"], {"car": {"m": 1}}, {"car": {"m": 2}}),
        (lambda z, p: np.interp(z, [0, 4], p["y"]), {"y": [0, 1]}, {"y": [1, 5]}),
    ],
)
def test_other_params_are_followed_by_tracing_again(f, params, change):
    function, z = as_function(f, 1, params=params), np.array([2.0])
    assert not black_boxes(function)
    assert function(z, change) == pytest.approx(f(z, params | change))
    restored = pickle.loads(pickle.dumps(function))
    assert restored(z) == pytest.approx(f(z, params))
    with pytest.raises(TracingError, match="lost in pickling"):
        restored(z, change)


def test_the_users_check_on_a_parameter_reaches_the_user():
    def f(z, params):
        if params["mass"] <= 0:
            raise ValueError("the mass must be positive")
        return z / params["mass"]

    function = as_function(f, params={"mass": 2})
    assert function(1.0, {"mass": 4}) == 0.25
    with pytest.raises(ValueError, match="mass must be positive"):
        function(1.0, {"mass": -1})


def test_a_black_box_follows_its_params():
    spline = scipy.interpolate.Rbf([0, 1, 1.5, 3], [0, 1, 1.5**3, 27])
    function = as_function(lambda z, p: p["k"] * spline(z), params={"k": 2})
    [box] = black_boxes(function)
    assert "test_convert.py:" in box.reason
    assert function(1.5) == pytest.approx(2 * 1.5**3)
    assert function(1.5, {"k": 3}) == pytest.approx(3 * 1.5**3)


def test_a_box_reaches_a_narrow_domain():
    def f(z):
        return math.sqrt((z[0] - 300) * (301 - z[0]))

    assert as_function(f, 1, box=[(300, 301)])(300.5) == 0.5


class Relay:
    state = 1.0

    def __call__(self, z):
        if abs(z[0] - 5) > 0.01:
            self.state = np.sign(z[0] - 5)
        return self.state


def counting(z, params):
    params["calls"] = params.get("calls", 0) + 1
    return z * params["calls"]


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (ct.relay_hysteresis_nonlinearity(1, 0.5), "memory"),
        (ct.friction_backlash_nonlinearity(1), "memory"),
        (lambda z, f=ct.friction_backlash_nonlinearity(1): f(z[0]), "memory"),  # noqa: B008
        (Relay(), "memory"),
        (counting, "memory"),
        (lambda z, n=itertools.count(): z + next(n), "memory"),  # noqa: B008
        (lambda z: z + 1e-9 * np.random.default_rng().random(), "random"),
        (ct.rss(2), "2 states"),
        (static(lambda t, x, u, p: u * np.cos(t), inputs=1), "time"),
    ],
)
def test_what_is_not_static_is_refused(f, cause):
    with pytest.raises(TracingError, match=cause):
        as_function(f, 1)


@pytest.mark.parametrize(
    ("f", "options", "error", "message"),
    [
        ("z**2", {}, TypeError, "text"),
        (["z**2"], {}, TypeError, "text"),
        (None, {}, TypeError, "NoneType"),
        (ct.tf(1, [1, 1]), {}, TypeError, "part of G"),
        (x * y, {}, ValueError, "variables="),
        (x * k, {"variables": [x]}, ValueError, "k"),
        (x * y, {"variables": [x, x]}, ValueError, "repeats"),
        (x * y, {"variables": {x, y}}, TypeError, "list of SymPy symbols"),
        (x, {"variables": [x], "nin": 2}, ValueError, "nz is 2"),
        (sympy.eye(2) * x, {}, ValueError, "vector"),
        (np.sin, {"nin": 0}, ValueError, "at least 1"),
        (np.sin, {"nin": 1.5}, TypeError, "integer"),
        (np.sin, {"params": [1]}, TypeError, "dict"),
        (np.sin, {"box": [(1, 0)]}, ValueError, "empty"),
        (np.sin, {"box": [(0, 1)] * 2}, ValueError, "shape"),
        (np.hypot, {}, TypeError, "2 arguments"),
        (lambda t, x, u, p: u, {}, TypeError, r"f\(z, params\)"),
        (lambda a, b: a * b, {"nin": 2}, ValueError, r"f\(z, params\)"),
        (lambda z: np.sum(z**2), {}, ValueError, "Give nz"),
        (lambda z: z[0] * z[-1], {}, ValueError, "Give nz"),
        (lambda z: z * [1, 2, 3], {}, ValueError, "Give nz"),
        (lambda z, p: p["k"] * z, {"nin": 1}, ValueError, "give its value in params"),
        (lambda z: None, {}, ValueError, "real numbers"),
        (lambda z: 1j * z + 1j, {}, ValueError, "complex"),
        (lambda z: [], {"nin": 1}, ValueError, "no values"),
        (lambda z: np.outer(z, z), {"nin": 2}, ValueError, "vector"),
        (lambda z: z[z > 0], {"nin": 2}, ValueError, "same number"),
        (static(lambda t, x, u, p: u, inputs=1, outputs=2), {}, ValueError, "declares 2"),
    ],
)
def test_bad_input_is_refused(f, options, error, message):
    with pytest.raises(error, match=message):
        as_function(f, **options)


def test_a_wrong_size_keeps_its_cause():
    with pytest.raises(ValueError, match=r"shape \(1,\).*nz") as caught:
        as_function(lambda z: z[0] * z[1], 1)
    assert isinstance(caught.value.__cause__, IndexError)
