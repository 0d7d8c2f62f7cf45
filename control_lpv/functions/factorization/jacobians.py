"""Derivatives as graphs, and the jumps that would make them meaningless."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import reduce
from operator import itemgetter
from typing import Any

from ...arrays import Array
from ..blocks.grids import Grid
from ..blocks.lookup import Lookup
from ..blocks.networks import Network
from ..differentiation.rules import partials
from ..enclosure.ranges import enclose
from ..expression.graph import (
    ONE,
    ZERO,
    Node,
    branch,
    const,
    dot,
    finite,
    maximum,
    minimum,
    var,
    walk,
)
from ..expression.primitives import absolute, cos, exprel, sinc, sqrt, tan
from ..expression.rewrite import Memo, plain, rebuilt, rewrite
from ..symbolic.dependence import expand
from ..symbolic.exact_forms import Form, affine_forms

#: A network with more weights is not written out.
MAX_WEIGHTS = 2000


class NoDerivative(TypeError):
    """A graph has a part whose derivative cannot be written as one."""


def written_out(nodes: Sequence[Node]) -> list[Node]:
    """Return the graphs in elementary operations and grids, or raise `NoDerivative`."""

    def rule(node: Node, args: list[Any]) -> Any:
        if node.op == "secant":
            raise NoDerivative("the slope of an earlier embedding")
        if node.op != "call" or isinstance(node.data, Grid):
            return rebuilt(node, args)
        block = node.data
        if not isinstance(block, Network) or sum(W.size for W in block.weights) > MAX_WEIGHTS:
            raise NoDerivative(block.explained)
        for W, b, g in zip(block.weights, block.biases, [*block.activations, None], strict=True):
            args = [dot(row, args) + c for row, c in zip(W.tolist(), b.tolist(), strict=True)]
            args = [g(a) for a in args] if g else args
        return args

    return rewrite(plain(nodes), rule)


def gradients(nodes: Sequence[Node]) -> list[dict[int, Node]]:
    """Differentiate graphs that are `written_out`. At a kink the result is that of one side.

    Examples
    --------
    >>> from control_lpv.functions.expression.graph import var
    >>> gradients([var(0) * var(1)]) == [{0: var(1), 1: var(0)}]
    True
    """

    def rule(node: Node, rows: list[dict[int, Node]]) -> dict[int, Node]:
        if node.op == "var" or not node.mask:
            return {node.data: ONE} if node.mask else {}
        if node.op == "call":  # Its items are differentiated by its arguments.
            return {}
        smooth = node.op not in ("branch", "max", "min", "finite")
        factors, result = _partials(node) if smooth else (), {}
        if node.op == "item":
            rows = [done[arg] for arg in node.args[0].args]
        if directions := _norm_partials(node):
            factors, rows = list(directions.values()), [done[part] for part in directions]
        for j in sorted({j for row in rows for j in row}):
            own = [row.get(j, ZERO) for row in rows]
            if smooth:
                result[j] = dot(factors, own)
            elif node.op == "branch":
                result[j] = branch(node.args[0], own[1], own[3], own[3])
            elif node.op == "finite":
                result[j] = own[0]
            else:
                first, second = own if node.op == "max" else own[::-1]
                result[j] = branch(node.args[0] - node.args[1], second, first, first)
        return {j: slope for j, slope in result.items() if slope is not ZERO}

    done: Memo = {}
    return rewrite(nodes, rule, done)


def _partials(node: Node) -> Sequence[Node]:
    """The derivatives of a smooth operation, in a form that can be enclosed."""
    a = node.args[0]
    if node.op == "item":
        return [a.data.derivatives(a.args, k)[node.data] for k in range(len(a.args))]
    if node.op == "fn" and node.data in (sinc, exprel):
        # Their formulas are 0/0 at zero. The slope between a and an equal node has no such point.
        return [node.data.secant(a, 0.5 * (2 * a))]
    if node.op == "fn" and node.data.name in ("table", "spline"):
        return rewrite(partials(node), _without_lookup, {a: a})
    return partials(node)


def _norm_partials(node: Node) -> dict[Node, Node]:
    """For the root of Σ c·a², the derivative c·a/root by each a. It is within ±√c, also at zero."""
    if node.op != "fn" or node.data is not sqrt:
        return {}
    (form,) = affine_forms(node.args, {})
    if not all(t.op == "powi" and t.data == 2 and c > 0 and c == float(c) for t, c in form.items()):
        return {}
    result = {}
    for square, c in form.items():
        a, most = square.args[0], math.nextafter(math.sqrt(c), math.inf)
        result[a] = finite(maximum(minimum(float(c) * a / node, most), -most), ZERO)
    return result


def _without_lookup(node: Node, args: list[Any]) -> Any:
    """Write a long table's slope as branches. A lookup would only be sampled."""
    if node.op == "call" and isinstance(node.data, Lookup):
        return [node.data.branches(args[0], itemgetter(i)) for i in range(node.data.nout)]
    return rebuilt(node, args)


