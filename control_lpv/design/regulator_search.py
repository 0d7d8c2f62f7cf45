"""The search for a gain with a guaranteed cost. Only `Regulator.holds` accepts a proposal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..arrays import Array
from .expressions import he, symmetric
from .lmi import MARGIN, Problem, Solution
from .obstacles import at
from .regulator import Regulator
from .rounding import is_positive

#: The weight, relative to the others in balanced units, that keeps every state in the cost.
FLOOR = 1e-8
#: The share of the bound that is given up to let the gain follow the frozen regulators.
SLACK = 1e-4
#: The time limit of one solve.
SECONDS = 60.0


class Found(NamedTuple):
    """P and the stack of gains in the user's units, and whether the bound was minimized."""

    P: Array
    K: Array
    optimal: bool = True


class Search:
    """Works in coordinates x = T ξ and u = S v, in which R = I and the expected P is near I.

    Attributes
    ----------
    message
        The solver's last word.
    refuted
        Whether the solver converged on the answer that no gain gives quadratic stability.
    """

    def __init__(self, problem: Regulator, solver: str, report: Callable[[str], None]) -> None:
        self.problem, self.solver, self.report = problem, solver, report
        self.options: dict[str, Any] = {"solver": solver, "seconds": SECONDS}
        self.message, self.refuted = "the Riccati equation has no verified solution", False
        n = len(problem.Q)
        self.S = np.linalg.inv(np.linalg.cholesky(problem.R)).T
        self.scales = problem.transformed(np.eye(n), self.S).balancing()
        self.T = np.diag(self.scales)
        self.given = problem.transformed(self.T, self.S)
        weights = np.diag(self.given.Q)
        typical = np.exp(np.log(weights[weights > 0]).mean()) if weights.any() else 1.0
        self.floor = np.diag(np.where(weights > 0, weights, typical))
        self.local = replace(self.given, Q=self.given.Q + FLOOR * self.floor)
        self.middle, self.radius = problem.bounds.mean(axis=1), np.ptp(problem.bounds, axis=1) / 2
        self.free = np.flatnonzero(self.radius > 0)
        # The controls whose gain may vary.
        self.rows = np.flatnonzero(~problem.B[1:].any(axis=(0, 1)))

    def run(self) -> Found | None:
        if not len(self.free):
            return self._riccati()
        self._start()
        reference = self.T  # The objective is the trace of P in these coordinates.
        start = self.local
        found = self._minimized(reference)
        if not found:
            self.T, self.local = reference, start
            stable = self._stabilized()
            found = stable and (self._minimized(reference) or stable)
        return found and self._scheduled(found)

    def feasible(self) -> bool:
        """Whether some gain is verified, whatever its cost."""
        self._start()
        return self._stabilized() is not None

    def _start(self) -> None:
        """Take the frozen regulators' mean cost as the expected P."""
        # A direction that costs nothing when frozen would otherwise dominate the objective.
        even = replace(self.given, Q=self.given.Q + 1e-2 * self.floor)
        frozen = [even.riccati(p) for p in even.corners]
        if costs := [pair[0] for pair in frozen if pair]:
            self._recenter(np.mean(costs, axis=0))

    def _riccati(self) -> Found | None:
        """Without variables the gain is the Riccati equation's, and only P is moved inside."""
        for problem in self.given, self.local:
            if pair := problem.riccati(self.middle):
                P, K = pair
                gains = np.pad(K[None], [(0, len(self.middle)), (0, 0), (0, 0)])
                inside = problem.lyapunov(self.middle, K, self.floor + K.T @ K)
                for share in 10.0 ** np.arange(-9, -1):
                    if found := self._checked(P + share * inside, gains):
                        return found
        return None

    def _minimized(self, reference: Array) -> Found | None:
        """Solve, and again in the coordinates of an answer that is rough or badly scaled."""
        best = None
        tries = [(MARGIN, FLOOR), (MARGIN, FLOOR), (1e-6, 1e-5), (1e-5, 1e-3)]
        failed = None
        for attempt, (margin, floor) in enumerate(tries, 1):
            if failed == floor:
                continue
            self.report(f"minimizing the cost, attempt {attempt}")
            self._weigh(floor)
            problem, n = Problem(), len(self.T)
            X, Z, Y = problem.symmetric(n), problem.symmetric(n), self._unknown_gain(problem)
            W = self._state_cost(problem, X)
            for p in self.local.corners:
                problem.negative(self._inequality(p, X, self._gain_at(Y, p), W))
            problem.positive(symmetric([[Z], [np.eye(n), X]]))
            change = np.linalg.solve(self.T, reference)
            objective = (change.T @ Z @ change).trace() / (change**2).sum()
            solution = problem.minimize(objective, margin=margin, **self.options)
            if not (pair := self._read(solution, X, Y)):
                if best or solution.status == "infeasible":
                    break
                failed = floor  # Weights that are nearly singular can make a solver give up.
                continue
            found, sizes = self._checked(*pair), np.linalg.eigvalsh(pair[0])
            if found and (not best or _size(found, reference) < _size(best, reference)):
                best = found
            if found and solution.status == "solved" and sizes[0] > 0.03 and sizes[-1] < 30:
                break
            if found and attempt > 1 and abs(solution.value - 1) < 1e-3:
                break
            self._recenter(pair[0])
        self._weigh(FLOOR)
        return best

    def _weigh(self, floor: float) -> None:
        change = self.T / self.scales[:, None]
        self.local = replace(self.local, Q=change.T @ (self.given.Q + floor * self.floor) @ change)

    def _stabilized(self) -> Found | None:
        """Find any gain that gives quadratic stability, and scale its P to bound the cost."""
        for attempt in range(1, 6):
            self.report(f"looking for a stabilizing gain, attempt {attempt}")
            problem, n = Problem(), len(self.T)
            X, Y = problem.symmetric(n), self._unknown_gain(problem)
            for p in self.local.corners:
                problem.negative(self._inequality(p, X, self._gain_at(Y, p), None))
            problem.positive(X)
            problem.positive(X.trace() - n, strict=False)
            problem.negative(X.trace() - 2 * n, strict=False)
            solution = problem.maximize_margin(**self.options)
            self.message = solution.message
            if not solution.found:
                break
            pair = self._read(solution, X, Y)
            P = self._enlarged(*pair) if pair else None
            if pair and P is not None and (found := self._checked(P, pair[1])):
                self._recenter(P)
                return found._replace(optimal=False)
            self.refuted = solution.status == "solved" and solution.value > -MARGIN
            if self.refuted and solution.value > 1e-4:
                break
            values, vectors = np.linalg.eigh(solution[X])
            self._recenter(vectors / np.maximum(values, 1e-3) @ vectors.T)
        return None

    def _scheduled(self, found: Found) -> Found:
        """Of the gains that have the same bound, take the one nearest the frozen regulators.

        The bound binds only at the worst corners, and its own gain is needlessly high elsewhere.
        """
        if not len(self.rows):
            return found
        self.report("scheduling the gain")
        self._recenter(self.T.T @ found.P @ self.T * (1 + SLACK))
        problem, identity = Problem(), np.eye(len(self.T))
        K, distances = self._unknown_gain(problem), []
        for p in self.local.corners:
            gain = self._gain_at(K, p)
            problem.negative(self._inequality(p, identity, gain, self.local.Q))
            if pair := self.local.riccati(p):
                error, distance = (gain - pair[1]) / self._gain_size(), problem.scalar()
                bound = [[distance * np.eye(len(self.S))], [error.T, distance * identity]]
                problem.positive(symmetric(bound), strict=False)
                distances.append(distance)
        if distances:
            objective = sum(distances[1:], distances[0])
            solution = problem.minimize(objective, margin=MARGIN / 10, **self.options)
            if (pair := self._read(solution, identity, K)) and (better := self._checked(*pair)):
                return better._replace(optimal=found.optimal)
        return found

    def _inequality(self, p: Array, X: Any, Y: Any, W: Any) -> Any:
        """The matrix that must be negative, in X = P⁻¹ and Y = K X.

        W bounds X Q X. Without it the cost is left out.
        """
        A, B = self.local.frozen(p)
        # In discrete time this form keeps its digits when A is near I.
        step = (A - np.eye(len(A)) * self.local.discrete) @ X - B @ Y
        pairs = [(step, X)] if self.local.discrete else []
        first = he(step)
        if W is not None:
            first, pairs = first + W, [*pairs, (Y, np.eye(Y.shape[0]))]
        return symmetric([[first], *([M, *[None] * k, -D] for k, (M, D) in enumerate(pairs))])

    def _state_cost(self, problem: Problem, X: Any) -> Any:
        """Return an unknown W ⪰ X Q X. All corners share it, which halves their inequalities."""
        values, vectors = np.linalg.eigh(self.local.Q)
        root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
        W = problem.symmetric(len(root)) * values[-1]
        problem.positive(symmetric([[W], [root @ X, np.eye(len(root))]]), strict=False)
        return W

    def _gain_size(self) -> float:
        """The expected size of K where P = I."""
        pairs = map(self.local.frozen, self.local.corners)
        sizes = [(np.linalg.norm(A, 2), np.linalg.norm(B, 2)) for A, B in pairs]
        size = max(a * b / (1 + b * b) if self.local.discrete else b for a, b in sizes)
        return float(size) or 1.0

    def _unknown_gain(self, problem: Problem) -> list[Any]:
        """The gain at the middle, and its change to the upper bound of each variable."""
        (m, n), size = self.local.B.shape[:0:-1], self._gain_size()
        allowed = scipy.linalg.orth(np.linalg.inv(self.S)[:, self.rows])
        changes = [allowed @ problem.matrix(len(self.rows), n) for _ in self.free]
        return [M * size for M in [problem.matrix(m, n), *changes]]

    def _gain_at(self, Y: list[Any], p: Array) -> Any:
        signs = np.sign(p - self.middle)[self.free]
        return sum((M * sign for M, sign in zip(Y[1:], signs, strict=True)), Y[0])

    def _read(self, solution: Solution, X: Any, Y: list[Any]) -> tuple[Array, Array] | None:
        """Return P, and the coefficients of K in p."""
        self.message = solution.message
        if not solution.found or not is_positive(solution[X]):
            return None
        P = he(np.linalg.inv(solution[X])) / 2
        K = np.zeros((1 + len(self.middle), *Y[0].shape))
        for k, M in zip(self.free, Y[1:], strict=True):
            K[1 + k] = solution[M] @ P / self.radius[k]
        K[0] = solution[Y[0]] @ P + at(K, -self.middle)
        return P, K

    def _enlarged(self, P: Array, K: Array) -> Array | None:
        """Return a multiple of a Lyapunov matrix that bounds the cost."""
        pairs = [(cost.value, he(fall.value) / 2) for fall, cost in self.local.sides(P, K)]
        try:
            return 1.01 * P * max(scipy.linalg.eigvalsh(*pair)[-1] for pair in pairs)
        except (np.linalg.LinAlgError, ValueError):
            return None

    def _checked(self, P: Array, K: Array) -> Found | None:
        """Return a proposal in the user's units, if it or a slightly larger P passes there."""
        inverse = np.linalg.inv(self.T)
        P, K = he(inverse.T @ P @ inverse) / 2, self.S @ K @ inverse
        K[1:, np.setdiff1d(np.arange(len(self.S)), self.rows)] = 0
        return next((Found(M, K) for M in _larger(P) if self.problem.holds(M, K)), None)

    def _recenter(self, P: Array) -> None:
        """Change to the coordinates in which P is the identity."""
        scale = np.abs(np.diag(P)) ** -0.5
        if np.isfinite(scale).all():
            values, vectors = np.linalg.eigh(scale[:, None] * P * scale)
            change = scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-13))
            self.T, self.local = self.T @ change, self.local.transformed(change, self.local.R)


def _larger(P: Array) -> Iterator[Array]:
    return (P * (1 + share) for share in (0, 1e-6, 1e-4))


def _size(found: Found, reference: Array) -> float:
    return float(np.trace(reference.T @ found.P @ reference))
