"""The points that a reduced model is fitted on, and those that it is judged on."""

from typing import Any

import control as ct
import numpy as np

from ...arrays import Array, real_array
from ...functions.derivatives import jacobian
from ...functions.program import Program
from ...systems.structure import Structure

#: Data are thinned to about this many points, and a region gets a quarter as many.
MAX_POINTS = 24000
_SWEEPS = 12


def from_response(data: Any, nx: int, nu: int) -> tuple[Array, Array]:
    """Return columns [x, u] to fit on, and the last quarter of each trace to judge on.

    Neighbouring samples are nearly equal, so a random split would flatter the fit.
    """
    if not isinstance(data, ct.TimeResponseData):
        raise TypeError("data must be a response from lpv.simulate or ct.input_output_response.")
    if (data.nstates, data.ninputs) != (nx, nu) or data.x is None:
        raise ValueError(
            f"data has {data.nstates} states and {data.ninputs} inputs, but the model has {nx} and "
            f"{nu}. Simulate the model itself, or its plant."
        )
    x = real_array(data.x, "data's states").reshape(nx, -1, len(data.t))
    u = real_array(data.u, "data's inputs").reshape(nu, -1, len(data.t)) if nu else x[:0]
    if len(data.t) < 8:
        raise ValueError(f"data has {len(data.t)} samples. Give a longer response.")
    parts = np.split(np.vstack([x, u]), [3 * len(data.t) // 4], axis=-1)
    rng = np.random.default_rng(0)
    fit, held = (
        rng.permutation(part.reshape(nx + nu, -1), axis=1)[:, :MAX_POINTS] for part in parts
    )
    return fit, held


def from_region(s: Structure) -> tuple[Array, Array]:
    """Return seeded columns [x, u] inside the region, to fit on and to judge on.

    Each walks at random from the embedding point. What the region leaves free moves by up to 1.
    """
    assert s.map
    start, rng = np.concatenate([s.x0, s.u0]), np.random.default_rng(0)
    signals = s.map.signals.of(s.arguments([]))
    program = Program([signals[k] for k in s.map.region], len(start))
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

    def walk(steps: Array) -> None:
        values, slack = program.columns(points + steps), 1e-12 * np.abs(here)
        inside = ((low - slack <= values) & (values <= high + slack)).all(axis=0)
        points[:, inside] += steps[:, inside]

    walk(free @ rng.uniform(-1, 1, points.shape))
    for _ in range(_SWEEPS):
        for move in moves.T:
            walk(np.outer(move, rng.uniform(-1, 1, points.shape[1])))
    fit, held = np.hsplit(points, [3 * points.shape[1] // 4])
    return fit, held
