"""Finding an NLFR's matrices among the variables of a MAT or npz file, as people save them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array, real_array
from ..errors import FormatError, warn
from ..systems.matrices import SHAPES, Matrices
from . import limits
from .build import check_sizes
from .mat_reader import Sparse, Unread, corrupt

#: What each spelling stands for, once it is in lower case and has no underscores.
_NAMES = {name.lower(): name for name in SHAPES} | {"ts": "Ts", "dt": "Ts"}
#: To pass over these would leave a D at zero, or the time continuous, without a word.
_REVERSED = {"dwz": "Dzw", "duz": "Dzu", "dwy": "Dyw", "duy": "Dyu"}
_TIMING = ("fs", "t", "h", "tsample", "sampletime", "samplingtime", "samplerate", "samplingrate")
_REQUIRED = [name for name in SHAPES if name[0] != "D"]
#: The most spellings of one matrix that are compared.
_COPIES = 16
#: Structs inside one another are searched to this depth.
_DEPTH = 4

#: The variables of the file or of one struct, by their full names.
Scope = dict[str, Any]


def _plain(name: str) -> str:
    return name.rpartition(".")[2].replace("_", "").strip().lower()


def wanted(name: str) -> bool:
    """Whether a variable's value may be needed."""
    return _plain(name) in _NAMES or _plain(name) in _TIMING


def scopes(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Scope]]:
    """Yield the file's own variables and those of each struct, with the prefix of their names."""
    own = {k: Unread("a struct") if isinstance(v, dict) else v for k, v in variables.items()}
    yield prefix, {prefix + name: value for name, value in own.items()}
    for name, value in variables.items():
        if isinstance(value, dict) and prefix.count(".") < _DEPTH:
            yield from scopes(value, f"{prefix}{name}.")


def lti_block(variables: Mapping[str, Any]) -> tuple[Matrices, Any]:
    """Return the matrices and the time base."""
    every = dict(scopes(variables))
    home = _home(every)
    # A D or the sample time may also stand beside the struct that holds the rest.
    levels = [every[prefix] for prefix in reversed(every) if home.startswith(prefix)]
    given = {}
    for name in SHAPES:
        value = next((v for scope in levels if (v := _one(scope, name)) is not None), None)
        given[name] = 0 if value is None else value
        for other in (key for key in every[home] if _REVERSED.get(_plain(key)) == name):
            if value is None:
                raise FormatError(f"It has {other} but no {name}. Name it {name}, output first.")
    check_sizes(_sizes(given))
    try:
        return Matrices.checked(**given), _time_base(levels, every)
    except ValueError as error:
        raise FormatError(str(error)) from None


def _home(every: Mapping[str, Scope]) -> str:
    """Return the prefix of the one scope that has the five required matrices."""
    missing = {}
    for prefix, scope in every.items():
        found = {_NAMES.get(_plain(key)) for key in scope}
        missing[prefix] = [name for name in _REQUIRED if name not in found]
    complete = [prefix for prefix, names in missing.items() if not names]
    if len(complete) > 1:
        first, second = (prefix.rstrip(".") or "the loose variables" for prefix in complete[:2])
        raise FormatError(f"It has two models, in {first} and in {second}. Save only one.")
    if not complete:
        nearest = min(missing.values(), key=len)
        names = [key for scope in every.values() for key in scope]
        listed = ", ".join(f"{name:.40}" for name in names[:20]) + ", …" * (len(names) > 20)
        raise FormatError(
            f"It has no {', '.join(nearest)}. Its variables are: "
            f"{listed or 'none'}. Save A, Bw, Bu, Cz and Cy together as plain matrices, each under "
            "its own name, loose or as the fields of one MATLAB struct."
        )
    return complete[0]


def _one(scope: Scope, name: str) -> Array | None:
    """Return the value of a matrix under any of its spellings, which must agree."""
    keys = [key for key in scope if _NAMES.get(_plain(key)) == name]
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


def _time_base(levels: list[Scope], every: Mapping[str, Scope]) -> Any:
    everything = {key: value for scope in every.values() for key, value in scope.items()}
    for scope in [*levels, everything]:
        value = _one(scope, "Ts")
        if value is None or not value.size:
            continue
        key = next(key for key in scope if _NAMES.get(_plain(key)) == "Ts")
        if value.size > 1 or (value.item() < 0 and value.item() != -1):
            raise FormatError(
                f"{key} is not a sample time. Give one number: 0 for continuous time, or -1 for "
                "discrete time with no stated period."
            )
        return True if value.item() == -1 or _is_true(scope[key]) else value.item()
    for key, value in everything.items():
        if _plain(key) in _TIMING and isinstance(value, np.ndarray) and value.size == 1:
            warn(
                f"The file has {key} but no Ts or dt, so the model is read as continuous in time. "
                "If it is discrete, save its sample time as Ts."
            )
            break
    return 0


def _is_true(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "b" and bool(value.all())


def numbers(value: Any, name: str, *, finite: bool = True) -> Array:
    """Return a variable as a float array of bounded size."""
    if not isinstance(value, np.ndarray | Sparse):
        kind = "text" if isinstance(value, str) else "a cell"
        what = value.description if isinstance(value, Unread) else kind
        raise FormatError(f"{name} is {what}. Save it as a plain, real array.")
    limits.check(max(value.shape, default=0), limits.SIGNALS, f"rows or columns in {name}")
    if len(value.shape) > 2:
        raise FormatError(f"{name} has shape {value.shape}. Save it as a matrix.")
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
