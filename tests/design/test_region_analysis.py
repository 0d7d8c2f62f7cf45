"""Analysis over the region, against published figures and the plants' own equations."""

import json
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import struve

import control_lpv as lpv
from control_lpv.design.plant import NormalizedPlant

from .region_plants import change, cubic, edge, grid, square, system


def assert_dissipates(result, rate, region, dt=0, count=41):
    """V' + y²/γ − γ u² ≤ 0 on a grid, with y the first state."""
    x, gamma = grid(region, count), result.gamma
    for u in np.linspace(-1, 1, 21):
        supply = gamma * u**2 - x[0] ** 2 / gamma
        assert (change(result.lyapunov(), rate, x, [u], dt) <= supply).all()


@cache
def cubic_gain(dt=0, order=("x1", "x2")):
    model = lpv.embed(system(cubic, 2, dt), square(1), order=order)
    return model, lpv.l2gain(model, over="region")


def cart(x, u):
    """Polcz, Péni, Kulcsár and Szederkényi (2020), whose bound is 0.863."""
    theta, v, omega = x
    g, d = u[0] - 5 * v - omega**2 * np.sin(theta), 7 - np.cos(theta) ** 2
    pushed = (7 * g / 3 - 10 * np.sin(theta) * np.cos(theta)) / d
    return [omega, pushed, (g * np.cos(theta) - 30 * np.sin(theta)) / d]


@pytest.mark.parametrize(
    ("states", "order"), [([1, 0, 2], None), ([2, 1, 0], ["theta", "v", "omega"])]
)
def test_the_pendulum_cart_beats_its_published_bound_in_any_order(states, order):
    region = {"theta": (-0.4, 0.4), "v": (-2, 2), "omega": (-1.2, 1.2)}
    back, labels = np.argsort(states), [[*region][k] for k in states]

    def rate(x, u):
        rates = cart([x[k] for k in back], u)
        return [rates[k] for k in states]

    plant = system(rate, labels, output=lambda x, u: x[back[0]], inputs="F")
    result = lpv.l2gain(lpv.embed(plant, region | {"F": (-1, 1)}, order=order), over="region")
    assert 0.48 < result.gamma <= 0.55
    assert result.lower == pytest.approx(0.349, abs=1e-3)
    x, P = grid(region, 15), result.lyapunov()[np.ix_(back, back)]
    for u in np.linspace(-1, 1, 9):
        assert (change(P, cart, x, [u]) <= result.gamma * u**2 - x[0] ** 2 / result.gamma).all()


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_gain_does_not_depend_on_the_factorization(dt):
    (_, first), (_, second) = cubic_gain(dt), cubic_gain(dt, ("x2", "x1"))
    assert first.gamma == pytest.approx(second.gamma, rel=5e-3)
    assert dt or first.gamma < 1.618  # The best of the paper's factorizations.
    for result in first, second:
        assert (result.over, result.method, result.sampled) == ("region", "restricted", False)
        assert_dissipates(result, cubic, square(1), dt)


@pytest.mark.parametrize("options", [{}, {"order": ["x2", "x1"]}, {"form": "lfr"}])
def test_a_product_does_as_well_as_the_best_blend_of_its_factorizations(options):
    def rate(x, u):
        return [x[1], -x[0] - x[1] - x[0] * x[1] + u[0]]

    result = lpv.l2gain(lpv.embed(system(rate, 2), square(0.7), **options), over="region")
    assert 3.37 < result.gamma < 3.406
    assert_dissipates(result, rate, square(0.7))


@pytest.mark.parametrize("analysis", [lpv.l2gain, lpv.h2norm])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_region_is_no_worse_than_the_box_but_for_the_margin_of_its_proof(analysis, dt):
    def rate(x, u):
        return [x[1], -np.sin(x[0]) - x[1] - 0.3 * x[1] ** 3 + u[0]]

    model = lpv.embed(system(rate, 2, dt), square(1))
    result = analysis(model, over="region")
    assert result.lower <= result.gamma <= 1.004 * analysis(model, over="bounds").gamma
    assert result.verify()


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_decay_holds_on_the_plant(dt):
    model, x = cubic_gain(dt)[0], grid(square(1), 41)
    P = lpv.stability(model, decay=0.2, over="region").lyapunov()
    factor = np.expm1(-0.4 * dt) if dt else -0.4
    assert (change(P, cubic, x, [0], dt) <= factor * (x * (P @ x)).sum(axis=0)).all()
    assert lpv.stability(model, decay=0.6, over="region").status == "slow"


