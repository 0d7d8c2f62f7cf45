"""Scheduled state feedback with a guaranteed quadratic cost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..arrays import EPS, Array, read_only, real_array
from ..errors import InfeasibleError, LPVError
from ..functions.function import as_points
from ..systems.affine import AffineLPVSystem
from ..systems.connect.join import join
from ..systems.connect.wiring import Wiring
from ..systems.labels import distinct, numbered
from ..systems.matrices import Matrices
from . import controllers, solvers
from .analysis import certify
from .certificate import Certificate
from .obstacles import affine_model, at, box, frozen_obstacle
from .progress import progress
from .regulator import Regulator
from .regulator_search import Found, Search
from .result import Design, listed
from .rounding import is_positive
from .wording import rounded

#: The most states² × corners of a design with scheduling variables, and the most states.
MAX_WORK, MAX_STATES = 8192, 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CostCertificate(Certificate):
    """A proof of stability whose Lyapunov function also bounds the cost."""

    problem: Regulator
    gains: Array

    def verify(self) -> bool:
        """Rebuild the inequalities of stability and of the cost, and check them with a margin."""
        return super().verify() and self.problem.holds(self.lyapunov(), self.gains)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateFeedback(Design):
    """What `lqr` returns: a `Design` with a gain and a guaranteed cost."""

    _drifts: bool = False

    def gain(self, p: Any = None) -> Array:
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
        return (gains[0] if p is None else at(gains, self.controller._point(p))) + 0.0

    def cost(self, x: Any) -> Any:
        """Return the bound on the cost of a run from the state x, while p stays within its bounds.

        Parameters
        ----------
        x : array_like
            One initial state in the plant's own units, or one in each column.
        """
        if self._drifts:
            raise LPVError(f"The cost has no bound. {_DRIFT}")
        center = self.controller.offsets.u
        points = as_points(np.full(len(center), x) if np.ndim(x) == 0 else x, len(center), "x")
        deviation = np.moveaxis(points, 0, -1) - center
        cost = np.einsum("...i,ij,...j", deviation, self.certificate.lyapunov(), deviation)
        return cost if cost.ndim else float(cost)

    def _promise(self) -> str:
        decay = self.certificate.decay
        rate = f" with a decay rate of at least {rounded(decay, digits=6)}" if decay else ""
        cost = "" if self._drifts else ", and a run from x costs at most cost(x)"
        return f"The closed loop is stable{rate}{cost}{self._condition()}."


_DRIFT = (
    "The model is not written about an equilibrium (offsets.dx or dx_p is not zero), so the state "
    "settles beside offsets.x. Embed the plant with about= an equilibrium."
)


def lqr(
    model: Any, Q: Any, R: Any, *, decay: float = 0.0, solver: str | None = None
) -> StateFeedback:
    """Design a scheduled state feedback u = u0 − K(p) (x − x0) with a guaranteed cost.

    The cost is the integral, or in discrete time the sum, of (x − x0)ᵀ Q (x − x0) +
    (u − u0)ᵀ R (u − u0). Its bound holds however fast p varies within its bounds. K is affine in
    p, but constant for a control whose column of B depends on p.

    Parameters
    ----------
    model : AffineLPVSystem, LPVLFRSystem or LTI system
        It must be affine in p and have `bounds`. All its inputs are controls.
    Q, R : array_like
        The weights: Q positive semidefinite, R positive definite. A number stands for a multiple
        of the identity, and a vector for a diagonal.
    decay : float
        The state must fall at least as fast as a constant times exp(−decay·t). The cost is
        weighted by exp(2·decay·t). In discrete time t is k·dt, or the step k if ``dt=True``.
    solver : str, optional
        The name of a CVXPY solver. By default the installed free ones are tried in turn.

    Returns
    -------
    design
        With ``gain(p)``, ``cost(x)``, `controller` (from the states to the inputs), `closed_loop`
        (from a disturbance added to u, to y), `certificate`, `needs` and `notes`.

    Raises
    ------
    InfeasibleError
        If a frozen point is not stabilizable, the box is too large, or the solver fails.

    Examples
    --------
    >>> from control_lpv import lpvss
    >>> design = lqr(lpvss([[[0]], [[1]]], 1, 1, 0, bounds=[(-1, 1)]), 1, 1)
    >>> design.gain([-1]).round(2), design.gain([1]).round(2), round(design.cost([1]), 2)
    (array([[0.41]]), array([[2.41]]), 2.41)
    """
    model = affine_model(model, "lqr")
    problem, rate = _problem(model, Q, R, decay)
    names = solvers.candidates(solver) if solver is not None or model.nscheduling else [""]
    inputs = range(model.ninputs)
    if obstacle := frozen_obstacle(model, controls=inputs, decay=rate, interior=False):
        raise InfeasibleError(obstacle)
    with progress("lqr") as report, np.errstate(all="ignore"):
        for name in names:
            search = Search(problem, name, report)
            if found := search.run():
                return _design(model, problem, found, rate)
            if obstacle := frozen_obstacle(model, controls=inputs, decay=rate):
                raise InfeasibleError(obstacle)
            if search.refuted:
                break
        raise InfeasibleError(_failure(search, report))


def _problem(model: AffineLPVSystem, Q: Any, R: Any, decay: Any) -> tuple[Regulator, float]:
    n, m = model.nstates, model.ninputs
    if not (n and m):
        raise ValueError(f"{model.name} has {n} states and {m} inputs. lqr needs some of each.")
    rate = real_array(decay, "decay")
    if rate.ndim or rate < 0:
        raise ValueError(f"decay is {decay!r}. Give one rate that is zero or positive.")
    per_step = float(rate) * float(model.dt or 1)
    if model.dt and per_step > 15:
        raise ValueError(f"decay·dt is {per_step:g}, which leaves no digits. Keep it below 15.")
    Q, R = _weight(Q, "Q", n, "states"), _weight(R, "R", m, "inputs")
    if not is_positive(R):
        raise ValueError("R is not positive definite. Give every input a positive weight.")
    used = Q.any(axis=0)
    if not is_positive((Q + np.diag(np.diag(Q)) * 1e-10)[np.ix_(used, used)]):
        raise ValueError("Q is not positive semidefinite. Give weights such as Cᵀ C.")
    # A variable that enters only C and D needs no corners.
    enters = np.concatenate([model.A, model.B], axis=2)[1:].any(axis=(1, 2))
    bounds = box(model) * np.reshape(enters, (-1, 1))
    problem = Regulator(model.A, model.B, Q, R, bounds, bool(model.dt), per_step)
    count = len(problem.corners)
    if count > 1 and (n > MAX_STATES or n * n * count > MAX_WORK):
        raise LPVError(
            f"{model.name} has {n} states and its box has {count} corners. lqr takes at most "
            f"{MAX_STATES} states, and states² × corners up to {MAX_WORK}. Reduce the model's "
            "order, or its variables with reduce_scheduling."
        )
    return problem, float(rate)


def _weight(value: Any, name: str, n: int, signals: str) -> Array:
    M = real_array(value, name)
    if M.shape in [(), (n,)]:
        M = np.eye(n) * M
    if M.shape != (n, n):
        raise ValueError(
            f"{name} has shape {M.shape}, but the model has {n} {signals}. Give a number, "
            f"{n} weights or a {n}×{n} matrix."
        )
    size = np.sqrt(np.abs(np.diag(M)))
    if (np.abs(M - M.T) > 1e4 * EPS * np.outer(size, size)).any():
        raise ValueError(f"{name} is not symmetric. Give ({name} + {name}.T)/2.")
    return M / 2 + M.T / 2


def _failure(search: Search, report: Callable[[str], None]) -> str:
    """Explain a failure that no frozen point is to blame for."""
    problem = search.problem
    slower = ", ask for a smaller decay" * bool(problem.decay)
    if not search.refuted:
        return (
            f"The solver failed ({search.message}), so a controller may still exist. Try another "
            f"solver or less extreme weights{slower}, or remove modes that are very fast."
        )
    hint = ""
    for share in (0.75, 0.5, 0.25, 0.1):
        report(f"trying {share:.0%} of the box")
        bounds = search.middle[:, None] + share * search.radius[:, None] * [-1, 1]
        if Search(replace(problem, bounds=bounds), search.solver, lambda step: None).feasible():
            hint = f" One exists for {share:.0%} of each range, about its middle."
            break
    constant = " The gain is constant where B depends on p." * bool(problem.B[1:].any())
    return (
        "The box is too large: no frozen point was found unstabilizable, but no gain has one "
        f"Lyapunov matrix for all of them.{constant}{hint} Narrow the region or the bounds"
        f"{slower}, or try another embedding."
    )


def _design(
    model: AffineLPVSystem, problem: Regulator, found: Found, decay: float
) -> StateFeedback:
    n, m = model.nstates, model.ninputs
    K = controllers.controller(
        model,
        np.zeros((0, 0)),
        np.zeros((0, n)),
        np.zeros((m, 0)),
        -found.K,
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
    stable = certify(proved, found.P, gain=False, decay=decay)
    certificate = CostCertificate(
        **{field.name: getattr(stable, field.name) for field in fields(Certificate)},
        problem=problem,
        gains=read_only(-K.D),
    )
    if not certificate.verify():
        raise InfeasibleError(
            "The solver failed: its gain does not pass the check on the closed loop. Try another "
            "solver or less extreme weights, or remove modes that are very fast."
        )
    notes = controllers.loop_notes(model, K, controls=range(m)) + controllers.model_notes(model)
    if fixed := [model.input_labels[k] for k in np.flatnonzero(model.B[1:].any(axis=(0, 1)))]:
        notes.append(f"The gain of {listed(fixed)} is constant, since B depends on p there.")
    if not found.optimal:
        notes.append("The solver could not minimize the cost, so its bound may be far too high.")
    drifts = bool(model.offsets.dx.any() or model.offsets.dx_p.any())
    states = range(model.noutputs, measured.noutputs)
    return StateFeedback(
        controller=K,
        closed_loop=loop,
        certificate=certificate,
        needs=controllers.needs(measured, K, measured=states, controls=range(m)),
        notes=notes + [_DRIFT] * drifts,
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
) -> Any:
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
