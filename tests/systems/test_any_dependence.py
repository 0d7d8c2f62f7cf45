"""Models whose matrices are any function of their parameters."""

import math
import pickle
import time
from dataclasses import replace

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.io
import scipy.special
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import control_lpv as lpv
from control_lpv.functions.expression.graph import var
from control_lpv.systems.delta import Delta
from control_lpv.systems.derived import with_derived
from control_lpv.systems.matrices import Matrices
from control_lpv.systems.scheduling import new_variables
from control_lpv.systems.structure import Structure

BOUNDS = {"a": (0.5, 2), "b": (-1, 1)}
POINT = {"a": 1.7, "b": -0.3}
T = np.linspace(0, 2, 41)
TIGHT = {"solve_ivp_kwargs": {"rtol": 1e-9, "atol": 1e-11}}


def matrices(p):
    a, b = p
    return [[-1 / a, np.cos(b)], [-a * b, -2 - b**2]], [0, math.sqrt(a)], [1, b], 0


def lag(p):
    return -2 - np.cos(p[0]), p[0] ** 2, 1, 0


@pytest.fixture(scope="module")
def model():
    return lpv.lpvss(matrices, bounds=BOUNDS, rates={"b": (-2, 2)}, name="G")


@pytest.fixture(scope="module")
def embedded():
    """x' = −x − sin(x)·x + u, whose one variable is called a."""
    plant = ct.nlsys(
        lambda t, x, u, params: -x - x * np.sin(x) + u, states="x", inputs=1, outputs=1
    )
    return lpv.embed(plant, {"x": (-1, 1)}).replace(scheduling_labels=["a"])


def frozen(point=POINT):
    return ct.ss(*matrices(list(point.values())))


def assert_same(sys, expected):
    assert_allclose(sys(0.3 + 0.8j), expected(0.3 + 0.8j), rtol=1e-9)


def reference(p):
    def update(t, x, u, params):
        A, B, _, _ = matrices(p(t))
        return np.dot(A, x) + np.multiply(B, u)

    sys = ct.nlsys(update, lambda t, x, u, _: x[0] + p(t)[1] * x[1], states=2, inputs=1, outputs=1)
    return ct.input_output_response(sys, T, 1, **TIGHT).outputs


def loop_in(peak):
    """An LFR whose loop is 1 − peak·(2a − a²), which the corners of (a, a²) make singular."""
    m = Matrices.split(np.array([[-1, 1, 1], [1, 1, 0], [1, 0, 0.0]]), 1, 1, 1)
    s = Structure.at_origin(m, Delta((1, 1), 1, []), new_variables(1, [(-1, 2)], None, ["a"]))
    delta = Delta((1, 1), 2, [(1, 0, 0, 2 * peak), (2, 0, 0, -peak)])
    return lpv.LPVLFRSystem(replace(with_derived(s, [var(0) ** 2]), delta=delta))


