"""The observer: against python-control's filters, and on the original equations."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import control_lpv as lpv

from .region_plants import square, system


def pendulum(x, u):
    return [x[1], -9.81 * np.sin(x[0]) - 0.1 * x[1] + u[0]]


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([0, 0.1]), st.sampled_from([None, 1, 2]))
def test_the_gain_is_python_controls(seed, dt, noises):
    rng = np.random.default_rng(seed)
    A, B, C = (rng.normal(size=shape) for shape in [(3, 3), (3, 1), (2, 3)])
    G = rng.integers(1, 9, (3, noises)) / 4 if noises else None
    QN, RN = np.diag(rng.integers(1, 5, noises or 3) / 2), np.array([[2, 0.5], [0.5, 1]])
    expected = (ct.dlqe if dt else ct.lqe)(A, np.eye(3) if G is None else G, C, QN, RN)[0]
    estimator = lpv.lqe(ct.ss(A, B, C, 0, dt), QN, RN, G=G)
    np.testing.assert_allclose(estimator.gain, expected, atol=1e-4 * np.abs(expected).max())
    assert estimator.certificate.verify()


@pytest.mark.parametrize("dt", [0, 0.01])
def test_the_estimate_converges_during_full_swings(dt):
    plant = system(pendulum, ["angle", "rate"], dt)
    estimator = lpv.lqe(lpv.embed(plant), 1, 0.01, decay=1)
    assert "region" not in str(estimator)
    observer = estimator.observer

    def update(t, s, u, params):
        return np.append(plant.dynamics(t, s[:2], u), observer.dynamics(t, s[2:], [s[0], u[0]]))

    both, t = ct.nlsys(update, None, states=4, inputs=1, dt=dt), np.arange(0, 8, 0.01)
    options = {} if dt else {"solve_ivp_kwargs": {"rtol": 1e-9, "atol": 1e-10}}
    s = ct.input_output_response(both, t, 2, [0, 8, -3, 0], **options).states
    assert s[0, -1] > 8 * np.pi
    error = s[:2] - s[2:]
    size = np.sqrt((error * (estimator.certificate.lyapunov() @ error)).sum(axis=0))
    assert (size <= size[0] * (np.exp(-t) + 1e-7)).all()


@pytest.mark.parametrize("dt", [0, 0.05])
def test_the_observer_is_the_plant_with_an_innovation(dt):
    plant = system(pendulum, 2, dt, output=lambda x, u: 2 + x[0] + 0.2 * np.sin(x[0]) + u[0] ** 2)
    region = square(2) | {"u": (-9, 9)}
    estimator = lpv.lqe(lpv.embed(plant, region, about=([0.5, 0], [9.81 * np.sin(0.5)])), 1, 0.1)
    for *x, y, u in np.random.default_rng(0).uniform(-2, 2, (5, 4)):
        expected = plant.dynamics(0, x, [u]) + estimator.gain @ (y - plant.output(0, x, [u]))
        np.testing.assert_allclose(estimator.observer.dynamics(0, x, [y, u]), expected)
        np.testing.assert_allclose(estimator.observer.output(0, x, [y, u]), x)
    assert "its estimate and the input stay in the region" in " ".join(str(estimator).split())


def test_it_joins_a_state_feedback_by_labels():
    model = lpv.embed(system(pendulum, 2), {"x1": (-1, 1)})
    K = lpv.lqr(model, [10, 10, 100], 0.1, integral_action="x1", incremental=True).controller
    observer = lpv.lqe(model, [1, 1e4], 0.01).observer
    loop = lpv.interconnect([model, observer, K], inputs="r_x1", outputs="y")
    assert lpv.stability(loop, incremental=True).verify()
    run = lpv.simulate(loop, np.linspace(0, 20, 201), 0.6)
    assert run.outputs[-1] == pytest.approx(0.6, abs=1e-5)


def test_an_estimate_does_not_take_an_outputs_label():
    observer = lpv.lqe(lpv.embed(system(pendulum, 2, outputs="x1")), 1, 1).observer
    assert (observer.input_labels, observer.output_labels) == (["x1", "u"], ["x1_hat", "x2"])


@pytest.mark.parametrize(
    ("plant", "text"),
    [
        (system(lambda x, u: [-x[0], x[1] + x[1] ** 3 + u[0]], 2), "Add a sensor"),
        (
            system(lambda x, u: [x[0] + u[0], -x[1]], 2, 0, lambda x, u: np.sin(x[0])),
            r"x1 = .?1\.57",
        ),
    ],
)
def test_not_detectable_is_said_in_an_observers_words(plant, text):
    with pytest.raises(lpv.InfeasibleError, match=text) as caught:
        lpv.lqe(lpv.embed(plant, square(2)), 1, 1)
    assert "not detectable" in str(caught.value)
    assert not any(word in str(caught.value) for word in ("stabiliz", "control", "actuator"))


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"QN": -1}, "QN"),
        ({"QN": np.eye(3)}, "QN"),
        ({"RN": 0}, "RN"),
        ({"RN": np.nan}, "RN"),
        ({"G": np.ones((3, 1))}, "G has shape"),
        ({"G": [0, 1], "QN": np.eye(2)}, "QN"),
        ({"decay": -1}, "decay"),
    ],
)
def test_bad_arguments(options, text):
    with pytest.raises(ValueError, match=text):
        lpv.lqe(ct.ss(ct.tf(1, [1, 1, 1])), **{"QN": 1, "RN": 1} | options)


def test_bad_systems_and_unpacking():
    with pytest.raises(ValueError, match="needs some of each"):
        lpv.lqe(ct.ss([], [], [], 1), 1, 1)
    with pytest.raises(TypeError, match="embed"):
        lpv.lqe(system(pendulum, 2), 1, 1)
    with pytest.raises(TypeError, match="not a tuple"):
        _, _, _ = lpv.lqe(ct.ss(0, 1, 1, 0), 1, 1)
