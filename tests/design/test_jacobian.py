"""The Jacobian model against differences of the plant's own equations, and what it refuses."""

import json
import pickle

import control as ct
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import control_lpv as lpv
from control_lpv.design.jacobian import Jacobian
from control_lpv.errors import silenced

from .region_plants import square, system

REGION = square(1.5) | {"u": (-2, 2)}
LAG = ct.ss(-2, 1, 3, 0)


def rate(x, u):
    return [
        x[1] + 0.3 * np.tanh(x[0] * x[1]),
        -np.sin(x[0]) - x[1] ** 3 + (2 + np.cos(x[0])) * u[0],
    ]


PLANT = system(rate, 2, output=lambda x, u: x[0] + 0.2 * x[0] ** 2)
SMOOTH = system(lambda x, u: [x[1], -np.sin(x[0]) - x[1] - x[0] * x[1] ** 2 + u[0]], 2)


def differences(sys, point, h=1e-4):
    """The derivative of [x', y] by [x, u], from python-control's interface alone."""

    def f(s):
        x, u = np.split(s, [sys.nstates])
        return np.append(sys.dynamics(0, x, u), sys.output(0, x, u))

    steps = h * np.eye(len(point))
    slopes = [
        8 * (f(point + e) - f(point - e)) - f(point + 2 * e) + f(point - 2 * e) for e in steps
    ]
    return np.transpose(slopes) / (12 * h)


def frozen(model, point, parameters=()):
    """The Jacobian model at a point."""
    linear = Jacobian(model).model
    s = linear._structure
    arguments = np.zeros(len(point) + linear.nscheduling)
    given = [*parameters, *(point - np.append(model.offsets.x, model.offsets.u))]
    arguments[-len(given) :] = given
    slopes = s.map.function(s.map.signals(arguments)[: s.map.function.nin])
    G = linear.freeze(np.append(slopes, given))
    return np.block([[G.A, G.B], [G.C, G.D]])


def check(model, original=None, reach=1.0):
    original = original or model
    size = model.nstates + model.ninputs
    for point in np.random.default_rng(0).uniform(-reach, reach, (3, size)):
        np.testing.assert_allclose(frozen(model, point), differences(original, point), atol=1e-7)


@pytest.fixture(scope="module")
def model():
    return lpv.embed(PLANT, REGION)


@pytest.fixture(scope="module")
def smooth():
    return lpv.embed(SMOOTH, square(1.5))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"order": ["u", "x2", "x1"]},
        {"method": "chain"},
        {"form": "lfr"},
        {"about": ([0.7, 0], [np.sin(0.7) / (2 + np.cos(0.7))])},
        {"about": ([0.3, -0.4], [1.0])},
    ],
    ids=str,
)
def test_it_does_not_depend_on_the_embedding(options):
    with silenced():
        check(lpv.embed(PLANT, REGION, **options), PLANT)


def lure(f, Dzw=0):
    A, B = [[-1, 1], [0, -2]], [[0], [1]]
    matrices = {"A": A, "Bw": -np.eye(2), "Bu": B, "Cz": [[1, 0.5], [0, 1]], "Cy": [[1, 0]]}
    return lpv.NLFRSystem.from_matrices(**matrices, Dzw=Dzw * np.eye(2, k=-1), f=f)


def test_a_users_factor_and_a_chosen_one():
    plant, region = lure(lambda z: [z[0] * z[1], z[0] ** 2 * z[1]]), [(-2, 2)] * 2
    z = plant.f.variables
    F = sympy.Matrix([[z[1] / 4, 3 * z[0] / 4], [2 * z[0] * z[1], -(z[0] ** 2)]])
    check(lpv.embed(plant, region, factor=F), plant)
    check(lpv.optimize_embedding(plant, region).model, plant)


def test_a_chain_through_dzw():
    plant = lure(lambda z: [np.sin(z[0]), np.tanh(z[1])], 0.5)
    check(lpv.embed(plant, [(-3, 3)] * 2), plant)
    with pytest.raises(lpv.LPVError, match="feeds another directly"):
        Jacobian(lpv.embed(plant, [(-3, 3)] * 2, form="lfr"))


def test_a_network():
    rng = np.random.default_rng(1)
    sizes = [(3, 2), (3, 3), (2, 3)]
    weights, biases = [rng.normal(size=s) for s in sizes], [rng.normal(size=s[0]) for s in sizes]
    plant = lure(lpv.network(weights, biases, "tanh"))
    check(lpv.embed(plant, [(-2, 2)] * 2), plant)


def scalar(f, reach=2):
    plant = system(lambda x, u: [-x[0] - f(x[0]) + u[0]], 1)
    with silenced():
        return lpv.embed(plant, square(reach, 1) | {"u": (-9, 9)}, about=([0], [f(0.0)])), plant


