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
    Image,
    Inequalities,
    Inequality,
    Matrix,
    Problem,
    Solution,
    Variables,
    Verdict,
    Vertices,
    he,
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

#: The share of the way to the center over which a radial rate is measured.
_NEARER = 0.01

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

    def grown(self, rounds: int = ROUNDS) -> NormalizedPlant | None:
        """Return the plant in coordinates in which the largest ellipsoid is the unit ball."""
        plant, solver, step = self._first(), self.problem.solver, FASTEST
        # With many states a solve is dear, and the proof will give up more than this anyway.
        settled = SETTLED * np.clip(self.problem.plant.nx - 2, 1, 10)
        for _ in range(min(rounds, max(4, int(_SECONDS / self.problem.size.seconds)))):
            if not plant or step < settled or solver.left < solver.limit / 2:
                break
            # A long step only widens the set. A short one can also turn it, along what limits it.
            shape = self._turned(plant, step) if step < 1 else np.eye(plant.nx) / (1 + step) ** 2
            found = Solution("")
            if shape is not None:
                wider = recentered(plant, Solution("", {"P": shape}))
                spare = 1.0 if step >= 1 else 1 - step**2 / 8
                found = solve(self._problem(wider, spare)[0], solver, tolerance=5e-4)
            gain = -1.0
            if shape is not None and found.feasible:
                volumes = np.linalg.slogdet(found.values["P"])[1] + np.linalg.slogdet(shape)[1]
                gain = np.expm1(-volumes / (2 * plant.nx))
            if gain > 0:
                plant = recentered(wider, found)
            # Where only the slabs hold it back, no other set would help.
            if abs(gain) < settled and found.prices[""] < settled * found.prices["slabs"]:
                break
            step = min(1.5 * step, FASTEST) if gain > settled / 2 else step / 4
        return plant

    def _turned(self, plant: NormalizedPlant, step: float) -> Array | None:
        """Return the best P within `step` of I, to first order, if the sample moves with it.

        A point in the direction u moves out by (1 − uᵀ P u)/2. That changes its inequality along
        the weakest direction v, at the rate that a nearer point shows.
        """
        n, posed = plant.nx, self._within(plant, 1.0)
        stability, linear = self._stability(posed), self.region.linear
        *_, now = stability(Variables({"P": np.eye(n)}))
        image = now.over
        assert isinstance(image, Image)
        s = image.arguments(image.places)
        offsets = s[:, linear] - self.region.origin[linear]
        nearer = s.copy()
        nearer[:, linear] -= _NEARER * offsets
        q, count = image.values(s), len(image.nodes)
        M = now.matrices(q)
        change = (M - now.matrices(image.values(nearer))) / _NEARER
        if not (linear and np.isfinite(change).all()):
            return None
        v = np.linalg.eigh(he(M))[1][:, :, 0]
        rates = np.einsum("pi,pij,pj->p", v, change, v)
        u = offsets @ np.linalg.pinv(self.region.shadow(np.eye(n), plant.coordinates)[0].value).T
        u /= np.linalg.norm(u, axis=1, keepdims=True) + 1e-300
        sample = Vertices([np.column_stack([q, u, v, rates]).tolist()])

        def inequalities(unknowns: Variables) -> Iterator[Inequality]:
            P, (floor, decrease) = unknowns.symmetric("P", n), stability(unknowns)

            def moved(points: Array) -> Matrix:
                q, u, v, rate = np.split(points, [count, count + n, -1], axis=2)
                return decrease.matrices(q[:, 0]) + v.mT @ (1 - u @ P @ u.mT) @ (v * rate / 2)

            yield from (floor, side(moved, sample), self._in_slabs(plant, P))
            yield from (side(P - np.eye(n) / (1 + step)), side(np.eye(n) * (1 + step) - P))

        found = solve(Problem(inequalities, _trace(n)), self.problem.solver, tolerance=5e-4)
        return found.values["P"] if found.feasible else None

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
        stability = self._stability(plant)
        C, L = self.region.shadow(np.eye(n) * (spare / radius) ** 2, plant.coordinates)

        def inequalities(v: Variables) -> Iterator[Inequality]:
            P = v.symmetric("P", n)
            yield from stability(v)
            yield self._in_slabs(plant, P)
            yield side(P - (L @ C.value).T @ (L @ C.value))

        return Problem(inequalities, _trace(n)), plant

    def _stability(self, plant: NormalizedPlant) -> Inequalities:
        return self.problem.inequalities(plant, self.method)

    def _in_slabs(self, plant: NormalizedPlant, P: Matrix) -> Inequality:
        slabs = Vertices([plant.coordinates.scaled(self.rows).value.tolist()])
        return side(lambda a: P - a.mT @ a, slabs, name="slabs")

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
        # The sample has missed something, so the size is found by the proof alone.
        low, high = 0.0, 1.0
        for _ in range(0 if least else 7):
            radius = (low + high) / 2 if low else high / 4
            smaller = recentered(plant, Solution("", {"P": np.eye(plant.nx) / radius**2}))
            if (tried := self._attempt(smaller, 1.0, (0.1, 8.0), prover)).solution.feasible:
                low, outcome = radius, tried
            else:
                high, outcome = radius, outcome if low else tried
            if low > 0.8 * high:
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


def _trace(n: int) -> Callable[[Variables], Matrix]:
    return lambda v: v.symmetric("P", n).trace() * (1 / n)
