"""Scheduled state feedback with a guaranteed quadratic cost."""

from __future__ import annotations

from dataclasses import replace

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ...arrays import EPS, Array, read_only, real_array
from ...errors import InfeasibleError
from ...lmi import Solver, is_positive
from ...progress import progress_line
from ...systems.affine import AffineLPVSystem
from ...systems.connect.join import join
from ...systems.connect.wiring import Wiring
from ...systems.labels import distinct, numbered
from ...systems.lpv import LPVSystem
from ...systems.matrices import Matrices
from .. import report
from ..arguments import affine_model, check_order, check_size, checked_decay
from ..hautus import hidden_mode
from ..lyapunov import Lyapunov
from ..proof import Proof
from . import controllers
from .cost import CostCertificate, StateFeedback, regulator_box
from .failure import cause
from .regulator import Candidate, Regulator


def lqr(
    model: LPVSystem | ct.LTI,
    Q: ArrayLike,
    R: ArrayLike,
    N: ArrayLike | None = None,
    *,
    decay: float = 0.0,
    solver: str | None = None,
) -> StateFeedback:
    """Design a scheduled state feedback u = u0 − K(p) (x − x0) with a guaranteed cost.

    The cost is the integral, or in discrete time the sum, of xᵀ Q x + uᵀ R u + 2 xᵀ N u, for the
    deviations from x0 and u0. Its bound holds however fast p varies within its bounds. K is affine
    in p, but constant for a control whose column of B depends on p.

    Parameters
    ----------
    model : AffineLPVSystem, LPVLFRSystem or LTI system
        It must be affine in p and have `bounds`. All its inputs are controls.
    Q, R : array_like
        The weights: Q positive semidefinite, R positive definite. A number stands for a multiple
        of the identity, and a vector for a diagonal.
    N : array_like, optional
        The cross weight, with a row for each state. [[Q, N], [Nᵀ, R]] must be semidefinite.
    decay : float
        The state must fall at least as fast as a constant times exp(−decay·t). The cost is
        weighted by exp(2·decay·t). In discrete time t is k·dt, or the step k if ``dt=True``.
    solver : str, optional
        The name of a CVXPY solver to use in place of the package's own.

    Returns
    -------
    design
        With ``gain(p)``, ``cost(x)``, `controller` (from the states to the inputs), `closed_loop`
        (from a disturbance added to u, to y), `certificate`, `needs` and `notes`.

    Raises
    ------
    InfeasibleError
        If a frozen point is not stabilizable, no gain serves all of them, or the solver fails.

    Examples
    --------
    >>> from control_lpv import lpvss
    >>> design = lqr(lpvss([[[0]], [[1]]], 1, 1, 0, bounds=[(-1, 1)]), 1, 1)
    >>> design.gain([-1]).round(2), design.gain([1]).round(2), round(design.cost([1]), 2)
    (array([[0.41]]), array([[2.41]]), 2.41)
    """
    model, decay = affine_model(model, "lqr"), checked_decay(decay)
    W, F = _weights(model, Q, R, N), np.concatenate([model.A, model.B], axis=2)
    if model.dt and decay * model.dt > 15:
        raise ValueError(
            f"decay*dt is {decay * model.dt:g}, which leaves no digits. Keep it below 15."
        )
    box = regulator_box(model, F)
    if box.active:
        check_order(model, matrices=2)
    with progress_line("lqr") as step, np.errstate(all="ignore"):
        engine = Solver(solver, step)
        regulator = Regulator(box, F, W, model._discrete, decay * float(model.dt or 1))
        if box.active:
            check_size(regulator.size(), model)
        found = hidden_mode(model, model.ninputs, decay=decay, interior=False)
        for candidate in () if found else regulator.candidates(engine):
            if design := _verified(model, F, W, decay, candidate):
                return design
        choices = [[(regulator.plant, regulator.held)]]
        why = found or cause(model, choices, engine, regulator.message, decay)
    held = [label for label, on in zip(model.input_labels, regulator.held, strict=True) if on]
    limits = report.constant_gain(held)
    raise InfeasibleError(report.no_design(why, model, decay=decay, restrictions=limits))


def _weights(model: AffineLPVSystem, Q: ArrayLike, R: ArrayLike, N: ArrayLike | None) -> Array:
    """Return [[Q, N], [Nᵀ, R]]."""
    n, m = model.nstates, model.ninputs
    if not (n and m):
        raise ValueError(f"{model.name} has {n} states and {m} inputs. lqr needs some of each.")
    Q, R = _weight(Q, "Q", n, "states"), _weight(R, "R", m, "inputs")
    if not is_positive(R):
        raise ValueError("R is not positive definite. Give every input a positive weight.")
    if not _is_semidefinite(Q):
        raise ValueError("Q is not positive semidefinite. Give weights such as C.T @ C.")
    N = np.zeros((n, m)) if N is None else real_array(N, "N")
    if N.shape != (n, m) and not (N.ndim < 2 and (not N.any() or N.size == n * m == max(n, m))):
        raise ValueError(
            f"N has shape {N.shape}, but the model has {n} states and {m} inputs. Give a matrix "
            f"of shape ({n}, {m})."
        )
    N = np.resize(N, (n, m))
    W = np.block([[Q, N], [N.T, R]])
    if not _is_semidefinite(W):
        raise ValueError(
            "[[Q, N], [N.T, R]] is not positive semidefinite, so the cost can be negative. Give a "
            "smaller N, or weights such as Q = C.T @ C, N = C.T @ D and R = D.T @ D."
        )
    return W


