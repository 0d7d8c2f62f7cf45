"""What `hinfsyn` and `mixsyn` say when they cannot design."""

import re

import control as ct
import numpy as np
import pytest

import control_lpv as lpv
from control_lpv.design.synthesis import problem
from control_lpv.lmi import driver, external, interior_point
from control_lpv.lmi.answer import Answer

s = ct.tf("s")
EASY = lpv.lpvss(
    [[[0]], [[1]]], [[1, 0, 1]], [[1], [0], [1]], np.eye(3)[[0, 2, 1]], bounds=[(-1, 1)]
)


def out_of_reach(k):
    """The first two states are quadratically stable for k < 1 + 2√2, and no control moves them."""
    A = [[[0, 1, 0], [-2, -1, 0], [0, 0, 1]], [[0, 0, 0], [-1, 0, 0], [0, 0, 0]]]
    B, C = [[1, 0], [1, 0], [1, 1]], [[1, 1, 1], [0, 0, 1]]
    return lpv.lpvss(A, B, C, [[0, 1], [1, 0]], bounds=[(0, k)])


def test_a_box_that_is_too_large_comes_with_the_share_that_works():
    assert lpv.hinfsyn(out_of_reach(3.7), 1, 1).certificate.verify()
    with pytest.raises(lpv.InfeasibleError, match="not quadratically stabilizable") as caught:
        lpv.hinfsyn(out_of_reach(10), 1, 1)
    # The roots of the stiffness at the two ends may differ by 1, so 7 ± 2.598 is the limit.
    assert 49 <= int(re.search(r"About (\d+)%", str(caught.value))[1]) <= 52


@pytest.mark.parametrize(("B", "C", "word"), [(1, 0, "stabilizable"), (0, 1, "detectable")])
def test_a_frozen_point_inside_the_box_is_named(B, C, word):
    gains = ([[[0.3]], [[1]]] if varies else 1 for varies in (B, C))
    G = lpv.lpvss(1, *gains, 0, bounds=[(-1, 1)], scheduling_labels=["v"])
    with pytest.raises(lpv.InfeasibleError, match=rf"not {word} at the frozen point v = -0\.3:"):
        lpv.mixsyn(G, 1 / (s + 1), 0.1)


def test_an_integrator_in_a_weight():
    with pytest.raises(lpv.InfeasibleError, match=r"w1 has a pole at s = 0\..* Move the pole"):
        lpv.mixsyn(1 / (s + 1), 1 / s, 0.1)
    with pytest.raises(lpv.InfeasibleError, match=r"w3 has a pole at z = 1\."):
        lpv.mixsyn(ct.tf(1, [1, 0], 1), 1, 1, ct.tf(1, [1, -1], 1))
    with pytest.raises(lpv.InfeasibleError, match=r"mode at s = 0.* weight"):
        lpv.hinfsyn(lpv.augw(1 / (s + 1), 1 / s, 0.1), 1, 1)


def test_a_solver_failure_is_not_called_infeasibility(monkeypatch):
    for solver in interior_point, external:
        monkeypatch.setattr(solver, "minimize", lambda *_: Answer("it broke"))
    with pytest.raises(lpv.InfeasibleError, match=r"solver failed .*it broke.* does not show"):
        lpv.hinfsyn(EASY, 1, 1)


def test_a_wrong_controller_is_never_returned(monkeypatch):
    recover = problem.recover

    def spoiled(*args):
        candidate = recover(*args)
        candidate.stack[:, 1:] *= -1
        return candidate

    monkeypatch.setattr(problem, "recover", spoiled)
    with pytest.raises(lpv.InfeasibleError, match="controllers fail the check"):
        lpv.hinfsyn(EASY, 1, 1)


def test_the_time_limit(monkeypatch):
    monkeypatch.setattr(driver, "SECONDS", 0.0)
    with pytest.raises(lpv.InfeasibleError, match=r"time limit .* may still exist"):
        lpv.hinfsyn(EASY, 1, 1)


def test_another_solver():
    level = lpv.hinfsyn(EASY, 1, 1, solver="scs").gamma
    assert level == pytest.approx(lpv.hinfsyn(EASY, 1, 1).gamma, rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"nmeas": 0}, ValueError, "nmeas is 0"),
        ({"ncon": 3}, ValueError, "ncon is 3, and the plant has 3 inputs"),
        ({"ncon": 1.0}, TypeError, "whole number"),
        ({"backoff": 0.9}, ValueError, "1 or more"),
        ({"backoff": np.nan}, ValueError, "1 or more"),
        ({"backoff": 1e300}, ValueError, "at most"),
        ({"backoff": "1"}, TypeError, "backoff"),
        ({"solver": "none"}, ValueError, "not an installed solver"),
        ({"P": "plant"}, TypeError, "LPV or LTI"),
        ({"P": lpv.lpvss(EASY.A, EASY.B, EASY.C, EASY.D)}, lpv.LPVError, "needs bounds"),
        ({"P": lpv.lpvss(np.ones((21, 1, 1)), 1, 1, 0)}, lpv.LPVError, "at most"),
        ({"P": ct.ss(-np.eye(99), np.ones((99, 2)), np.ones((2, 99)), 0)}, lpv.LPVError, "99 st"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        lpv.hinfsyn(**{"P": EASY, "nmeas": 1, "ncon": 1} | arguments)
