"""Lyapunov matrices on a basis, with rate bounds: published figures, closed forms and runs."""

import dataclasses
import json
import pickle
from functools import cache, partial

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import control_lpv as lpv

from .moving_paths import (
    along,
    closed,
    dissipation_excess,
    matrices,
    operator,
    reloaded,
    triangle,
    worst_gain,
)

STEP = 0.1


def quadratic(p):
    return [p[0], p[0] ** 2]


def on_k(function, bounds, rates, dt=0):
    """A continuous model on one parameter, or its Euler model."""
    model = lpv.lpvss(lambda p: function(p[0]), bounds={"k": bounds}, rates={"k": rates})
    return ct.c2d(model, dt, "euler") if dt else model


def spring(dt=0, rates=(-1, 1)):
    """It has no constant Lyapunov matrix."""
    return on_k(
        lambda k: ([[0, 1], [-k, -1 if dt else -0.6]], [[0], [1]], [[1, 0]], 0), (1, 4), rates, dt
    )


def lag(dt=0, rates=(-1, 1), bounds=(1, 2)):
    return on_k(lambda k: (-k, 1, 1, 0), bounds, rates, dt)


def embedded(force, output=lambda x: x[0], dt=0):
    plant = ct.nlsys(
        lambda t, x, u, params: [x[1], -force(x[0]) - 0.6 * x[1] + u[0]],
        lambda t, x, u, params: [output(x)],
        states=["x", "v"],
        inputs=["u"],
        outputs=["y"],
    )
    model = lpv.embed(plant, {"x": (-1, 1), "v": (-0.5, 0.5), "u": (-1, 1)})
    return plant, ct.c2d(model, dt, "euler") if dt else model


def duffing(x):
    return x + x**3


# Published figures and closed forms.


def test_the_scheduled_pi_loop_of_the_lpvtools_manual():
    def part(function):
        return on_k(
            lambda p: function(np.sqrt(133.6 - 16.8 * p), np.sqrt(4.8 * p - 8.6)),
            (2, 7),
            (-0.1, 0.1),
        )

    G = part(lambda tau, K: (-1 / tau, 1 / tau, K, 0))
    C = part(lambda tau, K: (0, 0.0625 * tau / K, 1, (0.35 * tau - 1) / K))
    S = lpv.feedback(1, 1.1 * G * ct.ss(ct.tf(*ct.pade(0.5, 2))) * C)
    assert 20.14 <= lpv.l2gain(S).gamma <= 20.35
    result = lpv.l2gain(S, lyapunov=lambda p: [p[0], p[0] ** 2, 1 / p[0], np.sqrt(p[0])])
    # The same LMIs on 201 points need 1.3811. The manual prints 1.2968, from six points.
    assert 1.381 <= result.gamma <= 1.43
    assert dissipation_excess(result, count=21) < 0


@pytest.mark.parametrize(("dt", "speed"), [(0, 0.5), (STEP, 0.05), (STEP, 100)])
def test_a_lag_between_two_reciprocal_gains(dt, speed):
    """With y = eᵏ x and x' = −x + e⁻ᵏ u, it is y' = (k' − 1) y + u. So a falling k does no harm."""

    def gain(rates, **options):
        model = on_k(lambda k: (-1, np.exp(-k), np.exp(k), 0), (0, 1), rates, dt)
        return lpv.l2gain(model, **options)

    def basis(p):
        return [np.exp(2 * p[0])]

    assert gain((-speed, 0), lyapunov=basis).gamma == pytest.approx(1, rel=3e-3)
    rising = gain((0, speed), lyapunov=basis)
    path = np.clip(speed * STEP * np.arange(-60, 140), 0, 1)
    steps = along(partial(matrices, rising.system), path, None if dt else STEP)
    assert 1 < worst_gain(steps) <= rising.gamma
    assert dissipation_excess(rising) < 0
    if not dt:
        assert gain((0, speed)).gamma == pytest.approx(np.cosh(1), rel=3e-3)


