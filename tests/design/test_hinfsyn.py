"""Output feedback against python-control, closed forms and published problems."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import control_lpv as lpv
from control_lpv.design.certificates import GainCertificate
from control_lpv.design.synthesis import problem
from control_lpv.design.synthesis.pattern import Pattern
from control_lpv.lmi import Solver

from .synthesis_cases import feasible_plant, spinning_disks, worst_frozen_gain

s = ct.tf("s")
W1 = (s / 2 + 1) / (s + 0.01)


def checked(plant, nmeas=1, ncon=1, **options):
    """Design, and compare the level with the frozen loops that python-control closes."""
    design = lpv.hinfsyn(plant, nmeas, ncon, **options)
    if not isinstance(plant, lpv.AffineLPVSystem):
        plant = lpv.lpvss(plant.A, plant.B, plant.C, plant.D, dt=plant.dt)
    assert isinstance(design.controller, lpv.AffineLPVSystem)
    assert design.controller.nstates == plant.nstates
    assert design.certificate.verify()
    assert design.certificate.gamma == design.gamma
    assert worst_frozen_gain(plant, design.controller, nmeas, ncon) <= design.gamma
    return design


def fastest(design):
    return max(np.abs(K.poles()).max() for K in design.controller.vertices())


def regular_plant(seed):
    M = np.random.default_rng(seed).normal(size=(8, 8))
    M[3:6, 3:6] = M[6:, 6:] = 0
    return ct.ss(M[:3, :3] - np.eye(3), M[:3, 3:], M[3:, :3], M[3:, 3:])


def is_reachable(P, gamma):
    """The conditions of Doyle, Glover, Khargonekar and Francis, for a `regular_plant`."""
    solutions = []
    for A, B, C, D in (P.A, P.B, P.C[:3], P.D[:3]), (P.A.T, P.C.T, P.B.T[:3], P.D.T[:3]):
        R = np.linalg.inv(D.T @ D - np.diag([gamma**2] * 3 + [0, 0]))
        F = A - B @ R @ D.T @ C
        H = np.block([[F, -B @ R @ B.T], [C.T @ (D @ R @ D.T - np.eye(3)) @ C, -F.T]])
        values, vectors = np.linalg.eig(H)
        if np.abs(values.real).min() < 1e-9:
            return False
        top, bottom = np.vsplit(vectors[:, values.real < 0], 2)
        solutions.append((bottom @ np.linalg.inv(top)).real)
    positive = all(np.linalg.eigvalsh(X)[0] > -1e-9 for X in solutions)
    return positive and np.abs(np.linalg.eigvals(np.matmul(*solutions))).max() < gamma**2


def test_the_spinning_disks():
    design = checked(spinning_disks(), 2, 1)
    assert 1.13 < design.gamma <= 1.20
    assert fastest(design) < 4e4  # The plant's own fastest pole.


@pytest.mark.parametrize("seed", range(3))
def test_an_lti_plant_matches_the_riccati_optimum(seed):
    P = regular_plant(seed)
    gamma = checked(P, 2, 2).gamma
    # The level that ct.hinfsyn reports can be far below the gain of the loop that it returns.
    assert gamma <= 1.06 * ct.linfnorm(ct.hinfsyn(P, 2, 2)[1])[0]
    assert is_reachable(P, gamma)
    assert not is_reachable(P, gamma / 1.06)


def test_a_discrete_plant_matches_its_bilinear_image():
    P = regular_plant(0)
    design = checked(ct.c2d(P, 0.5, "tustin"), 2, 2)
    assert is_reachable(P, design.gamma)
    assert not is_reachable(P, design.gamma / 1.06)
    assert design.controller.dt == 0.5


def test_fast_sampling_gives_the_continuous_level():
    P = lpv.augw(1 / (s - 1) / (s + 2), W1, 0.1)
    assert 1 <= checked(ct.c2d(P, 1e-5)).gamma / ct.hinfsyn(P, 1, 1)[2] <= 1.06


def test_backoff_trades_the_level_for_slower_poles():
    # For x' = x + w1 + u, z = (x, u), y = x + w2 the optimum is 1 + √3.
    P = ct.ss(1, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    designs = [checked(P, backoff=backoff) for backoff in (1, 1.05, 1.5)]
    ratios = [design.gamma / (1 + 3**0.5) for design in designs]
    assert 1 < ratios[0] < 1.01 < ratios[1] < 1.06 < ratios[2] < 1.51
    assert fastest(designs[0]) > 5 * fastest(designs[1]) > 10 * fastest(designs[2])


@pytest.mark.parametrize(
    ("G", "weights"),
    [
        (200 / (10 * s + 1) / (0.05 * s + 1) ** 2, ((s / 1.5 + 10) / (s + 1e-3), 1)),
        (1 / (s + 1) / (s + 2), ((s / 2 + 100) / (s + 1e-5), 1e-6 * (s + 1) / (s / 1e4 + 1))),
        ((s - 3) / (s + 1), (W1, 0.1, (s + 1) / (s / 100 + 10))),
    ],
    ids=["textbook", "nine decades", "feedthrough"],
)
def test_mixsyn_matches_python_control(G, weights):
    P = lpv.augw(G, *weights)
    least, design = ct.hinfsyn(P, 1, 1)[2], lpv.mixsyn(G, *weights)
    assert ct.linfnorm(P.lft(design.controller.freeze([])))[0] <= design.gamma <= 1.06 * least


def test_a_singular_problem_stops_near_its_infimum():
    # S is 1 at high frequency, where the weight is 1/2.
    design = checked(lpv.augw(1 / (s + 1), W1))
    assert 0.5 < design.gamma < 0.53
    assert fastest(design) < 100


def test_an_infimum_of_zero_is_not_chased():
    design = checked(lpv.augw(1 / (s + 1), 1 / (s + 0.001)))
    assert design.gamma < 0.01
    assert fastest(design) < 1e4
    assert "keeps falling" in str(design)


def test_integrators_in_the_plant():
    nearby = ct.hinfsyn(lpv.augw(1 / (s + 1e-3) ** 2, W1, 0.1), 1, 1)[2]
    assert checked(lpv.augw(1 / s**2, W1, 0.1)).gamma < 1.1 * nearby


def test_a_static_plant():
    # z = (w, (2 + p) w + u) and y = w.
    D = [[[1, 0], [2, 1], [1, 0]], [[0, 0], [1, 0], [0, 0]]]
    design = checked(lpv.lpvss([], [], [], D, bounds=[(0, 4)]))
    assert 1 <= design.gamma <= 1.06
    assert design.controller.D.ravel() == pytest.approx([-2, -1], abs=0.35)


@pytest.mark.parametrize(("seed", "dt"), [(1, 0), (2, 0), (4, 0), (3, 1), (7, 1)])
def test_badly_scaled_plants_reach_their_known_level(seed, dt):
    plant, nmeas, ncon, known = feasible_plant(seed, states=3, dt=dt)
    assert checked(plant, nmeas, ncon).gamma <= 1.06 * known


@settings(max_examples=3)
@given(st.floats(1, 6))
def test_units_do_not_change_the_level(decades):
    ratios = []
    for spread in 0, decades:
        plant, nmeas, ncon, known = feasible_plant(5, states=2, variables=1, decades=spread)
        ratios.append(lpv.hinfsyn(plant, nmeas, ncon).gamma / known)
    assert ratios[1] == pytest.approx(ratios[0], rel=0.01)


@pytest.mark.parametrize("dt", [0, 1])
def test_the_lyapunov_matrix_proves_the_level_inside_the_box(dt):
    plant, nmeas, ncon, _ = feasible_plant(4, states=3, variables=2, dt=dt, decades=0.5)
    design = lpv.hinfsyn(plant, nmeas, ncon)
    P, gamma = design.certificate.lyapunov(), design.gamma
    assert np.linalg.eigvalsh(P)[0] > 0
    for p in np.random.default_rng(0).uniform(*plant.bounds.T, (10, 2)):
        G = plant.freeze(p).lft(design.controller.freeze(p), ncon, nmeas)
        x, w = np.vsplit(np.eye(G.nstates + G.ninputs), [G.nstates])
        dx, z = np.hstack([G.A, G.B]), np.hstack([G.C, G.D])
        change = dx.T @ P @ dx - x.T @ P @ x if dt else dx.T @ P @ x + x.T @ P @ dx
        assert scipy.linalg.eigvalsh(change + z.T @ z / gamma - gamma * w.T @ w)[-1] < 0


def first_order(B=(1, 0), C=(1, 0), D=(0, 0), dt=0):
    parts = (np.reshape(M, (2, 1, 1)) for M in [(0.5, 0.3) if dt else (-1, 0.5), B, C, D])
    return lpv.lpvss(*parts, bounds=[(-1, 1)], inputs="u", outputs="y", dt=dt)


@pytest.mark.parametrize(
    ("varying", "before", "after", "dt"),
    [
        ({"B": (2, 1)}, True, False, 0),
        ({"C": (2, -1)}, False, True, 0),
        ({"B": (2, 1), "C": (2, -1)}, True, True, 0.1),
        ({"D": (0.5, 0)}, True, False, 0.1),
        ({"D": (0.5, 0.2)}, True, True, 0),
    ],
    ids=["B", "C", "B and C", "constant D", "D"],
)
def test_constant_gains_are_no_worse_than_filters(varying, before, after, dt):
    weight = ct.c2d(W1, dt) if dt else W1
    P = lpv.augw(first_order(**varying, dt=dt), weight, 0.1)
    design = checked(P)
    assert isinstance(design.closed_loop, lpv.AffineLPVSystem)
    assert "fast filter" in " ".join(design.notes)
    lag = ct.ss(0, 1, 1, 0, dt) if dt else ct.ss(-50, 50, 1, 0)
    filtered = lpv.series(
        lpv.append(1, lag if before else 1), P, lpv.append(1, 1, lag if after else 1)
    )
    assert design.gamma <= 1.01 * lpv.hinfsyn(filtered, 1, 1).gamma


def test_a_solver_that_stalls_at_the_first_speed_limit_gets_a_higher_one(monkeypatch):
    # With these constant channels no poles within twice the plant's speed stabilize the box.
    held, seen = np.array([True, True]), np.array([False, True])
    direct = ~np.outer(held, seen)
    monkeypatch.setattr(
        problem, "patterns", lambda _, off, __: [Pattern(held, seen, direct, off, off)]
    )
    assert fastest(checked(two_loops(), 2, 2)) > 6


def test_only_the_channels_that_vary_are_held_constant():
    A = [[[0, 1], [1, 0]], [[2, 0], [0, -2]]]
    B = [[[1, 0, 2, 0], [1, 0, 0, 1]], [[0, 0, 1, 0], [0, 0, 0, 0]]]
    C = [[1, 1], [0, 0], [0, 0], [1, 0]]
    D = [[0, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0.1, 0, 0]]
    design = checked(lpv.lpvss(A, B, C, D, bounds=[(-1, 1)]), 1, 2)
    assert design.controller.C[1].any(axis=1).tolist() == [False, True]
    assert "u[2]" in design.notes[0]
    assert "u[3]" not in design.notes[0]


@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_varying_channels_gives_an_affine_loop(seed):
    rng = np.random.default_rng(seed)
    M = rng.normal(size=(3, 6, 6)) * np.array([1, 0.1, 0.1])[:, None, None]
    M[0, :2, :2] -= 3 * np.eye(2)
    M[1:, 4:] *= rng.integers(2, size=(2, 1))
    M[1:, :, 4:] *= rng.integers(2, size=2)
    M[:, 4:, 4:] *= rng.integers(2, size=(2, 2))
    M[1:, 4:, 4:] *= seed % 2
    parts = M[:, :2, :2], M[:, :2, 2:], M[:, 2:, :2], M[:, 2:, 2:]
    design = checked(lpv.lpvss(*parts, bounds=[(-1, 1), (0, 2)]), 2, 2)
    assert isinstance(design.closed_loop, lpv.AffineLPVSystem)
    assert "relaxed" not in str(design)


def two_loops():
    """B varies in the first loop and C in the second, so a filter on each side removes D22."""
    one = np.eye(2)
    B, C = [one, np.diag([0.8, 0])], [one, np.diag([0, 0.8])]
    return lpv.augw(lpv.lpvss([0 * one, 3 * one], B, C, 0.05 * one, bounds=[(-1, 1)]), W1, 0.3)


def test_feedthrough_costs_no_more_than_filters_on_different_sides():
    P = two_loops()
    design, lag = checked(P, 2, 2), ct.ss(-200, 200, 1, 0)
    assert design.controller.C[1].any(axis=1).tolist() == [False, True]
    filtered = lpv.series(lpv.append(np.eye(2), lag, 1), P, lpv.append(np.eye(5), lag))
    assert design.gamma <= lpv.hinfsyn(filtered, 2, 2).gamma


@pytest.mark.parametrize(("D", "count"), [(np.eye(2), 4), (np.ones((2, 2)), 2), (np.eye(4), 2)])
def test_each_way_of_sharing_the_feedthrough_is_tried_up_to_a_limit(D, count):
    n = len(D)
    G = lpv.lpvss([-np.eye(n), np.eye(n)], np.eye(n), np.eye(n), D, bounds=[(0, 1)])
    found = problem.SynthesisProblem(lpv.augw(G, 1), n, n, GainCertificate, Solver()).patterns
    assert len(found) == count
    assert not any(D[~each.measurements][:, ~each.controls].any() for each in found)


def test_variables_without_range_or_effect_are_kept():
    G = lpv.lpvss([[[-1]], [[1]], [[0]], [[1]]], 1, 1, 0, bounds=[(2, 2), (0, 1), (0, 1)])
    design = checked(lpv.augw(G, W1, 0.1))
    assert design.controller.A[1:].any(axis=(1, 2)).tolist() == [False, False, True]


@pytest.fixture(scope="module")
def tank():
    """x' = u − x³ and y = x + 1, about x = 2."""
    plant = ct.nlsys(
        lambda t, x, u, params: u - x**3,
        lambda t, x, u, params: x + 1,
        inputs="flow",
        outputs="level",
        states="x",
        name="tank",
    )
    return lpv.embed(plant, {"x": (1, 3)}, about=([2], [8]))


