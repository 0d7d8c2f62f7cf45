import ctypes
import signal

import control as ct
import numpy as np
import pytest

import control_lpv as lpv
from control_lpv.functions.blocks.implicit import Implicit
from control_lpv.functions.evaluation.interrupts import guarded, kept_errors


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("by_signal", [False, True])
def test_ctrl_c_in_the_fallback_of_an_algebraic_loop(dt, by_signal, monkeypatch):
    calls = []

    def interrupted(self, args):
        calls.append(args)
        if not by_signal:
            raise KeyboardInterrupt
        signal.raise_signal(signal.SIGINT)
        return [0.0]

    # w = w − (w − u)³ has a triple root, which the machine code leaves to Python.
    G = ct.ss(-0.5, [[1, 0]], [[0], [0], [1]], [[1, 0], [0, 1], [0, 0]], dt)
    plant = lpv.nlfr(G, lambda z: z[0] - (z[0] - z[1]) ** 3, nz=2)
    monkeypatch.setattr(Implicit, "point", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            lpv.simulate(plant, np.arange(50), 1)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(calls) == 1


def test_an_error_is_raised_once_and_stops_later_callbacks():
    calls = []
    callback = ctypes.CFUNCTYPE(None, ctypes.c_int)(guarded(lambda k: calls.append(1 / k)))
    with pytest.raises(ZeroDivisionError), kept_errors():
        list(map(callback, [1, 0, 2]))
    with kept_errors():
        callback(4)
    assert calls == [1, 0.25]
