"""The box of arguments that a region leaves to a nonlinearity or a scheduling map."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..embedding.region import Region
from ..functions.dependence import expand
from ..functions.function import StaticFunction
from ..functions.graph import indices, var
from ..systems.labels import distinct
from ..systems.loop import scalar_product
from ..systems.lpv import LPVSystem
from ..systems.matrices import Matrices
from ..systems.nlfr import NLFRSystem
from ..systems.scheduling import Map


def plant_box(plant: NLFRSystem, region: Any) -> Array:
    """Return the range of each z."""
    m, box = plant._matrices, Region(plant, region).box
    z = plant._closed(plant.f.bound, scalar_product)[1][m.nx : m.nx + m.nz]
    return _narrowed(box[: m.nz], StaticFunction(z, m.nx + m.nu), box[m.nz :])


def map_box(model: LPVSystem, map: Map, region: Any) -> Array:
    """Return the range of each argument of the map, in `region` or else in the model's own."""
    n, nx, nu = map.function.nin, model.nstates, model.ninputs
    box = np.tile([-np.inf, np.inf], (n + map.signals.nin, 1))
    for k, variable in enumerate(model._structure.variables):
        box[n + nx + nu + k] = variable.bounds or (-np.inf, np.inf)
    if region is not None:
        box[: n + nx + nu] = Region(_stand_in(model, map), region).box
    else:
        for k, pair in map.region.items():
            node = map.signals.nodes[k]
            if k < n:
                box[k] = pair
            if node.op == "var":
                box[n + indices(node.mask)[0]] = pair
    return _narrowed(box[:n], StaticFunction(map.signals.nodes[:n], map.signals.nin), box[n:])


def _stand_in(model: LPVSystem, map: Map) -> NLFRSystem:
    """A plant whose z's are the map's arguments, so that a region is read as `embed` reads it."""
    n, nx, nu = map.function.nin, model.nstates, model.ninputs
    slopes = _affine(StaticFunction(map.signals.nodes[:n], map.signals.nin))[1][:, : nx + nu]
    return NLFRSystem(
        Matrices.split(np.vstack([np.zeros((nx, nx + nu)), slopes]), nx, 0, n),
        StaticFunction([], n, map.function.variables),
        z=distinct(map.labels[:n]),
        inputs=model.input_labels,
        states=model.state_labels,
    )


def _narrowed(box: Array, signals: StaticFunction, arguments: Array) -> Array:
    """Cut each signal's range down to what it reaches on a box of its arguments."""
    if np.isfinite(box).all() and not np.isfinite(arguments).any():
        return box
    constants, slopes = _affine(signals)
    arguments = arguments.copy()
    for j in np.flatnonzero(np.count_nonzero(slopes, axis=1) == 1):
        # This signal is a scaled state or input, so its range limits that one too.
        (k,) = np.flatnonzero(slopes[j])
        low, high = np.sort((box[j] - constants[j]) / slopes[j, k])
        if low <= arguments[k, 1] and arguments[k, 0] <= high:
            arguments[k] = np.clip(arguments[k], low, high)
    ends = slopes[:, :, None] * np.where(slopes[:, :, None] == 0, 0.0, arguments)
    reach = constants[:, None] + np.sort(ends).sum(axis=1)
    low, high = np.where(np.isnan(reach), [-np.inf, np.inf], reach).T
    low, high = np.maximum(box[:, 0], low), np.minimum(box[:, 1], high)
    if (low - high > 1e-12 * np.abs(low)).any():
        raise ValueError(
            "region is empty: its states and inputs cannot reach its range of z. Widen one of them."
        )
    return np.column_stack([np.minimum(low, high), high])


def _affine(signals: StaticFunction) -> tuple[Array, Array]:
    """Return each signal's constant and slopes. One that is not affine has the constant NaN."""
    n = signals.nin
    polynomials = expand([*map(var, range(n)), *signals.nodes])
    monomials = [(), *(next(iter(polynomial)) for polynomial in polynomials[:n])]
    rows = np.zeros((signals.nout, 1 + n))
    for row, polynomial in zip(rows, polynomials[n:], strict=True):
        if set(polynomial) <= set(monomials):
            row[:] = [polynomial.get(monomial, 0.0) for monomial in monomials]
        else:
            row[0] = np.nan
    return rows[:, 0], rows[:, 1:]
