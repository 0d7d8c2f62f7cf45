"""The generalized plant as arrays, on the box [−1, 1] in each variable that matters."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array


class Blocks(NamedTuple):
    """x' = A x + B1 w + B2 u, z = C1 x + D11 w + D12 u, y = C2 x + D21 w + D22 u."""

    A: Array
    B1: Array
    B2: Array
    C1: Array
    D11: Array
    D12: Array
    C2: Array
    D21: Array
    D22: Array


@dataclass(frozen=True, eq=False)
class Plant:
    """The coefficients of [[A, B], [C, D]] in θ.

    In discrete time x' stands for x[k+1] − x[k], so that fast sampling loses no digits and both
    kinds of time share their formulas.
    """

    stack: Array
    nx: int
    nmeas: int
    ncon: int
    discrete: bool

    @property
    def blocks(self) -> Blocks:
        """The stacks of coefficients."""
        return self._split(self.stack)

    @property
    def corners(self) -> Array:
        """(1, θ) at each corner of the box."""
        signs = itertools.product([-1.0, 1.0], repeat=len(self.stack) - 1)
        return np.array([(1.0, *corner) for corner in signs])

    def at(self, corner: Array) -> Blocks:
        return self._split(combined(self.stack, corner))

    def transformed(self, T: Array, *, u: Array, y: Array, gain: float) -> Plant:
        """Return the plant for x = T x̃, controls u·ũ, measurements y·ỹ, and gains over `gain`."""
        nx, (rows, columns) = self.nx, self.stack.shape[1:]
        left = np.concatenate([np.ones(nx), np.full(rows - nx - len(y), gain**-0.5), 1 / y])
        right = np.concatenate([np.ones(nx), np.full(columns - nx - len(u), gain**-0.5), u])
        stack = left[:, None] * self.stack * right
        stack[:, :, :nx] = stack[:, :, :nx] @ T
        stack[:, :nx] = np.linalg.solve(T, stack[:, :nx])
        return replace(self, stack=stack)

    def shrunk(self, share: float) -> Plant:
        """Return the plant on a share of the box, about its middle."""
        varying = share * self.stack[1:] if share else self.stack[:0]
        return replace(self, stack=np.concatenate([self.stack[:1], varying]))

    def _split(self, M: Array) -> Blocks:
        rows = np.split(M, [self.nx, M.shape[-2] - self.nmeas], axis=-2)
        cuts = [self.nx, M.shape[-1] - self.ncon]
        return Blocks(*(part for row in rows for part in np.split(row, cuts, axis=-1)))


def combined(terms: Any, corner: Array) -> Any:
    """Return Σ corner[k]·terms[k], for arrays or unknowns."""
    return sum((float(c) * M for c, M in zip(corner[1:], terms[1:], strict=True)), terms[0])


class Box:
    """The change of variables p = middle + radius·θ, without the variables that have no effect."""

    def __init__(self, stack: Array, bounds: Array) -> None:
        self.middle, self.radius = bounds.mean(axis=1), np.ptp(bounds, axis=1) / 2
        self.active = np.flatnonzero((self.radius > 0) & stack[1:].any(axis=(1, 2)))

    def normalized(self, stack: Array) -> Array:
        """Return coefficients in θ, from those in p."""
        constant = stack[0] + np.tensordot(self.middle, stack[1:], 1)
        return np.array([constant, *(self.radius[k] * stack[1 + k] for k in self.active)])

    def restored(self, stack: Array) -> Array:
        """Return coefficients in p, from those in θ."""
        result = np.zeros((1 + len(self.middle), *stack.shape[1:]))
        result[1 + self.active] = stack[1:] / self.radius[self.active, None, None]
        result[0] = stack[0] - np.tensordot(self.middle, result[1:], 1)
        return result
