"""The scheduling variables of a model, against their bounds."""

from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from ..errors import LPVError
from ..systems.lpv import LPVSystem
from ..systems.scheduling import Variable
from .arguments import checked_model, selected
from .canvas import Canvas
from .domain import map_box
from .graphs import BOUND, SAMPLES, Graphs, mark_gaps
from .pairs import pairs_plot
from .text import counted, short, span, titled, write

#: More variables than this share one panel.
MAX_PANELS = 9
_MAX_TICKS = 24


def scheduling_plot(
    model: Any, region: Any = None, *, select: Any = None, pairs: bool = False, ax: Any = None
) -> ct.ControlPlot:
    """Plot each scheduling variable over the region, with its bounds.

    A variable with one argument is a curve, with two a contour plot, and with more a histogram of
    samples. One without a map shows only its bounds. More than nine variables share one panel,
    which has the range of each one's samples inside its bounds.

    Parameters
    ----------
    model : AffineLPVSystem or LPVLFRSystem
        The model.
    region : list of pairs or dict, optional
        As in `embed`. The default is the model's own.
    select : list of str or int, optional
        The variables to draw. The default is all of them, except that the parameters get no panels
        of their own if other variables are functions of them.
    pairs : bool
        Whether to draw the variables against each other instead: the values that each pair takes
        on the region, inside the rectangle of its bounds. Up to five variables get a lower
        triangle of panels, and more get the nine pairs that fill their rectangles least.
    ax : matplotlib.axes.Axes or array of them, optional
        Where to draw, one for each panel. The default is a new figure.

    Returns
    -------
    ct.ControlPlot
        ``lines[0, k]`` has the data of panel k, and then its bounds. A triangle of pairs has
        variable i + 1 against variable j in ``lines[i, j]``.

    Examples
    --------
    >>> from control_lpv import NLFRSystem, embed
    >>> plant = NLFRSystem.from_matrices(-1, -1, 1, 1, 1, f=lambda z: z**3)
    >>> curve = scheduling_plot(embed(plant), [(-1, 2)]).lines[0, 0][0]
    >>> curve.get_ydata()[[0, -1]]
    array([1., 4.])
    """
    if not isinstance(pairs, bool | np.bool_):
        raise TypeError(
            f"pairs is {pairs!r}. Give True or False, and choose the variables with select."
        )
    if not checked_model(model).nscheduling:
        raise LPVError(f"{model.name} is linear, so it has no scheduling variables to plot.")
    shown = selected(select, model.scheduling_labels)
    if select is None and not pairs and model._structure.derived:
        shown = sorted(model._structure.map.targets)
    graphs, results = _graphs(model, shown, region)
    variables = [(model._structure.variables[k], results.get(k)) for k in shown]
    for variable, result in variables:
        if result is None and not variable.bounds:
            raise LPVError(
                f"{variable.label} of {model.name} has neither a map nor bounds, so there is "
                "nothing to plot. Set them with replace(bounds=...)."
            )
    if pairs:
        return pairs_plot(model, shown, region, ax)
    if len(shown) > MAX_PANELS:
        canvas = Canvas(ax, (1, 1), (9.0, 3.8))
        _summary(canvas, variables, graphs)
    else:
        canvas = Canvas.of_panels(ax, len(shown))
        for n, (variable, result) in enumerate(variables):
            canvas.lines[0, n] = _panel(canvas.axes[0, n], variable, graphs, result)
    return canvas.finish(titled("Scheduling", model.name))


def _graphs(model: LPVSystem, shown: list[int], region: Any) -> tuple[Any, dict[int, int]]:
    """Return the map on its box, and which of its results each variable is."""
    map = model._structure.map
    if map is None:
        if region is not None:
            raise ValueError(f"{model.name} has no map, so a region means nothing. Leave it out.")
        return None, {}
    results = {k: map.targets.index(k) for k in shown if k in map.targets}
    remedy = "Give embed a region that limits it, or pass one: scheduling_plot(model, region)."
    box = map_box(model, map, region)
    return Graphs(map.function, list(results.values()), box, map.labels, remedy), results


def _panel(ax: Axes, variable: Variable, graphs: Graphs, k: int | None) -> list[Any]:
    bounds, label = variable.bounds or (), variable.label
    quality = "" if variable.guaranteed else ", not guaranteed"
    ax.set_title(f"Bounds {span(bounds)}{quality}" if bounds else "No bounds")
    if k is None:
        ax.axhspan(*bounds, color="C0", alpha=0.15, linewidth=0)
        ax.set(xticks=[], xlabel="No map: given from outside", ymargin=0.15)
        write(ax.yaxis.label, short(label))
        return [ax.axhline(end, **BOUND) for end in bounds]
    if len(graphs.free[k]) == 2:
        return graphs.contour(ax, k, label, bounds)
    if len(graphs.free[k]) < 2:
        return [*graphs.curve(ax, k, label), *(ax.axhline(end, **BOUND) for end in bounds)]
    values = graphs.samples(k)
    # NumPy cannot split a range that is only a few roundings wide.
    flat = not len(values) or np.ptp(values) <= 1e-12 * np.abs(values).max()
    counts, edges = np.histogram(values, bins=1 if flat else 40)
    bars = ax.stairs(counts / SAMPLES, edges, fill=True, color="C0")
    ax.locator_params(axis="x", nbins=4)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylabel(f"Share of {SAMPLES} samples")
    write(ax.xaxis.label, f"{short(label)}, a function of {len(graphs.free[k])} signals")
    mark_gaps(ax, len(values) < SAMPLES, "without samples that are not finite")
    return [bars, *(ax.axvline(end, **BOUND) for end in bounds)]


def _summary(canvas: Canvas, variables: list[tuple[Variable, int | None]], graphs: Graphs) -> None:
    ax, n = canvas.axes[0, 0], len(variables)
    sampled, bounds = np.full((2, n, 2), np.nan)
    gaps = False
    for i, (variable, k) in enumerate(variables):
        bounds[i] = variable.bounds or np.nan
        if k is not None:
            values = graphs.samples(k)
            sampled[i] = (values.min(), values.max()) if len(values) else np.nan
            gaps |= len(values) < SAMPLES
    quality = "" if all(v.guaranteed for v, _ in variables) else ", not guaranteed"
    thickness = min(12.0, 0.75 * 72 * ax.get_window_extent().width / ax.figure.dpi / n)
    handles, names = [], []
    for ranges, name, color, share, order in [
        (sampled, f"range of {SAMPLES} samples", "C0", 0.4, 2.2),
        (bounds, "bounds" + quality, "#efb0b0", 1.0, 2.1),
    ]:
        if not np.isnan(ranges).all():
            bars = ax.vlines(
                range(n), *ranges.T, color=color, linewidth=share * thickness, zorder=order
            )
            canvas.lines[0, 0].append(bars)
            handles.append(Line2D([], [], color=color, linewidth=6 * share, solid_capstyle="butt"))
            names.append(name)
    ticks = range(0, n, -(-n // _MAX_TICKS))
    labels = [short(variables[i][0].label, 16) for i in ticks]
    ax.set_xticks(ticks, labels, rotation=90)
    for tick, label in zip(ax.xaxis.get_major_ticks(), labels, strict=True):
        write(tick.label1, label)
        write(tick.label2, label)
    ax.set(xlim=(-1, n), xlabel=counted(n, "scheduling variable"), ylabel="Value", ymargin=0.15)
    ax.grid(True, axis="y", color="0.92")
    mark_gaps(ax, gaps, "without samples that are not finite")
    canvas.legend(handles, names, loc="upper right", ncols=2)
