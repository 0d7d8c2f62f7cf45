"""Work on a user's executor."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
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
