"""From a model's certificate to the nonlinear plant: how large an ellipsoid fits in the region."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..functions.blocks.blackbox import reason_for_box
from ..functions.differentiation.derivatives import jacobian
from ..functions.enclosure.ranges import enclose, opaque_blocks
from ..functions.evaluation.program import Program
from ..functions.expression.graph import Node, const, dot, indices, var
from ..functions.symbolic.dependence import expand
from ..lmi import Effort, Image, Inequality, Rounded, Variables, check, is_positive, positive
from ..systems.lpv import LPVSystem
from ..systems.scheduling import Range
from .box import ALLOWANCE, SchedulingBox, is_affine
from .plant import Coordinates
from .rates import own_rates
from .relaxations import REGIONAL

#: The work allowed for one enclosure, in multiplications of intervals.
_BUDGET = 2e5
#: That allowed for one proof by subdivision.
_WORK = 0.5
#: The half-widths of an ellipsoid are rounded up by this.
_UP = 1 + 1e-12


class Limit(NamedTuple):
    """The range that a signal must stay in."""

    label: str
    position: int
    low: float
    high: float


class Reach(NamedTuple):
    """The largest level of V that is proved to lie in the region, or why there is none."""

    level: float
    obstacle: str = ""
    remedy: str = "Embed the plant about an equilibrium strictly inside the region and the bounds."


def pinned(sys: LPVSystem) -> list[str]:
    """Return the signals that the region holds at one value.

    That value may be built into the matrices, so it is a condition even where no p depends on it.
    """
    return [label for label, (low, high) in (sys.region or {}).items() if low == high]


def is_on_parameters(sys: LPVSystem) -> bool:
    """Whether a model has no region, and has only bounded parameters and their functions."""
    s = sys._structure
    if (s.map and s.map.region) or not all(s.variables[k].bounds for k in s.unmapped):
        return False
    return s.is_linear


def _driving(sys: LPVSystem) -> list[int]:
    """The variables with a term in dx_p, but for those that are zero throughout their range."""
    variables, terms = sys._structure.variables, np.abs(sys.offsets.dx_p).sum(axis=1)
    return [
        k for k, v in enumerate(variables) if terms[k] and not (v.guaranteed and v.bounds == (0, 0))
    ]


def drifts(sys: LPVSystem) -> bool:
    """Whether the point that a system is written about is no equilibrium, for some p."""
    return bool(sys.offsets.dx.any() or _driving(sys))


def moving_with(sys: LPVSystem) -> list[str]:
    """Return the parameters that drive the state, in a model that was built on parameters."""
    s = sys._structure
    driving = _driving(sys)
    if not all(k in s.derived or (k in s.unmapped and s.variables[k].named) for k in driving):
        return []
    read = {i for k in driving for i in indices(s.derived.get(k, var(k)).mask)}
    return [s.variables[k].label for k in sorted(read)]


class Validity:
    """What must hold of a model's own signals for its p to stay in the box.

    Attributes
    ----------
    limits
        The region, on the map's signals.
    checked
        The bounds that the region does not guarantee, on the map's results.
    driven, sampled, external, rated
        The labels of the limited signals that depend on the input, and of the variables whose
        bounds rest on samples, that have no map, and whose rates matter.
    scheduled
        Whether the model stands for a nonlinear plant.
    moving
        The labels of the parameters with which the equilibrium moves.
    obstacle
        Why nothing can be said about the plant, if so.
    """

    def __init__(
        self,
        sys: LPVSystem,
        box: SchedulingBox,
        rated: Sequence[str] = (),
        method: str = "",
        held: bool = True,
    ) -> None:
        s, nx = sys._structure, sys.nstates
        self.method, self.regional = method, method in REGIONAL
        self.system, self.box, self.map = sys, box, s.map
        self.approximate = s.approximate
        self.external = [s.variables[k].label for k in s.unmapped if k in box.entering]
        self.rated, self._held = list(rated), held
        self.limits: list[Limit] = []
        self.checked: list[Limit] = []
        self._form: Node | None = None
        self.driven: list[str] = []
        self.sampled: list[str] = []
        # A region is a condition even where no p depends on it: it may be why the model is linear.
        mapped = set(s.map.targets if s.map else ()) & set(box.entering)
        self.scheduled = bool(s.map and (s.map.region or mapped - s.derived.keys()))
        if self.scheduled or mapped:
            self._read_map()
        offsets = sys.offsets
        # Where the model is rational, a constant in z has an effect that `offsets` does not show.
        hidden = not is_affine(sys) and s.constants[nx : nx + s.matrices.nz].any()
        self.output_drifts = bool(offsets.y_p.any() or hidden)
        self.obstacle, self.moving = "", moving_with(sys)
        if self.moving:
            self.obstacle = "the equilibrium moves with the parameters (offsets.dx_p)"
        elif offsets.dx.any():
            self.obstacle = "offsets.dx is not zero, so the embedding point is no equilibrium"
        elif _driving(sys) or hidden:
            self.obstacle = "the trims of its parts conflict (offsets.dx_p), so p drives the state"

    def _read_map(self) -> None:
        s, map, box = self.system._structure, self.map, self.box
        assert map
        nx, nu = len(s.x0), len(s.u0)
        self.limits = [Limit(map.labels[k], k, *pair) for k, pair in map.region.items()]
        for position, k in enumerate(map.targets):
            # Over the region, bounds matter only to a variable that they fix, or that is in P.
            free = self.regional and k in box.active and s.variables[k].label not in self.rated
            if k in box.entering and not s.variables[k].guaranteed and not free:
                low, high = box.low[k], box.high[k]
                extra = ALLOWANCE * (high - low) / 2
                self.checked.append(
                    Limit(s.variables[k].label, position, low - extra, high + extra)
                )
        nodes = [map.signals.nodes[limit.position] for limit in self.limits]
        results = map.function.of(map.signals.nodes[: map.function.nin])
        nodes += [results[limit.position] for limit in self.checked]
        for limit, node in zip(self.limits + self.checked, nodes, strict=True):
            if any(nx <= i < nx + nu for i in indices(node.mask)):
                self.driven.append(limit.label)
        # A variable that enters no matrix can still move a limited signal.
        read = {i - nx - nu for node in nodes for i in indices(node.mask)}.union(box.entering)
        entering = zip(map.targets, results, strict=True)
        read.update(
            i - nx - nu for k, node in entering if k in box.entering for i in indices(node.mask)
        )
        self.external = [s.variables[k].label for k in s.unmapped if k in read]
        own = map.function.nodes
        self.sampled = [c.label for c in self.checked if opaque_blocks([own[c.position]])]
        if self.regional:
            boxes = [k for k, node in zip(map.targets, own, strict=True) if opaque_blocks([node])]
            self.sampled = [s.variables[k].label for k in boxes if k in box.entering]
        # From here on u = u0, and the arguments are x − x0 and p.
        arguments = [var(i) + c for i, c in enumerate(s.x0)] + [const(c) for c in s.u0]
        arguments += [var(nx + k) for k in range(len(s.variables))]
        self._signals = map.signals.of(arguments)
        self._affine = _affine_rows(self._signals, nx)
        self._p = [v.bounds or (-math.inf, math.inf) for v in s.variables]

    @cached_property
    def assumed(self) -> list[str]:
        """The labels of the variables with a map whose rates are not proved for the plant."""
        s = self.system._structure
        rated = [k for k in (s.map.targets if s.map else ()) if s.variables[k].label in self.rated]
        own = own_rates(self.system, rated, self._held)
        return [s.variables[k].label for k in rated if own.get(k) != s.variables[k].rates]

    @property
    def unlimited(self) -> bool:
        """Whether p is within its bounds wherever the state is."""
        return not (self.limits or self.checked)

    def faces(self) -> list[tuple[Limit, float, Array]]:
        """Return each limit that is affine in the state, with its value at x0 and its slope."""
        return [(c, *self._affine[c.position]) for c in self.limits if c.position in self._affine]

    def slabs(self) -> Array:
        """Return rows a for which |a (x − x0)| ≤ 1 is the region, to first order.

        They guide the shape of an ellipsoid. Only `reach` decides whether one fits.
        """
        nx, rows = self.system.nstates, []
        if self.unlimited or not self.map:
            return np.zeros((0, nx))
        point = np.concatenate([np.zeros(nx), self.box.center])
        results = self.map.function.of(self._signals[: self.map.function.nin])
        for nodes, limits in [(self._signals, self.limits), (results, self.checked)]:
            if not limits:
                continue
            program = Program([nodes[limit.position] for limit in limits], len(point))
            with np.errstate(all="ignore"):
                values, slopes = program.point(point.tolist()), jacobian(program, point)[:, :nx]
            for limit, value, slope in zip(limits, values, slopes, strict=True):
                room = min(value - limit.low, limit.high - value)
                if 0 < room < math.inf and np.isfinite(slope).all() and slope.any():
                    rows.append(slope / room)
        return np.reshape(rows, (len(rows), nx))

    def reach(
        self,
        floors: Iterable[Rounded],
        frames: Coordinates,
        top: float = math.inf,
        subdivided: bool = False,
    ) -> Reach:
        """Return the largest c ≤ top for which x̃ᵀ P x̃ ≤ c is in the region, for each P given.

        A nonlinear signal is enclosed on the bounding box. With one P it may also be `subdivided`
        on the ellipsoid itself, which takes longer.
        """
        self._form = None
        if subdivided and self.limits:
            (P,) = floors = list(floors)
            self._form = _sum_of_squares(P, frames)
        if self.obstacle or self.unlimited:
            return Reach(0.0 if self.obstacle else top, self.obstacle)
        if hidden := [c.label for c in self.limits if opaque_blocks([self._signals[c.position]])]:
            why = reason_for_box([self._signals[c.position] for c in self.limits])
            cause = f"{hidden[0]} comes from an algebraic loop or a black box, which has no proved"
            return Reach(0.0, f"{cause} range", f"Put a fast filter in front of that signal.{why}")
        try:
            widths = self._widths(floors, frames)
        except np.linalg.LinAlgError:
            return Reach(0.0, "the Lyapunov matrix is too nearly singular to invert")
        size, label = math.sqrt(top), ""
        for limit, value, _ in self.faces():
            room, width = min(value - limit.low, limit.high - value), widths[1][limit.position]
            own = 0.0 if room < 0 else room / width / _UP if width else math.inf
            size, label = min((size, label), (own, limit.label))
        if size and self._outside(widths, size):
            size, label = self._shrunk(widths, size)
        if size:
            return Reach(size**2)
        if label in pinned(self.system):
            cause = f"the region holds {label} at one value, and it is not proved to stay there"
            return Reach(0.0, cause, f"Give {label} a range, or make it a parameter.")
        return Reach(0.0, f"{label} is not proved to stay in its range near the embedding point")

    def _widths(
        self, floors: Iterable[Rounded], frames: Coordinates
    ) -> tuple[Array, dict[int, float]]:
        """The half-widths at level 1, of the states and of the affine signals."""
        nx = self.system.nstates
        rows = frames.scaled(np.vstack([np.eye(nx), *(row for _, row in self._affine.values())]))
        squares = np.zeros(rows.shape[0])
        for P in floors:
            d = 2.0 ** -np.round(np.log2(np.abs(np.diag(P.value)) + 1e-300) / 2)
            inverse = (P * np.outer(d, d)).inverse()
            squares = np.maximum(squares, np.diag(((rows * d) @ inverse @ (rows * d).mT).largest))
        widths = np.sqrt(squares) * _UP
        return widths[:nx], dict(zip(self._affine, widths[nx:].tolist(), strict=True))

    def _outside(self, widths: tuple[Array, dict[int, float]], size: float) -> str:
        """Name a nonlinear limit that is not proved on the ellipsoid of this size, if any."""
        assert self.map
        curved = [limit for limit in self.limits if limit.position not in self._affine]
        if not (curved or self.checked):
            return ""
        function = self.map.function
        results = [function.nodes[limit.position] for limit in self.checked]
        needed = {limit.position for limit in curved}.union(*(indices(n.mask) for n in results))
        ranges = np.zeros((len(self._signals), 2))
        for k, (value, _) in self._affine.items():
            width = widths[1][k] * size if widths[1][k] else 0.0
            ranges[k] = value - width, value + width
        ranges_of_x = [(-w * size, w * size) for w in widths[0].tolist()]
        others = sorted(needed - set(self._affine))
        enclosures = enclose(
            [self._signals[k] for k in others], ranges_of_x + self._p, budget=_BUDGET
        )
        for k, found in zip(others, enclosures, strict=True):
            ranges[k] = (found.low, found.high) if found.guaranteed else (-math.inf, math.inf)
        for label, k, low, high in curved:
            if not low <= ranges[k, 0] <= ranges[k, 1] <= high:
                if not self._is_within(k, (low, high), ranges_of_x, size):
                    return label
                ranges[k] = low, high
        enclosures = enclose(results, ranges[: function.nin], tolerance=1e-4, budget=_BUDGET)
        for (label, _, low, high), found in zip(self.checked, enclosures, strict=True):
            # Sampled bounds stay a stated condition, so the margin on samples is not asked twice.
            extra = 0.0 if found.guaranteed else 0.011 * (found.high - found.low)
            if not (low <= found.low + extra and found.high - extra <= high):
                return label
        return ""

    def _is_within(self, k: int, limits: Range, box: list[Range], size: float) -> bool:
        """Whether a signal is proved to keep its limits on the ellipsoid of this size."""
        if self._form is None or not 0 < size < math.inf:
            return False
        low, high = np.clip(limits, -1e150, 1e150)
        image = Image([self._signals[k]], np.array(box + self._p), [self._form - size**2 * _UP])

        def room(v: Variables) -> Iterator[Inequality]:
            ends = np.diag([-low, high])
            yield positive(lambda s: v.known(s[:, :, None]) * np.diag([1.0, -1.0]) + ends, image)

        return check(room, {}, Effort(_WORK)).proved

    def _shrunk(self, widths: tuple[Array, dict[int, float]], size: float) -> tuple[float, str]:
        """Bisect for the largest size that fits, below one that does not."""
        if label := self._outside(widths, 0.0):
            return 0.0, label
        top = math.log2(size) if size < math.inf else 100.0
        low, high = top - 200, top
        for _ in range(17 if self._form is None else 12):
            middle = (low + high) / 2
            if found := self._outside(widths, 2.0**middle):
                high, label = middle, found
            else:
                low = middle
        return (2.0**low if low > top - 200 else 0.0), label


def _sum_of_squares(P: Rounded, frames: Coordinates) -> Node | None:
    """Return a graph in x − x0 that is never above x̃ᵀ P x̃, and is near it."""
    try:
        rows = frames.unscaled(np.linalg.cholesky(P.value * (1 - 1e-6)).T.astype(float)).value
    except np.linalg.LinAlgError:
        return None
    if not is_positive(P - frames.scaled(rows).mT @ frames.scaled(rows)):
        return None
    squares = [dot(row, map(var, range(len(row)))) ** 2 for row in rows.tolist()]
    return dot([1.0] * len(squares), squares)


def _affine_rows(nodes: Sequence[Node], nx: int) -> dict[int, tuple[float, Array]]:
    """Return the value at 0 and the slope of each node that is affine in the first nx variables."""
    polynomials = expand([*map(var, range(nx)), *nodes])
    terms = [next(iter(polynomial)) for polynomial in polynomials[:nx]]
    return {
        k: (polynomial.get((), 0.0), np.array([polynomial.get(term, 0.0) for term in terms]))
        for k, polynomial in enumerate(polynomials[nx:])
        if set(polynomial) <= {(), *terms}
    }
