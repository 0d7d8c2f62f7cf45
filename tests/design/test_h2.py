"""The H2 norm and its synthesis, against python-control and against switched runs."""

import dataclasses

import control as ct
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import control_lpv as lpv

from .cases import hidden_gain, random_affine, random_rational, rescaled, van_der_pol
from .synthesis_cases import spinning_disks
from .test_hinfsyn import regular_plant

METHODS = ["vertex", "multiplier"]
RATES = np.array([(-0.1, 0.3), (-np.inf, np.inf)])


def strictly_proper(model):
    return lpv.series(
        model,
        ct.ss(-5 * np.eye(model.noutputs), 5 * np.eye(model.noutputs), np.eye(model.noutputs), 0),
    )


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.1, True]), st.integers(1, 6))
def test_without_variables_it_is_python_controls_norm(seed, dt, nx):
    model = random_affine(seed, dt, nx=nx, count=0)
    model = lpv.lpvss(model.A, model.B, model.C, model.D * bool(dt), dt=dt)
    if (np.abs(model.freeze().poles()) < 1).all() or not dt:
        result = lpv.h2norm(rescaled(model, 10.0 ** np.arange(nx), 1e3, 1e-5, 1 if dt else 1e4))
        expected = ct.norm(model.freeze(), 2) * (1e-2 if dt else 1)
        assert (result.gamma, result.lower) == pytest.approx((expected, expected), rel=1e-4)
        assert result.verify()
        assert not dataclasses.replace(result, gamma=0.999 * result.gamma).verify()


def impulse_energy(model, path, step):
    """The summed energies of the impulse responses, with p held at each point for a step."""
    systems = [model.freeze(p) for p in path]
    x, total = systems[0].B, (systems[0].D ** 2).sum()
    for G in systems[1:]:
        if model.dt:
            x, total = G.A @ x, total + ((G.C @ x) ** 2).sum()
        else:
            n = G.nstates
            E = scipy.linalg.expm(step * np.block([[-G.A.T, G.C.T @ G.C], [0 * G.A, G.A]]))
            x, total = E[n:, n:] @ x, total + np.trace(x.T @ E[n:, n:].T @ E[:n, n:] @ x)
    return total


@pytest.mark.parametrize("lyapunov", ["constant", "affine"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("make", [random_affine, random_rational])
def test_no_path_of_p_beats_the_bound(make, dt, method, lyapunov):
    model = make(3, dt, rates=RATES)
    model = model if dt else strictly_proper(model)
    result, rng = lpv.h2norm(model, method=method, lyapunov=lyapunov), np.random.default_rng(0)
    (low, high), step, best = model.bounds.T, 1 if dt else 0.2, 0
    for start in [low, high, result.point, np.array([low[0], high[1]])]:
        # In continuous time the slow variable is held, since steps would break its rate.
        path = [start, start]
        for _ in range(25):
            slow = path[-1][0] + rng.choice(RATES[0]) * bool(dt)
            path.append(np.clip([slow, rng.choice([low[1], start[1], high[1]])], low, high))
        best = max(best, impulse_energy(model, path, step) ** 0.5)
    assert 0.5 * result.gamma < best <= result.gamma
    assert result.lower <= result.gamma
    assert result.verify()


def test_a_norm_that_no_frozen_system_shows():
    # An impulse at p = 1 leaves x = (1, 1), and a jump to p = −1 then gives y = −2 exp(−t).
    result = lpv.h2norm(hidden_gain())
    assert (result.gamma, result.lower) == pytest.approx((2**0.5, 0), abs=1e-4)
    assert lpv.h2norm(hidden_gain(rates=[(-0.2, 0.2)]), lyapunov="affine").gamma < 1.1


@pytest.mark.parametrize(
    "model",
    [
        ct.tf([1, 1], [1, 2]),
        lpv.lpvss(-1, 1, 1, [[[0]], [[1e-9]]], bounds=[(-1, 1)]),
        lpv.lpvlfr(ct.ss(-1, [[0, 1]], [[0], [1]], [[0.5, 1], [1, 0]]), [1], bounds=[(-1, 1)]),
    ],
)
def test_a_feedthrough_has_no_norm_in_continuous_time(model):
    result = lpv.h2norm(model)
    assert (result.certified, result.gamma, "D is not zero" in str(result)) == (False, np.inf, True)


def test_a_proof_does_not_survive_a_feedthrough():
    result = lpv.h2norm(ct.ss(-1, 1, 1, 0))
    assert not dataclasses.replace(result, system=lpv.lpvss(-1, 1, 1, 1e-3)).verify()


def test_the_claim_for_a_plant_names_its_region():
    assert "for as long as it stays in the region" in str(lpv.h2norm(van_der_pol()[1]))


@pytest.mark.parametrize(("seed", "backoff"), [(0, 1.05), (1, 1.05), (3, 1.01)])
def test_an_lti_design_is_within_its_backoff_of_python_controls(seed, backoff):
    P = regular_plant(seed)
    design, least = lpv.h2syn(P, 2, 2, backoff=backoff), ct.norm(P.lft(ct.h2syn(P, 2, 2)), 2)
    assert least <= ct.norm(P.lft(design.controller.freeze()), 2) <= design.gamma <= backoff * least
    assert "H2 norm of at most" in str(design)


def test_a_discrete_design_is_within_its_backoff_of_the_riccati_optimum():
    # For x⁺ = x + w1 + u, z = (x, u), y = x + w2 both Riccati solutions are the golden ratio.
    P = ct.ss(1, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]], True)
    X = (1 + 5**0.5) / 2
    least = np.sqrt(X + (1 + X) * (X / (1 + X)) ** 2 * X / (1 + X))
    design = lpv.h2syn(P, 1, 1)
    assert least <= ct.norm(P.lft(design.controller.freeze()), 2) <= design.gamma <= 1.05 * least


def test_the_stochastic_spinning_disks():
    P = spinning_disks(stochastic=True)
    design = lpv.h2syn(P, 2, 1)
    assert 1.5454 < design.gamma < 1.68
    assert design.certificate.verify()
    for G, K in zip(P.vertices(), design.controller.vertices(), strict=True):
        assert ct.norm(G.lft(K, 1, 2), 2) <= design.gamma


def test_a_plant_that_passes_noise_straight_through_is_refused():
    with pytest.raises(lpv.InfeasibleError, match="low-pass filter"):
        lpv.h2syn(lpv.augw(ct.tf(1, [1, 1]), 1, 1), 1, 1)


def test_a_variable_in_both_b_and_c_is_no_feedthrough():
    model = lpv.lpvss([[[-1]], [[0.2]]], [[[1]], [[0.3]]], [[[1]], [[0.3]]], 0, bounds=[(-1, 1)])
    assert lpv.h2norm(model, method="multiplier").verify()
