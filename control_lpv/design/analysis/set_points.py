"""A model written about the equilibrium that a constant input gives it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, real_vector
from ...embedding.embed import embed
from ...embedding.equilibrium import Equations, continued
from ...embedding.sources import to_nlfr
from ...errors import LPVError, silenced
from ...systems.lpv import LPVSystem
from ..jacobian import Jacobian, is_nonlinear
from ..report import listed


def about_input(sys: LPVSystem, given: ArrayLike | Mapping[str, float]) -> LPVSystem:
    """Embed a model again, about the equilibrium that it follows as the input moves slowly."""
    u, s = _checked(sys, given), sys._structure
    if s.unmapped:
        raise LPVError(
            f"The equilibrium of {sys.name} moves with "
            f"{listed([s.variables[k].label for k in s.unmapped])}, so inputs= does not fix it. "
            "Use stability(..., incremental=True), or embed the plant with values for those."
        )
    plant = None
    with suppress(LPVError):  # The plant's own terms are simpler than the products with its p.
        plant = Jacobian(sys).plant() if is_nonlinear(sys) else None
    plant = plant or to_nlfr(sys)
    f = plant.f.bind(plant.params)
    point = continued(Equations(plant, f), plant, np.append(s.x0, s.u0), u)
    if point is None:
        raise LPVError(
            f"{sys.name} has no equilibrium for these inputs on the branch through its embedding "
            "point. Give inputs nearer to offsets.u."
        )
    limits = s.limits([])
    values = limits.signals(point) if limits.entries else np.zeros(0)
    for value, limit in zip(values, limits.entries, strict=True):
        if not limit.low <= value <= limit.high:
            raise LPVError(
                f"The equilibrium for these inputs has {limit.label} = {value:.6g}, outside its "
                f"range ({limit.low:g}, {limit.high:g}). Give inputs nearer to offsets.u, or embed "
                "the plant on a larger region."
            )
    with silenced():
        return embed(plant, {}, about=(point[: sys.nstates], u), name=sys.name)


def _checked(sys: LPVSystem, given: ArrayLike | Mapping[str, float]) -> Array:
    if not isinstance(given, Mapping):
        return real_vector(given, "inputs", sys.ninputs)
    if unknown := [label for label in given if label not in sys.input_labels]:
        raise ValueError(f"inputs names {unknown[0]!r}. Choose from {sys.input_labels}.")
    pairs = zip(sys.input_labels, sys.offsets.u, strict=True)
    return real_vector([given.get(label, trim) for label, trim in pairs], "inputs", sys.ninputs)
