"""Settings of the process that a simulation must live with."""

import ctypes
import math
import sys
import types

import llvmlite.binding as llvm
import numba
import numpy as np
import pytest

import control_lpv as lpv
from control_lpv.functions.evaluation.native import compile_program
from control_lpv.functions.evaluation.program import Program
from control_lpv.functions.expression.graph import var
from control_lpv.functions.expression.primitives import erfc
from control_lpv.progress import progress_bar

from .plants import relative_error, system

T = np.linspace(0, 2, 5)


def test_without_the_jit(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    smooth = system(lambda x, u: [-(x[0] ** 2)], 1)
    assert relative_error(lpv.simulate(smooth, T, 0, 1).x, 1 / (1 + T)) < 1e-6
    line = np.linspace(0, 1, 50)
    table = system(lambda x, u: [-np.interp(x[0], line, line)], 1)
    with pytest.warns(lpv.LPVWarning, match="NUMBA_DISABLE_JIT"):
        assert relative_error(lpv.simulate(table, T, 0, 1).x, np.exp(-T)) < 1e-6


def test_machine_code_keeps_its_functions_when_their_names_are_taken():
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    right, wrong = (ctypes.cast(library[name], ctypes.c_void_p).value for name in ("erfc", "erf"))
    llvm.add_symbol("erfc", wrong)  # As numba does for some names when it starts.
    try:
        assert compile_program(Program([erfc(var(0))], 1))([0.3])[0] == math.erfc(0.3)
    finally:
        llvm.add_symbol("erfc", right)


def test_a_notebook_without_widgets_gets_a_plain_bar(monkeypatch, capsys):
    kernel = types.SimpleNamespace(config={"IPKernelApp": {}})
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: kernel))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    for name in ("tqdm.auto", "tqdm.autonotebook"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    with progress_bar(2, True, "trace") as advance:
        advance(2)
    assert "2/2" in capsys.readouterr().err
