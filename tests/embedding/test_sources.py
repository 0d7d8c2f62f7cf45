import math
import pickle
import threading

import control as ct
import numpy as np
import pytest
import scipy.special
import sympy
from hypothesis import given
from hypothesis import strategies as st

import control_lpv as lpv
from tests import textbook
from tests.plants import assert_same_equations, by_hand, evaluate, paper_f, paper_matrices


def points_in(sys, region, count=60):
    """Seeded states and inputs in the region, corners included. Other signals lie in [−1, 1]."""
    labels = sys.state_labels + sys.input_labels
    box = np.array([region.get(a, region.get(a.partition("[")[0], (-1, 1))) for a in labels])
    shares = np.random.default_rng(0).uniform(size=(count, len(box)))
    shares[:10] = shares[:10].round()
    return box[:, 0] + shares * (box[:, 1] - box[:, 0])


def assert_matches(model, sys, region):
    points, n = points_in(sys, region), sys.nstates
    expected = np.array([evaluate(sys, v[:n], v[n:]) for v in points])
    actual = np.array([evaluate(model, v[:n], v[n:]) for v in points])
    assert (np.abs(actual - expected) <= 1e-10 * np.abs(expected).max(axis=0)).all()


@pytest.mark.parametrize("make", textbook.PLANTS, ids=lambda make: make.__name__)
def test_textbook_plants_embed_unchanged(make):
    sys, region = make()
    model = lpv.embed(sys, region)
    assert_matches(model, sys, region)
    assert model.bounds_guaranteed
    assert not model.offsets.dx.any()
    x, u = np.vsplit(points_in(sys, region, 3000).T, [sys.nstates])
    p = model.scheduling(x, u)
    assert ((model.bounds[:, :1] <= p) & (p <= model.bounds[:, 1:])).all()
    for labels in ("state_labels", "input_labels", "output_labels", "dt", "name"):
        assert getattr(model, labels) == getattr(sys, labels)


def test_the_papers_plant_as_one_flat_system():
    plant = lpv.to_nlfr(by_hand(paper_matrices(), paper_f))
    assert (plant.nw, plant.nz) == (1, 2)
    for name, matrix in paper_matrices().items():
        np.testing.assert_allclose(getattr(plant, name), matrix, rtol=1e-15)
    model = lpv.embed(plant, {"x[0]": (-1, 1), "x[2]": (-3, 3)})
    np.testing.assert_allclose(model.bounds, [[0, 10], [-0.7, 0.7]], rtol=1e-2)
    assert model.region == {"x[0]": (-1, 1), "x[2]": (-3, 3)}
    reordered = lpv.embed(plant, order=["x[2]"])
    assert reordered.scheduling([0, 0, 1, 0]) == pytest.approx([1, 0.2])


def test_the_aircraft_embeds_about_hover():
    model = lpv.embed(*textbook.vtol())
    assert model.nscheduling == 4
    np.testing.assert_allclose([*model.offsets.x, *model.offsets.u], [0] * 7 + [39.2], atol=1e-13)


def test_each_spring_has_one_z_and_one_variable():
    sys, region = textbook.spring_chain(6)
    plant = lpv.to_nlfr(sys)
    assert (plant.nw, plant.nz, lpv.embed(plant, region).nscheduling) == (6, 6, 6)
    np.testing.assert_array_equal(np.abs(plant.Cz[:, :6]), np.eye(6) + np.eye(6, k=-1))
    assert_matches(plant, sys, region)


X, Y, U, K = sympy.symbols("x y u k")


@pytest.mark.parametrize(
    ("update", "nw", "nz", "A"),
    [
        ([Y, -X + U], 0, 0, [[0, 1], [-1, 0]]),
        ([Y, 9.8 - X], 1, 0, [[0, 1], [-1, 0]]),
        ([-Y, X + (X**2 - 1) * Y], 1, 2, [[0, -1], [1, -1]]),
        ([X * (2 - Y), Y * (X - 3)], 1, 2, [[2, 0], [0, -3]]),
        (
            [sympy.sin(X - Y) + (X - Y) ** 3, sympy.sin(Y - X) + (Y - X) ** 3],
            1,
            1,
            [[0, 0], [0, 0]],
        ),
        ([sympy.tanh(0.3 * X - 0.1 * Y), sympy.cos(Y - 3 * X) - 1], 2, 1, [[0, 0], [0, 0]]),
        ([X * (1 - X - 2 * Y), Y * (1 - 3 * X - Y)], 2, 2, [[1, 0], [0, 1]]),
    ],
    ids=str,
)
def test_what_is_linear_moves_into_g_and_the_rest_is_small(update, nw, nz, A):
    plant = lpv.from_equations(update, X, x=[X, Y], u=U)
    assert (plant.nw, plant.nz, plant.A.tolist()) == (nw, nz, A)
    expected = [float(e.subs({X: 0.3, Y: -0.7, U: 2})) for e in update]
    np.testing.assert_allclose(lpv.embed(plant).dynamics(0, [0.3, -0.7], [2]), expected, rtol=1e-13)


