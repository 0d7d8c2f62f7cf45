"""A region of attraction, in the plane of two states."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from ..arrays import Array
from ..errors import LPVError
from .arguments import selected
from .canvas import Canvas
from .text import short, titled, write

if TYPE_CHECKING:
    from ..design.analysis.ellipsoid import RegionOfAttraction

_LIMIT: dict[str, Any] = {"color": "0.2", "linestyle": "--", "linewidth": 0.8}


def attraction_plot(result: RegionOfAttraction, states: Any, ax: Any) -> ct.ControlPlot:
    """Draw the set's shadow on two states, and its slice where the others are at the center.

    ``lines[0, 0]`` has the shadow's outline, the slice's if it differs, and the center.
    """
    P, labels = result.P, result.system.state_labels
    if P is None:
        raise LPVError(f"There is no region of attraction to draw. {result.reason}")
    if not P.any():
        raise LPVError("The region of attraction is the whole state space, so it has no edge.")
    try:
        shown = selected(range(min(2, len(P))) if states is None else states, labels)
    except ValueError as error:
        raise ValueError(str(error).replace("select", "states", 1)) from None
    if len(shown) > 2 or len(set(shown)) < len(shown):
        raise ValueError(f"states is {states!r}. Name one state, or two different ones.")
    canvas = Canvas(ax, (1, 1), (5.2, 4.2), key=1.5)
    ax, center, place = canvas.axes[0, 0], result.center[shown], np.ix_(shown, shown)
    shapes: dict[str, Any] = {"Certified": np.linalg.inv(P)[place]}
    if len(P) > len(shown):
        shapes = {"Projection": shapes["Certified"], "Slice at the center": np.linalg.inv(P[place])}
    for shape, style in zip(shapes.values(), [":", "-"][-len(shapes) :], strict=True):
        outline = _outline(center, shape)
        canvas.lines[0, 0] += ax.plot(*outline, color="C0", linestyle=style)
        ax.fill(*outline, color="C0", alpha=0.15, linewidth=0)
    canvas.lines[0, 0] += ax.plot(*np.append(center, 0)[:2], "k+")
    handles, names = list(canvas.lines[0, 0]), [*shapes, "Embedding point"]
    ax.margins(0.1)
    if limits := _draw_limits(ax, result, shown):
        handles, names = [*handles, limits[0]], [*names, "Region"]
    write(ax.xaxis.label, short(labels[shown[0]]))
    write(ax.yaxis.label, short(labels[shown[1]]) if len(shown) == 2 else "Lyapunov function")
    ax.grid(True, color="0.92")
    ax.set_axisbelow(True)
    canvas.legend(handles, names, loc="center right" if canvas.own else "upper right")
    return canvas.finish(titled("Region of attraction", result.system.name))


def _outline(center: Array, shape: Array) -> Array:
    """The edge of an ellipse, or for one state the Lyapunov function up to the level 1."""
    if len(center) == 1:
        s = np.linspace(-1, 1, 101)
        return np.array([center[0] + np.sqrt(shape[0, 0]) * s, s**2])
    angles = np.linspace(0, 2 * np.pi, 201)
    return center[:, None] + np.linalg.cholesky(shape) @ [np.cos(angles), np.sin(angles)]


def _draw_limits(ax: Any, result: RegionOfAttraction, shown: list[int]) -> list[Any]:
    """Draw the limits that involve the shown states alone, without widening the view."""
    ax.autoscale_view()
    view, lines = np.array([ax.get_xlim(), ax.get_ylim()]), []
    center, spans = np.append(result.center[shown], 0)[:2], np.diff(view)[:, 0]
    for limit, value, slope in result._validity.faces():
        if np.delete(slope, shown).any() or not slope.any():
            continue
        normal = np.append(slope[shown], 0)[:2] * spans
        length = np.linalg.norm(normal)
        along = np.array([-normal[1], normal[0]]) / length
        for distance in (np.array([limit.low, limit.high]) - value) / length:
            if abs(distance) < 1:
                ends = distance * normal / length + np.outer([-1, 1], along)
                lines += ax.plot(*(center + ends * spans).T, **_LIMIT)
    ax.set(xlim=view[0], ylim=view[1])
    return lines
