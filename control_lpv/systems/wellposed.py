"""Looking for a p inside the bounds at which an LFR's loop has no unique solution."""

import itertools

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..errors import LPVError
from ..linalg import is_regular
from .structure import Structure

#: Every corner is tried for up to this many variables in the loop, and as many at random beyond.
_CORNERS = 8


def check_well_posed(s: Structure) -> None:
    """Raise an error if I − Dzw Δ(p) is singular on a line from the middle to a corner or face.

    The general question is NP-hard, so passing proves nothing. `freeze` and the solvers check each
    p that they meet, and a certificate proves that the loop is well-posed on the whole box.
    """
    D = s.matrices.Dzw
    reach = np.zeros(s.delta.shape)
    for _, i, j, _ in s.delta.terms:
        reach[i, j] = 1
    looping = _on_cycles((D != 0) @ reach > 0)
    if not looping.any():
        return

    def gain(p: Array) -> Array:
        return (D[looping] @ s.delta(p))[:, looping]

    identity = np.eye(looping.sum())
    if not all(v.bounds for v in s.variables):
        anywhere = np.random.default_rng(0).uniform(0.5, 1, s.delta.count)
        if not is_regular(identity - gain(anywhere), identity + np.abs(gain(anywhere))):
            raise _error("every p")
        return
    middle, at_middle = s.middle, gain(s.middle)
    if not is_regular(identity - at_middle, identity + np.abs(at_middle)):
        raise _error(f"p = {middle.tolist()}, inside the bounds")
    radii = np.array([v.bounds[1] for v in s.variables if v.bounds]) - middle
    active = sorted({k - 1 for k, _, j, _ in s.delta.terms if k and looping[j]})
    for signs in _directions(len(active)):
        step = np.zeros(len(middle))
        step[active] = radii[active] * signs
        # The loop is singular at middle + step/λ, for each real eigenvalue λ.
        roots = np.linalg.eigvals(
            np.linalg.solve(identity - at_middle, gain(middle + step) - at_middle)
        )
        inside = roots[(np.abs(roots.imag) <= 1e-7 * np.abs(roots)) & (np.abs(roots) >= 1 - 1e-12)]
        for p in (middle + step / root.real for root in inside):
            if np.linalg.svd(identity - gain(p), compute_uv=False)[-1] < 1e-7:
                raise _error(f"p = {np.round(p, 10).tolist()}, inside the bounds")


def _on_cycles(edges: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Drop the nodes that nothing enters or leaves, until none is left."""
    kept = np.ones(len(edges), dtype=bool)
    while True:
        still = kept & edges[:, kept].any(axis=1) & edges[kept].any(axis=0)
        if (still == kept).all():
            return kept
        kept = still


def _directions(n: int) -> Array:
    if n <= _CORNERS:
        corners = np.array(
            [(1, *rest) for rest in itertools.product((1, -1), repeat=max(n - 1, 0))]
        )
        return np.vstack([corners[:, :n], np.eye(n)])
    return np.random.default_rng(0).choice([-1.0, 1.0], (2 ** (_CORNERS - 1), n))


def _error(where: str) -> LPVError:
    return LPVError(
        f"The loop is ill-posed: I - Dzw Delta(p) is singular at {where}. Narrow the bounds or "
        "the region, or put a fast filter in the loop."
    )
