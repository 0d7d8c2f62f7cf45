"""Models with known certificates, and seeded random ones."""

import control as ct
import numpy as np

import control_lpv as lpv


def spring(k):
    """Quadratically stable exactly for k < 1 + 2√2."""
    A = [[[0, 1], [-2, -1]], [[0, 0], [-1, 0]]]
    return lpv.lpvss(A, [[0], [1]], [[1, 0]], 0, bounds=[(0, k)])


def hidden_gain(**keywords):
    """After Peni and Seiler: every frozen gain is 0, and switching gives up to 1."""
    B, C = [[[1], [0]], [[0], [1]]], [[[0, -1]], [[1, 0]]]
    return lpv.lpvss(-np.eye(2), B, C, 0, bounds=[(-1, 1)], **keywords)


def chain(m, n, top):
    """m unit masses, the first n with an extra spring p in [0, top]."""
    K = 2 * np.eye(m) - np.eye(m, k=1) - np.eye(m, k=-1)
    A = np.zeros((1 + n, 2 * m, 2 * m))
    A[0] = np.block([[np.zeros((m, m)), np.eye(m)], [-K, -0.5 * K - 0.3 * np.eye(m)]])
    A[np.arange(1, n + 1), m + np.arange(n), np.arange(n)] = -1
    unit = np.eye(2 * m)
    return lpv.lpvss(A, unit[:, [-1]], unit[[0]], 0, bounds=[(0, top)] * n)


def van_der_pol(region=0.95, units=(1, 1), **keywords):
    """The reversed oscillator, embedded with p = x1². Its states are multiplied by `units`."""
    T = np.diag(units).astype(float)
    back = np.linalg.inv(T)
    A, B = T @ [[0, -1], [1, -1]] @ back, T[:, [1]]
    plant = lpv.NLFRSystem.from_matrices(A, B, B, back, back[[0]], f=lambda z: z[0] ** 2 * z[1])
    return plant, lpv.embed(plant, {"z[0]": (-region, region)} if region else None, **keywords)


def random_affine(seed, dt=0, nx=3, count=2, **keywords):
    rng = np.random.default_rng(seed)
    M = rng.normal(size=(1 + count, nx + 2, nx + 2)) * np.c_[[1] + [0.25] * count][:, None]
    M[0, :nx, :nx] -= (np.linalg.eigvals(M[0, :nx, :nx]).real.max() + 1.6) * np.eye(nx)
    if dt:
        M[:, :nx] *= 0.2
        M[0, :nx, :nx] += np.eye(nx)
    parts = M[:, :nx, :nx], M[:, :nx, nx:], M[:, nx:, :nx], 0.2 * M[:, nx:, nx:]
    bounds = np.sort(rng.uniform(0.3, 1, (count, 2)) * [-1, 1])
    return lpv.lpvss(*parts, bounds=bounds, dt=dt, **keywords)


def random_rational(seed, dt=0, blocks=(2, 1), **keywords):
    rng, n = np.random.default_rng(seed), sum(blocks)
    A = 0.5 * rng.normal(size=(2, 2)) - 2 * np.eye(2)
    B, C, D = (0.5 * rng.normal(size=shape) for shape in [(2, n + 1), (n + 1, 2), (n + 1, n + 1)])
    G = ct.ss(np.eye(2) + 0.3 * A, 0.3 * B, C, 0.4 * D, dt) if dt else ct.ss(A, B, C, 0.4 * D)
    return lpv.lpvlfr(G, blocks, bounds=[(-0.6, 1)] * len(blocks), **keywords)


def rescaled(sys, states=1.0, inputs=1.0, outputs=1.0, time=1.0):
    """An affine model in other units. Its gain is multiplied by inputs·outputs."""
    d = np.broadcast_to(states, sys.nstates)
    A, B = sys.A * d[:, None] / d * time, sys.B * d[:, None] * inputs * time
    rates = None if sys.rates is None else sys.rates * time
    C, D = sys.C / d * outputs, sys.D * inputs * outputs
    return lpv.lpvss(A, B, C, D, bounds=sys.bounds, rates=rates, dt=sys.dt)
