"""The values that pairs of scheduling variables take, inside the rectangles of their bounds."""

import itertools
from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..arrays import Array
from ..errors import LPVError
from ..systems.lpv import LPVSystem
from ..systems.scheduling import Variable
from .canvas import Canvas
from .graphs import BOUND, mark_gaps
from .samples import scheduling_samples
from .text import short, titled, write

#: Up to this many variables get a triangle of all their pairs. More get the thinnest pairs.
MAX_TRIANGLE, THINNEST = 5, 9
#: A rectangle is cut into this many cells each way, to say how much of it is filled.
CELLS = 25
#: A corner is missed if no sample is within this share of both sides from it.
_NEAR = 0.05

_POINT: dict[str, Any] = {"color": "C0", "linestyle": "", "marker": ".", "markeredgewidth": 0}
_MISSED: dict[str, Any] = {"color": "C3", "linestyle": "", "marker": "x", "markeredgewidth": 1.5}


def pairs_plot(model: LPVSystem, shown: Sequence[int], region: Any, ax: Any) -> ct.ControlPlot:
    """Draw the pairs of the variables `shown`. See `scheduling_plot`."""
    shown = list(dict.fromkeys(shown))
    values = scheduling_samples(model, shown, region)
    pairs = _Pairs([model._structure.variables[k] for k in shown], values)
    n, title = len(shown), titled("Scheduling", model.name)
    if n == 1:
        canvas = Canvas(ax, (1, 1), (5.6, 1.6), key=1.2)
        canvas.lines[0, 0] = pairs.strip(canvas.axes[0, 0])
    elif n <= MAX_TRIANGLE:
        size = {2: (4.6, 3.8), 3: (3.4, 2.8)}.get(n, (2.7, 2.2))
        canvas = Canvas(ax, (n - 1, n - 1), size, key=1.6 if n == 2 else 0.0)
        for (row, column), panel in np.ndenumerate(canvas.axes):
            if column > row:
                panel.set_axis_off()
            else:
                canvas.lines[row, column] = pairs.panel(panel, column, row + 1)
    else:
        every = sorted(itertools.combinations(range(n), 2), key=lambda pair: pairs.filled(*pair))
        canvas = Canvas.of_panels(ax, THINNEST, key=1.6)
        for k, pair in enumerate(every[:THINNEST]):
            canvas.lines[0, k] = pairs.panel(canvas.axes[0, k], *pair)
        title += f": the {THINNEST} of {len(every)} pairs that fill their bounds least"
    canvas.legend(*pairs.key())
    return canvas.finish(title)


class _Pairs:
    """Samples of some variables, with a row for each.

    Attributes
    ----------
    ends
        The bounds of each variable, or the range of its samples if it has none.
    shares
        The samples, with 0 and 1 at those ends.
    """

    def __init__(self, variables: Sequence[Variable], values: Array) -> None:
        finite = np.isfinite(values).all(axis=0)
        if not finite.any():
            raise LPVError(
                "The scheduling map is not finite at any sample, so there is nothing to plot. "
                "Give a region in which it is defined."
            )
        self.variables, self.values, self.gaps = variables, values[:, finite], not finite.all()
        sampled = np.column_stack([self.values.min(axis=1), self.values.max(axis=1)])
        self.ends = np.array([v.bounds or own for v, own in zip(variables, sampled, strict=True)])
        low, high = self.ends.T[:, :, None]
        self.constant = high - low <= 1e-12 * np.maximum(np.abs(low), np.abs(high))
        self.shares = (self.values - low) / np.where(self.constant, np.inf, high - low)
        self._inside = np.abs(self.shares - 0.5) <= 0.5 + 1e-9
        self._cells = np.clip(self.shares * CELLS, 0, CELLS - 1).astype(int)
        self._missed = False

    def filled(self, *rows: int) -> float:
        """Return the share of the cells that hold a sample. A constant has one cell."""
        cells, inside, count = 0, True, 1
        for k in rows:
            cells, inside = cells * CELLS + self._cells[k], inside & self._inside[k]
            count *= 1 if self.constant[k, 0] else CELLS
        return int(np.count_nonzero(np.bincount(np.extract(inside, cells)))) / count

    def panel(self, ax: Axes, i: int, j: int) -> list[Any]:
        """Draw variable j against i. Return the samples, the rectangle and the missed corners."""
        lines = ax.plot(*self.values[[i, j]], markersize=2.5, rasterized=True, **_POINT)
        if self.variables[i].bounds and self.variables[j].bounds:
            corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
            outline = self.ends[[i, j], corners]
            distances = np.abs(self.shares[[i, j]] - corners[:4, :, None]) * ~self.constant[[i, j]]
            missed = outline[:4][distances.max(axis=1).min(axis=1) > _NEAR]
            lines += ax.plot(*outline.T, **BOUND) + ax.plot(*missed.T, **_MISSED)
            self._missed |= bool(len(missed))
        write(ax.yaxis.label, short(self.variables[j].label))
        ax.locator_params(nbins=4)
        self._describe(ax, i, j)
        return lines

    def strip(self, ax: Axes) -> list[Any]:
        """Draw the only variable along a line. Return the samples and the bounds."""
        lines = ax.plot(self.values[0], 0 * self.values[0], markersize=8, rasterized=True, **_POINT)
        ax.set_yticks([])
        self._describe(ax, 0)
        return [*lines, *(ax.axvline(end, **BOUND) for end in self.variables[0].bounds or ())]

    def key(self) -> tuple[list[Line2D], list[str]]:
        """Return the legend's entries, once the panels are drawn."""
        styles = {f"{self.values.shape[1]} samples": _POINT}
        if bounded := [v for v in self.variables if v.bounds]:
            sure = all(v.guaranteed for v in bounded)
            styles["bounds" if sure else "bounds,\nnot guaranteed"] = BOUND
        if self._missed:
            styles["corner with\nno sample near"] = _MISSED
        return [Line2D([], [], **style) for style in styles.values()], list(styles)

    def _describe(self, ax: Axes, *rows: int) -> None:
        write(ax.xaxis.label, short(self.variables[rows[0]].label))
        bounded = all(self.variables[k].bounds for k in rows)
        ax.set_title(f"About {self.filled(*rows):.0%} filled" if bounded else "No bounds")
        mark_gaps(ax, self.gaps, "without samples that are not finite")