def _is_semidefinite(M: Array) -> bool:
    used = M.any(axis=0)
    return is_positive((M + np.diag(np.diag(M)) * 1e-10)[np.ix_(used, used)])


def _weight(value: ArrayLike, name: str, n: int, signals: str) -> Array:
    M = real_array(value, name)
    if M.shape in [(), (n,)]:
        M = np.eye(n) * M
    if M.shape != (n, n):
        raise ValueError(
            f"{name} has shape {M.shape}, but the model has {n} {signals}. Give a number, "
            f"{n} weights or a {n} by {n} matrix."
        )
    size = np.sqrt(np.abs(np.diag(M)))
    if (np.abs(M - M.T) > 1e4 * EPS * np.outer(size, size)).any():
        raise ValueError(f"{name} is not symmetric. Give ({name} + {name}.T)/2.")
    return M / 2 + M.T / 2


def _verified(
    model: AffineLPVSystem, F: Array, W: Array, decay: float, found: Candidate
) -> StateFeedback | None:
    """Close the loop, and return the design if its certificate holds."""
    m = model.ninputs
    if not np.isfinite(found.gains).all():
        return None
    K = controllers.controller(
        model,
        -found.gains,
        inputs=distinct([label.replace(".", "_") for label in model.state_labels]),
        outputs=model.input_labels,
        input_trim=model.offsets.x,
        output_trim=model.offsets.u,
    )
    measured = _with_states(model)
    loop = proved = _closed(model, measured, K, model.output_labels)
    if not isinstance(loop, AffineLPVSystem):
        # D(p) K(p) is quadratic in p, but only in the outputs, which the proof does not concern.
        proved = _closed(model, measured, K, [])
    certificate = CostCertificate(
        system=proved,
        status="certified",
        reason=report.proved("vertex", affine=False),
        method="vertex",
        decay=decay,
        proof=Proof(found.coordinates, None, Lyapunov(), {"P": found.P}),
        open_loop=read_only(F),
        gains=read_only(-K.D),
        weights=read_only(W),
    )
    if not certificate.verify():
        return None
    notes = controllers.loop_notes(model, K, controls=range(m)) + report.model_notes(model)
    held = np.flatnonzero(model.B[1:].any(axis=(0, 1)))
    notes += report.constant_gain([model.input_labels[k] for k in held])
    if not found.optimal:
        notes.append(report.COST_NOT_MINIMIZED)
    if drifts := bool(model.offsets.dx.any() or model.offsets.dx_p.any()):
        notes.append(report.DRIFT)
    states = range(model.noutputs, measured.noutputs)
    return StateFeedback(
        controller=K,
        closed_loop=loop,
        certificate=certificate,
        needs=controllers.needs(measured, K, measured=states, controls=range(m)),
        notes=notes,
        _drifts=drifts,
    )


def _with_states(model: AffineLPVSystem) -> AffineLPVSystem:
    """Return the model with the outputs [y, x]."""
    s, m = model._structure, model._matrices
    whole = np.vstack([m.whole, np.eye(m.nx, m.whole.shape[1])])
    matrices, constants = Matrices.split(whole, m.nx, m.nw, m.nz), np.append(s.constants, s.x0)
    result = AffineLPVSystem(
        replace(s, matrices=matrices, constants=constants),
        dt=model.dt,
        name=model.name,
        inputs=model.input_labels,
        states=model.state_labels,
    )
    result.params.update(model.params)
    return result


def _closed(
    model: AffineLPVSystem, measured: AffineLPVSystem, K: AffineLPVSystem, outputs: list[str]
) -> LPVSystem:
    """Return the loop from d to y, with u = K x + d."""
    n, m, ny = model.nstates, model.ninputs, model.noutputs
    y, x, u, _ = np.vsplit(np.eye(ny + 2 * (n + m)), np.cumsum([ny, n, m]))
    wiring = Wiring(np.vstack([u, x])[:, : ny + n + m], np.eye(m + n, m), y[: len(outputs)])
    taken = model.state_labels + model.output_labels + model.scheduling_labels
    return join(
        [measured, K],
        wiring,
        name=controllers.loop_name(model),
        inputs=distinct(numbered("d", m) if m > 1 else ["d"], taken),
        outputs=outputs,
        states=model.state_labels,
    )
