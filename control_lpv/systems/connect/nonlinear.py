"""Joining parts of which one is nonlinear, into an NLFR."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import LPVError
from ...functions.function import StaticFunction, default_symbols
from ...functions.graph import var
from ..base import FeedbackSystem
from ..conversion import as_nlfr
from ..labels import checked_labels
from ..lpv import LPVSystem
from ..nlfr import NLFRSystem, Origin
from ..scheduling import Variable
from .parts import Part, matrices_of, qualified, qualified_symbols
from .wiring import Wiring, spans, stacked, wired


def joined_nlfr(
    parts: Sequence[Part],
    wiring: Wiring,
    variables: Sequence[Variable],
    numbers: list[list[int]],
    params: dict[str, Any],
    keywords: dict[str, Any],
) -> NLFRSystem:
    """Return the wired system. `variables` and `numbers` are those of `shared_variables`."""
    origin = _origin(parts, wiring, keywords)
    parts, wiring = _unscheduled(parts, wiring, variables, numbers)
    m = wired(stacked([matrices_of(part) for part in parts]), wiring)[0]
    plants = [part for part in parts if isinstance(part, NLFRSystem)]
    nodes = []
    for plant, z in zip(plants, spans([plant.nz for plant in plants]), strict=True):
        nodes += plant.f.of([var(j) for j in range(z.start, z.stop)])
    own = [list(plant.f.variables) for plant in plants]
    plain = all(symbols == default_symbols(len(symbols)) for symbols in own)
    symbols = default_symbols(m.nz) if plain else qualified_symbols(own, plants)
    return NLFRSystem(
        m,
        StaticFunction(nodes, m.nz, symbols, params),
        origin,
        w=qualified([plant._w for plant in plants], plants, "w"),
        z=qualified([plant._z for plant in plants], plants, "z"),
        **keywords,
    )


def _origin(parts: Sequence[Part], wiring: Wiring, keywords: dict[str, Any]) -> Origin:
    origins = [
        Origin(part._structure.fixed, True, {}, part._structure.approximate)
        if isinstance(part, LPVSystem)
        else part._origin
        for part in parts
        if isinstance(part, FeedbackSystem)
    ]
    names = checked_labels(keywords.get("inputs"), wiring.inputs.shape[1], "u", "inputs")
    states = checked_labels(keywords["states"], sum(p.nstates for p in parts), "x", "states")
    own = [
        (p, label)
        for kind in ("state_labels", "input_labels")
        for p in parts
        for label in getattr(p, kind)
    ]
    direct = [
        names[np.argmax(row)] if not fed.any() and row.sum() == np.count_nonzero(row) == 1 else None
        for row, fed in zip(wiring.inputs, wiring.connect, strict=True)
    ]
    pinned: dict[str, float] = {}
    for (part, label), new in zip(own, states + direct, strict=True):
        if isinstance(part, NLFRSystem) and label in part._origin.pinned:
            value = part._origin.pinned[label]
            if new is None or pinned.setdefault(new, value) != value:
                raise LPVError(
                    f"{part.name} was traced with {label} = {value:g}, and holds only there. Make "
                    f"{label} an input of the result on its own, or embed {part.name} first."
                )
    fixed = {key: value for origin in origins for key, value in origin.fixed.items()}
    return Origin(
        fixed,
        any(origin.extracted for origin in origins),
        pinned,
        any(origin.approximate for origin in origins),
    )


def _unscheduled(
    parts: Sequence[Part], wiring: Wiring, variables: Sequence[Variable], numbers: list[list[int]]
) -> tuple[list[Part], Wiring]:
    """Turn each LPV part into an NLFR, with wires from the maps to the variables that have none."""
    given = [part._structure.unmapped if isinstance(part, LPVSystem) else [] for part in parts]
    needed = {own[k] for own, ks in zip(numbers, given, strict=True) for k in ks}
    converted, reads, writes = [], [], []
    for part, own, ks in zip(parts, numbers, given, strict=True):
        shown = [k for k, n in enumerate(own) if n in needed and k not in ks]
        reads += [-1] * part.ninputs + [own[k] for k in ks]
        writes += [-1] * part.noutputs + [own[k] for k in shown]
        if isinstance(part, LPVSystem):
            part = as_nlfr(part._structure, ks, shown, dt=part.dt, name=part.name)
        converted.append(part)
    if missing := needed - set(writes):
        raise LPVError(
            f"A nonlinear part makes the result an NLFRSystem, but {variables[min(missing)].label} "
            "has no map. Embed the nonlinear part first, or use with_scheduling_inputs()."
        )
    u, y = (np.eye(len(own))[:, np.less(own, 0)] for own in (reads, writes))
    links = np.equal.outer(reads, writes) & np.greater_equal(writes, 0)
    by_y, by_u = np.hsplit(wiring.outputs, [y.shape[1]])
    outputs = np.hstack([by_y @ y.T, by_u @ u.T])
    return converted, Wiring(u @ wiring.connect @ y.T + links, u @ wiring.inputs, outputs)
