"""Coordinates in which a synthesis problem is well conditioned.

Y and X each get state coordinates of their own, in which the last solution is the identity. The
freedom that is left, a rotation, sorts the states by speed, so that every row of an inequality can
be scaled by its own rate. One scaling then serves poles that lie many decades apart.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from .plant import Plant, combined


class Variables(NamedTuple):
    """The variables of Scherer, Gahinet and Chilali (1997), as unknowns or as values.

    A, B, C and D are the controller's transformed matrices, each a list of coefficients in θ.
    """

    Y: Any
    X: Any
    A: Any
    B: Any
    C: Any
    D: Any


@dataclass(frozen=True, eq=False)
class Frame:
    """A plant with the scales of its signals.

    Attributes
    ----------
    Ty, Tx
        The plant's state is Ty or Tx times the state that Y or X is written in.
    rates_y, rates_x
        The speed of each of those states in the closed loop.
    u, y, gain
        The units of the controls, the measurements and the L2 gain.
    last
        The solution that the frame was built about, written in the frame.
    """

    plant: Plant
    Ty: Array
    Tx: Array
    rates_y: Array
    rates_x: Array
    u: Array
    y: Array
    gain: float
    last: Variables | None = None

    @cached_property
    def for_y(self) -> Plant:
        return self.plant.transformed(self.Ty, u=self.u, y=self.y, gain=self.gain)

    @cached_property
    def for_x(self) -> Plant:
        return self.plant.transformed(self.Tx, u=self.u, y=self.y, gain=self.gain)

    @cached_property
    def cross(self) -> Array:
        """What becomes of the identity in [[Y, I], [I, X]]."""
        return np.linalg.solve(self.Ty, self.Tx).astype(float)

    @property
    def spread(self) -> float:
        """The root of X Y's largest eigenvalue, and about that of P's condition number."""
        return 1 / float(np.linalg.svd(self.cross, compute_uv=False).min(initial=1.0))

    def around(self, v: Variables, level: float) -> Frame:
        """Return the frame in which a solution has X = Y = I and level 1."""
        corners = self.plant.corners
        Ly, Lx = _root(v.Y), _root(v.X)
        Ry, Rx = np.linalg.inv(Ly), np.linalg.inv(Lx)
        by_y = [(self.for_y.at(c), combined(v.C, c)) for c in corners]
        by_x = [(self.for_x.at(c), combined(v.B, c)) for c in corners]
        Uy, rates_y = speeds([Ry @ (b.A @ v.Y + b.B2 @ C) @ Ry.T for b, C in by_y])
        Ux, rates_x = speeds([Rx @ (v.X @ b.A + B @ b.C2) @ Rx.T for b, B in by_x])
        Ry, Rx = Uy.T @ Ry, Ux.T @ Rx
        Ty, Tx = self.Ty @ Ly @ Uy, self.Tx @ Rx.T
        frame = Frame(self.plant, Ty, Tx, rates_y, rates_x, self.u, self.y, self.gain * level)
        frame = frame.with_unit_signals()
        u, y, identity = (self.u / frame.u)[:, None], frame.y / self.y, np.eye(len(Ty))
        last = Variables(
            Y=identity,
            X=identity,
            A=[Rx @ A @ Ry.T for A in v.A],
            B=[Rx @ B * y for B in v.B],
            C=[u * C @ Ry.T for C in v.C],
            D=[u * D * y for D in v.D],
        )
        return replace(frame, last=last)

    def with_unit_signals(self) -> Frame:
        """Return the frame in which each control and measurement has an effect of size 1."""
        by, bx = self.for_y.blocks, self.for_x.blocks
        u = _norms(np.concatenate([by.B2 / np.sqrt(self.rates_y)[:, None], by.D12], axis=1), 1)
        y = _norms(np.concatenate([bx.C2 / np.sqrt(self.rates_x), bx.D21], axis=2), 2)
        rates = self.rates_y, self.rates_x
        return Frame(self.plant, self.Ty, self.Tx, *rates, self.u / u, self.y * y, self.gain)


def _norms(stack: Array, axis: int) -> Array:
    size = np.sqrt((stack**2).sum(axis=(0, axis)))
    return np.where(size > 0, size, 1.0)


def _root(M: Array) -> Array:
    """A square root. A solver's point can be slightly indefinite, and still show the way."""
    values, vectors = np.linalg.eigh(M)
    return vectors * np.sqrt(np.maximum(np.abs(values), 1e-9 * np.abs(values).max(initial=0)))


def speeds(matrices: list[Array]) -> tuple[Array, Array]:
    """Orthogonal directions, and the size of some state matrices along each."""
    both = np.hstack([*matrices, *(M.T for M in matrices)]) / np.sqrt(2 * len(matrices))
    U, rates, _ = np.linalg.svd(both, full_matrices=False)
    return U, np.maximum(rates, 1e-14 * rates.max(initial=0) or 1.0)
