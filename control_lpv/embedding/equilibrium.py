"""Equilibria of a nonlinear plant, found and judged whatever the units of its signals."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

from ..arrays import Array
from ..functions.differentiation.derivatives import jacobian
from ..functions.differentiation.rounding import rounding_error
from ..functions.evaluation.function import StaticFunction
from ..functions.evaluation.program import Program
from ..linalg import Decomposition, without_noise
from ..systems.loop import explanation
from ..systems.nlfr import NLFRSystem
from ..systems.realization import static_matrix
from .region import Region

#: An equation holds if its residual is below this, relative to the terms that cancel in it.
TOLERANCE = 1e-13
_STEPS, _STARTS = 60, 8
#: Sizes of state to start from. Pressures and temperatures in SI units lie far from the origin.
_SIZES = 10.0 ** np.array([0, 1, -1, 3, -3, 5, 7])


class Equations:
    """The plant's dx, z and y as functions of v = [x, u]."""

    def __init__(self, plant: NLFRSystem, f: StaticFunction) -> None:
        self.m, self.f, self.labels = plant._matrices, f, plant._w
        self.nx, self.n, self.discrete = self.m.nx, self.m.nx + self.m.nu, plant._discrete
        self.linear = np.hstack([static_matrix(self.m.A, plant._discrete), self.m.Bu])
        loop, signals = plant._closed(f)
        self._w, self._z = loop.w, signals[self.nx : self.nx + self.m.nz]
        self._program = Program([*self._w, *self._z], self.n)

    def feedback(self, v: Array, z0: Array | None = None) -> list[Array]:
        """Return w and z. If `z0` is given, z is taken to have that value."""
        if z0 is not None:
            return [self.f(z0), z0]
        return np.split(self._program.columns(v[:, None])[:, 0], [self.m.nw])

    def values(self, v: Array, z0: Array | None = None) -> tuple[Array, Array, Array]:
        """Return dx, z and y."""
        m, (w, z) = self.m, self.feedback(v, z0)
        with np.errstate(all="ignore"):
            return self.linear @ v + m.Bw @ w, z, m.outer[self.nx :] @ v + m.Dyw @ w

    def signals(self, v: Array, z0: Array | None = None) -> Array:
        """Return [z, x, u], which a region limits."""
        return np.concatenate([self.feedback(v, z0)[1], v])

    def slopes(self, v: Array) -> tuple[Array, Array, Array]:
        """Return the Jacobian of dx, a bound on its terms, and the Jacobian of `signals`."""
        J = jacobian(self._program, v)
        Jw, Jz = np.vsplit(np.where(np.isfinite(J), J, 0.0), [self.m.nw])
        terms = np.abs(self.linear) + np.abs(self.m.Bw) @ np.abs(Jw)
        return self.linear + self.m.Bw @ Jw, terms, np.vstack([Jz, np.eye(self.n)])

    def residual(self, v: Array, z0: Array | None = None) -> tuple[Array, Array]:
        """Return dx, and z − z0 if `z0` is given, with the size below which each counts as zero."""
        m, w = self.m, self.feedback(v, z0)[0]
        with np.errstate(all="ignore"):
            if z0 is None:
                terms = self.slopes(v)[1] if v.any() else self.linear
                M, N, target = self.linear, m.Bw, 0.0 * v[: self.nx]
            else:
                M, N = np.vstack([self.linear, m.to_z]), np.vstack([m.Bw, m.Dzw])
                terms, target = np.abs(M), np.concatenate([np.zeros(self.nx), z0])
            size = np.abs(terms) @ np.abs(v) + np.abs(N) @ np.abs(w)
            residual = M @ v + N @ w - target
            allowed = TOLERANCE * np.where(np.isfinite(size), size, 0.0)
            if z0 is None and not (np.abs(residual) <= allowed).all():
                allowed = allowed + self.rounding(v)
            return residual, allowed

    def at_rest(self, v: Array, z0: Array | None = None) -> bool:
        """Whether v is an equilibrium, to within rounding."""
        residual, allowed = self.residual(v, z0)
        return bool((np.abs(residual) <= allowed).all())

    def rounding(self, v: Array) -> Array:
        """Return the error in dx from terms that cancel inside f, as in deviation variables."""
        return 4 * np.abs(self.m.Bw) @ rounding_error(self._program, v)[: self.m.nw]

    def explain(self, v: Array) -> str:
        return explanation(v, self._w, self._z, (self.f.nodes, self.f.variables, self.labels), "")


def settled(equations: Equations, v: Array, z0: Array | None = None) -> Array | None:
    """Return v if it is an equilibrium, once any entries that are only rounding error are zero."""
    if not np.isfinite(v).all():
        return None
    # x' = v, for example, holds to a relative accuracy only if the speed v is exactly zero.
    for trial in without_noise(v, np.abs(v).max(initial=0)):
        if equations.at_rest(trial, z0):
            return trial
    return None


def equilibrium(equations: Equations, region: Region) -> Array | None:
    """Find an equilibrium inside the region and near its middle, or else one with u = 0."""
    for start in _starts(equations, region):
        found = _newton(equations, region, start)
        if found is not None and not region and _on_asymptote(equations, found):
            continue
        if found is not None and not region.contains(equations.signals(found)):
            found = _newton(equations, region, _constrained(equations, region, found), steer=False)
        if found is not None and region.contains(equations.signals(found)):
            return found
    return None


