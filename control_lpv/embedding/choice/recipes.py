"""Recipes for exact factors: an order for the whole of f, and other choices for single terms."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.cluster.hierarchy

from ...errors import EmbeddingError
from ...functions.enclosure.ranges import TOLERANCE
from ...functions.evaluation.function import StaticFunction
from ...functions.expression.graph import ONE, ZERO, Node, indices, walk
from ...functions.factorization.factors import factor_about, thinned
from ...functions.symbolic.dependence import expand, independent
from ...functions.symbolic.display import expression_text
from ...functions.symbolic.terms import split_products, split_terms
from ..chosen import ChosenFactor, Piece
from ..problem import Problem

#: An order of some z's, or the chain method, which is written as the empty order.
Way = tuple[int, ...]
CHAIN: Way = ()
#: Ways, with weights that sum to one.
Blend = tuple[tuple[Way, float], ...]

#: Every order of up to this many z's is tried.
_EXHAUSTIVE = 4
#: What the variables can be, and how the table says so.
_VARIABLES = {
    "entries": [],
    "terms": ["a variable for each term"],
    "shared": ["a variable for each shared factor"],
    "related": ["entries related by identities"],
}


class Recipe(NamedTuple):
    """How to factorize.

    Attributes
    ----------
    own
        The terms, by number, that do not follow `way`.
    variables
        What becomes a variable: a key of `_VARIABLES`.
    """

    way: Way
    own: tuple[tuple[int, Blend], ...] = ()
    variables: str = "entries"
    tolerance: float = TOLERANCE

    def with_term(self, term: int, blend: Blend) -> "Recipe":
        return self._replace(own=tuple(sorted((dict(self.own) | {term: blend}).items())))


class Factors:
    """Makes the factors of one problem, and lists the recipes next to a given one.

    Attributes
    ----------
    terms
        The terms of f in more than one z. One that occurs in several w's is listed once.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.f = problem, problem.function
        self._rows = split_terms(self.f.nodes)
        # The results of a network or a black box are factorized together, or not at all.
        self._whole = [any(n.op == "call" for n in walk([node])) for node in self.f.nodes]
        rows = (row for row, whole in zip(self._rows, self._whole, strict=True) if not whole)
        self.terms = list(dict.fromkeys(t for row in rows for t in row if t.mask.bit_count() > 1))
        self._known: dict[tuple[object, ...], dict[tuple[int, int], Node] | EmbeddingError] = {}

    @cached_property
    def groups(self) -> list[list[int]]:
        """The sets of z's that are linked by terms. The order between two sets does not matter."""
        sets = scipy.cluster.hierarchy.DisjointSet(range(self.f.nin))
        for term in (term for row in self._rows for term in row):
            for a, b in itertools.pairwise(indices(term.mask)):
                sets.merge(a, b)
        return sorted(sorted(group) for group in sets.subsets() if len(group) > 1)

    def reorderings(self, order: Way, group: Sequence[int]) -> Iterator[Way]:
        """Yield `order` with the z's of one group rearranged among their places."""
        for new in _orders([j for j in order if j in group]):
            replacements = iter(new)
            yield tuple(next(replacements) if j in group else j for j in order)

    def ways(self, term: int) -> list[Way]:
        """Return the ways that give a term different factors."""
        node = self.terms[term]
        entries = {}
        for way in [*_orders(indices(node.mask)), CHAIN]:
            with suppress(EmbeddingError):
                entries[way] = self._entries((node,), way)
        polynomials = iter(expand([entry for own in entries.values() for entry in own.values()]))
        found: dict[object, Way] = {}
        for way, own in entries.items():
            found.setdefault(
                frozenset((at, frozenset(next(polynomials).items())) for at in own), way
            )
        return list(found.values())

    def blend_of(self, recipe: Recipe, term: int) -> Blend:
        """Return how a recipe treats a term."""
        return dict(recipe.own).get(term, ((_restricted(recipe.way, self.terms[term].mask), 1.0),))

    def factor(self, recipe: Recipe) -> ChosenFactor:
        """Follow a recipe. It raises EmbeddingError if the result is unbounded or inexact."""
        blends = {self.terms[term]: blend for term, blend in recipe.own}
        apart = recipe.variables == "terms"
        split = [
            i
            for i, row in enumerate(self._rows)
            if not self._whole[i] and (apart or not blends.keys().isdisjoint(row))
        ]
        others = tuple(ZERO if i in split else node for i, node in enumerate(self.f.nodes))
        pieces: list[Piece] = list(self._entries(others, recipe.way).items())
        for i in split:
            for term, c in self._rows[i].items():
                for way, weight in blends.get(term, ((recipe.way, 1.0),)):
                    slopes = self._entries((term,), way).items()
                    pieces += [((i, j), node * (c * weight)) for (_, j), node in slopes]
        F = self._chosen(sorted(pieces, key=lambda piece: piece[0]), recipe)
        if not apart:
            F = self._chosen(_regrouped(F.entries, recipe.variables), recipe)
        if split or recipe.variables != "entries":
            self._check_exact(F)
        return F

    def describe(self, recipe: Recipe) -> str:
        """Say what a recipe does, in one line."""

        def named(way: Way) -> str:
            return f"({', '.join(self.problem.plant._z[j] for j in way)})" if way else "chain"

        parts = [f"order {named(recipe.way)}" if recipe.way or not self.f.nin else "chain method"]
        for term, blend in recipe.own:
            mix = " + ".join(f"{weight:.3g} " * (weight != 1) + named(way) for way, weight in blend)
            parts.append(f"{expression_text(self.terms[term], self.f.variables, 30)} by {mix}")
        parts += _VARIABLES[recipe.variables]
        return "; ".join(parts + ["tight bounds"] * (recipe.tolerance < TOLERANCE))

    def _chosen(self, pieces: Sequence[Piece], recipe: Recipe) -> ChosenFactor:
        problem = self.problem
        place = problem.center, problem.point
        return ChosenFactor(
            self.f, pieces, *place, recipe.tolerance, problem.composed, problem.arguments
        )

    def _entries(self, nodes: tuple[Node, ...], way: Way) -> dict[tuple[int, int], Node]:
        if len(nodes) == 1:
            way = _restricted(way, nodes[0].mask) or way
        if (nodes, way) not in self._known:
            problem, f = self.problem, StaticFunction(nodes, self.f.nin, self.f.variables)
            order = [*way, *(j for j in range(f.nin) if j not in way)]
            method, labels = "sequential" if way else "chain", problem.plant._w
            try:
                F = factor_about(f, problem.center, order, method, problem.scale, labels)
                self._known[nodes, way] = thinned(F, f, problem.arguments, problem.driven).entries
            except EmbeddingError as error:
                self._known[nodes, way] = error
        found = self._known[nodes, way]
        if isinstance(found, EmbeddingError):
            raise found
        return found

    def _check_exact(self, F: ChosenFactor) -> None:
        """Terms that were multiplied out can cancel, far from the origin."""
        center, reach = self.problem.center, self.problem.scale
        steps = reach[:, None] * np.random.default_rng(0).uniform(-1, 1, (len(center), 64))
        z = center[:, None] + steps
        with np.errstate(all="ignore"):
            values = self.f(z)
            error = np.abs(F.offset[:, None] + (F(z) * (z - center[:, None])).sum(axis=1) - values)
        defined = np.isfinite(values)
        size = np.where(defined, np.abs(values), 0).max(axis=1, keepdims=True)
        if (defined & ~(error <= 2e-13 * size)).any():
            raise EmbeddingError("Its terms cancel, so that it is not exact to rounding error.")