class TestBuilding:
    def test_the_parameters_come_first(self, model):
        assert model.scheduling_labels[:2] == model.parameter_labels == ["a", "b"]
        assert model.bounds_guaranteed
        assert model.rates[:2].tolist() == [[-np.inf, np.inf], [-2, 2]]

    @pytest.mark.parametrize(
        "function",
        [
            lambda p: ([[-1, np.cos(p)], [0, -p]], [[0], [1]], [[1, 0]], 0),
            lambda p: (-math.sqrt(p), 1, 1, 0),
            lambda p: (-p[0] if p[0] > 1.5 else -1.5, np.interp(p[0], [1, 2], [3, 5]), 1, p[0]),
            lambda p: (-(p[0] ** 2) * np.eye(2), np.eye(2), np.ones((3, 2)), 0),
            lambda p: ([], [], [], [[p[0] ** 2, 1]]),
            lambda p: (-1, 1, 1, 0),
        ],
    )
    def test_forms(self, function):
        sys = lpv.lpvss(function, bounds={"v": (1, 2)})
        for v in (1.2, 1.9):
            assert_same(sys.freeze(v), ct.ss(*function(_Number(v))))

    def test_a_function_that_returns_systems(self):
        def function(p):
            return ct.ss(0.5 / p[0], 1, 1, 0, 0.1, inputs="force")

        sys = lpv.lpvss(function, bounds={"v": (1, 2)})
        assert (sys.dt, sys.input_labels) == (0.1, ["force"])
        assert_same(sys.freeze(1.3), function([1.3]))
        with pytest.raises(ValueError, match="Leave dt out"):
            lpv.lpvss(function, bounds={"v": (1, 2)}, dt=0.2)

    def test_a_black_box(self):
        with pytest.warns(lpv.LPVWarning, match="sampled"):
            sys = lpv.lpvss(bessel, bounds={"v": (0, 2)})
        assert not sys.bounds_guaranteed
        assert_same(pickle.loads(pickle.dumps(sys)).freeze(1.3), ct.ss(*bessel([1.3])))

    @pytest.mark.parametrize(
        ("entry", "where"),
        [(lambda v: 1 / (v - 0.3), "v = 0.3"), (math.sqrt, "v = -"), (np.log, "v = ")],
    )
    def test_a_pole_is_named(self, entry, where):
        with pytest.raises(lpv.LPVError, match=rf"B\[0, 0\] has a pole or is undefined.*{where}"):
            lpv.lpvss(lambda p: (-1, entry(p[0]), 1, 0), bounds={"v": (-1, 1)})

    @pytest.mark.parametrize(
        ("function", "keywords", "message"),
        [
            (lag, {"bounds": [(0, 1)]}, "by its label"),
            (lag, {"rates": {"w": (-1, 1)}}, "rates names 'w'"),
            (lag, {"B": 1}, "leave B, C and D out"),
            (lambda p: (1, 2, 3), {}, "must return"),
            (lambda p: ct.tf(1, [1, p[0]]), {}, "TransferFunction"),
            (lambda p: lag(p[3]), {}, "IndexError"),
            (lambda p: (np.eye(2), [1, 2, 3], [1, 0], 0), {}, "B has shape"),
            (lambda p: ([[1, 2], [3]], 1, 1, 0), {}, "different lengths"),
            (lambda p: (np.eye(2), np.eye(2), np.eye(2), p[0]), {}, "D has shape"),
            (-1, {}, "A, B, C and D"),
        ],
    )
    def test_refusals(self, function, keywords, message):
        with pytest.raises((TypeError, ValueError), match=message):
            lpv.lpvss(function, **{"bounds": {"v": (-1, 1)}} | keywords)


class _Number(float):
    """A number that may also be indexed, as the p of one parameter may be used either way."""

    def __getitem__(self, index):
        return float(self)


def bessel(p):
    return -2 + scipy.special.j0(float(p[0])), [1, 1], 1, 0


class TestPoints:
    def test_freeze(self, model):
        for sys in (model, model.to_lfr(), model.to_lfr(normalize=True).to_affine()):
            assert_same(sys.freeze(POINT), frozen())
            assert_same(sys.freeze([1.7, -0.3]), frozen())
        lfr = model.to_lfr()
        assert_allclose(lfr.delta(POINT), lfr.delta(model.scheduling(params=POINT)))

    def test_bad_points(self, model):
        with pytest.raises(ValueError, match=r"each of \['a', 'b'\]"):
            model.freeze({"a": 1})
        with pytest.raises(ValueError, match="2 entries"):
            model.freeze([1, 2, 3])
        with pytest.raises(lpv.LPVError, match="not defined at a = -1, b = 0"):
            model.freeze([-1, 0])

    def test_a_variable_that_does_not_enter_may_be_left_out(self):
        sys = lpv.lpvss(lag, bounds=BOUNDS)
        assert_same(sys.freeze({"a": 1}), ct.ss(*lag([1])))
        y = ct.step_response(sys.freeze({"a": 1}), T).outputs
        assert_allclose(lpv.simulate(sys, T, 1, scheduling={"a": 1}).outputs, y, atol=1e-6)
        assert_allclose(lpv.simulate(sys, T, 1, params={"a": 1}).outputs, y, atol=1e-6)
        with pytest.raises(ValueError, match="each of"):
            sys._point({"a": 1}, needed=[1])

    def test_vertices(self, model):
        corners = [{"a": a, "b": b} for a in BOUNDS["a"] for b in BOUNDS["b"]]
        for vertex, corner in zip(model.vertices(), corners, strict=True):
            assert_same(vertex, frozen(corner))

    def test_the_map(self, model):
        f = model.scheduling
        assert f.depends_on == ["a", "b"]
        assert [str(e) for e in f.exprs[:4]] == ["a", "b", "-1/a", "cos(b)"]
        assert_allclose(f(params={"a": [1, 2], "b": 0})[2], [-1, -0.5])
        assert_allclose(f.as_system()([1.7, -0.3]), f(params=POINT)[2:])

    def test_replace(self, model):
        wider = model.replace(bounds={"a": (0.25, 2)}, rates=[(-1, 1), (-3, 3)])
        assert_allclose(wider.bounds[2], [-4, -0.5])
        assert wider.bounds_guaranteed
        assert_allclose(ct.series(model, wider).bounds[2], [-4, -0.5])
        bounds = np.vstack([[1, 2], model.bounds[1:]])
        assert_allclose(model.replace(bounds=bounds).bounds[2], [-1, -0.5])
        with pytest.raises(lpv.LPVError, match="pole"):
            model.replace(bounds={"a": (-1, 1)})
        renamed = model.replace(scheduling_labels=["mach", "alpha"])
        assert_same(renamed.freeze({"mach": 1.7, "alpha": -0.3}), frozen())
        assert str(renamed.scheduling.exprs[2]) == "-1/mach"


