"""Inequalities on the solutions of equations E(q) v = 0 that determine some entries w of v.

At a point w is eliminated. On a cell the equations enter by Finsler's lemma, and the test is sharp
only if w is measured well: in units in which it changes with q by as much as its effect does.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .expressions import he

#: The share of its own size that is added to the root of a Gramian, which may be singular.
_FLOOR = 1e-4
#: The weight of a change in one coefficient alone.
_ALONE = 1e-2
#: The gain of a cell's own loop, from w to w, is kept below one over this.
_GAIN = 4.0


class Balanced(NamedTuple):
    """The inequality Tᵀ (M + he(Y E)) T ≻ 0 where R E T is zero. Its last entries are w."""

    T: Array
    R: Array
    Y: Array


def solutions(E: Array, pivots: Sequence[int]) -> Array:
    """Return a basis of the null space of the first rows of each E, by the other entries."""
    count, identity = len(pivots), np.eye(E.shape[-1])
    others, own = np.delete(identity, pivots, axis=1), E[..., :count, :][..., pivots]
    try:
        w = np.linalg.solve(own, E[..., :count, :] @ others)
    except np.linalg.LinAlgError:  # What a singular point needs is then far too much.
        w = np.linalg.solve(own + 1e-13 * np.eye(count), E[..., :count, :] @ others)
    return np.asarray(others - identity[:, pivots] @ w)


def balanced(M: Array, E: Array, weights: Array, pivots: Sequence[int]) -> Balanced:
    """Choose the coordinates, for the coefficients of M and E and some rows (1, q).

    At the first row the result is the identity beside zero. See Moore (1981) on balancing.
    """
    M, E = (np.pad(F, [(0, 1), (0, 0), (0, 0)]) for F in (M, E))  # There may be no q.
    weights = np.pad(weights, [(0, 0), (0, 1)])
    E, W = E[:, : len(pivots)], np.eye(M.shape[-1])[:, pivots]
    Ms, Es = np.tensordot(weights, M, 1), np.tensordot(weights, E, 1)
    N = solutions(Es, pivots)
    free = N[0] @ whitening(N.mT @ Ms @ N, np.zeros((1, 0, N.shape[-1])))
    R = np.linalg.inv(Es[0] @ W).astype(float)
    Y = ((R @ Es[0]).T @ W.T / 2 - np.eye(len(W))) @ Ms[0] @ W @ R
    # The directions in which q does move, and a little of each coefficient for the remainders.
    moves = (weights[:, 1:] - weights[0, 1:]) / np.sqrt(len(weights))
    moves = _root(np.vstack([moves, np.diag(_ALONE * np.linalg.norm(moves, axis=0))]).T).T
    changes, effects = (
        np.tensordot(moves, F, 1) for F in (R @ E[1:], W.T @ (M[1:] + he(Y @ E[1:])))
    )
    b, a, c = changes @ free, effects @ free, effects @ W
    reached = _root(*b)
    seen = _root(*a, *(c @ reached))
    reached, seen = _regular(reached, seen)
    _, sizes, Vt = np.linalg.svd(seen.T @ reached)
    T = reached @ Vt.T / np.sqrt(sizes)
    return Balanced(np.hstack([free, W @ T]), np.linalg.solve(T, R).astype(float), Y)


def _root(*factors: Array) -> Array:
    """Return a square L with L Lᵀ = Σ F Fᵀ."""
    count = len(factors[0])
    return np.asarray(np.linalg.qr(np.hstack([*factors, np.zeros((count, count))]).T, mode="r")).T


def _regular(reached: Array, seen: Array) -> tuple[Array, Array]:
    """Add a little to the roots of both Gramians."""
    r, s = (np.linalg.norm(L, axis=1) for L in (reached, seen))
    # A w that never changes, or has no effect, takes its unit from the other Gramian.
    r = np.where(r > 0, r, _FLOOR / np.where(s > 0, s, _FLOOR**0.5))
    s = np.maximum(s, _FLOOR / r)
    return _root(reached, np.diag(_FLOOR * r)), _root(seen, np.diag(_FLOOR * s))


def multipliers(M: Array, E: Array, slopes: Array) -> Array:
    """Return each cell's Y, for which M + he(Y E) is a positive Λ on w, and decouples it.

    Λ is the identity, and more where the `slopes` of E across the cell would overturn that.
    """
    count = E.shape[-2]
    inverse, identity = np.linalg.inv(E[..., -count:] + 1e-13 * np.eye(count)), np.eye(count)
    K, weight = _GAIN * inverse[:, None] @ slopes[..., -count:], identity[None]
    for _ in range(3):
        weight = identity + (K.mT @ weight[:, None] @ K).sum(axis=1)
    rows = (inverse @ E).mT
    return np.asarray((rows @ (M[..., -count:, -count:] + weight) / 2 - M[..., -count:]) @ inverse)


def whitening(M: Array, E: Array) -> Array:
    """Return T for which Tᵀ |M| T is about the identity, in the mean over a stack.

    A direction that E rules out may be one that M does not see. It is not stretched by much, or
    else the rows of E T would be all but parallel.
    """
    d = np.sqrt(np.abs(np.einsum("kii->ki", M)).mean(axis=0))
    d = 1 / np.where(d > 0, d, 1.0)
    values, vectors = np.linalg.eigh(M * np.outer(d, d))
    rows = E * d / (np.linalg.norm(E * d, axis=2).max(axis=0)[:, None] + 1e-300)
    metric = (vectors * np.abs(values)[:, None]) @ vectors.mT + 1e-2 * rows.mT @ rows
    values, vectors = np.linalg.eigh(metric.mean(axis=0))
    return d[:, None] * vectors / np.sqrt(np.maximum(values, 1e-14 * values.max() or 1.0))
