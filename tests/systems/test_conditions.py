"""Each condition on a model, against each operation that makes another model of it."""

import copy
import pickle
import warnings

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import control_lpv as lpv

REGION = {"q": (-1, 1), "v": (-2, 2), "gear": (1, 1)}
TIMES = np.arange(4) * 0.1


def geared(t, x, u, params):
    return [x[1], [1.0, 2.0, 4.0][int(u[1])] * u[0] - x[1] - np.sin(x[0]) - x[1] ** 3]


PLANT = ct.nlsys(geared, states=["q", "v"], inputs=["F", "gear"], outputs=["a", "b"], name="car")


@pytest.fixture(scope="module")
def model():
    return lpv.embed(PLANT, REGION)


def saved(sys, folder):
    lpv.save(sys, folder / "model.json")
    return lpv.load(folder / "model.json")


def wrapped(sys):
    """The system as the one part of a python-control interconnection."""
    signals = {"inputs": sys.input_labels, "outputs": sys.output_labels}
    return ct.interconnect([sys], states=sys.state_labels, **signals)


def renamed(sys):
    sys = sys.copy()
    sys.update_names(inputs=["gear", "F"], states=["v", "q"])
    return sys


SATURATION = lpv.wiener(np.eye(2), np.tanh)

#: The result of each has q and v as its first states, and the gear as its second input.
ON_ANY = {
    "copy": copy.deepcopy,
    "pickle": lambda sys: pickle.loads(pickle.dumps(sys)),
    "rename": renamed,
    "to_nlfr": lpv.to_nlfr,
    "embed": lambda sys: lpv.embed(sys, {}),
    "embed as an LFR": lambda sys: lpv.embed(sys, {}, form="lfr"),
    "optimize_embedding": lambda sys: lpv.optimize_embedding(sys, {}, budget=2).model,
    "with_state_outputs": lpv.with_state_outputs,
    "index": lambda sys: sys[0, :],
    "negate": lambda sys: -sys,
    "add": lambda sys: sys + np.ones((2, 2)),
    "series": lambda sys: lpv.series(sys, ct.tf(1, [1, 1]), inputs=["first", "second"]),
    "append": lambda sys: lpv.append(sys, 1),
    "saturate": lambda sys: SATURATION * sys,
    "ct.interconnect": lambda sys: lpv.to_nlfr(wrapped(sys)),
    "zoh": lambda sys: ct.c2d(sys, 0.1),
    "zoh, relabelled": lambda sys: ct.c2d(sys, 0.1, copy_names=False),
    "tustin": lambda sys: ct.c2d(sys, 0.1, "tustin"),
}
ON_LPV = {
    "to_lfr": lambda sys: sys.to_lfr(normalize=True),
    "to_affine": lambda sys: sys.to_lfr().to_affine(),
    "replace": lambda sys: sys.replace(scheduling_labels=["one", "two"]),
    "with_scheduling_inputs": lambda sys: sys.with_scheduling_inputs(),
    "reduce_scheduling": lambda sys: lpv.reduce_scheduling(sys, 1).model,
    "feedback": lambda sys: lpv.feedback(sys, np.diag([1, 0])),
    "scale the input": lambda sys: sys * np.diag([3, 1]),
}
CASES = [("lpv", name) for name in ON_ANY | ON_LPV] + [("nlfr", name) for name in ON_ANY]


def made(model, source, operation):
    return (ON_ANY | ON_LPV)[operation](model if source == "lpv" else lpv.to_nlfr(model))


def in_gear(sys, gear):
    return np.eye(sys.ninputs)[1] * gear


def assert_pinned(sys):
    sys.dynamics(0, np.zeros(sys.nstates), in_gear(sys, 1))
    with pytest.warns(lpv.LPVWarning, match="holds only there"):
        sys.dynamics(0, np.zeros(sys.nstates), in_gear(sys, 2))
    with pytest.raises(ValueError, match="holds only there"):
        lpv.embed(sys, {sys.input_labels[1]: (2, 2)})


