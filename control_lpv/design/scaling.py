"""Units for time, states and signals that do not depend on the user's. All are powers of two."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array

#: A gain this far below the product of B's and C's sizes is taken for zero.
_NO_GAIN = 1e-10


@dataclass(frozen=True)
class Scaling:
    """x = states·x̃, u = input·ũ, ỹ = output·y and t̃ = time·t.

    A discrete-time system is scaled in its difference form x[k+1] − x[k] = (A − I) x + B u, so
    that fast sampling costs no accuracy. One step then lasts `time`, which is a power of four.
    """

    states: Array
    time: float = 1.0
    input: float = 1.0
    output: float = 1.0

    @property
    def gain(self) -> float:
        """The scaled system's gain over the user's."""
        return self.input * self.output

    @property
    def lyapunov(self) -> Array:
        """Times this, entry by entry, the scaled system's Lyapunov matrix is the user's."""
        return self.input / (self.output * self.time) / np.outer(self.states, self.states)

    def rows(self, count: int) -> Array:
        """The factors of the rows [x', y], as a column."""
        outputs = np.full(count - len(self.states), self.output)
        return np.concatenate([1 / (self.states * self.time), outputs])[:, None]

    def columns(self, count: int) -> Array:
        """The factors of the columns [x, u]."""
        return np.concatenate([self.states, np.full(count - len(self.states), self.input)])

    def applied(self, M: Any) -> Any:
        """Scale [[A, B], [C, D]], or a stack of them. In discrete time pass A − I for A."""
        return M * (self.rows(M.shape[-2]) * self.columns(M.shape[-1]))


def balancing(samples: Array, nx: int, gain: float = 0.0) -> Scaling:
    """Return the units in which a Lyapunov matrix can be expected to be near the identity.

    Parameters
    ----------
    samples
        A stack of frozen [[A, B], [C, D]], a typical one first. In discrete time pass A − I for A.
    gain
        An estimate of the gain, which is scaled to about 1. Zero means that there is none.
    """
    size = np.abs(samples).max(axis=0)
    speeds = _speeds(samples[0, :nx, :nx], size[:nx, :nx])
    middle = np.log2([speeds.min(), speeds.max()]).mean() if nx else 0.0
    time = float(4.0 ** np.round(middle / 2))
    root = np.sqrt(speeds / time)
    # The nodes are the states, the inputs as one, and the outputs as one.
    graph = np.zeros((nx + 2, nx + 2))
    graph[:nx, :nx] = size[:nx, :nx] / time / np.outer(root, root)
    graph[:nx, nx] = size[:nx, nx:].max(axis=1, initial=0) / time / root
    graph[-1, :nx] = size[nx:, :nx].max(axis=0, initial=0) / root
    graph[-1, nx] = size[nx:, nx:].max(initial=0)
    units = node_units(graph)
    if gain * units[nx] / units[-1] > _NO_GAIN:
        # Closing the loop from y to u by 1/gain makes the gain 1.
        graph[nx, :nx] = graph[-1, :nx] / gain
        units = node_units(graph[:-1, :-1])
        units = np.append(units, units[nx] * gain)
    powers = np.exp2(np.round(np.log2(units)))
    return Scaling(powers[:nx], time, float(powers[nx]), float(1 / powers[-1]))


def _speeds(A: Array, size: Array) -> Array:
    """How fast each state moves, from the loops of one or two steps through it."""
    root = np.sqrt(size)
    own = (root * root.T).max(axis=1, initial=0)
    poles = np.abs(np.linalg.eigvals(A))
    fastest = max(poles.max(initial=0), own.max(initial=0)) or 1.0
    return np.maximum(own, poles[poles > 1e-14 * fastest].min(initial=fastest))


def node_units(graph: Array) -> Array:
    """Return d such that the entries graph[i, j]·d[j]/d[i] off the diagonal are balanced.

    This is Osborne's balancing, which evens out the norms of each row and column, with a weak pull
    of every entry towards 1. The pull settles the units where signals flow one way only. The
    balanced matrix is the same whatever diagonal similarity `graph` came with.
    """
    edges = (graph > 0) & ~np.eye(len(graph), dtype=bool)
    logs = np.log(np.where(edges, graph, 1.0))
    links = edges + edges.T.astype(float)
    laplacian = np.diag(links.sum(axis=1)) - links
    t = np.linalg.lstsq(laplacian, logs.sum(axis=1) - logs.sum(axis=0), rcond=1e-9)[0]
    degrees = np.maximum(edges.sum(axis=1)[:, None], edges.sum(axis=0))
    pull = edges / np.maximum(degrees, 1) / 2
    net = pull.sum(axis=1) - pull.sum(axis=0)
    for _ in range(200):
        squares = edges * np.exp(np.clip(2 * (logs + t - t[:, None]), -200, 200))
        row, column = squares.sum(axis=1), squares.sum(axis=0)
        # Alone, a node would move to the root s = exp(2 step) of column·s² + net·s − row.
        both = np.abs(net) + np.sqrt(net**2 + 4 * row * column)
        top, bottom = np.where(net > 0, [2 * row, both], [both, 2 * column])
        moves = (top > 0) & (bottom > 0)
        step = np.log(np.where(moves, top, 1.0) / np.where(moves, bottom, 1.0)) / 2
        t = t + step / 2
        if np.abs(step).max(initial=0) < 0.01:
            break
    return np.exp(t)
