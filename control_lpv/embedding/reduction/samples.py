"""The points that a reduced model is fitted on, and those that it is judged on."""

from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
from numpy.typing import NDArray

from ...arrays import Array, real_array
from ...functions.derivatives import jacobian
from ...functions.graph import walk
from ...functions.implicit import Implicit
from ...functions.native import compile_program
from ...functions.program import Program
from ...systems.structure import Structure

#: Data are thinned to about this many points, and a region gets a quarter as many.
MAX_POINTS = 24000
_SWEEPS = 12
#: A response has settled if no signal covers this share of its range in the last quarter.
_SETTLED = 0.25


def evaluator(program: Program) -> Callable[[Array], Array]:
    """Return a program's function of columns. Python solves algebraic loops too slowly for it."""
    loops = any(isinstance(node.data, Implicit) for node in walk(program.outputs))
    return (compile_program(program, vectorized=True) if loops else None) or program.columns


def from_response(data: Any, nx: int, nu: int) -> tuple[Array, Array]:
    """Return columns [x, u] to fit on, and others to judge on."""
    if not isinstance(data, ct.TimeResponseData):
        raise TypeError(
            "data must be one response from lpv.simulate or ct.input_output_response. For several "
            "traces, give lpv.simulate a batch."
        )
    if (data.nstates, data.ninputs) != (nx, nu) or data.x is None:
        raise ValueError(
            f"data has {data.nstates} states and {data.ninputs} inputs, but the model has {nx} and "
            f"{nu}. Simulate the model itself, or its plant."
        )
    x = real_array(data.x, "data's states").reshape(nx, -1, len(data.t))
    u = real_array(data.u, "data's inputs").reshape(nu, -1, len(data.t)) if nu else x[:0]
    if len(data.t) < 8:
        raise ValueError(f"data has {len(data.t)} samples. Give a longer response.")
    signals, rng = np.vstack([x, u]), np.random.default_rng(0)
    out = _held_out(signals)
    fit, held = (
        rng.permutation(signals[..., times].reshape(nx + nu, -1), axis=1)[:, :MAX_POINTS]
        for times in (~out, out)
    )
    return fit, held


def _held_out(signals: Array) -> NDArray[np.bool_]:
    """Mark the last quarter of the times, or every fourth short stretch if the response settles.

    Neighbouring samples are nearly equal, so a random split would flatter the fit. But a tail that
    is at rest would judge it at a single point.
    """
    times = np.arange(signals.shape[-1])
    last = times >= 3 * len(times) // 4
    whole = np.ptp(signals, axis=-1).max(axis=1, keepdims=True)
    if (np.ptp(signals[..., last], axis=-1) > _SETTLED * whole).any():
        return last
    moving = (np.abs(signals - signals[..., -1:]) > 0.02 * whole[..., None]).any(axis=(0, 1))
    return times // max(1, int(moving.sum()) // 24) % 4 == 1


def from_region(s: Structure) -> tuple[Array, Array]:
    """Return seeded columns [x, u] inside the region, to fit on and to judge on.

    Each walks at random from the embedding point. What the region leaves free moves by up to 1.
    """
    assert s.map
    start, rng = np.concatenate([s.x0, s.u0]), np.random.default_rng(0)
    signals = s.map.signals.of(s.arguments([]))
    program = Program([signals[k] for k in s.map.region], len(start))
    evaluate = evaluator(program)
    low, high = np.array(list(s.map.region.values())).T[:, :, None]
    here = program.columns(start[:, None])
    gaps = np.abs(np.hstack([low, high]) - here)
    widths = np.where(np.isfinite(high - low), high - low, 2 * gaps.min(axis=1, keepdims=True) + 1)
    slopes = np.nan_to_num(jacobian(program, start))
    units = np.where(widths > 0, widths, 1e-9 * (1 + np.abs(here)))
    moves = np.linalg.pinv(slopes / units) * (widths > 0).T
    free = np.eye(len(start)) - np.linalg.pinv(slopes) @ slopes
    free = free * (np.abs(free) > 1e-12)
    points = np.tile(start[:, None], MAX_POINTS // 4)

    reached, slack = np.tile(here, points.shape[1]), 1e-12 * np.abs(here)

    def inside(values: Array, slack: Array) -> NDArray[np.bool_]:
        return ((low - slack <= values) & (values <= high + slack)).all(axis=0)

    def take(steps: Array) -> None:
        # Far outside the region an algebraic loop may have no solution, which is slow to find out.
        tried = np.flatnonzero(inside(reached + slopes @ steps, 0.02 * units))
        values = evaluate(points[:, tried] + steps[:, tried])
        good = inside(values, slack)
        points[:, tried[good]] += steps[:, tried[good]]
        reached[:, tried[good]] = values[:, good]

    take(free @ rng.uniform(-1, 1, points.shape))
    for _ in range(_SWEEPS):
        for move in moves.T:
            take(np.outer(move, rng.uniform(-1, 1, points.shape[1])))
    fit, held = np.hsplit(points, [3 * points.shape[1] // 4])
    return fit, held
