"""`stability` and `l2gain` against known answers, and attempts to break their certificates."""

import dataclasses
import itertools
import pickle

import control as ct
import numpy as np
import pytest
import scipy.linalg

import control_lpv as lpv
from control_lpv.lmi import driver, external, interior_point
from control_lpv.lmi.answer import Answer

from .cases import chain, hidden_gain, random_affine, random_rational, rescaled, spring, van_der_pol

METHODS = ["vertex", "multiplier"]
S = ct.tf("s")


@pytest.mark.parametrize("method", METHODS)
def test_the_margin_of_quadratic_stability(method):
    edge = 1 + 2 * np.sqrt(2)
    assert lpv.stability(spring(0.999 * edge), method=method).verify()
    beyond = lpv.stability(spring(1.001 * edge), method=method)
    assert (beyond.certified, beyond.verify(), beyond.status) == (False, False, "infeasible")
    assert "unstable" not in str(beyond)


@pytest.mark.parametrize("method", METHODS)
def test_a_gain_that_no_frozen_system_shows(method):
    free = lpv.l2gain(hidden_gain(), method=method)
    assert 1 <= free.gamma <= 1.0005
    assert free.lower < 1e-12
    slow = lpv.l2gain(hidden_gain(rates=[(-0.2, 0.2)]), lyapunov="affine", method=method)
    assert 0.5215 <= slow.gamma <= 0.54


def test_the_chain_of_masses():
    assert lpv.l2gain(chain(5, 4, 0.2)).gamma == pytest.approx(0.43348, rel=5e-4)
    scaled = lpv.l2gain(chain(5, 4, 0.2), method="multiplier")
    assert scaled.gamma == pytest.approx(0.45648, rel=5e-4)
    assert lpv.l2gain(chain(8, 8, 0.2), method="multiplier").gamma == pytest.approx(
        0.4030, rel=5e-4
    )
    large = lpv.l2gain(chain(8, 8, 0.2))
    assert (large.method, large.gamma) == ("vertex", pytest.approx(0.344166, rel=2e-5))
    assert large.lower == pytest.approx(ct.linfnorm(large.system.freeze(large.point))[0])


def lti_systems():
    for seed in range(6):
        yield random_affine(seed, dt=0.1 * (seed % 2), nx=1 + seed, count=0).freeze([])
    yield from [1 / (S**2 + 1e-4 * S + 1), 1 / ((S + 1e-4) * (S + 1) * (S + 1e4))]
    yield from [ct.ss(1 / (S + 1)) - ct.ss(1 / (S + 1.00001)), ct.tf([1, 2], [1, 0, 0], True)]
    yield from [ct.c2d(ct.ss(1 / (S**2 + 0.1 * S + 1)), 1e-6), ct.c2d(1 / (S + 1) ** 3, 0.01)]
    yield from [ct.ss([], [], [], [[3, 4]]), ct.ss(-2, 1, 1, 0, None)]


@pytest.mark.parametrize("G", list(lti_systems()), ids=lambda G: "")
def test_without_variables_the_gain_is_the_peak(G):
    result = lpv.l2gain(G)
    peak = ct.linfnorm(G)[0]
    assert result.gamma == pytest.approx(peak, rel=1e-3)
    assert result.lower <= result.gamma
    assert result.verify()


@pytest.mark.parametrize(
    ("G", "status"),
    [
        (1 / (S - 1), "unstable"),
        (1 / (S - 1e-12), "unstable"),
        (ct.ss(np.diag([-1, 1e-3]), [[1], [0]], [[1, 0]], 0), "unstable"),
        (ct.ss(-1.001, 1, 1, 0, True), "unstable"),
        (1 / S, "marginal"),
        (1 / (S**2 + 1), "marginal"),
        (ct.ss(1, 1, 1, 0, 0.1), "marginal"),
    ],
)
def test_an_unstable_system_is_never_certified(G, status):
    gain = lpv.l2gain(G)
    assert (gain.status, gain.gamma, gain.input_energy) == (status, np.inf, 0)
    assert lpv.stability(G).status == status
    with pytest.raises(lpv.LPVError, match="no Lyapunov matrix"):
        gain.lyapunov()


def test_an_unstable_point_between_stable_vertices_is_shown():
    A = [[[-1, 1.02], [1.02, -1]], [[0, 1], [-1, 0]]]
    result = lpv.stability(lpv.lpvss(A, [[1], [0]], [[1, 0]], 0, bounds=[(-0.3, 3)]))
    assert result.status == "unstable"
    assert result.system.freeze(result.point).poles().real.max() > 0


