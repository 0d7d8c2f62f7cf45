"""Why a design cannot succeed: models that are refused, and frozen points with a fixed mode."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import control as ct
import numpy as np

from ..arrays import Array
from ..errors import LPVError
from ..linalg import equilibrate
from ..systems.affine import AffineLPVSystem, lpvss
from ..systems.lfr import LPVLFRSystem
from ..systems.matrices import as_statespace
from .result import listed

#: The most scheduling variables that a design takes. Each one doubles the inequalities.
MAX_VARIABLES = 8
#: A mode counts as hidden below this singular value of the equilibrated rank test.
HIDDEN = 1e-10


def affine_model(sys: Any, caller: str, *, limit: int = MAX_VARIABLES) -> AffineLPVSystem:
    """Return a user's model as an affine system with bounds, or refuse it with the remedy."""
    if isinstance(sys, ct.StateSpace | ct.TransferFunction):
        G = as_statespace(sys, "The model")
        labels = {"inputs": G.input_labels, "outputs": G.output_labels, "states": G.state_labels}
        return lpvss(G.A, G.B, G.C, G.D, dt=G.dt, name=G.name, **labels)
    if isinstance(sys, LPVLFRSystem):
        try:
            sys = sys.to_affine()
        except LPVError:
            raise LPVError(
                f"{sys.name} is rational in p, and {caller} needs a model that is affine in p. "
                "Put a fast filter in the path from w to z, or write the model with lpvss and "
                "give each product or quotient a variable of its own."
            ) from None
    if not isinstance(sys, AffineLPVSystem):
        if isinstance(sys, ct.NonlinearIOSystem):
            raise TypeError(
                f"{sys.name} is a nonlinear system, and {caller} needs an LPV or LTI model. "
                "Pass lpv.embed(sys, region)."
            )
        raise TypeError(f"{caller} needs an LPV or LTI model, not a {type(sys).__name__}.")
    if sys.nscheduling > limit:
        raise LPVError(
            f"{sys.name} has {sys.nscheduling} scheduling variables, and {caller} takes at most "
            f"{limit}, since each one doubles the work. Find an embedding with fewer, with "
            "optimize_embedding(..., objective='count'), or approximate with reduce_scheduling."
        )
    if loose := [v.label for v in sys._structure.variables if v.bounds is None]:
        raise LPVError(
            f"{caller} needs bounds on {listed(loose)} of {sys.name}. Give embed a region, or "
            "set them with replace(bounds=...)."
        )
    return sys


def box(model: AffineLPVSystem) -> Array:
    """Return the bounds, of shape (nscheduling, 2), of a model that `affine_model` accepted."""
    return np.reshape([v.bounds or () for v in model._structure.variables], (-1, 2))


def corners(bounds: Array) -> Array:
    """Return the distinct corners of a box, one to a row."""
    return np.array(list(itertools.product(*map(np.unique, bounds))))


def at(stack: Array, p: Array) -> Array:
    """Return M0 + p1·M1 + …."""
    return stack[0] + np.tensordot(p, stack[1:], 1)


def frozen_obstacle(
    model: AffineLPVSystem,
    *,
    controls: Sequence[int],
    measured: Sequence[int] | None = None,
    decay: float = 0.0,
    interior: bool = True,
) -> str | None:
    """Return sentences that name an unstabilizable or undetectable frozen point, or None.

    `controls` are positions among the inputs, and `measured` among the outputs, or None for state
    feedback. A mode must decay as exp(−decay·t). The corners and the middle are always tried. The
    search of the `interior` takes longer, and is meant for after a failure. None proves nothing.
    """
    tests = [(model.A, model.B[:, :, list(controls)], "stabilizable", "no control moves")]
    if measured is not None:
        A, C = model.A.swapaxes(1, 2), model.C[:, list(measured)].swapaxes(1, 2)
        tests.append((A, C, "detectable", "no measurement sees"))
    for A, B, quality, cause in tests:
        test = _RankTest(A, B, box(model), model.dt, decay)
        for p in test.points(interior):
            distance, mode = test(p)
            if distance < HIDDEN:
                remedy = "an actuator" if quality == "stabilizable" else "a sensor"
                return (
                    f"The plant is not {quality}{_place(model, p)}: {cause} its mode at "
                    f"{'z' if model.dt else 's'} = {mode if mode.imag else mode.real:.4g}"
                    + (f", which is slower than decay = {decay:g}. " if decay else ". ")
                    + ("Keep that point out of the bounds, or add " if len(p) else "Add ")
                    + f"{remedy}."
                    + (" If the mode is a weight's, make it stable." if measured else "")
                )
    return None


