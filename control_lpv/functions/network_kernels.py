"""Machine code for matrices and networks. Importing this module imports numba."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from ..arrays import Array
from .blocks import Kernel


@cache
def _compiled(function: Callable[..., None]) -> Any:
    signature = numba.void(*[numba.types.CPointer(numba.float64)] * 4)
    try:
        return numba.cfunc(signature, cache=True)(function)
    except (RuntimeError, OSError):  # There is nowhere to keep the cache.
        return numba.cfunc(signature)(function)


def _linear(data: Any, args: Any, out: Any, work: Any) -> None:
    rows, columns = int(data[0]), int(data[1])
    for i in range(rows):
        out[i] = 0.0
    for j in range(columns):
        for i in range(rows):
            out[i] += data[2 + j * rows + i] * args[j]


def linear_kernel(matrix: Array) -> Kernel:
    return Kernel(_compiled(_linear).address, np.concatenate([matrix.shape, matrix.T.ravel()]), 0)
