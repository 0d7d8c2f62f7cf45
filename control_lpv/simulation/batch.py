"""Sharing the traces of a batch among threads or an executor."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from typing import Any

from ..parallel import submitted
from ..progress import progress_bar
from .job import Job, Results

#: Each part sent to another process compiles the model again, so there are not many.
_PARTS = 64
#: Below this many nanoseconds of machine code for a trace, threads mostly wait for the GIL.
_WORTH_A_THREAD = 1e5


def run_batch(job: Job, executor: Executor | None, progress: bool | None) -> Results:
    """Run a job. Each trace is computed alone, so the results do not depend on the sharing."""
    results = job.allocate()
    count = min(len(job), max(_PARTS, 4 * _cores()))
    parts = [range(len(job) * k // count, len(job) * (k + 1) // count) for k in range(count)]
    with progress_bar(len(job), progress, "trace") as advance:
        if isinstance(executor, ThreadPoolExecutor):
            _in_threads(job, results, parts, executor, advance)
        elif executor is not None:
            _elsewhere(job, results, parts, executor, advance)
        elif _threads_help(job):
            with ThreadPoolExecutor(_cores()) as pool:
                _in_threads(job, results, parts, pool, advance)
        else:
            for k in range(len(job)):
                job.fill(results, range(k, k + 1))
                advance(1)
    return results


def _threads_help(job: Job) -> bool:
    step = job.equations().update.cost if job.discrete else 100 + 6 * job.equations().update.cost
    return _cores() > 1 and job.releases_gil() and step * len(job.times) > _WORTH_A_THREAD


def _in_threads(
    job: Job, results: Results, parts: list[range], pool: Executor, advance: Callable[[int], Any]
) -> None:
    stop = threading.Event()
    try:
        futures = {pool.submit(job.fill, results, part, stop): part for part in parts}
        for future in as_completed(futures):
            future.result()
            advance(len(futures[future]))
    finally:
        stop.set()


def _elsewhere(
    job: Job, results: Results, parts: list[range], pool: Executor, advance: Callable[[int], Any]
) -> None:
    futures: dict[Future[Results], slice] = {}
    try:
        for part in parts:
            traces = slice(part.start, part.stop)
            futures[submitted(pool, Job.run, job.part(traces))] = traces
        for future in as_completed(futures):
            traces, done = futures.pop(future), future.result()
            results.signals[traces], results.readings[traces], results.failures[traces] = done
            advance(len(done.failures))
    finally:
        for future in futures:
            future.cancel()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
