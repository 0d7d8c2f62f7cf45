import control as ct
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import control_lpv as lpv
from tests.plants import Z1, Z2, assert_same_equations, assert_same_lti, paper_plant


def upper_lft(lfr, p):
    return ct.ss([], [], [], lfr.delta(p), lfr.dt).lft(lfr.G)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([1, 1e-8, 1e8]))
def test_blocks_have_the_least_size_and_freeze_as_the_affine_model(seed, normalize, unit):
    rng = np.random.default_rng(seed)
    ranks = [*rng.integers(0, 5, 2).tolist(), 1]
    M = np.array([rng.normal(size=(5, r)) @ rng.normal(size=(r, 6)) for r in [5, *ranks]])
    M[:, 0] *= unit
    bounds = np.sort(rng.normal(size=(3, 2)))
    model = lpv.lpvss(M[:, :3, :3], M[:, :3, 3:], M[:, 3:, :3], M[:, 3:, 3:], bounds=bounds)
    lfr, p = model.to_lfr(normalize=normalize), rng.normal(size=3)
    assert lfr.blocks == ranks
    corner = np.repeat([1, 1, 1] if normalize else bounds[:, 1], ranks)
    np.testing.assert_allclose(lfr.delta(bounds[:, 1]), np.diag(corner), atol=1e-12)
    for frozen in (lfr.freeze(p), upper_lft(lfr, p), lfr.to_affine().freeze(p)):
        whole = np.block([[frozen.A, frozen.B], [frozen.C, frozen.D]])
        difference = whole - np.tensordot([1, *p], M, 1)
        assert (np.abs(difference) <= 1e-12 * np.abs(M).max(axis=(0, 2))[:, None]).all()


def test_the_papers_form_keeps_the_plants_block():
    plant = paper_plant()
    lfr, p = lpv.embed(plant, form="lfr"), [2.0, -0.3]
    assert_same_lti(lfr.G, plant.G, 0)
    assert lfr.delta(p).tolist() == [p]
    assert lfr.blocks is None
    assert lfr.to_lfr().blocks == [1, 1]
    assert_same_lti(lfr.freeze(p), upper_lft(lfr, p))
    assert_same_lti(lfr.freeze(p), lpv.embed(plant).freeze(p))
    assert "Delta[0, 1] = p[1]" in str(lfr)


def lag(**keywords):
    """x' = (u − x)/(1 + p)."""
    return lpv.lpvlfr(ct.ss(-1, [[-1, 1]], [[-1], [1]], [[-1, 1], [0, 0]]), [1], **keywords)


@pytest.mark.parametrize("sys", [lag(), lag(bounds=[(0, 3)]).to_lfr(normalize=True)])
def test_rational_dependence(sys):
    assert_same_lti(sys.freeze([3]), ct.ss(-0.25, 0.25, 1, 0))
    assert_same_lti(ct.linearize(sys, 1, 0, params={"p[0]": 3}), sys.freeze([3]))
    T = np.linspace(0, 3, 31)
    response = lpv.simulate(sys, T, 0, 1, scheduling=[T], rtol=1e-9)
    np.testing.assert_allclose(response.outputs, 1 / (1 + T), rtol=1e-8)
    assert sys.with_scheduling_inputs().dynamics(0, [1], [0, 3]) == pytest.approx(-0.25)
    with pytest.raises(lpv.LPVError, match="not affine"):
        sys.to_affine()


def test_an_ill_posed_loop_is_an_error():
    with pytest.raises(lpv.LPVError, match=r"ill-posed.*p = \[-1\.0\], inside the bounds"):
        lag(bounds=[(-1.5, 4)])
    with pytest.raises(lpv.LPVError, match=r"ill-posed at p = \[-1\.0\]"):
        lag().freeze([-1])
    with pytest.raises(lpv.LPVError, match="ill-posed"):
        lag().dynamics(0, [1], [0], {"p[0]": -1})


def test_a_true_loop_embeds_as_an_lfr():
    plant = lpv.NLFRSystem.from_matrices(
        -np.eye(2),
        np.eye(2),
        [1, 0],
        np.eye(2),
        [1, 1],
        Dzw=[[-1, 0.3], [0.2, -0.5]],
        Dyw=[1, 0],
        f=[Z1**3 + 0.5, sympy.tanh(Z2) + 0.1 * sympy.sin(Z1)],
        variables=[Z1, Z2],
    )
    model = lpv.embed(plant)
    assert isinstance(model, lpv.LPVLFRSystem)
    assert not model.offsets.dx.any()
    assert_same_equations(model, plant)
    assert_same_equations(model.to_lfr(), plant)
    T = np.linspace(0, 2, 21)
    np.testing.assert_allclose(
        *(lpv.simulate(s, T, np.sin(T)).y for s in (model, plant)), atol=1e-7
    )
    with pytest.raises(lpv.EmbeddingError, match="form='lfr'"):
        lpv.embed(plant, form="affine")


def test_a_loop_through_the_constant_part_alone_is_affine():
    plant = lpv.NLFRSystem.from_matrices(
        -1, [[1, 1]], 1, [[1], [1]], 1, Dzw=[[-1, 0], [0, 0]], f=[3 * Z1, Z2**2], variables=[Z1, Z2]
    )
    np.testing.assert_allclose(lpv.embed(plant).to_affine().A.ravel(), [-0.25, 1])


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"blocks is \[3\]"):
        lpv.lpvlfr(lag().G, [3])
    with pytest.raises(TypeError, match="whole numbers"):
        lpv.lpvlfr(lag().G, [0.5])
    with pytest.raises(lpv.LPVError, match="no bounds, so it cannot be normalized"):
        lag().to_lfr(normalize=True)
