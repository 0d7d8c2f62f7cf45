"""From a solution of the inequalities to a controller and its closed loop's Lyapunov matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .frames import Frame, Variables, speeds
from .pattern import Pattern
from .plant import combined


class Candidate(NamedTuple):
    """The coefficients in θ of [[Ak, Bk], [Ck, Dk]], P for the state (x, xk), and its level."""

    stack: Array
    lyapunov: Array
    level: float


def recover(frame: Frame, pattern: Pattern) -> Candidate:
    """Undo the change of variables for the solution that a frame was built about."""
    n, v = frame.plant.nx, frame.last
    assert v
    U, s, Vt = np.linalg.svd(frame.cross)
    root = np.sqrt((1 - s) * (1 + s))
    # With X = Y = I these factors of "I − X Y" and their inverses are known in closed form.
    N, inverses = Vt.T * root, (Vt / root[:, None], -U * (s / root))
    units = np.eye(len(frame.plant.stack))
    units[:, 0] = 1.0
    stack = np.array([_at(frame, v, point, *inverses) for point in units])
    stack[1:] -= stack[0]

    # The controller's block of P is I. Sort its states by speed, and even out Bk and Ck.
    T = speeds([stack[0, :n, :n]])[0]
    stack[:, n:] *= frame.u[:, None]
    stack[:, :, n:] /= frame.y
    into, out = np.linalg.norm(stack[:, :n, n:]), np.linalg.norm(stack[:, n:, :n])
    unit = 2.0 ** np.round(np.log2(into / out) / 2) if into and out else 1.0
    stack[:, :n], N = T.T @ stack[:, :n] / unit, N @ T * unit
    stack[:, :, :n] = stack[:, :, :n] @ T * unit
    _clean(stack, n, pattern)
    if frame.plant.discrete:
        stack[0, :n, :n] += np.eye(n)
    R = np.linalg.inv(frame.Tx)
    P = np.block([[R.T @ R, R.T @ N], [N.T @ R, unit**2 * np.eye(n)]])
    return Candidate(stack, P, frame.gain)


def _at(frame: Frame, v: Variables, point: Array, left: Array, right: Array) -> Array:
    """The controller at one point, in the frame's units. `left` is N⁻¹ and `right` is M⁻ᵀ."""
    y, x = frame.for_y.at(point), frame.for_x.at(point)
    A, B, C, D = (combined(terms, point) for terms in (v.A, v.B, v.C, v.D))
    B, C = B - x.B2 @ D, C - D @ y.C2
    A = A - B @ y.C2 - x.B2 @ C - np.linalg.solve(frame.cross, y.A + y.B2 @ D @ y.C2)
    A, B, C = left @ A @ right, left @ B, C @ right
    # That controller is for y − D22 u, so it has to subtract its own effect.
    output = np.linalg.solve(np.eye(len(D)) + D @ y.D22, np.hstack([C, D]))
    return np.vstack([np.hstack([A, B]) - B @ y.D22 @ output, output])


def _clean(stack: Array, n: int, pattern: Pattern) -> None:
    """Remove rounding error from the zeros that keep the closed loop affine."""
    stack[1:, n:][:, pattern.controls] = 0.0
    stack[1:, :, n:][:, :, pattern.measurements] = 0.0
    stack[:, n:, n:] *= pattern.direct