KNOTS = np.linspace(-2, 2, 50)
KINKS = {
    "clip": lambda x: np.clip(x, -0.3, 0.5),
    "dead zone": lambda x: np.where(abs(x) < 0.3, 0, x - 0.3 * np.sign(x)),
    "drag": lambda x: x**2 * np.sign(x),
    "if": lambda x: x if x < 0.2 else 3 * x - 0.4,
    "guarded quotient": lambda x: 1 / x if x > 0.25 else 4.0,
    "close to a pole": lambda x: 1e-4 * np.arctan(x / (x * x - 3 * x + 2.251)),
    "quotient": lambda x: x / (1 + x**2),
    "tangent": lambda x: np.tan(x / 2),
    "table": lambda x: np.interp(x, [-1, 0, 0.5, 2], [-2, 0, 0.1, 3]),
    "long table": lambda x: np.interp(x, KNOTS, KNOTS**3),
    "flat floor": lambda x: x**3 * np.floor(x / 10 + 1.5),
    "far jump": lambda x: x**3 + np.sign(x - 3),
    "sinc": lambda x: x * np.sinc(x) + np.sinc(x - 0.3),
    "norm": lambda x: x * np.sqrt(3 * x**2 + np.sin(x) ** 2),
    "angle": lambda x: np.arctan2(x, 3 + x),
}


@pytest.mark.parametrize("name", KINKS)
def test_a_continuous_function_has_one(name):
    model, plant = scalar(KINKS[name])
    check(model, plant)
    jacobian = Jacobian(model)
    assert all(v.guaranteed for v in jacobian.variables)
    x = np.linspace(-2, 2, 400)
    slopes = -1 - np.diff([KINKS[name](v) for v in x]) / np.diff(x)
    ends = np.array([v.bounds for v in jacobian.variables]) * jacobian.stack[1:, :1, 0]
    low, high = jacobian.stack[0, 0, 0] + np.sort(ends).sum(axis=0)
    assert low - 1e-9 <= slopes.min() <= slopes.max() <= high + 1e-9


JUMPS = {
    "sign": lambda x: np.sign(x - 0.5),
    "small": lambda x: x + 1e-8 * (x > 0.5),
    "narrow": lambda x: np.where((x > 0.5) & (x < 0.5 + 1e-13), 1.0, 0.0),
    "one point": lambda x: np.where(x == 0.5, 1.0, x),
    "the same test twice": lambda x: np.where(x > 1, 1.0, 0.0) * np.where(2 * x > 2, 1.0, 0.0),
    "two tests at one place": lambda x: np.where((x > 1) & (abs(x) > 1), -1.0, 0.0),
    "two tests a rounding apart": lambda x: np.where((x > 1.5) & (0.1 * x > 0.1 * 1.5), -1.0, 0.0),
    "a curved test": lambda x: np.where((x > 1) & (x**3 > 1), 1.0, 0.0),
    "floor": lambda x: np.floor(x + 0.5),
    "remainder": lambda x: (x + 1) % 2,
    "atan2": lambda x: np.arctan2(x - 1, -1.0),
    "atan of a pole": lambda x: np.arctan(1 / (x - 0.7)),
    "clipped pole": lambda x: np.clip(1 / (x - 0.7), -2, 2),
    "clipped tangent": lambda x: np.clip(np.tan(x), -2, 2),
    "atan of tan": lambda x: np.arctan(np.tan(x)),
    "unit vector": lambda x: (x - 0.7) / abs(x - 0.7),
    "copysign": lambda x: np.copysign(1, x - 0.7),
}


@pytest.mark.parametrize("name", JUMPS)
def test_a_jump_is_refused(name):
    with pytest.raises(lpv.LPVError, match=r"jump|no bound|pole"):
        lpv.stability(scalar(JUMPS[name])[0], incremental=True)


@settings(max_examples=10)
@given(
    st.sampled_from([-1.25, -0.3, 0.1, 0.7]),
    st.sampled_from([-3, 0.1, 1]),
    st.floats(-2, 2).filter(lambda slope: abs(slope) > 0.01),
    st.sampled_from([0, 1e-9, -1e-3, 1]),
)
def test_two_pieces_have_one_only_if_they_meet(at, scale, slope, gap):
    def f(x):
        return np.where(scale * x > scale * at, x**2 + slope * (x - at) + gap, x**2)

    if gap:
        with pytest.raises(lpv.LPVError, match="jump"):
            Jacobian(scalar(f)[0])
    else:
        check(*scalar(f))


def test_slopes_whose_formula_is_zero_over_zero_are_proved():
    def drag(x, u):
        return [u[0] - x[0] * (1 + np.hypot(*x)), -x[1] * (1 + np.hypot(*x))]

    plant = system(drag, 2)
    model = lpv.embed(plant, square(1))
    check(model, plant)
    np.testing.assert_allclose(frozen(model, np.zeros(3))[:2, :2], -np.eye(2))
    assert lpv.stability(model, decay=0.9, incremental=True).verify()
    assert not lpv.stability(model, decay=1.1, incremental=True)
    assert lpv.stability(scalar(lambda x: np.sinc(x) / 2)[0], incremental=True).verify()
    assert not lpv.stability(scalar(np.sinc)[0], incremental=True)