def test_for_a_constant_parameter_the_regulator_is_riccatis():
    model = on_k(lambda k: (k, 1, 1, 0), (-1, 1), (0, 0))
    design = lpv.lqr(model, 1, 1, lyapunov=lambda p: [np.sqrt(1 + p[0] ** 2) - p[0]])
    assert design.cost([1]) == pytest.approx(1 + 2**0.5, rel=3e-3)
    for k in -1, 0, 1:
        assert design.certificate.lyapunov([k]).item() >= k + np.hypot(1, k)


# No run beats a bound.


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.01, STEP]), st.sampled_from([0, 0.3, 5]))
def test_the_inequality_holds_between_the_samples(seed, dt, falling):
    rng = np.random.default_rng(seed)
    M, kink = rng.uniform(-0.7, 0.7, (3, 3, 3)), rng.uniform(-0.5, 0.5)

    def function(k):
        G = M[0] + M[1] * np.sin(2 * k) + M[2] * k * k
        return G[:2, :2] - 3 * np.eye(2), G[:2, 2:], G[2:, :2], G[2:, 2:]

    model = on_k(function, (-1, 1), (-falling, 0.5), dt)
    result = lpv.l2gain(model, lyapunov=lambda p: [np.sin(2 * p[0]), abs(p[0] - kink)])
    assert result.lower <= result.gamma
    assert dissipation_excess(result) < 0


@pytest.mark.parametrize("dt", [0, STEP])
def test_no_path_at_the_rate_limits_beats_a_norm(dt):
    model = spring(dt, (-1, 2))
    gain, h2 = (norm(model, lyapunov=quadratic) for norm in (lpv.l2gain, lpv.h2norm))
    assert not lpv.stability(model)
    for rest in 0, 40:
        path = triangle((1, 4), (-1, 2), STEP, 250, rest)
        T = operator(along(partial(matrices, model), path, None if dt else STEP))[0]
        assert 0.4 * gain.gamma < np.linalg.norm(T, 2) <= gain.gamma
        impulses = np.linalg.norm(T, axis=0) / (1 if dt else STEP**0.5)
        assert 0.6 * h2.gamma < impulses.max() <= h2.gamma
    for result in gain, h2:
        assert not dataclasses.replace(result, gamma=0.98 * result.gamma).verify()
    assert not dataclasses.replace(gain, system=spring(dt, (-2, 2))).verify()


def test_no_certificate_is_given_at_a_rate_that_pumps_the_spring():
    model = spring(rates=(-1e3, 1e3)).replace(bounds={"k": (1, 9)})
    steps = along(partial(matrices, model), np.resize([1] * 14 + [9] * 5, 190), STEP)
    assert np.abs(operator(steps)[1][-19:]).max() > 10
    result = lpv.stability(model, lyapunov=quadratic)
    assert result.status == "infeasible"
    assert result.reason.endswith("slower rates, or narrower bounds.")


@cache
def stable_spring():
    return lpv.stability(spring(), lyapunov=quadratic)


@cache
def regulator(dt):
    model = on_k(
        lambda k: ([[0, 1], [-k, 0.2]], [[0], [1 / k]], [[1, 0]], 0), (1, 3), (-0.5, 1), dt
    )
    return model, lpv.lqr(model, 1, 1, lyapunov=lambda p: [p[0]])


@pytest.mark.parametrize("dt", [0, STEP])
def test_no_path_at_the_rate_limits_beats_the_cost(dt):
    model, design = regulator(dt)
    step, x = dt or 0.04, np.array([[1, 0, 1, 1], [0, 1, 1, -1]])

    def frozen(k):
        (A, B, _, _), K = matrices(model, k), design.gain({"k": k})
        return A - B @ K, B, np.vstack([np.eye(2), K]), np.zeros((3, 1))

    path = triangle((1, 3), (-0.5, 1), step, round(12 / step))
    steps = along(frozen, path, None if dt else step)
    for start in 0, round(2 / step):
        costs = ((operator(steps[start:])[1] @ x) ** 2).sum(axis=0) * (1 if dt else step)
        known = np.diag(x.T @ design.certificate.lyapunov({"k": path[start]}) @ x)
        assert (0.2 * known < costs).all()
        assert (costs <= known).all()
        assert (known <= design.cost(x)).all()