class TestSimulation:
    def test_functions_of_time(self, model):
        p = {"a": lambda t: 1 + 0.4 * t, "b": np.sin}
        y = reference(lambda t: [1 + 0.4 * t, np.sin(t)])
        for scheduling in (p, p | {"a": 1 + 0.4 * T}, lambda t: [1 + 0.4 * t, np.sin(t)]):
            assert_allclose(lpv.simulate(model, T, 1, scheduling=scheduling).outputs, y, atol=1e-6)
        response = ct.input_output_response(model, T, 1, params=p, **TIGHT)
        assert_allclose(response.outputs, y, atol=1e-6)

    def test_samples_and_batches(self, model):
        a, y = 1 + 0.4 * T, reference(lambda t: [1 + 0.4 * t, 0.5])
        batch = lpv.simulate(model, T, 1, scheduling={"a": np.array([a[::-1], a]), "b": 0.5})
        assert_allclose(batch.y[0, 1], y, atol=1e-6)
        assert_allclose(batch.scheduling[2, 1], -1 / a)
        assert_allclose(lpv.simulate(model, T, 1, scheduling=[a, 0.5]).outputs, y, atol=1e-6)
        opened = model.with_scheduling_inputs()
        assert opened.input_labels == ["u[0]", "a", "b"]
        assert_allclose(lpv.simulate(opened, T, [1, a, 0.5]).outputs[0], y, atol=1e-6)

    def test_leaving_the_bounds(self, model):
        with pytest.warns(lpv.LPVWarning, match="a = 3 is outside"):
            lpv.simulate(model, T, 1, scheduling={"a": 3, "b": 0})

    def test_a_mixed_model(self, model, embedded):
        def update(t, x, u, params):
            a = np.sin(x[0])
            return [-x[0] - a * x[0] + u[0] - x[1], -(2 + np.cos(a * t / 2)) * x[1] + a**2 * x[0]]

        K = lpv.lpvss(lambda p: (-2 - np.cos(p[0] * p[1]), p[0] ** 2, 1, 0), bounds=BOUNDS)
        loop = ct.feedback(embedded, K)
        plain = ct.nlsys(update, states=2, inputs=1, outputs=2)
        y = ct.input_output_response(plain, T, 1, **TIGHT).outputs[0]
        assert_allclose(lpv.simulate(loop, T, 1, scheduling={"b": T / 2}).outputs, y, atol=1e-6)
        opened = loop.with_scheduling_inputs(keep_map=True)
        response = ct.input_output_response(opened, T, [np.ones_like(T), T / 2], **TIGHT)
        assert_allclose(response.outputs[0], y, atol=1e-6)
        assert_same(loop.freeze(POINT), ct.feedback(embedded.freeze(1.7), K.freeze(POINT)))


