"""The equilibrium of a plant at which some of its signals and params have given values."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import control as ct
import numpy as np

from ..arrays import Array
from ..embedding.sources import converted
from ..errors import LPVError, silenced
from ..functions.differentiation.derivatives import jacobian
from ..functions.differentiation.rounding import rounding_error
from ..functions.evaluation.program import Program
from ..functions.expression.graph import const, var
from ..functions.expression.rewrite import substitute
from ..linalg import Decomposition, without_noise
from ..systems.base import FeedbackSystem
from ..systems.scheduling import Range

#: An equation holds if its residual is below this, relative to the terms that cancel in it.
TOLERANCE = 1e-12
#: The most steps of Newton's method: from a guess, and from a trim nearby.
_FAR, _NEAR = 50, 12
#: The shortest step of a continuation, as a share of the way from one point to the next.
_SHORTEST = 2.0**-8
#: The equations are kept for at most so many values of the params.
_PROGRAMS = 1024
#: Sizes of state to start from. Pressures and temperatures in SI units lie far from the origin.
_SIZES = (1.0, 10.0, 0.1, 1e3, -1.0, 1e5)


class Trim(NamedTuple):
    """An equilibrium v = [x, u], its output, and the Jacobian of [update, y] there."""

    v: Array
    y: Array
    matrices: Array


class Problem:
    """A plant, and the meaning of each entry of a vector of *conditions*.

    Parameters
    ----------
    plant
        Any python-control system. One that is not traced yet is traced for each value of `keys`.
    region
        The ranges in which to check a trace.
    held, outputs, keys
        By the position of a condition: the entry of [x, u], the output, or the key of params
        that it sets.
    """

    def __init__(
        self,
        plant: ct.NonlinearIOSystem,
        params: Mapping[str, object],
        region: Mapping[str, Range] | None,
        held: Mapping[int, int],
        outputs: Mapping[int, int],
        keys: Mapping[int, str],
    ) -> None:
        self.plant, self.params, self.region = plant, params, region
        self.held, self.outputs, self.keys = held, outputs, keys
        self.nx, self.n = plant.nstates, plant.nstates + (plant.ninputs or 0)
        self.free = [i for i in range(self.n) if i not in held.values()]
        self.rows = [*range(self.nx), *(self.nx + i for i in outputs.values())]
        self._programs: dict[tuple[float, ...], Program] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_programs": {}}

    def program(self, conditions: Array) -> Program:
        """Return [update, y] as a function of [x, u]."""
        values = tuple(conditions[list(self.keys)].tolist())
        if (found := self._programs.get(values)) is None:
            params = {**self.params, **dict(zip(self.keys.values(), values, strict=True))}
            sys = self.plant
            if not isinstance(sys, FeedbackSystem):
                with silenced():
                    sys, params = converted(sys, params, self.region), {}
            dynamics = sys._dynamics(params)
            external = sys._external_at(0, sys._scheduling_from(params))
            known = {var(self.n + k): const(value) for k, value in enumerate(external)}
            found = Program(substitute([*dynamics.update, *dynamics.output], known), self.n)
            kept = self._programs if len(self._programs) < _PROGRAMS else {}
            self._programs = kept | {values: found}
        return found

    def started(self, conditions: Array, guesses: Iterable[Array]) -> Trim | None:
        """Return the first trim that Newton's method reaches from one of the guesses."""
        found = (self._newton(conditions, v, _FAR) for v in guesses)
        return next(filter(None, found), None)

    def guesses(self, first: Array, given: Sequence[int]) -> Iterator[Array]:
        """Yield a guess, and then others that differ from it in the entries not `given`."""
        yield first
        rng = np.random.default_rng(0)
        for size in _SIZES:
            v = size * rng.uniform(0.5, 1.5, self.n)
            v[self.nx :] *= abs(size) == 1
            v[given] = first[given]
            yield v

    def continued(self, trim: Trim, start: Array, end: Array) -> Trim | None:
        """Follow the trim as the conditions move. It is lost where its branch ends or folds."""
        done, step, at = 0.0, 1.0, start
        while done < 1:
            share = min(done + step, 1.0)
            target = end if share == 1 else start + share * (end - start)
            found = self._newton(target, trim.v, _NEAR)
            if found and self._leads_back(found, at, trim.v):
                trim, done, step, at = found, share, 2 * (share - done), target
            elif (step := (share - done) / 2) < _SHORTEST:
                return None
        return trim

    def _leads_back(self, trim: Trim, conditions: Array, old: Array) -> bool:
        """Whether the step can be undone. One that jumped to another branch stays on that."""
        sizes = np.maximum(np.abs(trim.v), np.abs(old))
        sizes += 1e-9 * sizes.max(initial=0) + 1e-300
        step = np.abs((trim.v - old) / sizes)[self.free].max(initial=0)
        back = self._newton(conditions, trim.v, _NEAR)
        return bool(back and np.abs((back.v - old) / sizes).max(initial=0) <= step / 4 + 1e-5)

    def undetermined(self, trim: Trim) -> list[int]:
        """Return the entries of [x, u] that the conditions leave free, to first order."""
        J, terms = self._slopes(trim.matrices)
        null = Decomposition(J[:, self.free], terms[:, self.free]).null
        return [self.free[i] for i in np.flatnonzero(null.any(axis=1))]

    def _slopes(self, matrices: Array) -> tuple[Array, Array]:
        """Return the Jacobian of the residual, and a bound on its terms."""
        J = np.nan_to_num(matrices[self.rows], posinf=0.0, neginf=0.0)
        own = np.eye(*J.shape) * (np.arange(len(J)) < self.nx)[:, None] * bool(self.plant.dt)
        return J - own, np.abs(J) + own

    @np.errstate(all="ignore")
    def _newton(self, conditions: Array, v: Array, steps: int) -> Trim | None:
        try:
            program = self.program(conditions)
        except (LPVError, ArithmeticError, ValueError):  # The plant is undefined at these params.
            return None
        v, size = v.copy(), np.abs(v).max(initial=0)
        v[list(self.held.values())] = conditions[list(self.held)]
        goal = np.append(np.zeros(self.nx), conditions[list(self.outputs)])

        def residual(v: Array) -> Array:
            found = np.array(program.point(v.tolist()))[self.rows] - goal
            found[: self.nx] -= v[: self.nx] * bool(self.plant.dt)
            return found

        for _ in range(steps):
            if not np.isfinite(now := residual(v)).all():
                return None
            matrices = jacobian(program, v)
            J, terms = self._slopes(matrices)
            allowed = TOLERANCE * (terms @ np.abs(v) + np.abs(goal))
            if (np.abs(now) <= allowed).all():
                return Trim(v, np.array(program.point(v.tolist()))[self.nx :], matrices)
            system = Decomposition(J[:, self.free], terms[:, self.free])
            step = np.zeros(self.n)
            step[self.free] = system.solve(-now)
            before = np.linalg.norm(system.rows * np.maximum(np.abs(now) - allowed, 0))
            for damping in 0.5 ** np.arange(25 if steps == _FAR else 4):
                trial = self._cleaned(v + damping * step, v)
                excess = np.maximum(np.abs(residual(trial)) - allowed, 0)
                if np.linalg.norm(system.rows * excess) < (1 - 1e-4 * damping) * before:
                    break
            else:
                # Terms may cancel inside the plant, where its Jacobian does not show them.
                allowed += 4 * rounding_error(program, v)[self.rows]
                y = np.array(program.point(v.tolist()))[self.nx :]
                return Trim(v, y, matrices) if (np.abs(now) <= allowed).all() else None
            v = trial
            for exact in without_noise(v, size := max(size, np.abs(v).max(initial=0))):
                # x' = v, for example, holds to a relative accuracy only if v is exactly zero.
                exact[list(self.held.values())] = conditions[list(self.held)]
                if (np.abs(residual(exact)) <= TOLERANCE * (terms @ np.abs(exact))).all():
                    v = exact
                    break
        return None

    def _cleaned(self, v: Array, old: Array) -> Array:
        """A step that all but cancels an entry means that it should be zero."""
        return np.where(np.abs(v) <= 1e-14 * np.abs(old), 0.0, v)
