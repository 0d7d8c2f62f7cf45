"""Certificates of stability and of the L2 gain, on the whole box of scheduling variables."""

from __future__ import annotations

import math
from typing import Any

from ..arrays import Array, real_array
from . import planning, search
from .certificate import Certificate, GainCertificate
from .conditions import P0
from .job import Job
from .search import Outcome


def stability(
    sys: Any,
    *,
    decay: float = 0.0,
    lyapunov: str = "constant",
    method: str = "auto",
    solver: str | None = None,
) -> Certificate:
    """Prove that a model is exponentially stable for every trajectory of p within its bounds.

    Parameters
    ----------
    sys : AffineLPVSystem, LPVLFRSystem or LTI system
        The variables that enter A must have `bounds`.
    decay : float
        The state must fall at least as fast as a constant times exp(−decay·t). In discrete time
        t is k·dt, or the step k if ``dt=True``.
    lyapunov : {"constant", "affine"}
        A constant Lyapunov matrix lets p vary at any speed. An affine one uses `rates`, and
        depends on the variables whose rates are finite.
    method : {"auto", "vertex", "multiplier"}
        Vertex inequalities double with each variable. Multipliers grow polynomially, and are more
        conservative. "auto" takes vertices where they are affordable.
    solver : str, optional
        The name of a CVXPY solver. By default the installed free ones are tried in turn.

    Returns
    -------
    Certificate
        With `certified`, `reason`, ``lyapunov(p)`` and ``verify()``. Printed, it says what is
        proved. A result that is not certified is no error.

    Raises
    ------
    LPVError
        If bounds or rates are missing, or the problem is past the size limit.

    Examples
    --------
    >>> from control_lpv import lpvss
    >>> model = lpvss([[[-1]], [[1]]], 1, 1, 0, bounds=[(0, 0.5)])
    >>> stability(model, decay=0.4).certified
    True
    >>> stability(model.replace(bounds=[(0, 2)])).reason
    'The model is unstable when frozen at p[0] = 2: it has the pole 1.'
    """
    rate = real_array(decay, "decay")
    if rate.ndim or rate < 0:
        raise ValueError(f"decay is {decay!r}. Give one rate that is zero or positive.")
    job = Job(sys, False, lyapunov, method, solver, float(rate))
    return Certificate(**(job.refuted() or job.stable()))


def l2gain(
    sys: Any, *, lyapunov: str = "constant", method: str = "auto", solver: str | None = None
) -> GainCertificate:
    """Bound the L2 gain from u − u0 to y − y0, for every trajectory of p within its bounds.

    Parameters
    ----------
    sys : AffineLPVSystem, LPVLFRSystem or LTI system
        The variables that enter its matrices must have `bounds`.
    lyapunov, method, solver
        As in `stability`.

    Returns
    -------
    GainCertificate
        A certificate of stability that also has `gamma` (inf if there is none), `lower` (the
        worst frozen gain found) and `input_energy`.

    Examples
    --------
    >>> from control_lpv import lpvss
    >>> result = l2gain(lpvss([[[-1]], [[1]]], 1, 1, 0, bounds=[(0, 0.5)]))
    >>> round(result.gamma, 3), round(result.lower, 3)
    (2.0, 2.0)
    """
    job = Job(sys, True, lyapunov, method, solver)
    if refuted := job.refuted():
        return GainCertificate(**refuted, lower=math.inf)
    if not job.family.nu:
        fields = job.stable()
        return GainCertificate(**fields, gamma=0.0 if fields.get("proof") else math.inf)
    worst = job.worst_gain()
    if worst.value == math.inf and (refuted := job.refuted(worst.delta)):
        return GainCertificate(**refuted, lower=math.inf)
    lower = job.lower(worst)
    outcome = job.solved(lambda c, budget: search.least_gain(c, lower, budget), 1.001 * lower)
    return job.gain_certificate(outcome, worst)


def certify(sys: Any, P: Array, *, gain: bool = True, decay: float = 0.0) -> Any:
    """Build a certificate from a constant Lyapunov matrix of an affine system, with no solve.

    Parameters
    ----------
    P
        It is to satisfy V' + |y|²/γ − γ |u|² < 0 with V = xᵀ P x, in the system's own units. In
        discrete time V' is V[k+1] − V[k].
    gain
        Whether to return a `GainCertificate`, with the least γ that passes the check.
    """
    job = Job(sys, gain, "constant", "vertex", None, decay, solving=False)
    if not job.family.affine:
        raise ValueError("A Lyapunov matrix alone certifies only a system that is affine in p.")
    if refuted := job.refuted():
        return GainCertificate(**refuted, lower=math.inf) if gain else Certificate(**refuted)
    worst = job.worst_gain() if gain else None
    job.conditions = c = planning.conditions(job.family, job.scaling, job.plan, decay)
    values = {P0: (P + P.T) / 2 / job.scaling.lyapunov}
    level = search.verified_level(c, values) if job.family.nu else 0.0
    outcome = Outcome("certified", "", values, level)
    if not (level < math.inf and c.hold(values, level)):
        outcome = Outcome("failed", "the given Lyapunov matrix fails the check")
    return job.gain_certificate(outcome, worst) if worst else Certificate(**job.fields(outcome))