def _place(model: AffineLPVSystem, p: Array) -> str:
    p = np.where(np.abs(p) < 1e-9 * np.ptp(box(model), axis=1), 0.0, p)
    values = [f"{label} = {v:.6g}" for label, v in zip(model.scheduling_labels, p, strict=True)]
    return f" at the frozen point {', '.join(values)}" if values else ""


class _RankTest:
    """Hautus's test: how near [A(p) − λI, B(p)] is to losing rank at a mode λ that must move."""

    def __init__(self, A: Array, B: Array, bounds: Array, dt: Any, decay: float) -> None:
        self.stack, self.bounds = np.concatenate([A, B], axis=2), bounds
        self.size = at(np.abs(self.stack), np.abs(bounds).max(axis=1))
        self.identity = np.eye(*self.size.shape)
        self.radius = np.exp(-decay * float(dt)) if dt else None
        self.decay = decay
        self.scales: dict[float, list[Array]] = {}

    def __call__(self, p: Array) -> tuple[float, complex]:
        M = at(self.stack, p)
        modes = np.linalg.eigvals(M[:, : len(M)]).astype(complex)
        if self.radius is None:
            slow = modes.real >= -self.decay - 1e-14 * np.abs(modes).max(initial=0)
        else:
            slow = np.abs(modes) >= self.radius * (1 - 1e-14)
        found = [(self._distance(M, mode), mode) for mode in modes[slow & (modes.imag >= 0)]]
        return min(found, key=lambda pair: pair[0], default=(np.inf, 0j))

    def points(self, interior: bool) -> Iterator[Array]:
        low, high = self.bounds.T
        starts = [self.bounds.mean(axis=1), *corners(self.bounds)]
        yield from starts
        if interior and len(low):
            starts += list(np.random.default_rng(0).uniform(low, high, (30, len(low))))
            starts.sort(key=lambda p: self(p)[0])
            yield from map(self._descend, starts[:4] + starts[4 :: len(starts) // 4])

    def _descend(self, p: Array) -> Array:
        """Newton's method for a zero of the distance, which is shaped like |p − p*| near one."""
        low, high = self.bounds.T
        for _ in range(25):
            value = self(p)[0]
            if not HIDDEN / 100 < value < np.inf:
                break
            h = np.where(2 * p > low + high, -1e-3, 1e-3) * min(value, 1e-2)
            slope = np.array([self(p + d)[0] - value for d in np.diag(h * (high - low))]) / h
            slope[~np.isfinite(slope) | (p <= low) & (slope > 0) | (p >= high) & (slope < 0)] = 0
            if not slope @ slope > 0:
                break
            p = np.clip(p - value * (high - low) * slope / (slope @ slope), low, high)
        return p

    def _distance(self, M: Array, mode: complex) -> float:
        # Any one scaling in which the rank is plainly full proves that it is.
        level = float(2.0 ** np.frexp(abs(mode))[1]) if mode else 0.0
        if level not in self.scales:
            self.scales[level] = _scalings(self.size + level * self.identity)
        shifted = (M - mode * self.identity) * np.array(self.scales[level])
        return float(np.linalg.svd(shifted, compute_uv=False)[:, -1].max())


def _scalings(size: Array) -> list[Array]:
    """Two equilibrations. The second starts from a fit of the logarithms, which no unit affects."""
    n, m = size.shape
    pattern = (size > 0).astype(float)
    logs = np.log2(np.where(size > 0, size, 1.0))
    normal = np.block([[np.diag(pattern.sum(1)), pattern], [pattern.T, np.diag(pattern.sum(0))]])
    fit = np.linalg.lstsq(normal, -np.concatenate([logs.sum(1), logs.sum(0)]), rcond=None)[0]
    starts = np.ones((n, m)), 2.0 ** np.add.outer(fit[:n], fit[n:])
    return [start * np.outer(*equilibrate(start * size)) for start in starts]
