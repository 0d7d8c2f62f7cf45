"""Inequalities, the points at which they must hold, and the check that accepts a solution."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from .expressions import Matrix
from .rounding import is_positive
from .variables import Mismatch, Values, Variables

Indices = NDArray[np.intp]

#: About how many matrix entries are evaluated at once.
_BATCH = 2**17


class Vertices:
    """Every way to pick one item from each list. A point holds the items that were picked.

    Examples
    --------
    >>> Vertices([[-1, 1], [0, 2]]).points(np.array([1, 2]))
    array([[-1.,  2.],
           [ 1.,  0.]])
    """

    def __init__(self, choices: Sequence[Sequence[float] | Sequence[Sequence[float]]]) -> None:
        self.choices = [np.array(items, dtype=float) for items in choices]
        self.count = math.prod(map(len, choices))

    def points(self, indices: Indices) -> Array:
        """Return the points with these numbers, one to a row."""
        if not self.choices:
            return np.zeros((len(indices), 0))
        picks = np.unravel_index(indices, [len(items) for items in self.choices])
        return np.stack([items[k] for items, k in zip(self.choices, picks, strict=True)], axis=1)

    def sample(self, count: int) -> Indices:
        """Return all the numbers if they are at most `count`, and otherwise some, spread out."""
        if self.count <= count:
            return np.arange(self.count)
        drawn = np.random.default_rng(0).choice(self.count, count // 2 - 1, replace=False)
        return np.unique([0, self.count - 1, *drawn, *(self.count - 1 - drawn)])


class Inequality(NamedTuple):
    """A matrix whose symmetric part must be positive definite at each point of a set.

    Attributes
    ----------
    at
        Takes points, one to a row, and returns the stack of their matrices.
    strict
        False for a side condition, which the solver imposes and the check ignores.
    name
        The key of its price in a solution.
    """

    at: Callable[[Array], Matrix]
    over: Vertices
    strict: bool = True
    name: str = ""

    def batches(self) -> Iterator[Matrix]:
        """Yield the matrices at all the points, in order, a few at a time."""
        start, length = 0, 16
        while start < self.over.count:
            stop = min(start + length, self.over.count)
            M = self.at(self.over.points(np.arange(start, stop)))
            yield M
            start, length = stop, 1 + _BATCH // (1 + M.shape[-1] ** 2)


Inequalities = Callable[[Variables], Iterable[Inequality]]


def positive(M: Matrix, over: Vertices | None = None) -> Inequality:
    """Return M ≻ 0. With `over`, M is a function of the points."""
    return Inequality(M, over) if over else Inequality(lambda _: M, Vertices([]))


def negative(M: Matrix, over: Vertices | None = None) -> Inequality:
    """Return M ≺ 0. With `over`, M is a function of the points."""
    return positive(lambda points: -M(points), over) if over else positive(-M)


def side(M: Matrix, over: Vertices | None = None, name: str = "") -> Inequality:
    """Return M ⪰ 0 as a side condition: it chooses among the solutions, and proves nothing."""
    return positive(M, over)._replace(strict=False, name=name)


def holds(inequalities: Inequalities, values: Values) -> bool:
    """Whether the values are proved to satisfy the inequalities, all rounding errors counted.

    Examples
    --------
    >>> def lyapunov(v):
    ...     P = v.symmetric("P", 1)
    ...     yield positive(P)
    ...     yield negative(lambda a: P * a[:, None], Vertices([[-2, -1e-30]]))
    >>> holds(lyapunov, {"P": np.eye(1)}), holds(lyapunov, {"P": -np.eye(1)})
    (True, False)
    """
    try:
        with np.errstate(all="ignore"):
            strict = [each for each in inequalities(Variables(values, rounded=True)) if each.strict]
            return all(is_positive(M) for each in strict for M in each.batches())
    except Mismatch:
        return False
