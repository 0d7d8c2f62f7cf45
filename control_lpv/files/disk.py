"""Reading a file of bounded size, and replacing one atomically."""

import errno
import os
import stat
import uuid
from contextlib import suppress

from ..errors import FormatError
from . import limits


def read(path: str, limit: int) -> bytes:
    """Return a file's bytes, unless there are more than `limit`."""
    status = os.stat(path)
    _check_regular(status, path)
    limits.check(status.st_size, limit, "bytes")
    if not status.st_size:
        raise FormatError("It is empty. Save the model again.")
    with open(path, "rb") as file:
        return file.read(status.st_size)


def replace(path: str, data: bytes) -> None:
    """Write a file, so that it holds either all of `data` or what it held before.

    A symbolic link is followed, and an existing file keeps its permissions.
    """
    target = os.path.realpath(path)
    mode = _existing_mode(target, path)
    temporary = os.path.join(os.path.dirname(target), f".{uuid.uuid4().hex}.tmp")
    # A private file's new content must not be readable while it is being written.
    created = 0o666 if mode is None else 0o600
    try:
        with open(
            temporary, "xb", opener=lambda name, flags: os.open(name, flags, created)
        ) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if mode is not None:
            with suppress(OSError):  # Some file systems have no permissions.
                os.chmod(temporary, mode)
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), path) from None
    finally:
        with suppress(OSError):
            os.unlink(temporary)


def _existing_mode(target: str, path: str) -> int | None:
    try:
        status = os.stat(target)
    except FileNotFoundError:
        return None
    _check_regular(status, path)
    if not os.access(target, os.W_OK):  # A rename would ignore the protection.
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
    return stat.S_IMODE(status.st_mode)


def _check_regular(status: os.stat_result, path: str) -> None:
    if stat.S_ISDIR(status.st_mode):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
    if not stat.S_ISREG(status.st_mode):
        raise FormatError("It is a pipe or a device. Give the path of an ordinary file.")