def test_a_narrow_segment_of_a_long_table_is_not_missed():
    knots = np.sort(np.append(KNOTS, KNOTS[33] + 1e-9))
    values = knots - 1e-6 * (knots > KNOTS[33])
    certificate = lpv.stability(scalar(lambda x: np.interp(x, knots, values))[0], incremental=True)
    assert not certificate
    assert lpv.stability(scalar(KINKS["long table"])[0], incremental=True).verify()


def test_an_infinite_slope_and_a_black_box_are_refused():
    with pytest.raises(lpv.LPVError, match="has no bound on the region"):
        Jacobian(scalar(lambda x: np.sqrt(x + 2))[0])
    with pytest.raises(lpv.LPVError, match="derivative is not known as a formula"):
        Jacobian(scalar(lambda x: float(json.dumps(float(x))) ** 3)[0])


@pytest.mark.parametrize("method", ["zoh", "euler", "foh", "tustin", "backward_diff"])
def test_a_sampled_model_has_its_own_or_none(smooth, method):
    try:
        sampled = ct.c2d(smooth, 0.1, method)
        Jacobian(sampled)
    except (lpv.LPVError, ValueError):
        assert method not in ("zoh", "euler")
    else:
        check(sampled)


def shifted():
    return lpv.embed(SMOOTH, square(1.5), about=([0.5, 0], [np.sin(0.5)]), name="other")


def observed(m):
    K = ct.ss([], [], [], [[-1, -2, 1]], inputs=["x1", "x2", "r"], outputs="u")
    return lpv.interconnect([m, lpv.lqe(m, 1, 1).observer, K], inputs="r", outputs="y")


DIAGRAMS = {
    "series": lambda m: LAG * m * LAG,
    "feedback": lambda m: lpv.feedback(m, LAG),
    "twice": lambda m: m * m.copy("second"),
    "parallel": lambda m: m - 2 * m.copy("second"),
    "conflicting trims": lambda m: lpv.feedback(shifted(), m),
    "augw": lambda m: lpv.augw(m, ct.tf([0.5, 1], [1, 0.1]), 0.1),
    "observer": observed,
    "bounds": lambda m: m.replace(bounds=m.bounds / 10),
    "lfr": lambda m: m.to_lfr(),
    "pickle": lambda m: pickle.loads(pickle.dumps(lpv.feedback(m, LAG))),
}


@pytest.mark.parametrize("name", DIAGRAMS)
def test_a_diagram(smooth, name):
    with silenced():
        check(DIAGRAMS[name](smooth))


def test_a_scheduled_controller_in_the_loop():
    plant = system(lambda x, u: [x[1], x[0] ** 3 + u[0]], 2)
    design = lpv.lqr(lpv.embed(plant, square(1.5)), 1, 1)
    assert design.controller.D[1:].any()
    loop = design.closed_loop
    check(loop)


def test_a_reduced_model_has_its_own_and_not_the_plants():
    plant = system(lambda x, u: [x[1] - x[0] ** 3, -x[0] - x[1] - x[0] ** 5 + u[0]], 2)
    reduced = lpv.reduce_scheduling(lpv.embed(plant, square(1)), 1).model
    check(reduced)
    assert "reduced model only" in str(lpv.stability(reduced, incremental=True))


def without_source(document):
    if isinstance(document, dict):
        return {key: without_source(value) for key, value in document.items() if key != "source"}
    return document


def test_files_with_and_without_the_nonlinearity(model, tmp_path):
    path = tmp_path / "model.json"
    lpv.save(model, path)
    check(lpv.load(path), PLANT)
    path.write_text(json.dumps(without_source(json.loads(path.read_text()))))
    with pytest.raises(lpv.LPVError, match="Embed the original plant"):
        Jacobian(lpv.load(path))
    polynomial, plant = scalar(lambda x: x**3 - x**2)
    lpv.save(polynomial, path)
    path.write_text(json.dumps(without_source(json.loads(path.read_text()))))
    check(lpv.load(path), plant)


def test_a_variable_without_a_map(smooth):
    varying = lpv.lpvss([[[-2]], [[-1]]], 1, 1, 0, bounds=[(0, 1)])
    point = np.array([0.3, -0.6, 0.9, 0.2])
    expected = differences(smooth * ct.ss(-2.4, 1, 1, 0), point)
    np.testing.assert_allclose(frozen(smooth * varying, point, [0.4]), expected, atol=1e-7)


def test_the_plant_is_recovered_from_a_diagram(smooth):
    with silenced():
        loop = lpv.feedback(shifted(), smooth)
    plant = Jacobian(loop).plant()
    for x in np.random.default_rng(0).uniform(-1, 1, (3, 4)):
        np.testing.assert_allclose(plant.dynamics(0, x, [0.3]), loop.dynamics(0, x, [0.3]))
        np.testing.assert_allclose(plant.output(0, x, [0.3]), loop.output(0, x, [0.3]))
