import warnings

import control as ct
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import cos, sin, sinc

import control_lpv as lpv
from tests.plants import (
    KINDS,
    Z1,
    Z2,
    assert_same_equations,
    by_hand,
    paper_f,
    paper_matrices,
    paper_plant,
    random_matrices,
    random_nonlinearity,
)

build = lpv.NLFRSystem.from_matrices


def test_the_papers_variables_and_matrices():
    model = lpv.embed(paper_plant())
    assert model.scheduling.exprs == [10 * Z1**2, 0.1 * sin(10 * Z1) + 0.2 * Z2]
    Ap = np.zeros((2, 4, 4))
    Ap[0, 2, 0] = Ap[1, 2, 2] = -1
    np.testing.assert_array_equal(model.A, [paper_matrices()["A"], *Ap])
    assert not any(M[1:].any() for M in (model.B, model.C, model.D))
    assert not any(offset.any() for offset in model.offsets)


def test_the_second_factorization_has_the_factor_that_the_paper_omits():
    model = lpv.embed(paper_plant(), order=(1, 0))
    assert model.scheduling.exprs == [10 * Z1**2 + Z2 * sinc(10 * Z1), 0.2 * Z2]
    with pytest.raises(lpv.EmbeddingError, match="not a factor"):
        lpv.embed(paper_plant(), factor=[[10 * Z1**2 + 0.1 * sinc(10 * Z1) * Z2, 0.2 * Z2]])


def third(alpha, c4):
    first = 10 * Z1**2 + (1 - alpha) * 0.1 * c4 * sinc(10 * Z1) * Z2
    return sympy.Matrix([[first, alpha * 0.1 * sin(10 * Z1) + 0.2 * Z2]])


@pytest.mark.parametrize("f", [None, paper_f], ids=["sympy", "numpy"])
def test_the_third_factorization_is_accepted_only_when_corrected(f):
    model = lpv.embed(paper_plant(f), factor=third(0.3, 10))
    assert_same_equations(model, by_hand(paper_matrices(), paper_f))
    expected = third(0.3, 10).subs({Z1: 0.4, Z2: -2}).evalf()
    np.testing.assert_allclose(model.scheduling([0.4, 0, -2, 0]), np.ravel(expected).astype(float))
    with pytest.raises(lpv.EmbeddingError, match=r"not a factor of f: at z = .* w\[0\] is"):
        lpv.embed(paper_plant(f), factor=third(0.3, 1))


def test_a_factor_with_a_removable_singularity_is_refused():
    with pytest.raises(lpv.EmbeddingError, match=r"factor\[0, 0\].*undefined"):
        lpv.embed(build(-1, 1, 1, 1, 1, f=sin(Z1)), factor=[[sin(Z1) / Z1]])


def test_a_factor_that_is_slightly_wrong_is_refused():
    with pytest.raises(lpv.EmbeddingError, match="not a factor"):
        lpv.embed(build(-1, 1, 1, 1, 1, f=Z1**3), factor=[[Z1**2 * (1 + 1e-9)]])


def test_a_factorization_brings_its_centre():
    plant = build(-1, 1, 1, 1, 1, f=cos(Z1))
    model = lpv.embed(plant, factor=lpv.factorize(cos(Z1), center=2))
    np.testing.assert_allclose([model.offsets.x[0], model.offsets.u[0]], [2, 2 - np.cos(2)])
    assert_same_equations(model, plant)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(
    st.integers(0, 10**6), st.sampled_from([0, 0.1]), st.booleans(), st.booleans(), st.booleans()
)
def test_random_plants_embed_exactly(kind, seed, dt, integrator, chain, lfr):
    rng = np.random.default_rng(seed)
    given, f, nz, nw = random_nonlinearity(rng, kind)
    nx, nu, ny = rng.integers(1, 5, 3)
    m = random_matrices(rng, nx, nw, nz, nu, ny, dt=dt, integrator=integrator)
    plant, reference = build(**m, **given, dt=dt), by_hand(m, f, dt)
    options = {"method": "chain"} if chain else {"order": rng.permutation(nz)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lpv.LPVWarning)
        model = lpv.embed(plant, form="lfr" if lfr else None, **options)
    assert any("No equilibrium" in str(w.message) for w in caught) == model.offsets.dx.any()
    assert_same_equations(plant, reference, spread=2)
    assert_same_equations(model, reference, spread=2)
    assert model.dt == dt


def test_the_model_is_its_matrices_at_its_own_p():
    rng = np.random.default_rng(3)
    given, _, nz, nw = random_nonlinearity(rng, "sympy")
    model = lpv.embed(build(**random_matrices(rng, 3, nw, nz, 2, 2), **given))
    x, u, o = rng.normal(size=3), rng.normal(size=2), model.offsets
    A, B, C, D = (
        np.tensordot([1, *model.scheduling(x, u)], M, 1)
        for M in (model.A, model.B, model.C, model.D)
    )
    np.testing.assert_allclose(model.dynamics(0, x, u), A @ (x - o.x) + B @ (u - o.u), rtol=1e-12)
    np.testing.assert_allclose(
        model.output(0, x, u), o.y + C @ (x - o.x) + D @ (u - o.u), rtol=1e-12
    )