def _regrouped(entries: dict[tuple[int, int], Node], variables: str) -> list[Piece]:
    """Write the entries as sums of pieces, of which those that are multiples share a variable."""
    nodes = list(entries.values())
    if variables == "entries" or any(node.op == "call" for node in walk(nodes)):
        return list(entries.items())
    if variables == "shared":
        sums = split_products(nodes)
    else:
        chosen, combinations = independent(nodes, identities=True)
        if len(chosen) >= len(independent(nodes)[0]):
            return list(entries.items())
        sums = [
            {ONE: constant} | {nodes[chosen[k]]: c for k, c in weights.items()}
            for constant, weights in combinations
        ]
    return [
        (at, term * c)
        for at, terms in zip(entries, sums, strict=True)
        for term, c in terms.items()
        if c
    ]


def _restricted(way: Way, mask: int) -> Way:
    return tuple(j for j in way if mask >> j & 1)


def _orders(z: Sequence[int]) -> list[Way]:
    """All orders of a few z's. For more, those with one z moved to an end, and the reverse."""
    if len(z) <= _EXHAUSTIVE:
        return list(itertools.permutations(z))
    rests = {j: [k for k in z if k != j] for j in z}
    moved = [(*rests[j], j) for j in z] + [(j, *rests[j]) for j in z]
    return list(dict.fromkeys([*moved, tuple(reversed(z))]))
