"""Each example's controller meets its certificate, in python-control's run of the real plant.

The examples that take longer are checked in benchmarks/long_runs.py.
"""

import re
import runpy
from types import SimpleNamespace

import control as ct
import numpy as np
import pytest

import control_lpv as lpv

from ..test_docs import ROOT, run_example
from .synthesis_cases import missile, worst_frozen_gain


@pytest.fixture
def figures_of(tmp_path, monkeypatch, capsys):
    def run(name):
        output = run_example(name, tmp_path, monkeypatch, capsys)
        assert (tmp_path / f"{name}.png").exists()
        pairs = re.findall(r"^(.+): (?:cost )?([\d.e+-]+)", output, re.MULTILINE)
        return {label: float(value) for label, value in pairs}

    return run


def definitions_of(name):
    return SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / f"{name}.py")))


def test_the_disk_is_caught_within_its_guaranteed_cost(figures_of):
    figures = figures_of("disk_upright")
    assert figures["Largest angle"] < 1.6
    assert figures["Largest input"] < 3
    assert figures["scheduled"] < figures["Guaranteed cost"] < figures["LTI for the linearization"]


def test_the_masses_are_damped_within_the_certified_gain(figures_of):
    figures = figures_of("vibration_damping")
    assert figures["Input energy of the run"] < figures["Certified input energy"]
    assert figures["Share of the region used"] < 1
    assert 0 < figures["Largest gain in the run"] < figures["Certified gain"]
    assert figures["Share of the vibration left at the end"] < 0.01


def test_the_missile_flies_within_the_certified_gain(figures_of, monkeypatch):
    hinfsyn, designs = lpv.hinfsyn, []
    monkeypatch.setattr(lpv, "hinfsyn", lambda *args: designs.append(hinfsyn(*args)) or designs[0])
    figures = figures_of("missile_autopilot")
    (design,) = designs
    assert design.certificate.verify()
    assert 0.157 < design.gamma == design.certificate.gamma <= 0.205
    assert design.controller.nstates == missile().nstates
    assert worst_frozen_gain(missile(), design.controller, 2, 1) <= design.gamma
    assert max(abs(K.poles()).max() for K in design.controller.vertices()) < 1e5
    assert 0.9 < figures["Share of the envelope used"] <= 1
    assert 0 < figures["Largest gain in the run"] < figures["Certified gain"] <= 0.205


def test_the_classical_schedule_of_the_missile_is_proved_for_a_bounded_rate():
    """The example's synthesis is in benchmarks/long_runs.py."""
    example = definitions_of("gain_scheduling")
    model = example.linearized()
    expected = example.MISSILE.linearize(np.zeros(4), [0, 3.5])
    np.testing.assert_allclose(model.freeze({"mach": 3.5}).A, expected.A, rtol=1e-4, atol=1e-6)
    assert example.weighted(model).output_labels[2:] == example.MEASURED

    loop = example.closed(model, example.classical(model))
    assert example.least_damping(loop) > 0.6
    assert example.proved_rate(loop, steps=1) > 30
    gamma = lpv.l2gain(loop, lyapunov=example.basis).gamma
    frozen = max(ct.norm(loop.freeze({"mach": mach}), "inf") for mach in example.MACHS)
    assert frozen < gamma < 1.1 * frozen

    run = example.fly(example.classical(model))
    assert np.degrees(run.outputs[0, 149]) == pytest.approx(3, abs=0.05)  # The first step's end.
    assert 0.5 < example.gain_of(run) < gamma
