"""The guaranteed-cost regulator: a gain K(δ), and a V that falls faster than the cost accrues."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...lmi import (
    Inequality,
    Matrix,
    Problem,
    Rounded,
    Size,
    Solution,
    Solver,
    Variables,
    Vertices,
    block,
    he,
    positive,
    side,
    solve,
    symmetric,
)
from .. import lti
from ..box import SchedulingBox, with_one
from ..dissipation import Supply
from ..lyapunov import Lyapunov
from ..plant import Coordinates, NormalizedPlant
from ..scaling import (
    balancing,
    conditioned,
    in_basis,
    inverse_root,
    root,
    solve_with_rescaling,
    state_speeds,
)
from .gains import Mask, gain_unknown, recentered, stabilized, state_feedback

#: The weight, relative to the others in balanced units, that keeps every state in the cost.
FLOOR = 1e-8
#: The share of the bound that is given up to let the gain follow the frozen regulators.
SLACK = 1e-4
#: The cost is |z|².
COST = Supply(gamma=np.ones((1, 1)))


class Candidate(NamedTuple):
    """The coefficients in p of the gain in u = −K x, and P in some coordinates.

    Attributes
    ----------
    equation
        For a Lyapunov matrix on a basis: rows on [x, ξ] that are zero. The gain then acts on both.
    others
        The further matrices of that proof.
    """

    gains: Array
    coordinates: Coordinates
    P: Array
    optimal: bool = True
    equation: Array | None = None
    others: Mapping[str, Array] = MappingProxyType({})


class Regulator:
    """x' = A(p) x + B(p) u, with the cost [x, u]ᵀ W [x, u] as the square of an output z.

    The plant is changed so that a stable loop with it has the `decay`, which is per step in
    discrete time.

    Attributes
    ----------
    held
        For each variable and control, whether the gain must not vary: with the variables that are
        `steady`, and for the controls whose B varies, so that the loop is affine in p.
    message
        The solver's last word.
    """

    tolerance, lyapunov = 1e-5, Lyapunov()

    def __init__(
        self, box: SchedulingBox, F: Array, W: Array, discrete: bool, decay: float, steady: Mask
    ) -> None:
        n, self.message = F.shape[1], "the Riccati equation has no verified solution"
        shifted, identity = Rounded(F * np.exp(decay * discrete)), np.zeros(F.shape)
        identity[0, :, :n] = np.eye(n)
        H, units = np.zeros((len(F), *W.shape)), np.append(np.ones(n), np.diag(W)[n:] ** -0.5)
        H[0] = _semidefinite_root(W).T
        stack = box.normalized(block([[shifted + identity * (-1 if discrete else decay)], [H]]))
        plant = NormalizedPlant(box=box, stack=stack * units, nx=n, step=float(discrete))
        self.held = self._held(F, steady)
        # With R's diagonal at 1, the optimum closes a loop from z to u whose gain is about 1.
        plant = conditioned(plant)
        plant = plant.rescaled(balancing(plant, plant.coordinates.input * plant.coordinates.output))
        self.plant, self.units = (
            replace(plant, ncon=len(W) - n),
            units[n:] * plant.coordinates.input,
        )
        weights = (self.plant.blocks().C1[0] ** 2).sum(axis=0)
        terms = reduce(np.matmul, map(np.abs, plant.coordinates.matrices), np.abs(H[0, :, :n]))
        terms = ((terms * plant.coordinates.output) ** 2).sum(axis=0)
        weights[weights < 1e-12 * terms] = 0.0  # What is left of a zero after rounding
        typical = np.exp(np.log(weights[weights > 0]).mean()) if weights.any() else 1.0
        self.floor = np.diag(
            np.append(np.where(weights > 0, weights, typical), [0] * len(units[n:]))
        )
        self._first = self.plant

    def _held(self, F: Array, steady: Mask) -> Mask:
        return steady[:, None] | F[1:, :, F.shape[1] :].any(axis=(0, 1))

    @property
    def loosest(self) -> Mask:
        """The least that is `held` in any attempt."""
        return self.held

    def size(self) -> Size:
        return Size.of(self._least_cost(self._first).inequalities)

    def candidates(self, solver: Solver) -> Iterator[Candidate]:
        """Yield solutions for the check, the best first."""
        if not self.plant.box.active:
            yield from self._riccati()
            return
        solution, G = self._minimized(solver)
        if solution.feasible:
            solver.report("scheduling the gain")
            X, optimal = solution.values["X"], solution.within(1e-2)
            if not self.held.all():
                centered = in_basis(G, root(X / (1 + SLACK)))
                if (K := self._scheduled(centered, solver)) is not None:
                    yield self._candidate(centered, K, np.eye(G.nx), optimal)
            yield self._read(G, solution.values)._replace(optimal=optimal)

    def _minimized(self, solver: Solver) -> tuple[Solution, NormalizedPlant]:
        # The objective is the trace of P relative to the frozen regulators' mean cost. A direction
        # that costs nothing when frozen would dominate it, but for the larger floor.
        self._first = self._floored(FLOOR)
        if frozen := _frozen_regulators(self._floored(1e-2)):
            mean = np.mean([P for _, P, _ in frozen], axis=0)
            self._first = in_basis(self._first, inverse_root(mean))

        def attempt(G: NormalizedPlant) -> Solution:
            return solve(self._least_cost(G), solver, tolerance=self.tolerance)

        solver.report("minimizing the cost")
        solution, G = solve_with_rescaling(self._first, attempt, recentered, 1e-3)
        if not solution.feasible:
            stable, G = stabilized(self._first, self.held, solver)
            if stable.feasible:
                solution, G = solve_with_rescaling(recentered(G, stable), attempt, recentered, 1e-3)
        self.message = solution.message
        return solution, G

    def _read(self, G: NormalizedPlant, values: Mapping[str, Array]) -> Candidate:
        P = he(np.linalg.inv(values["X"])) / 2
        return self._candidate(G, -self._gain(G, Variables(values)) @ P, P * (1 + 1e-6))

    def _reference(self, G: NormalizedPlant) -> Array:
        """The first coordinates, in those of G."""
        later = Coordinates(G.coordinates.frames[len(self._first.coordinates.frames) :])
        reference = later.unscaled(np.eye(G.nx)).value
        return reference / np.linalg.norm(reference) * G.nx**0.5

    def _floored(self, share: float) -> NormalizedPlant:
        """The plant with a share of the floor added to its cost."""
        n, stack = self.plant.nx, self.plant.stack
        H = np.zeros(stack[:, n:].shape)
        H[0] = np.linalg.qr(np.vstack([stack.value[0, n:], np.sqrt(share * self.floor)]), mode="r")
        return replace(self.plant, stack=block([[stack[:, :n]], [H]]))

    def _riccati(self) -> Iterator[Candidate]:
        """Without variables the gain is the Riccati equation's, and only P is moved inside."""
        for G in self.plant, self._floored(FLOOR):
            for _, P, K in _frozen_regulators(G):
                b, n = G.blocks(), G.nx
                A = b.A[0] - b.B2[0] @ K
                slowest = -lti.growth_rates(np.linalg.eigvals(A), G.step).max()
                rate = min(slowest, 1 / G.step) if G.step else slowest
                inside = lti.lyapunov(A, self.floor[:n, :n] + K.T @ K + rate * P, G.step)
                for share in 10.0 ** np.arange(-9, -1):
                    yield self._candidate(G, K, P + share * inside)

    def _gain(self, G: NormalizedPlant, v: Variables) -> Matrix:
        """Where P = I the states decay at the rate at which they cost."""
        rates = state_speeds(G) + (G.blocks().C1[0] ** 2).sum(axis=0)
        return gain_unknown(v, "K", G, self.held, rates)

    def _least_cost(self, G: NormalizedPlant) -> Problem:
        """Minimize the trace of Z ⪰ referenceᵀ P reference."""
        reference = self._reference(G)

        def inequalities(v: Variables) -> Iterator[Inequality]:
            X, Z = v.symmetric("X", G.nx), v.symmetric("Z", G.nx)
            yield state_feedback(G, X, self._gain(G, v), COST)
            yield positive(symmetric([[Z], [reference, X]]))

        return Problem(inequalities, lambda v: v.symmetric("Z", G.nx).trace() * (1 / G.nx))

    def _scheduled(self, G: NormalizedPlant, solver: Solver) -> Array | None:
        """Of the gains that P = I serves, return the one nearest the frozen regulators.

        The bound binds only at the worst vertices, and its own gain is needlessly high elsewhere.
        """
        if not (frozen := _frozen_regulators(G)):
            return None
        points, _, gains = map(np.array, zip(*frozen, strict=True))
        fit = np.linalg.lstsq(with_one(points), gains.reshape(len(gains), -1))[0].reshape(-1, G.nx)
        # The distance is in the norm of R, and relative to the gains themselves.
        weight = np.kron(np.eye(len(G.floats)), np.linalg.qr(G.blocks().D12[0], mode="r"))
        weight /= np.linalg.norm(weight @ fit) or 1.0

        def inequalities(v: Variables) -> Iterator[Inequality]:
            K, Z, distance = self._gain(G, v), v.symmetric("Z", G.nx), v.scalar("distance")
            yield state_feedback(G, np.eye(G.nx), K, COST)
            yield side(symmetric([[Z], [weight @ (K + fit), distance * np.eye(len(fit))]]))
            yield side(distance - Z.trace())

        problem = Problem(inequalities, lambda v: v.scalar("distance"))
        solution = solve(problem, solver, tolerance=1e-3)
        return -self._gain(G, Variables(solution.values)) if solution.feasible else None

    def _candidate(self, G: NormalizedPlant, K: Array, P: Array, optimal: bool = True) -> Candidate:
        c = G.coordinates
        gains = self.units[:, None] * c.unscaled(K).value.reshape(-1, G.ncon, G.nx)
        gains[1:][self.held] = 0.0
        unscaled = Coordinates(c.frames, c.time)
        return Candidate(G.box.restored(gains), unscaled, he(P) / 2 / c.output**2, optimal)


def _frozen_regulators(G: NormalizedPlant) -> list[tuple[Array, Array, Array]]:
    """Return δ, P and K for each vertex at which the Riccati equation has a solution."""
    found, vertices = [], G.box.domain
    for point in vertices.points(vertices.sample(256 if isinstance(vertices, Vertices) else 16)):
        F, H = np.vsplit(G.frozen(point), [G.nx])
        with suppress(np.linalg.LinAlgError):
            found.append((point, *lti.riccati(F, H.T @ H, G.step)))
    return found


def _semidefinite_root(W: Array) -> Array:
    d = np.sqrt(np.diag(W))
    values, vectors = np.linalg.eigh(W / np.outer(*[np.where(d > 0, d, 1.0)] * 2))
    return d[:, None] * vectors * np.sqrt(np.maximum(values, 0))
