"""The breakpoints of a grid, from the variables of a MAT or npz file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, real_array
from ..errors import FormatError
from . import limits, workspace
from .lookalikes import listed, plain

#: The parameters in the order of the axes: names in the file, or by label a name or breakpoints.
Points = Sequence[str] | Mapping[str, str | ArrayLike]

#: The names of a struct that has a field for each parameter.
HOLDERS = ("samplinggrid", "points", "grid")


def checked_names(points: Points | None) -> Points | None:
    """Check the `points` of `load`. One name needs no list."""
    if points is None or isinstance(points, Mapping):
        return points
    names = [points] if isinstance(points, str) else points
    if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
        raise TypeError(
            f"points is {points!r:.60}. Give a list of the file's variables in the order of the "
            "axes, or a dict of breakpoints by label."
        )
    return names


def numbers(value: object, name: str) -> Array:
    """Return a variable as a float array, with any number of axes."""
    if not isinstance(value, np.ndarray):
        return workspace.numbers(value, name)
    limits.check(value.size, limits.VALUES, f"entries in {name}")
    with np.errstate(all="ignore"):  # A signalling NaN warns as it is converted.
        return real_array(value, name)


def breakpoints(
    every: Mapping[str, object], home: str, points: Points | None
) -> tuple[dict[str, ArrayLike], set[str]]:
    """Return each parameter's breakpoints in the order of the axes, and the variables read.

    `home` is the prefix of the matrices' names.
    """
    fields = {k: v for k, v in every.items() if plain(k.rpartition(".")[0]) in HOLDERS}
    if points is None:
        return _of_struct(fields), set(fields)
    given = (
        dict(points) if isinstance(points, Mapping) else {n.rpartition(".")[2]: n for n in points}
    )
    if len(given) < len(points):
        raise FormatError("points names a parameter twice. List each one once.")
    used = set(fields)
    result: dict[str, ArrayLike] = {}
    for position, (label, name) in enumerate(given.items()):
        if not isinstance(name, str):
            result[label] = name
            continue
        keys = [
            k for k in every if k in (name, home + name) or (k in fields and k.endswith(f".{name}"))
        ]
        if not keys:
            raise FormatError(
                f"It has no {name!a:.60}. Its variables are: {listed(filter(None, every))}. Name "
                "one of them in points, or give the breakpoints there in a dict."
            )
        found = [_axis(numbers(every[key], key), key) for key in keys]
        if any(not np.array_equal(x, found[0][0]) for x, _ in found):
            raise FormatError(f"{listed(keys)} could each be {label}, and differ. Save only one.")
        if any(axis not in (None, position) for _, axis in found):
            raise FormatError(
                f"{keys[0]} is a full grid that varies along another axis than its place in "
                "points. List the parameters in the order of the axes, as ndgrid has them."
            )
        result[label] = found[0][0]
        used.update(keys)
    return result, used


def _of_struct(fields: Mapping[str, object]) -> dict[str, ArrayLike]:
    if len({key.rpartition(".")[0] for key in fields}) != 1:
        raise FormatError(
            f"It has {'several structs' if fields else 'no struct'} of breakpoints. Save one "
            "called SamplingGrid or points, with a field for each parameter, or name the variables "
            "in the order of the axes, as in load(path, points=['mach', 'altitude'])."
        )
    found = {k.rpartition(".")[2]: _axis(numbers(v, k), k) for k, v in fields.items()}
    axes = [axis for x, axis in found.values() if len(x) > 1]
    if None not in axes and len(set(axes)) == len(axes):
        return {k: found[k][0] for k in sorted(found, key=lambda label: found[label][1] or 0)}
    sizes = [len(x) for x, _ in found.values() if len(x) > 1]
    if len(set(sizes)) < len(sizes):
        raise FormatError(
            f"Some of {listed(found)} have the same number of breakpoints, so the file does not "
            f"say which axis is whose. List them in the order of the axes, as in load(path, "
            f"points={list(found)!a:.200})."
        )
    return {label: x for label, (x, _) in found.items()}


def _axis(values: Array, name: str) -> tuple[Array, int | None]:
    """Return the breakpoints, and for a full grid as from ndgrid the axis that they run along."""
    if values.squeeze().ndim <= 1 or not values.size:
        return values.ravel(), None
    axes = [k for k in range(values.ndim) if np.diff(values, axis=k).any()]
    if len(axes) > 1:
        raise FormatError(
            f"{name} varies along {len(axes)} axes, so the grid is not rectilinear. Save each "
            "parameter as a list of breakpoints, or as ndgrid gives it."
        )
    axis = axes[0] if axes else None
    line = np.moveaxis(values, axis or 0, -1)[(0,) * (values.ndim - 1)]
    return (line if axes else line[:1]), axis
