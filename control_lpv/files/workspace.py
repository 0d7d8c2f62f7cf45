"""Finding an NLFR's matrices among the variables of a MAT or npz file, as people save them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array, real_array
from ..errors import FormatError
from ..systems.matrices import SHAPES, Matrices
from . import limits, lookalikes
from .build import check_sizes
from .lookalikes import listed, plain
from .mat_reader import Sparse, Unread, corrupt

#: What each spelling stands for, once it is in lower case and has no underscores.
_NAMES = {name.lower(): name for name in SHAPES} | {"ts": "Ts", "dt": "Ts"}
#: These are D's for sure, but may or may not be transposed.
_REVERSED = {"dwz": "Dzw", "duz": "Dzu", "dwy": "Dyw", "duy": "Dyu"}
_REQUIRED = [name for name in SHAPES if name[0] != "D"]
#: The most spellings of one matrix that are compared.
_COPIES = 16
#: Structs inside one another are searched to this depth.
_DEPTH = 4

_TOO_DEEP = Unread(f"a struct more than {_DEPTH} levels deep")
_STACKS = (
    "load reads a stack of matrices only as a grid, with A, B, C and D and their breakpoints, "
    "which load(path, points=['mach', ...]) names. Pass the terms of an affine model to lpv.lpvss, "
    "along the first axis: for a stack in MATLAB's order, as np.moveaxis(A, 2, 0)."
)

#: The variables of the file or of one struct, by their full names.
Scope = dict[str, Any]


def wanted(name: str) -> bool:
    """Whether a variable may be a part of the model."""
    return plain(name) in _NAMES


def scopes(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Scope]]:
    """Yield the file's own variables and those of each struct, with the prefix of their names."""
    searched = prefix.count(".") < _DEPTH
    own = {prefix + name: value for name, value in variables.items()}
    structs = {name: value for name, value in own.items() if isinstance(value, dict)}
    yield prefix, own if searched else own | dict.fromkeys(structs, _TOO_DEEP)
    for name, value in structs.items() if searched else ():
        yield from scopes(value, f"{name}.")


def lti_block(variables: Mapping[str, Any]) -> tuple[Matrices, Any]:
    """Return the matrices and the time base."""
    every = dict(scopes(variables))
    levels = _levels(every, _home(every))
    beside = {key: value for scope in levels for key, value in scope.items()}
    given = {}
    for name in SHAPES:
        value = next((v for scope in levels if (v := _one(scope, name)) is not None), None)
        if value is not None:
            given[name] = value
        elif other := [key for key in levels[0] if _REVERSED.get(plain(key)) == name]:
            raise FormatError(f"It has {other[0]} but no {name}. Name it {name}, output first.")
    for name, value in given.items():
        # In a MAT file the number 0 is a 1 by 1 matrix. Without states, its size matters.
        if name[0] == "D" and value.size == 1 and not value.any() and given["A"].size:
            given[name] = np.zeros(())
    check_sizes(_sizes(given))
    try:
        m = Matrices.checked(**given)
    except ValueError as error:
        raise FormatError(str(error)) from None
    others = {
        key: value
        for scope in every.values()
        for key, value in scope.items()
        if not (key in beside and wanted(key))
    }
    dt = time_base(levels)
    if dt is None:
        lookalikes.warn_of_sample_time(others)
    lookalikes.warn_of_feedthrough(others, m, [name for name in SHAPES if name not in given])
    lookalikes.warn_of_other_dynamics(beside, m.nx)
    return m, dt or 0


def _home(every: Mapping[str, Scope]) -> str:
    """Return the prefix of the one scope that has the five required matrices."""
    missing = {}
    for prefix, scope in every.items():
        found = {_NAMES.get(plain(key)) for key in scope}
        missing[prefix] = [name for name in _REQUIRED if name not in found]
    complete = [prefix for prefix, names in missing.items() if not names]
    if len(complete) > 1:
        first, second = (prefix.rstrip(".") or "the loose variables" for prefix in complete[:2])
        raise FormatError(f"It has two models, in {first} and in {second}. Save only one.")
    if not complete:
        # MATLAB keeps the contents of objects in a variable that has no name.
        everything = {k: v for scope in every.values() for k, v in scope.items() if k}
        raise _no_model(min(missing.values(), key=len), everything)
    return complete[0]


