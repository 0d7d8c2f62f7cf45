"""True algebraic loops that Newton's method alone gets wrong."""

import numpy as np
import pytest

import control_lpv as lpv


def loop(f, gain):
    """The static system y = w = f(u + gain * w)."""
    return lpv.NLFRSystem.from_matrices([], [], [], [], [], f=f, Dzw=gain, Dzu=1, Dyw=1)


@pytest.mark.parametrize(
    ("f", "gain", "u", "w"),
    [
        (np.tanh, -1e9, 1, 1 / (1 + 1e9)),
        (np.tanh, -1e9, 5e8 + np.arctanh(0.5), 0.5),
        (np.tanh, -1e9, 1e9, 1 - 1.0e-8 * 0.9573),
        (lambda z: np.clip(z, -1, 1), 1, 1e-9, 1),
        (lambda z: np.clip(z, -1, 1), 1, -1e-9, -1),
        (np.sqrt, -1, 1e-10, 2e-10 / (1 + np.sqrt(1 + 4e-10))),
        (np.cbrt, -1, 1e-9, 1e-9),
    ],
)
def test_steep_and_flat_loops_are_solved(f, gain, u, w):
    assert loop(f, gain)(u) == pytest.approx(w, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("f", "gain", "u"),
    [
        (lambda z: z + np.exp(-z), 1, 0),
        (lambda z: z + 1 / (1 + z**2), 1, 0),
        (lambda z: z, 1, 1),
        (np.sign, -1, 0.5),
        (lambda z: -1 / z, 1, 0.3),
    ],
    ids=["fades", "fades slowly", "parallel", "jump", "pole"],
)
def test_a_loop_without_a_solution_is_refused(f, gain, u):
    with pytest.raises(lpv.LPVError, match="No solution"):
        loop(f, gain)(u)


@pytest.mark.parametrize(
    ("f", "gain", "sides"),
    [(np.abs, -0.5, (2 / 3, -2)), (lambda z: np.maximum(z, 0), -99, (0.01, 0))],
)
def test_a_kink_in_a_loop_gives_the_mean_of_its_sides(f, gain, sides):
    assert loop(f, gain).linearize([], 0).D.item() == pytest.approx(np.mean(sides), rel=1e-9)
