"""Scheduling variables that are functions of others, which is how a model gets any dependence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..functions.enclosure.ranges import enclose
from ..functions.evaluation.function import StaticFunction
from ..functions.expression.graph import ZERO, Node, indices, var
from ..functions.expression.rewrite import substitute
from ..functions.symbolic.dependence import independent
from .delta import Delta
from .labels import distinct, numbered
from .matrices import Matrices
from .scheduling import Map, Variable
from .structure import Structure


def derived_variables(nodes: Sequence[Node], of: Sequence[Variable]) -> list[Variable]:
    """Return a variable for each graph in the variables `of`, with bounds where it has any."""
    box = [v.bounds or (-np.inf, np.inf) for v in of]
    labels = distinct(numbered("q", len(nodes)), [v.label for v in of])
    return [
        Variable(label, bounds=(r.low, r.high) if r.finite else None, guaranteed=r.guaranteed)
        for label, r in zip(labels, enclose(nodes, box), strict=True)
    ]


def with_derived(
    s: Structure, nodes: Sequence[Node], variables: Sequence[Variable] | None = None
) -> Structure:
    """Append variables that enter nowhere yet. In their graphs var(k) is variable k of `s`."""
    if not nodes:
        return s
    variables = derived_variables(nodes, s.variables) if variables is None else variables
    first, count = len(s.x0) + len(s.u0), len(s.variables)
    map = s.map or Map(StaticFunction([], 0), (), StaticFunction([], first + count), ())
    read = {k for node in nodes for k in indices(node.mask)} - set(map.targets)
    arguments = map.signals.nodes[: map.function.nin]
    new = [k for k in sorted(read) if var(first + k) not in arguments]
    map = map.with_arguments([var(first + k) for k in new], [s.variables[k].label for k in new])
    f = map.function
    p = {var(k): var(map.signals.nodes.index(var(first + k))) for k in read}
    p |= {var(k): node for k, node in zip(map.targets, f.nodes, strict=True)}
    map = replace(
        map,
        function=StaticFunction([*f.nodes, *substitute(nodes, p)], f.nin, f.variables),
        targets=(*map.targets, *range(count, count + len(nodes))),
        signals=StaticFunction(map.signals.nodes, first + count + len(nodes)),
    )
    delta = Delta(s.delta.shape, count + len(nodes), s.delta.terms)
    return replace(s, map=map, delta=delta, variables=[*s.variables, *variables])


def with_entries(s: Structure, entries: Sequence[Sequence[Node]]) -> Structure:
    """Return the structure whose [[A, B, dx], [C, D, y]] has these graphs in its variables.

    An entry that is an affine combination of the variables and of earlier entries needs no
    variable of its own.
    """
    count, shape = len(s.variables), (len(entries), len(s.x0) + len(s.u0) + 1)
    nodes = [*map(var, range(count)), *(node for row in entries for node in row)]
    places = [k for k, node in enumerate(nodes) if node is not ZERO]
    chosen, combinations = independent([nodes[k] for k in places])
    s = with_derived(s, [nodes[places[k]] for k in chosen[count:]])
    outer, terms = np.zeros(shape), []
    for place, (constant, weights) in list(zip(places, combinations, strict=True))[count:]:
        i, j = divmod(place - count, shape[1])
        outer[i, j] = constant
        terms += [(k + 1, i, j, value) for k, value in weights.items()]
    rows, columns = (sorted({term[axis] for term in terms}) for axis in (1, 2))
    terms = [(k, rows.index(i), columns.index(j), value) for k, i, j, value in terms]
    G = Matrices.around(outer, np.eye(shape[0])[:, rows], np.eye(shape[1])[columns], len(s.x0))
    return s.with_augmented(G, Delta((len(rows), len(columns)), len(s.variables), terms))
