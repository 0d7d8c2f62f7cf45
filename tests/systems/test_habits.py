"""What a user of python-control does without thinking must work, or say what to do."""

import io

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.io
import sympy
from hypothesis import given
from hypothesis import strategies as st

import control_lpv as lpv


def lag():
    return lpv.lpvss([[[-1]], [[-1]]], 1, 1, 0, bounds=[(0, 1)])


def cubic(**keywords):
    return lpv.NLFRSystem.from_matrices(-1, -1, 1, 1, 1, f=lambda z: z**3, **keywords)


X = sympy.Symbol("x")
FACTORIES = {
    "lpvss": lambda **dt: lpv.lpvss([[[0.5]], [[0.1]]], 1, 1, 0, **dt),
    "from_matrices": cubic,
    "from_equations": lambda **dt: lpv.from_equations([-(X**3)], x=[X], **dt),
}


@pytest.mark.parametrize("default", [0, 0.1, True, None])
@pytest.mark.parametrize("factory", FACTORIES.values(), ids=FACTORIES)
def test_factories_follow_default_dt(factory, default, monkeypatch):
    monkeypatch.setitem(ct.config.defaults, "control.default_dt", default)
    assert repr(factory().dt) == repr(ct.ss(0.5, 1, 1, 0).dt)
    for dt in 0, None, 0.5:
        assert repr(factory(dt=dt).dt) == repr(dt)


@pytest.mark.parametrize("dt", [0, None, 0.5])
def test_default_dt_does_not_reach_a_system_that_exists(dt, monkeypatch, tmp_path):
    plant = cubic(dt=dt, inputs="u", outputs="y")
    monkeypatch.setitem(ct.config.defaults, "control.default_dt", 0.1)
    model = lpv.embed(plant, [(-1, 1)])
    lpv.save(model, tmp_path / "model.json")
    results = [
        model.freeze([0]),
        plant.linearize(0, 0),
        lpv.load(tmp_path / "model.json"),
        lpv.augw(model, 1, [2]),
        lpv.append(model, np.eye(2)) + 1,
        lpv.hammerstein(np.tanh, plant),
        lpv.interconnect([model, ct.summing_junction(["r", "-y"], "u")], inputs="r", outputs="y"),
        model.scheduling.as_system(),
        lpv.NLFRSystem.from_blocks(plant.G1, plant.G2, plant.G3, 0, np.tanh),
    ]
    assert [repr(sys.dt) for sys in results] == [repr(dt)] * len(results)


@pytest.mark.parametrize("flat", [list, tuple, np.array])
def test_flat_weight_is_diagonal(flat):
    G = ct.ss(-np.eye(2), [[1, 2], [3, 4]], np.eye(2), 0)
    P = lpv.augw(G, flat([1, 2]), flat([3, 4]), flat([5]))
    W1, W2, g, zero, eye = np.diag([1, 2]), np.diag([3, 4]), G(1j), np.zeros((2, 2)), np.eye(2)
    np.testing.assert_allclose(
        P(1j), np.block([[W1, -W1 @ g], [zero, W2], [zero, 5 * g], [eye, -g]])
    )


def test_other_forms_of_a_listed_weight():
    G, W = ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0), ct.tf(1, [1, 2])
    np.testing.assert_allclose(lpv.augw(G, [W, 3])(1j)[:2, :2], np.diag([W(1j), 3]))
    np.testing.assert_allclose(lpv.augw(G, None, [[1, 2]]).D[0], [0, 0, 1, 2])
    with pytest.raises(ValueError, match="2 channels, but w2 has 3"):
        lpv.augw(G, None, [1, 2, 3])


LTI_FUNCTIONS = [
    *(ct.poles, ct.zeros, ct.dcgain, ct.damp, ct.minreal, ct.pole_zero_map, ct.root_locus_plot),
    *(ct.frequency_response, ct.bode_plot, ct.nyquist_plot, ct.nichols_plot),
    *(ct.singular_values_plot, ct.nyquist_response),
    lambda sys: ct.evalfr(sys, 1j),
    lambda sys: ct.lqr(sys, 1, 1),
    lambda sys: ct.lqe(sys, 1, 1),
]


