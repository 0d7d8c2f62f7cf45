import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_lpv as lpv
from control_lpv.plots.nonlinearity import nonlinearity_plot
from control_lpv.plots.scheduling import scheduling_plot
from tests.plants import paper_f, paper_plant

REGION = [(-1, 1), (-3, 3)]


def plant(f, nz=1, nw=1, **keywords):
    """A plant with z = x."""
    matrices = -np.eye(nz), np.ones((nz, nw)), np.ones((nz, 1)), np.eye(nz), np.ones((1, nz))
    return lpv.NLFRSystem.from_matrices(*matrices, f=f, **keywords)


def assert_contours(filled, function, tolerance):
    """The edge of each band lies on its levels, apart from where it follows the frame."""
    checked = 0
    for k, path in enumerate(filled.get_paths()):
        inside = (np.abs(path.vertices) < [1, 3]).all(axis=1)
        values = function(path.vertices[inside].T)
        assert (np.abs(values[:, None] - filled.levels[k : k + 2]).min(axis=1) < tolerance).all()
        checked += len(values)
    assert checked > 500


@pytest.mark.parametrize("region", [REGION, {"z1": (-1, 1), "v1": (-3, 3)}])
def test_the_papers_scheduling_variables(region):
    model = lpv.embed(paper_plant()).replace(bounds=[(0, 10), (-0.7, 0.7)])
    plot = scheduling_plot(model, region)
    (curve, *first), (filled, *second) = plot.lines[0]
    assert curve.get_xdata()[[0, -1]].tolist() == [-1, 1]
    assert_allclose(curve.get_ydata(), 10 * curve.get_xdata() ** 2, atol=1e-13)
    # Interpolation on the grid errs by h² max|p''| / 8 = 7.8e-4.
    assert_contours(filled, lambda z: 0.1 * np.sin(10 * z[0]) + 0.2 * z[1], 8e-4)
    assert [line.get_ydata()[0] for line in first + second] == [0, 10, -0.7, 0.7]
    assert plot.axes[0, 0].get_title() == "Bounds [0, 10], not guaranteed"


@pytest.mark.parametrize("region", [[(-2, 4)], {"x": (-1, 2)}])
def test_the_models_own_region_is_the_default(region):
    sys = lpv.NLFRSystem.from_matrices(-1, -1, 1, 2, 1, f=lambda z: z**3)
    model = lpv.embed(sys, region, about=([0], [0]))
    curve, *bounds = scheduling_plot(lpv.series(ct.tf(1, [1, 1]), model)).lines[0, 0]
    assert curve.get_xdata()[[0, -1]].tolist() == [-2, 4]
    assert_allclose(curve.get_ydata(), curve.get_xdata() ** 2, atol=1e-13)
    assert [line.get_ydata()[0] for line in bounds] == model.bounds[0].tolist()


def test_three_arguments_give_a_histogram():
    model = lpv.embed(plant(lambda z: (z[0] + z[1] + z[2]) ** 2, 3))
    (bars,) = scheduling_plot(model, [(0, 1)] * 3, select="p[2]").lines[0, 0]
    shares, edges, _ = bars.get_data()
    # p = 2 z0 + 2 z1 + z2.
    assert_allclose([shares.sum(), edges[0], edges[-1]], [1, 0, 5], atol=1e-12)
    assert_allclose(shares @ (edges[1:] + edges[:-1]) / 2, 2.5, atol=0.1)


def test_many_variables_share_a_panel():
    bounds = np.column_stack([-np.ones(12), np.arange(12) ** 2 + 5])
    model = lpv.embed(plant(lambda z: z**3, 12, 12)).replace(bounds=bounds)
    sampled, drawn = scheduling_plot(model, [(1, 2 + k) for k in range(12)]).lines[0, 0]
    assert_allclose(np.array(drawn.get_segments())[:, :, 1], bounds)
    expected = [(1, (2 + k) ** 2) for k in range(12)]
    assert_allclose(np.array(sampled.get_segments())[:, :, 1], expected)


def test_a_model_without_a_map_shows_its_bounds():
    model = lpv.lpvss([[[-1]], [[1]], [[2]]], 1, 1, 0, bounds=[(0, 1), (-5, -5)])
    plot = scheduling_plot(model, ax=plt.subplots(2)[1])
    assert [[line.get_ydata()[0] for line in panel] for panel in plot.lines[0]] == [
        [0, 1],
        [-5, -5],
    ]


