"""Work on a user's executor, and progress bars."""

import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np


def check_executor(executor: Any, progress: Any) -> None:
    """Check a user's `executor` and `progress`."""
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, but it is {executor!r}. "
            "For a Dask client, pass client.get_executor()."
        )
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or None, but it is {progress!r}.")


def submitted(executor: Executor, function: Callable[..., Any], *args: Any) -> Any:
    """Submit a call. Lambdas and local functions can go to another process too."""
    if isinstance(executor, ThreadPoolExecutor):
        return executor.submit(function, *args)
    import cloudpickle

    return executor.submit(_unpacked, cloudpickle.dumps((function, args)))


def _unpacked(payload: bytes) -> Any:
    function, args = pickle.loads(payload)
    return function(*args)


def mapped(
    function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]], executor: Executor | None
) -> Iterator[Any]:
    """Yield ``function(*job)`` for each job, in order. An interruption cancels the rest."""
    if executor is None:
        yield from (function(*job) for job in jobs)
        return
    futures = []
    try:
        futures += [submitted(executor, function, *job) for job in jobs]
        for future in futures:
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


def watched() -> bool:
    """Whether this runs on a terminal or in a notebook, where progress is worth showing."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(total: int, progress: bool | None, unit: str) -> Iterator[Callable[[int], Any]]:
    """Yield a function that adds to the count of work done."""
    if not (watched() if progress is None else progress):
        yield lambda count: None
        return
    # In a notebook, tqdm.auto warns if it cannot draw a widget.
    tqdm = import_module("tqdm.auto" if find_spec("ipywidgets") else "tqdm").tqdm

    # Unless it was asked for, the bar appears only if there is a wait, and leaves nothing behind.
    with tqdm(total=total, unit=unit, delay=0 if progress else 0.5, leave=bool(progress)) as bar:
        yield bar.update
