"""Finding out whether a system's function depends on the time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from .original import Original, sample
from .paths import Untraceable
from .tracer import Split, trace


def depends_on_time(
    function: Callable[..., Any],
    nstates: int,
    ninputs: int,
    params: Mapping[str, Any],
    box: Array | None = None,
) -> bool:
    """Whether ``function(t, x, u, params)`` varies with t. `box` bounds x and then u.

    A trace shows even a short pulse. A function that cannot be traced is judged by samples.
    """
    nin = nstates + ninputs
    points = sample(nin, box)
    start = Original(Split(function, nstates), nin, params).survey(points)
    for point, value, t in zip(points, start, np.geomspace(1e-4, 1e7, len(points)), strict=True):
        later = Original(Split(function, nstates, t), nin, params).attempt(point)
        if isinstance(later, np.ndarray) and not np.allclose(value, later, 1e-14, 0, True):
            return True
    limits = np.vstack([np.tile([-np.inf, np.inf], (nin, 1)) if box is None else box, [0, np.inf]])
    try:
        timed = trace(
            Split(function, nstates, None), nin + 1, params=params, box=limits, symbolic=False
        )
    except Untraceable:
        return False
    return any(node.mask >> nin for node in timed.function.nodes)