@pytest.mark.parametrize(("source", "operation"), CASES)
def test_region_and_pin_survive(model, source, operation, tmp_path):
    result = made(model, source, operation)
    for sys in result, saved(result, tmp_path):
        assert set(REGION.values()) <= set(sys.region.values())
        assert_pinned(sys)


@pytest.mark.parametrize("operation", [name for name in ON_ANY if "embed" not in name])
def test_pin_of_a_traced_plant_survives(operation):
    plant = lpv.to_nlfr(PLANT, region=REGION)
    assert_pinned(ON_ANY[operation](plant))


@pytest.mark.parametrize("source", ["lpv", "nlfr"])
def test_simulations_warn_in_another_gear(model, source):
    sys = model if source == "lpv" else lpv.to_nlfr(PLANT, region=REGION)
    with pytest.warns(lpv.LPVWarning, match="gear"):
        lpv.simulate(sys, TIMES, [0, 2])
    for outer in sys, wrapped(sys):
        ct.input_output_response(outer, TIMES, [0, 1])
        with pytest.warns(lpv.LPVWarning, match="gear = 1, and holds only"):
            ct.input_output_response(outer, TIMES, [0, 2])
    with pytest.warns(lpv.LPVWarning, match="gear = 1, and holds only"):
        sys.linearize([0, 0], [0, 2])


def test_static_system_warns_in_another_gear_and_as_a_nonlinearity():
    box = ct.nlsys(
        None, lambda t, x, u, p: [[3, 2, 1][int(u[1])] * u[0]], inputs=["F", "gear"], outputs="y"
    )
    static = lpv.to_nlfr(box, region={"gear": (1, 1)})
    with pytest.warns(lpv.LPVWarning, match="gear = 1, and holds only"):
        ct.input_output_response(static, TIMES, [1, 2])
    lever = ct.ss([], [], [], 1, inputs="lever", outputs="gear")
    fed = ct.interconnect([static.copy(), lever], inputs=["F", "lever"], outputs="y")
    assert fed([5, 1]) == 10
    with pytest.warns(lpv.LPVWarning, match="gear = 1, and holds only"):
        fed([5, 2])
    limited = lpv.embed(lpv.wiener(1, np.tanh), [(-1, 1)])
    with pytest.warns(lpv.LPVWarning, match="is not kept"):
        lpv.wiener(ct.tf(1, [1, 1]), limited)
    with pytest.warns(lpv.LPVWarning, match="is not kept"):
        lpv.NLFRSystem.from_matrices(-1, 1, 1, 1, 1, f=limited)


def test_pin_is_watched_when_the_scheduling_is_given(model):
    with pytest.warns(lpv.LPVWarning, match="gear"):
        lpv.simulate(model, TIMES, [0, 2], scheduling=model.bounds.mean(axis=1))


def test_simulation_of_an_nlfr_watches_the_region_it_inherited(model):
    with pytest.warns(lpv.LPVWarning, match="q = 1.5 is outside"):
        lpv.simulate(SATURATION * model, TIMES, [0, 1], [1.5, 0])


def test_pin_behind_a_gain_moves_to_the_input(model):
    halved = model * np.diag([1, 0.5])
    assert lpv.embed(halved).region["gear"] == (2, 2)
    with pytest.raises(ValueError, match="gear = 2"):
        lpv.embed(halved, {"gear": (1, 1)})


def test_pin_on_a_sum_of_inputs_is_kept_as_an_inner_signal(model):
    again = lpv.embed(model * np.array([[1, 0, 0], [0, 1, 1]]), {"q": (-1, 1)})
    again.dynamics(0, [0, 0], [0, 0.25, 0.75])
    with pytest.warns(lpv.LPVWarning, match="gear = 1, and holds only"):
        again.dynamics(0, [0, 0], [0, 1, 1])


def test_parts_in_two_gears_contradict_each_other(model):
    both = lpv.to_nlfr(model + lpv.embed(PLANT, REGION | {"gear": (2, 2)}))
    assert {(1, 1), (2, 2)} <= set(both.region.values())
    with pytest.raises(ValueError, match="gear = 1, and another with 2"):
        lpv.embed(both)


