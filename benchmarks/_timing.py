"""Timing and reporting, shared by the benchmarks."""

import time
from collections.abc import Callable


def best_times(
    *functions: Callable[[], object],
    rounds: int = 5,
    clock: Callable[[], float] = time.process_time,
) -> list[float]:
    """Return the least time of one call of each function, in seconds.

    The functions take turns, so that a change in the machine's load falls on all of them. The
    default clock counts processor time. Pass `time.perf_counter` for work done in parallel.
    """
    best = [float("inf")] * len(functions)
    for _ in range(rounds):
        for i, function in enumerate(functions):
            # Quick calls are repeated until the clock's resolution does not matter.
            calls, start = 0, clock()
            while (elapsed := clock() - start) < 0.05:
                function()
                calls += 1
            best[i] = min(best[i], elapsed / calls)
    return best


def duration(seconds: float) -> str:
    """Write a time with three digits and a suitable unit."""
    factor, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "us")
    return f"{float(f'{seconds * factor:.3g}'):g} {unit}"


def report(
    what: str, ratio: float, *, at_least: float | None = None, at_most: float | None = None
) -> None:
    """Print a ratio, and whether it meets its target."""
    verdict = ""
    if at_least is not None:
        verdict = f" (target at least {at_least:g}: {'met' if ratio >= at_least else 'MISSED'})"
    elif at_most is not None:
        verdict = f" (target at most {at_most:g}: {'met' if ratio <= at_most else 'MISSED'})"
    print(f"{what}: {ratio:,.{0 if ratio >= 100 else 2}f} times{verdict}", flush=True)
