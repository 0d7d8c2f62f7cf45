"""A plain nlsys or a whole design in the wrong place is refused with a remedy that works."""

import control as ct
import matplotlib.pyplot as plt
import pytest

import control_lpv as lpv

PLANT = ct.nlsys(lambda t, x, u, params: u - x - x**3, states="x", inputs="u")


@pytest.mark.parametrize(
    "plot", [lpv.diagram_plot, lambda sys: lpv.nonlinearity_plot(sys, {"x": (-1, 1)})]
)
def test_plots_say_how_to_convert_an_nlsys(plot):
    with pytest.raises(TypeError, match="to_nlfr"):
        plot(PLANT)
    plt.close(plot(lpv.to_nlfr(PLANT)).figure)


@pytest.mark.parametrize("sys", [PLANT, ct.ss(-1, 1, 1, 0), ct.tf(1, [1, 1])])
def test_save_says_how_to_convert_a_system(sys, tmp_path):
    with pytest.raises(TypeError, match="to_nlfr"):
        lpv.save(sys, tmp_path / "plant.json")
    converted = lpv.to_nlfr(ct.ss(sys) if isinstance(sys, ct.TransferFunction) else sys)
    lpv.save(converted, tmp_path / "plant.json")


def test_a_design_is_refused_with_the_member_to_give(tmp_path):
    design = lpv.lqr(ct.ss(-1, 1, 1, 0), 1, 1)
    with pytest.raises(lpv.FormatError, match=r"design\.controller"):
        lpv.save(design, tmp_path / "design.mat")
    lpv.save(design.controller, tmp_path / "design.mat")
    with pytest.raises(TypeError, match=r"design\.closed_loop"):
        lpv.simulate(design, [0, 1])
    for analyse in (lpv.stability, lpv.l2gain, lpv.region_of_attraction):
        with pytest.raises(TypeError, match=r"design\.closed_loop"):
            analyse(design)
        assert analyse(design.closed_loop).certified


def test_a_run_from_zero_outside_the_region_is_told_where_to_start():
    model = lpv.embed(PLANT, {"x": (1, 2)})
    with pytest.warns(lpv.LPVWarning, match=r"initial_state=sys\.offsets\.x"):
        lpv.simulate(model, [0, 1], model.offsets.u)
    lpv.simulate(model, [0, 1], model.offsets.u, model.offsets.x)
