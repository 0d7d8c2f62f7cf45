"""Output feedback for the least L2 gain: `hinfsyn` and `mixsyn`."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ...errors import InfeasibleError
from ...systems.connect.diagrams import augw
from ...systems.lpv import LPVSystem
from ...systems.matrices import as_statespace
from .. import report
from ..arguments import affine_model
from ..certificates import GainCertificate
from ..designs import Design
from . import controllers
from .problem import synthesized

Weight: TypeAlias = "LPVSystem | ct.LTI | ArrayLike | None"


def hinfsyn(
    P: LPVSystem | ct.LTI,
    nmeas: int,
    ncon: int,
    *,
    backoff: float = 1.05,
    solver: str | None = None,
    over: str = "auto",
) -> Design:
    """Design a scheduled output feedback u = K(p) y that minimizes the L2 gain from w to z.

    The bound holds for every path of p within its bounds, or on the region, however fast.

    Parameters
    ----------
    P : AffineLPVSystem or LTI system
        The generalized plant, with inputs [w, u] and outputs [z, y], in either kind of time.
    nmeas, ncon : int
        The numbers of measurements y and of controls u.
    backoff : float
        The γ to design for, over the least one found. A larger one gives slower poles.
    solver : str, optional
        The name of a CVXPY solver to use in place of the package's own.
    over : {"auto", "bounds", "region"}
        As in `stability`. The box takes up to 8 variables, and the region any number.

    Returns
    -------
    Design
        Its `controller` has the plant's order. Its `gamma` is verified on its `closed_loop`.

    Raises
    ------
    InfeasibleError
        It says whether a frozen point, the scheduling bounds or the solver is the cause.

    Examples
    --------
    >>> from control_lpv import lpvss
    >>> D = [[0, 0, 0], [0, 0, 1], [0, 1, 0]]
    >>> P = lpvss([[[0]], [[1]]], [[1, 0, 1]], [[1], [0], [1]], D, bounds=[(-1, 1)])
    >>> design = hinfsyn(P, 1, 1)
    >>> round(design.gamma, 1), design.certificate.verify()
    (2.9, True)
    """
    model = affine_model(P, "hinfsyn")
    return synthesized(
        model, nmeas, ncon, GainCertificate, "hinfsyn", backoff=backoff, solver=solver, over=over
    )


def mixsyn(
    model: LPVSystem | ct.LTI | None = None,
    w1: Weight = None,
    w2: Weight = None,
    w3: Weight = None,
    *,
    backoff: float = 1.05,
    solver: str | None = None,
    g: LPVSystem | ct.LTI | None = None,
    over: str = "auto",
) -> Design:
    """Design a scheduled controller u = K(p) (r − y) by mixed sensitivity, as ``ct.mixsyn`` does.

    Parameters
    ----------
    model : AffineLPVSystem or LTI system
        The plant.
    w1, w2, w3 : system, array or number, optional
        Stable weights on the error r − y, the control u and the output y. Give at least one.
        A flat list is a diagonal.
    backoff, solver, over
        As in `hinfsyn`.
    g : system, optional
        python-control's name for `model`.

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
    if (model is None) == (g is None):
        raise TypeError("mixsyn needs one plant. Give it first, or as model= or g=.")
    model = affine_model(g if model is None else model, "mixsyn")
    P = affine_model(augw(model, w1, w2, w3), "mixsyn")
    for name, weight in ("w1", w1), ("w2", w2), ("w3", w3):
        _check_stable(weight, name)
    P.update_names(name=model.name)
    sizes = model.noutputs, model.ninputs
    design = synthesized(
        P, *sizes, GainCertificate, "mixsyn", backoff=backoff, solver=solver, over=over
    )
    if P.scheduling_labels != model.scheduling_labels:  # The weights have variables too.
        return design
    # Whoever forms r − y has measured y.
    channels = {"measured": range(model.noutputs), "controls": range(model.ninputs)}
    return replace(design, needs=controllers.needs(model, design.controller, **channels))


def _check_stable(weight: Weight, name: str) -> None:
    if isinstance(weight, ct.StateSpace | ct.TransferFunction):
        poles, discrete = as_statespace(weight, name).poles(), weight.isdtime(strict=True)
        lasting = poles[np.abs(poles) >= 1 - 1e-14 if discrete else poles.real >= 0]
        if len(lasting):
            raise InfeasibleError(report.unstable_weight(name, lasting[0], discrete))
