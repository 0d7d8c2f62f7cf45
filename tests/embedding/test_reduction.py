import control as ct
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import control_lpv as lpv
from control_lpv.embedding.reduction import fit
from control_lpv.embedding.reduction.reduce import _fewest
from control_lpv.embedding.reduction.samples import from_region
from tests.plants import Z1, Z2, assert_same_equations

build = lpv.NLFRSystem.from_matrices
T = np.linspace(0, 40, 801)


def springs(dt=0):
    """Three slopes in z1 that are nearly one function, about a point that is not the origin."""
    f = [Z1**3 + 0.5, sympy.sin(Z1), sympy.tanh(Z1 / 2)]
    plant = build(
        [[0, 1], [-1, -1]],
        [[0, 0.1, -0.2], [-1, -1, -1]],
        [0, 1],
        [1, 0],
        [1, 0],
        f=f,
        name="springs",
    )
    return lpv.embed(ct.c2d(plant, dt) if dt else plant, [(-1, 1)])


@pytest.mark.parametrize("dt", [0, 0.05])
def test_a_reduced_model_behaves_nearly_the_same(dt):
    model = springs(dt)
    result = lpv.reduce_scheduling(model, 1)
    reduced, u = result.model, 0.5 + np.sin(T) * 0.8
    assert (model.nscheduling, reduced.nscheduling) == (3, 1)
    exact, approximate, constant = (
        lpv.simulate(m, T, u).y for m in (model, reduced, lpv.reduce_scheduling(model, 0).model)
    )
    assert 0 < result.error < 0.01
    assert np.abs(approximate - exact).max() < 0.02 * np.abs(constant - exact).max()
    for a, b in zip(reduced.offsets[:4], model.offsets[:4], strict=True):
        np.testing.assert_array_equal(a, b)
    at_rest = reduced.dynamics(0, model.offsets.x, model.offsets.u)
    np.testing.assert_array_equal(at_rest, bool(dt) * model.offsets.x)
    p = reduced.scheduling(np.array([np.linspace(-1, 1, 501), np.zeros(501)]))
    assert reduced.bounds_guaranteed
    np.testing.assert_allclose(reduced.bounds, [[p.min(), p.max()]], atol=0.01 * np.ptp(p))
    assert reduced.bounds[0, 0] <= p.min() <= p.max() <= reduced.bounds[0, 1]


def test_the_variable_that_matters_is_kept_and_not_the_one_that_varies_most():
    f = [1000 * Z1**3, Z2**3]
    plant = build(
        -np.eye(2), np.diag([-1e-6, -1]), np.eye(2), np.eye(2), np.eye(2), f=f, variables=[Z1, Z2]
    )
    result = lpv.reduce_scheduling(lpv.embed(plant, [(-1, 1)] * 2), 1)
    assert result.error < 0.01
    assert_same_equations(result.model, plant, 5e-3)


def test_tol_keeps_as_few_as_it_can():
    model = springs()
    assert [lpv.reduce_scheduling(model, tol=tol).model.nscheduling for tol in (0.01, 1e-12)] == [
        1,
        3,
    ]
    whole = lpv.reduce_scheduling(model, 3)
    assert (whole.error, "exact" in str(whole)) == (0, True)


def test_the_error_is_measured_on_points_outside_the_fit():
    f = [Z1**3, sympy.Max(Z1 - 1, 0)]
    model = lpv.embed(build(-5 * np.eye(2), -np.diag([0.01, 3]), [5, 5], [1, 0], np.eye(2), f=f))
    calm, changed = (
        lpv.simulate(model, T, np.sin(T) * np.where(T > 31, late, 0.9)) for late in (0.9, 3)
    )
    assert lpv.reduce_scheduling(model, 1, data=calm).error < 1e-6
    result = lpv.reduce_scheduling(model, 1, data=changed)
    assert result.error > 0.5
    assert not result.model.bounds_guaranteed


