"""The warning when a run leaves the region, or given scheduling leaves its bounds."""

import numpy as np
import pytest

import control_lpv as lpv

T = np.linspace(0, 2, 21)


def integrator(region, dt=0, **options):
    """x' = u, with z = 2 x read through a cube."""
    plant = lpv.NLFRSystem.from_matrices(
        int(bool(dt)), 0, dt or 1, 2, 0, Dyw=1, f=lambda z: z**3, dt=dt, inputs="force"
    )
    return lpv.embed(plant, region, **options)


def only_warning(*args, **options):
    with pytest.warns(lpv.LPVWarning) as caught:
        lpv.simulate(*args, **options)
    (warning,) = caught
    assert warning.filename == __file__
    return str(warning.message)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("form", ["affine", "lfr"])
def test_the_time_and_the_signal(dt, form):
    model = integrator([(-1, 1.5)], dt, form=form)
    assert "at t = 0.8, z[0] = 1.6 is outside (-1, 1.5)" in only_warning(model, T, 1)


def test_states_and_inputs_are_watched():
    model = integrator({"x[0]": (-0.25, 5), "force": (-1, 1)})
    assert "at t = 0.3, x[0] = -0.3 " in only_warning(model, T, -1)
    assert "at t = 1.1, force = 1.1 " in only_warning(model, T, T)


def test_a_batch_names_the_trace():
    message = only_warning(integrator([(-1, 1)]), T, 0, [[0.1, 0.7, -0.9]])
    assert "in 2 of 3 traces. In trace 1, at t = 0, z[0] = 1.4 " in message


def test_reaching_the_edge_is_no_exit():
    response = lpv.simulate(integrator([(0, 0.4 - 1e-15)]), T, 0.1)
    assert response.scheduling.max() == pytest.approx(0.16)


def test_the_true_z_is_watched_behind_dzw():
    plant = lpv.NLFRSystem.from_matrices(
        0, [[0, 0]], 1, [[1], [1]], 0, Dzw=[[0, 0], [1, 0]], Dyw=[[0, 1]], f=lambda z: z**2
    )
    model = lpv.embed(plant, [(-3, 3), (-1, 1)])
    assert model.region == {"z[0]": (-3, 3), "z[1]": (-1, 1)}
    assert "at t = 0.7, z[1] = 1.19 " in only_warning(model, T, 1)


def test_given_scheduling_is_held_to_its_bounds():
    system = lpv.lpvss([[[-1]], [[0.1]]], 1, 1, 0, bounds=[(0, 1)], scheduling_labels=["speed"])
    assert "at t = 1.1, speed = 1.1 is outside (0, 1)" in only_warning(system, T, scheduling=T)
    # With p given, the region has no bearing on it.
    model = integrator([(-1, 1)])
    assert lpv.simulate(model, T, 5, scheduling=0.5).states.max() == pytest.approx(10)
    assert "p[0] = 2 " in only_warning(model, T, scheduling=2)
