"""One formula means the same for unknowns, for numbers and for the solver's cones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from control_lpv.lmi import Variables, block, he, symmetric
from control_lpv.lmi.cones import Cone
from control_lpv.lmi.newton import LinearMap, schur_complement

SEEDS = st.integers(0, 10**6)


def formula(v, seed):
    """It has every kind of unknown and of term, at four points."""
    rng = np.random.default_rng(seed)
    A, B, weight = rng.normal(size=(4, 3, 3)), rng.normal(size=(3, 2)), rng.normal(size=(4, 1, 1))
    P, G, Y, t = v.symmetric("P", 3), v.skew("G", 3), v.matrix("Y", 2, 3), v.scalar("t")
    Z = v.masked("Z", np.array([[1, 0, 1], [0, 1, 1], [0, 0, 0]], bool))
    top = he(P @ A + G @ A.mT - B @ Y + Z) + A.mT @ P @ A * weight
    return symmetric([[top], [B.T @ P - Y, (t + (P @ A[0]).trace()) * np.eye(2) + 1 + Z[:2, 1:]]])


def cone_and_values(seed):
    v = Variables()
    M = formula(v, seed)
    ends = np.cumsum([0, *(X.size for X in v.unknowns.values())])
    places = dict(zip(v.unknowns.values(), map(slice, ends, ends[1:]), strict=True))
    x = np.random.default_rng(seed).normal(size=ends[-1])
    values = {name: X.matrix(x[places[X]]) for name, X in v.unknowns.items()}
    return Cone.of(M, places), x, values


@settings(max_examples=20)
@given(SEEDS)
def test_one_formula_gives_the_same_matrix_in_every_use(seed):
    cone, x, values = cone_and_values(seed)
    expected = he(formula(Variables(values), seed)) / 2
    assert len(x) == 6 + 3 + 6 + 1 + 4
    for form in cone, cone.expanded([term.unknown for term in cone.terms]):
        np.testing.assert_allclose(form.constant + form.apply(x), expected, atol=1e-12)
    rounded = he(formula(Variables(values, rounded=True), seed)) * 0.5
    np.testing.assert_allclose(rounded.value, expected, atol=1e-12)


@settings(max_examples=20)
@given(SEEDS)
def test_the_newton_matrix_and_the_adjoint_follow_from_the_map(seed):
    cone, x, _ = cone_and_values(seed)
    cones = [cone, cone.part(1).expanded([cone.terms[seed % 4].unknown])]
    F = LinearMap(cones, len(x))
    columns = np.array([F(e) for e in np.eye(len(x))])
    H = schur_complement(cones, len(x))
    np.testing.assert_allclose(np.triu(H), np.triu(columns @ columns.T), atol=1e-9)
    np.testing.assert_allclose(F.adjoint(F(x)), columns @ F(x), atol=1e-9)


def test_the_bounded_real_lemma_has_one_term_in_its_lyapunov_matrix():
    v, rng = Variables(), np.random.default_rng(0)
    P, A, B = v.symmetric("P", 3), rng.normal(size=(3, 3)), rng.normal(size=(3, 1))
    M = symmetric([[he(P @ A)], [B.T @ P, -np.eye(1)]])
    assert Cone.of(M, {v.unknowns["P"]: slice(0, 6)}).terms[0].L.shape[1] == 1


def test_what_is_not_affine_or_does_not_fit_is_refused():
    P = Variables().symmetric("P", 2)
    with pytest.raises(TypeError, match="not affine"):
        P @ P
    with pytest.raises(TypeError, match="entry by entry"):
        P * np.ones((2, 2))
    with pytest.raises(ValueError, match="does not fit"):
        block([[P, np.ones((1, 1))]])