def test_to_nlfr_refuses_another_gear(model):
    for sys in model, lpv.to_nlfr(model), wrapped(model):
        with pytest.raises(ValueError, match="traced with gear = 1"):
            lpv.to_nlfr(sys, region={"gear": (2, 2)})


def test_one_value_that_is_not_built_in_is_no_pin(tmp_path):
    plant = lpv.NLFRSystem.from_matrices(-1, -1, 1, 1, 1, f=lambda z: z**3, inputs="u")
    first = saved(lpv.embed(plant, {"u": (0, 0), "x": (-1, 1)}) * 1, tmp_path)
    again = lpv.embed(first, {"u": (-3, 3)})
    assert again.region == {"u": (-3, 3), "x[0]": (-1, 1)}
    np.testing.assert_allclose(again.dynamics(0, [0.5], [2]), [2 - 0.5 - 0.125])


def test_new_region_replaces_only_what_it_names(model):
    assert lpv.embed(model).region == REGION
    np.testing.assert_allclose(lpv.embed(model).bounds, model.bounds, rtol=1e-12)
    wider = lpv.embed(model, {"v": (-3, 3)})
    assert wider.region == REGION | {"v": (-3, 3)}
    np.testing.assert_allclose(wider.bounds, lpv.embed(PLANT, wider.region).bounds, rtol=1e-12)


def test_region_of_one_part_is_kept_where_it_cannot_bound_the_whole(model):
    cubic = lpv.NLFRSystem.from_matrices(-1, -1, 1, 1, 1, f=lambda z: z**3)
    whole = lpv.embed(lpv.append(model, cubic))
    assert (whole.region, whole.bounds) == (REGION, None)


def test_region_that_excludes_the_new_point_is_dropped_with_a_warning(model):
    with pytest.warns(lpv.LPVWarning, match="for q, v are not kept"):
        again = lpv.embed(model, about=([2, 0], [np.sin(2) / 2, 1]))
    assert again.region == {"gear": (1, 1)}


def test_inner_range_holds_for_the_signal_and_not_for_its_label():
    plant = lpv.hammerstein(np.sin, ct.ss(-1, 1, 1, 0), inputs="u", name="P")
    loop = lpv.feedback(lpv.embed(plant, {"u": (-0.5, 0.5)}), lpv.wiener(1, np.tanh))
    for sys in loop, lpv.embed(loop):
        lpv.simulate(sys, [0, 1e-3], 1, 1)  # The plant's input is 1 - tanh(1).
        with pytest.warns(lpv.LPVWarning, match=f"= {-np.tanh(1):.6f}"):
            lpv.simulate(sys, [0, 1e-3], 0, 1)


# Widened ranges.


@pytest.mark.parametrize("kind", ["bounds", "rates"])
@pytest.mark.parametrize("operation", list(ON_ANY | ON_LPV))
def test_widened_range_survives_or_is_reported(model, kind, operation, tmp_path):
    wide = model.replace(rates=[(-1, 1)] * 2) if kind == "rates" else model
    wide = saved(wide.replace(**{kind: [(-15, 15)] * 2}), tmp_path)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", lpv.LPVWarning)
        result = made(wide, "lpv", operation)
        if isinstance(result, lpv.NLFRSystem):
            result = lpv.embed(saved(result, tmp_path))
    if said:
        assert f"does not keep the {kind} of p[0]" in str(said[0].message)
    elif operation == "with_scheduling_inputs":
        assert result.region["p[0]"] == (-15, 15)
    elif operation == "reduce_scheduling":
        # The new variable is a mix of the old, found here by a fit at points of the region.
        x = np.random.default_rng(0).uniform(-1, 1, (2, 9))
        p, q = (sys.scheduling(x, [0, 1]) for sys in (model, result))
        mix = np.linalg.lstsq(np.vstack([p, np.ones(9)]).T, q[0], rcond=None)[0]
        assert np.ptp(getattr(result, kind)) == pytest.approx(30 * np.abs(mix[:2]).sum())
    else:
        per_step = 0.1 if kind == "rates" and result.dt else 1
        np.testing.assert_allclose(getattr(result, kind), [(-15 * per_step, 15 * per_step)] * 2)


