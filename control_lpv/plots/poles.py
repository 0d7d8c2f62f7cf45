"""The poles of a model's frozen systems."""

from typing import Any

import control as ct
from matplotlib.patches import Circle

from ..errors import LPVError
from .canvas import Canvas
from .frozen import Family

_CROSSES: dict[str, Any] = {"marker": "x", "markersize": 5, "linestyle": "none"}


def frozen_pole_plot(model: Any, *, samples: int | None = None, ax: Any = None) -> ct.ControlPlot:
    """Plot the poles of a model frozen at vertices and interior points of its bounds.

    The edge of stability is dashed: the imaginary axis, or the unit circle in discrete time.
    Stable frozen poles do not prove that the model is stable while p varies.

    Parameters
    ----------
    model : AffineLPVSystem or LPVLFRSystem
        It must have `bounds`.
    samples : int, optional
        The number of frozen systems, from 3 to 1000: by default 11 for one variable, else 32.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    ct.ControlPlot
        ``lines[0, 0]`` has a line of markers for each frozen system, with its p as the label.

    Examples
    --------
    >>> from control_lpv import lpvss
    >>> model = lpvss([[[-1]], [[-2]]], 1, 1, 0, bounds=[(0, 1)])
    >>> [line.get_xdata().item() for line in frozen_pole_plot(model, samples=3).lines[0, 0]]
    [-1.0, -2.0, -3.0]
    """
    family = Family(model, samples)
    if not model.nstates:
        raise LPVError(f"{model.name} has no states, and so no poles. Use frozen_bode_plot.")
    canvas = Canvas(ax, (1, 1), (5.2, 4.2), key=family.key)
    ax = canvas.axes[0, 0]
    for system, style in zip(family.systems, family.styles, strict=True):
        poles = system.poles()
        canvas.lines[0, 0] += ax.plot(poles.real, poles.imag, **style, **_CROSSES)
    edge = {"color": "0.2", "linestyle": "--", "linewidth": 0.8}
    if model.isdtime(strict=True):
        ax.add_patch(Circle((0, 0), 1, fill=False, **edge))
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.axvline(0, **edge)
        ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    ax.set(xlabel="Real", ylabel="Imaginary")
    ax.grid(True, color="0.92")
    family.add_key(canvas, **_CROSSES)
    return canvas.finish(family.title("poles"))
