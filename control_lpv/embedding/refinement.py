"""From a root finder's estimate of an equilibrium to the equilibrium itself.

The estimate's residual is never just dropped, which would make the model inexact and a certificate
false. The point is moved instead, and only if that leaves a residual of rounding size.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from .equilibrium import TOLERANCE, Equations
from .region import Region

#: No signal moves by more than this share of its size. SciPy's root finders aim at 1.5e-8.
_REACH = 3e-8
#: The same for a point that is known to be meant as an equilibrium. A root finder's tolerance is on
#: the norm of all signals, which leaves those in small units far less accurate.
_SOLVED_REACH = 1e-3
#: A root finder that closes in on the origin has no size to compare with, and ends far below this.
_ORIGIN = 1e-25
#: Others stop at an absolute tolerance, and leave less than this of a signal that should be zero.
_DUST = 1e-12
_STEPS = 6


@np.errstate(all="ignore")
def refined(equations: Equations, region: Region, v: Array, residual: Array | None = None) -> Array:
    """Return the equilibrium that v = [x, u] is a numerical estimate of, or else v.

    `residual` is what a root finder that converged to v reported of its equations.
    """
    if not np.isfinite(equations.values(v)[0]).all() or equations.at_rest(v):
        return v
    solved = residual is not None and _was_sought(equations, v, residual)
    reach = _SOLVED_REACH if solved else _REACH
    low, high = region.box[region.nz :].T
    sizes = np.where((v == low) | (v == high), 0.0, _sizes(equations, v, high - low))
    inside = region.contains(equations.signals(v))
    unranged = ~np.isfinite(high - low) & equations.slopes(v)[1].any(axis=0)
    for start, units in _starts(v, sizes, unranged & solved):
        found = _newton(equations, start, units, reach)
        if found is not None and (not inside or region.contains(equations.signals(found))):
            return _restored(equations, found, v, np.flatnonzero(unranged & (sizes > np.abs(v))))
    found = _without_dust(equations, v, unranged)
    return found if not inside or region.contains(equations.signals(found)) else v


def _without_dust(equations: Equations, v: Array, doubtful: NDArray[np.bool_]) -> Array:
    """Return v with its tiny entries at zero, if that is an equilibrium and they do not matter.

    They matter if the plant's slopes change with them, as they do where its units are that small.
    """
    cleared = np.where(doubtful & (np.abs(v) <= _DUST), 0.0, v)
    if not equations.at_rest(cleared):
        return v
    here, there = (equations.slopes(point)[0] for point in (v, cleared))
    same = np.abs(here - there) <= _REACH * np.abs(there).max(axis=1, keepdims=True)
    return cleared if same.all() else v


def _was_sought(equations: Equations, v: Array, residual: Array) -> bool:
    """Whether the root finder's first equations were dx = 0, and not other derivatives."""
    n, (dx, allowed) = equations.nx, equations.residual(v)
    # In discrete time its residual is x[k+1] − x[k], which is rounded as x is.
    allowed = allowed + 1e-3 * np.abs(dx) + TOLERANCE * np.abs(v[:n]) * equations.discrete
    return len(residual) >= n and bool((np.abs(residual[:n] - dx) <= allowed).all())


def _restored(equations: Equations, found: Array, v: Array, entries: Iterable[int]) -> Array:
    """Undo the changes that were not needed. A rope's length looks like noise when all is still."""
    for j in entries:
        trial = np.where(np.arange(len(v)) == j, v, found)
        if found[j] != v[j] and equations.at_rest(trial):
            found = trial
    return found


def _starts(v: Array, sizes: Array, doubtful: Array) -> Iterator[tuple[Array, Array]]:
    """Yield points to start from, each with the sizes of the signals that may move.

    An equation such as q' = v holds only if v is exactly zero, so entries next to zero are set to
    it first. A `doubtful` entry counts as such if it is small beside the others, in any unit.
    """
    cleared = np.where(np.abs(v) <= _REACH * sizes, 0.0, v)
    yield cleared, sizes * (cleared != 0)
    yield v, sizes
    for share in 10.0 ** np.arange(-24, -5, 2):
        small = doubtful & (cleared != 0) & (np.abs(v) <= share * max(1, np.abs(v).max()))
        if small.any():
            cleared = np.where(small, 0.0, cleared)
            yield cleared, sizes * (cleared != 0)


def _sizes(equations: Equations, v: Array, widths: Array) -> Array:
    """Return the size that a change in each signal is measured against, in its own unit.

    That is the width of its range, or else its value. A signal that is only noise has neither, and
    gets the size at which it would matter as much as the others do.
    """
    ranged = np.isfinite(widths)
    sizes = np.where(ranged, widths, np.abs(v))
    terms = equations.slopes(v)[1]
    dx, allowed = equations.residual(v)
    whole = allowed / TOLERANCE
    # A signal is no noise if it is part of a balance of terms.
    balanced = np.abs(dx) < 1e-3 * whole
    known = ranged | (terms * np.abs(v) > 1e-3 * whole[:, None])[balanced].any(axis=0)
    # A state counts in its own equation too, at the plant's fastest rate.
    square = np.nan_to_num(terms[:, : equations.nx], posinf=0)
    terms = np.maximum(terms, np.abs(np.linalg.eigvals(square)).max() * np.eye(*terms.shape))
    while True:
        shares = np.maximum((terms * sizes).max(axis=1), whole)[:, None] / terms
        negligible = (terms > 0) & (sizes < _REACH * shares) & ~known
        if not (found := negligible.any(axis=0)).any():
            return np.where(ranged, sizes, np.maximum(sizes, _ORIGIN / _REACH))
        sizes = np.where(found, np.where(negligible, shares, np.inf).min(axis=0), sizes)
        known |= found


def _newton(equations: Equations, start: Array, sizes: Array, reach: float) -> Array | None:
    """Newton's method with the shortest steps, which ends if a signal goes beyond its reach."""
    v = start
    for _ in range(_STEPS):
        dx = equations.values(v)[0]
        if not (np.isfinite(dx).all() and (np.abs(v - start) <= reach * sizes).all()):
            return None
        for trial in (np.where(np.abs(v) <= TOLERANCE * sizes, 0.0, v), v):
            if equations.at_rest(trial):
                return trial
        J, terms = (M * sizes for M in equations.slopes(v)[:2])
        rows = np.where(terms.any(axis=1), terms.max(axis=1), 1.0)
        if not np.isfinite([rows, dx / rows]).all():
            return None
        v = v + sizes * np.linalg.lstsq(J / rows[:, None], -dx / rows, rcond=1e-10)[0]
    return None
