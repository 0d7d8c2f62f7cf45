"""Two ways to make the dissipation inequality hold on the whole box: vertices and multipliers.

At x = 0, u = 0 either one also rules out a non-zero solution of an LFR's loop, which is so proved
well-posed.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..lmi import Inequality, Matrix, Variables, Vertices, block, he, negative, positive
from .box import combined, with_one
from .dissipation import Supply, dissipation
from .lyapunov import Lyapunov, weighted
from .plant import NormalizedPlant


class Relaxation:
    """A plant with a Lyapunov matrix, both as `v` gives them."""

    method: ClassVar[str]

    def __init__(self, plant: NormalizedPlant, lyapunov: Lyapunov, v: Variables) -> None:
        self.plant, self.lyapunov, self.v = plant, lyapunov, v
        self.nu, self.step = plant.nu, plant.step
        self.P, self.terms = lyapunov.matrices(plant, v)

    def floors(self) -> Inequality:
        """Return P(δ) ≻ 0, by matrices whose convex hull has a member below each P(δ)."""
        raise NotImplementedError

    def storage(self) -> Iterator[Inequality]:
        """Yield the inequalities that concern the Lyapunov matrix alone."""
        yield self.floors()

    def dissipates(self, supply: Supply) -> Iterator[Inequality]:
        """Yield inequalities that imply V' + decay·V < supply on the whole box."""
        raise NotImplementedError

    def _signals(self, supply: Supply, spare: int = 0) -> tuple[Array, Array, Array, Matrix]:
        """The rows that give x, u, w with `spare` more channels, and the plant's coefficients."""
        G = self.plant
        columns = supply.columns(G.nx, G.nu, sum(G.sizes) + spare)
        x, u, w = np.vsplit(columns, [G.nx, G.nx + G.nu])
        return x, u, w, self.v.known(G.stack) @ columns[: len(columns) - spare]


class VertexRelaxation(Relaxation):
    """The inequality at each vertex. An LFR's loop enters by Finsler's lemma, with a constant Y."""

    method = "vertex"

    def floors(self) -> Inequality:
        terms = dict(enumerate(self.terms.values()))
        signs = Vertices([[-1.0, 1.0]] * len(terms))
        return positive(lambda delta: weighted(terms, delta, self.P), signs)

    def dissipates(self, supply: Supply) -> Iterator[Inequality]:
        G, nx = self.plant, self.plant.nx
        x, u, w, stack = self._signals(supply)
        Y = self.v.matrix(_named("Y", supply), x.shape[1], len(w))

        def at(points: Array) -> Matrix:
            now, after, rate, spread = np.moveaxis(points.reshape(len(points), -1, 4), 2, 0)
            M = stack if G.factors else combined(with_one(now), stack)
            P, P_next = (weighted(self.terms, delta, self.P) for delta in (now, after))
            P_dx, rest = P_next @ M[:, :nx], 0.0
            for k, term in self.terms.items():
                rest = rest + x.T @ term @ x * rate[:, k, None, None]
                if self.lyapunov.pieces:
                    lift = spread[:, k, None, None]
                    P_dx = P_dx - term @ stack[1 + k, :nx] * lift * lift
            if G.factors:
                gains = np.repeat(now, G.sizes, axis=1)[:, :, None]
                rest = rest + he(Y @ (w - M[:, nx + G.ny :] * gains))
            y = M[:, nx : nx + G.ny]
            return dissipation(supply, G.step, x, u, y, P, P_dx, rest=rest, P_next=P_next)

        yield negative(at, self.lyapunov.vertices(G))


class MultiplierRelaxation(Relaxation):
    """The S-procedure on an LFR, with the scalings of Fan, Tits and Doyle for real parameters.

    For w = δ z with |δ| ≤ 1, zᵀ D z − wᵀ D w ≥ 0 if D ⪰ 0, and zᵀ G w = 0 if G is skew. Where P
    depends on δ, the products δ·x and δ·x' join that variable's channels, S bounds rate·P_k, and T
    bounds ±P_k.
    """

    method = "multiplier"

    def floors(self) -> Inequality:
        return positive(self.P - sum(self._bounds().values(), 0.0))

    def storage(self) -> Iterator[Inequality]:
        yield self.floors()
        rates = self.lyapunov.rates(self.plant)
        for k, T in self._bounds().items():
            term, S = self.terms[k], self.v.symmetric(f"S{k}", self.plant.nx)
            yield from (positive(S - term * rate) for rate in rates[k])
            yield from (positive(T - term * sign) for sign in (-1.0, 1.0))

    def _bounds(self) -> dict[int, Matrix]:
        units = self.lyapunov.units(self.plant)
        return {k: self.v.symmetric(f"T{k}", self.plant.nx) * unit for k, unit in units.items()}

    def dissipates(self, supply: Supply) -> Iterator[Inequality]:
        G, v, nx, step = self.plant, self.v, self.plant.nx, supply.step(self.step)
        copies = 2 if step else 1
        x, u, all_w, stack = self._signals(supply, len(self.terms) * copies * nx)
        dx, y, all_z = stack[0, :nx], stack[0, nx : nx + G.ny], stack[0, nx + G.ny :]
        x_next, rest = x + dx * G.step, np.zeros((x.shape[1],) * 2)
        ends, spare = np.cumsum([0, *G.sizes]), sum(G.sizes)
        for k in range(len(G.sizes)):
            z, w = all_z[ends[k] : ends[k + 1]], all_w[ends[k] : ends[k + 1]]
            if k in self.terms:
                extra, spare = all_w[spare : spare + copies * nx], spare + copies * nx
                z, w = block([[z], [x], [dx]][: copies + 1]), np.vstack([w, extra])
                term, S = self.terms[k], v.symmetric(f"S{k}", nx)
                rest = rest + he(extra[:nx].T @ term @ (dx + v.known(x) * (supply.decay / 2)))
                rest = rest + x_next.mT @ S @ x_next
                if step:
                    rest = rest + he(extra[nx:].T @ term @ dx) * (step / 2)
            D = v.symmetric(_named(f"D{k}", supply), len(w))
            skew = v.skew(_named(f"G{k}", supply), len(w))
            rest = rest + z.mT @ D @ z - w.T @ D @ w + he(z.mT @ skew @ w)
            yield positive(D)
        yield negative(dissipation(supply, G.step, x, u, y, self.P, self.P @ dx, rest=rest))


RELAXATIONS = {kind.method: kind for kind in (VertexRelaxation, MultiplierRelaxation)}


def _named(multiplier: str, supply: Supply) -> str:
    return f"{multiplier} of the impulse" if supply.impulse else multiplier
