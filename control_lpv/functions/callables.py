"""From a Python function to a static function: traced if possible, and else a black box."""

from collections.abc import Callable, Mapping
from typing import Any

from ..arrays import Array
from .blackbox import BlackBox
from .blocks import call
from .function import StaticFunction
from .graph import var
from .tracing.original import Original, sample


def from_callable(
    function: Callable[..., Any],
    nin: int,
    *,
    params: Mapping[str, Any] | None = None,
    box: Array | None = None,
    name: str = "f",
) -> StaticFunction:
    original = Original(function, nin, params, name)
    nout = original.survey(sample(nin, box)).shape[1]
    block = BlackBox(original, nout, "it was not traced")
    return StaticFunction(call(block, [var(i) for i in range(nin)]), nin, params=params)
