"""What `lqr` returns: a gain, and the certificate of its cost."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import LPVError
from ...functions.evaluation.function import as_points
from ...lmi import Inequality, Rounded, Variables, block, holds, is_positive
from ...systems.lpv import LPVSystem
from ..box import SchedulingBox, with_one
from ..certificates import Certificate
from ..designs import Design
from ..dissipation import Supply
from ..lyapunov import Lyapunov
from ..plant import NormalizedPlant
from ..proof import scaled_decay
from ..relaxations import VertexRelaxation
from ..report import DRIFT, listed, rounded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CostCertificate(Certificate):
    """A proof of stability whose Lyapunov function also bounds the cost [x, u]ᵀ `weights` [x, u].

    Attributes
    ----------
    open_loop, gains
        The coefficients in p of [A, B], and of K in u = −K x.
    """

    open_loop: Array
    gains: Array
    weights: Array

    def verify(self) -> bool:
        """Rebuild the LMIs of stability and of the cost, and check them with rounding errors."""
        if not (self.proof and super().verify()):
            return False
        n, c = self.system.nstates, self.proof.coordinates
        B, K = self.open_loop[:, :, n:], self.gains
        # The vertices suffice if A − B K is affine in p, and the cost is convex in K.
        if (B[1:].any(axis=(0, 1)) & K[1:].any(axis=(0, 2))).any():
            return False
        if not self._is_its_loop():
            return False
        # In discrete time the cost of a step is weighted as the state before it.
        shrink = np.exp(-2 * self.decay * float(self.system.dt or 0)) * (1 + 2.0**-40)
        supply = Supply(decay=scaled_decay(self.system, c, self.decay))
        with np.errstate(all="ignore"):
            plant = self._closed_loop().rescaled(c)

        def inequalities(v: Variables) -> Iterator[Inequality]:
            G = VertexRelaxation(plant, Lyapunov(), v)
            yield from G.dissipates(supply._replace(cost=v.known(self.weights) * shrink))

        unscaled = c.input == c.output == 1 and not self.proof.lyapunov.varying
        return (
            unscaled
            and is_positive(self.weights[n:, n:])
            and holds(inequalities, self.proof.values)
        )

    def _is_its_loop(self) -> bool:
        """Whether the system's A is A − B K, but for the rounding errors of joining them."""
        n, K = self.system.nstates, self.gains
        A, B = self.open_loop[:, :, :n], self.open_loop[:, :, n:]
        terms = np.array([A, -B[0] @ K, np.insert(-B[1:] @ K[0], 0, 0, axis=0)])
        size = np.abs(A) + np.abs(B).sum(axis=0) @ np.abs(K).sum(axis=0)
        own = self.system._structure.coefficients()[:, :n, :n]
        return own.shape == A.shape and bool((np.abs(own - terms.sum(axis=0)) <= 1e-9 * size).all())

    def _closed_loop(self) -> NormalizedPlant:
        """The exact loop, with the outputs x and u."""
        n, K, discrete = self.system.nstates, self.gains, self.system._discrete
        first = np.eye(len(K))[0, :, None, None]
        A, B = Rounded(self.open_loop[:, :, :n]), Rounded(self.open_loop[:, :, n:])
        closed = A - B[0] @ K - (B * (1 - first)) @ K[0] - first * np.eye(n) * discrete
        box = regulator_box(self.system, self.open_loop, K)
        stack = box.normalized(block([[closed], [first * np.eye(n)], [-K]]))
        return NormalizedPlant(box=box, stack=stack, nx=n, step=float(discrete))

    def _value(self, deviations: Array) -> Array:
        """V at states that lie along the last axis. Its own coordinates keep the most digits."""
        assert self.proof
        scaled = deviations @ self.proof.coordinates.unscaled(np.eye(self.system.nstates)).value.T
        return ((scaled @ self.proof.values["P"]) * scaled).sum(axis=-1) * self._unit


def regulator_box(system: LPVSystem, *stacks: Array) -> SchedulingBox:
    """Return the box of the variables that enter these coefficients, just as it is given."""
    variables = [replace(v, guaranteed=True) for v in system._structure.variables]
    entering = [k for k in range(len(variables)) if any(M[1 + k].any() for M in stacks)]
    return SchedulingBox(variables, entering)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateFeedback(Design):
    """What `lqr` returns: a `Design` with a gain and a guaranteed cost."""

    _members = "design.gain(), design.certificate.lyapunov() and design.closed_loop or controller"

    certificate: CostCertificate
    _drifts: bool = False

    def gain(self, p: ArrayLike | dict[str, float] | None = None) -> Array:
        """Return the matrix of u = u0 − gain(p) (x − x0).

        Parameters
        ----------
        p : array_like or dict, optional
            The value of each scheduling variable. It is needed only if the gain varies.
        """
        gains = -self.controller.D
        if p is None and gains[1:].any():
            raise ValueError(
                f"The gain depends on {listed(self.controller.scheduling_labels)}. Pass p."
            )
        point = np.zeros(len(gains) - 1) if p is None else self.controller._point(p)
        return np.tensordot(with_one(point), gains, 1) + 0.0

    def cost(self, x: ArrayLike) -> Array | float:
        """Return the bound on the cost of a run from the state x, while p stays within its bounds.

        Parameters
        ----------
        x : array_like
            One initial state in the plant's own units, or one in each column.
        """
        if self._drifts:
            raise LPVError(f"The cost has no bound. {DRIFT}")
        center = self.controller.offsets.u
        points = as_points(np.full(len(center), x) if np.ndim(x) == 0 else x, len(center), "x")
        cost = self.certificate._value(np.moveaxis(points, 0, -1) - center)
        return cost if cost.ndim else float(cost)

    def _promise(self) -> str:
        decay = self.certificate.decay
        rate = f" with a decay rate of at least {rounded(decay, digits=6)}" if decay else ""
        cost = "" if self._drifts else ", and a run from x costs at most cost(x)"
        return f"The closed loop is stable{rate}{cost}{self._condition()}."