def lag(**keywords):
    return lpv.lpvss([[[-1]], [[1]]], 1, 1, 0, bounds=[(-1, 0)], rates=[(-1, 1)], **keywords)


@pytest.mark.parametrize("kind", ["bounds", "rates"])
@pytest.mark.parametrize("join", [lpv.feedback, lpv.series, lpv.parallel, lpv.append])
def test_another_part_does_not_narrow_a_widened_range(kind, join):
    plant, named = lag(), lag(scheduling_labels=["rho"])
    for own, other in [(plant, 2 * plant), (named, lag(scheduling_labels=["rho"]))]:
        wide = own.replace(**{kind: [(-5, 5)]})
        for result in join(wide, other), join(other, wide), join(join(other, wide), other):
            assert getattr(result, kind).tolist() == [[-5, 5]]


def test_widened_plant_is_not_certified_on_its_controllers_bounds():
    plant = lpv.lpvss([[[0]], [[1]]], [[[1]], [[0.1]]], 1, 0, bounds=[(-1, 1)])
    loop = lpv.feedback(plant.replace(bounds=[(-5, 5)]), lpv.lqr(plant, 1, 1).controller, 1)
    assert loop.freeze([5]).poles().real.max() > 0
    assert not lpv.stability(loop).certified


def test_copies_of_a_variable_that_disagree_are_reported():
    plant = lag(name="plant")
    with pytest.warns(lpv.LPVWarning, match=r"are \(-1.0, 0.0\) in plant"):
        loop = lpv.feedback(plant, plant.replace(bounds=[(-0.5, 0)]))
    assert loop.bounds.tolist() == [[-0.5, 0]]


# Time bases.

#: The operations that bring a time base of their own.
TIMED = ("zoh", "zoh, relabelled", "tustin", "series")


@pytest.mark.parametrize("dt", [0, None, True, 0.1])
@pytest.mark.parametrize("operation", [name for name in ON_ANY | ON_LPV if name not in TIMED])
def test_time_base_survives(dt, operation, tmp_path):
    plant = ct.nlsys(geared, states=["q", "v"], inputs=["F", "gear"], outputs=2, dt=dt)
    model = lpv.embed(plant, REGION)
    result = saved(made(model, "lpv", operation), tmp_path)
    assert repr(result.dt) == repr(dt)


def with_dt(sys, dt):
    sys = sys.copy()
    sys.dt = dt
    return sys


DELAY = ct.ss(0, 1, 1, 0, 0.1)
MADE_DISCRETE = {
    "series": lambda sys: sys * DELAY,
    "feedback": lambda sys: ct.feedback(sys, 0.1 * DELAY),
    "with a nonlinear part": lambda sys: sys * lpv.wiener(DELAY, np.tanh),
    "converted": lambda sys: lpv.to_nlfr(ct.NonlinearIOSystem.__mul__(sys, DELAY)),
    "assigned": lambda sys: with_dt(sys, 0.1),
}


@pytest.mark.filterwarnings("ignore:No equilibrium")
@pytest.mark.parametrize("operation", MADE_DISCRETE)
@settings(max_examples=4)
@given(st.floats(-2, 2), st.floats(-2, 2), st.sampled_from(["affine", "lfr"]))
def test_model_without_a_time_base_follows_its_plant_into_discrete_time(operation, x0, u0, form):
    plant = ct.nlsys(
        lambda t, x, u, p: np.sin(x) / 2 + u + 0.5, states=1, inputs=1, outputs=1, dt=None
    )
    model = lpv.embed(plant, about=([x0], [u0]), form=form)
    reference = ct.input_output_response(MADE_DISCRETE[operation](plant), TIMES, 1).y
    result = MADE_DISCRETE[operation](model)
    assert result.dt == 0.1
    np.testing.assert_allclose(ct.input_output_response(result, TIMES, 1).y, reference, atol=1e-13)


def test_embedding_again_after_tustin_names_the_remedy(model):
    with pytest.raises(lpv.EmbeddingError, match="Embed the original plant"):
        lpv.embed(ct.c2d(model, 0.1, "tustin"))
