"""The largest certified ellipsoid of states from which the plant returns to its equilibrium."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import control as ct
import numpy as np

from ..arrays import Array, read_only
from ..errors import LPVError
from ..functions.function import as_points
from . import search, wording
from .certificate import Certificate, Proof
from .conditions import P0, Conditions, Values
from .job import Job
from .plant import Plant, Reach
from .rounding import Rounded
from .scaling import Scaling, balancing
from .search import Budget, Outcome, Posed

#: In balanced units, how much further than the nearest limit a state without one may reach.
FREE_REACH = 100.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegionOfAttraction(Certificate):
    """The set (x − center)ᵀ P (x − center) ≤ 1. It is also a certificate of stability.

    Attributes
    ----------
    P : array or None
        Zero if the set is the whole state space, and None if nothing is certified.
    """

    P: Array | None = None

    @property
    def center(self) -> Array:
        """The state at the embedding point."""
        return self.system.offsets.x

    @property
    def volume(self) -> float:
        """The set's volume: its area, for two states."""
        if self.P is None or not self.P.any():
            return 0.0 if self.P is None else math.inf
        n = len(self.P)
        logarithm = (n * math.log(math.pi) - np.linalg.slogdet(self.P)[1]) / 2
        with np.errstate(over="ignore"):
            return float(np.exp(logarithm - math.lgamma(n / 2 + 1)))

    def contains(self, x: Any) -> Any:
        """Whether a state is in the set.

        Parameters
        ----------
        x : array_like
            One state, or states as columns, which gives an array.
        """
        offsets = np.moveaxis(as_points(x, len(self.center), "x"), 0, -1) - self.center
        inside = np.zeros(offsets.shape[:-1], bool)
        if self.P is not None:
            with np.errstate(all="ignore"):
                inside = ((offsets @ self.P) * offsets).sum(axis=-1) <= 1
        return inside if inside.ndim else bool(inside)

    def plot(self, *, states: Any = None, ax: Any = None) -> ct.ControlPlot:
        """Plot the set in the plane of two states, with the region's limits.

        Parameters
        ----------
        states : list of str or int, optional
            Two states, or one. The default is the first two.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        """
        from ..plots.attraction import attraction_plot

        return attraction_plot(self, states, ax)

    def lyapunov(self, p: Any = None) -> Array:
        """Return the matrix of a Lyapunov function. It is `P`, unless that is zero.

        Parameters
        ----------
        p : array_like or dict, optional
            It has no effect, since the matrix is constant.
        """
        if self.P is not None and self.P.any():
            return self.P.copy()
        if self.proof is None:
            raise LPVError(f"There is no Lyapunov matrix. {self.reason}")
        return _primal(self.proof.values[P0], self.proof.scaling)

    def verify(self) -> bool:
        """Check the inequalities by their eigenvalues, and that the set lies in the region."""
        if self.proof is None or self.P is None or not self.certified:
            return False
        P, states = self.lyapunov(), self.proof.scaling.states
        if not (np.array_equal(P, P.T) and self.proof.family.matches(self.system)):
            return False
        try:
            Q = Rounded(P * np.outer(states, states)).inverse()
        except np.linalg.LinAlgError:
            return False
        top = 1.0 if self.P.any() else math.inf
        holds = self.proof.conditions.hold({**self.proof.values, P0: (Q + Q.T) / 2}, 0.0)
        return holds and self._plant.reach([P], top).level == top

    def __str__(self) -> str:
        if self.P is None:
            return f"Not certified. {self.reason}"
        return wording.attraction(self._plant, not self.P.any())


