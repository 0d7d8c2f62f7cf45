"""Branch and bound, for the least and greatest values of nodes that share their variables.

Each of the 2·k goals is to bound one node, or its negative, from above. A box stays in play for a
goal until its bound is within the tolerance of the greatest value attained.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...arrays import Array
from ..evaluation.program import Program
from ..expression.graph import Node, indices, walk
from ..intervals import boxes
from ..intervals.arithmetic import ENTIRE, Interval, point, select
from . import gradients
from .crossings import readable
from .evaluation import Evaluation
from .result import Range

#: A pass costs about as much as this many more boxes, whatever their number.
_OVERHEAD = 400
_FEWEST, _MOST, _PASSES = 128, 1024, 120
#: The search for an undefined point has this many passes to itself.
_PROBES = 12
#: The side of a variable that an infinite term depends on counts this many times longer.
_BLAME = 256
#: At most this many divisors are narrowed.
_DIVISORS = 6
#: The cost of an operation, in multiplications.
_COSTS = {"const": 0, "var": 0, "neg": 0, "item": 0.2, "div": 2, "fn": 4, "secant": 16}


@dataclass
class Pool:
    """The boxes in play. The last axis of each array runs over them.

    Attributes
    ----------
    bounds
        For each goal, its bound on the box, or −∞ if the box is out of play for it.
    weights
        How much each variable matters, for each unit of the box's `lengths`.
    doubted
        Whether a node may be undefined in the box.
    shrunk
        Whether the box stands for a larger one, on which the goal is monotone.
    """

    low: Array
    high: Array
    bounds: Array
    weights: Array
    doubted: Any
    shrunk: Any

    @property
    def box(self) -> Interval:
        return Interval(self.low, self.high)

    def __len__(self) -> int:
        return len(self.doubted)

    def __getitem__(self, which: Any) -> Pool:
        return Pool(*(getattr(self, field.name)[..., which] for field in fields(self)))

    def __add__(self, other: Pool) -> Pool:
        parts = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return Pool(*(np.concatenate(pair, axis=-1) for pair in parts))


class Search:
    """The ranges of nodes in var(0) ... var(n − 1), over a box of shape (n,)."""

    def __init__(self, nodes: Sequence[Node], whole: Interval, tolerance: float) -> None:
        self.whole, self.tolerance = whole, tolerance
        self.program, self.roots = Program(nodes, len(whole.low)), readable(nodes)
        self.steps = list(walk(self.roots))
        blocks = [node.data for node in self.steps if node.op == "call"]
        self.smooth = len(nodes) == 1 and not blocks
        divisors = (node.args[1] for node in self.steps if node.op == "div" and self.smooth)
        sums = [
            node
            for node in divisors
            if node.op in ("add", "sub") and all(a.mask for a in node.args)
        ]
        self.divisors = {node: list(walk([node])) for node in sums[:_DIVISORS]}
        self.cost = sum(_COSTS.get(node.op, 1) for node in self.steps) + 8 * len(nodes)
        self.cost = 4 * self.cost + 10 * len(whole.low) if self.smooth else self.cost
        self.block_cost = sum(block.enclosure_cost for block in blocks)
        self.attained, self.settled = np.full((2, 2 * len(nodes)), -np.inf)
        self.witnesses: dict[int, Array] = {}
        self.suspects: dict[int, Array] = {}

    def run(self, budget: float) -> list[Range]:
        pool, spent = self._start(), 0.0
        for passes in range(_PASSES):
            pool = self._pruned(pool, probing=passes < _PROBES)
            # A bound that is still infinite is worth more effort than one that is merely wide.
            left = budget * (4 if np.isposinf(pool.bounds).any() else 1) - spent
            count = min(_MOST, int((left - _OVERHEAD * self.cost) / (self.cost + self.block_cost)))
            if not len(pool) or self.witnesses or self.suspects or (count < 4 and passes):
                break
            pool, used = self._refined(pool, max(count, 4))
            spent += (used + _OVERHEAD) * self.cost + used * self.block_cost
        self._settle(pool, np.ones(pool.bounds.shape, dtype=bool))
        return [self._range(k) for k in range(len(self.roots))]

    def _start(self) -> Pool:
        evaluation = Evaluation(self.steps, self.whole)
        self._sample(boxes.landmarks(self.whole))
        bounds = _goals([evaluation.values[root] for root in self.roots], ())[:, None]
        if self.smooth:  # Each goal gets a box of its own, to shrink in its own direction.
            bounds = np.where(np.eye(len(bounds), dtype=bool), bounds, -np.inf)
        n = bounds.shape[1]
        low, high = (np.tile(end[:, None], n) for end in (self.whole.low, self.whole.high))
        doubted = any(evaluation.doubt(root).any() for root in self.roots)
        pool = Pool(low, high, bounds, np.ones_like(low), np.arange(n) < doubted, np.zeros(n, bool))
        pool.weights = np.tile(self._blamed(evaluation, 1), n)
        return pool

    def _sample(self, points: Array) -> None:
        values = self.program.columns(points)
        finite = np.isfinite(values)
        for k in np.flatnonzero(~finite.all(axis=1)).tolist():
            self.witnesses.setdefault(k, points[:, np.argmin(finite[k])])
        both = np.where(np.vstack([finite, finite]), np.vstack([values, -values]), -np.inf)
        self.attained = np.maximum(self.attained, both.max(axis=1))

    def _excess(self, pool: Pool) -> Array:
        """How far each bound is above the value attained, in units of the tolerance."""
        high, low = self.attained.reshape(2, -1)
        allowed = self.tolerance * (high + low) + 1e-10 * np.maximum(np.abs(high), np.abs(low))
        gap = pool.bounds - self.attained[:, None]
        return gap / np.tile(np.fmax(allowed, 1e-200), 2)[:, None]

    def _pruned(self, pool: Pool, probing: bool) -> Pool:
        atoms = ~boxes.lengths(pool.box, self.whole).any(axis=0)
        self._settle(pool, ~(self._excess(pool) > 1) | atoms)
        return pool[(pool.bounds > -np.inf).any(axis=0) | (pool.doubted & probing & ~atoms)]

    def _settle(self, pool: Pool, done: Any) -> None:
        """Take some boxes out of play for some goals, and keep their bounds."""
        bounds = np.where(done, pool.bounds, -np.inf)
        self.settled = np.maximum(self.settled, bounds.max(axis=1, initial=-np.inf))
        for goal in np.flatnonzero(np.isposinf(bounds).any(axis=1)).tolist():
            box = pool.box[:, np.isposinf(bounds[goal])]
            smallest = box[:, np.argmin(boxes.lengths(box, self.whole).sum(axis=0))]
            self.suspects.setdefault(goal % len(self.roots), np.c_[smallest.low, smallest.high])
        pool.bounds = np.where(done, -np.inf, pool.bounds)

    def _refined(self, pool: Pool, count: int) -> tuple[Pool, int]:
        """Split the worst boxes. Return the new pool, and how many boxes were evaluated."""
        excess = np.fmax(self._excess(pool), 0).max(axis=0)
        urgent = np.isposinf(pool.bounds).any(axis=0)
        # Among infinite bounds the smallest box is first, which leads straight to a pole.
        size = boxes.lengths(pool.box, self.whole).sum(axis=0)
        order = np.lexsort((size, -np.where(pool.doubted & (excess <= 1), 1e6, excess), ~urgent))
        # A box well below the worst may never need splitting.
        wanted = urgent if urgent.any() else pool.doubted | (excess >= excess.max() / 4)
        taken = min(
            count // 2, max(int(wanted.sum()), _FEWEST // 2), 256 if urgent.any() else count
        )
        chosen, rest = pool[order[:taken]], pool[order[taken:]]
        box, parents = boxes.split(chosen.box, self.whole, chosen.weights, min(count, _FEWEST))
        pieces = chosen[parents]
        pieces.low, pieces.high = box.low, box.high
        self._bound(pieces)
        return rest + pieces, len(pieces)

    def _bound(self, pool: Pool) -> None:
        box, n = pool.box, len(pool)
        center = boxes.middle(box)
        evaluation = Evaluation(self.steps, box, self._narrow)
        bounds = _goals([evaluation.values[root] for root in self.roots], (n,))
        doubted = np.any([np.broadcast_to(evaluation.doubt(r), n) for r in self.roots], axis=0)
        pool.doubted = pool.doubted & doubted
        pool.weights = self._blamed(evaluation, n)
        if self.smooth:
            bounds = self._with_gradient(pool, evaluation, center, bounds, doubted)
        pool.bounds = np.fmin(pool.bounds, bounds)
        ends = [np.where(np.isfinite(end), end, center) for end in (pool.low, pool.high)]
        self._sample(np.hstack([boxes.middle(pool.box), *ends]) if self.smooth else center)

    def _narrow(self, node: Node, evaluation: Evaluation) -> None:
        """Narrow a divisor such as a determinant, whose excess would spread to all that follows."""
        if node in self.divisors:
            narrowed = gradients.mean_value(self.divisors[node], evaluation)
            evaluation.values[node] = narrowed & evaluation.values[node]

    def _with_gradient(
        self, pool: Pool, evaluation: Evaluation, center: Array, bounds: Array, doubted: Any
    ) -> Array:
        """Apply the mean value theorem, and shrink each box along which its goal is monotone."""
        (root,), box = self.roots, pool.box
        gradient = gradients.gradient(self.steps, evaluation)
        gradient = select(doubted | ~evaluation.values[root].bounded, ENTIRE, gradient)
        upper = pool.bounds[0] > -np.inf
        gradient = select(upper, gradient, -gradient)
        rises = (gradient.low >= 0) & np.isfinite(box.high) & ~pool.doubted
        falls = (gradient.high <= 0) & np.isfinite(box.low) & ~pool.doubted & ~rises
        pool.low = np.where(rises, box.high, box.low)
        pool.high = np.where(falls, box.low, box.high)
        # This point of expansion gives the least upper bound (Baumann's centre).
        best = (gradient.high * box.high - gradient.low * box.low) / (gradient.high - gradient.low)
        best = np.clip(np.where(np.isfinite(best), best, center), pool.low, pool.high)
        value = Evaluation(self.steps, point(best)).values[root].spread(doubted.shape)
        total = gradients.expanded(select(upper, value, -value), gradient, pool.box - point(best))
        noise = gradients.rounding(value)
        bounds = np.fmin(bounds + np.where(pool.shrunk, noise, 0), total.high + noise)
        pool.shrunk = pool.shrunk | ((rises | falls) & (box.low < box.high)).any(axis=0)
        effect = gradient.magnitude * (pool.high - pool.low) / boxes.lengths(pool.box, self.whole)
        effect = np.where(pool.low < pool.high, effect, 0)
        usable = np.isfinite(effect).all(axis=0) & effect.any(axis=0)
        pool.weights = np.where(usable, effect / effect.max(axis=0) + 1e-6, pool.weights)
        return bounds

    def _blamed(self, evaluation: Evaluation, n: int) -> Array:
        """Weigh most the variables of the innermost terms that may be infinite or undefined."""
        weights = np.ones((len(self.whole.low), n))
        if not any(evaluation.troubled(root).any() for root in self.roots):
            return weights
        troubled = {node: evaluation.troubled(node) for node in self.steps if node.op != "call"}
        for node, first in troubled.items():
            for arg in node.args:
                first = first & ~troubled.get(arg, np.True_)
            if node.args and first.any():
                rows = indices((node.args[1] if node.op == "div" else node).mask)
                weights[rows] = np.where(first, _BLAME, weights[rows])
        return weights

    def _range(self, k: int) -> Range:
        high, low = np.maximum(self.settled, self.attained).reshape(2, -1)[:, k].tolist()
        if k in self.witnesses:
            return Range(-np.inf, np.inf, trouble=np.c_[self.witnesses[k], self.witnesses[k]])
        return Range(0.0 - low, high + 0.0, trouble=self.suspects.get(k))


def _goals(values: Sequence[Interval], shape: tuple[int, ...]) -> Array:
    values = [value.spread(shape) for value in values]
    return np.array([value.high for value in values] + [-value.low for value in values])
