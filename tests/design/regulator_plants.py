"""Seeded state-feedback problems that are feasible by construction."""

import numpy as np

import control_lpv as lpv


def random_problem(seed, *, badly_scaled):
    """Return a model, Q, R and a state. Odd seeds are discrete. Scaling changes only the units."""
    rng = np.random.default_rng(seed)
    n, k, m, dt = rng.integers(2, 9), rng.integers(1, 4), rng.integers(1, 3), seed % 2
    B = np.zeros((1 + k, n, m))
    B[0] = rng.normal(size=(n, m))
    if seed % 3 == 0:
        B[1:, :, 0] = 0.2 * rng.normal(size=(k, n))
    K = 0.7 * rng.normal(size=(1 + k, m, n))
    if seed % 3 == 0:
        K[1:, 0] = 0
    # With the gain K, the loop has the Lyapunov matrix I.
    loop = rng.normal(size=(1 + k, n, n))
    loop *= 0.95 / sum(np.linalg.norm(M, 2) for M in loop)
    loop[0] -= np.eye(n) * (not dt)
    A = loop + B[0] @ K
    A[1:] += B[1:] @ K[0]
    Q = np.eye(n) if seed % 5 else np.diag(np.eye(n)[0])
    T, S, rate = (10 ** (badly_scaled * rng.uniform(-r, r, i)) for r, i in [(4, n), (3, m), (3, 1)])
    rate = 1 if dt else rate.item()
    A, B = rate * A * T / T[:, None], rate * B * S / T[:, None]
    model = lpv.lpvss(A, B, np.eye(n), 0, bounds=[(-1, 1)] * k, dt=dt)
    return model, rate * Q * T * T[:, None], rate * np.diag(S**2), 1 / T