def test_the_papers_nonlinearity():
    (filled,) = nonlinearity_plot(paper_plant(), REGION).lines[0, 0]
    assert_contours(filled, paper_f, 0.025**2 * 90 / 8)


def test_a_region_of_states_gives_the_range_of_z_and_params_apply():
    sys = lpv.NLFRSystem.from_matrices(
        -1, 1, 1, -2, 1, Dzu=1, f=lambda z, params: params["k"] * z**2, params={"k": 1}
    )
    sys.params["k"] = 3
    (curve,) = nonlinearity_plot(sys, {"x": (1, 2), "u": (0, 1), "z": (-3.5, None)}).lines[0, 0]
    assert curve.get_xdata()[[0, -1]].tolist() == [-3.5, -1]
    assert_allclose(curve.get_ydata(), 3 * curve.get_xdata() ** 2)


def test_the_range_of_one_z_limits_another_that_reads_the_same_state():
    sys = lpv.NLFRSystem.from_matrices(-1, [[1, 1]], 1, [[2], [-3]], 1, f=lambda z: z**2)
    _, (curve,) = nonlinearity_plot(sys, [(0, 4), None]).lines[0]
    assert curve.get_xdata()[[0, -1]].tolist() == [-6, 0]


def test_three_arguments_give_slices_and_pinned_ones_do_not_count():
    sys = plant(lambda z: z[0] * z[1] ** 2 * z[2] ** 3, 3)
    plot = nonlinearity_plot(sys, [(0, 2), (1, 3), (0, 1)])
    t = plot.lines[0, 0][0].get_xdata()
    expected = [(1 + t) / 2, (2 + t) ** 2 / 8, (1 + t) ** 3 / 2]
    assert_allclose([line.get_ydata() for line in plot.lines[0, 0]], expected, atol=1e-14)
    assert "Slices" in plot.axes[0, 0].get_xlabel()
    assert plot.legend.get_texts()[1].get_text() == "z[1] in [1, 3]"
    (curve,) = nonlinearity_plot(sys, [(2, 2), (1, 3), (1, 1)]).lines[0, 0]
    assert_allclose(curve.get_ydata(), 2 * curve.get_xdata() ** 2)


def test_gaps_constants_and_flat_results_draw():
    def f(z):
        return [np.sqrt(z[0]), 7, np.log(z[0] * z[1] - 9), np.maximum(z[0] * z[1], 9), z[1]]

    plot = nonlinearity_plot(plant(f, 2, 5), REGION)
    (root,), (constant,), nowhere, (flat,), _ = plot.lines[0]
    assert np.array_equal(np.isnan(root.get_ydata()), root.get_xdata() < 0)
    assert "not finite" in plot.axes[0, 0].texts[0].get_text()
    assert (set(constant.get_ydata()), nowhere, flat.zmin, flat.zmax) == ({7}, [], 9, 9)
    assert len(plot.figure.axes) == 5


def test_what_is_missing_is_named():
    sys, unmapped = paper_plant(), lpv.lpvss([[[-1]], [[1]]], 1, 1, 0)
    empty = {"q1": (0, 1), "z[0]": (2, 3)}
    for call, error, message in [
        (lambda: nonlinearity_plot(sys), lpv.LPVError, r"range of z\[0\].*Give region"),
        (lambda: nonlinearity_plot(sys, [(0, 1), (0, None)]), lpv.LPVError, r"range of z\[1\]"),
        (lambda: nonlinearity_plot(sys, empty), ValueError, "empty"),
        (lambda: nonlinearity_plot(sys, REGION, select=[1]), ValueError, "from 0 to 0"),
        (lambda: nonlinearity_plot(unmapped, REGION), TypeError, "scheduling_plot"),
        (lambda: scheduling_plot(lpv.embed(sys)), lpv.LPVError, "Give embed a region"),
        (lambda: scheduling_plot(lpv.embed(sys), {"q9": (0, 1)}), ValueError, "q9"),
        (lambda: scheduling_plot(unmapped), lpv.LPVError, "neither a map nor bounds"),
        (lambda: scheduling_plot(unmapped, REGION), ValueError, "no map"),
        (lambda: scheduling_plot(lpv.lpvss(-1, 1, 1, 0)), lpv.LPVError, "linear"),
        (lambda: scheduling_plot(sys), TypeError, "lpv.embed"),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert plt.get_fignums() == []