def test_constant_and_dependent_entries_get_no_variable():
    f = [3 * Z1 + Z2**2, Z1 * (2 * Z2 + 5)]
    plant = build(-np.eye(2), np.eye(2), np.eye(2), np.eye(2), np.eye(2), f=f, variables=[Z1, Z2])
    model = lpv.embed(plant, order=(1, 0))
    assert model.scheduling.exprs == [Z2]
    np.testing.assert_array_equal(model.A, [[[2, 0], [5, -1]], [[0, 1], [2, 0]]])


def test_a_linear_plant_has_no_variables():
    model = lpv.embed(build(-1, 1, 1, 1, 1, f=-2 * Z1))
    assert model.nscheduling == 0
    assert model.freeze([]).A == -3


def chain_matrices():
    m = random_matrices(np.random.default_rng(5), 3, 2, 2, 2, 2)
    return m | {"Dzw": np.array([[0, 0], [0.7, 0]])}


@pytest.mark.parametrize("direct", [0, 1])
@pytest.mark.parametrize(
    "options", [{}, {"order": (1, 0)}, {"method": "chain"}, {"form": "lfr"}, {"factor": True}]
)
def test_an_acyclic_dzw_gives_an_affine_model(options, direct):
    m, f = chain_matrices(), [cos(Z1), Z2**3 + Z1 * Z2]
    m["Cz"][1] *= direct
    m["Dzu"][1] *= direct
    if "factor" in options:
        options = {"factor": lpv.factorize(f, variables=[Z1, Z2], center=[0, 0.7])}
    model = lpv.embed(build(**m, f=f, variables=[Z1, Z2]), **options)
    assert isinstance(model, lpv.LPVLFRSystem if "form" in options else lpv.AffineLPVSystem)
    assert_same_equations(model, by_hand(m, lambda z: [np.cos(z[0]), z[1] ** 3 + z[0] * z[1]]))


def test_parameters_are_fixed():
    plant = build(-1, 1, 1, 1, 1, f=sympy.Symbol("k") * Z1**2, params={"k": 2})
    model = lpv.embed(plant, params={"k": 3})
    assert model.dynamics(0, [2], [0], {"k": 3.0, "other": 1}) == 10
    with pytest.raises(lpv.LPVError, match=r"params\['k'\] is 2.*built with 3.*Embed"):
        ct.input_output_response(model, [0, 1], 0, params={"k": 2})
    assert plant.params == {"k": 2}


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"form": "grid"}, ValueError, "'affine' or 'lfr'"),
        ({"about": ([1, 2], 0)}, ValueError, "x0 of about must have 4"),
        ({"about": 3}, TypeError, "pair"),
        ({"about": ct.OperatingPoint(None, None)}, ValueError, "has failed"),
        ({"factor": "z1"}, TypeError, "SymPy matrix"),
        ({"factor": [[Z1]]}, ValueError, r"\(1, 2\)"),
        ({"factor": third(0, 10), "order": (1, 0)}, ValueError, "Leave them out"),
        ({"scheduling_labels": ["a"]}, ValueError, "Give 2 labels"),
        ({"orders": (1, 0)}, TypeError, "orders"),
    ],
)
def test_bad_arguments(keywords, error, words):
    with pytest.raises(error, match=words):
        lpv.embed(paper_plant(), **keywords)


@pytest.mark.parametrize(
    "term",
    [
        sympy.Max(Z1 - 2e5, 0),
        1e8 * Z1**2 * sympy.exp(-((Z1 / 1e-8) ** 2)),
        Z1 * sympy.exp(-(((Z1 - 0.7) / 1e-6) ** 2)),
    ],
    ids=["far", "near", "narrow"],
)
def test_a_factor_that_omits_a_term_on_another_scale_is_refused(term):
    plant = lpv.NLFRSystem.from_matrices(-1, 1, 1, 1, 1, f=Z1 + term)
    with pytest.raises(lpv.EmbeddingError, match="not a factor"):
        lpv.embed(plant, factor=sympy.Matrix([[1]]))
    assert_same_equations(lpv.embed(plant, factor=lpv.factorize(Z1 + term)), plant)


@pytest.mark.parametrize(
    ("f", "factor"),
    [
        (Z1 * (1 - sympy.tanh(Z1) ** 2), 1 / sympy.cosh(Z1) ** 2),
        (Z1 - Z1**3 / (1 + Z1**2), 1 / (1 + Z1**2)),
        ((Z1 + 1) ** 2 - Z1**2, 2),
    ],
)
def test_a_true_factor_is_accepted_where_f_loses_digits(f, factor):
    plant = lpv.NLFRSystem.from_matrices(-1, 1, 1, 1, 1, f=f)
    assert_same_equations(lpv.embed(plant, factor=sympy.Matrix([[factor]])), plant)
