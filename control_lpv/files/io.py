"""`save` and `load`, which choose the format by the extension."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from ..errors import FormatError
from ..systems.affine import AffineLPVSystem
from ..systems.lfr import LPVLFRSystem
from ..systems.nlfr import NLFRSystem
from . import (
    disk,
    grid_import,
    json_reader,
    json_results,
    json_text,
    json_writer,
    limits,
    mat_export,
    mat_import,
    mat_reader,
    mat_writer,
    npz_reader,
    workspace,
)
from .build import KINDS, kind_of
from .fields import Field
from .grid_points import Points, checked_names
from .json_results import Result

System = NLFRSystem | AffineLPVSystem | LPVLFRSystem


def save(sys: System | Result, path: str | os.PathLike[str]) -> None:
    """Write a system, a certificate or a design to a file.

    If that fails, an existing file is left as it was.

    Parameters
    ----------
    sys : NLFRSystem, AffineLPVSystem or LPVLFRSystem, or a result
        The system, or what an analysis or a design returned. Only JSON holds those results.
    path : str or path
        A ``.json`` file holds the whole system, bit for bit. A ``.mat`` file holds plain variables
        for MATLAB and Octave: everything but f and the scheduling map.

    Raises
    ------
    FormatError
        If JSON cannot hold the system, as with a black box, or it is past the limits of `load`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> plant = NLFRSystem.from_matrices(-1, -1, 1, 1, 1, f=lambda z: z**3)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(plant, pathlib.Path(folder, "plant.json"))
    ...     load(pathlib.Path(folder, "plant.json")).dynamics(0, [2], [0])
    array([-10.])
    """
    if not isinstance(sys, Result):
        kind_of(sys)
    name = os.fsdecode(path)
    subject = f"the {type(sys).__name__}" if isinstance(sys, Result) else sys.name
    with _about(f"Cannot save {subject} as {name}"):
        if _extension(name, ".json", ".mat") == ".json":
            writer = json_results if isinstance(sys, Result) else json_writer
            data = json_text.write(writer.document(sys))
            # What could not be loaded must not replace a good file.
            limits.check(len(data), limits.JSON_BYTES, "bytes")
            _from_json(data)
        elif isinstance(sys, Result):
            raise FormatError(
                "A MAT file holds one system. End the name with .json, or save a member such as "
                "design.controller."
            )
        else:
            data = mat_writer.write(mat_export.variables(sys))
        disk.replace(name, data)


def load(
    path: str | os.PathLike[str],
    *,
    f: Any = None,
    variables: Any = None,
    params: Mapping[str, Any] | None = None,
    points: Points | None = None,
    grid_axes: str | None = None,
) -> System | Result:
    """Read a system, a certificate or a design from a file. Nothing in it is ever run as code.

    Parameters
    ----------
    path : str or path
        A ``.json`` or ``.mat`` file that `save` wrote, or a ``.mat`` or ``.npz`` file with the
        matrices of an NLFR: A, Bw, Bu, Cz and Cy, and optionally the four D's and Ts. Case and
        underscores in their names do not matter, and they may be the fields of a struct. Or such a
        file with a grid of LTI systems: the arrays A, B, C and D, optionally x0, u0, y0, dx0 and
        Ts, and a struct ``SamplingGrid`` or ``points`` with each parameter's breakpoints.
    f : nonlinearity, optional
        The nonlinearity that goes with the matrices of an NLFR, as in `nlfr`.
    variables, params : optional
        The variables of a SymPy f and the values of f's parameters, as in `nlfr`.
    points : list of str or dict, optional
        For a grid without that struct, or with axes of equal length: the variables that hold the
        breakpoints, in the order of the axes. A dict gives each label such a name, or the
        breakpoints themselves.
    grid_axes : {"first", "last"}, optional
        Where the grid's axes are in the arrays. MATLAB has them last. It is needed only where the
        shapes fit both.

    Returns
    -------
    NLFRSystem, AffineLPVSystem or LPVLFRSystem
        An LPV system that `save` wrote to a ``.mat`` file has no scheduling map. A grid is as
        from `lpvgrid`.
    certificate or design
        As it was saved. ``verify()`` checks its proof again.

    Raises
    ------
    FormatError
        If the file is damaged, ambiguous, of a newer version, or past the limits of size.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "identified.npz")
    ...     np.savez(path, A=0.5, B_w=-1, B_u=1, C_z=1, C_y=1, ts=0.1)
    ...     plant = load(path, f=lambda z: z**3)
    >>> plant.dt, plant.dynamics(0, [2], [0])
    (0.1, array([-7.]))
    """
    name = os.fsdecode(path)
    if f is None and (variables is not None or params is not None):
        raise ValueError("variables and params describe f. Pass f as well, or leave them out.")
    if grid_axes not in (None, *grid_import.ORDERS):
        raise ValueError(f"grid_axes is {grid_axes!r}. Give 'first', or 'last' for MATLAB's order.")
    points = checked_names(points)
    gridded = points is not None or grid_axes is not None
    os.stat(name)  # A missing file is reported as that, whatever its extension.
    with _about(f"Cannot load {name}"):
        extension = _extension(name, ".json", ".mat", ".npz")
        if extension == ".json":
            if f is not None:
                raise FormatError("A JSON file holds its own nonlinearity. Leave f out.")
            if gridded:
                raise FormatError("A JSON file holds its own grid. Leave points and grid_axes out.")
            return _from_json(disk.read(name, limits.JSON_BYTES))
        data = disk.read(name, limits.BINARY_BYTES)
        is_mat = extension == ".mat"
        found = mat_reader.parse(data) if is_mat else npz_reader.parse(data, workspace.wanted)
        if not (gridded or (f is None and grid_import.is_grid(found))):
            return mat_import.system(found, f, variables, params)
        if f is not None:
            raise FormatError("points and grid_axes describe a grid, which has no f. Leave f out.")
        if not is_mat:
            found = npz_reader.parse(data, partial(grid_import.wanted, points=points))
        return grid_import.system(found, points, grid_axes)


def _from_json(data: bytes) -> System | Result:
    document = Field(json_text.parse(data))
    kind = json_reader.kind(document, [*KINDS, *json_results.KINDS])
    return json_reader.system(document) if kind in KINDS else json_results.result(document)


def _extension(name: str, *known: str) -> str:
    for extension in known:
        if name.lower().endswith(extension):
            return extension
    raise FormatError(f"The extension chooses the format. End the name with {' or '.join(known)}.")


@contextmanager
def _about(subject: str) -> Iterator[None]:
    """Name the file in each message."""
    try:
        yield
    except FormatError as error:
        raise FormatError(f"{subject}: {error}") from error.__cause__