def region_of_attraction(model: Any, *, solver: str | None = None) -> RegionOfAttraction:
    """Find the largest ellipsoid in the region from which the plant is proved to converge.

    With the input held at ``model.offsets.u``, every trajectory of the nonlinear plant that starts
    in the ellipsoid stays in it and converges to ``model.offsets.x``. It has the largest volume
    among the level sets of the model's constant Lyapunov matrices.

    Parameters
    ----------
    model : AffineLPVSystem or LPVLFRSystem
        An embedding with a region, or an interconnection of such.
    solver : str, optional
        As in `stability`.

    Returns
    -------
    RegionOfAttraction
        A certificate with `center`, `P`, `volume`, ``contains(x)`` and ``plot()``.

    Examples
    --------
    x' = −x + x³ returns to 0 from ``|x| < 1``:

    >>> import control_lpv as lpv
    >>> plant = lpv.NLFRSystem.from_matrices(-1, 1, 1, 1, 1, f=lambda z: z**3)
    >>> region_of_attraction(lpv.embed(plant, [(-0.9, 0.9)])).contains([0.89, 0.91]).tolist()
    [True, False]
    """
    job = Job(model, False, "constant", "auto", solver)
    plant = Plant(job.system, job.family)
    if plant.obstacle:
        return _uncovered(job, Reach(0.0, plant.obstacle))
    if refuted := job.refuted():
        return RegionOfAttraction(**refuted)
    slabs = plant.slabs()
    job.scaling = _scaling(job, slabs)
    fields = job.fields(job.solved(partial(_largest, slabs * job.scaling.states), reframe=False))
    if "proof" not in fields:
        return RegionOfAttraction(**fields)
    # The inequalities are those of the dual system, in Q = P⁻¹.
    proof = replace(fields["proof"], conditions=_dual(job.conditions))
    P = _primal(proof.values[P0], job.scaling)
    reach = plant.reach([P])
    if not (level := reach.level):
        return _uncovered(job, reach)
    for shrink in (1e-9, 1e-3, 1e-1):
        factor = level * (1 - shrink)
        fields["proof"] = proof if level == math.inf else _multiplied(proof, factor)
        result = RegionOfAttraction(**fields, P=read_only(P / factor))
        if result.verify():
            return result
    return RegionOfAttraction(**job.fields(Outcome("failed", "the ellipsoid fails the check")))


def _uncovered(job: Job, reach: Reach) -> RegionOfAttraction:
    reason = f"No ellipsoid is proved, because {reach.obstacle}. {reach.remedy}"
    return RegionOfAttraction(
        system=job.system, method=job.plan.method, status="not covered", reason=reason
    )


def _dual(c: Conditions) -> Conditions:
    return replace(c, form=c.form.transposed())


def _primal(Q: Array, scaling: Scaling) -> Array:
    P = np.linalg.inv(Q)
    return (P + P.T) / 2 / np.outer(scaling.states, scaling.states)


def _multiplied(proof: Proof, factor: float) -> Proof:
    return replace(proof, values={key: M * factor for key, M in proof.values.items()})


def _scaling(job: Job, slabs: Array) -> Scaling:
    """Balance with the limited signals as outputs, and put the nearest limit at about 1."""
    if not slabs.size:
        return job.scaling
    outputs = np.broadcast_to(slabs, (len(job.samples), *slabs.shape))
    scaling = balancing(np.concatenate([job.samples, outputs], axis=1), job.family.nx)
    nearest = 2.0 ** np.round(np.log2(np.abs(slabs * scaling.states).max()))
    return Scaling(scaling.states / nearest, scaling.time)


def _largest(slabs: Array, primal: Conditions, budget: Budget) -> Outcome:
    """Maximize log det Q, with a Q aᵀ ≤ 1 for each slab."""
    c = _dual(primal)
    outcome = search.feasible(c, budget)
    if outcome.values is None or not slabs.size:
        return outcome
    rows = np.vstack([slabs, np.eye(c.form.nx)[_free(slabs)] / FREE_REACH])

    def fitted(values: Values) -> Values:
        extent = ((rows @ values[P0]) * rows).sum(axis=1).max()
        return {key: M / extent for key, M in values.items()}

    best = near = fitted(outcome.values)
    for margin in (1e-6, 1e-6, 1e-6, 1e-5):
        posed = Posed(c, near)
        for row in rows[:, None]:
            posed.problem.positive(1 - row @ posed.unknowns[P0] @ row.T, strict=False)
        solution = posed.problem.maximize_volume(posed.unit, margin=margin, **budget.options)
        if not solution.found or budget.left <= 0:
            break
        near = posed.values(solution)
        if c.hold(near, 0.0):
            best = max(best, fitted(near), key=lambda v: np.linalg.slogdet(v[P0])[1])
            if solution.status == "solved" and margin * solution.sensitivity < 1e-3:
                break
    return outcome._replace(values=best)


def _free(slabs: Array) -> Any:
    """Mark the states that the slabs leave unbounded."""
    _, sizes, Vt = np.linalg.svd(slabs / np.linalg.norm(slabs, axis=1)[:, None])
    return np.linalg.norm(Vt[(sizes > 1e-9).sum() :], axis=0) > 1e-9
