"""Results do not depend on units or on the realization, and a poor design says so."""

import control as ct
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import control_lpv as lpv
from control_lpv.design.lyapunov import corners
from control_lpv.design.plant import NormalizedPlant
from control_lpv.design.scaling import balancing
from control_lpv.design.synthesis import descent

SEEDS = st.integers(0, 10**6)
s = ct.tf("s")
G, W = 200 / (10 * s + 1) / (0.05 * s + 1) ** 2, (s / 1.5 + 10) / (s + 1e-3)
#: SLICOT's optimum for G, W and a unit weight on the control.
OPTIMUM = 1.367


def rotated(G):
    T = np.linalg.qr(np.random.default_rng(0).normal(size=G.A.shape))[0]
    return ct.ss(T.T @ G.A @ T, T.T @ G.B, G.C @ T, G.D, G.dt)


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([0.0, 1.0]), st.sampled_from([1, 2, 8]))
def test_the_corners_enclose_every_possible_step(seed, step, pieces):
    rng = np.random.default_rng(seed)
    rates = -rng.uniform(0, 2), rng.uniform(0, 2)
    hull = [(1, a, b, r, a * b - h**2) for a, b, r, h in corners(rates, step, pieces)]
    now, rate = rng.uniform(-1, 1), rng.choice([*rates, rng.uniform(*rates)])
    after = np.clip(now + step * rate, -1, 1)
    point = 1, now, after, after - now if step else rate, now * after
    assert scipy.optimize.nnls(np.array(hull, float).T, point)[1] < 1e-12


@settings(max_examples=25)
@given(SEEDS)
def test_the_scaled_matrices_do_not_depend_on_the_units(seed):
    def scaled(M, gain):
        plant = NormalizedPlant.of(lpv.lpvss(M[:4, :4], M[:4, 4:], M[4:, :4], M[4:, 4:]))
        return plant.rescaled(balancing(plant, gain)).floats[0][M != 0]

    rng = np.random.default_rng(seed)
    M = np.triu(rng.normal(size=(5, 5)), -int(rng.integers(3))) - 3 * np.diag([1, 1, 1, 1, 0])
    M[4] = rng.normal(size=5)
    d, (i, o), t = 2.0 ** rng.integers(-30, 30, 4), 2.0 ** rng.integers(-30, 30, 2), 4.0**5
    other = M * np.append(d * t, o)[:, None] * np.append(1 / d, i)
    assert set(scaled(M, 0.7) / scaled(other, 0.7 * i * o)) <= {0.25, 0.5, 1, 2, 4}


@pytest.mark.parametrize(
    "poles", [[1e-6, 6e6], [1e-6, 1, 6e6], np.geomspace(1e-6, 6e6, 6)], ids=len
)
@pytest.mark.parametrize("form", ["companion", "chain", "rotated"])
def test_a_stiff_system_is_certified_in_any_realization(poles, form):
    n = len(poles)
    lags = ct.ss(
        np.diag(poles[1:], -1) - np.diag(poles), np.eye(n, 1) * poles[0], np.eye(n)[-1:], 0
    )
    forms = {"companion": ct.tf(np.prod(poles), np.poly(np.negative(poles))), "chain": lags}
    result = lpv.l2gain(forms.get(form) or rotated(lags))
    assert result.verify()
    # Rounding the rotated matrix moves its slowest pole by up to 0.1 %.
    assert result.gamma == pytest.approx(1, rel=2e-3 if form == "rotated" else 1e-4)


@pytest.mark.parametrize(
    ("form", "step"), [("ss", 2e-5), ("ss", 1e-7), ("tf", 2e-5), ("tf", 1e-5), ("rotated", 2e-5)]
)
def test_fast_sampling_costs_nothing_in_any_realization(form, step):
    plant = ct.c2d(G if form == "tf" else ct.ss(G), step)
    P = lpv.augw(plant, ct.c2d(ct.ss(W), step, "tustin"), 1)
    design = lpv.hinfsyn(rotated(P) if form == "rotated" else P, 1, 1)
    assert OPTIMUM < design.gamma < 1.055 * OPTIMUM
    assert (design.notes, design.certificate.verify()) == ([], True)


@pytest.mark.parametrize("step", [0, 2e-5])
def test_a_search_that_ends_far_above_the_frozen_optimum_says_so(monkeypatch, step):
    monkeypatch.setattr(descent, "ROUNDS", 2)
    P = lpv.augw(G, W, 1)
    design = lpv.hinfsyn(ct.c2d(P, step, "tustin") if step else P, 1, 1)
    assert design.gamma > 1.3 * OPTIMUM
    assert "numerical reasons" in design.notes[0]
    frozen = float(design.notes[0].split("gamma = ")[1].split(". ")[0])
    assert frozen == pytest.approx(OPTIMUM, rel=0.1)


def test_a_regulator_for_a_sampled_transfer_function():
    plant = ct.ss(ct.c2d(G, 1e-4))
    design = lpv.lqr(plant, plant.C.T @ plant.C, 1)
    continuous = ct.lqr(ct.ss(G), ct.ss(G).C.T @ ct.ss(G).C, 1)[2]
    rates = np.log(design.closed_loop.freeze().poles()) / 1e-4
    assert np.sort(np.abs(rates)) == pytest.approx(np.sort(np.abs(continuous)), rel=1e-2)


@pytest.mark.parametrize("damping", [1e-4, 3e-6, 5e-8])
def test_a_sharp_resonance_has_its_peak_as_the_gain(damping):
    assert lpv.l2gain(9 / (s**2 + 6 * damping * s + 9)).gamma * 2 * damping == pytest.approx(
        1, 1e-4
    )


@pytest.mark.parametrize("step", [1e-3, 1e-4])
def test_a_regulator_for_a_sampled_chain_of_integrators(step):
    chain = ct.ss(np.eye(4, k=1), np.eye(4)[:, 3:], np.eye(4)[:1], 0)
    gain = lpv.lqr(ct.c2d(chain, step), 1, 1).gain()
    assert gain == pytest.approx(ct.lqr(chain, np.eye(4), 1)[0], rel=5 * step)


def test_a_regulator_whose_cost_comes_from_the_decay_alone():
    # With no weight on the states, the slow poles at −1 are mirrored in s = −2.
    lags = ct.ss([[-2, -1], [1, 0]], [[1], [0]], [[0, 1]], 0)
    assert lpv.lqr(lags, [0, 1e-12], 1, decay=2).gain() == pytest.approx(np.array([[4, 8]]))
