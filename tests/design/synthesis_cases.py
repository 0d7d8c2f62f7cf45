"""Generalized plants for output feedback: two published ones, and seeded random ones."""

import itertools

import control as ct
import numpy as np

import control_lpv as lpv


def spinning_disks(stochastic=False):
    """Wu (1995), as in the LPVTools manual. It has 2 measurements and 1 control.

    The stochastic version has that manual's weights for the H2 norm.
    """
    effort = ([1], [50]) if stochastic else ([1, 0.1], [0.01, 125])
    A = np.zeros((3, 4, 4))
    A[0] = [[0, 0, 1, 0], [0, 0, 0, 1], [-200, -200, -1, 0], [-400, -400, 0, -2]]
    A[1, 2, 0] = A[2, 3, 1] = 1
    B = [[0, 0, 0], [0, 0, 0], [1, 0.1, 0], [0, 0, 0.2]]
    names = {"inputs": ["a", "d1", "d2"], "outputs": "y"}
    parts = [
        lpv.lpvss(A, B, [[0, 1, 0, 0]], 0, bounds=[(0, 9), (0, 25)], **names),
        ct.tf(1, [0.01, 1], inputs="u", outputs="a"),
        ct.tf([1, 0.4], [0.01, 400], inputs="n", outputs="noise"),
        ct.tf(*effort, inputs="u", outputs="zu"),
        ct.tf(1e-5, 1, inputs="a", outputs="za"),
        ct.tf([2] if stochastic else [0.3, 1.2], [1, 0.04], inputs="e", outputs="ze"),
        ct.tf(1, 1, inputs="r", outputs="rm"),
        ct.summing_junction(["y", "-r"], "e"),
        ct.summing_junction(["y", "noise"], "ym"),
    ]
    return lpv.interconnect(
        parts, inputs=["r", "d1", "d2", "n", "u"], outputs=["zu", "za", "ze", "rm", "ym"]
    )


def missile():
    """Apkarian, Gahinet and Becker (1995). It has 2 measurements and 1 control."""
    A = [[[0, 1], [0, 0]], [[-1, 0], [0, 0]], [[0, 0], [-1, 0]]]
    names = {"inputs": "u", "outputs": ["x1", "q"], "scheduling_labels": ["Z", "M"]}
    parts = [
        lpv.lpvss(A, [[0], [1]], np.eye(2), 0, bounds=[(0.5, 4), (0, 106)], **names),
        ct.tf(2.0101, [1, 0.20101], inputs="e", outputs="ze"),
        ct.tf([9.6785, 0.029035, 0, 0], [1, 12064, 1.136e7, 1.0661e10], inputs="u", outputs="zu"),
        ct.summing_junction(["r", "x1"], "e"),
    ]
    return lpv.interconnect(parts, inputs=["r", "u"], outputs=["ze", "zu", "e", "q"])


def feasible_plant(seed, *, states=None, variables=None, dt=None, decades=3.0):
    """Return a badly scaled plant, nmeas, ncon, and a level that some controller reaches.

    The plant is a contraction for every p, with a static output feedback undone. That feedback
    closes the loop again, and the level is its bound with the identity as Lyapunov matrix. The
    units of states, controls, measurements, p, gain and time then vary by ±`decades`.
    """
    rng = np.random.default_rng(seed)
    n, k, nu, ny, nw, nz = rng.integers([2, 1, 1, 1, 1, 1], [9, 4, 3, 3, 4, 4])
    n, k, dt = (
        states or n,
        k if variables is None else variables,
        seed % 4 // 3 if dt is None else dt,
    )
    M = rng.normal(size=(1 + k, n + nz + ny, n + nw + nu))
    M[1:] *= 0.5 / max(k, 1)
    M[1:, -ny:] = M[1:, :, -nu:] = M[:, -ny:, -nu:] = 0
    M[:, n:-ny, n:-nu] *= 0.3 * rng.integers(2)
    # A third of the plants are singular, on one side.
    M[:, n:-ny, -nu:] *= seed % 6 != 1
    M[:, -ny:, n:-nu] *= seed % 6 != 2
    signs = np.array([[1, *(2 * np.array(c) - 1)] for c in np.ndindex(*[2] * k)])
    A = np.tensordot(signs, M[:, :n, :n], 1)
    if dt:
        M[:, :n, :n] *= 0.95 / np.linalg.norm(A, 2, axis=(1, 2)).max()
    else:
        M[0, :n, :n] -= (np.linalg.eigvalsh(A + A.swapaxes(1, 2)).max() / 2 + 0.1) * np.eye(n)
    level = max(_level(V[:-ny, :-nu], n, dt) for V in np.tensordot(signs, M, 1))
    feedback = rng.normal(size=(nu, ny)) * (0.3 if dt else 1)
    M[0, :-ny, :-nu] -= M[0, :-ny, -nu:] @ feedback @ M[0, -ny:, :-nu]

    x, u, y, p, (gain, rate) = (10 ** rng.uniform(-decades, decades, m) for m in (n, nu, ny, k, 2))
    M *= np.r_[(1 if dt else rate) / x, [gain] * nz, y][:, None] * np.r_[x, [1] * nw, u]
    middle = p * rng.uniform(-3, 3, k)
    M[1:] /= p[:, None, None]
    M[0] -= np.tensordot(middle, M[1:], 1)
    parts = M[:, :n, :n], M[:, :n, n:], M[:, n:, :n], M[:, n:, n:]
    plant = lpv.lpvss(*parts, bounds=np.c_[middle - p, middle + p], dt=dt)
    return plant, int(ny), int(nu), gain * level


def _level(V, n, dt):
    """The least level in the bounded real lemma, with the identity as Lyapunov matrix."""
    A, B, C, D = V[:n, :n], V[:n, n:], V[n:, :n], V[n:, n:]
    Q, S, R = (A.T @ A - np.eye(n), A.T @ B, B.T @ B) if dt else (A + A.T, B, 0 * B.T @ B)
    side = np.hstack([S, C.T])
    rest = np.block([[R, D.T], [D, np.zeros((len(C), len(C)))]])
    return np.linalg.eigvalsh(rest - side.T @ np.linalg.solve(Q, side)).max()


def worst_frozen_gain(plant, controller, nmeas, ncon, samples=5):
    """Close the loop with python-control, at the corners and some inner points of the box."""
    bounds = np.reshape(plant.bounds, (-1, 2))
    points = [*itertools.product(*bounds)]
    points += list(np.random.default_rng(0).uniform(*bounds.T, (samples, len(bounds))))
    worst = 0.0
    for p in points:
        loop = _closed(plant.freeze(p), controller.freeze(p), nmeas, ncon)
        poles = loop.poles()
        if (np.abs(poles) >= 1 if plant.dt else poles.real >= 0).any():
            return np.inf
        worst = max(worst, ct.linfnorm(loop)[0])
    return worst


def _closed(P, K, nmeas, ncon):
    # `lft` judges well-posedness by a rank, which needs u and y in comparable units.
    unit = np.sqrt(np.abs(K.D).max() or 1.0)
    P = np.diag([1.0] * (P.noutputs - nmeas) + [unit] * nmeas) * P
    P = P * np.diag([1.0] * (P.ninputs - ncon) + [unit] * ncon)
    return P.lft(K * unit**-2, ncon, nmeas)
