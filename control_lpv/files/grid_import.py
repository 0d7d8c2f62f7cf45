"""A grid of LTI systems from the variables of a MAT or npz file, in either order of the axes."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Array
from ..errors import FormatError, warn
from ..grids.arguments import OFFSETS, checked_points
from ..grids.arrays import Shape, assembled
from ..grids.lpvgrid import lpvgrid
from ..systems.affine import AffineLPVSystem
from . import limits, lookalikes, workspace
from .grid_points import HOLDERS, Points, breakpoints, numbers
from .lookalikes import listed, plain

#: Where the grid's axes may be.
ORDERS = ("first", "last")
_OFFSETS = {"x": "x0", "u": "u0", "y": "y0", "dx": "dx0", "next": "xnext"}
_LIKE_OFFSET = re.compile(
    r"(d?x|u|y|states?|inputs?|outputs?)(0|e|eq|op|ss|bar|star)|.*(trim|offset).*|op(point)?s?"
)


def nested(found: Mapping[str, object]) -> dict[str, object]:
    """Return every variable and field by its full name, with a dot after each struct's."""
    return {k: v for _, scope in workspace.scopes(found) for k, v in scope.items()}


def wanted(name: str, points: Points | None) -> bool:
    """Whether an array of an npz file may be a part of a grid."""
    parts = {plain(part) for part in name.split(".")}
    names = {*"abcd", *_OFFSETS.values(), *HOLDERS, "offsets", "ts", "dt"}
    given = points.values() if isinstance(points, Mapping) else points or ()
    return bool(parts & names) or name.rpartition(".")[2] in [
        v for v in given if isinstance(v, str)
    ]


def is_grid(found: Mapping[str, object]) -> bool:
    """Whether a file holds arrays A, B, C and D with their breakpoints, and no other model."""
    every = nested(found)
    names = {plain(part) for key in every for part in key.split(".")}
    if names & {"lpvversion", "deltagain"} or {"bw", "cz"} <= names:
        return False
    return bool(names & set(HOLDERS) and _homes(every))


def system(found: Mapping[str, object], points: Points | None, axes: str | None) -> AffineLPVSystem:
    """Build the model. `points` and `axes` say what the file does not."""
    every = nested(found)
    if len(homes := _homes(every)) != 1:
        places = [home.rstrip(".") or "the loose variables" for home in homes]
        raise FormatError(
            f"It has two models, in {places[0]} and in {places[1]}. Save only one."
            if homes
            else f"It has no A, B and C. Its variables are: {listed(filter(None, every))}. Save "
            "them as plain arrays, such as [A, B, C, D] = ssdata(sys) gives, or D alone for a gain."
        )
    # Variables stand beside the matrices, or beside a struct that contains those.
    near = {k: v for k, v in every.items() if homes[0].startswith(_prefix(k))}
    try:
        return _built(every, near, homes[0], points, axes)
    except (ValueError, TypeError) as error:
        raise FormatError(str(error)) from None


def _prefix(key: str) -> str:
    return key[: key.rfind(".") + 1]


def _homes(every: Mapping[str, object]) -> list[str]:
    """Return the prefixes under which there are A, B and C, or a D with more than two axes."""
    names: dict[str, set[str]] = {}
    for key, value in every.items():
        gains = plain(key) == "d" and len(getattr(value, "shape", ())) > 2
        names.setdefault(_prefix(key), set()).update("abc" if gains else [plain(key)])
    return [prefix for prefix, own in names.items() if own >= set("abc")]


def _one(scope: Mapping[str, object], name: str) -> Array | None:
    """Return the array of this name under any of its spellings, which must agree."""
    keys = [key for key in scope if plain(key) == name.lower()]
    limits.check(len(keys), 16, f"variables that could be {name}")
    arrays = [numbers(scope[key], key) for key in keys]
    for key, array in zip(keys[1:], arrays[1:], strict=True):
        if not np.array_equal(array, arrays[0]):
            raise FormatError(
                f"{keys[0]} and {key} could both be {name}, and they differ. Save only one."
            )
    return arrays[0] if arrays and arrays[0].size else None


