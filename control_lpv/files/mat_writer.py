"""Writing MAT files of level 5: real arrays, text, and cells of text.

``scipy.io.savemat`` writes text as UTF-8, of which Octave reads only as many bytes as there are
characters. That cuts short any label that is not ASCII.
"""

import struct
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .mat_reader import CELL, CHAR, COMPRESSED, DOUBLE, MATRIX

_HEADER = b"MATLAB 5.0 MAT-file, written by control_lpv".ljust(116) + bytes(8) + b"\x00\x01IM"
_INT8, _INT32, _UINT32, _FLOAT64, _UTF16, _UTF32 = 1, 5, 6, 9, 17, 18


def write(variables: Mapping[str, Any]) -> bytes:
    """Return a file with these variables. A list becomes a cell, and a vector a column."""
    packed = (zlib.compress(_array(value, name)) for name, value in variables.items())
    return _HEADER + b"".join(struct.pack("<II", COMPRESSED, len(z)) + z for z in packed)


def _array(value: Any, name: str = "") -> bytes:
    if isinstance(value, str):
        # In UTF-16 the readers disagree on the length of a character that takes two units.
        wide = max(value, default="") > "\uffff"
        data = value.encode("utf-32-le" if wide else "utf-16-le", "surrogatepass")
        shape = (1, len(value)) if value else (0, 0)
        return _matrix(CHAR, shape, name, _element(_UTF32 if wide else _UTF16, data))
    if isinstance(value, list):
        return _matrix(CELL, (len(value), 1), name, b"".join(map(_array, value)))
    array = np.asarray(value, dtype="<f8")
    dimensions = (*array.shape, 1, 1)[: max(array.ndim, 2)]
    return _matrix(DOUBLE, dimensions, name, _element(_FLOAT64, array.tobytes(order="F")))


def _matrix(cls: int, shape: Sequence[int], name: str, content: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("<II", cls, 0))
    dimensions = _element(_INT32, struct.pack(f"<{len(shape)}i", *shape))
    return _element(MATRIX, flags + dimensions + _element(_INT8, name.encode()) + content)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