def test_mixsyn_supplies_the_trim_and_schedules_itself(tank):
    design = lpv.mixsyn(tank, W1, 0.01)
    K, loop = design.controller, design.closed_loop
    assert (K.input_labels, K.output_labels, K.scheduling) == (["e"], ["flow"], None)
    assert (K.offsets.u.tolist(), K.offsets.y.tolist()) == ([0], [8])
    assert loop.offsets.u == pytest.approx([3], rel=1e-14)
    assert loop.scheduling is not None
    assert (K.name, loop.name) == ("tank_controller", "tank_loop")
    assert (design.needs, design.notes) == ([], [])  # The level gives the state.
    T = np.linspace(0, 10, 501)
    r = 3 + 0.3 * np.sin(T) ** 2
    z = lpv.simulate(loop, T, r, loop.offsets.x).outputs[:, :] - loop.offsets.y[:, None]
    assert 0 < np.linalg.norm(z) < design.gamma * np.linalg.norm(r - 3)


def test_hinfsyn_takes_the_measurement_in_its_own_units(tank):
    parts = [tank, ct.summing_junction(["d", "u"], "flow"), ct.tf(0.1, 1, inputs="u", outputs="zu")]
    parts.append(ct.summing_junction(["level", "n"], "sensor"))
    P = lpv.interconnect(parts, inputs=["d", "n", "u"], outputs=["level", "zu", "sensor"])
    design = checked(P)
    K, loop = design.controller, design.closed_loop
    assert (K.input_labels, K.output_labels) == (["sensor"], ["u"])
    assert (K.offsets.u[0], K.offsets.y[0]) == (P.offsets.y[2], P.offsets.u[2])
    assert (loop.input_labels, loop.output_labels) == (["d", "n"], ["level", "zu"])
    rest = lpv.simulate(
        loop, np.linspace(0, 1, 5), np.outer(loop.offsets.u, [1] * 5), loop.offsets.x
    )
    assert rest.outputs[0] == pytest.approx(3)
    assert len(design.needs) == 1


def test_the_notes_say_when_the_level_is_for_the_model_only():
    plant = ct.nlsys(
        lambda t, x, u, params: [x[1] - x[0] ** 3, u[0] - x[1] - x[1] ** 3],
        lambda t, x, u, params: x[0],
        states=["a", "b"],
        inputs="u",
        outputs="y",
    )
    region = {"a": (-1, 1), "b": (-1, 1)}
    for words, model in {
        "reduced model only": lpv.reduce_scheduling(lpv.embed(plant, region), 1).model,
        "holds b at one value": lpv.embed(plant, region | {"b": (0, 0)}),
        "not written about an equilibrium": lpv.embed(plant, region, about=([0.5, 0], 0)),
    }.items():
        assert words in " ".join(lpv.mixsyn(model, 1 / (s + 1), 1).notes)


def test_a_chain_of_integrators_is_designed_for_at_its_own_crossover():
    # S is 1 at high frequency, where the weight is 1/2.
    assert 0.5 < checked(lpv.augw(1e6 / s**4, W1, 0.1)).gamma < 0.7
