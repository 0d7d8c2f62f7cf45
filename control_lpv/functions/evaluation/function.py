"""A static function: a graph with its argument count, its symbols and its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ...arrays import Array, real_array
from ..expression.graph import Node, const, var, walk
from ..expression.rewrite import build, rebuilt, rewrite, substitute
from .program import Program

#: One node as (op, positions of its arguments in the list of records, data).
Record = tuple[str, tuple[int, ...], Any]


class StaticFunction:
    """An immutable function from `nin` numbers to `nout` numbers.

    Attributes
    ----------
    nodes
        The results, in terms of var(0) ... var(nin − 1) and of parameters.
    variables
        A SymPy symbol for each argument. They serve only to show the function.
    params
        The values that its parameters have unless others are given.
    """

    def __init__(
        self,
        nodes: Sequence[Node],
        nin: int,
        variables: Sequence[Any] | None = None,
        params: Mapping[str, Any] | None = None,
    ) -> None:
        self.nodes = tuple(nodes)
        self.nin, self.nout = nin, len(self.nodes)
        self.variables = tuple(default_symbols(nin) if variables is None else variables)
        self.params = dict(params or {})

    def __call__(self, z: Any, params: Mapping[str, Any] | None = None) -> Array:
        """Evaluate at a point of shape (nin,), or at columns of shape (nin, ...)."""
        function = self.bind(params) if params else self.bound
        points = as_points(z, self.nin, "z")
        columns = points.reshape(self.nin, int(np.prod(points.shape[1:])))
        return function.program.columns(columns).reshape(self.nout, *points.shape[1:])

    def of(self, args: Sequence[Node]) -> list[Node]:
        """Return the results with `args` in place of the variables."""
        return substitute(self.nodes, {var(i): arg for i, arg in enumerate(args)})

    @cached_property
    def unbound(self) -> bool:
        """Whether the results depend on parameters."""
        return any(
            node.op == "param" or (node.op == "call" and node.data.unbound)
            for node in walk(self.nodes)
        )

    @cached_property
    def bound(self) -> StaticFunction:
        """The function with its parameters fixed at their own values."""
        return self.bind(None)

    def bind(self, params: Mapping[str, Any] | None) -> StaticFunction:
        """Fix the parameters, at `params` where it names them and else at their own values."""
        if not self.unbound:
            return self
        values = {**self.params, **(params or {})}

        def rule(node: Node, args: list[Any]) -> Any:
            if node.op == "param":
                return const(self._entry(values, *node.data))
            return node.data.bind(args, values) if node.op == "call" else rebuilt(node, args)

        return StaticFunction(rewrite(self.nodes, rule), self.nin, self.variables)

    def _entry(
        self, values: Mapping[str, Any], key: str, index: tuple[int, ...], default: Any = None
    ) -> float:
        value = real_array(values.get(key, default), f"params[{key!r}]", infinite=True)
        shape = np.shape(self.params[key] if default is None else default)
        if value.shape != shape and not (value.size == 1 and shape == ()):
            raise ValueError(
                f"params[{key!r}] has shape {value.shape}, but f was built with shape {shape}. "
                "Give a value of that shape, or build the system again."
            )
        return float(value.reshape(shape)[index])

    @cached_property
    def program(self) -> Program:
        return Program(self.bound.nodes, self.nin)

    def __deepcopy__(self, memo: dict[int, Any]) -> StaticFunction:
        return self

    def __repr__(self) -> str:
        return f"<static function of {self.nin} variables with {self.nout} results>"


def default_symbols(n: int, prefix: str = "z") -> list[Any]:
    return [sympy.Symbol(f"{prefix}[{i}]", real=True) for i in range(n)]


def as_points(value: Any, size: int, name: str) -> Array:
    """Return one point, of shape (size,), or columns of points, of shape (size, ...)."""
    points = real_array(value, name)
    if size == 1 and (points.ndim == 0 or (points.ndim == 1 and points.size != 1)):
        return points[np.newaxis]
    if points.ndim == 0 or len(points) != size:
        raise ValueError(
            f"{name} has shape {points.shape}. Give one point of shape ({size},), "
            f"or points as the columns of an array of shape ({size}, n)."
        )
    return points


def flatten(roots: Sequence[Node]) -> tuple[list[Record], list[int]]:
    """List a graph's nodes, arguments first, and the positions of the roots among them."""
    positions: dict[Node, int] = {}
    records: list[Record] = []
    for node in walk(roots):
        positions[node] = len(records)
        records.append((node.op, tuple(positions[arg] for arg in node.args), node.data))
    return records, [positions[root] for root in roots]


def unflatten(records: Sequence[Record], roots: Sequence[int]) -> list[Node]:
    """The inverse of `flatten`."""
    nodes: list[Any] = []
    for op, args, data in records:
        nodes.append(build(op, [nodes[i] for i in args], data))
    return [nodes[i] for i in roots]