def continued(equations: Equations, plant: NLFRSystem, v: Array, u: Array) -> Array | None:
    """Follow the equilibrium near v = [x, u] as the input moves to `u`, or return None."""
    region, start, done, step = Region(plant, None, inherit=False), v[equations.nx :], 0.0, 0.25
    while step > 1e-3:
        share = min(done + step, 1.0)
        target = u if share == 1 else start + share * (u - start)
        found = _newton(equations, region, np.append(v[: equations.nx], target), steer=False)
        if found is not None and share == 1:
            return found
        v, done, step = (v, done, step / 2) if found is None else (found, share, step)
    return None


def _starts(equations: Equations, region: Region) -> Iterator[Array]:
    """Yield points to search from. Positive states come first, as physical ones often are."""
    rng = np.random.default_rng(0)
    yield nearest(equations, region)
    if region:
        for _ in range(_STARTS - 1):
            yield nearest(equations, region, rng.uniform(-1, 1, len(region.limited)))
        return
    n = equations.nx
    positive = _SIZES[:, None] * rng.uniform(0.5, 1.5, (len(_SIZES), n))
    mixed = _SIZES[:4, None] * rng.normal(size=(4, n))
    for x in (*positive[:3], *-positive[:3], *mixed, *positive[3:], *-positive[3:]):
        yield np.pad(x, (0, equations.m.nu))


def _on_asymptote(equations: Equations, v: Array) -> bool:
    """Whether dx is zero only by rounding, as sqrt(1 + x²) − x is far out.

    Its slope is then lost in the rounding of its terms too, though it is not further in.
    """

    def rank(point: Array) -> tuple[int, NDArray[np.bool_]]:
        with np.errstate(all="ignore"):
            J, terms = (M[:, : equations.nx] for M in equations.slopes(point)[:2])
        # Larger terms leave a margin in the decision of rank.
        return Decomposition(J, 100 * terms).rank, terms > 0

    outer, pattern = rank(v)
    further_in = (rank(share * v) for share in (1e-4, 1e-8))
    return outer < equations.nx and any(
        inner > outer and np.array_equal(pattern, same) for inner, same in further_in
    )


def nearest(equations: Equations, region: Region, shift: Array | float = 0.0) -> Array:
    """Return the v whose signals are nearest the region's middle, moved by `shift` half-widths."""
    v = np.zeros(equations.n)
    rows = np.vstack([equations.m.to_z, np.eye(equations.n)])
    for step in range(20 if equations.m.Dzw.any() else 1):
        signals = equations.signals(v) if step else rows @ v
        if not region or not np.isfinite(signals).all():
            break
        goals = region.goals(equations.slopes(v)[2] if step else rows, signals, equations.nx, shift)
        v = v + Decomposition(np.zeros((0, len(v)))).smallest(np.zeros(0), *goals)
    return v


@np.errstate(all="ignore")  # Where f is all but flat a step overflows, and is then turned down.
def _newton(equations: Equations, region: Region, v: Array, steer: bool = True) -> Array | None:
    """Newton's method, which spends any freedom on moving towards the region's middle."""
    free = np.arange(equations.n) < (equations.n if region else equations.nx)
    for count in range(_STEPS):
        dx = equations.values(v)[0]
        if not np.isfinite(dx).all():
            return None
        steering = steer and bool(region) and count < _STEPS // 4
        if not steering and (found := settled(equations, v)) is not None:
            return found
        J, terms, S = equations.slopes(v)
        system, signals = Decomposition(J[:, free], terms[:, free]), equations.signals(v)
        goals = region.goals(S, signals, equations.nx) if region else []
        if not steering:
            goals = [(W, 0 * target) for W, target in goals]
        step = np.zeros(len(v))
        step[free] = system.smallest(-dx, *goals)
        if steering and (np.abs(step) <= 1e-10 * np.abs(v)).all():
            steer = False
            continue
        allowed = 1e-2 * system.rows * (terms @ np.abs(step)) if steering else 0.0
        moved = _damped(lambda v, rows=system.rows: rows * equations.values(v)[0], v, step, allowed)  # type: ignore[misc]
        if moved is None and not steering:
            return None
        v, steer = (v, False) if moved is None else (moved, steer)
    return None


def _damped(
    residual: Callable[[Array], Array], v: Array, step: Array, allowed: Array | float
) -> Array | None:
    """Shorten the step until it lowers the residual, or keeps it below `allowed`."""
    with np.errstate(all="ignore"):
        before = np.abs(residual(v)).max(initial=0)
        for damping in 0.5 ** np.arange(25):
            trial = v + damping * step
            # A step that all but cancels an entry means that it should be zero.
            trial[np.abs(trial) <= 1e-14 * np.abs(v)] = 0.0
            after = np.abs(residual(trial)).max(initial=0)
            if after < (1 - 1e-4 * damping) * before or after <= damping * np.max(
                allowed, initial=0
            ):
                return trial
    return None


def _constrained(equations: Equations, region: Region, v: Array) -> Array:
    """Move an equilibrium that lies outside the region to the edge of it, by SciPy's SLSQP."""
    J, terms, S = equations.slopes(v)
    system = Decomposition(J, terms)
    reach = np.abs(S[region.limited] / region.radius[:, None]).max(axis=0)
    units = np.where(reach > 0, 1 / np.where(reach > 0, reach, 1), np.abs(v) + system.columns)
    rows = 1 / np.maximum(terms @ units, 1e-300)

    def place(d: Array) -> Array:
        return region.place(equations.signals(v + units * d))

    with np.errstate(all="ignore"):
        result = scipy.optimize.minimize(
            lambda d: np.nan_to_num(place(d) @ place(d), nan=1e300),
            np.zeros(len(v)),
            method="SLSQP",
            constraints=[
                {"type": "eq", "fun": lambda d: rows * equations.values(v + units * d)[0]},
                {"type": "ineq", "fun": lambda d: 0.999 - place(d) ** 2},
            ],
        )
    return v + units * np.nan_to_num(result.x)