def test_a_reduced_model_always_says_that_it_is_approximate(tmp_path):
    result = lpv.reduce_scheduling(springs(), 1)
    lpv.save(result.model, tmp_path / "model.json")
    lpv.save(result.model, tmp_path / "model.mat")
    wired = ct.interconnect([result.model], connections=False, inplist=[(0, 0)], outlist=[(0, 0)])
    saturated = lpv.series(ct.saturation_nonlinearity(5), result.model)
    assert "approximate" in str(result)
    for model in [
        result.model,
        lpv.load(tmp_path / "model.json"),
        ct.c2d(2 * result.model, 0.1).to_lfr(),
        saturated,
        lpv.embed(saturated),
        lpv.load(tmp_path / "model.mat"),
        lpv.embed(result.model),
        lpv.embed(lpv.to_nlfr(result.model)),
        lpv.embed(wired),
    ]:
        assert "Approximate" in str(model)
    assert "reduced model" in str(lpv.l2gain(result.model))


def test_conflicting_trims_keep_their_constant_at_the_point():
    parts = [
        lpv.embed(build(-1, 1, 1, 0, 1, Dzu=1, f=f), {"u": (-3, 3)}, about=about)
        for f, about in [(Z1**2, (2, 1)), (sympy.sin(Z1), (0, 2))]
    ]
    model = lpv.parallel(*parts)
    x, u = model.offsets[:2]
    reduced = lpv.reduce_scheduling(model, 1).model
    np.testing.assert_allclose(reduced.dynamics(0, x, u), model.dynamics(0, x, u), atol=1e-13)


def test_bad_arguments():
    model = springs()
    for arguments, keywords, error, words in [
        ((model, 4), {}, ValueError, "from 0 to 3"),
        ((model, True), {}, ValueError, "whole number"),
        (
            (lpv.series(model, lpv.embed(build(-1, 1, 1, 1, 1, f=Z1**3))), 1),
            {},
            ValueError,
            "no bounds",
        ),
        (
            (model, 1),
            {
                "data": lpv.simulate(
                    lpv.embed(build(-np.eye(2), [1, 0], [1, 0], [1, 0], [1, 0], f=Z1**3)), T
                )
            },
            ValueError,
            "constant in data",
        ),
        ((model, 1), {"tol": 0.1}, ValueError, "not both"),
        ((model, 1), {"data": np.ones((2, 9))}, TypeError, "response"),
        ((model, 1), {"data": ct.step_response(ct.tf(1, [1, 1]))}, ValueError, "1 states"),
        ((lpv.embed(build(-1, 1, 1, 1, 1, f=Z1**3)), 0), {}, ValueError, "no region"),
        ((lpv.lpvss([[[0]], [[1]]], 1, 1, 0), 0), {}, lpv.LPVError, "without a map"),
        ((ct.tf(1, [1, 1]),), {}, TypeError, "Embed it first"),
    ]:
        with pytest.raises(error, match=words):
            lpv.reduce_scheduling(*arguments, **keywords)


def coupled(**keywords):
    f = {"f": [Z1**3, sympy.sin(Z1) + Z1 * Z2**2], "variables": [Z1, Z2]}
    return build([[0, 1], [-1, -1]], -np.eye(2) / 2, [0, 1], np.eye(2), [1, 0], **f, **keywords)


def test_a_response_that_settles_is_judged_where_it_moves():
    model = lpv.embed(coupled(), [(-1, 1)] * 2)
    short, long = (
        lpv.reduce_scheduling(model, 1, data=lpv.simulate(model, t, 0, [0.8, 0.5])).error
        for t in (T, np.linspace(0, 200, 4001))
    )
    assert 0.01 < short < 0.5
    assert long == pytest.approx(short, rel=0.5)


def test_the_bounds_cover_data_that_leaves_the_region():
    data = lpv.simulate(coupled(), T, 4 * np.sin(T))
    reduced = lpv.reduce_scheduling(lpv.embed(coupled(), [(-1, 1)] * 2), 1, data=data).model
    p = reduced.scheduling(data.x)
    assert reduced.bounds[0, 0] <= p.min() <= p.max() <= reduced.bounds[0, 1]


