"""Grids of LTI systems from MAT and npz files, in either order of the axes."""

import json

import numpy as np
import pytest
import scipy.io

import control_lpv as lpv

from .models import FIXTURES

POINTS = {"mach": [1.0, 2.0, 2.5, 4.0], "height": [0.0, 3.0, 9.0]}
SHAPES = {"A": (2, 2), "B": (2, 1), "C": (1, 2), "D": (1, 1), "x0": (2,), "u0": (1,), "y0": (1,)}
FULL = dict(zip(POINTS, np.meshgrid(*POINTS.values(), indexing="ij"), strict=True))


def arrays(grid=(4, 3), order="first", shapes=SHAPES):
    rng, axes = np.random.default_rng(0), range(len(grid))
    found = {name: rng.normal(size=(*grid, *shape)) for name, shape in shapes.items()}
    moved = {k: np.moveaxis(M, axes, [a - len(grid) for a in axes]) for k, M in found.items()}
    return found if order == "first" else moved


def saved(folder, variables, form="mat"):
    path = folder / f"grid.{form}"
    if form == "mat":
        scipy.io.savemat(path, variables)
    else:
        structs = {k: v for k, v in variables.items() if isinstance(v, dict)}
        fields = {f"{k}.{name}": v for k, struct in structs.items() for name, v in struct.items()}
        np.savez(path, **{k: v for k, v in variables.items() if k not in structs}, **fields)
    return path


def check(sys, points=POINTS, shapes=SHAPES):
    """Compare with the arrays at one point of the grid."""
    index = (2, 1)[: len(points)]
    at = {k: M[index] for k, M in arrays(tuple(map(len, points.values())), shapes=shapes).items()}
    p = {label: x[k] for (label, x), k in zip(points.items(), index, strict=True)}
    assert sys.parameter_labels == list(points)
    for name in "ABCD":
        np.testing.assert_allclose(getattr(sys.freeze(p), name), at[name], atol=1e-12)
    if "x0" in at:
        np.testing.assert_allclose(sys.output(0, at["x0"], at["u0"], p), at["y0"])


@pytest.mark.parametrize("form", ["mat", "npz"])
@pytest.mark.parametrize("order", ["first", "last"])
@pytest.mark.parametrize(
    ("extra", "keywords"),
    [
        ({"points": POINTS}, {}),
        ({"SamplingGrid": dict(reversed(FULL.items())), "Ts": 0.1}, {}),
        (POINTS, {"points": list(POINTS)}),
        ({"M": POINTS["mach"]}, {"points": {"mach": "M", "height": POINTS["height"]}}),
    ],
)
def test_both_orders_are_read(form, order, extra, keywords, tmp_path):
    sys = lpv.load(saved(tmp_path, arrays(order=order) | extra, form), **keywords)
    check(sys)
    assert sys.dt == extra.get("Ts", 0)


def test_a_struct_with_matlabs_extra_axes_and_offsets(tmp_path):
    m = arrays((4, 1), "last")
    offsets = {key: m.pop(f"{key}0")[:, None] for key in "xuy"}
    model = m | {"Offsets": offsets, "SamplingGrid": {"mach": POINTS["mach"]}}
    check(lpv.load(saved(tmp_path, {"plant": model})), {"mach": POINTS["mach"]})


def test_arrays_that_fit_both_orders_need_grid_axes(tmp_path):
    points, shapes = {"p": [0, 1, 2]}, dict.fromkeys("ABCD", (3, 3))
    for order in "first", "last":
        path = saved(tmp_path, arrays((3,), order, shapes) | {"points": points})
        with pytest.raises(lpv.FormatError, match="grid_axes='last'"):
            lpv.load(path)
        check(lpv.load(path, grid_axes=order), points, shapes)


def test_axes_of_equal_length_need_points(tmp_path):
    points = {"a": [0, 1, 2], "b": [3, 4, 5]}
    path = saved(tmp_path, arrays((3, 3), "last") | {"points": dict(reversed(points.items()))})
    with pytest.raises(lpv.FormatError, match="which axis is whose"):
        lpv.load(path)
    check(lpv.load(path, points=["a", "b"]), points)


def test_a_table_of_gains_and_a_next_state(tmp_path):
    gain = lpv.load(saved(tmp_path, {"D": np.arange(3.0)[None, None], "points": {"p": [0, 1, 2]}}))
    assert (gain.dt, gain.output(0, [], [2], {"p": 1.5}).tolist()) == (None, [3.0])
    m = arrays() | {"points": POINTS, "Ts": 1, "xnext": [5, 6]}
    sys, p = lpv.load(saved(tmp_path, m)), {"mach": 1, "height": 0}
    np.testing.assert_allclose(sys.dynamics(0, m["x0"][0, 0], m["u0"][0, 0], p), [5, 6])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": None}, r"load\(path, points="),
        ({"points": dict(reversed(POINTS.items()))}, "do not fit a grid of shape"),
        ({"points": POINTS | {"height": [3, 0, 9]}}, "must increase"),
        ({"points": FULL | {"height": FULL["mach"] + FULL["height"]}}, "not rectilinear"),
        ({"B": arrays(order="last")["B"]}, "do not fit"),
        ({"points": POINTS | {"mach": np.zeros((0, 0))}}, "list of increasing numbers"),
        ({"A": np.full((4, 3, 2, 2), 1e308)}, "Scale the signals"),
        ({"a": np.eye(2)}, "could both be A"),
        ({"C": np.full((4, 3, 1, 2), np.nan)}, "NaN"),
        ({"x0": np.ones(5)}, "x0 has shape"),
        ({"dx0": [0, 0], "Ts": 0.1}, "xnext"),
        ({"offsets": np.zeros(12, [("x", float)])}, "offsets is not one struct"),
    ],
)
def test_what_is_unclear_is_refused(change, message, tmp_path):
    variables = {k: v for k, v in (arrays() | {"points": POINTS} | change).items() if v is not None}
    with pytest.raises(lpv.FormatError, match=message):
        lpv.load(saved(tmp_path, variables))


@pytest.mark.parametrize(
    "extra",
    [{"x_trim": [1, 2]}, {"op": {"x": [1, 2]}}, {"sample_time": 0.1}, {"E": np.ones((4, 3, 2, 2))}],
)
def test_what_looks_like_a_part_of_the_model_is_warned_of(extra, tmp_path):
    with pytest.warns(lpv.LPVWarning, match=next(iter(extra))):
        lpv.load(saved(tmp_path, arrays() | {"points": POINTS} | extra))


def test_a_file_of_version_1_with_a_grid_and_its_slope():
    # It embeds x' = u - f(x), where f interpolates these points.
    sys = lpv.load(FIXTURES / "grid_v1.json")
    for x in -2, -0.5, 0.25, 0.75:
        f = np.interp(x, [-1, 0, 0.5, 1], [-2, 0, 0.25, 3])
        assert sys.dynamics(0, [x], [1]) == pytest.approx(1 - f)


@pytest.mark.parametrize(
    "change", [{"breakpoints": [[1, 0]]}, {"breakpoints": []}, {"breakpoints": [[0, 1, 2]]}]
)
def test_a_damaged_grid_in_json_is_refused(change, tmp_path):
    lpv.save(lpv.lpvgrid({"p": [0, 1]}, [1, 2]), path := tmp_path / "gain.json")
    document = json.loads(path.read_text())
    document["blocks"][0].update(change)
    path.write_text(json.dumps(document))
    with pytest.raises(lpv.FormatError, match=r"blocks\[0\]"):
        lpv.load(path)
