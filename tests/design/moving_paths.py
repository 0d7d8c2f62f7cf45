"""Checks of a result for one parameter by NumPy alone: on dense points, and along its paths."""

import numpy as np
import scipy.linalg

import control_lpv as lpv


def triangle(bounds, rates, step, count, rest=0):
    """A path that moves at the rate limits, and rests for some steps at each bound."""
    (low, high), (down, up), p = bounds, rates, [bounds[0]]
    while len(p) < count:
        p += [*np.arange(low, high, up * step)[1:], *[high] * (1 + rest)]
        p += [*np.arange(high, low, down * step)[1:], *[low] * (1 + rest)]
    return np.array(p[:count])


def matrices(model, p):
    G = model.freeze(dict(zip(model.parameter_labels, [p], strict=True)))
    return G.A, G.B, G.C, G.D


def along(frozen, path, step=None):
    """The matrices of each step. With a `step`, those of a continuous model under a hold."""
    result = {}
    for p in np.unique(path):
        A, B, C, D = frozen(p)
        if step:
            E = scipy.linalg.expm(step * np.block([[A, B], [0 * B.T, 0 * B.T @ B]]))
            A, B = np.hsplit(E[: len(A)], [len(A)])
        result[p] = A, B, C, D
    return [result[p] for p in path]


def operator(steps):
    """The matrix from all the inputs of a run to all its outputs, and that from its first state."""
    n, m = steps[0][1].shape
    x, rows = np.eye(n, n + m * len(steps)), []
    for k, (A, B, C, D) in enumerate(steps):
        u = np.eye(m, x.shape[1], n + m * k)
        rows.append(C @ x + D @ u)
        x = A @ x + B @ u
    return np.vstack(rows)[:, n:], np.vstack(rows)[:, :n]


def worst_gain(steps):
    """The gain for the worst input on one path."""
    return np.linalg.norm(operator(steps)[0], 2)


def closed(plant, controller):
    """Close the last input and output of a plant, given the matrices of both."""
    (A, B, C, D), (Ak, Bk, Ck, Dk) = plant, controller
    n, nw, nz = len(A) + len(Ak), B.shape[1] - 1, len(C) - 1
    x, xk, w = np.vsplit(np.eye(n + nw), [len(A), n])
    free = C[nz:] @ x + D[nz:, :nw] @ w
    u = np.linalg.solve(np.eye(1) - Dk @ D[nz:, nw:], Ck @ xk + Dk @ free)
    outputs = C @ x + D @ np.vstack([w, u])
    M = np.vstack([A @ x + B @ np.vstack([w, u]), Ak @ xk + Bk @ outputs[nz:], outputs[:nz]])
    return M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:]


def dissipation_excess(certificate, frozen=None, count=13):
    """The largest eigenvalue of V' + |y|²/γ − γ |u|², from `lyapunov(p)` at dense points."""
    model, gamma, worst = certificate.system, certificate.gamma, -np.inf
    label = model.parameter_labels[0]
    (low, high), rates = model.bounds[0], model.rates[0]

    def P(p):
        return certificate.lyapunov({label: p})

    for p in np.linspace(low + 1e-5, high - 1e-5, count):
        (A, B, C, D), now = frozen(p) if frozen else matrices(model, p), P(p)
        x, u = np.vsplit(np.eye(sum(B.shape)), [len(A)])
        dx, y = A @ x + B @ u, C @ x + D @ u
        for rate in np.linspace(*rates, 3):
            if model.dt:
                change = dx.T @ P(np.clip(p + rate, low, high)) @ dx - x.T @ now @ x
            else:
                slope = (P(p + 1e-6 * rate) - now) / 1e-6
                change = x.T @ now @ dx + dx.T @ now @ x + x.T @ slope @ x
            worst = max(worst, np.linalg.eigvalsh(change + y.T @ y / gamma - gamma * u.T @ u)[-1])
    return worst


def reloaded(result, folder):
    lpv.save(result, folder / "result.json")
    return lpv.load(folder / "result.json")
