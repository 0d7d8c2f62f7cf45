"""Scheduled state feedback with a guaranteed quadratic cost."""

from __future__ import annotations

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ...arrays import EPS, Array, real_array
from ...lmi import Solver, is_positive
from ...progress import progress_line
from ...systems.affine import AffineLPVSystem
from ...systems.lpv import LPVSystem
from ..arguments import affine_model, checked_decay
from ..region import is_mapped
from ..scope import scoped
from .cost import StateFeedback
from .state_feedback import RegulatorProblem


def lqr(
    model: LPVSystem | ct.LTI,
    Q: ArrayLike,
    R: ArrayLike,
    N: ArrayLike | None = None,
    *,
    decay: float = 0.0,
    solver: str | None = None,
    over: str = "auto",
) -> StateFeedback:
    """Design a scheduled state feedback u = u0 − K(p) (x − x0) with a guaranteed cost.

    The cost is the integral, or in discrete time the sum, of xᵀ Q x + uᵀ R u + 2 xᵀ N u, for the
    deviations from x0 and u0. Its bound holds however fast p varies. K is affine in p, and does
    not vary with a variable that is computed from a control. Over the bounds it is constant for a
    control whose column of B depends on p. Over the region it varies only if that clearly lowers
    the cost.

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
    over : {"auto", "bounds", "region"}
        As in `stability`. The box takes up to 8 variables, and the region any number.

    Returns
    -------
    design
        With ``gain(p)``, ``cost(x)``, `controller` (from the states to the inputs), `closed_loop`
        (from a disturbance added to u, to y), `certificate`, `needs` and `notes`.

    Raises
    ------
    InfeasibleError
        If a frozen point is not stabilizable, no gain serves all of them, or the solver fails.
        Over the region it names the share of it that does have a design.

    Examples
    --------
    >>> from control_lpv import lpvss
    >>> design = lqr(lpvss([[[0]], [[1]]], 1, 1, 0, bounds=[(-1, 1)]), 1, 1)
    >>> design.gain([-1]).round(2), design.gain([1]).round(2), round(design.cost([1]), 2)
    (array([[0.41]]), array([[2.41]]), 2.41)
    """
    model, decay = affine_model(model, "lqr"), checked_decay(decay)
    W = _weights(model, Q, R, N)
    if model.dt and decay * model.dt > 15:
        raise ValueError(
            f"decay*dt is {decay * model.dt:g}, which leaves no digits. Keep it below 15."
        )
    with progress_line("lqr") as step, np.errstate(all="ignore"):
        problem = RegulatorProblem(model, W, decay, Solver(solver, step))
        design = scoped(over, is_mapped(model, problem.box), problem.on_bounds, problem.on_region)
    return design._over("region") if over == "region" else design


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
