"""The entries of the controller that must not vary, for the closed loop to be affine in p.

The usual remedy for a B2 or D12 that depends on p is a filter on that control (Apkarian, Gahinet
and Becker 1995). Filter and controller together then have a constant row in Ck and Dk. Asking for
just that keeps the inequalities affine too. They cover controllers of every order, so the result
is no worse than with any filter on the same signals, and it has no extra state and no bandwidth
to choose.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..motion import Basis, Motion
from ..plant import NormalizedPlant
from ..region import SchedulingRegion

#: The most controls for which each way of sharing D22 with the measurements gets its own search.
MAX_SHARED = 3


class Pattern(NamedTuple):
    """Masks of the controller's channels.

    Attributes
    ----------
    controls
        The rows of [Ck, Dk] that are constant.
    measurements
        The columns of [Bk; Dk] that are constant.
    direct
        The entries of Dk that may be other than zero.
    steady_rows, steady_columns
        The variables with which no row of [Ck, Dk] varies, and no column of [Bk; Dk].
    basis, inverse
        The functions that X depends on, or with `inverse` Y. The steady masks then concern Ĉ and B̂.
    """

    controls: NDArray[np.bool_]
    measurements: NDArray[np.bool_]
    direct: NDArray[np.bool_]
    steady_rows: NDArray[np.bool_]
    steady_columns: NDArray[np.bool_]
    basis: Basis | None = None
    inverse: bool = False

    @property
    def held_rows(self) -> NDArray[np.bool_]:
        """For each variable, the controls that do not vary with it."""
        return self.steady_rows[:, None] | self.controls

    @property
    def held_columns(self) -> NDArray[np.bool_]:
        return self.steady_columns[:, None] | self.measurements


def patterns(
    plant: NormalizedPlant, steady: NDArray[np.bool_], velocity: bool = False
) -> list[Pattern]:
    """Return the least restrictive patterns. A constant D22 can leave a choice.

    The controller's output does not vary with the variables that are `steady`. A controller in
    `velocity` form needs a constant Bk and Dk.
    """
    b: Any = plant.blocks()
    rows_steady, columns_steady = steady, steady & False
    if isinstance(plant.box, SchedulingRegion) and not plant.step and not is_singular(plant):
        # Ĉ then enters by a square that is least at D12⁺(γ D12⁺ᵀ B2ᵀ + C1 Y), and B̂ likewise.
        varies = [M[1:].any(axis=(1, 2)) for M in (b.C1, b.B1, b.D11)]
        if not (b.D11.any() and any(each.any() for each in varies)):
            rows_steady, columns_steady = steady | ~varies[0], ~varies[1]
    varying = b.D22[1:].any(axis=0)
    controls = b.B2[1:].any(axis=(0, 1)) | b.D12[1:].any(axis=(0, 1)) | varying.any(axis=0)
    measured = b.C2[1:].any(axis=(0, 2)) | b.D21[1:].any(axis=(0, 2)) | varying.any(axis=1)
    measured |= velocity
    # Removing D22 puts Bk D22 Ck into Ak, so each entry needs one of those factors constant.
    through = b.D22.any(axis=0) & (len(b.A) > 1)
    sources, sinks = through.any(axis=0), through.any(axis=1)
    result = []
    for rows, columns in _covers(through & np.outer(~measured, ~controls)):
        held, seen = controls | rows, measured | columns
        direct = ~np.outer(held, seen)
        if varying.any() or not (held[sources].all() or seen[sinks].all()):
            # Otherwise (I + Dk D22)⁻¹ would depend on p. A filter has no feedthrough either.
            direct[held & sources] = direct[:, seen & sinks] = False
        result.append(Pattern(held, seen, direct, rows_steady, columns_steady))
    return result


def rated_patterns(
    plant: NormalizedPlant, steady: NDArray[np.bool_], basis: Basis
) -> list[Pattern]:
    """Return the patterns in which X varies, and Y. That loop is rational, whatever the gains."""
    b: Any = plant.blocks()
    controls, measured = b.B2[1:].any(axis=(0, 1)), b.C2[1:].any(axis=(0, 2))
    direct = ~np.outer(controls, measured)
    # Otherwise (I + D̂ D22)⁻¹ would depend on p, and the controller alone could be ill-posed.
    direct[:, b.D22[1:].any(axis=(0, 2))] = False
    carrying, result = Motion(plant, basis).coefficients()[1:].any(axis=1), []

    def varies(*blocks: Any) -> Any:
        return np.any([M[1:].any(axis=(1, 2)) for M in blocks], axis=0)

    for inverse in False, True:
        rows = varies(b.B2, b.C1, b.D12) | (carrying & inverse)
        columns = varies(b.C2, b.B1, b.D21) | (carrying & (not inverse))
        if b.D11.any():
            rows = columns = rows | columns | varies(b.D11)
        if plant.step or is_singular(plant):  # No formula then says what the gains depend on.
            rows = columns = steady | True
        free = controls & False, measured & False, direct
        result.append(Pattern(*free, steady | ~rows, ~columns, basis, inverse))
    return result


def _covers(entries: NDArray[np.bool_]) -> Iterator[tuple[Any, Any]]:
    """Yield the least sets of controls and measurements that meet each entry of D22."""
    sources: Any = entries.any(axis=0)
    choices = [sources, sources & False]
    if sources.sum() <= MAX_SHARED:
        each = ([True, False] if source else [False] for source in sources)
        choices = [np.array(choice) for choice in itertools.product(*each)]
    for rows in choices:
        columns = entries[:, ~rows].any(axis=1)
        if (entries[~columns].any(axis=0) == rows).all():
            yield rows, columns


def is_singular(G: NormalizedPlant) -> bool:
    """Whether some control is free of cost, or some measurement free of noise."""
    b = G.blocks()
    for M in b.D12[0], b.D21[0].T:
        sizes = np.linalg.norm(M, axis=0)
        if not sizes.all() or np.linalg.matrix_rank(M / sizes) < M.shape[1]:
            return True
    return False
