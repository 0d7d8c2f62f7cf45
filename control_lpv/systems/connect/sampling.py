"""Discretization: python-control's, applied to the LTI block alone."""

import math
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ..affine import AffineLPVSystem
from ..base import FeedbackSystem
from ..conversion import affine_form
from ..lfr import LPVLFRSystem
from ..lpv import LPVSystem
from ..matrices import Matrices, statespace, whole_matrix
from ..nlfr import NLFRSystem
from .channels import renamed
from .maps import Source, with_maps

_METHODS = ("zoh", "euler", "forward_diff", "tustin", "bilinear", "backward_diff", "gbt")


def sample(sys: FeedbackSystem, Ts: float, method: str, copy_names: bool, **options: Any) -> Any:
    """Return the discrete-time system. `options` are those of ``ct.StateSpace.sample``."""
    if not sys.isctime():
        raise ValueError(f"{sys.name} is in discrete time already.")
    if isinstance(Ts, bool) or not isinstance(Ts, int | float | np.number) or not 0 < Ts < math.inf:
        raise ValueError(f"Ts is {Ts!r}. Give a positive sample time.")
    if method not in _METHODS:
        raise ValueError(f"method is {method!r}. For this system choose from {_METHODS}.")
    keywords = {"name": renamed(sys.name, "sampled"), **sys._labels} if copy_names else {}
    keywords |= {k: v for k in ("name", *sys._labels) if (v := options.pop(k, None)) is not None}
    keywords |= {"dt": float(Ts), "w": sys._w, "z": sys._z}
    if isinstance(sys, NLFRSystem):
        return NLFRSystem(
            _sampled(sys._matrices, Ts, method, options)[0], sys.f, sys._origin, **keywords
        )
    assert isinstance(sys, LPVSystem)
    old = sys._structure
    m, to_x = _sampled(old.augmented, Ts, method, options)
    variables = [
        replace(v, rates=v.rates and (Ts * v.rates[0], Ts * v.rates[1])) for v in old.variables
    ]
    s = replace(old.with_augmented(m, old.delta), variables=variables)
    if old.map:
        # Except under Euler's method and the hold, the new state is a mix of the old one, w and u.
        rows = np.vstack([to_x, np.eye(to_x.shape[1])[m.nx + m.nw : -1]])
        point = np.concatenate([old.x0, old.u0]) + rows[:, -1]
        source = Source(old.map, rows[:, :-1], point, range(len(variables)))
        s = with_maps(s, [source], old.map.labels, old.map.function.variables)
    affine = affine_form(s) if isinstance(sys, AffineLPVSystem) else None
    result = AffineLPVSystem(affine, **keywords) if affine else LPVLFRSystem(s, **keywords)
    result.params.update(sys.params)
    return result


def _sampled(m: Matrices, Ts: float, method: str, options: dict[str, Any]) -> tuple[Matrices, Any]:
    """Return the sampled block, and the matrix from its [x, w, u] to the continuous state."""
    whole = np.vstack([m.whole, np.eye(m.nx, m.whole.shape[1])])
    if m.nx:
        padded = statespace(np.pad(whole, [(0, 0), (0, 1)]), m.nx, 0)  # It may have no inputs.
        try:
            sampled = ct.sample_system(padded, Ts, method, **options)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"With Ts = {Ts}, method {method!r} maps a pole to infinity. Choose another Ts."
            ) from None
        whole = whole_matrix(sampled)[:, :-1]
    own, to_x = np.vsplit(whole, [len(whole) - m.nx])
    return Matrices.split(own, m.nx, m.nw, m.nz), to_x