def generalized(dt, through=0.0):
    def function(k):
        return k - 1, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, through * k]]

    return on_k(function, (0, 2), (-0.5, 0.5), dt)


@pytest.mark.parametrize(
    ("method", "dt", "through"), [(lpv.hinfsyn, 0, 0.5), (lpv.hinfsyn, STEP, 0), (lpv.h2syn, 0, 0)]
)
def test_no_path_at_the_rate_limits_beats_a_controller(method, dt, through, tmp_path):
    P = generalized(dt, through)
    design = method(P, 1, 1, lyapunov="affine", backoff=1.1)
    assert isinstance(design.controller, lpv.LPVLFRSystem)
    assert design.needs == ["k"]
    assert "while k stays within its bounds and rates" in " ".join(str(design).split())
    K = reloaded(design, tmp_path).controller

    def frozen(k):
        return closed(matrices(P, k), matrices(K, k))

    step = dt or 0.05
    path = triangle((0, 2), (-0.5, 0.5), step, 240, rest=60)
    T = operator(along(frozen, path, None if dt else step))[0]
    if method is lpv.h2syn:
        found = ((T**2).sum(axis=0).reshape(-1, 2).sum(axis=1).max() / step) ** 0.5
    else:
        found = np.linalg.norm(T, 2)
        assert dissipation_excess(design.certificate, frozen) < 0
    assert 0.6 * design.gamma < found <= design.gamma


def test_a_feedthrough_that_varies_leaves_the_controller_well_posed():
    static = lpv.lpvss(lambda p: ([], [], [], 1 + p[0]), bounds={"k": (0, 1)}, rates={"k": (-1, 1)})
    design = lpv.mixsyn(static, ct.tf([0.5, 2], [1, 0.02]), 0.1, lyapunov="affine", backoff=1.2)
    assert not design.controller.freeze([0.5]).D.any()


# Rates that come from the plant.


@pytest.mark.parametrize(("dt", "least", "most"), [(0, -1, 1), (STEP, -0.0975, 0.1025)])
def test_rates_are_worked_out_on_the_region(dt, least, most):
    """Here p = x², so p' = 2 x v."""
    model = embedded(duffing, dt=dt)[1]
    result = lpv.stability(model, lyapunov=quadratic)
    ((low, high),) = result.system.rates
    assert 1.05 * least <= low <= least
    assert most <= high <= 1.05 * most
    assert model.rates is None
    assert "assumed" not in str(result)
    assert "assumed" in str(lpv.stability(model.replace(rates=[(-0.01, 0.01)]), lyapunov="affine"))


@pytest.mark.parametrize("edge", [0, 0.5])
def test_a_variable_that_jumps_has_no_rate(edge):
    model = embedded(lambda x: np.where(x > edge, 2 * x, x))[1]
    with pytest.raises(lpv.LPVError, match="no finite rates"):
        lpv.stability(model, lyapunov=quadratic)


def test_the_plant_keeps_to_its_region_below_the_input_energy():
    plant, model = embedded(duffing)
    result, t = lpv.l2gain(model, lyapunov=quadratic), np.linspace(0, 20, 201)
    for u in np.exp(-t), np.sin(t) * np.exp(-((t - 6) ** 2) / 9):
        u = u * (result.input_energy / np.trapezoid(u**2, t)) ** 0.5
        run = ct.input_output_response(plant, t, u)
        assert 0.2 < (np.abs(run.states).max(axis=1) / [1, 0.5]).max() <= 1
        assert np.trapezoid(run.outputs**2, t) <= result.gamma**2 * result.input_energy


