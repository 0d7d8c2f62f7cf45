"""Stiff problems that a careless step sends astray."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy.integrate import LSODA, solve_ivp

import control_lpv as lpv

from .plants import relative_error, system


def kinetics(x, u):
    first, second = 0.04 * x[0] - 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return [-first, first - second, second]


ROBERTSON = system(kinetics, 3)


@cache
def exact(decades):
    t = np.r_[0, np.logspace(-5, decades, 17)]
    options = {"rtol": 1e-11, "atol": 1e-22}
    return t, solve_ivp(lambda t, x: kinetics(x, 0), t[[0, -1]], [1, 0, 0], "LSODA", t, **options).y


@pytest.mark.parametrize("method", ["auto", "Radau", "BDF", "LSODA"])
@pytest.mark.parametrize(("decades", "rtol"), [(8, 1e-6), (8, 0.1), (11, 1e-2), (11, 1e-4)])
def test_robertson_on_a_logarithmic_grid(decades, rtol, method):
    t, x = exact(decades)
    response = lpv.simulate(ROBERTSON, t, 0, [1, 0, 0], rtol=rtol, method=method)
    assert relative_error(response.x, x) < 2 * rtol


@pytest.mark.parametrize("method", ["auto", "Radau"])
def test_a_decay_that_would_diverge_from_just_below_zero(method):
    t = np.r_[0, np.logspace(-6, 10, 20)]
    sys = system(lambda x, u: [-1e3 * x[0] ** 2], 1)
    response = lpv.simulate(sys, t, 0, 1, rtol=1e-3, method=method)
    assert relative_error(response.x, 1 / (1 + 1e3 * t)) < 1e-3


def test_lsoda_leaves_the_warning_filters_alone():
    def scheduling(t):
        seen.append(list(warnings.filters))
        return [-1e9]

    seen, before = [], list(warnings.filters)
    model = lpv.embed(system(lambda x, u: [x[0] ** 2 + u[0]], 1))
    response = lpv.simulate(model, [0, 1e3, 1e9], 1, scheduling=scheduling, method="LSODA")
    assert response.x[0, -1] == pytest.approx(1e-9, rel=1e-5)
    assert all(filters == before for filters in seen)


@pytest.mark.filterwarnings("ignore:lsoda")
def test_lsoda_without_scipys_private_names(monkeypatch):
    class Public:
        def __init__(self, *args, **options):
            self.solver = LSODA(*args, **options)

        def __getattr__(self, name):
            if name.startswith("_"):
                raise AttributeError(name)
            return getattr(self.solver, name)

    monkeypatch.setattr("scipy.integrate.LSODA", Public)
    lag = system(lambda x, u: [u[0] - 1e9 * x[0]], 1)
    response = lpv.simulate(lag, [0, 1e3, 1e9], 1, method="LSODA")
    assert response.x[0, -1] == pytest.approx(1e-9, rel=1e-5)
