"""What `stability`, `l2gain` and `h2norm` return."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import LPVError
from ..lmi import Rounded, Values, Variables, holds
from ..systems.lpv import LPVSystem
from . import report
from .box import SchedulingBox
from .criteria import H2, L2, Criterion
from .lyapunov import weighted
from .plant import NormalizedPlant
from .proof import Proof, analysis_inequalities, has_feedthrough, scaled_decay
from .relaxations import RELAXATIONS, Relaxation
from .validity import Reach, Validity

#: No analysis has more, so a proof that claims more is not worth the wait.
_MOST_VERTICES = 2**24


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Certificate:
    """A checked proof of stability, or the reason why there is none. Print it to read it.

    Attributes
    ----------
    status : str
        "certified"; "unstable", "marginal", "slow" or "ill-posed", with a frozen `point` to show;
        "infeasible" if the LMIs have no solution; or "failed" if no solver could tell. A region of
        attraction is "not covered" if the model says nothing about the plant.
    reason : str
        The same in a sentence.
    method : str
        "vertex" or "multiplier".
    decay : float
        The rate of decay that was asked for.
    point : array or None
        The frozen p that is to blame, or that has the worst gain found.
    """

    _criterion: ClassVar[Criterion | None] = None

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

    def lyapunov(self, p: ArrayLike | dict[str, float] | None = None) -> Array:
        """Return the matrix P of V = (x − x0)ᵀ P (x − x0), in the system's own coordinates.

        Parameters
        ----------
        p : array_like or dict, optional
            The value of each scheduling variable. It is needed only if P depends on them.
        """
        if self.proof is None:
            raise LPVError(f"There is no Lyapunov matrix. {self.reason}")
        if p is None and self.proof.lyapunov.varying:
            raise ValueError("The Lyapunov matrix depends on the scheduling variables. Pass p.")
        G = self._storage
        delta = G.plant.box.delta(G.plant.box.center if p is None else self.system._point(p))
        return self.proof.unscaled(weighted(G.terms, delta[None], G.P[None])[0]) * self._unit

    def verify(self) -> bool:
        """Rebuild the LMIs from the system's own numbers, and check them with rounding errors."""
        return self._holds({})

    def _holds(self, claims: Values) -> bool:
        """Whether the proof holds with these values in place of its own."""
        if not (self.proof and self.certified and self._fits()):
            return False
        proof, plant = self.proof, self._plant()
        decay = scaled_decay(self.system, proof.coordinates, self.decay)
        inequalities = analysis_inequalities(
            plant, self.method, proof.lyapunov, self._criterion, decay
        )
        return decay >= 0 and holds(inequalities, {**proof.values, **claims})

    def _fits(self) -> bool:
        """Whether the proof has a form whose inequalities imply the claim for this system."""
        assert self.proof
        form = self.proof.lyapunov
        try:
            with np.errstate(all="ignore"):
                self.system._variant({})
                plant = self._plant()
                form.matrices(plant, Variables(self.proof.values, rounded=True))
                count = form.vertices(plant).count if self.method == "vertex" else 1
        except (LPVError, ValueError, IndexError):
            return False
        # The product of P(δ) and an affine plant is bounded only through exact pieces.
        pieces = (0,) if plant.factors or not form.varying else (1, 2, 4, 8)
        sound = form.pieces in pieces and bool(plant.factors or self.method == "vertex")
        # The inequalities of a norm say nothing of a decay.
        sound = sound and not (self._criterion and self.decay)
        return sound and self.proof.coordinates.is_exact and count <= _MOST_VERTICES

    def _plant(self) -> NormalizedPlant:
        """The system that the inequalities are written for, built afresh."""
        assert self.proof
        return self.proof.plant(self.system, self._criterion is not None)

    @property
    def _unit(self) -> float:
        """The user's V over the scaled one."""
        assert self.proof
        c = self.proof.coordinates
        return (self._criterion or L2).unit(c) / c.output / c.output / c.time

    @cached_property
    def _storage(self) -> Relaxation:
        assert self.proof
        v = Variables(self.proof.values, rounded=True)
        return RELAXATIONS[self.method](self._plant(), self.proof.lyapunov, v)

    @cached_property
    def _validity(self) -> Validity:
        assert self.proof
        box = SchedulingBox.of(self.system, self._criterion is not None)
        return Validity(self.system, box, self.proof.lyapunov.varying)

    def __str__(self) -> str:
        return self._claim() if self.certified else f"Not certified. {self.reason}"

    def _claim(self) -> str:
        return report.stability(self._validity, self.decay)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.system.name}: {self.status}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NormCertificate(Certificate):
    """A certificate of stability that also bounds a norm.

    Attributes
    ----------
    gamma : float
        The bound, or inf if there is none.
    lower : float
        The worst frozen norm found, at `point`. No certificate can be below it.
    """

    _criterion: ClassVar[Criterion]

    gamma: float = math.inf
    lower: float = 0.0

    def verify(self) -> bool:
        """Rebuild the LMIs from the system's own numbers, and check them with rounding errors."""
        if self.proof is None or not 0 <= self.gamma < math.inf:
            return False
        scaled = self.gamma * self._criterion.unit(self.proof.coordinates)
        return self._holds({"gamma": np.full((1, 1), scaled)})

    @cached_property
    def _reach(self) -> Reach:
        """The largest level set of V that lies in the region."""
        assert self.proof
        stacks = (M.reshape(-1, *M.shape[-2:]) for M in self._storage.floors().batches())
        floors = (Rounded.of(M[k]) * self._unit for M in stacks for k in range(M.shape[0]))
        return self._validity.reach(floors, self.proof.coordinates)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, gamma = {self.gamma:.6g}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GainCertificate(NormCertificate):
    """A checked bound `gamma` on the L2 gain, with ``V' + |y − y0|²/γ − γ |u − u0|² ≤ 0``.

    `lower` is the worst frozen gain found, at `point`. No certificate can be below it.
    """

    _criterion = L2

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

    def _claim(self) -> str:
        return report.gain(self._validity, self.gamma, self.lower, self.input_energy, self._reach)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class H2Certificate(NormCertificate):
    """A checked bound `gamma` on the H2 norm, with ``V' + |y − y0|²/γ ≤ 0`` where u = u0.

    `lower` is the worst frozen norm found, at `point`. No certificate can be below it.
    """

    _criterion = H2

    def verify(self) -> bool:
        """Rebuild the LMIs from the system's own numbers, and check them with rounding errors."""
        if not super().verify():
            return False
        return self.system._discrete or not has_feedthrough(NormalizedPlant.of(self.system))

    def _claim(self) -> str:
        return report.h2(self._validity, self.gamma, self.lower)
