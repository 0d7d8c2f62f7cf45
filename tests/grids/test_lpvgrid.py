"""Tables of LTI systems, against SciPy's interpolation and python-control."""

import pickle

import control as ct
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import control_lpv as lpv

POINTS = {"mach": [1.0, 2.0, 2.5, 4.0], "height": [0.0, 3.0, 9.0]}
SIZES = {"x": 3, "u": 2, "y": 1, "dx": 3}
LAG, LINE = ct.ss(-1, 1, 1, 0), {"p": [0, 1]}


def table(seed=0):
    rng = np.random.default_rng(seed)
    arrays = tuple(rng.normal(size=(4, 3, *shape)) for shape in [(3, 3), (3, 2), (1, 3), (1, 2)])
    return arrays, {key: rng.normal(size=(4, 3, size)) for key, size in SIZES.items()}


def nested(function):
    return [[function((i, j)) for j in range(3)] for i in range(4)]


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("constant", ["", "B", "ABCD"])
def test_each_matrix_and_offset_is_interpolated_by_itself(dt, constant, tmp_path):
    arrays, offsets = table()
    for M, name in zip(arrays, "ABCD", strict=True):
        M[:] = M[0, 0] if name in constant else M
    sys = lpv.lpvgrid(POINTS, arrays, offsets=offsets, dt=dt)
    lpv.save(sys, tmp_path / "grid.json")
    copies = [sys, lpv.load(tmp_path / "grid.json"), pickle.loads(pickle.dumps(sys))]
    assert sys.parameter_labels == list(POINTS)
    rng = np.random.default_rng(1)
    for p in rng.uniform([0.5, -1], [4.5, 10], (12, 2)):
        held = np.clip(p, [1, 0], [4, 9])
        A, B, C, D, x0, u0, y0, dx0 = (
            RegularGridInterpolator(list(POINTS.values()), M)(held)[0]
            for M in (*arrays, *offsets.values())
        )
        x, u, params = rng.normal(size=3), rng.normal(size=2), dict(zip(POINTS, p, strict=True))
        update = dx0 + A @ (x - x0) + B @ (u - u0) + (x0 if dt else 0)
        for copy in copies:
            np.testing.assert_allclose(copy.dynamics(0, x, u, params), update, atol=1e-11)
            y = y0 + C @ (x - x0) + D @ (u - u0)
            np.testing.assert_allclose(copy.output(0, x, u, params), y, atol=1e-11)
        q = sys._structure.completed(dict(enumerate(held)))
        assert (sys.bounds[:, 0] <= q).all()
        assert (q <= sys.bounds[:, 1]).all()


def test_lists_of_systems_give_their_labels_and_time_base():
    arrays, offsets = table()
    labels = {"inputs": ["fin", "thrust"], "outputs": "load", "states": ["a", "b", "c"]}
    systems = nested(lambda k: ct.ss(*(M[k] for M in arrays), 0.1, **labels))
    trims = nested(lambda k: ct.OperatingPoint(*(offsets[key][k] for key in "xuy")))
    sys = lpv.lpvgrid(POINTS, systems, offsets=trims, rates={"mach": (-1, 1), "height": (0, 2)})
    assert (sys.dt, sys.input_labels, sys.state_labels) == (0.1, labels["inputs"], ["a", "b", "c"])
    assert sys.rates[:2].tolist() == [[-1, 1], [0, 2]]
    assert sys.bounds[:2].tolist() == [[1, 4], [0, 9]]
    params, trim = {"mach": 2.5, "height": 9.0}, trims[2][2]
    np.testing.assert_allclose(sys.freeze(params).A, systems[2][2].A, atol=1e-12)
    np.testing.assert_allclose(sys.dynamics(0, trim.states, trim.inputs, params), trim.states)
    np.testing.assert_allclose(sys.output(0, trim.states, trim.inputs, params), trim.outputs)


def test_without_y0_the_output_is_c_x_plus_d_u_at_the_points():
    arrays, offsets = table()
    sys = lpv.lpvgrid(POINTS, arrays, offsets=nested(lambda k: (offsets["x"][k], offsets["u"][k])))
    y = sys.output(0, [1, 2, 3], [4, 5], {"mach": 2.0, "height": 0.0})
    np.testing.assert_allclose(y, arrays[2][1, 0] @ [1, 2, 3] + arrays[3][1, 0] @ [4, 5])


def test_constant_offsets_leave_no_term_that_varies():
    sys = lpv.lpvgrid(POINTS, table()[0], offsets={"x": [0.1, 0.2, 0.3], "u": [7, 8], "y": 0.7})
    found = sys.offsets
    assert not (found.dx.any())
    assert not (found.dx_p.any())
    assert not (found.y_p.any())
    assert (found.x.tolist(), found.y.tolist()) == ([0.1, 0.2, 0.3], [0.7])


def test_a_measured_state_has_no_term_in_the_output():
    (A, B, *_), offsets = table()
    sys = lpv.lpvgrid(POINTS, (A, B, np.eye(3) / 3, 0), offsets={"x": offsets["x"]})
    assert sys.offsets.dx_p.any()
    assert not sys.offsets.y_p.any()