def test_the_scheduled_controller_keeps_its_cost_on_the_original_plant():
    plant, model = embedded(duffing)
    design = lpv.lqr(model, 1, 1, lyapunov=quadratic)
    assert design.certificate.lyapunov([0.5]) == pytest.approx(
        design.certificate.lyapunov([0.5, 0.25])
    )
    assert "rates of p[0] are proved for the plant" in str(design)
    measured = ct.nlsys(plant.updfcn, None, states=2, inputs=["u"], outputs=["x", "v"])
    loop = ct.interconnect(
        [measured, design.scheduled_controller], outputs=["x", "v", "u"], inplist=[]
    )
    t, x = np.linspace(0, 15, 151), [0.6, 0.1]
    run = ct.input_output_response(loop, t, initial_state=x)
    assert (np.abs(run.outputs).max(axis=1) <= [1, 0.5, 1]).all()
    assert 0.5 * design.cost(x) < np.trapezoid((run.outputs**2).sum(axis=0), t) <= design.cost(x)


def test_a_basis_may_read_a_variable_that_only_the_output_has():
    result = lpv.stability(embedded(lambda x: x, lambda x: np.sin(x[0]))[1], lyapunov=quadratic)
    assert result.over == "region"
    assert result.verify()


def test_bounds_that_were_set_by_hand_are_a_condition():
    model = embedded(duffing)[1].replace(bounds=[(0, 0.5)])
    for result in lpv.stability(model, lyapunov=quadratic), lpv.lqr(model, 1, 1, lyapunov="affine"):
        assert "with p[0] within the bounds" in " ".join(str(result).split())


# Incremental results.


def test_two_runs_are_compared_only_within_the_rates(tmp_path):
    plant = ct.nlsys(
        lambda t, x, u, params: [x[1], -u[1] * x[0] - 0.1 * x[0] ** 3 - 0.6 * x[1] + u[0]],
        states=["x", "v"],
        inputs=["u", "k"],
    )
    region = {"x": (-0.5, 0.5), "k": (1, 3)}
    nonlinear = lpv.embed(plant, region, exogenous=["k"], rates={"k": (-0.3, 0.3)})
    for model in spring(), nonlinear:
        assert not lpv.stability(model, incremental=True)
        result = lpv.stability(model, lyapunov=quadratic, incremental=True)
        assert "the values given for k stay within the bounds and the rates" in str(result)
        loaded = reloaded(result, tmp_path)
        assert loaded.verify()
        assert loaded.lyapunov({"k": 2}) == pytest.approx(result.lyapunov({"k": 2}))
    with pytest.raises(ValueError, match="two runs do not share"):
        lpv.stability(embedded(duffing)[1], lyapunov=quadratic, incremental=True)


# Arguments.


@pytest.mark.parametrize(
    ("lyapunov", "message"),
    [
        (None, "Choose 'constant' or 'affine'"),
        ([np.sin], "give one function"),
        (lambda p: [p[1]], r"failed on the array of \['k'\], with IndexError"),
        (lambda p: [p["k"]], "Give a function of that array"),
        (lambda p: None, "must return real numbers"),
        (lambda p: [np.sign(p[0] - 2)], "may jump"),
        (lambda p: [p[0] % 2], "may jump"),
        (lambda p: [np.sqrt(p[0] - 1)], "no bounded slope"),
        (lambda p: [1 / (p[0] - 2)], "is undefined"),
    ],
)
def test_a_bad_basis_is_refused(lyapunov, message):
    with pytest.raises((ValueError, lpv.LPVError), match=message):
        lpv.stability(spring(), lyapunov=lyapunov)


def test_a_basis_needs_rates_and_no_method():
    with pytest.raises(lpv.LPVError, match="k, which has no finite rates"):
        lpv.lqr(lag(rates=(0, np.inf)), 1, 1, lyapunov=quadratic)
    with pytest.raises(ValueError, match="takes no basis"):
        lpv.stability(lag(), lyapunov=quadratic, method="vertex")


