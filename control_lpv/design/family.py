"""A system as the analysis sees it: its matrices as a function on a box."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from ..arrays import Array
from ..errors import LPVError
from ..systems.affine import AffineLPVSystem, affine_lfr
from ..systems.lpv import LPVSystem
from ..systems.matrices import Matrices, as_statespace, whole_matrix
from ..systems.structure import Structure

#: Bounds that are not guaranteed are widened by this fraction. An enclosure of the map can then
#: show that p stays within them even where it touches them.
ALLOWANCE = 1e-9


def checked_system(sys: Any, name: str = "sys") -> LPVSystem:
    """Return an LPV system as it is, and an LTI system as one without variables."""
    if isinstance(sys, LPVSystem):
        return sys
    if isinstance(sys, ct.NonlinearIOSystem) and not isinstance(sys, ct.StateSpace):
        raise TypeError(
            f"{name} is a nonlinear system ({type(sys).__name__}). Embed it with a region first: "
            f"lpv.embed({name}, region)."
        )
    if hasattr(sys, "closed_loop"):
        raise TypeError(f"{name} is a design, not a system. Give design.closed_loop.")
    if not isinstance(sys, ct.StateSpace | ct.TransferFunction):
        raise TypeError(
            f"{name} is a {type(sys).__name__}. Give an LPV system, a ct.StateSpace or a "
            "ct.TransferFunction."
        )
    G = as_statespace(sys, name)
    structure = Structure.at_origin(*affine_lfr(whole_matrix(G)[None], G.nstates), [])
    labels = {"inputs": G.input_labels, "outputs": G.output_labels, "states": G.state_labels}
    return AffineLPVSystem(structure, dt=G.dt, name=G.name, **labels)


class Family:
    """The frozen systems of a model, with p = center + radius·δ and each δ in [−1, 1].

    Parameters
    ----------
    signals
        Whether the inputs and outputs are kept.

    Attributes
    ----------
    active
        The variables that enter the matrices and can vary. δ has one entry for each.
    parts
        The rows and columns that each active variable has in Δ, and its entries there.
    period
        The sample time, or 1 if there is none.
    affine
        Whether no path passes Δ twice.
    """

    def __init__(self, sys: LPVSystem, *, signals: bool = True) -> None:
        s, m = sys._structure, sys._matrices
        self._structure = s
        self.delta, self.variables = s.delta, list(s.variables)
        self.discrete, self.period = sys._discrete, float(sys.dt or 1)
        if not (signals and m.nu):
            m = Matrices.around(m.A, m.Bw, m.Cz, m.nx, m.Dzw)
        self.matrices, self.nx, self.nu, self.ny = m, m.nx, m.nu, m.ny
        self._pieces = m.outer, m.from_w, m.to_z
        pattern = abs(s.delta)(np.ones(s.delta.count)) > 0
        self.affine = not (pattern @ (m.Dzw != 0) @ pattern).any()
        seen, fed = np.abs(m.from_w).sum(axis=0) > 0, np.abs(m.to_z).sum(axis=1) > 0
        if not self.affine:
            seen, fed = seen | m.Dzw.any(axis=0), fed | m.Dzw.any(axis=1)
        parts = list(s.delta.parts())[1:]
        self.entering = [k for k, (i, j, M) in enumerate(parts) if M[seen[i]][:, fed[j]].any()]
        if loose := [self.variables[k].label for k in self.entering if not s.variables[k].bounds]:
            raise LPVError(
                f"The scheduling variable {loose[0]} of {sys.name} has no bounds. Give embed a "
                "region, or set them with replace(bounds=...)."
            )
        pairs = [v.bounds or (0.0, 0.0) for v in s.variables]
        self.low, self.high = np.reshape(pairs, (-1, 2)).astype(float).T
        self.active = [k for k in self.entering if self.low[k] < self.high[k]]
        self.parts = [parts[k] for k in self.active]
        self.center = self.low + (self.high / 2 - self.low / 2)
        reach = np.maximum(self.high - self.center, self.center - self.low)
        extra = np.array([0.0 if v.guaranteed else 2 * ALLOWANCE for v in s.variables])
        self.radius = (reach * (1 + extra + 2.0**-51))[self.active]

    def matches(self, sys: LPVSystem) -> bool:
        """Whether this is still the family of `sys`."""
        timing = sys._discrete, float(sys.dt or 1)
        return sys._structure is self._structure and timing == (self.discrete, self.period)

    def point(self, delta: Array) -> Array:
        """Return p, within the bounds."""
        p = self.center.copy()
        p[self.active] += self.radius * delta
        return np.clip(p, self.low, self.high)

    def frozen(self, delta: Array) -> Array:
        """Return [[A, B], [C, D]], with A − I in discrete time, or raise LinAlgError."""
        (outer, from_w, to_z), gain = self._pieces, self.delta(self.point(delta))
        if not self.affine:
            loop = np.eye(len(to_z)) - self.matrices.Dzw @ gain
            to_z = np.linalg.solve(loop, to_z).astype(float)
        with np.errstate(all="ignore"):
            M = outer - self.shift + from_w @ gain @ to_z
        if not np.isfinite(M).all():
            raise np.linalg.LinAlgError("The matrices overflow.")
        return M

    @property
    def shift(self) -> Array:
        """What is taken from [[A, B], [C, D]] to give the difference form."""
        result = np.zeros(self._pieces[0].shape)
        result[: self.nx, : self.nx] = np.eye(self.nx) * self.discrete
        return result

    def samples(self) -> Array:
        """Return the frozen matrices at the middle of the box and at the middle of each face."""
        axes = np.eye(len(self.active))
        return np.array([self.frozen(d) for d in [np.zeros(len(axes)), *axes, *-axes]])

    def describe(self, p: Array) -> str:
        """Write the point p, or nothing if no variable enters."""
        values = [f"{self.variables[k].label} = {p[k]:.6g}" for k in self.entering]
        return ", ".join(values[:8] + ["…"] * (len(values) > 8))
