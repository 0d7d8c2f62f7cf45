"""A printed result claims no more than is proved."""

import dataclasses

import control as ct
import mpmath
import numpy as np
import pytest

import control_lpv as lpv
from control_lpv.design.designs import Design


def plant(update, states=1, inputs=1):
    return ct.nlsys(lambda t, x, u, params: update(x, u), None, states=states, inputs=inputs)


def cubic():
    return lpv.embed(lpv.NLFRSystem.from_matrices(-1, 1, 1, 1, 1, f=lambda z: z**3), [(-0.9, 0.9)])


def oscillator(rate):
    A = [[[0, 1], [-1, -0.5]], [[0, 0], [-0.3, 0]]]
    return lpv.lpvss(A, [[0], [1]], [[1, 0]], 0, bounds=[(-1, 1)], rates=[(-rate, rate)])


def test_a_pinned_state_that_leaves_no_variable_is_still_a_condition():
    # The plant diverges from x[1] = 1, which the model cannot see.
    geared = plant(lambda x, u: [u[0] - x[0], (3 * int(x[1]) - 1) * x[1]], states=2)
    model = lpv.embed(geared, {"x[1]": (0, 0)})
    assert model.nscheduling == 0
    assert geared.dynamics(0, [0, 1], [0])[1] > 0
    for sys in model, lpv.series(ct.tf(1, [1, 1]), model):
        result = lpv.region_of_attraction(sys)
        assert result.status == "not covered"
        assert "at one value" in result.reason
        assert lpv.l2gain(sys).input_energy == 0


def test_a_pinned_input_is_a_stated_condition():
    geared = plant(lambda x, u: [(3 * int(u[1]) - 1) * x[0] + u[0]], inputs=2)
    model = lpv.embed(geared, {"u[1]": (0, 0), "x[0]": (-1, 1)})
    assert "provided that the input keeps u[1] in range" in str(lpv.l2gain(model))
    result = lpv.region_of_attraction(model)
    assert result.verify()
    assert result.contains([0.99, 1.01]).tolist() == [True, False]
    assert "holds u[1] at one value" in str(lpv.lqr(model, 1, 1))


def test_a_given_variable_that_only_moves_a_limited_signal_is_a_stated_condition():
    squared = plant(lambda x, u: [x[0] * u[0] ** 2 - x[0]])
    model = lpv.embed(squared, {"u[0]": (-0.9, 0.9)}, order=["u[0]", "x[0]"])
    source = lpv.lpvss(-1, 1, [[[0]], [[1]]], 0, bounds=[(0, 2)], scheduling_labels=["q"])
    for analysis in lpv.region_of_attraction, lpv.l2gain:
        assert "the values given for q stay within" in str(analysis(lpv.series(source, model)))


@pytest.mark.parametrize("step", [0.02, 0.0201, 0.0202, 0.0203, 0.0204])
def test_clustered_poles_are_not_called_unstable_by_rounding(step):
    G = ct.ss(ct.tf(1, np.poly([np.exp(-step)] * 8), step))
    with mpmath.workdps(50):
        radius = max(map(abs, mpmath.eig(mpmath.matrix(G.A.tolist()), right=False)))
    assert lpv.stability(G).status != ("certified" if radius > 1 else "unstable")


@pytest.mark.parametrize("A", [[[1, 1], [0, 1]], [[1, 0], [0, 0]], [[1e-9, 0], [0, -1]]])
def test_clear_instability_is_still_named(A):
    assert lpv.stability(ct.ss(A, [[1], [1]], [[1, 1]], 0)).status == "unstable"


@pytest.mark.parametrize("method", ["vertex", "multiplier"])
@pytest.mark.parametrize("rate", [1e8, 1e12, 1e308])
def test_an_affine_matrix_is_no_worse_than_a_constant_one(rate, method):
    model = oscillator(rate)
    result = lpv.l2gain(model, lyapunov="affine", method=method)
    assert result.verify()
    assert result.gamma <= 1.002 * lpv.l2gain(model).gamma
    assert lpv.stability(model, lyapunov="affine", method=method).verify()


def test_matrices_near_overflow_are_refused():
    with pytest.raises(lpv.LPVError, match="Narrow the bounds"):
        lpv.l2gain(cubic().replace(bounds=[(-1e308, 0.5)]))


def test_printed_figures_are_rounded_to_the_safe_side():
    design = lpv.lqr(cubic(), 1, 1, decay=0.9999999)
    assert "at least 0.999999" in str(design)
    assert "at least 0.999999" in str(design.certificate)
    assert "at least 0.3 " in str(lpv.stability(ct.tf(1, [1, 1]), decay=0.3))
    fields = {key: getattr(design, key) for key in ("controller", "closed_loop", "certificate")}
    plain = Design(**fields)
    assert "at most 1.00001" in str(dataclasses.replace(plain, gamma=1.0000001))


def test_a_sampled_model_speaks_of_the_discrete_plant():
    model = ct.c2d(cubic(), 0.1)
    for analysis in lpv.stability, lpv.l2gain, lpv.region_of_attraction:
        assert "the discrete-time nonlinear plant" in str(analysis(model))


def test_a_design_for_a_reduced_model_says_so():
    coupled = plant(lambda x, u: [x[0] ** 3 + u[0], np.sin(x[1]) - 2 * x[1]], states=2)
    model = lpv.embed(coupled, {"x[0]": (-1, 1), "x[1]": (-1, 1)})
    assert "reduced" not in str(lpv.lqr(model, 1, 1))
    assert "reduced model only" in str(lpv.lqr(lpv.reduce_scheduling(model, 1).model, 1, 1))