@pytest.mark.parametrize("dt", [0, 0.1])
def test_an_affine_lyapunov_matrix_holds_for_every_rate(dt):
    def rate(x, u):
        return [x[1], -x[0] - 2 * x[0] ** 3 - x[1] + u[0]]

    model = lpv.embed(system(rate, 2, dt), square(1, 1))
    ((low, high),), most = model.bounds, 0.1 * (dt or 1) * np.ptp(model.bounds)
    model = model.replace(rates=[(-most, most)])
    result = lpv.l2gain(model, lyapunov="affine", over="region")
    assert result.gamma < 0.9 * lpv.l2gain(model, over="region").gamma
    assert "rates" in str(result)
    x = grid(square(1), 41)
    p, P = low + (high - low) * x[0] ** 2, result.lyapunov([low])
    slope = (result.lyapunov([high]) - P) / (high - low)
    for u in np.linspace(-1, 1, 11):
        after = x + dt * np.array(rate(x, [u]))
        for step in -most, most:
            step = np.clip(p + step, low, high) - p if dt else step
            total = change(P, rate, x, [u], dt) + (p - low) * change(slope, rate, x, [u], dt)
            total += step * (after * (slope @ after)).sum(axis=0)
            assert (total <= result.gamma * u**2 - x[0] ** 2 / result.gamma).all()


@pytest.mark.parametrize(
    ("rate", "reach", "best"),
    [
        (lambda x, u: [-x[1], x[0] + (x[0] ** 2 - 1) * x[1] + u[0]], 3, 6.65),
        (lambda x, u: [x[1], -2 * x[0] - 3 * x[1] + x[0] ** 2 * x[1] + u[0]], 6, 32.1),
        # Its best ellipse is tilted, so growing alone stalls. The area is from a search on a grid.
        (lambda x, u: [-x[0] + 2 * x[0] ** 2 * x[1], -x[1] + u[0]], 5, 12.7),
    ],
    ids=["van der Pol", "Chesi", "Hahn"],
)
def test_a_region_that_is_too_large_still_gives_nearly_the_best_ellipse(rate, reach, best):
    model = lpv.embed(system(rate, 2), square(reach))
    result = lpv.region_of_attraction(model)
    if result.over == "bounds":  # The box has a small ellipse, which points to a better one.
        assert "over='region' promises" in str(result)
        result = lpv.region_of_attraction(model, over="region")
    assert result.over == "region"
    assert 0.9 * best <= result.volume <= 1.01 * best
    x = edge(result.P, 4000) * np.linspace(0.01, 1, 4000) ** 0.1
    assert (change(result.P, rate, x, [0]) < 0).all()
    assert result.verify()
    assert not replace(result, P=result.P / 1.3).verify()


#: Each has the largest value 1, at this state.
BUMPS = {
    "spike": (lambda s: np.exp(-(((s - 0.3712) / 1e-6) ** 2)), 0.3712),
    "kink": (lambda s: np.maximum(0, 1 - 1e6 * np.abs(s - 0.3712)), 0.3712),
    "face": (lambda s: np.exp(-(((s - 1) / 1e-6) ** 2)), 1),
}


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("name", BUMPS)
def test_a_narrow_bump_is_never_missed(name, dt):
    bump, place = BUMPS[name]

    def model(height):
        plant = system(lambda x, u: [(height * bump(x[0]) - 1) * x[0] + u[0]], 1, dt)
        return lpv.embed(plant, square(1, 1))

    result, unstable = lpv.l2gain(model(0.5), over="region"), model(1.001)
    assert 2 <= result.gamma < 2.01
    assert not replace(result, system=model(0.51)).verify()
    assert not lpv.stability(unstable, over="region")
    assert not lpv.l2gain(unstable)
    if not dt:
        ellipsoid = lpv.region_of_attraction(unstable)
        assert ellipsoid.contains([0.3 * place])
        assert not ellipsoid.contains([place])


