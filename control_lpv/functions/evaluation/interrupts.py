"""Carrying an exception, such as Ctrl-C's, out of Python that machine code has called.

ctypes would print it and go on. Here it is kept, later callbacks return at once so that the
machine code ends soon, and it is raised when Python is in charge again.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class _Kept(threading.local):
    watching = False
    error: BaseException | None = None


_kept = _Kept()


def guarded(callback: Callable[..., Any]) -> Callable[..., None]:
    """Return a callback whose exception `kept_errors` keeps."""

    def run(*args: Any) -> None:
        if _kept.error is None:
            try:
                callback(*args)
            except BaseException as error:
                if not _kept.watching:
                    raise
                _kept.error = error

    return run


def raise_kept() -> None:
    """Raise this thread's kept exception, if there is one."""
    if (error := _kept.error) is not None:
        _kept.error = None
        raise error


@contextmanager
def kept_errors() -> Iterator[None]:
    """Keep an exception from a `guarded` callback until `raise_kept`, or the end of the block."""
    # A signal that comes during machine code is handled on entering a callback, before its `try`.
    main = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGINT) if main else None
    before, _kept.watching = _kept.watching, True
    try:
        if callable(handler):
            signal.signal(signal.SIGINT, guarded(handler))
        yield
    finally:
        if callable(handler):
            signal.signal(signal.SIGINT, handler)
        _kept.watching = before
        raise_kept()
