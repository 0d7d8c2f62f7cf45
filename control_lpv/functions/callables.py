"""From a Python function to a static function: traced if possible, and else a black box."""

from __future__ import annotations

import inspect
import pickle
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import TracingError
from .blackbox import BlackBox
from .blocks import Block, call
from .finite_differences import derivative
from .function import StaticFunction
from .graph import Node, var
from .tracing.original import Original, copied, sample
from .tracing.paths import Untraceable
from .tracing.tracer import trace_surveyed


def from_callable(
    function: Callable[..., Any],
    nin: int,
    *,
    params: Mapping[str, Any] | None = None,
    box: Array | None = None,
    name: str = "f",
) -> StaticFunction:
    """Like `trace`, but always with a result, in which any parameter can be changed by `bind`."""
    original = Original(function, nin, params, name)
    points = sample(nin, box)
    values = original.survey(points)
    if params is None:
        return _by_value(original, points, values, box)
    with suppress(Untraceable):
        return trace_surveyed(original, points, values, box, symbolic=True).function
    params = copied(dict(params))
    block = Retraced(function, params, _by_value(original, points, values, box), box, name)
    return StaticFunction(call(block, [var(i) for i in range(nin)]), nin, params=params)


def _by_value(
    original: Original, points: Array, values: Array, box: Array | None
) -> StaticFunction:
    """Return the graph or the black box, with the values of the parameters built in."""
    try:
        nodes = trace_surveyed(original, points, values, box, symbolic=False).function.nodes
    except Untraceable as error:
        reason = str(error)
        block = BlackBox(
            original,
            values.shape[1],
            reason + ("" if error.located else _source(original.function)),
        )
        nodes = tuple(call(block, [var(i) for i in range(original.nin)]))
    return StaticFunction(nodes, original.nin)


def _source(function: Any) -> str:
    """Say where a function is defined."""
    function = inspect.unwrap(getattr(function, "func", function))
    for candidate in (function, type(function).__call__):
        if code := getattr(candidate, "__code__", None):
            return f" ({code.co_filename}:{code.co_firstlineno})"
    return ""


class Retraced(Block):
    """A function whose parameters cannot be leaves of a graph, and is traced anew for each value.

    If the function cannot be pickled, a pickled copy keeps only the graph for its own values.
    """

    unbound = True

    def __init__(
        self,
        function: Callable[..., Any] | None,
        params: dict[str, Any],
        own: StaticFunction,
        box: Array | None,
        name: str,
    ) -> None:
        self.function, self.params, self.own, self.box = function, params, own, box
        self.nin, self.nout, self.description = own.nin, own.nout, name
        # A solver binds the same values at every step.
        self._latest = (params, own)

    def __call__(self, args: Array) -> Array:
        return self.own.program.columns(args)

    def tangent(self, args: Array, directions: Array) -> Array:
        columns = [derivative(self.own, args, direction) for direction in directions.T]
        return np.reshape(columns, (-1, self.nout)).T

    def bind(self, args: Sequence[Node], params: Mapping[str, Any]) -> list[Node]:
        values = {**self.params, **params}
        for known, result in ((self.params, self.own), self._latest):
            if _same(known, values):
                return result.of(args)
        if self.function is None:
            raise TracingError(
                f"{self.description} must be traced again for other params, but it was lost in "
                "pickling. Define it with def at the top level of a module, or build it again."
            )
        original = Original(self.function, self.nin, values, self.description)
        points = sample(self.nin, self.box)
        result = _by_value(original, points, original.survey(points), self.box)
        if result.nout != self.nout:
            raise ValueError(
                f"With these params {self.description} returns {result.nout} values, but it was "
                f"built with {self.nout}. Build the system again."
            )
        self._latest = (copied(values), result)
        return result.of(args)

    def __reduce__(self) -> tuple[Any, ...]:
        function = self.function
        try:
            pickle.dumps(function)
        except Exception:
            function = None
        return Retraced, (function, self.params, self.own, self.box, self.description)

    def __deepcopy__(self, memo: dict[int, Any]) -> Retraced:
        return self


def _same(a: Any, b: Any) -> bool:
    """Whether two values of parameters are surely equal."""
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return isinstance(a, np.ndarray | np.generic | int | float | str) and np.array_equal(a, b)
