"""An unknown matrix, and the map between it and its free entries."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array


class Unknown:
    """A matrix with a free entry wherever `mask` is true.

    Parameters
    ----------
    mirror
        1 if the matrix is symmetric, −1 if it is skew-symmetric, and otherwise 0. The mask then
        marks one triangle.
    """

    def __init__(self, mask: NDArray[np.bool_], mirror: int = 0) -> None:
        self.shape, self.mirror = mask.shape, mirror
        self.rows, self.columns = np.nonzero(mask)
        self.size = len(self.rows)

    @cached_property
    def weights(self) -> Array:
        """Entry k multiplies weights[k]·(e_i e_jᵀ + mirror·e_j e_iᵀ)."""
        return np.where((self.rows == self.columns) & bool(self.mirror), 0.5, 1.0)

    @cached_property
    def runs(self) -> list[tuple[int, slice, slice]]:
        """Each run of free entries side by side: its row, their numbers, and their columns."""
        i, j = self.rows, self.columns
        starts = np.flatnonzero((np.diff(i, prepend=-1) != 0) | (np.diff(j, prepend=-1) != 1))
        pairs = itertools.pairwise([*starts.tolist(), self.size])
        return [(int(i[a]), slice(a, b), slice(j[a], j[a] + b - a)) for a, b in pairs]

    def matrix(self, entries: NDArray[np.floating]) -> Array:
        result = np.zeros(self.shape, entries.dtype)
        if self.mirror:
            result[self.columns, self.rows] = self.mirror * entries
        result[self.rows, self.columns] = entries
        return result

    def adjoint(self, M: Array) -> Array:
        """Return the derivative of trace(Mᵀ X) by each free entry, for a matrix or a stack."""
        flat, width = M.reshape(*M.shape[:-2], -1), self.shape[1]
        result = flat.take(self.rows * width + self.columns, -1)
        if self.mirror:
            mirrored = flat.take(self.columns * width + self.rows, -1)
            (np.add if self.mirror > 0 else np.subtract)(result, mirrored, out=result)
            result *= self.weights
        return result

    def admits(self, M: NDArray[np.floating]) -> bool:
        """Whether a matrix has exactly this shape, symmetry and pattern."""
        return M.shape == self.shape and np.array_equal(M, self.matrix(M[self.rows, self.columns]))
