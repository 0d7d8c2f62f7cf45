"""The guaranteed-cost regulator whose Lyapunov matrix has an inverse X on a basis.

The gain is K X, which is affine in δ, times X⁻¹. So the controller solves X ξ = x at each p.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...arrays import Array
from ...functions.expression.graph import Node
from ...lmi import Inequality, Matrix, Problem, Solver, Variables, positive, side, symmetric
from ..lyapunov import Lyapunov
from ..motion import Basis, Motion, Varying
from ..plant import Coordinates, NormalizedPlant
from .gains import state_feedback
from .regional_regulator import Prover, RegionalRegulator
from .regulator import COST, Candidate


class RatedRegulator(RegionalRegulator):
    """Its objective is the cost that holds for every initial p."""

    def use(self, nodes: Sequence[Node]) -> bool:
        """Take a basis. Return whether anything in it varies."""
        basis = Basis.scaled(nodes, self.plant)
        self.lyapunov, self.held = Lyapunov(basis=basis, inverse=True), self.loosest
        if basis and not self.plant.step:
            # K X then enters by a square that is least at an affine function of B and X.
            carrying = Motion(self.plant, basis).coefficients()[1:].any(axis=1)
            matters = carrying | self.plant.blocks().B2[1:].any(axis=(1, 2))
            self.held = self.held | ~np.reshape(matters, (-1, 1))
        return bool(basis)

    def prove(self, solver: Solver, prover: Prover) -> None:
        solution, G = self._minimized(solver)
        if solution.feasible:
            self._proved(solution, G, solver, prover)

    def _inverse(self, G: NormalizedPlant, v: Variables) -> Varying:
        return Varying(v, "X", G.nx, self.lyapunov.basis, len(G.box.active))

    def _least_cost(self, G: NormalizedPlant, any_gain: bool = False) -> Problem:
        reference, motion = self._reference(G), Motion(G, self.lyapunov.basis)

        def inequalities(v: Variables) -> Iterator[Inequality]:
            X, least, Z = self._inverse(G, v), v.symmetric("least", G.nx), v.symmetric("Z", G.nx)

            def above(points: Array) -> Matrix:
                return X.at(points) - least

            yield state_feedback(G, X, self._gain(G, v), COST, motion.image())
            yield from (positive(above, motion.positions), positive(least))
            yield side(symmetric([[Z], [reference, least]]))

        return Problem(inequalities, lambda v: v.symmetric("Z", G.nx).trace() * (1 / G.nx))

    def _read(self, G: NormalizedPlant, values: Mapping[str, Array]) -> Candidate:
        """The gains act on [x, ξ]."""
        c, v, n, count = G.coordinates, Variables(values), G.nx, len(G.floats)
        X, first = self._inverse(G, v), np.eye(count)[0, :, None, None]
        gains = -self.units[:, None] * self._gain(G, v).reshape(count, -1, n)
        weights = Motion(G, self.lyapunov.basis).coefficients()
        inverse = first * X.mean + np.tensordot(weights, X.terms, 1)
        equation = np.concatenate([-first * c.unscaled(np.eye(n)).value, inverse], axis=2)
        others = {f"P{j}": M for j, M in enumerate(X.terms)} | {"least": values["least"]}
        return Candidate(
            G.box.restored(np.concatenate([0 * gains, gains], axis=2)),
            Coordinates(c.frames, c.time),
            X.mean * c.output**2,
            equation=G.box.restored(equation),
            others={name: M * c.output**2 for name, M in others.items()},
        )
