"""What a diagram says about itself: its region, its parameters, and what it refuses."""

import control as ct
import numpy as np
import pytest

import control_lpv as lpv
from tests.plants import paper_plant


@pytest.fixture(scope="module")
def model():
    plant = lpv.hammerstein(np.tanh, ct.ss(-1, 1, 1, 0), inputs="u", states="x", name="P")
    result = lpv.embed(plant, {"u": (-1, 1), "x": (-2, 2)})
    result.update_names(name="P")
    return result


def lag(**keywords):
    return lpv.lpvss([[[-1]], [[-1]]], 1, 1, 0, **keywords)


def test_region_of_an_inner_signal_does_not_pass_for_the_input(model):
    assert ct.feedback(model).region == {"P_u": (-1, 1), "x": (-2, 2)}
    scaled = model * 2
    assert scaled.input_labels == ["u"]
    assert scaled.region == {"P_u": (-1, 1), "x": (-2, 2)}
    with pytest.warns(lpv.LPVWarning, match="P_u = 1.5"):
        lpv.simulate(scaled, [0, 1], 0.75)


def test_region_follows_new_labels(model):
    for other in (
        lpv.series(model, 2, inputs="v", states="s"),
        ct.c2d(model, 0.1, inputs="v", states="s"),
    ):
        assert other.region == {"v": (-1, 1), "s": (-2, 2)}
    assert lpv.series(model, inputs="x", states="u").region == {"x": (-1, 1), "u": (-2, 2)}


def test_tustin_state_is_not_the_one_that_the_region_limits(model):
    assert ct.c2d(model, 0.1, "tustin").region == {"u": (-1, 1), "P_x": (-2, 2)}


def test_two_ranges_on_one_input_both_stay(model):
    region = (model + model).region
    assert region["u"] == (-1, 1)
    assert sorted(region.values()) == [(-2, 2), (-2, 2), (-1, 1), (-1, 1)]


def test_parameter_does_not_become_a_scheduling_value():
    plant = lpv.wiener(ct.ss(-1, 1, 1, 0), lambda z, p: p["a"] * z**3, params={"a": 2})
    with pytest.raises(ValueError, match="'a' is a parameter of"):
        lpv.series(lpv.embed(plant), lag(scheduling_labels=["a"]))


def test_value_for_a_relabelled_variable_is_not_lost():
    a, b = lag(name="a"), lag(name="b")
    a.params["p[0]"] = b.params["p[0]"] = 1
    with pytest.raises(ValueError, match=r"called 'a_p\[0\]'"):
        lpv.append(a, b, params={"p[0]": 3})
    both = lpv.append(a, b, params={"a_p[0]": 3})
    np.testing.assert_array_equal(both.dynamics(0, [1, 1], [0, 0]), [-4, -2])


@pytest.mark.parametrize("function", [ct.series, ct.parallel, ct.append, lpv.series, lpv.append])
def test_one_argument_keeps_its_name(function):
    sys = lag(name="mine", inputs="a")
    function(sys)
    assert (sys.name, sys.input_labels) == ("mine", ["a"])


@pytest.mark.parametrize(
    ("action", "error", "text"),
    [
        (lambda P: P[[True, False], 0], TypeError, "mask"),
        (lambda P: P / np.ones((2, 2)), TypeError, "inverse"),
        (lambda P: lpv.feedback(P, sign=np.nan), ValueError, "sign"),
        (lambda P: ct.c2d(P, 0.1, "tustin", prewarp_frequency=40), ValueError, "Nyquist"),
        (lambda P: ct.c2d(lpv.lpvss([[[100]], [[1]]], 1, 1, 0), 100), ValueError, "overflow"),
    ],
)
def test_refusals(action, error, text):
    with pytest.raises(error, match=text):
        action(paper_plant())


def test_sample_time_may_be_a_numpy_number():
    assert ct.c2d(lag(), np.float32(0.5)).dt == 0.5
    assert ct.c2d(lag(), np.int64(2)).dt == 2


def test_tustin_does_not_mind_the_units_of_the_states():
    A, s = np.array([[-1, 2, 1], [-3, -1, 2], [1, -2, -4.0]]), np.array([1e-9, 1, 1e9])
    B, C = np.ones((3, 1)), np.ones((1, 3))
    plant = lpv.wiener(ct.ss(s[:, None] * A / s, s[:, None] * B, C / s, 0), np.tanh)
    sampled, reference = ct.c2d(plant, 0.1, "tustin"), ct.c2d(ct.ss(A, B, C, 0), 0.1, "tustin")
    np.testing.assert_allclose(sampled.A / s[:, None] * s, reference.A, rtol=1e-13)
    np.testing.assert_allclose(sampled.Dzu, reference.D, rtol=1e-13)


@pytest.mark.parametrize("seed", range(4))
def test_tustin_closes_no_loop_round_a_chain(seed):
    rng = np.random.default_rng(seed)
    G1, G2 = (
        ct.ss(rng.normal(size=(3, 3)), 50 * rng.normal(size=(3, 1)), rng.normal(size=(1, 3)), 0)
        for _ in range(2)
    )
    chain = lpv.hammerstein_wiener(np.tanh, G2, np.sin) * lpv.wiener(G1, np.tanh)
    beside = lpv.series(lpv.hammerstein(np.tanh, G1), G2)
    assert not np.triu(ct.c2d(chain, 0.5, "tustin").Dzw).any()
    assert not ct.c2d(beside, 0.5, "tustin").A[:3, 3:].any()


@pytest.mark.parametrize("seed", range(4))
def test_normalizing_closes_no_loop_round_a_chain(seed):
    rng = np.random.default_rng(seed)
    gains = [
        lpv.lpvss(-1, [[1, 1]], [[1], [1]], 3 * rng.normal(size=(2, 2, 2)), bounds=[(1, 4)])
        for _ in range(3)
    ]
    chain = lpv.series(*gains)
    lfr = chain.to_lfr(normalize=True)
    assert lfr.blocks == [2, 2, 2]
    assert not np.triu(lfr.G.D[:6, :6]).any()
    np.testing.assert_allclose(lfr.freeze([1, 2, 3]).D, chain.freeze([1, 2, 3]).D, rtol=1e-11)