TREES = st.recursive(
    st.sampled_from([X, Y, U, X - Y, 2 * Y - 2 * X + 1, sympy.Float(0.3)]),
    lambda inner: (
        st.builds(
            lambda g, a: g(a), st.sampled_from([sympy.sin, sympy.cos, abs, sympy.tanh]), inner
        )
        | st.builds(lambda a, b: a * b, inner, inner)
        | st.builds(lambda a, b: a - 1.5 * b, inner, inner)
        | st.builds(lambda a, b: a / (2 + b**2), inner, inner)
    ),
    max_leaves=8,
)


@given(TREES, TREES, TREES, st.sampled_from([0, 0.1]))
def test_random_equations_keep_their_values(a, b, c, dt):
    equations = [a + 2 * c, b - c, a * b]
    plant = lpv.from_equations(equations[:2], equations[2], x=[X, Y], u=[U], dt=dt)
    reference = sympy.lambdify([X, Y, U], equations, "math")
    for v in np.random.default_rng(0).normal(size=(3, 3)):
        expected = np.array(reference(*v), dtype=float)
        np.testing.assert_allclose(evaluate(plant, v[:2], v[2:]), expected, rtol=1e-11, atol=1e-12)


def test_a_small_region_far_from_the_origin_loses_no_digits():
    sys = ct.nlsys(lambda t, x, u, params: (x[0] - 1e8) * (u[0] - 1e8), states="a", inputs="b")
    region = {"a": (1e8 - 1, 1e8 + 1), "b": (1e8 - 1, 1e8 + 1)}
    assert_matches(lpv.embed(sys, region), sys, region)


def test_equations_with_functions_of_time_and_parameters():
    q = sympy.Function("q")(sympy.Symbol("t"))
    plant = lpv.from_equations(sympy.Matrix([q.diff(), -K * q**3]), x=[q, q.diff()], params={K: 2})
    assert plant.state_labels == plant.output_labels == ["q", "q_dot"]
    assert plant.dynamics(0, [2, 1], []).tolist() == [1, -16]
    with pytest.raises(ValueError, match="k"):
        lpv.from_equations([-K * X], x=X)
    with pytest.raises(ValueError, match="2 equations for 1 states"):
        lpv.from_equations([X, X], x=X)


@pytest.mark.parametrize(
    "sys", [ct.tf(1, [1, 2]), ct.ss(-2, 1, 1, 0), ct.nlsys(ct.ss(-2, 1, 1, 0))]
)
def test_a_linear_system_has_no_variables(sys):
    model = lpv.embed(sys)
    assert model.nscheduling == 0
    assert model.freeze([])(1j) == pytest.approx(1 / (2 + 1j))


def test_parameters_are_built_in_and_another_value_is_refused(tmp_path):
    sys, region = textbook.vtol()
    plant = lpv.to_nlfr(sys, params={"c": 1})
    assert plant.A[3, 3] == -0.25
    lpv.save(plant, tmp_path / "plant.json")
    for copy in (
        plant,
        pickle.loads(pickle.dumps(plant)),
        lpv.load(tmp_path / "plant.json"),
        2 * plant,
    ):
        with pytest.raises(lpv.LPVError, match=r"params\['m'\] is 5.*built with 4"):
            copy.dynamics(0, np.zeros(6), [0, 0], {"m": 5})
        with pytest.raises(TypeError, match="region must be a dict"):
            lpv.embed(copy, [(-1, 1)] * 3)
    with pytest.raises(lpv.LPVError, match="built with 4"):
        lpv.embed(plant, params={"m": 5})
    with pytest.raises(TypeError, match="order must list labels"):
        lpv.embed(sys, region, order=(2, 1, 0))


