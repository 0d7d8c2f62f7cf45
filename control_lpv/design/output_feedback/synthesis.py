"""The public calls `hinfsyn` and `mixsyn`."""

from __future__ import annotations

import numbers
import time
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ...errors import InfeasibleError
from ...systems.connect.diagrams import augw
from ...systems.matrices import as_statespace
from .. import controllers, solvers
from ..obstacles import affine_model
from ..progress import progress
from ..result import Design
from .descent import Solving
from .optimum import explore, realize
from .task import Task

#: The time limit of one design. The search for the least level may use half of it.
SECONDS = 600.0


def hinfsyn(
    P: Any, nmeas: int, ncon: int, *, backoff: float = 1.05, solver: str | None = None
) -> Design:
    """Design a scheduled output feedback u = K(p) y that minimizes the L2 gain from w to z.

    The bound holds for every path of p within its bounds, however fast.

    Parameters
    ----------
    P : AffineLPVSystem or LTI system
        The generalized plant, with inputs [w, u] and outputs [z, y], in either kind of time.
    nmeas, ncon : int
        The numbers of measurements y and of controls u.
    backoff : float
        The level to design for, over the least one found. A larger one gives slower poles.
    solver : str, optional
        The name of an installed solver of matrix inequalities. The default is Clarabel.

    Returns
    -------
    Design
        Its `controller` has the plant's order. Its `gamma` is verified on its `closed_loop`.

    Raises
    ------
    InfeasibleError
        It says whether a frozen point, the size of the box or the solver is the cause.

    Examples
    --------
    >>> from control_lpv import lpvss
    >>> D = [[0, 0, 0], [0, 0, 1], [0, 1, 0]]
    >>> P = lpvss([[[0]], [[1]]], [[1, 0, 1]], [[1], [0], [1]], D, bounds=[(-1, 1)])
    >>> design = hinfsyn(P, 1, 1)
    >>> round(design.gamma, 1), design.certificate.verify()
    (2.9, True)
    """
    return _design(Task(affine_model(P, "hinfsyn"), nmeas, ncon), "hinfsyn", backoff, solver)


def mixsyn(
    model: Any,
    w1: Any = None,
    w2: Any = None,
    w3: Any = None,
    *,
    backoff: float = 1.05,
    solver: str | None = None,
) -> Design:
    """Design a scheduled controller u = K(p) (r − y) by mixed sensitivity, as ``ct.mixsyn`` does.

    Parameters
    ----------
    model : AffineLPVSystem or LTI system
        The plant.
    w1, w2, w3 : system, array or number, optional
        Stable weights on the error r − y, the control u and the output y. Give at least one.
    backoff, solver
        As in `hinfsyn`.

    Returns
    -------
    Design
        Its `closed_loop` is from r to the weighted signals, and `gamma` bounds that L2 gain.

    Examples
    --------
    >>> from control_lpv import lpvss
    >>> model = lpvss([[[-1]], [[-1]]], 1, 1, 0, bounds=[(0, 2)], inputs="u", outputs="y")
    >>> design = mixsyn(model, ct.tf([0.5, 1], [1, 0.01]), 0.1)
    >>> design.controller.input_labels, design.gamma < 1
    (['e'], True)
    """
    model = affine_model(model, "mixsyn")
    P = affine_model(augw(model, w1, w2, w3), "mixsyn")
    for name, weight in ("w1", w1), ("w2", w2), ("w3", w3):
        _check_stable(weight, name)
    P.update_names(name=model.name)
    design = _design(Task(P, model.noutputs, model.ninputs), "mixsyn", backoff, solver)
    if P.scheduling_labels != model.scheduling_labels:  # The weights have variables too.
        return design
    # Whoever forms r − y has measured y.
    channels = {"measured": range(model.noutputs), "controls": range(model.ninputs)}
    return replace(design, needs=controllers.needs(model, design.controller, **channels))


def _check_stable(weight: Any, name: str) -> None:
    if not isinstance(weight, ct.StateSpace | ct.TransferFunction):
        return
    poles, discrete = as_statespace(weight, name).poles(), weight.isdtime(strict=True)
    lasting = poles[np.abs(poles) >= 1 - 1e-14 if discrete else poles.real >= 0]
    if len(lasting):
        pole = lasting[0] if lasting[0].imag else lasting[0].real + 0.0
        example = "1/(z − 0.9999) for 1/(z − 1)" if discrete else "1/(s + 0.001) for 1/s"
        raise InfeasibleError(
            f"{name} has a pole at {'z' if discrete else 's'} = {pole:.4g}. A weight lies outside "
            "the loop, so no controller can stabilize it. Move the pole slightly into the stable "
            f"region, well below the bandwidth: for example {example}."
        )


def _design(task: Task, caller: str, backoff: float, solver: str | None) -> Design:
    if isinstance(backoff, bool) or not isinstance(backoff, numbers.Real):
        raise TypeError(f"backoff is {backoff!r}. Give a number such as 1.05.")
    if not 1 <= float(backoff) <= 1e6:
        raise ValueError(
            f"backoff is {backoff}. Give a factor of 1 or more, such as 1.05, and at most 1e6."
        )
    name = solvers.candidates(solver)[0]
    task.refuse_frozen(interior=False)
    start = time.monotonic()
    with progress(caller) as report:
        solving = Solving(name, start + SECONDS / 2, report)
        search = explore(task.plant, solving)
        hurried = time.monotonic() >= solving.deadline
        solving.deadline = start + SECONDS
        # At the optimum itself the inequalities are not strict.
        factor = max(float(backoff), 1.001)
        design = realize(search, factor, solving, task.verified) if search else None
        if not (search and design):
            raise task.failure(search, solving, SECONDS, hurried)
    return task.annotated(design, search, factor, hurried)