def _built(
    every: Mapping[str, object],
    near: Mapping[str, object],
    home: str,
    points: Points | None,
    axes: str | None,
) -> AffineLPVSystem:
    lists, used = breakpoints(every, home, points)
    grid = checked_points(lists)
    shape = tuple(map(len, grid.values()))
    own = {key: value for key, value in near.items() if _prefix(key) == home}
    given = {name: M for name in "ABCD" if (M := _one(own, name)) is not None}
    if "D" in given and "A" in given and given["D"].size == 1 and not given["D"].any():
        given["D"] = np.zeros(())  # In a MAT file the number 0 is a 1 by 1 matrix.
    matrices, nx = _reading(given, shape, axes)
    rows, columns = matrices.shape[-2:]
    sizes = {"x": nx, "u": columns - nx, "y": rows - nx, "dx": nx, "next": nx}

    stored, names = _offsets(every, near)
    offsets = {
        key: _vectors(v, _OFFSETS[key], shape, sizes[key], axes) for key, v in stored.items()
    }
    dt = workspace.time_base([own, dict(near)])
    if "dx" in offsets and dt:
        raise FormatError(
            "It has dx0 in discrete time, which is the next state to MATLAB and the step to "
            "others. Save the next state as xnext, or leave it out if the points are equilibria."
        )
    if "next" in offsets:
        if not dt:
            raise FormatError("It has xnext but no sample time. Save Ts, or the derivative as dx0.")
        offsets["dx"] = offsets.pop("next") - offsets.get("x", 0.0)

    others = {k: v for k, v in every.items() if k not in used | names and not isinstance(v, dict)}
    _warn_of_unread(others, near, dt is None and nx > 0, "D" not in given, nx)
    (A, B), (C, D) = (np.split(part, [nx], -1) for part in np.split(matrices, [nx], -2))
    arrays = tuple(map(np.ascontiguousarray, (A, B, C, D)))
    return lpvgrid(grid, arrays, offsets=offsets, dt=(dt or 0) if nx else dt or None)


def _long(shape: Sequence[int]) -> list[int]:
    """MATLAB drops and adds axes of length 1."""
    return [size for size in shape if size != 1]


def _reading(given: Mapping[str, Array], grid: Shape, axes: str | None) -> tuple[Array, int]:
    """Return [[A, B], [C, D]] on the grid and nx, in the one order in which the arrays fit."""
    shapes = ", ".join(f"{name} {M.shape}" for name, M in given.items())
    readings, fault = {}, ""
    for order in [axes] if axes else ORDERS:
        arrays = {name: _grid_first(M, grid, order) for name, M in given.items()}
        if any(M is None for M in arrays.values()):
            continue
        known = {name: M for name, M in arrays.items() if M is not None}
        try:
            _check_size(known, grid)
            readings[order] = assembled(known, grid)
        except ValueError as error:
            fault = f" With the grid's axes {order}: {error}"
    if not readings or (_long(grid) and all(M.ndim <= 2 for M in given.values())):
        raise FormatError(
            f"The shapes {shapes} do not fit a grid of shape {grid}. Each must have the grid's "
            f"axes {axes or 'first or last'}, in the order of the parameters, and two more for its "
            f"rows and columns, or be one matrix.{fault}"
        )
    (order, (matrices, nx)), *rest = readings.items()
    if rest and not np.array_equal(matrices, rest[0][1][0]):
        raise FormatError(
            f"The shapes {shapes} fit with the grid's axes first and with them last. Pass "
            "grid_axes='last' for MATLAB's order, or grid_axes='first' for NumPy's."
        )
    # A column for each point, as squeeze leaves it, would pass for a constant with many inputs.
    for name, side in ("B", 1), ("C", 0):
        flat = np.ndim(given.get(name, 0)) == 2 and np.ndim(given.get("D", 0)) < 3
        if not axes and flat and _long(given[name].shape[side : side + 1]) == _long(grid) != []:
            raise FormatError(
                f"{name} has shape {given[name].shape}, so it may be constant or hold a vector for "
                f"each point. Give it the grid's axes, or if it is constant pass "
                f"grid_axes={order!r}."
            )
    return matrices, nx


def _grid_first(M: Array, grid: Shape, order: str) -> Array | None:
    if M.ndim <= 2:
        return M
    M = M if order == "first" else np.moveaxis(M, (0, 1), (-2, -1))
    return M.reshape(*grid, *M.shape[-2:]) if _long(M.shape[:-2]) == _long(grid) else None