@pytest.mark.parametrize("method", METHODS)
def test_a_loop_that_is_singular_inside_the_box_is_not_certified(method):
    # det(I − Dzw Δ) = (p0 − 0.3)² + (p1 − 0.7)², up to a factor: zero at one point only.
    rotation = np.array([[0, -1], [1, 0]])
    inverse = np.linalg.inv(0.3 * np.eye(2) + 0.7 * rotation)
    Dzw = np.vstack([np.eye(2)] * 2) @ inverse @ np.hstack([np.eye(2), rotation])
    G = ct.ss(-1, np.eye(5)[[4]], np.ones((5, 1)), scipy.linalg.block_diag(Dzw, 0))
    assert not lpv.stability(lpv.lpvlfr(G, [2, 2], bounds=[(-1, 1)] * 2), method=method)
    assert lpv.stability(lpv.lpvlfr(G, [2, 2], bounds=[(-0.2, 0.2)] * 2), method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("A", "dt", "rate"), [(-3, 0, 2.5), (0, 0.1, 10 * np.log(2)), (0, True, np.log(2))]
)
def test_the_decay_rate(A, dt, rate, method):
    model = lpv.lpvss([[[A]], [[1]]], 1, 1, 0, bounds=[(0, 0.5)], dt=dt)
    result = lpv.stability(model, decay=0.999 * rate, method=method)
    assert result.verify()
    assert not dataclasses.replace(result, decay=rate).verify()
    assert lpv.stability(model, decay=1.001 * rate, method=method).status == "slow"


@pytest.mark.parametrize("method", METHODS)
def test_slow_variation_is_stable_where_fast_is_not_certified(method):
    options = {"lyapunov": "affine", "method": method}
    model = spring(6).replace(rates=[(-1, 0.5)])
    result = lpv.stability(model, decay=0.05, **options)
    for p, rate in itertools.product(np.linspace(0, 6, 13), [-1, 0.5]):
        A, P = model.freeze([p]).A, result.lyapunov([p])
        change = (result.lyapunov([1]) - result.lyapunov([0])) * rate
        assert np.linalg.eigvalsh(A.T @ P + P @ A + change + 0.1 * P)[-1] < 0
    with pytest.raises(ValueError, match="Pass p"):
        result.lyapunov()
    assert not lpv.stability(model.replace(rates=[(-1, np.inf)]), **options)


@pytest.mark.parametrize("seed", range(6))
def test_units_change_no_verdict_and_no_gain(seed):
    rng, dt = np.random.default_rng(seed), 0.1 * (seed % 3 == 2)
    model, method = random_affine(seed + 20, dt), METHODS[seed % 2]
    states, (i, o) = 10.0 ** rng.choice([-6, 6], 3), 10.0 ** rng.choice([-6, 6], 2)
    time = 1 if dt else 10.0 ** rng.choice([-3, 3])
    expected = lpv.l2gain(model, method=method).gamma * i * o
    found = lpv.l2gain(rescaled(model, states, i, o, time), method=method).gamma
    assert found == pytest.approx(expected, rel=1e-3, abs=0)
    assert found < np.inf
    for k, status in (3.8, "certified"), (3.86, "infeasible"):
        assert (
            lpv.stability(rescaled(spring(k), states[:2], time=time), method=method).status
            == status
        )


def test_units_do_not_change_a_gain_with_rates():
    model = rescaled(hidden_gain(rates=[(-0.2, 0.2)]), [1e6, 1e-6], 1e-6, 1e-6, 1e3)
    assert lpv.l2gain(model, lyapunov="affine").gamma * 1e12 == pytest.approx(0.5215, rel=1e-3)


def test_coordinates_that_no_diagonal_scaling_cures():
    rng, model = np.random.default_rng(0), chain(2, 2, 0.2)
    U, V = (np.linalg.qr(rng.normal(size=(4, 4)))[0] for _ in range(2))
    T = U * np.geomspace(1, 1e5, 4) @ V
    back = np.linalg.inv(T)
    mixed = lpv.lpvss(T @ model.A @ back, T @ model.B, model.C @ back, 0, bounds=model.bounds)
    result = lpv.l2gain(mixed)
    assert result.gamma == pytest.approx(lpv.l2gain(model).gamma, rel=1e-3)
    assert dissipation(model, result.gamma * 1.01, T.T @ result.lyapunov() @ T, [0.2, 0]) < 1e-4


