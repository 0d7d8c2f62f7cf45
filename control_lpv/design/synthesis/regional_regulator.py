"""The guaranteed-cost regulator over the region, where the closed loop need not be affine in p."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...lmi import (
    Effort,
    Inequality,
    Problem,
    Solution,
    Solver,
    Variables,
    Verdict,
    positive,
    side,
    solve,
    solve_and_prove,
    symmetric,
)
from ..plant import NormalizedPlant
from ..scaling import in_basis, inverse_root
from .gains import Mask, any_state_feedback, recentered, state_feedback
from .regulator import COST, FLOOR, Candidate, Regulator

Prover = Callable[[Candidate, Effort], Verdict]

#: A gain is scheduled if that lowers the cost to this share: with a constant B, and with one that
#: varies, where the closed loop is then no longer affine in p.
WORTHWHILE = (0.9, 0.8)


class RegionalRegulator(Regulator):
    """Its gain is constant, unless one that is scheduled is clearly better."""

    tolerance = 5e-4

    def _held(self, F: Array, steady: Mask) -> Mask:
        self._scheduled_held = np.repeat(steady[:, None], F.shape[2] - F.shape[1], axis=1)
        return np.ones_like(self._scheduled_held)

    @property
    def loosest(self) -> Mask:
        return self._scheduled_held

    def prove(self, solver: Solver, prover: Prover) -> None:
        """Offer gains to the `prover`, each with more margin, until it accepts one."""
        solution, G = self._minimized(solver)
        constant, self.held = self.held, self._scheduled_held
        if not (self.held.all() or self.size().excess > 1):
            better = (
                self._better(solution, G, solver) if solution.feasible else self._minimized(solver)
            )
            if better[0].feasible and self._proved(*better, solver, prover):
                return
        self.held = constant
        if solution.feasible:
            self._proved(solution, G, solver, prover)

    def _better(
        self, constant: Solution, G: NormalizedPlant, solver: Solver
    ) -> tuple[Solution, NormalizedPlant]:
        """Return a scheduled solution, which is feasible only if it is worthwhile."""
        solver.report("trying a scheduled gain")
        goal = WORTHWHILE[bool(G.blocks().B2[1:].any())] * constant.value
        if solve(self._least_cost(G, any_gain=True), solver, tolerance=1e-2).bound >= goal:
            return Solution(""), G
        found = solve(self._least_cost(G), solver, tolerance=1e-2)
        return found if found.value < goal else Solution(""), G

    def _proved(
        self,
        solution: Solution,
        G: NormalizedPlant,
        solver: Solver,
        prover: Prover,
    ) -> bool:
        # The objective is normalized anew, so that it is 1 where X = I.
        before, G = self._reference(G), recentered(G, solution)
        mean = np.trace(before.T @ np.linalg.solve(solution.values["X"], before)) / G.nx
        start = replace(solution, value=1.0 if not self.lyapunov.varies else solution.value / mean)

        def proves(values: Mapping[str, Array], effort: Effort) -> Verdict:
            return prover(self._read(G, values), effort)

        solver.report("backing off")
        steps = self.lyapunov.ladder(G.box, 0 if self.lyapunov.varies else 2)
        problem = self._least_cost(G)
        proved = solve_and_prove(problem, solver, steps, start=start, prover=proves)
        self.message = proved.message
        return proved.feasible

    def least_share(self, P: Array, solver: Solver) -> float:
        """Return about the least cost at the sample, over the bound xᵀ P x of a feasible design."""
        c = self.plant.coordinates
        scaled = c.scaled_form(P).value * c.time * c.output**2
        self._first = G = in_basis(self._floored(FLOOR), inverse_root(scaled))
        if self.size().seconds > 1:
            return np.inf
        solution = solve(
            self._least_cost(G, any_gain=not self.loosest.any()), solver, tolerance=1e-2
        )
        return solution.value if solution.feasible else np.inf

    def _least_cost(self, G: NormalizedPlant, any_gain: bool = False) -> Problem:
        """With `any_gain` each point has a gain of its own, which no schedule can beat."""
        reference = self._reference(G)

        def inequalities(v: Variables) -> Iterator[Inequality]:
            X, Z = v.symmetric("X", G.nx), v.symmetric("Z", G.nx)
            if any_gain:
                yield any_state_feedback(G, X, COST)
            else:
                yield state_feedback(G, X, self._gain(G, v), COST)
            yield from (positive(X), side(symmetric([[Z], [reference, X]])))

        return Problem(inequalities, lambda v: v.symmetric("Z", G.nx).trace() * (1 / G.nx))