def test_variables_are_independent_entries_with_the_tables_bounds():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(5, 6, 6)) * 10.0 ** rng.integers(-6, 6, (6, 6))
    A[:, 0, 0] = 1e6 + 1e-3 * rng.normal(size=5)
    sys = lpv.lpvgrid({"p": range(5)}, (A, np.ones((6, 1)), np.ones((1, 6)), 0))
    assert sys.nscheduling == 1 + 4
    for label, bounds in zip(sys.scheduling_labels[1:], sys.bounds[1:], strict=True):
        entry = A[:, int(label[2]), int(label[4])]
        assert bounds.tolist() == [entry.min(), entry.max()]
    for k in range(5):
        assert (np.abs(sys.freeze({"p": k}).A - A[k]) <= 2e-13 * np.abs(A).max(axis=0)).all()


@pytest.mark.parametrize(
    "form", [list, np.array, lambda gains: [ct.ss([], [], [], K) for K in gains]]
)
def test_four_static_gains_are_not_taken_for_a_b_c_d(form):
    sys = lpv.lpvgrid({"p": range(4)}, form([np.array([[k, 1.0]]) for k in range(4)]))
    assert (sys.nstates, sys.dt) == (0, None)
    assert sys.output(0, [], [2, 1], {"p": 1.5}).tolist() == [4.0]


def test_transfer_functions_interpolate_their_monic_coefficients():
    sys = lpv.lpvgrid(LINE, [ct.tf([2, 2], [2, 2, 0]), ct.tf([3, 1], [1, 5, 4])])
    assert sys.freeze({"p": 0.5})(2j) == pytest.approx(ct.tf([2, 1], [1, 3, 2])(2j))


def test_a_grid_of_one_point_is_that_system():
    sys = lpv.lpvgrid({"p": [3]}, [LAG], offsets=[([1], [2], [3], [4])])
    assert sys.dynamics(0, [0], [0], {"p": 0}).tolist() == [3.0]


def test_compiled_simulation_follows_python_controls():
    arrays, offsets = table()
    sys = lpv.lpvgrid(POINTS, (arrays[0] / 4, *arrays[1:]), offsets=offsets, dt=1)
    t, params = np.arange(12.0), {"mach": lambda t: 1 + t / 4, "height": 2.0}
    expected = ct.input_output_response(sys, t, [np.sin(t), t], params=params).outputs
    found = lpv.simulate(sys, t, [np.sin(t), t], params=params).outputs
    np.testing.assert_allclose(found, expected, rtol=1e-10)


MATLAB = tuple(np.moveaxis(M, (-2, -1), (0, 1)) for M in table()[0])
CUBE = np.asfortranarray(np.arange(8.0).reshape(2, 2, 2))
FAILED = ct.OperatingPoint(None, None)


@pytest.mark.parametrize(
    ("points", "systems", "keywords", "message"),
    [
        ({"p": [1, 0]}, [LAG] * 2, {}, r"points\['p'\] must increase"),
        ({"p": [1, 1]}, [LAG] * 2, {}, "breakpoint 1 twice"),
        ({"p": [0, np.nan]}, [LAG] * 2, {}, r"points\['p'\]\[1\] is NaN"),
        ([0, 1], [LAG] * 2, {}, "Give a dict"),
        (LINE, [LAG] * 3, {}, "systems has 3 entries"),
        (POINTS, [[LAG] * 4] * 3, {}, r"nested list of shape \(4, 3\)"),
        (LINE, [LAG, LAG * LAG], {}, r"systems\[1\] has 2 states, but systems\[0\] has 1"),
        (LINE, [LAG, ct.c2d(LAG, 0.1)], {}, r"systems\[1\] has dt = 0.1"),
        (LINE, [LAG] * 2, {"dt": 0.1}, "the systems have dt = 0"),
        (LINE, [ct.ss(LAG, inputs=u) for u in "ab"], {}, "same inputs in the same order"),
        (LINE, [LAG, None], {}, r"systems\[1\] must hold real numbers"),
        (LINE, [ct.tf([[[1], [1]]], [[[1, 1], [1, 2]]])] * 2, {}, "common coordinates"),
        (POINTS, MATLAB, {}, r"as in MATLAB.*np\.moveaxis\(A, \(0, 1\), \(-2, -1\)\)"),
        (LINE, (CUBE,) * 4, {}, "first or last"),
        (LINE, (-1, 1, 1, 0), {}, "None of"),
        (LINE, [LAG] * 2, {"offsets": [([1, 2], 0)] * 2}, r"x0 of offsets\[0\] must have 1"),
        (LINE, [LAG] * 2, {"offsets": (np.ones((2, 1)),) * 2}, "name the arrays"),
        (LINE, [LAG] * 2, {"offsets": {"x0": 1}}, "Choose from"),
        (LINE, [LAG] * 2, {"offsets": [(0, 0), FAILED]}, r"offsets\[1\] comes from a search"),
    ],
)
def test_what_is_wrong_is_named(points, systems, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lpv.lpvgrid(points, systems, **keywords)
