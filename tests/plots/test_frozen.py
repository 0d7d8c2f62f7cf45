import json

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import control_lpv as lpv
from control_lpv.plots.bode import frozen_bode_plot
from control_lpv.plots.frozen import frozen_points
from control_lpv.plots.poles import frozen_pole_plot


def oscillator(damping=0.02, **keywords):
    """1 / (s² + damping s + 1 + p)."""
    A = [[[0, 1], [-1, -damping]], [[0, 0], [-1, 0]]]
    return lpv.lpvss(A, [[0], [1]], [[1, 0]], 0, **{"bounds": [(0, 3)]} | keywords)


def point(line):
    return np.array(json.loads(line.get_label().removeprefix("p = ")))


@given(st.integers(0, 130), st.integers(3, 40), st.integers(0, 99))
def test_the_points_are_few_distinct_and_inside_the_bounds(n, samples, seed):
    rng = np.random.default_rng(seed)
    bounds = np.sort(rng.normal(size=(n, 2)))
    pinned = rng.uniform(size=n) < 0.3
    bounds[pinned, 1] = bounds[pinned, 0]
    free = int((~pinned).sum())
    points, kinds = frozen_points(bounds, samples)
    assert len(set(map(tuple, points))) == len(kinds) == (samples if free else 1)
    assert ((bounds[:, 0] <= points) & (points <= bounds[:, 1])).all()
    if free:
        at_vertex = (points[:, :, None] == bounds).any(axis=2).all(axis=1)
        assert at_vertex.tolist() == [kind == "vertex" for kind in kinds]
        assert at_vertex.sum() == min(2**free, (samples + 1) // 2)
    assert np.array_equal(points, frozen_points(bounds, samples)[0])


def test_bode_curves_are_the_closed_form_with_every_peak_and_coloured_by_p():
    plot = frozen_bode_plot(oscillator(), samples=4)
    assert isinstance(plot, ct.ControlPlot)
    for p, (gain, phase) in enumerate(zip(*plot.lines[:, 0], strict=True)):
        s = 1j * gain.get_xdata()
        expected = 1 / (s**2 + 0.02 * s + 1 + p)
        assert_allclose(gain.get_ydata(), abs(expected), rtol=1e-10)
        assert_allclose(phase.get_ydata(), np.angle(expected, deg=True), atol=1e-8)
        assert_allclose(gain.get_ydata().max(), 1 / (0.02 * np.sqrt(1 + p)), rtol=1e-3)
        assert gain.get_color() == plt.get_cmap("viridis")(p / 3)


def test_a_discrete_mimo_bode_plot_ends_at_nyquist_and_has_gaps_for_a_zero_channel():
    model = lpv.lpvss([[[0.5]], [[0.3]]], [[1, 0]], [[1], [2]], 0, bounds=[(-1, 1)], dt=0.1)
    plot = frozen_bode_plot(model, samples=3, dB=True, Hz=True, deg=False)
    assert plot.axes.shape == (4, 2)
    for gain, phase in zip(*plot.lines[2:, 0], strict=True):
        expected = 2 / (np.exp(0.2j * np.pi * gain.get_xdata()) - 0.5 - 0.3 * point(gain))
        assert_allclose(gain.get_xdata()[-1], 5)
        assert_allclose(gain.get_ydata(), 20 * np.log10(abs(expected)), atol=1e-10)
        assert_allclose(phase.get_ydata(), np.unwrap(np.angle(expected)), atol=1e-10)
    assert all(np.isnan(line.get_ydata()).all() for line in plot.lines[0, 1])


def test_a_pole_on_the_grid_is_a_gap_and_python_controls_defaults_apply(monkeypatch):
    monkeypatch.setitem(ct.config.defaults, "freqplot.dB", True)
    figure, axes = plt.subplots(2)
    plot = frozen_bode_plot(oscillator(0), omega=[0.5, 1, 3], samples=3, ax=axes)
    assert (plot.figure, plt.get_fignums()) == (figure, [figure.number])
    assert_allclose(plot.lines[0, 0][0].get_ydata(), -20 * np.log10([0.75, np.nan, 8]))


@pytest.mark.parametrize("dt", [0, None, True])
def test_a_static_gain_has_a_flat_response(dt):
    model = lpv.lpvlfr(ct.ss([], [], [], [[0, 1], [1, 0]], dt), [1], bounds=[(1, 3)])
    lines = frozen_bode_plot(model, samples=3, ax=plt.subplots(2)[1]).lines[0, 0]
    assert [set(line.get_ydata()) for line in lines] == [{1}, {2}, {3}]
    with pytest.raises(lpv.LPVError, match="no states"):
        frozen_pole_plot(model)


def test_the_poles_of_a_rational_model():
    G = ct.ss(-1, [[-1, 1]], [[-1], [1]], [[-1, 1], [0, 0]])
    plot = frozen_pole_plot(lpv.lpvlfr(G, [1], bounds=[(0, 3)]))
    poles = [line.get_xdata().item() for line in plot.lines[0, 0]]
    assert_allclose(poles, -1 / (1 + np.linspace(0, 3, 11)))
    assert plot.axes[0, 0].get_xlim()[1] > 0


def test_many_variables_get_a_stated_sample_and_discrete_time_a_unit_circle():
    A = np.random.default_rng(0).normal(size=(129, 3, 3)) / 30
    model = lpv.lpvss(A, np.ones((3, 1)), np.ones((1, 3)), 0, bounds=[(-1, 1)] * 128, dt=True)
    plot = frozen_pole_plot(model)
    assert len(plot.lines[0, 0]) == 32
    for line in plot.lines[0, 0]:
        poles = line.get_xdata() + 1j * line.get_ydata()
        expected = np.poly(A[0] + np.tensordot(point(line), A[1:], 1))
        assert_allclose(np.poly(poles), expected, atol=1e-13)
    assert plot.legend.get_texts()[0].get_text() == "16 of 2¹²⁸ vertices"
    assert plot.axes[0, 0].patches[0].radius == 1


@pytest.mark.parametrize("plot", [frozen_bode_plot, frozen_pole_plot])
@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        (oscillator(bounds=None), {}, lpv.LPVError, "no bounds.*replace"),
        (ct.tf(1, [1, 1]), {}, TypeError, "not an LPV system"),
        (oscillator(), {"samples": 10**6}, ValueError, "3 to 1000"),
        (oscillator(), {"samples": 4.5}, ValueError, "whole number"),
        (oscillator(), {"ax": "left"}, TypeError, "Matplotlib axes"),
        (oscillator(), {"ax": []}, ValueError, "plt.subplots"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_figure(plot, model, options, error, message):
    with pytest.raises(error, match=message):
        plot(model, **options)
    assert plt.get_fignums() == []


def test_bad_frequencies_and_too_many_channels_are_refused():
    with pytest.raises(ValueError, match="positive"):
        frozen_bode_plot(oscillator(), omega=[0, 1])
    with pytest.raises(ValueError, match="Nyquist"):
        frozen_bode_plot(oscillator(dt=1), omega=[4, 5])
    with pytest.raises(ValueError, match="7 inputs"):
        frozen_bode_plot(lpv.lpvss(-1, np.ones((1, 7)), 1, 0))