def test_a_ridge_is_not_missed_along_the_plants_own_signals():
    def model(height):
        def rate(x, u):
            return [(height * BUMPS["spike"][0](x[1]) - 1) * x[0] + u[0], -x[1] - x[0] * x[1] ** 2]

        return lpv.embed(system(rate, 2), square(0.5))

    result = lpv.l2gain(model(0.01), over="region")
    assert result.verify()
    assert not replace(result, system=model(0.9), method="restricted").verify()


def test_the_default_is_the_box_wherever_that_certifies_and_advises_where_it_is_poor():
    good, poor = (lpv.l2gain(cubic_gain(0, order)[0]) for order in [("x1", "x2"), ("x2", "x1")])
    assert (good.over, poor.over) == ("bounds", "bounds")
    assert (good.gamma, poor.gamma) == pytest.approx((1.620, 6.678), abs=1e-3)
    assert "every p within its bounds" in str(good)
    assert not good.advice
    assert "over='region' promises a bound of about 1.34" in str(poor)
    assert not lpv.l2gain(poor.system, over="bounds").advice
    assert "in the region" in str(cubic_gain()[1])


def test_the_default_is_the_region_where_a_corner_of_the_box_is_unstable():
    def rate(x, u):
        return [x[0] * (np.sin(x[0]) ** 2 + np.cos(1.1 * x[0]) ** 2 - 1.3) + u[0], -x[1]]

    def split(z):
        return [z[0] * np.sin(z[0]) ** 2, z[0] * np.cos(1.1 * z[0]) ** 2]

    plant = lpv.NLFRSystem.from_matrices(-1.3, [[1, 1]], 1, 1, 1, f=split)
    model, x = lpv.embed(plant, [(-1.5, 1.5)]), np.linspace(0.01, 1.5, 999)
    assert lpv.l2gain(model, over="bounds").status == "unstable"
    result = lpv.l2gain(model)
    assert result.over == "region"
    assert 1 <= result.gamma * (-rate([x, x], [0])[0] / x).min() < 1.01
    assert "for every p that its map gives on the region" in str(result)


def test_wrong_options_are_refused():
    model = cubic_gain()[0]
    with pytest.raises(ValueError, match="over"):
        lpv.l2gain(model, over="box")
    with pytest.raises(ValueError, match="over='bounds'"):
        lpv.l2gain(model, over="region", method="vertex")


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_certificate_survives_a_file_and_a_pickle(dt, tmp_path):
    result = cubic_gain(dt)[1]
    lpv.save(result, tmp_path / "gain.json")
    for back in lpv.load(tmp_path / "gain.json"), pickle.loads(pickle.dumps(result)):
        assert (back.over, back.gamma, str(back)) == ("region", result.gamma, str(result))
        assert back.verify()


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d.update(gamma=0.98 * d["gamma"]),
        lambda d: d.update(over="bounds"),
        lambda d: d.update(method="subdivision"),
        lambda d: d.update(method="vertex"),
        lambda d: d.update(method="vertex", over="bounds"),
        lambda d: d["proof"]["values"]["P"].update(data=[1.5, 0, 0, 1]),
        lambda d: d["system"]["map"]["region"][0].update(range=[-3, 3]),
        lambda d: d["system"]["offsets"].update(dx0=[0, 0.1]),
    ],
)
def test_an_edited_file_does_not_verify(edit, tmp_path):
    path = tmp_path / "gain.json"
    lpv.save(cubic_gain(0, ("x2", "x1"))[1], path)
    edit(data := json.loads(path.read_text()))
    path.write_text(json.dumps(data))
    try:
        back = lpv.load(path)
    except lpv.FormatError:
        return
    assert not back.verify()