def test_a_plant_traced_in_one_gear_holds_only_there():
    sys, region = textbook.car()
    plant = lpv.to_nlfr(sys, region=region)
    with pytest.raises(ValueError, match="traced with gear = 4"):
        lpv.embed(plant, region | {"gear": (3, 3)})
    with pytest.raises(ValueError, match="holds only at"):
        lpv.embed(plant)
    with pytest.raises(lpv.LPVError, match="traced with gear = 4"):
        plant * np.ones((3, 1))
    with pytest.warns(lpv.LPVWarning, match="gear = 3 is outside"):
        lpv.simulate(lpv.embed(plant, region), [0, 1], [0.3, 3, 0], 20)


def test_an_interconnection_with_an_algebraic_loop():
    valve = ct.nlsys(None, lambda t, x, u, params: np.tanh(u), inputs=1, outputs=1)
    model = lpv.embed(ct.feedback(ct.ss(-1, 1, 1, 0.5) * valve, 1))
    assert isinstance(model, lpv.LPVLFRSystem)
    y = model.output(0, [0.3], [1])[0]
    assert y == pytest.approx(0.3 + 0.5 * np.tanh(1 - y), rel=1e-12)


def test_nested_interconnections_with_this_packages_own_systems():
    inner = lpv.embed(textbook.disk()[0])
    gain = ct.nlsys(
        lambda t, x, u, params: params["k"] * u - x**3, states=1, inputs=1, params={"k": 2}
    )
    sys = ct.feedback(gain * inner, gain)
    assert_same_equations(lpv.embed(sys), sys)


@pytest.mark.parametrize("term", [lambda x: scipy.special.j1(x), lambda x: float(str(x)) ** 3])
def test_what_cannot_be_traced_is_a_black_box_with_a_warning(term):
    sys, region = (
        ct.nlsys(lambda t, x, u, params: u - term(x[0]), states=1, inputs=1),
        {"x": (-1, 1), "u": (-1, 1)},
    )
    for options in ({}, {"region": region}):
        with pytest.warns(lpv.LPVWarning, match=r"test_sources\.py:\d+") as caught:
            model = lpv.embed(sys, **options)
        assert len(caught) == 1
        assert "sampled" in str(caught[0].message)
    assert not model.bounds_guaranteed
    assert_matches(model, sys, region)


def test_time_and_memory_are_refused():
    seen = []

    def remembers(t, x, u, params):
        seen.append(x[0])
        return len(seen) - x

    for update, words in [
        (lambda t, x, u, params: np.sin(t) - x, "depends on t"),
        (lambda t, x, u, params: -x + (1 if 5 < t < 5.001 else 0), "depends on t"),
        (remembers, "memory"),
    ]:
        with pytest.raises(lpv.TracingError, match=words):
            lpv.embed(ct.nlsys(update, states=1, inputs=1))


def test_tracing_leaves_other_threads_and_the_modules_alone():
    inside, checked, seen = threading.Event(), threading.Event(), []

    def update(t, x, u, params):
        if x.dtype == object:
            inside.set()
            checked.wait(5)
        return -math.sin(x[0])

    def bystander():
        inside.wait(5)
        seen.extend([math.sin, np.zeros, update.__globals__["math"]])
        checked.set()

    before, thread = [math.sin, np.zeros, math], threading.Thread(target=bystander)
    thread.start()
    assert lpv.embed(ct.nlsys(update, states=1, inputs=0)).nscheduling == 1
    thread.join()
    assert inside.is_set()
    assert seen == before


@pytest.mark.parametrize(
    ("sys", "region", "error", "words"),
    [
        (np.sin, None, TypeError, "python-control system"),
        (ct.nlsys(lambda t, x, u, params: -x), None, ValueError, "states="),
        (ct.nlsys(lambda t, x, u, params: x[0], states=2), None, ValueError, "returns 1 values"),
        (textbook.magnet()[0], {"height": (0, 1)}, ValueError, "'height', which is not a signal"),
        (textbook.magnet()[0], {"gap": (-1, 2), "i": (0.2, 1)}, lpv.EmbeddingError, "gap"),
    ],
)
def test_bad_input(sys, region, error, words):
    with pytest.raises(error, match=words):
        lpv.embed(sys, region)


def test_a_small_z_keeps_its_digits_beside_a_large_embedding_point():
    sys = ct.nlsys(lambda t, x, u, params: u - np.log(x), states="x", inputs="u")
    model = lpv.embed(sys, {"x": (1e-14, 2)})
    assert model.dynamics(0, [1e-14], [0]) == pytest.approx(-np.log(1e-14), rel=1e-13)
    assert model.bounds[0, 0] <= model.scheduling([1e-14]) <= model.bounds[0, 1]
