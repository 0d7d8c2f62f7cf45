"""An ellipsoid that grows for as long as the Lyapunov inequality holds inside it.

The matrix and the set on which it is imposed take turns. Each problem is posed in coordinates in
which the last ellipsoid is the unit ball. There the trace of P is, to first order, what is left to
gain in volume.
"""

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
    Variables,
    Verdict,
    Vertices,
    ladder,
    side,
    solve,
    solve_and_prove,
)
from ...systems.lpv import LPVSystem
from ..box import SchedulingBox
from ..plant import NormalizedPlant
from ..region import SchedulingRegion
from ..relaxations import REGIONAL
from ..scaling import solve_with_rescaling
from .problem import Outcome, recentered
from .regional import RegionProblem

#: The most solves for one ellipsoid.
ROUNDS = 40
#: Nor is the search given more than about this estimate of its time.
_SECONDS = 40.0
#: The most by which the set may reach beyond the last ellipsoid, in units of its radius.
FASTEST = 7.0
#: A smaller relative change of its axes is not worth another solve.
SETTLED = 2e-3

#: Checks that the ellipsoid of P is attracted, and teaches a region any counterexample.
Prover = Callable[[Outcome, SchedulingRegion, Effort], Verdict]


def local_region(sys: LPVSystem, box: SchedulingBox, method: str) -> SchedulingRegion:
    return SchedulingRegion(sys, box, held=True, local=True, wide=method == "restricted")


def local_methods(problem: RegionProblem) -> list[str]:
    """Return the methods that apply inside an ellipsoid, the most conservative first."""
    region = local_region(problem.system, problem.box, "restricted")
    return list(REGIONAL[: 2 if region.directional and not region.is_sampled else 1])


class Growth:
    """The search for one method.

    Parameters
    ----------
    rows
        Each a with |a (x − x0)| ≤ 1 in the region.
    """

    def __init__(self, problem: RegionProblem, method: str, rows: Array) -> None:
        self.problem, self.method, self.rows = problem, method, rows
        self.region = local_region(problem.system, problem.box, method)
        self.message = ""

    def grown(
        self, start: NormalizedPlant | None = None, rounds: int = ROUNDS
    ) -> NormalizedPlant | None:
        """Return the plant in coordinates in which the largest ellipsoid is the unit ball.

        `start` is the result of a more conservative method.
        """
        plant, solver, growth = (
            start or self._first(),
            self.problem.solver,
            1.0 if start else FASTEST,
        )
        # With many states a solve is dear, and the proof will give up more than this anyway.
        settled = SETTLED * np.clip(self.problem.plant.nx - 2, 1, 10)
        rounds = min(rounds, max(4, int(_SECONDS / self.problem.size.seconds)))
        for _ in range(rounds):
            if not plant or growth < settled or solver.left < solver.limit / 2:
                break
            found, gain = solve(self._problem(plant, 1 + growth)[0], solver, tolerance=5e-4), -1.0
            if found.feasible:
                gain = np.expm1(-np.linalg.slogdet(found.values["P"])[1] / (2 * plant.nx))
            if gain > 0:
                plant = recentered(plant, found)
            # Where only the slabs hold it back, a smaller set would not help.
            if abs(gain) < settled < growth / 20 and found.prices.get("set", 0.0) < settled:
                break
            growth = min(2 * growth, FASTEST) if gain > settled / 4 else growth / 4
        return plant

    def _first(self) -> NormalizedPlant | None:
        """Start from a Lyapunov matrix of the linearization, on as large a level as it serves."""
        whole = replace(self.problem.plant, box=self.region)

        def attempt(G: NormalizedPlant) -> Solution:
            small = self._within(G, 1e-6 * self._room(G))
            return solve(self.problem.problem(small, self.method, bound=False), self.problem.solver)

        solution, plant = solve_with_rescaling(whole, attempt, recentered)
        self.message = solution.message
        if not solution.feasible:
            return None
        plant = recentered(plant, solution)
        size = self._room(plant)
        for _ in range(12):
            scaled = recentered(plant, Solution("", {"P": np.eye(plant.nx) / size**2}))
            found = solve(self._problem(scaled, 1.0)[0], self.problem.solver, tolerance=1e-2)
            if found.feasible:
                return recentered(scaled, found)
            size, self.message = size / 4, found.message
        return None

    def _room(self, plant: NormalizedPlant) -> float:
        """The radius of the largest ball between the slabs."""
        return float(1 / np.linalg.norm(plant.coordinates.scaled(self.rows).value, axis=1).max())

    def _within(self, plant: NormalizedPlant, radius: float) -> NormalizedPlant:
        part = self.region.inside(np.eye(plant.nx) / radius**2, plant.coordinates)
        return replace(plant, box=part)

    def _problem(
        self, plant: NormalizedPlant, radius: float, spare: float = 1.0
    ) -> tuple[Problem, NormalizedPlant]:
        """The least trace, with the inequality on a ball and the ellipsoid `spare` times inside."""
        n, plant = plant.nx, self._within(plant, radius)
        stability = self.problem.inequalities(
            plant.as_lfr() if plant.factors else plant, self.method
        )
        C, L = self.region.shadow(np.eye(n) * (spare / radius) ** 2, plant.coordinates)
        slabs = Vertices([plant.coordinates.scaled(self.rows).value.tolist()])

        def inequalities(v: Variables) -> Iterator[Inequality]:
            P = v.symmetric("P", n)
            yield from stability(v)
            yield side(lambda a: P - a.mT @ a, slabs)
            yield side(P - (L @ C.value).T @ (L @ C.value), name="set")

        return Problem(inequalities, lambda v: v.symmetric("P", n).trace() * (1 / n)), plant

    def proved(
        self, plant: NormalizedPlant, prover: Prover, least: float, most_work: float
    ) -> Outcome:
        """Shrink the unit ball until its proof finishes, but not below the radius `least`."""
        outcome = Outcome(Solution("it is no better"), plant, self.method)
        for share, work in ladder(self.region.dimension + 1):
            if (radius := (1 + share) ** -0.5) * (1 + share) ** -0.5 <= least or work > most_work:
                break
            outcome = self._attempt(plant, radius, (share, work), prover)
            if outcome.solution.feasible:
                return outcome
        for radius in (0.25, 0.05, 1e-3) if not least else ():
            smaller = recentered(plant, Solution("", {"P": np.eye(plant.nx) / radius**2}))
            if (outcome := self._attempt(smaller, 1.0, (2.0, 10.0), prover)).solution.feasible:
                break
        return outcome

    def _attempt(
        self, plant: NormalizedPlant, radius: float, step: tuple[float, float], prover: Prover
    ) -> Outcome:
        problem, posed = self._problem(plant, radius, (1 + step[0]) ** 0.25)
        region = posed.box
        assert isinstance(region, SchedulingRegion)

        def proves(values: Mapping[str, Array], effort: Effort) -> Verdict:
            return prover(Outcome(Solution("", values, True), posed, self.method), region, effort)

        solution = solve_and_prove(problem, self.problem.solver, [step], prover=proves)
        return Outcome(solution, posed, self.method)
