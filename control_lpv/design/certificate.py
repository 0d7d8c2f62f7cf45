"""What `stability` and `l2gain` return."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..arrays import Array
from ..errors import LPVError
from ..systems.lpv import LPVSystem
from . import wording
from .conditions import P0, Conditions, Values
from .family import Family
from .planning import decay_term
from .plant import Plant, Reach
from .rounding import Rounded
from .scaling import Scaling


@dataclass(frozen=True, eq=False)
class Proof:
    """Inequalities in scaled units, and values that satisfy them."""

    family: Family
    scaling: Scaling
    conditions: Conditions
    values: Values

    def lyapunov(self, delta: Array) -> Array:
        """Return P(δ) in the user's coordinates."""
        v, varying = self.values, self.conditions.rates
        P = self._unscaled(sum((v["P", k] * delta[k] for k in varying), v[P0])).value
        return (P + P.T) / 2

    def floors(self) -> list[Rounded]:
        """Return matrices whose convex hull has a member below each P(δ)."""
        v, floors = self.values, [Rounded(self.values[P0])]
        for k in self.conditions.rates:
            if self.conditions.method == "multiplier":
                floors = [floors[0] - v["T", k]]
            else:
                floors = [M + sign * v["P", k] for M in floors for sign in (-1, 1)]
        return [self._unscaled(M) for M in floors]

    def _unscaled(self, P: Any) -> Rounded:
        P, frame = Rounded.of(P), self.conditions.form.frame
        return (P if frame is None else frame.T @ P @ frame) * self.scaling.lyapunov


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Certificate:
    """A checked proof of stability, or the reason why there is none. Print it to read it.

    Attributes
    ----------
    status : str
        "certified"; "unstable", "marginal", "slow" or "ill-posed", with a frozen `point` to show;
        "infeasible" if the inequalities have no solution; or "failed" if no solver could tell.
        A region of attraction is "not covered" if the model says nothing about the plant.
    reason : str
        The same in a sentence.
    method : str
        "vertex" or "multiplier".
    decay : float
        The rate of decay that was asked for.
    point : array or None
        The frozen p that is to blame, or that has the worst gain found.
    """

    system: LPVSystem
    status: str
    reason: str
    method: str
    decay: float = 0.0
    point: Array | None = None
    proof: Proof | None = None

    @property
    def certified(self) -> bool:
        """Whether there is a proof. The certificate itself is true or false likewise."""
        return self.status == "certified"

    def __bool__(self) -> bool:
        return self.certified

    def lyapunov(self, p: Any = None) -> Array:
        """Return the matrix P of V = (x − x0)ᵀ P (x − x0), in the system's own coordinates.

        Parameters
        ----------
        p : array_like or dict, optional
            The value of each scheduling variable. It is needed only if P depends on them.
        """
        if self.proof is None:
            raise LPVError(f"There is no Lyapunov matrix. {self.reason}")
        family = self.proof.family
        if p is None and self.proof.conditions.rates:
            raise ValueError("The Lyapunov matrix depends on the scheduling variables. Pass p.")
        point = family.center if p is None else self.system._point(p)
        return self.proof.lyapunov((point - family.center)[family.active] / family.radius)

    def verify(self) -> bool:
        """Rebuild the inequalities in NumPy, and check their eigenvalues with a margin."""
        return self._holds(0.0)

    def _holds(self, gamma: float) -> bool:
        proof = self.proof
        if proof is None or not self.certified or not proof.family.matches(self.system):
            return False
        claimed = decay_term(proof.family, proof.scaling, self.decay)
        c = proof.conditions
        return claimed <= c.decay and c.hold(proof.values, gamma * proof.scaling.gain)

    @cached_property
    def _plant(self) -> Plant:
        assert self.proof
        return Plant(self.system, self.proof.family, list(self.proof.conditions.rates))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def __str__(self) -> str:
        if not self.certified:
            return f"Not certified. {self.reason}"
        return wording.stability(self._plant, self.decay)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.system.name}: {self.status}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GainCertificate(Certificate):
    """A checked bound on the L2 gain, with ``V' + |y − y0|²/γ − γ |u − u0|² ≤ 0``.

    Attributes
    ----------
    gamma : float
        The bound, or inf if there is none.
    lower : float
        The worst frozen gain found, at `point`. No certificate can be below it.
    """

    gamma: float = math.inf
    lower: float = 0.0

    def verify(self) -> bool:
        """Rebuild the inequalities in NumPy, and check their eigenvalues with a margin."""
        return 0 <= self.gamma < math.inf and self._holds(self.gamma)

    @property
    def input_energy(self) -> float:
        """The ``∫|u − u0|²`` below which a run from the embedding point stays in the region.

        In discrete time it is the sum over the steps. It is 0 if nothing is proved, and inf if
        there is no region to leave. The printed certificate gives any conditions.
        """
        if not self.certified:
            return 0.0
        level = self._reach.level
        return float(level / self.gamma) if self.gamma or not level else math.inf

    @cached_property
    def _reach(self) -> Reach:
        assert self.proof
        return self._plant.reach(self.proof.floors())

    def __str__(self) -> str:
        if not self.certified:
            return f"Not certified. {self.reason}"
        return wording.gain(self._plant, self.gamma, self.lower, self.input_energy, self._reach)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, gamma = {self.gamma:.6g}>"
