"""The exact recursion of a discrete-time system."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from .equations import Code

#: The work between two pauses, in nanoseconds.
_STRETCH = 2e7


def recur(code: Code, signals: Array, readings: Array, pause: Callable[[], None]) -> None:
    """Fill in the states in `signals`, and the readings, at least until one is not finite."""
    count, n = signals.shape[1], len(code.program.outputs) - len(readings)
    if (native := code.native) is None:
        for k in range(count):
            result = code.program.point(signals[:, k].tolist())
            readings[:, k] = result[n:]
            if k + 1 < count:
                signals[:n, k + 1] = result[:n]
            # A black box is not asked for its value at NaN.
            if not np.isfinite(result[:n]).all():
                return
            pause()
        return

    from .kernels import recursion

    arrays = np.empty(native.work), signals, readings, np.empty(native.nin), np.empty(native.nout)
    stretch = max(1, int(_STRETCH / code.cost))
    for start in range(0, count, stretch):
        recursion(native.address, *arrays, start, min(start + stretch, count))
        pause()
