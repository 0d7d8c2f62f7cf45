"""Conversion between graphs and SymPy, and short displays of graphs of any size."""

from collections.abc import Sequence
from typing import Any

import sympy

from ..expression.graph import Node
from .sympy_reader import from_sympy
from .sympy_writer import COMPOSITE, Reading, is_symbolic, to_sympy, write

__all__ = ["expression_text", "from_sympy", "is_symbolic", "to_sympy"]

#: A display goes no deeper than this, nor holds more operations, whatever its limit.
_DEPTH, _OPERATIONS = 30, 2000


def expression_text(node: Node, variables: Sequence[Any], limit: int = 200) -> str:
    """Show a graph as text, with "..." for what is left out.

    Parameters
    ----------
    node : Node
        What to show. A block's result is shown as ``description(args)[i]``.
    variables : list of SymPy symbols
        What to call each variable.
    limit : int
        The largest number of characters.

    Examples
    --------
    >>> from control_lpv.functions.expression.graph import var
    >>> expression_text(0.1 * var(0) ** 2 + 3.0, [sympy.Symbol("z")])
    '0.1*z**2 + 3'
    """
    sketch = _Sketch(node, variables, limit)
    text = sympy.sstr(sketch.expr, full_prec=False)
    return text if len(text) <= limit else text[: max(limit - 3, 0)] + "..."


class _Gap(sympy.Dummy):
    """What is left out. Each is a new symbol, so that SymPy never combines or cancels two."""

    def _sympystr(self, printer: Any) -> str:
        return "..."


class _Opaque(sympy.Function):
    """A function shown by name. Its arguments are the name, an index or −1, and the real ones."""

    def _sympystr(self, printer: Any) -> str:
        label, index, *args = self.args
        text = f"{label.name}({', '.join(map(printer._print, args))})"
        return text if index < 0 else f"{text}[{index}]"


class _Sketch:
    """The first operations of a graph, as a SymPy expression."""

    def __init__(self, root: Node, variables: Sequence[Any], budget: int) -> None:
        self.reading, self.variables = Reading([root]), variables
        self.budget = min(budget, _OPERATIONS)
        # Two blocks with one description must not look equal to SymPy.
        self.labels: dict[Any, Any] = {}
        self.expr = self.visit(root, 0)

    def visit(self, node: Node, depth: int) -> Any:
        while node.op in ("stable", "finite", "secant"):
            node = self.reading.children(node)[0]
        if node.args and (self.budget <= 0 or depth >= _DEPTH):
            return _Gap("~")
        self.budget -= 1
        if node.op == "item":
            call = node.args[0]
            return self.opaque(call, call.data.description, node.data, depth)
        if node.op == "fn" and node.data.name in COMPOSITE:
            return self.opaque(node, node.data.name, -1, depth)
        if node.op in ("add", "sub"):
            args = self.several(self.reading.children(node), depth)
        else:
            args = [self.visit(child, depth + 1) for child in self.reading.children(node)]
        expr = write(self.reading, node, args, self.variables)
        gaps = [arg for arg in expr.args if isinstance(arg, _Gap)]
        if len(gaps) > 1 and (expr.is_Add or expr.is_Mul):
            return expr.func(*(arg for arg in expr.args if arg not in gaps[1:]))
        return expr

    def several(self, nodes: Sequence[Node], depth: int) -> list[Any]:
        """Show as many of the nodes as the budget allows."""
        shown: list[Any] = []
        for node in nodes:
            if self.budget <= 0:
                return [*shown, _Gap("~")]
            shown.append(self.visit(node, depth + 1))
        return shown

    def opaque(self, node: Node, name: str, index: int, depth: int) -> Any:
        label = self.labels.setdefault(node.data, sympy.Dummy(name))
        return _Opaque(label, index, *self.several(node.args, depth), evaluate=False)
