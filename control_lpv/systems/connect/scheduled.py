"""Joining LPV and LTI parts into one LFR about a point."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ..approximation import combined
from ..delta import Delta
from ..labels import checked_labels
from ..lpv import LPVSystem
from ..matrices import Matrices
from ..parameters import Fixed
from ..realization import static_matrix
from ..scheduling import Variable
from ..structure import Structure
from .maps import Source, with_maps
from .parts import Part, matrices_of, qualified_symbols
from .trim import Affine, common_point, together
from .wiring import Wiring, loop_inverse, spans, stacked, wired


def joined_structure(
    parts: Sequence[Part],
    wiring: Wiring,
    variables: Sequence[Variable],
    numbers: list[list[int]],
    keywords: dict[str, Any],
) -> Structure:
    """Return the wired LFR. `variables` and `numbers` are those of `shared_variables`."""
    discrete = bool(keywords["dt"])
    structures = [
        part._structure.retimed(part._discrete, discrete)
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
    joined, u0 = _trimmed(joined, structures, varying, apart, wiring, discrete)
    fixed = Fixed.merged(s.fixed for s in structures)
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
    owners = [parts[n] for n in mapped]
    symbols = qualified_symbols([source.map.function.variables for source in sources], owners)
    labels = checked_labels(keywords["states"], m.nx, "x", "states")
    labels = labels + checked_labels(keywords.get("inputs"), m.nu, "u", "inputs")
    joined = replace(joined, fixed=fixed, approximate=combined(s.approximate for s in structures))
    return with_maps(joined, sources, owners, labels, symbols)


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
    moving = (z.only(j).mixed(joined.matrices.Bw[:, i] @ M) for i, j, M in joined.delta.parts())
    conditions += [together(dx, z), together(dx, felt), together(dx, *moving)]
    small = Affine(identity, np.zeros(len(identity)), np.zeros(len(identity)))
    v = common_point(conditions, [stay, dx, y.only(~of_y), small])
    constants = together(dx, z, together(y, u).mixed(wiring.outputs)).at(v)
    return replace(joined, x0=x0 + v[: m.nx], u0=v[m.nx :], constants=constants), u.at(v)