@pytest.mark.parametrize("gain", [0.25, 4])
def test_the_bounds_hold_when_the_input_is_scaled(gain):
    x, u = sympy.symbols("x u")
    plant = lpv.from_equations([u**3 - x], sympy.sin(u) + x, x=[x], u=[u])
    model = lpv.embed(plant, {"u": (-1, 1)}) * gain
    model.update_names(inputs="u")
    reduced = lpv.reduce_scheduling(model, 1).model
    p = reduced.scheduling(0, np.linspace(-1, 1, 201)[None] / gain)
    assert reduced.bounds_guaranteed
    assert reduced.bounds[0, 0] <= p.min() <= p.max() <= reduced.bounds[0, 1]


def test_a_model_with_an_algebraic_loop():
    plant = coupled(Dzw=[[0.05, 0.02], [0.02, 0.05]])
    result = lpv.reduce_scheduling(lpv.embed(plant, [(-1, 1)] * 2), 2)
    assert result.error < 0.05
    assert_same_equations(result.model, plant, 0.05)


def chain(count):
    """Masses between hardening springs, with a force on the last."""
    stretch = np.eye(count) - np.eye(count, k=-1)
    zero, stiffness = 0 * stretch, stretch.T @ stretch
    A = np.block([[zero, np.eye(count)], [-stiffness, -stiffness]])
    Bw, Cz, last = np.vstack([zero, -stretch.T]), np.hstack([stretch, zero]), np.eye(2 * count)
    plant = build(A, Bw, last[-1], Cz, last[count - 1], f=lambda z: z**3)
    return lpv.embed(plant, {"z": (-1, 1), "x": (-0.8, 0.8)})


def test_the_samples_fill_a_region_whose_limits_overlap():
    x = np.hstack(from_region(chain(5)._structure))[:10]
    stretches = np.abs(np.diff(x[:5], axis=0))
    assert np.abs(x).max(axis=1) == pytest.approx(0.79, abs=0.01)
    assert stretches.max(axis=1) == pytest.approx(0.99, abs=0.01)


def test_bounds_on_independent_variables_are_reached_at_corners():
    model = lpv.reduce_scheduling(chain(4), 2).model
    # Each old variable is the square of a stretch, which runs from 0 to 1 (0.8 for the first).
    stretches = np.indices([2] * 4).reshape(4, -1) * [[0.8], [1], [1], [1]]
    p = model.scheduling(np.vstack([stretches.cumsum(axis=0), 0 * stretches]))
    np.testing.assert_allclose(model.bounds, np.c_[p.min(axis=1), p.max(axis=1)], rtol=1e-9)


@given(st.integers(17, 500), st.floats(0.2, 30), st.floats(1e-3, 0.99))
def test_the_search_for_n_finds_the_least(total, power, tol):
    errors = (1 - np.arange(total + 1) / total) ** power
    assert _fewest(errors.item, total, tol) == np.argmax(errors <= tol)


def test_single_precision_gives_the_same_fit(monkeypatch):
    model = chain(6)
    double = lpv.reduce_scheduling(model, 3)
    monkeypatch.setattr(fit, "_MANY", 6)
    errors = [lpv.reduce_scheduling(model, n).error for n in (1, 3)]
    monkeypatch.undo()
    assert errors == pytest.approx([lpv.reduce_scheduling(model, 1).error, double.error], rel=1e-3)
    assert errors[1] != double.error


def test_data_that_barely_reach_the_far_springs():
    model, t = chain(24), np.linspace(0, 4, 401)
    result = lpv.reduce_scheduling(model, 2, data=lpv.simulate(model, t, 0.4 * np.sin(3 * t)))
    assert result.error < 1
    # The new variables have unit size in the data, and no trace of a signal is magnified.
    assert np.abs(result.model.bounds).max() < 1e9


def test_a_fit_that_is_no_better_than_a_constant_is_warned_of():
    plant = build(-np.eye(2), -np.eye(2), *[np.eye(2)] * 3, f=lambda z: z**3)
    t = np.linspace(0, 40, 401)
    # The two variables move together in the fit, and against each other in the last quarter.
    wave = 0.3 * np.sin(t)
    x = np.sqrt(0.4 + np.array([wave, np.where(t < 30, wave, -wave) / 2]))
    data = ct.TimeResponseData(t, x * [[1], [0.01]], x, 0 * x)
    with pytest.warns(lpv.LPVWarning, match="no better than a constant"):
        assert lpv.reduce_scheduling(lpv.embed(plant), 1, data=data).error > 1
