"""Exact factorizations f(z) = f(z0) + F(z) (z − z0)."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from ...arrays import Array, read_only, real_vector
from ...errors import EmbeddingError
from ..blocks.blackbox import reason_for_box
from ..differentiation.gaps import QuotientSlopes
from ..differentiation.slopes import Slopes
from ..evaluation.function import StaticFunction
from ..expression.graph import Node
from ..symbolic.display import expression_text, is_symbolic, to_sympy
from ..tracing.convert import as_function
from .boundedness import centred, check_bounded
from .constants import with_constants
from .diagnosis import undefined_term

METHODS = ("sequential", "chain")


class Factorization:
    """A matrix function F with ``f(z) = F.offset + F(z) @ (z − F.center)``.

    Attributes
    ----------
    offset, center
        f(z0) and z0.
    shape
        The numbers of results and of variables of f.
    variables
        The SymPy symbols of `matrix`.
    """

    #: The order, and whether the method is sequential, if the slope rules made the entries.
    _rules: tuple[Sequence[int], bool] | None = None

    def __init__(
        self, f: StaticFunction, entries: Mapping[tuple[int, int], Node], center: Array
    ) -> None:
        self.center, self.offset = read_only(center), read_only(f(center))
        self.shape = (f.nout, f.nin)
        self.variables = f.variables
        self._positions = sorted(entries)
        self._function = StaticFunction([entries[at] for at in self._positions], f.nin, f.variables)

    @property
    def entries(self) -> dict[tuple[int, int], Node]:
        """The entries that are not zero, row by row."""
        return dict(zip(self._positions, self._function.nodes, strict=True))

    @property
    def matrix(self) -> Any:
        """F as a SymPy matrix, or None if f holds a network or a black box."""
        if not is_symbolic(self._function.nodes):
            return None
        matrix = sympy.zeros(*self.shape)
        exprs = to_sympy(self._function.nodes, self.variables)
        for position, expr in zip(self._positions, exprs, strict=True):
            matrix[position] = expr
        return matrix

    def __call__(self, z: Any) -> Array:
        """Evaluate at a point of shape (nz,), or at columns, which gives (nw, nz, n)."""
        values = self._function(z)
        result = np.zeros(self.shape + values.shape[1:])
        if self._positions:
            result[tuple(zip(*self._positions, strict=True))] = values
        return result

    def __repr__(self) -> str:
        lines = [f"<Factorization of shape {self.shape} about {self.center.tolist()}>"]
        for (i, j), node in list(self.entries.items())[:20]:
            lines.append(f"F[{i}, {j}] = {expression_text(node, self.variables)}")
        return "\n".join(lines + ["..."] * (len(self._positions) > 20))


def factorize(
    f: Any,
    nz: int | None = None,
    *,
    variables: Any = None,
    params: Mapping[str, Any] | None = None,
    order: Sequence[int] | None = None,
    method: str = "sequential",
    center: Any = 0,
) -> Factorization:
    """Write a static function exactly as ``F.offset + F(z) @ (z − F.center)``.

    Parameters
    ----------
    f : nonlinearity
        SymPy expressions, a function ``f(z)`` or ``f(z, params)``, a static ``ct.nlsys``, a
        `network` or a `table`.
    nz : int, optional
        The number of variables, where f does not show it.
    variables : sequence of SymPy symbols, optional
        The variables of a SymPy f, in order.
    params : dict, optional
        The values of f's parameters.
    order : sequence of int, optional
        The order in which the sequential method takes the variables. The default is 0, 1, ….
    method : {"sequential", "chain"}
        Schoukens and Tóth's difference quotients, or one slope for each function of f.
    center : array_like
        The point z0.

    Returns
    -------
    Factorization
        Callable on z, with `offset`, `center` and `matrix` (SymPy, where f is symbolic).

    Raises
    ------
    EmbeddingError
        If f has a pole, a jump or an infinite slope at the centre.

    Examples
    --------
    >>> z1, z2 = sympy.symbols("z1 z2")
    >>> factorize(z1**3 + z1 * z2, variables=[z1, z2]).matrix
    Matrix([[z1**2, z1]])
    """
    function = as_function(f, nz, variables=variables, params=params).bound
    point = real_vector(center, "center", function.nin)
    return factor_about(function, point, checked_order(order, function.nin), method)


def factor_about(
    f: StaticFunction,
    center: Array,
    order: Sequence[int],
    method: str,
    scale: Array | None = None,
    labels: Sequence[str] | None = None,
    slopes: Slopes | None = None,
) -> Factorization:
    """Factorize a bound function. `scale` is how far from the centre each variable matters.

    `slopes` are other rules for this centre, order and method.
    """
    if method not in METHODS:
        raise ValueError(f"method is {method!r}. Choose 'sequential' or 'chain'.")
    labels = labels or [f"w[{i}]" for i in range(f.nout)]
    check_finite(f, center, labels)
    slopes = slopes or Slopes(center, order, method == "sequential")
    scale = default_scale(center) if scale is None else scale
    entries = {
        (i, j): centred(entry, j, center, scale) if slopes.singular(node) else entry
        for i, node in enumerate(f.nodes)
        for j, entry in slopes.of(node).items()
    }
    check_bounded(f, slopes, scale, labels)
    result = Factorization(f, entries, center)
    result._rules = order, slopes.sequential
    for (i, j), value in zip(result._positions, result._function(center), strict=True):
        if not math.isfinite(value):
            raise EmbeddingError(
                f"The slope of {labels[i]} in {f.variables[j]} is undefined at the embedding "
                f"point {f.variables[j]} = {center[j]:g}, where a part of "
                f"{expression_text(f.nodes[i], f.variables)} is singular. Write it without that "
                "singularity, or give a region without that point." + reason_for_box([f.nodes[i]])
            )
    return result


def thinned(
    F: Factorization, f: StaticFunction, box: Array, driven: int, held: int = 0
) -> Factorization:
    """Return f's factor with numbers for the entries that a black box leaves constant.

    The last `held` arguments of f are parameters, and the mask `driven` has those that inputs feed.
    """
    entries = with_constants(f, F.entries, F.center, box, f.nin - held, driven)
    return F if entries == F.entries else Factorization(f, entries, F.center)


def across_gaps(F: Factorization, f: StaticFunction, entry: Node, box: Array) -> Node | None:
    """Write an entry of f's factor so that it holds where f has only a limit, if that is known."""
    if F._rules is None:
        return None
    i, j = next(at for at, node in F.entries.items() if node is entry)
    slope = QuotientSlopes(F.center, *F._rules, box).entry(f.nodes[i], j)
    return centred(slope, j, F.center, default_scale(F.center))


def check_finite(f: StaticFunction, center: Array, labels: Sequence[str]) -> None:
    """Raise an error that names the term, if f is not finite at the centre."""
    if not np.isfinite(f(center)).all():
        raise EmbeddingError(
            f"{undefined_term(f.nodes, center, f.variables, labels)}, the embedding point. "
            "Embed about another point (about= or a region for embed, center= for factorize). "
            "If the singularity is removable, write the term without it, such as sinc for sin(z)/z."
        )


def default_scale(center: Array) -> Array:
    return np.where(center == 0, 1.0, np.abs(center))


def checked_order(order: Sequence[int] | None, n: int) -> list[int]:
    """Return `order` as a permutation of range(n)."""
    if order is None:
        return list(range(n))
    try:
        result = [operator.index(j) for j in order]
    except TypeError:
        raise TypeError(f"order must list indices of z, such as (1, 0), not {order!r}.") from None
    if sorted(result) != list(range(n)):
        raise ValueError(f"order is {result}. It must list each of 0 to {n - 1} once.")
    return result
