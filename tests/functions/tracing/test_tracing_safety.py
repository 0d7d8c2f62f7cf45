"""Tracing changes nothing of the user's, and a wrong trace is never trusted."""

import builtins
import collections
import functools
import importlib.util
import math
import sys
import threading
import warnings

import numpy as np
import pytest

from control_lpv.functions.tracing import Untraceable, depends_on_time, trace

LOG = []


def is_traced(value):
    return type(value).__name__ == "Signal"


def snapshot():
    return [
        {k: id(v) for k, v in space.items()} for space in (vars(math), vars(builtins), globals())
    ]


class Recorder:
    def __init__(self):
        self.history = []

    def __call__(self, z):
        self.last = math.sin(z[0])
        self.history.append(z[0])
        LOG.append(z[0])
        return self.last


def test_no_signal_is_left_in_the_users_objects():
    recorder = Recorder()
    assert trace(recorder, 1).function(1.0) == math.sin(1)
    assert recorder.history
    assert not any(map(is_traced, [recorder.last, *recorder.history, *LOG]))


def test_modules_are_unchanged_during_a_trace_and_after_a_failed_one():
    before, seen = snapshot(), set()
    real = id(np.zeros)

    class Observer(threading.Thread):
        def run(self):
            seen.add((snapshot() == before, id(np.zeros) == real, np.zeros(1).dtype.kind))

    def f(z):
        if is_traced(z[0]):
            observer = Observer()
            observer.start()
            observer.join()
        return math.gamma(2 + math.sin(z[0]))

    with pytest.raises(Untraceable, match=r"test_tracing_safety\.py:\d+"):
        trace(f, 1)
    assert seen == {(True, True, "f")}
    assert snapshot() == before


def test_two_threads_trace_at_once():
    barrier, results = threading.Barrier(2, timeout=10), {}

    def work(limit):
        def f(z):
            if is_traced(z[0]):
                barrier.wait()
            return limit if z[0] > limit else z[0]

        results[limit] = trace(f, 1).function([0, 5]).tolist()

    threads = [threading.Thread(target=work, args=(limit,)) for limit in (1, 2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert results == {1: [[0, 1]], 2: [[0, 2]]}


@pytest.mark.parametrize(
    "function",
    [
        lambda z: z[0] * (1 + 1e-9 * is_traced(z[0])),
        lambda z: [z[0], 1e-20 * z[1] * (1 + is_traced(z[0]))],
        lambda z: is_traced(z[0]) if z[1] == 0 else z[0],
        lambda z: is_traced(z[0]) if z[1] == 1.25 else z[0],
        lambda z: is_traced(z[0]) if z[0] > 1e9 else z[0],
        lambda z: is_traced(z[0]) if 7 < z[0] + z[1] < 7.001 else z[0],
    ],
)
def test_a_trace_that_differs_anywhere_is_rejected(function):
    with pytest.raises(Untraceable, match="but its trace gives"):
        trace(function, 2)


def test_the_box_is_searched():
    def f(z):
        return z[0] if is_traced(z[0]) else z[0] + (500 < z[0] < 501)

    with pytest.raises(Untraceable, match="but its trace gives"):
        trace(f, 1, box=np.array([[500.0, 501.0]]))


def test_a_swallowed_failure_is_still_a_failure():
    def f(z):
        try:
            return math.gamma(z[0]) if 3 < z[0] < 3.5 else 0.0
        except Exception:
            return 0.0

    with pytest.raises(Untraceable, match="plain number"):
        trace(f, 1)


def test_no_signal_is_left_in_a_cache_or_a_log():
    log, cached = collections.defaultdict(list), functools.cache(lambda v: math.gamma(2 + v * v))

    def update(t, x, u, params):
        log["t"].append(t)
        return cached(math.tanh(x[0]))

    assert not depends_on_time(update, 1, 0, {})
    assert {type(t) for t in log["t"]} == {float}
    assert type(update(0, [0.0], [], {})) is float
    square = functools.cache(lambda v: v * v)
    assert trace(lambda z: square(z[0]), 1).function(3.0) == 9


def test_other_threads_never_see_the_process_changed():
    def state():
        hooks = sys.gettrace(), sys.getprofile(), sys.getrecursionlimit(), warnings.showwarning
        modules = [id(sys.modules[name]) for name in ("math", "numpy")]
        seeds = np.random.get_state()[1].tobytes()  # noqa: NPY002
        return id(warnings.filters), list(warnings.filters), np.geterr(), hooks, modules, seeds

    def elsewhere():
        thread = threading.Thread(target=lambda: seen.append((state(), snapshot())))
        thread.start()
        thread.join()

    # A thread is opaque to the sandbox, so what it runs is not cloned.
    class Observer(threading.Thread):
        look = staticmethod(elsewhere)

    def update(t, x, u, params):
        if is_traced(x[0]):
            Observer.look()
        return x // 0.1 + 0 * t

    seen = []
    elsewhere()
    trace(lambda z: update(0, z, [], {}), 1)
    assert not depends_on_time(update, 1, 0, {})
    assert len(seen) > 2
    assert all(later == seen[0] for later in seen)


MODULE = """
import math

class Spring:
    def force(self, q):
        return math.sin(q)

SPRING = Spring()

def f(z):
    if z[0] < -5:
        raise ValueError("out of range")
    return SPRING.force(z[0]) + Spring().force(2 * z[0])

def opaque(z):
    return math.gamma(2 + math.sin(z[0]))
"""


@pytest.mark.parametrize("name", ["wave", "signal", "platform", "torch", "casadi", "code.plant"])
def test_a_users_module_may_have_the_name_of_a_library(name, tmp_path):
    (file := tmp_path / "mine.py").write_text(MODULE)
    spec = importlib.util.spec_from_file_location(name, file)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    assert trace(module.f, 1).function(1.0) == pytest.approx(math.sin(1) + math.sin(2))
    with pytest.raises(Untraceable, match=r"mine\.py:16"):
        trace(module.opaque, 1)
