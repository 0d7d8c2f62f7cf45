"""Two cores against one, and how time and memory grow with the size of a problem."""

import gc
import os
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import control_lpv as lpv

from ._timing import best_times, duration, report
from .simulation import T, U, plant

STATES = 40


def _two_cores() -> None:
    if (os.cpu_count() or 1) < 2:
        print("There is one core, so the comparison with two is skipped.")
        return
    sys, inputs = plant(), U[:, None] * np.linspace(0.1, 1, 1000)[:, None]
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(2) as two:
        batch = partial(lpv.simulate, sys, T, inputs, progress=False)
        runs = [partial(batch, executor=pool) for pool in (one, two)]
        runs += [partial(_sines, pool) for pool in (one, two)]
        slow, fast, alone, shared = best_times(*runs, clock=time.perf_counter)
    print(f"1,000 traces of {len(T)} samples: {duration(slow)} on one, {duration(fast)} on two")
    report("two cores, faster than one", slow / fast, at_least=1.7)
    report("  what the machine gives to np.sin in two threads", alone / shared)


def _sines(pool: ThreadPoolExecutor) -> None:
    x = np.linspace(0, 3, 200_000)
    list(pool.map(lambda _: np.sin(x).size, range(100)))


def _peak(function: Callable[[], object]) -> int:
    """The most bytes that Python and NumPy hold at once for a call. LLVM's are not seen."""
    gc.collect()  # Or the call would share, for nothing, the nodes that an earlier one left.
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _tenfold(what: str, size: int, prepare: Callable[[int], Callable[[], object]]) -> None:
    runs = prepare(size), prepare(10 * size)
    small, large = best_times(*runs, rounds=3)
    less, more = map(_peak, runs)
    print(
        f"{what}, {size:,} and {10 * size:,}: {duration(small)} and {duration(large)}, "
        f"{less / 1e6:.3g} MB and {more / 1e6:.3g} MB"
    )
    report("  time", large / small, at_most=12)
    report("  memory", more / less, at_most=12)


def _samples(count: int) -> Callable[[], object]:
    t = 0.01 * np.arange(count)
    return partial(lpv.simulate, lpv.embed(plant()), t, [np.sin(1.3 * t), np.cos(0.7 * t)])


def _traces(count: int) -> Callable[[], object]:
    inputs = U[:, None] * np.linspace(0.1, 1, count)[:, None]
    return partial(lpv.simulate, lpv.embed(plant()), T, inputs, progress=False)


def many_terms(count: int, states: int = STATES) -> lpv.NLFRSystem:
    """A stable plant with `count` terms tanh(c x), each of which reads and drives every state."""
    rng = np.random.default_rng(0)
    Bw, Cz = rng.normal(size=(states, count)), rng.normal(size=(count, states))
    A, ones = np.eye(states, k=1) - 2 * np.eye(states), np.ones((states, 1))
    return lpv.NLFRSystem.from_matrices(A, 0.1 * Bw / count, ones, Cz / states, ones.T, f=np.tanh)


def _embedding(count: int, states: int = STATES) -> Callable[[], object]:
    def work() -> object:
        model = lpv.embed(many_terms(count, states))
        return str(model), model.to_lfr()

    return work


def _terms(count: int, repeated: bool) -> Callable[[], object]:
    t = np.linspace(0, 10, 1001)
    if repeated:
        return partial(lpv.simulate, lpv.embed(many_terms(count)), t, np.sin(t))
    return lambda: lpv.simulate(lpv.embed(many_terms(count)), t, np.sin(t))


def _no_cubes() -> None:
    n, count, t = 200, 200, np.linspace(0, 2, 201)
    model = lpv.embed(many_terms(count, n))
    lpv.simulate(model, t, 1)
    peaks = _peak(_embedding(count, n)), _peak(partial(lpv.simulate, model, t, 1))
    print(f"{n} states, {model.nscheduling} variables, {len(t)} samples:")
    cube = 8 * n**2 * count
    report("  embed, print and to_lfr, memory of one n² × variables", peaks[0] / cube, at_most=1)
    report(
        "  repeated simulate, memory of one n² × samples", peaks[1] / (8 * n**2 * len(t)), at_most=1
    )


def run() -> None:
    _two_cores()
    _tenfold("Samples", 50_000, _samples)
    _tenfold("Traces", 50, _traces)
    _tenfold("Terms, repeated simulate", 30, partial(_terms, repeated=True))
    _tenfold("Terms, embed, compile and simulate", 30, partial(_terms, repeated=False))
    _tenfold("Terms, embed, print and to_lfr", 30, _embedding)
    _no_cubes()