@pytest.mark.parametrize("function", LTI_FUNCTIONS)
def test_lti_function_names_the_way(function):
    for sys, way in [(lag(), "freeze"), (lag().to_lfr(), "freeze"), (cubic(), "linearize")]:
        with pytest.raises((AttributeError, TypeError), match=way):
            function(sys)
    plt.close("all")


def test_systems_still_do_not_pass_for_lti_or_for_arrays():
    sys = lag()
    assert not hasattr(sys, "poles")
    assert np.array([sys, sys])[1] is sys
    with pytest.raises(AttributeError, match="has no attribute 'bonds'"):
        _ = sys.bonds


def test_system_without_variables_freezes_without_an_argument():
    sys = lpv.lpvss(-2, 1, 3, 0)
    assert sys.freeze().dcgain() == sys.to_lfr().freeze().dcgain() == pytest.approx(1.5)
    with pytest.raises(TypeError, match=r"each of \['p\[0\]'\]"):
        lag().freeze()


SIZE = st.integers(1, 3)


@given(
    SIZE, SIZE, SIZE, st.integers(2, 4), st.sets(st.sampled_from("ABCD"), min_size=1), st.booleans()
)
def test_stacks_from_matlab_are_never_misread_in_silence(nx, nu, ny, terms, varying, bounded):
    rng, file = np.random.default_rng(0), io.BytesIO()
    shapes = {"A": (nx, nx), "B": (nx, nu), "C": (ny, nx), "D": (ny, nu)}
    scipy.io.savemat(
        file,
        {
            k: rng.normal(size=(*shape, terms) if k in varying else shape)
            for k, shape in shapes.items()
        },
    )
    stacks = [scipy.io.loadmat(file)[key] for key in "ABCD"]
    bounds = [(0, 1)] * (terms - 1) if bounded else None
    with pytest.raises((ValueError, lpv.LPVWarning), match=r"MATLAB's order.*np.moveaxis"):
        lpv.lpvss(*stacks, bounds=bounds)
    moved = [np.moveaxis(M, 2, 0) if M.ndim == 3 else M for M in stacks]
    sys = lpv.lpvss(*moved, bounds=[(0, 1)] * (terms - 1))
    for key, M in zip("ABCD", stacks, strict=True):
        np.testing.assert_allclose(
            getattr(sys.freeze([1] * (terms - 1)), key), np.atleast_3d(M).sum(2)
        )


def test_a_cube_in_our_own_order_is_taken_without_a_word():
    A = np.arange(8.0).reshape(2, 2, 2)
    for given_as in A, A.tolist(), list(np.asfortranarray(A)):
        np.testing.assert_array_equal(lpv.lpvss(given_as, [1, 1], [1, 1], 0).A, A)


def test_a_list_of_matrices_is_taken_without_a_word():
    static = lpv.lpvss([], np.zeros((0, 2)), np.zeros((1, 0)), [[[1, 2]], [[3, 4]]])
    np.testing.assert_array_equal(static.freeze([1]).D, [[4, 6]])


def test_results_print_in_ascii():
    many = lpv.lpvss(np.random.default_rng(0).normal(size=(20, 8, 8)), np.ones(8), np.ones(8), 0)
    model = lpv.embed(cubic(), [(-1, 1)])
    wide = lpv.nlfr(ct.ss(-np.eye(8), np.ones((8, 2)), np.ones((2, 8)), 0), np.tanh, nz=1)
    results = [many, many.to_lfr(), wide, model, model.scheduling, lpv.to_nlfr(model)]
    results += [lpv.optimize_embedding(cubic(), [(-1, 1)]), lpv.reduce_scheduling(model, 0)]
    with pytest.raises(lpv.LPVError) as ill_posed:
        lpv.lpvlfr(np.ones((2, 2)), [1], bounds=[(0, 2)])
    for result in *results, ill_posed.value:
        assert (str(result) + repr(result)).isascii()


def test_a_stack_of_columns_is_not_taken_for_one_of_matlabs():
    A, B = np.arange(8.0).reshape(2, 2, 2), np.arange(4.0).reshape(2, 2, 1)
    model = lpv.lpvss(A, B, np.eye(2), 0, bounds=[(-1, 1)])
    np.testing.assert_array_equal(model.freeze([1]).B, B[0] + B[1])
