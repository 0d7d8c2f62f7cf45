"""Joining parts by a wiring, into an LTI, NLFR or LPV system."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from ...arrays import Array
from ...errors import LPVError
from ...functions.function import StaticFunction, default_symbols
from ...functions.graph import var
from ..affine import AffineLPVSystem
from ..base import FeedbackSystem
from ..conversion import affine_form, as_nlfr
from ..delta import Delta
from ..labels import checked_labels
from ..lfr import LPVLFRSystem
from ..lpv import LPVSystem
from ..matrices import Matrices, common_dt, statespace
from ..nlfr import NLFRSystem, Origin
from ..parameters import checked_params
from ..realization import static_matrix
from ..scheduling import Variable
from ..structure import Structure
from .identity import shared_variables
from .maps import Source, with_maps
from .parts import Part, matrices_of, merged_params, qualified
from .trim import Affine, common_point, together
from .wiring import Wiring, loop_inverse, spans, stacked, wired


def join(
    parts: Sequence[Part], wiring: Wiring, params: Mapping[str, Any] | None = None, **keywords: Any
) -> Any:
    """Return the wired system. `keywords` are its name, labels and time base."""
    keywords.setdefault("dt", common_dt(parts, [part.name for part in parts]))
    if keywords.get("states") is None:
        keywords["states"] = qualified([part.state_labels for part in parts], parts, "x")
    variables, numbers = shared_variables(parts)
    own = [dict(part.params) for part in parts]
    for values, part, positions in zip(own, parts, numbers, strict=True):
        if isinstance(part, FeedbackSystem):
            part._variant(part.params | checked_params(params))
        if isinstance(part, LPVSystem):
            renamed = {part.scheduling_labels[k]: positions[k] for k in part._structure.unmapped}
            given = {
                variables[n].label: values.pop(key) for key, n in renamed.items() if key in values
            }
            values.update(given)
    values = merged_params(own, parts, checked_params(params))
    if any(isinstance(part, NLFRSystem) for part in parts):
        keywords["origin"] = _origin(parts, wiring, keywords)
        return _nonlinear(*_unscheduled(parts, wiring, variables, numbers), values, keywords)
    if not any(isinstance(part, LPVSystem) for part in parts):
        m = wired(stacked([matrices_of(part) for part in parts]), wiring)[0]
        return statespace(m.whole, m.nx, **keywords)
    structure = _scheduled(parts, wiring, variables, numbers, keywords)
    affine = affine_form(structure)
    result = AffineLPVSystem(affine, **keywords) if affine else LPVLFRSystem(structure, **keywords)
    result.params.update(values)
    return result


def _origin(parts: Sequence[Part], wiring: Wiring, keywords: dict[str, Any]) -> Origin:
    origins = [
        Origin(part._structure.fixed, True) if isinstance(part, LPVSystem) else part._origin
        for part in parts
        if isinstance(part, FeedbackSystem)
    ]
    # A pinned signal that is wired to something else can no longer be named in a region.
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
    pinned = {
        new: part._origin.pinned[label]
        for (part, label), new in zip(own, states + direct, strict=True)
        if new and isinstance(part, NLFRSystem) and label in part._origin.pinned
    }
    fixed = {key: value for origin in origins for key, value in origin.fixed.items()}
    return Origin(fixed, any(origin.extracted for origin in origins), pinned)


def _nonlinear(
    parts: Sequence[Part], wiring: Wiring, params: dict[str, Any], keywords: dict[str, Any]
) -> NLFRSystem:
    m = wired(stacked([matrices_of(part) for part in parts]), wiring)[0]
    plants = [part for part in parts if isinstance(part, NLFRSystem)]
    nodes = []
    for plant, z in zip(plants, spans([plant.nz for plant in plants]), strict=True):
        nodes += plant.f.of([var(j) for j in range(z.start, z.stop)])
    symbols = _symbols([plant.f.variables for plant in plants], plants)
    return NLFRSystem(
        m,
        StaticFunction(nodes, m.nz, symbols, params),
        w=qualified([plant._w for plant in plants], plants, "w"),
        z=qualified([plant._z for plant in plants], plants, "z"),
        **keywords,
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


def _scheduled(
    parts: Sequence[Part],
    wiring: Wiring,
    variables: Sequence[Variable],
    numbers: list[list[int]],
    keywords: dict[str, Any],
) -> Structure:
    structures = [
        part._structure
        if isinstance(part, LPVSystem)
        else Structure.at_origin(matrices_of(part), Delta((0, 0), 0, []), [])
        for part in parts
    ]
    blocks = [s.matrices for s in structures]
    apart = stacked(blocks)
    x, w, z, u = (spans([getattr(m, size) for m in blocks]) for size in ("nx", "nw", "nz", "nu"))
    terms = [
        (own[k - 1] + 1 if k else 0, w[n].start + i, z[n].start + j, value)
        for n, (s, own) in enumerate(zip(structures, numbers, strict=True))
        for k, i, j, value in s.delta.terms
    ]
    m, to_u, _ = wired(apart, wiring)
    varying = [isinstance(part, LPVSystem) for part in parts]
    joined = Structure.at_origin(m, Delta((m.nw, m.nz), len(variables), terms), variables)
    joined, u0 = _trimmed(joined, structures, varying, apart, wiring, bool(keywords["dt"]))
    fixed = {key: value for s in structures for key, value in s.fixed.items()}
    mapped = [n for n, s in enumerate(structures) if s.map]
    sources = [
        Source(
            structures[n].map,  # type: ignore[arg-type]
            np.vstack([np.eye(m.nx, to_u.shape[1])[x[n]], to_u[u[n]]]),
            np.concatenate([joined.x0[x[n]], u0[u[n]]]),
            numbers[n],
        )
        for n in mapped
    ]
    states = checked_labels(keywords["states"], m.nx, "x", "states")
    owners = [parts[n] for n in mapped]
    labels = [
        [
            dict(zip(parts[n].state_labels, states[x[n]], strict=True)).get(a, a)
            for a in source.map.labels
        ]
        for n, source in zip(mapped, sources, strict=True)
    ]
    symbols = _symbols([source.map.function.variables for source in sources], owners)
    return with_maps(replace(joined, fixed=fixed), sources, qualified(labels, owners), symbols)


def _trimmed(
    joined: Structure,
    parts: Sequence[Structure],
    varying: list[bool],
    m: Matrices,
    wiring: Wiring,
    discrete: bool,
) -> tuple[Structure, Array]:
    """Give the wired system its point and constants. Also return the parts' inputs there."""
    x0, u0 = (np.concatenate([getattr(s, name) for s in parts]) for name in ("x0", "u0"))
    pieces = [np.split(s.constants, np.cumsum([s.matrices.nx, s.matrices.nz])) for s in parts]
    dx0, z0, y0 = (np.concatenate(own) for own in zip(*pieces, strict=True))
    identity = np.eye(m.nx + wiring.inputs.shape[1])
    shift = Affine(identity[: m.nx], np.zeros(m.nx), np.zeros(m.nx))
    # With w = 0, each signal is affine in the states' shift and the result's input.
    mismatch = Affine(
        np.hstack([wiring.connect @ m.Cy, wiring.inputs]),
        wiring.connect @ y0 - u0,
        np.abs(wiring.connect) @ np.abs(y0) + np.abs(u0),
    )
    moved = together(shift, mismatch.mixed(loop_inverse(m, wiring)))

    def signals(M: Array, constants: Array) -> Affine:
        rows, offset, size = moved.mixed(M)
        return Affine(rows, offset + constants, size + np.abs(constants))

    dx, z = signals(np.hstack([static_matrix(m.A, discrete), m.Bu]), dx0), signals(m.to_z, z0)
    y, u = signals(m.outer[m.nx :], y0), signals(np.eye(m.nx + m.nu)[m.nx :], u0)
    of_x, of_u, of_y = (
        np.repeat(varying, [getattr(s.matrices, size) for s in parts])
        for size in ("nx", "nu", "ny")
    )
    stay = moved.only(np.concatenate([of_x, of_u]))
    felt = together(*(z.only(j).mixed(part) for _, j, part in joined.delta.parts()))
    # Each part keeps its own trim if it can. Else the point is an equilibrium for every p.
    conditions = [together(stay, dx.only(~of_x))] * (not z0.any())
    conditions += [together(dx, z), together(dx, felt)]
    small = Affine(identity, np.zeros(len(identity)), np.zeros(len(identity)))
    v = common_point(conditions, [stay, dx, y.only(~of_y), small])
    constants = together(dx, z, together(y, u).mixed(wiring.outputs)).at(v)
    return replace(joined, x0=x0 + v[: m.nx], u0=v[m.nx :], constants=constants), u.at(v)


def _symbols(symbols: Sequence[Sequence[Any]], parts: Sequence[Part]) -> list[Any]:
    flat = [symbol for own in symbols for symbol in own]
    if all(list(own) == default_symbols(len(own)) for own in symbols) and isinstance(
        parts[0] if parts else None, NLFRSystem
    ):
        return default_symbols(len(flat))
    names = qualified([[str(symbol) for symbol in own] for own in symbols], parts)
    return [
        symbol if str(symbol) == name else sympy.Symbol(name, real=True)
        for symbol, name in zip(flat, names, strict=True)
    ]
