"""The frozen systems that stand for a model in a plot, and how each is drawn."""

import itertools
import numbers
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from ..arrays import Array
from ..errors import LPVError
from ..systems.points import described
from .arguments import checked_model
from .canvas import Canvas
from .text import counted, short, titled

MAX_SAMPLES = 1000

_STYLES: dict[str, dict[str, Any]] = {
    "vertex": {"color": "C0", "linewidth": 0.9, "zorder": 2.2},
    "interior": {"color": "0.7", "linewidth": 0.7, "zorder": 2.1},
    "middle": {"color": "C1", "linewidth": 1.5, "zorder": 2.3},
}


def frozen_points(bounds: Array, samples: int) -> tuple[Array, list[str]]:
    """Return at most `samples` values of p, as rows, and the kind of each.

    One varying variable is spaced evenly. For more, up to half of the points are vertices.
    """
    low, high = bounds.T
    free, rng = np.flatnonzero(low < high), np.random.default_rng(0)
    if not len(free):
        return low[np.newaxis], ["middle"]
    if len(free) == 1:
        return np.linspace(low, high, samples), ["vertex", *["interior"] * (samples - 2), "vertex"]
    count = min(2 ** len(free), (samples + 1) // 2)
    corners: dict[tuple[int, ...], None] = {}
    if count == 2 ** len(free):
        corners = dict.fromkeys(itertools.product((0, 1), repeat=len(free)))
    while len(corners) < count:
        corners[tuple(rng.integers(2, size=len(free)).tolist())] = None
    share = np.zeros((samples, len(low)))
    share[:count, free], share[count] = list(corners), 0.5
    share[count + 1 :] = rng.uniform(size=share[count + 1 :].shape)
    points = np.clip((1 - share) * low + share * high, low, high)
    return points, ["vertex"] * count + ["middle"] + ["interior"] * (samples - count - 1)


class Family:
    """A model frozen at points of its bounds. Functions of the parameters follow them.

    Attributes
    ----------
    systems, styles
        Each frozen system, and the properties of its lines.
    key
        The width, in inches, that its colour bar or legend needs.
    """

    def __init__(self, model: Any, samples: Any) -> None:
        self.model = checked_model(model)
        s = model._structure
        self._swept = [s.variables[k] for k in s.independent]
        if not all(v.bounds for v in self._swept):
            raise LPVError(
                f"{model.name} has no bounds to freeze it in. Give embed a region, or set them "
                "with replace(bounds=...)."
            )
        bounds = np.reshape([v.bounds for v in self._swept], (-1, 2))
        self._free = np.flatnonzero(bounds[:, 0] < bounds[:, 1]).tolist()
        if samples is None:
            samples = 11 if len(self._free) == 1 else 32
        if not (isinstance(samples, numbers.Integral) and 3 <= int(samples) <= MAX_SAMPLES):
            raise ValueError(f"samples is {samples!r}. Give a whole number, 3 to {MAX_SAMPLES}.")
        points, self._kinds = frozen_points(bounds, int(samples))
        self.systems = [model.freeze(p) for p in points]
        self.styles = [
            _STYLES[kind]
            | {"label": described(self._swept, p) if s.derived else f"p = {p.tolist()}"}
            for p, kind in zip(points, self._kinds, strict=True)
        ]
        self.key = {0: 0.0, 1: 0.2}.get(len(self._free), 1.2)
        if len(self._free) == 1:
            self._colors = ScalarMappable(Normalize(*bounds[self._free[0]]), "viridis")
            colors = self._colors.to_rgba(points[:, self._free[0]])
            for style, color in zip(self.styles, colors, strict=True):
                style.update(color=tuple(color), linewidth=1.2, zorder=2.1)

    def add_key(self, canvas: Canvas, **marks: Any) -> None:
        """Say what the colours mean, and how many of the vertices are drawn."""
        n, count = len(self._free), self._kinds.count("vertex")
        if n == 1:
            canvas.colorbar(self._colors, self._swept[self._free[0]].label)
        elif n:
            total = 2**n if n <= 12 else "2" + "".join("⁰¹²³⁴⁵⁶⁷⁸⁹"[int(d)] for d in str(n))
            labels = {
                "vertex": f"{count} vertices" if count == total else f"{count} of {total} vertices",
                "interior": counted(self._kinds.count("interior"), "interior point"),
                "middle": "middle",
            }
            kinds = [kind for kind in labels if kind in self._kinds]
            handles = [Line2D([], [], **_STYLES[kind], **marks) for kind in kinds]
            canvas.legend(handles, [labels[kind] for kind in kinds])

    def title(self, what: str) -> str:
        title = titled(f"Frozen {what}", self.model.name)
        if len(self._free) > 1 and self.model._structure.derived:
            title += f" over {short(', '.join(self._swept[k].label for k in self._free))}"
        return title
