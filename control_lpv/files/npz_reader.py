"""Reading npz files, with each array's size checked before any memory is set aside for it."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import FormatError
from . import limits
from .mat_reader import Unread

_RESAVE = "Save it again with np.savez('model.npz', A=A, Bw=Bw, ...)."
_HEADERS = {1: np.lib.format.read_array_header_1_0, 2: np.lib.format.read_array_header_2_0}


def parse(data: bytes, wanted: Callable[[str], bool]) -> dict[str, Any]:
    """Return the file's arrays by name. Only those that are `wanted` are unpacked."""
    limits.check(data.count(b"PK\x01\x02"), limits.ARRAYS, "arrays")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy warns of a header that Python 2 wrote.
            members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
            if len(members) < len(archive.infolist()):
                raise ValueError("two arrays have one name")
            size = sum(info.file_size for name, info in members.items() if wanted(name))
            limits.check(size, limits.BINARY_BYTES, "bytes when unpacked")
            return {
                name: _array(archive, info) if wanted(name) else Unread("not needed")
                for name, info in members.items()
            }
    except FormatError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser raise a dozen kinds.
        raise FormatError(
            f"It is not an npz file, or is corrupt or cut short ({error!s:.100}). {_RESAVE}"
        ) from None


def _array(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Any:
    # zipfile unpacks the other methods without regard to the stated size.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("NumPy does not use this compression")
    with archive.open(info) as member:
        shape, _, dtype = _HEADERS[min(np.lib.format.read_magic(member)[0], 2)](member)
        if dtype.hasobject:
            return Unread("pickled (as a dict, None or a sparse matrix is), and so is never read")
        if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > info.file_size:
            raise ValueError(f"the data of {info.filename} do not fill its shape")
        if dtype.kind not in "biufc":
            return Unread("text or records")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)