def _check_size(arrays: Mapping[str, Array], grid: Shape) -> None:
    """Constant matrices are repeated at each point, so a small file may stand for a large table."""
    A, B, C, D = ((1, 1, *np.shape(arrays.get(name, 0)))[-2:] for name in "ABCD")
    nx, nu, ny = max(*A, B[0], C[1]), max(B[1], D[1]), max(C[0], D[0])
    entries = (nx + ny) * (nx + nu)
    if math.prod(grid) * entries > limits.VALUES or entries > limits.GRID_ENTRIES:
        raise ValueError(
            f"The table would be past the limit of {limits.GRID_ENTRIES:,} entries at a point, or "
            f"{limits.VALUES:,} in all. Pass the arrays to lpv.lpvgrid."
        )


def _offsets(
    every: Mapping[str, object], near: Mapping[str, object]
) -> tuple[dict[str, Array], set[str]]:
    """Return the offsets that the file has, loose or in a struct, and their variables' names."""
    holders = {k for k in near if plain(k) == "offsets"}
    holders |= {p[:-1] for k in every if plain((p := _prefix(k))[:-1]) == "offsets"}
    scope = {key: value for key, value in near.items() if plain(key) in _OFFSETS.values()}
    names = set(scope)
    for holder in holders:
        fields = {k: v for k, v in every.items() if _prefix(k) == f"{holder}."}
        if not fields:
            raise FormatError(
                f"{holder} is not one struct of arrays, and is not read. Save x0, u0, y0 and dx0 "
                "in its place, such as x0 = reshape([offsets.x], [nx, size(offsets)])."
            )
        for key, value in fields.items():
            name = f"{key}0" if plain(key) in OFFSETS else key
            if plain(name) in _OFFSETS.values():
                scope[name] = value
                names.add(key)
    found = {key: _one(scope, name) for key, name in _OFFSETS.items()}
    return {key: v for key, v in found.items() if v is not None}, names


def _vectors(v: Array, name: str, grid: Shape, size: int, axes: str | None) -> Array:
    """Return an offset with the grid's axes first."""
    if _long(v.shape) == _long([size]):
        return np.broadcast_to(v.ravel(), (*grid, size))
    readings = {}
    if _long(v.shape) == _long([*grid, size]):
        readings["first"] = v.reshape(*grid, size)
    if _long(v.shape) == _long([size, *grid]):
        readings["last"] = np.moveaxis(v.reshape(size, *grid), 0, -1)
    if not readings:
        raise FormatError(
            f"{name} has shape {v.shape}. Give it the shape {(size, *grid)} or {(*grid, size)}, "
            f"or {size} entries if it is constant."
        )
    first, *rest = readings.values()
    if not rest or np.array_equal(first, rest[0]):
        return first
    if axes:
        return readings[axes]
    raise FormatError(
        f"{name} has shape {v.shape}, which fits with the grid's axes first and with them last. "
        "Store it in the order of the matrices, and pass that as grid_axes='first' or 'last'."
    )


def _warn_of_unread(
    others: Mapping[str, object], near: Mapping[str, object], no_time: bool, no_d: bool, nx: int
) -> None:
    if no_time:
        lookalikes.warn_of_sample_time(others)
    lookalikes.warn_of_other_dynamics(
        {k: _one_matrix(v, nx) for k, v in near.items() if k in others}, nx
    )
    if no_d and (found := lookalikes.feedthroughs(others)):
        warn(f"The file has {listed(found)}, which is not read, so D is zero. Name it D.")
    if found := [k for k in others if any(map(_LIKE_OFFSET.fullmatch, map(plain, k.split("."))))]:
        warn(
            f"The file has {listed(found)}, which may be offsets and are not read. Save them "
            "beside the matrices as x0, u0, y0 and dx0, or leave them out."
        )


def _one_matrix(value: object, nx: int) -> object:
    """Let a stack of nx by nx matrices stand as one of them that is not the identity, if any."""
    if not isinstance(value, np.ndarray) or value.ndim <= 2:
        return value
    for stack in value, np.moveaxis(value, (0, 1), (-2, -1)):
        if stack.shape[-2:] == (nx, nx) and (stack == np.eye(nx)).all():
            return np.eye(nx)
    return np.ones((nx, nx)) * 2 if value.any() else np.zeros(())
