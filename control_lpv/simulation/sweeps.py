"""The range that a signal sweeps along a piece of a step, as a graph that can be compiled.

This is affine arithmetic (de Figueiredo and Stolfi, "Affine arithmetic: concepts and applications",
2004). Unlike intervals it keeps the gap between two fast shafts as small as it really is.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..arrays import EPS
from ..functions.blocks.linear import Linear, matvec
from ..functions.blocks.lookup import Lookup
from ..functions.differentiation.rules import partials
from ..functions.expression.graph import ZERO, Node, finite, make, var, walk
from ..functions.expression.primitives import absolute
from ..functions.expression.rewrite import rebuilt
from .jacobian import chosen


class Form(NamedTuple):
    """The values ``centre + linear·τ + square·τ² + cube·τ³ ± rest``, for τ from −1 to 1.

    The centre is computed as the signal itself is, with a rounding error of about EPS·`size`.
    """

    centre: Node
    linear: Node = ZERO
    square: Node = ZERO
    cube: Node = ZERO
    rest: Node = ZERO
    size: Node = ZERO

    @property
    def radius(self) -> Node:
        return absolute(self.linear) + absolute(self.square) + absolute(self.cube) + self.rest

    def end(self, side: int) -> Node:
        return self.centre + self.square + side * (self.linear + self.cube)


def sweep_nodes(signals: Sequence[Node]) -> list[Node]:
    """Map four coefficients for each variable to each signal's centre, radius and rounding."""

    def leaf(i: int) -> Form:
        centre, linear, square, cube = (var(4 * i + k) for k in range(4))
        return Form(centre, linear, square, cube, size=absolute(centre))

    forms = _forms(signals, leaf)
    return [node for form in forms for node in (form.centre, form.radius, _noise(form))]


def rounding(signals: Sequence[Node]) -> list[Node]:
    """Return a bound on the rounding error of each lowered signal."""
    return [_noise(form) for form in _forms(signals, lambda i: Form(var(i), size=absolute(var(i))))]


def _noise(form: Form) -> Node:
    return finite(4 * EPS * form.size, 0)


def _forms(signals: Sequence[Node], leaf: Callable[[int], Form]) -> list[Form]:
    forms: dict[Node, Form] = {}
    calls: dict[Node, list[Form]] = {}
    for node in walk(signals):
        if node.op == "var":
            forms[node] = leaf(node.data)
        elif node.op == "const":
            forms[node] = Form(node)
        elif node.op == "item":
            forms[node] = calls[node.args[0]][node.data]
        elif node.op == "call":
            calls[node] = _through_block(node, [forms[arg] for arg in node.args])
        else:
            forms[node] = _operation(node, [forms[arg] for arg in node.args])
    return [forms[signal] for signal in signals]


def _operation(node: Node, args: Sequence[Form]) -> Form:
    a, b = args[0], args[-1]
    # With no folding, so that the centre is rounded as the signal is.
    centre = make(node.op, tuple(arg.centre for arg in args), node.data)
    if node.op in ("branch", "finite"):
        # A test that matters is a switch of its own, which ends the piece where it changes.
        fields = list(zip(*args, strict=True))[1:]
        return Form(centre, *(chosen(centre, field) for field in fields))
    if node.op == "atan2" or (node.op == "pow" and b.centre.op != "const"):
        return _from_ends(lambda values: [rebuilt(node, values)], args)[0]
    slopes = partials(centre)
    if node.op in ("fn", "pow"):
        slopes = [finite(slopes[0], 0), ZERO][: len(args)]
    remainder = _remainder(centre, a, b, slopes[0])
    total = [ZERO, ZERO, ZERO, remainder, absolute(centre)]
    for slope, arg in zip(slopes, args, strict=True):
        factors = [slope, slope, slope, absolute(slope), absolute(slope)]
        total = [t + f * part for t, f, part in zip(total, factors, arg[1:], strict=True)]
    return Form(centre, *total)


def _remainder(centre: Node, a: Form, b: Form, slope: Node) -> Node:
    """Bound what the tangent at the centre leaves out."""
    if centre.op in ("add", "sub", "neg"):
        return ZERO
    if centre.op == "mul":
        return a.radius * b.radius
    if centre.op == "div":
        # The gap is zero, and so the remainder infinite, where the divisor may vanish.
        gap = absolute(b.centre) - b.radius
        spread = (a.radius + absolute(centre) * b.radius) / absolute(b.centre)
        return 2 * b.radius * spread / (gap + absolute(gap))
    if centre.op == "fn" and centre.data.name in ("sin", "cos"):
        return 0.5 * a.radius**2
    # The other functions are monotone or convex, so that their ends tell how far they stray.
    total = ZERO
    for move in (a.radius, -a.radius):
        value = make(centre.op, (a.centre + move, *centre.args[1:]), centre.data)
        total = total + absolute(value - centre - slope * move)
    return total


def _through_block(node: Node, args: Sequence[Form]) -> list[Form]:
    block, fields = node.data, list(zip(*args, strict=True))
    centres = rebuilt(node, list(fields[0]))
    if isinstance(block, Lookup):
        return [Form(centre) for centre in centres]
    if not isinstance(block, Linear):
        return _from_ends(lambda values: rebuilt(node, values), args)
    matrices = [block.matrix] * 3 + [abs(block.matrix)] * 2
    parts = [matvec(matrix, field) for matrix, field in zip(matrices, fields[1:], strict=True)]
    return [Form(*form) for form in zip(centres, *parts, strict=True)]


def _from_ends(function: Callable[[list[Node]], list[Node]], args: Sequence[Form]) -> list[Form]:
    """Estimate the forms from three points, for a function that has no rule."""
    centres = function([arg.centre for arg in args])
    lows, highs = (function([arg.end(side) for arg in args]) for side in (-1, 1))
    return [
        Form(c, (high - low) / 2, rest=absolute(high + low - 2 * c), size=16 * absolute(c))
        for c, low, high in zip(centres, lows, highs, strict=True)
    ]
