"""The table of primitives: all that is known of each function of one variable."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from .graph import Node, Operand, as_node, branch, const, constant, make, powi


@dataclass(frozen=True, eq=False, kw_only=True)
class Primitive:
    """A function g of one variable. Calling it on a node builds g(node).

    Attributes
    ----------
    name, parameters
        What `primitive` takes to return it. They are what a file saves.
    symbolic
        g on a SymPy expression.
    derivative
        Builds g'(a), which at a kink is the mean of the two sides.
    slope
        Builds (g(a) − g(b))/(a − b) in a form free of cancellation and overflow.
    ufunc
        g on arrays, if g is a function of the C library. Generated code calls it by `c_name`,
        which is also its name in `math`.
    expand
        Builds g(a) from other operations, if g has no `ufunc`.
    view
        Builds a closed form of the slope for people to read, if there is a short one.
    singular
        Whether the slope can be unbounded where g is finite.
    """

    name: str
    parameters: tuple[Any, ...] = ()
    symbolic: Callable[[Any], Any]
    derivative: Callable[[Node], Node]
    slope: Callable[[Node, Node], Node]
    ufunc: Callable[[Any], Any] | None = None
    expand: Callable[[Node], Node] | None = None
    view: Callable[[Node, Node], Node] | None = None
    singular: bool = False

    @property
    def c_name(self) -> str:
        return "fabs" if self.name == "abs" else self.name

    def __call__(self, a: Operand) -> Node:
        a = as_node(a)
        if a.op != "const":
            return make("fn", (a,), self)
        if self.expand:
            return self.expand(a)
        assert self.ufunc
        with np.errstate(all="ignore"):
            return const(self.ufunc(a.data))

    def secant(self, a: Node, b: Node) -> Node:
        """Build the slope of g between a and b."""
        if a is b:
            return self.derivative(a)
        return self.slope(a, b) if constant(a, b) else make("secant", (a, b), self)

    def __reduce__(self) -> tuple[Any, ...]:
        return primitive, (self.name, *self.parameters)

    def __repr__(self) -> str:
        return self.name


#: For each saved name, the function from its parameters to the primitive.
TABLE: dict[str, Callable[..., Primitive]] = {}


def primitive(name: str, *parameters: Any) -> Primitive:
    """Look a primitive up by its saved name."""
    return TABLE[name](*parameters)


def _define(name: str, **known: Any) -> Primitive:
    entry = Primitive(name=name, **known)
    TABLE[name] = lambda: entry
    return entry


def _quotient(g: Callable[[Node], Node], dg: Callable[[Node], Node]) -> Any:
    return lambda a, b: branch(a - b, *(((g(a) - g(b)) / (a - b)), dg(a), (g(a) - g(b)) / (a - b)))


def _draft(name: str, symbolic: Any, derivative: Any, **known: Any) -> Primitive:
    slope = _quotient(lambda a: primitive(name)(a), derivative)
    return _define(name, symbolic=symbolic, derivative=derivative, slope=slope, **known)


sin: Primitive = _draft("sin", sympy.sin, lambda a: cos(a), ufunc=np.sin)
cos: Primitive = _draft("cos", sympy.cos, lambda a: -sin(a), ufunc=np.cos)
exp: Primitive = _draft("exp", sympy.exp, lambda a: exp(a), ufunc=np.exp)
log: Primitive = _draft("log", sympy.log, lambda a: 1 / a, ufunc=np.log)
tanh: Primitive = _draft("tanh", sympy.tanh, lambda a: 1 - tanh(a) ** 2, ufunc=np.tanh)
sqrt: Primitive = _draft("sqrt", sympy.sqrt, lambda a: 0.5 / sqrt(a), ufunc=np.sqrt, singular=True)
absolute: Primitive = _draft("abs", sympy.Abs, lambda a: sign(a), ufunc=np.abs)
sign: Primitive = _draft(
    "sign", sympy.sign, lambda a: const(0), expand=lambda a: branch(a, -1, 0, 1), singular=True
)
relu: Primitive = _draft(
    "relu",
    lambda a: sympy.Max(a, 0),
    lambda a: branch(a, 0, 0.5, 1),
    expand=lambda a: branch(a, 0, 0, a),
)


def power(a: Operand, b: Operand) -> Node:
    """Build a**b."""
    a, b = as_node(a), as_node(b)
    if b.op == "const" and b.data.is_integer():
        return powi(a, int(b.data))
    if b.op == "const" and b.data == 0.5:
        return sqrt(a)
    if constant(a, b):
        with np.errstate(all="ignore"):
            return const(np.power(a.data, b.data))
    return make("pow", (a, b))


def atan2(y: Operand, x: Operand) -> Node:
    """Build the angle of the point (x, y)."""
    y, x = as_node(y), as_node(x)
    return const(np.arctan2(y.data, x.data)) if constant(y, x) else make("atan2", (y, x))
