import itertools

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import Circle

import control_lpv as lpv
from control_lpv.plots.diagram import diagram_plot
from tests.plants import paper_plant


def contents(plot):
    ax = plot.axes[0, 0]
    return (
        {wire.get_label() for wire in plot.lines[0, 0]},
        {text.get_text() for text in ax.texts},
        sum(isinstance(patch, Circle) for patch in ax.patches),
    )


def trimmed(**keywords):
    """x' = −x − x³ + u and y = 3 x, which rests at x = 2 for u = 10."""
    plant = lpv.NLFRSystem.from_matrices(-1, -1, 1, 1, 3, f=lambda z: z**3, **keywords)
    return lpv.embed(plant, about=([2], [10]))


def test_a_plant_has_f_and_no_junction():
    wires, texts, junctions = contents(diagram_plot(paper_plant()))
    assert (wires, junctions) == ({"u", "y", "w", "z"}, 0)
    assert {"G", "f(z)", "F1, F2", "y1, y2", "4 states, continuous"} <= texts


def test_an_embedding_has_its_map_and_only_the_offsets_that_are_not_zero():
    wires, texts, junctions = contents(diagram_plot(lpv.embed(paper_plant())))
    assert (wires, junctions) == ({"u", "y", "w", "z", "p", "map"}, 0)
    assert {"Δ(p)", "Scheduling map", "q1, v1", "p[0], p[1]"} <= texts
    wires, texts, junctions = contents(diagram_plot(trimmed()))
    assert (wires, junctions) == ({"u", "y", "w", "z", "p", "map", "u0", "y0"}, 2)
    assert {"u₀ = 10", "y₀ = 6", "x₀ = 2"} <= texts


def test_an_lfr_has_its_blocks_and_no_map():
    model = lpv.lpvlfr(ct.ss(0.5, np.ones((1, 4)), np.ones((4, 1)), 0, 0.1), [2, 1])
    wires, texts, _ = contents(diagram_plot(model))
    assert wires == {"u", "y", "w", "z", "p"}
    assert {"blocks of size 2, 1", "1 state, dt = 0.1"} <= texts


@pytest.mark.parametrize(
    "build",
    [
        paper_plant,
        lambda: lpv.embed(paper_plant(), about=([-0.12345] * 4, [-1234.5, -1.2345e-7])),
        lambda: trimmed(inputs="W" * 500, outputs="x" * 500, states="m" * 500, name="M" * 500),
        lambda: lpv.lpvss(np.ones((129, 9, 9)), np.ones((9, 7)), np.ones((4, 9)), 0),
    ],
)
@pytest.mark.parametrize("own", [True, False])
def test_no_text_overlaps_or_leaves_the_panel(build, own):
    plot = diagram_plot(build(), ax=None if own else plt.subplots(figsize=(5, 4), dpi=200)[1])
    plot.figure.draw_without_rendering()
    ax = plot.axes[0, 0]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())
    for line in [*plot.lines[0, 0], *ax.patches]:
        path = line.get_path().transformed(line.get_transform())
        assert not any(path.intersects_bbox(box, filled=False) for box in boxes)


def test_another_kind_of_system_is_refused():
    with pytest.raises(TypeError, match="NLFRSystem"):
        diagram_plot(ct.tf(1, [1, 1]))
