"""Algebraic loops: equations w = φ(w, …), resolved by substitution or solved numerically."""

from collections.abc import Sequence
from graphlib import TopologicalSorter

import numpy as np
import scipy.optimize
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..arrays import EPS, Array
from .blocks import Block, call
from .derivatives import jacobian
from .function import StaticFunction
from .graph import Node, indices, var, walk
from .rewrite import Memo, rebuilt, rewrite, substitute

_ITERATIONS = 60
#: The residual that is accepted, relative to the terms that it is the difference of.
_TOLERANCE = 1e-12


def groups(equations: Sequence[Node], first: int) -> list[tuple[list[int], bool]]:
    """Order the unknowns var(first + i) = equations[i] into groups, each with whether it loops."""
    n = len(equations)
    needs = [indices(node.mask >> first) for node in equations]
    edges = np.array([(i, k) for i in range(n) for k in needs[i]], dtype=np.int32).reshape(-1, 2)
    if not len(edges):
        return [([i], False) for i in range(n)]
    graph = coo_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(n, n))
    component = connected_components(graph, connection="strong")[1].tolist()
    members: dict[int, list[int]] = {}
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for i, c in enumerate(component):
        members.setdefault(c, []).append(i)
        sorter.add(c, *sorted({component[k] for k in needs[i]} - {c}))
    ordered = [members[c] for c in sorter.static_order()]
    return [(group, len(group) > 1 or group[0] in needs[group[0]]) for group in ordered]


def resolve(equations: Sequence[Node], first: int) -> list[Node]:
    """Solve var(first + i) = equations[i] for these unknowns, in terms of the earlier variables."""
    if not any(node.mask >> first for node in equations):
        return list(equations)
    memo: Memo = {}
    for group, loops in groups(equations, first):
        unknowns, nodes = [var(first + i) for i in group], [equations[i] for i in group]
        solved = _solved(nodes, unknowns, group, memo) if loops else rewrite(nodes, rebuilt, memo)
        memo.update(zip(unknowns, solved, strict=True))
    return [memo[var(first + i)] for i in range(len(equations))]


def _solved(nodes: list[Node], unknowns: list[Node], group: list[int], memo: Memo) -> list[Node]:
    """Wrap a loop in a block whose arguments are the parts that do not depend on its unknowns."""
    inside = sum(unknown.mask for unknown in unknowns)
    given = [
        node
        for node in walk(nodes, lambda node: node.args if node.mask & inside else ())
        if node.mask and not node.mask & inside
    ]
    renamed = {node: var(i) for i, node in enumerate(unknowns + given)}
    phi = StaticFunction(substitute(nodes, renamed), len(renamed))
    return call(Implicit(phi, group), rewrite(given, rebuilt, memo))


class Implicit(Block):
    """The solution w of w = φ(w, args) that Newton's method reaches from w = 0, or else NaN."""

    singular = True

    def __init__(self, phi: StaticFunction, channels: Sequence[int]) -> None:
        self.phi, self.channels = phi, tuple(channels)
        self.nin, self.nout = phi.nin - phi.nout, phi.nout
        self.description = f"the algebraic loop through w{list(channels)}"

    def __call__(self, args: Array) -> Array:
        solutions = [self.point(column) for column in args.T.tolist()]
        return np.array(solutions).reshape(args.shape[1], self.nout).T

    def point(self, args: list[float]) -> list[float]:
        with np.errstate(all="ignore"):
            w = self._newton(np.zeros(self.nout), args)
            if w is None and np.isfinite(args).all():
                w = self._search(args)
        return [np.nan] * self.nout if w is None else w.tolist()

    def tangent(self, args: Array, directions: Array) -> Array:
        slopes = jacobian(self.phi.program, np.concatenate([self.point(args.tolist()), args]))
        by_w, by_args = np.hsplit(slopes, [self.nout])
        try:
            return np.linalg.solve(np.eye(self.nout) - by_w, by_args @ directions)
        except np.linalg.LinAlgError:
            return np.full((self.nout, directions.shape[1]), np.nan)

    def _residual(self, w: Array, args: list[float]) -> Array:
        return np.subtract(w, self.phi.program.point(w.tolist() + args))

    def _newton(self, w: Array, args: list[float]) -> Array | None:
        residual = self._residual(w, args)
        # Sizes are capped by those at the start, or a run to infinity would pass for convergence.
        cap = 1e6 * (np.abs(w) + np.abs(residual)).max()
        for _ in range(_ITERATIONS):
            if not residual.any():
                return w
            size = np.abs(w) + np.abs(residual)
            steps = np.sqrt(EPS) * np.where(size > 0, size, size.max())
            moved = [self._residual(w + step, args) for step in np.diag(steps)]
            slopes = (np.array(moved) - residual).T / steps
            try:
                step = np.linalg.solve(slopes, residual)
            except np.linalg.LinAlgError:
                break
            for damping in 0.5 ** np.arange(30):
                trial = self._residual(w - damping * step, args)
                if np.abs(trial).max() < np.abs(residual).max():
                    w, residual = w - damping * step, trial
                    break
            else:
                break
            if (np.abs(step) <= 4 * EPS * np.abs(w)).all():
                break
        return w if self._converged(w, residual, args, cap) else None

    def _converged(self, w: Array, residual: Array, args: list[float], cap: float) -> bool:
        size = np.minimum(np.abs(w), cap)
        if (np.abs(residual) <= _TOLERANCE * size).all():
            return True
        # With high gain, or terms that cancel, the residual's rounding error is far larger.
        point = np.concatenate([w, args])
        terms = np.abs(jacobian(self.phi.program, point)) @ np.concatenate([size, np.abs(args)])
        return bool((np.abs(residual) <= _TOLERANCE * size + 64 * EPS * terms).all())

    def _search(self, args: list[float]) -> Array | None:
        """Try starts further out, for a loop that is undefined or flat at w = 0."""
        scale = max(map(abs, args), default=0.0) or 1.0
        for start in (0, 1, -1, 10, -10, 0.1, -0.1, 1e3, -1e3):
            guess = np.full(self.nout, start * scale)
            found = scipy.optimize.root(self._residual, guess, args=(args,), method="hybr").x
            if np.abs(found).max() < 1e6 * scale and (w := self._newton(found, args)) is not None:
                return w
        return None
