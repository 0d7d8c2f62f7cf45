"""The axes that a plot is drawn on, and the ``ct.ControlPlot`` that it returns."""

import math
from collections.abc import Sequence
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.legend import Legend

from .text import short, write


class Canvas:
    """A grid of panels: the user's own axes, or else a new figure.

    Attributes
    ----------
    axes, lines
        Arrays of the grid's shape, with each panel's axes and the list of its data artists.
    """

    def __init__(
        self, ax: Any, shape: tuple[int, int], size: tuple[float, float], *, key: float = 0.0
    ) -> None:
        """`size` is that of one panel, and `key` the width of a column for a key, in inches."""
        self.own, self._key = ax is None, None
        self._legend: Legend | None = None
        if self.own:
            widths = [size[0]] * shape[1] + [key] * bool(key)
            figure = plt.figure(figsize=(sum(widths) + 0.6 * bool(key), size[1] * shape[0] + 0.4))
            grid = figure.add_gridspec(shape[0], len(widths), width_ratios=widths)
            ax = [figure.add_subplot(grid[index]) for index in np.ndindex(shape)]
            self._key = figure.add_subplot(grid[:, -1]) if key else None
        self.axes = _checked(ax, shape)
        self.figure = self.axes[0, 0].figure
        self.lines = np.empty(shape, dtype=object)
        for index in np.ndindex(shape):
            self.lines[index] = []

    @classmethod
    def of_panels(cls, ax: Any, n: int, *, key: float = 0.0) -> "Canvas":
        """Return n panels in a row, which a new figure folds into a grid."""
        if ax is not None:
            return cls(ax, (1, n), (0, 0))
        columns = n if n <= 3 else math.ceil(math.sqrt(n))
        size = (5.6, 3.8) if n == 1 else (3.9, 3.0)
        canvas = cls(None, (math.ceil(n / columns), columns), size, key=key)
        for spare in canvas.axes.flat[n:]:
            spare.remove()
        canvas.axes, canvas.lines = (a.reshape(1, -1)[:, :n] for a in (canvas.axes, canvas.lines))
        return canvas

    def colorbar(self, colors: ScalarMappable, label: str) -> None:
        place = {"cax": self._key} if self._key else {"ax": list(self.axes.flat)}
        bar = self.figure.colorbar(colors, **place)
        write(bar.ax.yaxis.label, short(label))
        _style(bar.ax)

    def legend(self, handles: Sequence[Artist], labels: Sequence[str], **options: Any) -> None:
        if self._key:
            self._key.set_axis_off()
        ax, place = (self._key, "center right") if self._key else (self.axes[0, -1], "best")
        # Matplotlib would drop a label that starts with an underscore, so they are set afterwards.
        options = {"loc": place, "fontsize": ct.rcParams["legend.fontsize"], **options}
        legend = ax.legend(handles, ["."] * len(handles), **options)
        legend.set_frame_on(not self._key)
        legend.set_in_layout(False)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            write(text, label)
        self._legend = legend

    def finish(self, title: str) -> ct.ControlPlot:
        """Lay out a new figure under its title. The user's own figure is left as it is."""
        for ax in self.axes.flat:
            _style(ax)
        if self.own:
            write(self.figure.suptitle("", fontsize=ct.rcParams["figure.titlesize"]), title)
            self.figure.tight_layout()
        return ct.ControlPlot(self.lines, self.axes, self.figure, legend=self._legend)


def _checked(ax: Any, shape: tuple[int, int]) -> Any:
    axes = np.array(ax, dtype=object)
    if not all(isinstance(entry, Axes) for entry in axes.flat):
        raise TypeError(f"ax is a {type(ax).__name__}. Give Matplotlib axes, or an array of them.")
    if axes.size != math.prod(shape) or (min(shape) > 1 and axes.ndim > 1 and axes.shape != shape):
        raise ValueError(
            f"ax has shape {axes.shape}, but this plot has {shape[0]} × {shape[1]} panels. "
            f"Give the axes of plt.subplots{shape}, or leave ax out."
        )
    return axes.reshape(shape)


def _style(ax: Axes) -> None:
    """Use python-control's font sizes."""
    ax.title.set_fontsize(ct.rcParams["axes.titlesize"])
    for axis, name in (ax.xaxis, "x"), (ax.yaxis, "y"):
        size = ct.rcParams[f"{name}tick.labelsize"]
        axis.label.set_fontsize(ct.rcParams["axes.labelsize"])
        axis.get_offset_text().set_fontsize(size)
        axis.set_tick_params(which="both", labelsize=size)