def dissipation(model, gamma, P, p, after=None, change=0):
    """The largest eigenvalue of V' + |y|²/γ − γ |u|², written out for a frozen system."""
    G, n = model.freeze(p), model.nstates
    X, U = np.vsplit(np.eye(n + G.ninputs), [n])
    dX, Y = np.hstack([G.A, G.B]), np.hstack([G.C, G.D])
    if model.dt:
        V = dX.T @ after @ dX - X.T @ P @ X
    else:
        V = X.T @ P @ dX + dX.T @ P @ X + X.T @ (change + 0 * P) @ X
    return np.linalg.eigvalsh(V + Y.T @ Y / gamma - gamma * U.T @ U)[-1]


@pytest.mark.parametrize("lyapunov", ["constant", "affine"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("kind", ["affine", "rational", "hidden"])
def test_the_inequality_holds_inside_the_box(kind, dt, method, lyapunov):
    rates = np.array([(-0.1, 0.3), (-np.inf, np.inf)])
    if kind == "hidden":
        model = hidden_gain(rates=rates[:1])
        model = ct.c2d(model, 0.5, "euler") if dt else model
    else:
        model = {"affine": random_affine, "rational": random_rational}[kind](3, dt, rates=rates)
    result = lpv.l2gain(model, method=method, lyapunov=lyapunov)
    assert result.lower <= result.gamma < np.inf
    rng, (low, high) = np.random.default_rng(0), model.bounds.T
    for _ in range(40):
        p = np.clip(rng.uniform(1.2 * low, 1.2 * high), low, high)
        step = np.array([rng.choice(pair) for pair in np.clip(model.rates, -9, 9)])
        P, after = result.lyapunov(p), result.lyapunov(np.clip(p + step, low, high))
        assert np.linalg.eigvalsh(P)[0] > 0
        assert dissipation(model, result.gamma, P, p, after, result.lyapunov(p + step) - P) < 0


def switched_gain(systems):
    """The exact gain over a finite horizon, of discrete-time systems that take turns."""
    m, n = systems[0].ninputs, len(systems)
    x, rows = np.zeros((systems[0].nstates, m * n)), []
    for G, u in zip(systems, np.vsplit(np.eye(m * n), n), strict=True):
        rows.append(G.C @ x + G.D @ u)
        x = G.A @ x + G.B @ u
    return np.linalg.norm(np.vstack(rows), 2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [hidden_gain(), spring(1), random_affine(5, 0.1)], ids=range(3))
def test_switching_between_vertices_never_beats_gamma(model, method):
    gamma, rng = lpv.l2gain(model, method=method).gamma, np.random.default_rng(0)
    # With D = 0, the mean of y over a step has no more energy than y has.
    systems = [G if model.dt else step_mean(G, 0.2) for G in model.vertices()]
    orders = [np.repeat(np.arange(100), dwell)[:100] % len(systems) for dwell in (1, 3, 4, 5, 10)]
    orders += [np.repeat(rng.integers(len(systems), size=25), 4) for _ in range(3)]
    best = max(switched_gain([systems[k] for k in order]) for order in orders)
    assert 0.3 * gamma < best <= gamma


def step_mean(G, h):
    n, m = G.B.shape
    M = np.zeros((n + m + G.noutputs,) * 2)
    M[:n, : n + m], M[n + m :, : n + m] = np.hstack([G.A, G.B]), np.hstack([G.C, G.D]) / h
    E = scipy.linalg.expm(M * h)
    return ct.ss(E[:n, :n], E[:n, n : n + m], E[n + m :, :n], E[n + m :, n : n + m], h)


@pytest.mark.parametrize("method", METHODS)
def test_a_corrupted_certificate_fails(method):
    result = pickle.loads(pickle.dumps(lpv.l2gain(spring(3), method=method)))
    assert result.verify()
    for gamma in result.gamma * 0.999, np.nan, -1.0:
        assert not dataclasses.replace(result, gamma=gamma).verify()
    assert not dataclasses.replace(result, system=spring(3.5)).verify()
    values = result.proof.values
    for key, factor in itertools.product(values, [-1, 2, np.nan]):
        if key != "gamma":  # The claim takes its place.
            proof = dataclasses.replace(result.proof, values=values | {key: values[key] * factor})
            assert not dataclasses.replace(result, proof=proof).verify()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "gamma"),
    [
        (lpv.lpvss([], [], [], [[[1]], [[2]]], bounds=[(-2, 1)]), 3),
        (lpv.lpvss([[[-1]], [[1]]], np.zeros((1, 0)), 1, 0, bounds=[(0, 0.5)]), 0),
        (lpv.lpvss([[[-1]], [[1]]], 1, np.zeros((0, 1)), 0, bounds=[(0, 0.5)]), 0),
        (lpv.lpvss([[[-1]], [[1]]], 1, 1, 0, bounds=[(0.5, 0.5)]), 2),
        (lpv.lpvss([[[-1]], [[0]]], 1, 1, 0), 1),
        (lpv.lpvss(-1, 0, 1, 0), 0),
        (lpv.lpvlfr(ct.ss([], [], [], [[0.5, 1], [1, 0]]), [1], bounds=[(-1, 1)]), 2),
        (spring(1).to_lfr(normalize=True), lpv.l2gain),
    ],
    ids=range(8),
)
def test_degenerate_models(model, gamma, method):
    gamma = gamma(model.to_affine()).gamma if callable(gamma) else gamma
    assert lpv.l2gain(model, method=method).gamma == pytest.approx(gamma, rel=1e-4, abs=1e-6)
    assert lpv.stability(model, method=method).verify()