class TestJoins:
    @seed(15)
    @settings(max_examples=15, deadline=None, database=None)
    @given(
        st.sampled_from([ct.series, ct.parallel, ct.feedback, ct.append]),
        st.floats(0.5, 2),
        st.floats(-1, 1),
        st.sampled_from([0, 0.1]),
    )
    def test_joining_commutes_with_freezing(self, model, join, a, b, gain):
        def other(p):
            return -2 - np.cos(p[0]), p[1] ** 2, 1, gain * p[1] * p[0]

        K = lpv.lpvss(other, bounds={"b": (-1, 1), "a": (0, 3)})
        joined, point = join(model, K), {"a": a, "b": b}
        assert joined.parameter_labels == ["a", "b"]
        expected = join(frozen(point), ct.ss(*other([b, a])))
        assert_allclose(joined.freeze(point)(1j), expected(1j), atol=1e-12)
        p = joined.scheduling(params=point)
        assert (joined.bounds[:, 0] <= p).all()
        assert (p <= joined.bounds[:, 1]).all()

    def test_equal_functions_are_one_variable(self, model):
        copy = pickle.loads(pickle.dumps(model))
        for other in (copy, lpv.lpvss(matrices, bounds=BOUNDS)):
            loop = ct.feedback(model, other)
            assert loop.scheduling_labels == model.scheduling_labels
            assert loop._structure.map.function.nin == 2
        loop = ct.feedback(model, lpv.lpvss(lag, bounds={"a": (1, 3)}))
        assert loop.scheduling_labels[: model.nscheduling] == model.scheduling_labels
        assert_allclose(loop.bounds[[0, 2]], [[1, 2], [-1, -0.5]])

    def test_equal_functions_of_other_parameters_are_not(self):
        G, K = (lpv.lpvss(lag, bounds={label: (0, 2)}) for label in "ab")
        assert_same((G * K).freeze(POINT), ct.ss(*lag([1.7])) * ct.ss(*lag([-0.3])))

    def test_a_function_of_another_part_s_variable(self, embedded):
        loop = ct.feedback(embedded, lpv.lpvss(lag, bounds={"a": (0, 0.1)}))
        assert [str(e) for e in loop.scheduling.exprs] == [
            "sin(x)",
            "-cos(sin(x)) - 2",
            "sin(x)**2",
        ]
        assert_allclose(loop.bounds[2], [0, np.sin(1) ** 2], atol=1e-9)

    def test_a_loop_is_judged_where_the_parameters_take_it(self, model, embedded):
        K = loop_in(0.99)
        for plant in (model, embedded):
            assert isinstance(ct.feedback(plant, K), lpv.LPVLFRSystem)
        with pytest.raises(lpv.LPVError, match=r"ill-posed.* a = 0\.5"):
            loop_in(1 / (1 - 0.45**2))

    def test_weights_and_nonlinear_parts(self, model):
        weight = ct.ss(ct.tf(1, [1, 1]))
        P = lpv.augw(model, weight, 0.1 * weight)
        assert_same(P.freeze(POINT), lpv.augw(frozen(), weight, 0.1 * weight))
        cubic = lpv.NLFRSystem.from_matrices(-1, -1, 1, 1, 1, f=lambda z: z**3)
        with pytest.raises(lpv.LPVError, match="a has no map"):
            lpv.series(model, cubic)
        with pytest.raises(ValueError, match="with_scheduling_inputs"):
            lpv.to_nlfr(model)
        with pytest.raises(lpv.LPVError, match="without a map"):
            lpv.reduce_scheduling(model, 1)

    def test_many_variables(self):
        knots = np.random.default_rng(0).uniform(1, 2, (14, 14))
        sys = lpv.lpvss(lambda p: (1 / (p[0] + knots), [1] * 14, [1] * 14, 0), bounds=BOUNDS)
        start = time.process_time()
        loop = ct.feedback(sys, sys)
        assert time.process_time() - start < 2
        assert loop.nscheduling == sys.nscheduling == 198
        assert str(sys).splitlines()[5:7] == ["Parameters", "  a = [0.5, 2]"]
        assert len(str(sys).splitlines()) < 70


@pytest.mark.parametrize("method", ["euler", "tustin", "backward_diff", "zoh"])
def test_c2d(model, method):
    sampled = ct.c2d(model, 0.1, method)
    point = {"a": 1.25, "b": 0} if method == "zoh" else POINT  # The hold is exact in the middle.
    assert_same(sampled.freeze(point), ct.c2d(frozen(point), 0.1, method))
    assert_allclose(sampled.rates[1], [-0.2, 0.2])


def test_plots(model):

    sys = lpv.lpvss(lag, bounds={"a": (0, 2)})
    lines = lpv.frozen_pole_plot(sys, samples=3).lines[0, 0]
    assert [line.get_label() for line in lines] == ["a = 0", "a = 1", "a = 2"]
    assert_allclose([line.get_xdata().item() for line in lines], -2 - np.cos([0, 1, 2]))
    assert lpv.frozen_bode_plot(model, samples=8).lines[0, 0][0].get_label() == "a = 0.5, b = -1"
    assert [ax.get_xlabel() for ax in lpv.scheduling_plot(sys).axes.flat] == ["a", "a"]
    plt.close("all")


def test_files(model, tmp_path):
    lpv.save(model, tmp_path / "model.json")
    loaded = lpv.load(tmp_path / "model.json")
    assert_same(loaded.freeze(POINT), frozen())
    assert (model * loaded).nscheduling == model.nscheduling
    lpv.save(model, tmp_path / "model.mat")
    export = scipy.io.loadmat(tmp_path / "model.mat", simplify_cells=True)
    assert list(export["parameter_labels"]) == ["a", "b"]
    assert_allclose(export["Ap"] @ [1, *model.scheduling(params=POINT)], frozen().A)