def test_a_model_that_drifts_proves_nothing_about_its_plant():
    model = lpv.embed(system(cubic, 2), square(1), about=([0.1, 0.1], [0]))
    result = lpv.l2gain(model, over="region")
    assert (result.method, result.input_energy) == ("subdivision", 0)
    assert lpv.region_of_attraction(model, over="region").status == "not covered"


def test_a_pinned_signal_proves_nothing_about_the_plant():
    model = lpv.embed(system(cubic, 2), {"x1": (-1, 1), "x2": (0, 0)})
    assert "proves nothing" in str(lpv.l2gain(model, over="region"))
    assert not lpv.region_of_attraction(model, over="region")


def test_bounds_that_were_set_by_hand_do_not_narrow_the_region():
    plant = system(lambda x, u: [x[0] ** 3 - x[0] + u[0]], 1)
    model = lpv.embed(plant, square(0.9, 1)).replace(bounds=[(0, 0.1)])
    assert lpv.l2gain(model, over="region").gamma == pytest.approx(1 / 0.19, rel=1e-2)


def test_a_variable_without_a_map_keeps_its_whole_range():
    lag = lpv.lpvss([[[-1]], [[0.5]]], 1, 1, 0, bounds=[(-1, 1)], scheduling_labels=["q"])
    model = lpv.embed(system(lambda x, u: [x[0] ** 3 - x[0] + u[0]], 1), square(0.5, 1))
    result = lpv.l2gain(lpv.series(model, lag), over="region")
    assert 2 <= result.gamma <= 1.03 * 2 / 0.75
    assert "the values given for q" in str(result)


def test_one_parts_nonlinear_output_may_feed_another():
    def output(x, u):
        return x[0] + np.sin(x[0])

    first = system(lambda x, u: [-x[0] - x[0] ** 3 + u[0]], 1, output=output, name="a")
    second = system(lambda x, u: [-x[0] + np.tanh(u[0]) * (1 + 0.5 * x[0])], 1, name="b")
    parts = lpv.embed(first, square(1, 1)), lpv.embed(second, {"x1": (-1, 1), "u": (-2, 2)})
    result = lpv.l2gain(lpv.series(*parts), over="region")
    assert 2 <= result.gamma < 3.02  # The linearization has 2, and the box 3.

    def rate(x, u):
        return [-x[0] + np.tanh(output(x[1:], u)) * (1 + 0.5 * x[0]), -x[1] - x[1] ** 3 + u[0]]

    x, P = grid(square(1), 41), result.lyapunov()[::-1, ::-1]
    for u in np.linspace(-1, 1, 21):
        assert (change(P, rate, x, [u]) <= result.gamma * u**2 - x[0] ** 2 / result.gamma).all()


@pytest.mark.filterwarnings("ignore:.*are sampled")
@pytest.mark.parametrize("analysis", [lpv.stability, lpv.l2gain])
def test_a_black_box_is_only_sampled(analysis):
    plant = lpv.NLFRSystem.from_matrices(-1, 1, 1, 1, 1, f=lambda z: struve(0, z))
    result = analysis(lpv.embed(plant, [(-0.5, 0.5)]), over="region")
    assert result.sampled
    assert "sampled" in result.reason
    assert "not proved" in str(result)


def test_a_polynomial_lfr_is_multiplied_out_to_its_own_frozen_matrices():
    def part(name):
        def rate(x, u):
            return [-x[0] + np.sin(u[0])]

        plant = system(rate, 1, output=lambda x, u: x[0] + np.tanh(u[0]), name=name)
        return lpv.embed(plant, {"x1": (-1, 1), "u": (-1, 1)})

    chain = lpv.series(part("a"), part("b"), part("c"))
    plant, monomials = NormalizedPlant.of(chain, descriptor=True).polynomial
    assert max(map(len, monomials)) == 3
    delta = np.random.default_rng(0).uniform(-1, 1, len(plant.box.active))
    whole = np.tensordot([1, *(delta[list(key)].prod() for key in monomials)], plant.floats, 1)
    frozen = chain.freeze(plant.box.point(delta))
    assert whole == pytest.approx(np.block([[frozen.A, frozen.B], [frozen.C, frozen.D]]), abs=1e-12)
