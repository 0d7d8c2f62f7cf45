"""The package leaves the process alone, and does without slycot where that has no wheel."""

import subprocess
import sys
import threading
import tomllib
import warnings
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from packaging.requirements import Requirement

import control_lpv as lpv
from control_lpv.errors import silenced, warn

ROOT = Path(__file__).parents[1]


def test_silence_holds_for_one_thread_only():
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        with silenced():
            warn("held back")
            other = threading.Thread(target=warn, args=["from another thread"])
            other.start()
            other.join()
        warn("afterwards")
    assert [str(w.message) for w in said] == ["from another thread", "afterwards"]


def test_modelling_and_plotting_never_touch_the_warning_filters(monkeypatch):
    def work():
        def update(t, x, u, params):
            return [x[1], u[0] - x[0] - x[0] ** 2 * x[1]]

        plant, region = ct.nlsys(update, states=2, inputs=1), {"x": (-1, 1)}
        model = lpv.optimize_embedding(plant, region, objective=lambda m: 1, progress=False).model
        lpv.augw(ct.c2d(model, 0.1, "tustin"), [1, 2])
        lpv.frozen_bode_plot(model, omega=[0.5, 1, 2], samples=3)  # It has a pole at 1 rad/s.
        plt.close("all")

    work()  # A library may set a filter when it is imported.
    calls = []
    with monkeypatch.context() as patch:
        for name in "simplefilter", "filterwarnings":
            patch.setattr(warnings, name, lambda *args, **kwargs: calls.append(args))
        work()
    assert not calls


@pytest.mark.parametrize(
    ("platform", "machine", "darwin", "has_wheel"),
    [
        ("linux", "x86_64", None, True),
        ("linux", "aarch64", None, True),
        ("linux", "armv7l", None, False),
        ("win32", "AMD64", None, True),
        ("win32", "ARM64", None, False),
        ("darwin", "arm64", 22, False),
        ("darwin", "arm64", 23, True),
        ("darwin", "x86_64", 23, False),
        ("darwin", "x86_64", 24, True),
    ],
)
def test_slycot_is_required_where_it_has_a_wheel(platform, machine, darwin, has_wheel):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    version = f"Darwin Kernel Version {darwin}.1.0: root:xnu" if darwin else "#1 SMP"
    where = {"sys_platform": platform, "platform_machine": machine, "platform_version": version}
    slycot = [r for r in map(Requirement, listed) if r.name == "slycot"]
    assert any(r.marker.evaluate(where) for r in slycot) == has_wheel


@pytest.fixture
def no_slycot(monkeypatch):
    monkeypatch.setitem(sys.modules, "slycot", None)
    monkeypatch.setattr(ct.exception, "slycot_installed", False)


@pytest.mark.usefixtures("no_slycot")
@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(1, 4), st.sampled_from([0, 0.1]))
def test_realizations_are_minimal_without_slycot(seed, order, dt):
    rng = np.random.default_rng(seed)
    poles = (np.arange(order) + rng.uniform(0.2, 0.8, order)) / -order
    G = ct.ss(np.diag(poles), rng.normal(size=(order, 2)), rng.normal(size=(2, order)), 0, dt)
    entries = [[ct.tf(G[i, j]) for j in range(2)] for i in range(2)]
    (G4, G2), (G3, G1) = entries
    whole = lpv.nlfr(ct.combine_tf(entries), np.tanh, nz=1)
    for plant in whole, lpv.NLFRSystem.from_blocks(G1, G2, G3, G4, np.tanh):
        assert (plant.nstates, plant.dt) == (order, dt)
        np.testing.assert_allclose(plant.G(0.3 + 1j), G(0.3 + 1j), rtol=1e-8)


@pytest.mark.usefixtures("no_slycot")
@pytest.mark.parametrize("omega", [None, [500, 1000, 2000]])
def test_bode_plot_of_a_tall_model_without_slycot(omega):
    model = lpv.lpvss(
        [[[0, 1], [-1e6, 0]], [[0, 0], [0, -1]]], [0, 1], np.eye(2), 0, bounds=[(0, 1)]
    )
    frequencies = lpv.frozen_bode_plot(model, omega=omega, samples=3).lines[0, 0][0].get_xdata()
    plt.close("all")
    assert frequencies[0] < 1000 < frequencies[-1]


def test_import_does_not_need_slycot():
    code = "import sys; sys.modules['slycot'] = None; import control_lpv"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


@pytest.mark.parametrize("damping", [1e-4, 0.05, 0.6, 2])
def test_the_frozen_gain_needs_no_slycot(no_slycot, damping):
    result = lpv.l2gain(ct.tf(9, [1, 6 * damping, 9]))
    peak = 1 / (2 * damping * np.sqrt(1 - damping**2)) if damping < 0.7 else 1
    assert (result.lower, result.gamma) == pytest.approx((peak, peak), rel=1e-4)


def test_analysis_and_design_never_touch_the_warning_filters(monkeypatch):
    def work():
        model = lpv.lpvss([[[-1]], [[1]]], 1, 1, 0, bounds=[(0, 0.5)])
        for solver in None, "clarabel":
            lpv.l2gain(model, solver=solver)
        lpv.h2norm(model), lpv.lqr(model, 1, 1), lpv.mixsyn(model, ct.tf(1, [1, 1]), 1)

    work()
    with monkeypatch.context() as patch:
        for name in "simplefilter", "filterwarnings", "catch_warnings":
            patch.delattr(warnings, name)
        work()