@pytest.mark.parametrize(
    ("model", "basis"),
    [
        (ct.ss(-1, 1, 1, 0), quadratic),
        (lag(bounds=(1, 1)), quadratic),
        (lag(), lambda p: []),
        (lag(), lambda p: [np.sin(p[0]) ** 2 + np.cos(p[0]) ** 2]),
        (on_k(lambda k: ([], [], [], k), (0, 1), (-1, 1)), quadratic),
    ],
)
def test_a_basis_with_nothing_to_vary_gives_a_constant_matrix(model, basis):
    assert lpv.stability(model, lyapunov=basis).verify()
    result = lpv.l2gain(model, lyapunov=basis)
    assert result.verify()
    assert result.gamma == pytest.approx(1, rel=1e-3)
    if model.nstates:
        assert lpv.lqr(model, 1, 1, lyapunov=basis).cost([1]) == pytest.approx(2**0.5 - 1, rel=1e-2)


def test_the_size_of_a_basis_does_not_matter():
    gains = [lpv.l2gain(spring(), lyapunov=lambda p, c=c: [c * p[0]]).gamma for c in (1, 1e200)]
    assert gains[1] == pytest.approx(gains[0], rel=1e-2)


def test_a_model_on_parameters_hears_nothing_of_a_region():
    model = on_k(lambda k: (1, np.sin(k), 1, 0), (-1, 1), (-1, 1))
    with pytest.raises(lpv.InfeasibleError, match="at k = 0: no control moves") as caught:
        lpv.lqr(model, 1, 1, lyapunov=quadratic)
    assert "region" not in str(caught.value) + lpv.stability(lag(), lyapunov=quadratic).reason


# Files.


def test_a_regulator_survives_files_and_pickles(tmp_path):
    design = regulator(0)[1]
    for copy in reloaded(design, tmp_path), pickle.loads(pickle.dumps(design)):
        assert str(copy) == str(design)
        assert copy.gain([2]) == pytest.approx(design.gain([2]))
        assert copy.certificate.verify()


def test_a_cost_that_can_be_negative_proves_no_stability():
    certificate = regulator(0)[1].certificate
    forged = dataclasses.replace(certificate, weights=np.diag([-1e6, -1e6, 1]), decay=50.0)
    assert not forged.verify()


@pytest.mark.parametrize(
    "tamper",
    [
        lambda document: document["proof"]["basis"].update(inverse=True),
        lambda document: document["proof"].pop("basis"),
        lambda document: document["proof"].update(varying=[0]),
        lambda document: document.update(method="vertex"),
        lambda document: document.update(method="restricted", decay=1.0),
    ],
)
def test_a_tampered_proof_is_not_verified(tamper, tmp_path):
    path = tmp_path / "proof.json"
    lpv.save(stable_spring(), path)
    document = json.loads(path.read_text())
    tamper(document)
    path.write_text(json.dumps(document))
    try:
        assert not lpv.load(path).verify()
    except lpv.FormatError as error:
        message = str(error)
        assert "proof is not one for this system" in message


def test_hat_functions_do_as_well_as_their_span_with_lone_kinks():
    knots = np.linspace(-2, 2, 3)
    systems = [ct.ss([[0, 1], [-3 - k, -0.4]], [[0], [1]], [[1, 0]], 0) for k in knots]
    model = lpv.lpvgrid({"a": knots}, systems, rates={"a": (-0.1, 0.1)})
    hats = lpv.l2gain(model, lyapunov=lambda p: [np.interp(p[0], knots, e) for e in np.eye(3)])
    kinks = lpv.l2gain(model, lyapunov=lambda p: [p[0], abs(p[0])])
    assert hats.gamma == pytest.approx(kinks.gamma, rel=1e-3)


def test_a_rational_controller_with_its_map_can_be_sampled():
    def matrices(p):
        return [[0.5, 1 + np.cos(p[0]) / 2], [-1, np.sin(p[0])]], [[0], [1]], [[1, 0]], 0

    model = lpv.lpvss(matrices, bounds={"a": (-2, 2)}, rates={"a": (-0.1, 0.1)})
    design = lpv.lqr(model, 1, 1, lyapunov=lambda p: [np.cos(p[0]), np.sin(p[0])])
    K = ct.c2d(design.scheduled_controller, 0.01)
    assert K.output(0, [], [1, 2, 0.7]) == pytest.approx(-design.gain([0.7]) @ [1, 2])
