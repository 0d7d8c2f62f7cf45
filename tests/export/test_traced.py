"""Traced tables, guards and quotients: embedded, saved and exported."""

from functools import partial

import control as ct
import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import struve

import control_lpv as lpv
from control_lpv.embedding import bounds

from .firmware import needs_gcc, run_all

Y = np.array([-3, -1, -0.4, 0.5, 0.6, 2.2])


def plant_of(f, **keywords):
    return ct.nlsys(lambda t, x, u, params: [f(x[0]) + u[0]], states=["a"], inputs=1, **keywords)


def embedded(f, region, center):
    """Return a model, which equals f and keeps its bounds across the region."""
    model = lpv.embed(plant_of(f), {"a": region}, about=([center], 0))
    points = np.linspace(*region, 121)
    found = [model.dynamics(0, [a], [0])[0] for a in points]
    np.testing.assert_allclose(found, [f(a) for a in points], rtol=0, atol=1e-11)
    p = model.scheduling(points[None], [0]).T
    assert model.bounds_guaranteed
    assert ((model.bounds[:, 0] <= p) & (p <= model.bounds[:, 1])).all()
    return model


def cam(a):
    k = int(a)
    return Y[k % 6] + (a - k) * (Y[(k + 1) % 6] - Y[k % 6])


def coarse(a):
    k = int(a) // 7
    return Y[k] + (a / 7 - k) * (Y[k + 1] - Y[k])


def two_maps(a):
    k = min(max(int(np.floor(a)), -1), 3)
    return Y[k + 1] + (a - k) * (Y[k + 2] - Y[k + 1]) + 10 * (k >= 2) + 10 * (k >= 0)


@pytest.mark.parametrize("f", [cam, coarse])
def test_an_index_is_followed_across_the_region(f):
    assert embedded(f, (0, 30), 12.5).nscheduling == 1


@pytest.mark.parametrize(
    ("f", "region", "center"),
    [
        (lambda a: np.exp(90 * a) / (1 + np.exp(90 * a)), (-1, 1), 0.5),
        (lambda a: a**8 / (1 + a**8), (0, 100), 50),
    ],
)
def test_a_quotient_about_a_point_where_it_has_saturated(f, region, center):
    embedded(f, region, center)


def test_a_guard_that_matters_beyond_the_region_is_kept():
    model = embedded(lambda a: np.nan_to_num(1 / a), (0.5, 2), 1)
    assert model.nscheduling == 1


def test_a_table_with_no_proved_bound_is_sampled(monkeypatch):
    monkeypatch.setattr(bounds, "enclose", partial(bounds.enclose, budget=1e4))

    def eased(a):
        k = int(a)
        return Y[k] + (Y[k + 1] - Y[k]) * (1 - np.cos(np.pi * (a - k))) / 2

    plant = ct.nlsys(lambda t, x, u, params: [eased(x[0])], states=["a"], inputs=0)
    with pytest.warns(lpv.LPVWarning, match="reads a table by index"):
        model = lpv.embed(plant, {"a": (0, 2.9)}, about=([1], []))
    assert not model.bounds_guaranteed
    assert model.dynamics(0, [2.2], []) == pytest.approx(eased(2.2), abs=1e-12)


def test_an_opaque_call_on_one_branch():
    def update(t, x, u, params):
        return [struve(0, x[0]) if x[0] > 0 else 0.0]

    plant = ct.nlsys(update, states=1, inputs=1)
    with pytest.warns(lpv.LPVWarning, match="struve"):
        model = lpv.to_nlfr(plant)
    for a in (-1.0, 0.0, 0.7):
        np.testing.assert_allclose(model.dynamics(0, [a], [0]), plant.dynamics(0, [a], [0]))


@pytest.mark.parametrize("convert", [lpv.to_nlfr, lambda plant: lpv.embed(plant, {"a": (0, 5)})])
def test_an_object_that_is_built_in_is_left_out_of_a_file(convert, tmp_path):
    def update(t, x, u, params):
        return [u[0] - params["k"] * params["curve"](x[0])]

    params = {"k": 2.0, "curve": CubicSpline(np.arange(6), Y)}
    model = convert(ct.nlsys(update, states=["a"], inputs=1, params=params))
    with pytest.warns(lpv.LPVWarning, match="curve"):
        lpv.save(model, tmp_path / "model.json")
    loaded = lpv.load(tmp_path / "model.json")
    assert loaded.dynamics(0, [1.3], [0.2]) == model.dynamics(0, [1.3], [0.2])
    assert "curve" not in loaded.params
    with pytest.raises(lpv.LPVError, match="curve"):
        loaded.dynamics(0, [1.3], [0.2], {"curve": np.sin})


@needs_gcc
def test_single_precision_keeps_sides_and_limits(tmp_path):
    def guarded(a):
        return np.tanh(np.log(a + 1)) if np.isfinite(np.log(a + 1)) else 5.0

    def static(f):
        return ct.nlsys(None, lambda t, x, u, params: [f(u[0])], inputs=1, outputs=1)

    points = np.arange(-1, 4.25, 0.25)
    sigmoid = lpv.embed(static(lambda a: 1 / (2 + np.exp(-6 * a))), {"u[0]": (-1, 4)})
    systems = {"jumps": static(two_maps), "guarded": static(guarded), "sigmoid": sigmoid}
    found = run_all(tmp_path, {name: (s, "single", points[None]) for name, s in systems.items()})
    for name, system in systems.items():
        with np.errstate(all="ignore"):
            expected = [system.output(0, [], [a])[0] for a in points]
        np.testing.assert_allclose(found[name][0], expected, atol=1e-5, err_msg=name)
