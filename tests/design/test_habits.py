"""What users of python-control type, and conditions that a result must not drop."""

import control as ct
import numpy as np
import pytest

import control_lpv as lpv

LAG, WEIGHT = lpv.lpvss([[[-1]], [[-1]]], 1, 1, 0, bounds=[(0, 1)]), ct.tf([0.5, 1], [1, 0.01])


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("N", [[[0.3], [0.1]], [0.3, -0.9]])
def test_the_cross_weight_is_python_controls(dt, N):
    G = ct.ss([[0, 1], [2, -1]], [[0], [1]], np.eye(2), 0, dt)
    K, S, _ = (ct.dlqr if dt else ct.lqr)(G, np.eye(2), 1, np.reshape(N, (2, 1)))
    design = lpv.lqr(G, 1, 1, N)
    np.testing.assert_allclose(design.gain(), K, rtol=1e-9)
    assert S.sum() <= design.cost([1, 1]) <= (1 + 1e-6) * S.sum()


@pytest.mark.parametrize("dt", [0, True])
def test_a_cross_weight_with_variables_has_the_worst_vertexs_cost(dt):
    model = lpv.lpvss([[[0]], [[1]]], 1, 1, 0, bounds=[(0.5, 2)], dt=dt)
    worst = (ct.dlqr if dt else ct.lqr)(model.freeze([2]), 1, 1, 0.6)[1].item()
    assert worst < lpv.lqr(model, 1, 1, N=0.6).cost(1) < 1.001 * worst


@pytest.mark.parametrize(("N", "message"), [([1, 2, 3], r"shape \(2, 1\)"), ([2, 0], "negative")])
def test_a_bad_cross_weight_is_refused(N, message):
    with pytest.raises(ValueError, match=message):
        lpv.lqr(ct.tf(1, [1, 0, 0]), 1, 1, N)


def test_mixsyn_takes_its_plant_under_either_name():
    gamma = lpv.mixsyn(g=LAG, w1=WEIGHT, w2=0.1).gamma
    assert gamma == lpv.mixsyn(model=LAG, w1=WEIGHT, w2=0.1).gamma < 1
    for plants in {}, {"model": LAG, "g": LAG}:
        with pytest.raises(TypeError, match="one plant"):
            lpv.mixsyn(**plants, w1=WEIGHT)


def test_unpacking_a_design_names_its_members():
    with pytest.raises(TypeError, match=r"design\.gain\(\).*controller"):
        _, _, _ = lpv.lqr(LAG, 1, 1)
    with pytest.raises(TypeError, match=r"design\.controller, design\.closed_loop"):
        lpv.mixsyn(LAG, WEIGHT, 0.1)[0]


def test_a_region_holds_even_where_the_model_is_linear():
    plant = ct.nlsys(lambda t, x, u, p: x + u, states=["x"], inputs=["u"])
    loop = lpv.lqr(lpv.embed(plant, {"x": (-1, 1), "u": (-1, 1)}), 1, 1).closed_loop
    # The gain is 1 + √2, so the control reaches its limit first.
    edge = 1 / (1 + 2**0.5)
    assert lpv.region_of_attraction(loop).contains([0.999 * edge, 1.001 * edge]).tolist() == [1, 0]
    assert 0 < lpv.l2gain(loop).input_energy < np.inf


def test_a_model_whose_params_were_edited_gets_no_certificate():
    plant = ct.nlsys(lambda t, x, u, p: p["k"] * x**3 - x + u, states=1, inputs=1, params={"k": 1})
    model = lpv.embed(plant, {"x[0]": (-0.5, 0.5)})
    result = lpv.l2gain(model)
    model.params["k"] = 10
    assert not result.verify()
    for call in lpv.l2gain, lambda model: lpv.lqr(model, 1, 1):
        with pytest.raises(lpv.LPVError, match="built with"):
            call(model)
