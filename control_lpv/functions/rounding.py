"""Estimates of the rounding error in a program's results."""

import numpy as np

from ..arrays import EPS, Array
from .blocks import Block
from .finite_differences import noise
from .graph import Node, walk
from .layers import derivative_program
from .program import Program


def rounding_error(program: Program, point: Array) -> Array:
    """Estimate each result's error at a point, by a running error analysis to first order.

    It sees the terms that cancel, as in sqrt(101325 + z) − sqrt(101325), which neither the result
    nor its derivative shows. Where no finite estimate exists, it is zero.
    """
    values = program.values(np.reshape(point, (-1, 1)))
    errors: dict[Node, Array] = {}

    def taken(node: Node) -> tuple[Node, ...]:
        if node.op == "finite":
            return (node.args[0 if np.isfinite(values[node.args[0]]).all() else 1],)
        if node.op == "branch":
            s = np.ravel(values[node.args[0]])[0]
            return () if np.isnan(s) else (node.args[2 + int(np.sign(s))],)
        return node.args

    with np.errstate(all="ignore"):
        for node in walk(program.outputs, taken):
            args = taken(node)
            error = _passed_on(node, [values[arg] for arg in args], [errors[arg] for arg in args])
            if node.op not in ("branch", "finite", "item", "neg"):
                error = error + EPS / 2 * np.abs(values[node])
            errors[node] = np.where(np.isfinite(error), error, 0.0)
    return np.array([np.ravel(errors[node])[0] for node in program.outputs])


def _passed_on(node: Node, args: list[Array], errors: list[Array]) -> Array:
    """The error that an operation inherits from its arguments."""
    if not args:
        return np.zeros(1)
    a, b, ea, eb = args[0], args[-1], errors[0], errors[-1]
    match node.op:
        case "add" | "sub":
            return ea + eb
        case "mul":
            return abs(b) * ea + abs(a) * eb
        case "div":
            return (ea + abs(a / b) * eb) / abs(b)
        case "pow":
            return abs(a**b) * (abs(b / a) * ea + abs(np.log(abs(a))) * eb)
        case "atan2":
            return (abs(b) * ea + abs(a) * eb) / (a**2 + b**2)
        case "fn":
            return abs(derivative_program(node.data).columns(np.reshape(a, (1, 1)))[0]) * ea
        case "item":
            return ea[node.data]
        case "call":
            return _in_block(node.data, np.hstack(args))[:, None]
    return ea


def _in_block(block: Block, point: Array) -> Array:
    """The operations of a block cannot be seen, so its error is measured."""
    return noise(lambda z: block(z[:, None])[:, 0], point)