def _no_model(missing: list[str], everything: Scope) -> FormatError:
    message = f"It has no {', '.join(missing)}. Its variables are: {listed(everything) or 'none'}. "
    closed = {k: v for k, v in everything.items() if isinstance(v, Unread | list)}
    if closed:
        message += (
            f"These were not read: {listed(f'{k:.40} ({_kind(closed[k])})' for k in closed)}. "
        )
    message += (
        "Save A, Bw, Bu, Cz and Cy together as plain matrices, each under its own name, loose or "
        "as the fields of one MATLAB struct."
    )
    stacks = [k for k, v in everything.items() if isinstance(v, np.ndarray) and v.ndim == 3]
    return FormatError(f"{message} {listed(stacks)}: {_STACKS}" if stacks else message)


def _levels(every: Mapping[str, Scope], home: str) -> list[Scope]:
    """Return the variables beside the matrices, and then those beside each struct round them."""
    # In an npz file a dot in a name stands for a struct.
    required = [key for key in every[home] if _NAMES.get(plain(key)) in _REQUIRED]
    limits.check(len(required), _COPIES * len(_REQUIRED), "variables that could be its matrices")

    def related(key: str) -> bool:
        return any(name.startswith(key[: key.rfind(".") + 1]) for name in required)

    return [
        {key: value for key, value in every[prefix].items() if related(key)}
        for prefix in reversed(list(every))
        if home.startswith(prefix)
    ]


def _one(scope: Scope, name: str) -> Array | None:
    """Return the value of a matrix under any of its spellings, which must agree."""
    keys = [key for key in scope if _NAMES.get(plain(key)) == name]
    if not keys:
        return None
    limits.check(len(keys), _COPIES, f"variables that could be {name}")
    first = numbers(scope[keys[0]], keys[0])
    for key in keys[1:]:
        if not np.array_equal(np.atleast_2d(first), np.atleast_2d(numbers(scope[key], key))):
            raise FormatError(
                f"{keys[0]} and {key} could both be {name}, and they differ. Save only one."
            )
    return first


def _sizes(given: Mapping[str, Any]) -> dict[str, int]:
    """Return upper bounds, since a missing D becomes as large as the other matrices imply."""
    sizes = dict.fromkeys("xuywz", 0)
    for name, value in given.items():
        if np.ndim(value) == 2:
            for signal, size in zip(SHAPES[name], value.shape, strict=True):
                sizes[signal] = max(sizes[signal], size)
    return sizes


def time_base(levels: list[Scope]) -> Any:
    """Return dt, or None if the file does not give it."""
    for scope in levels:
        value = _one(scope, "Ts")
        if value is None or not value.size:
            continue
        key = next(key for key in scope if _NAMES.get(plain(key)) == "Ts")
        if value.size > 1 or (value.item() < 0 and value.item() != -1):
            raise FormatError(
                f"{key} is not a sample time. Give one number: 0 for continuous time, or -1 for "
                "discrete time with no stated period."
            )
        return True if value.item() == -1 or _is_true(scope[key]) else value.item()
    return None


def _is_true(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "b" and bool(value.all())


def _kind(value: Any) -> str:
    if isinstance(value, Unread):
        return value.description
    return "text" if isinstance(value, str) else "a cell" if isinstance(value, list) else "a struct"


def numbers(value: Any, name: str, *, finite: bool = True) -> Array:
    """Return a variable as a float array of bounded size."""
    if not isinstance(value, np.ndarray | Sparse):
        raise FormatError(f"{name} is {_kind(value)}. Save it as a plain, real array.")
    limits.check(max(value.shape, default=0), limits.SIGNALS, f"rows or columns in {name}")
    if len(value.shape) > 2:
        raise FormatError(f"{name} has shape {value.shape}. Save it as a matrix: {_STACKS}")
    try:
        with np.errstate(all="ignore"):  # A signalling NaN warns as it is converted.
            array = _dense(value) if isinstance(value, Sparse) else value
            return real_array(array, name) if finite else array.astype(float)
    except ValueError as error:
        raise FormatError(str(error)) from None


def _dense(M: Sparse) -> Array:
    whole = M.rows.dtype.kind in "iu" and M.starts.dtype.kind in "iu"
    if not (whole and len(M.shape) == 2 and len(M.starts) == M.shape[1] + 1):
        raise corrupt("a sparse matrix's indices are not valid")
    starts = M.starts.astype(np.int64)
    count, room = starts[-1], min(len(M.rows), len(M.values), M.shape[0] * M.shape[1])
    if starts[0] != 0 or (starts[1:] < starts[:-1]).any() or count > room:
        raise corrupt("a sparse matrix's columns are not valid")
    rows = M.rows[:count].astype(np.int64)
    if ((rows < 0) | (rows >= M.shape[0])).any():
        raise corrupt("a sparse matrix's rows are not valid")
    dense = np.zeros(M.shape)
    np.add.at(dense, (rows, np.repeat(np.arange(M.shape[1]), np.diff(starts))), M.values[:count])
    return dense