def test_a_failing_solver_is_replaced_and_never_means_infeasible(monkeypatch):
    monkeypatch.setattr(interior_point, "minimize", lambda *_: Answer("it stopped"))
    assert lpv.l2gain(hidden_gain()).gamma == pytest.approx(1, rel=1e-3)
    monkeypatch.setattr(external, "minimize", lambda *_: Answer("it stopped too"))
    for analysis in lpv.stability, lpv.l2gain, lpv.h2norm, lpv.region_of_attraction:
        result = analysis(spring(1))
        assert result.status == "failed"
        assert "(it stopped; it stopped too), which says nothing about the model" in result.reason


def test_a_solver_that_claims_success_is_not_trusted(monkeypatch):
    monkeypatch.setattr(external, "minimize", lambda _, c, *rest: Answer("", [np.ones(len(c))], -1))
    for analysis in lpv.stability, lpv.l2gain:
        assert analysis(spring(5), solver="clarabel").status == "failed"


@pytest.mark.parametrize("solver", ["clarabel", "SCS"])
@pytest.mark.parametrize("method", METHODS)
def test_other_solvers_agree(solver, method):
    for analysis in lpv.l2gain, lpv.h2norm:
        gamma = analysis(spring(2), method=method).gamma
        assert analysis(spring(2), method=method, solver=solver).gamma == pytest.approx(gamma, 1e-3)
    assert lpv.stability(spring(5), method=method, solver=solver).status == "infeasible"
    area = lpv.region_of_attraction(van_der_pol()[1], solver=solver, over="bounds").volume
    assert area == pytest.approx(2.974, rel=1e-3)


def test_running_out_of_time_is_a_failure(monkeypatch):
    monkeypatch.setattr(driver, "SECONDS", 0.0)
    result = lpv.l2gain(chain(5, 4, 0.2))
    assert (result.status, "ran out of time" in result.reason) == ("failed", True)


def test_large_problems_are_refused_with_a_remedy():
    with pytest.raises(lpv.LPVError, match=r"size limit.*method='multiplier'"):
        lpv.l2gain(chain(20, 20, 0.05), method="vertex")
    with pytest.raises(lpv.LPVError, match=r"600 states.*reduce the number of states"):
        lpv.stability(chain(300, 1, 0.05))
    result = lpv.l2gain(chain(20, 20, 0.05))
    assert (result.method, result.gamma) == ("multiplier", pytest.approx(0.05111, rel=5e-4))


@pytest.mark.parametrize(
    ("sys", "options", "error", "message"),
    [
        (van_der_pol()[0], {}, TypeError, "Embed it with a region"),
        (ct.nlsys(lambda t, x, u, p: -x, states=1, inputs=1), {}, TypeError, "Embed it"),
        (np.eye(2), {}, TypeError, "Give an LPV system"),
        (van_der_pol(None)[1], {}, lpv.LPVError, "Give embed a region"),
        (spring(1), {"lyapunov": "affine"}, lpv.LPVError, "needs bounds on the rates"),
        (spring(1), {"lyapunov": "cubic"}, ValueError, "Choose 'constant'"),
        (spring(1), {"method": "grid"}, ValueError, "Choose 'auto'"),
        (spring(1), {"solver": "OSQP"}, ValueError, "not an installed solver"),
        (spring(1), {"solver": 3}, TypeError, "Give a name"),
        (spring(1), {"decay": -1}, ValueError, "zero or positive"),
        (spring(1), {"decay": np.nan}, ValueError, "NaN"),
    ],
    ids=range(11),
)
def test_bad_arguments(sys, options, error, message):
    with pytest.raises(error, match=message):
        lpv.stability(sys, **options)