def jump(nodes: Sequence[Node], box: Array, sizes: Sequence[float]) -> Node | None:
    """Return an expression at whose switch the graphs are not shown to be continuous, if any.

    That is decided on the formulas, since samples would miss a narrow step. A gap below 1e-12 of
    a graph's size is taken for rounding.
    """

    def reaches(node: Node, low: float, high: float) -> bool:
        (found,) = enclose([node], box, tolerance=0.01, budget=1e5)
        return found.low <= high and found.high >= low

    nodes = _reachable(nodes, box)
    surfaces: dict[frozenset[tuple[Node, Fraction]], dict[Node, int]] = {}
    for node in walk(nodes):
        name = node.data.name if node.op == "fn" else node.op
        if name == "floor":
            (found,) = enclose(node.args, box, tolerance=0.01, budget=1e5)
            if not found.high < math.inf or found.low < math.floor(found.high):
                return node.args[0]
        elif name == "atan2":
            if reaches(node.args[0], 0, 0) and reaches(node.args[1], -math.inf, 0):
                return node.args[0]
        elif name in ("branch", "sign"):
            # Tests that are multiples of each other switch together.
            (form,) = affine_forms(node.args[:1], {})
            if terms := sorted(form.keys() - {ONE}, key=id):
                lead = form[terms[0]]
                key = frozenset((term, value / lead) for term, value in form.items())
                surfaces.setdefault(key, {})[node.args[0]] = 1 if lead > 0 else -1
    for key, tests in surfaces.items():
        test = next(iter(tests))
        if reaches(test, 0, 0) and not _agree(nodes, tests, dict(key), sizes, len(box)):
            return test
    return None


def _reachable(nodes: Sequence[Node], box: Array) -> list[Node]:
    """Drop the arms that are never taken in a box, such as those beyond the ends of a table."""
    taken: dict[Node, Sequence[Node]] = {}

    def children(node: Node) -> Sequence[Node]:
        if node.op == "branch" and node not in taken:
            test, below, at, above = taken[node] = node.args
            (found,) = enclose([test], box, tolerance=0.01, budget=1e5)
            # On the surface itself a gradient is that of the arm above.
            if found.guaranteed and (found.low > 0 or (found.low == 0 and at is above)):
                taken[node] = [above]
            elif found.guaranteed and found.high < 0:
                taken[node] = [below]
        return taken.get(node, node.args)

    def rule(node: Node, args: list[Any]) -> Any:
        return args[0] if len(args) < len(node.args) else rebuilt(node, args)

    return rewrite(nodes, rule, children=children)


def pole(nodes: Sequence[Node], box: Array) -> Node | None:
    """Return a divisor that is not shown to keep clear of zero wherever it is used, if any.

    A bounded function of a pole jumps there, as atan(1/x) does, and its slope may be bounded too.
    """

    def divisor(node: Node) -> Node | None:
        if node.op == "fn" and node.data is tan:
            return cos(node.args[0])
        return node.args[1] if node.op == "div" and node.args[1].mask else None

    def clear(clearance: Node) -> bool:
        (found,) = enclose([clearance], box, tolerance=0.01, budget=1e5)
        return found.low > 0 or enclose([clearance], box, tolerance=1e-9)[0].low > 0

    def where_used(own: Node) -> Node:
        def rule(node: Node, args: list[Node]) -> Node:
            if node.op == "branch":
                args = [args[0], branch(node.args[0], *args[1:])]
            args = [*args, absolute(own)] if divisor(node) is own else args
            return reduce(minimum, [arg for arg in args if arg is not ONE] or [ONE])

        return reduce(minimum, rewrite(nodes, rule))

    divisors = dict.fromkeys(filter(None, map(divisor, walk(nodes))))
    return next((own for own in divisors if not clear(where_used(own))), None)


def _agree(
    nodes: Sequence[Node], tests: dict[Node, int], surface: Form, sizes: Sequence[float], nin: int
) -> bool:
    """Whether the formulas below, on and above a surface have the same values on it."""

    def on_side(side: int) -> list[Node]:
        def rule(node: Node, args: list[Any]) -> Any:
            if node.op == "branch" and node.args[0] in tests:
                return args[2 + side * tests[node.args[0]]]
            if node.op == "fn" and node.data.name == "sign" and node.args[0] in tests:
                return const(side * tests[node.args[0]])
            return rebuilt(node, args)

        return rewrite(nodes, rule)

    sides, count = [node for side in (-1, 0, 1) for node in on_side(side)], len(nodes)
    for solution in _solutions(surface):
        values = expand(_on_surface(sides, dict.fromkeys(tests, ZERO) | solution, nin))
        for k, size in enumerate(sizes):
            below, at, above = values[k::count]
            for term in {*below, *at, *above}:
                own = [side.get(term, 0.0) for side in (below, at, above)]
                if not max(own) - min(own) <= 1e-12 * (size if term == () else max(map(abs, own))):
                    return False
    return True


def _on_surface(nodes: Sequence[Node], solution: Memo, nin: int) -> list[Node]:
    """Substitute, but leave undecided each other test that switches at the same place.

    Otherwise x > 1 and |x| > 1 would each hide the other's jump.
    """
    done = dict(solution)
    unknown: Memo = {}

    def rule(node: Node, args: list[Any]) -> Any:
        tested = node.op == "branch" or (node.op == "fn" and node.data.name == "sign")
        if tested and args[0].op == "const":
            parts = (done.get(part, ZERO) for part in walk(node.args[:1]))
            if abs(args[0].data) <= 1e-14 * max(abs(c.data) for c in parts if c.op == "const"):
                args = [unknown.setdefault(node.args[0], var(nin + len(unknown))), *args[1:]]
        return rebuilt(node, args)

    return rewrite(nodes, rule, done)


def _solutions(form: Form) -> Iterator[dict[Node, Node]]:
    """Yield substitutions that together cover the zeros of a form."""
    pivot = min(form.keys() - {ONE}, key=lambda term: (term.op != "var", -term.mask))
    rest = [term for term in form if term is not pivot]
    value = dot([float(-form[term] / form[pivot]) for term in rest], rest)
    if pivot.op == "fn" and pivot.data is absolute:
        (inner,) = affine_forms(pivot.args, {})
        if value.op == "const" and inner.keys() - {ONE}:
            for side in -1, 1:
                shifted = inner | {ONE: inner.get(ONE, 0) - side * Fraction(value.data)}
                yield from ({pivot: value} | own for own in _solutions(shifted))
            return
    yield {pivot: value}
