"""The package's exceptions and its warning.

Each goes by its public name, since libraries such as Dask pickle exceptions in their own way.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_SILENT = ContextVar("silent", default=False)


class LPVError(Exception):
    """A model cannot be evaluated, simulated or converted as asked."""

    __module__ = "control_lpv"


class EmbeddingError(LPVError):
    """A plant has no exact embedding with bounded scheduling variables about the point."""

    __module__ = "control_lpv"


class TracingError(LPVError):
    """A Python function is not a static function of its arguments."""

    __module__ = "control_lpv"


class InfeasibleError(LPVError):
    """A design problem has no verified solution."""

    __module__ = "control_lpv"


class FormatError(LPVError):
    """A file cannot be read, or a model cannot be written to one."""

    __module__ = "control_lpv"


class TooLarge(LPVError):
    """A problem is past a size limit, and another form of it may not be. Users get an LPVError."""


class LPVWarning(UserWarning):
    """A result is valid but comes with a condition that the user should know."""

    __module__ = "control_lpv"


def warn(message: str) -> None:
    """Issue an `LPVWarning` that points at the first caller outside this package."""
    if _SILENT.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LPVWarning, stacklevel=level)


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back this thread's `LPVWarning`s. A filter would hold back every thread's."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)
