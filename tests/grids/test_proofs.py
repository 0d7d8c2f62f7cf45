"""Proofs on grids: nothing hides at a point or between two, and a point costs one cell."""

import control as ct
import cvxpy as cp
import numpy as np
import pytest

import control_lpv as lpv
from control_lpv.functions.blocks.grids import Grid
from control_lpv.functions.expression.block import call
from control_lpv.functions.expression.graph import var
from control_lpv.lmi import Effort, images, subdivision
from tests.lmi.test_subdivision import verdict

x, y = var(0), var(1)
POSITIVE = np.array([[[0.0]], [[1.0]]])


def certified(sys):
    return bool(lpv.stability(sys, over="region"))


@pytest.mark.parametrize("seed", range(2))
def test_an_unstable_system_between_stable_points_gets_no_certificate(seed):
    rng = np.random.default_rng(seed)
    T, k = rng.normal(size=(2, 2)) + 3 * np.eye(2), rng.integers(3)
    upper = np.array([[-1, 2.1], [0, -1]])
    A = T @ np.array([upper if i <= k else upper.T for i in range(4)]) @ np.linalg.inv(T)
    sys = lpv.lpvgrid({"p": range(4)}, (A, np.ones((2, 1)), np.ones((1, 2)), 0))
    assert np.linalg.eigvals(A).real.max() < 0 < sys.freeze({"p": k + 0.5}).poles().real.max()
    assert not certified(sys)


@pytest.mark.parametrize("sampled", [4096, 4])
def test_one_unstable_point_of_a_fine_grid_gets_no_certificate(sampled, monkeypatch):
    monkeypatch.setattr(images, "GRID_SAMPLES", sampled)
    rng = np.random.default_rng(0)
    points = {"a": np.sort(rng.random(40)), "b": np.sort(rng.random(40))}
    A = -np.eye(2) + 0.1 * rng.normal(size=(40, 40, 2, 2))
    rest = np.ones((2, 1)), np.ones((1, 2)), 0
    assert certified(lpv.lpvgrid(points, (A, *rest)))
    A[17, 29] = [[1e-3, 0], [0, -1]]
    assert not certified(lpv.lpvgrid(points, (A, *rest)))


def test_the_gain_is_that_of_lmis_at_the_points():
    rng = np.random.default_rng(0)
    A = [[0, 1], [-2, -2]] + 0.2 * rng.normal(size=(3, 2, 2, 2))
    B, C = [[0], [1]] + 0.2 * rng.normal(size=(3, 2, 2, 1)), np.array([[1.0, 0]])
    P, gamma, one = cp.Variable((2, 2), symmetric=True), cp.Variable(), np.eye(1)
    constraints = [P >> 0]
    for a, b in zip(A.reshape(-1, 2, 2), B.reshape(-1, 2, 1), strict=True):
        rows = [[a.T @ P + P @ a, P @ b, C.T], [b.T @ P, -gamma * one, 0 * one]]
        constraints.append(cp.bmat([*rows, [C, 0 * one, -gamma * one]]) << 0)
    least = cp.Problem(cp.Minimize(gamma), constraints).solve(solver="CLARABEL")
    found = lpv.l2gain(lpv.lpvgrid({"a": [0, 1, 5], "b": [2, 3]}, (A, B, C, 0)), over="region")
    assert least * (1 - 1e-6) <= found.gamma <= 1.01 * least
    assert found.gamma >= ct.norm(ct.ss(A[1, 1], B[1, 1], C, 0), "inf", method="scipy")


def test_a_point_of_the_grid_costs_one_cell():
    rng = np.random.default_rng(0)
    grid = Grid([np.arange(20), np.arange(15)], 1e-6 + rng.random((20, 15, 1)) ** 8)
    found = verdict(call(grid, [x, y]), [(0, 19), (0.5, 20)], POSITIVE)
    assert found.proved
    assert found.cells == 20 * 16


@pytest.mark.parametrize("slices", [2**16, 1])
@pytest.mark.parametrize("box", [(0, 8), (-np.inf, np.inf)])
def test_no_breakpoint_is_passed_over(slices, box, monkeypatch):
    monkeypatch.setattr(subdivision, "_SLICES", slices)
    for k in range(9):
        for least in 1e-6, -1e-6:
            grid = Grid([np.arange(9)], np.where(np.arange(9) == k, least, 1.0)[:, None])
            assert verdict(call(grid, [x]), [box], POSITIVE).proved == (least > 0)


@pytest.mark.parametrize("margin", [1e-6, -1e-6])
def test_a_product_is_searched_between_the_breakpoints(margin):
    # q·r is 0 or more at the breakpoints, and least, at -1/4, midway between the middle two.
    q, r = call(Grid([[0, 1, 1.3, 4]], [[1, 1], [0, -1], [1, 0], [2, 2]]), [x])
    s, t = call(Grid([[0, 1, 2]], [[2, 0], [0, 0], [1, 0]]), [y])
    stack = np.array([0.25 + margin, 1, 1])[:, None, None]
    found = verdict([q * r, s + t], [(0, 4), (0, 2)], stack, effort=Effort(work=2))
    assert found.proved == (margin > 0)
    assert found.cells < 5000
