"""The entries of the controller that must not vary, for the closed loop to be affine in p.

The usual remedy for a B2 or D12 that depends on p is a filter on that control (Apkarian, Gahinet
and Becker 1995). Filter and controller together then have a constant row in Ck and Dk. Asking for
just that keeps the inequalities affine too. They cover controllers of every order, so the result
is no worse than with any filter, and it has no extra state and no bandwidth to choose.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .plant import Plant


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
    """

    controls: NDArray[np.bool_]
    measurements: NDArray[np.bool_]
    direct: NDArray[np.bool_]


def patterns(plant: Plant) -> list[Pattern]:
    """Return the least restrictive patterns. A constant D22 can leave a choice of two."""
    b: Any = plant.blocks
    varying = b.D22[1:].any(axis=0)
    controls = b.B2[1:].any(axis=(0, 1)) | b.D12[1:].any(axis=(0, 1)) | varying.any(axis=0)
    measured = b.C2[1:].any(axis=(0, 2)) | b.D21[1:].any(axis=(0, 2)) | varying.any(axis=1)
    # Removing D22 puts Bk D22 Ck into Ak, so one of those two factors has to be constant.
    through = b.D22.any(axis=0) & (len(plant.stack) > 1)
    rows, columns = controls | through.any(axis=0), measured | through.any(axis=1)
    choices = [(rows, measured), (controls, columns)]
    if (rows == controls).all() or (columns == measured).all():
        choices = [(controls, measured)]
    result = []
    for held, seen in choices:
        direct = ~np.outer(held, seen)
        if varying.any():
            # Otherwise (I + Dk D22)⁻¹ would depend on p.
            direct[through.any(axis=0)] = direct[:, through.any(axis=1)] = False
        result.append(Pattern(held, seen, direct))
    return result
