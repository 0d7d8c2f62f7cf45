"""A plant's nonlinearity over a region."""

from typing import Any

import control as ct
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..errors import LPVError
from ..systems.nlfr import NLFRSystem
from .arguments import selected
from .canvas import Canvas
from .domain import plant_box
from .graphs import CURVE_POINTS, Graphs, mark_gaps
from .text import short, span, titled, write

MAX_PANELS = 16
#: The most slices that colours can tell apart.
MAX_COLORS = 20


def nonlinearity_plot(
    plant: Any, region: Any = None, *, select: Any = None, ax: Any = None
) -> ct.ControlPlot:
    """Plot each w = f(z) over a region, in a panel of its own.

    A w that depends on one z is a curve, and on two a contour plot. For more there is a slice
    along each z, with the others held at the middle of their ranges.

    Parameters
    ----------
    plant : NLFRSystem
        Its `params` are used.
    region : list of pairs or dict
        As in `embed`. It must give a finite range to every z that is drawn.
    select : list of str or int, optional
        The w's to draw, at most 16. The default is all of them.
    ax : matplotlib.axes.Axes or array of them, optional
        Where to draw, one for each w. The default is a new figure.

    Returns
    -------
    ct.ControlPlot
        ``lines[0, k]`` has the curves or the contour set of the k-th w that is drawn.

    Examples
    --------
    >>> plant = NLFRSystem.from_matrices(-1, -1, 1, 1, 1, f=lambda z: z**3)
    >>> (curve,) = nonlinearity_plot(plant, [(-1, 2)]).lines[0, 0]
    >>> curve.get_ydata()[[0, -1]]
    array([-1.,  8.])
    """
    if not isinstance(plant, NLFRSystem):
        raise TypeError(
            f"plant is a {type(plant).__name__}. Give an NLFRSystem, or use scheduling_plot for "
            "an LPV system. lpv.to_nlfr converts a ct.nlsys."
        )
    if not plant.nw:
        raise LPVError(f"{plant.name} is linear, so it has no f to plot. Use ct.bode_plot(sys.G).")
    shown = selected(select, plant._w)
    if len(shown) > MAX_PANELS:
        raise ValueError(f"There are {len(shown)} w's. Choose up to {MAX_PANELS} with select=.")
    remedy = "Give region a (low, high) pair for it, or for the states and inputs that it reads."
    graphs = Graphs(plant.f, shown, plant_box(plant, region), plant._z, remedy)
    sliced = sorted({i for free in graphs.free.values() if len(free) > 2 for i in free})
    palette = colormaps["tab10" if len(sliced) <= 10 else "tab20"]
    keyed = 0 < len(sliced) <= MAX_COLORS
    colors = {i: palette(n) if keyed else "C0" for n, i in enumerate(sliced)}
    names = [f"{short(plant._z[i], 14)} in {span(graphs.box[i])}" for i in sliced]
    canvas = Canvas.of_panels(ax, len(shown), key=0.4 + 0.06 * max(map(len, names)) if keyed else 0)
    for n, k in enumerate(shown):
        panel, label = canvas.axes[0, n], plant._w[k]
        if len(graphs.free[k]) > 2:
            canvas.lines[0, n] = _slices(panel, graphs, k, label, colors)
        else:
            draw = graphs.contour if len(graphs.free[k]) == 2 else graphs.curve
            canvas.lines[0, n] = draw(panel, k, label)
    if keyed:
        canvas.legend([Line2D([], [], color=color) for color in colors.values()], names)
    return canvas.finish(titled("Nonlinearity", plant.name))


def _slices(ax: Axes, graphs: Graphs, k: int, label: str, colors: dict[int, Any]) -> list[Any]:
    place = np.linspace(-1, 1, CURVE_POINTS)
    values = np.array([graphs.along(k, [i], CURVE_POINTS)[1] for i in graphs.free[k]])
    ax.set_xticks([-1, 0, 1], ["low", "middle", "high"])
    ax.set(xlim=(-1, 1), xlabel="Slices: one z varies, the others stay at their middle")
    ax.grid(True, color="0.92")
    write(ax.yaxis.label, short(label))
    mark_gaps(ax, np.isnan(values).any())
    return [
        ax.plot(place, curve, color=colors[i], linewidth=1.1)[0]
        for i, curve in zip(graphs.free[k], values, strict=True)
    ]
