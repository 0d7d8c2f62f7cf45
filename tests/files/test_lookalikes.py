"""What looks like a part of the model is read or warned of, and is never guessed at."""

import io
import warnings
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.io.matlab import MatlabObject

import control_lpv as lpv

from .test_matrices import HEADER, F, M, check, mat_array, saved

FIVE = {name: M[name] for name in ("A", "Bw", "Bu", "Cz", "Cy")}
FEEDTHROUGHS = (
    "D d Du D_u Dw Dy Dz D11 D12 D21 D22 D_22 d22 D0 D1 Dd Dqp Dyp Dzv Dmat D_matrix Dhat sysD "
    "plant_D D_plant Dyu_hat Dzw0 best_Dzu feedthrough FeedThru direct_feedthrough"
)
SAMPLE_TIMES = (
    "fs Fs f_s T h Td Ta Te tsamp t_sample Tsampling sample_time SampleTime sampling_time "
    "sample_period SamplingPeriod sample_rate sampling_frequency samplingInterval period step "
    "timestep time_step step_size delta_t deltaT Ts_ms Ts0 dt_sim plant_Ts fs_hz is_discrete"
)


@pytest.mark.parametrize("form", ["v7", "savez"])
@pytest.mark.parametrize("name", FEEDTHROUGHS.split())
def test_a_feedthrough_under_another_name_is_warned_of(name, form, tmp_path):
    with pytest.warns(lpv.LPVWarning, match=f"has {name}, which may be a feedthrough.*Dyu are"):
        plant = lpv.load(saved(FIVE | {name: M["Dyu"]}, tmp_path, form), **F)
    assert not plant.Dyu.any()


@pytest.mark.parametrize(
    ("variables", "form", "name"),
    [
        ({"plant": FIVE, "D": 3}, "v7", "D"),
        ({"plant": FIVE, "other": {"Dyu": M["Dyu"]}}, "v7", r"other\.Dyu"),
        ({"plant": FIVE, "Duy": M["Dyu"].T}, "v7", "Duy"),
        (FIVE | {"other.Dyu": M["Dyu"]}, "savez", r"other\.Dyu"),
        (M | {"D": np.ones((3, 3))}, "v4", "D"),
        (FIVE | {"D": scipy.sparse.csc_array(M["Dyu"])}, "v7", "D"),
        (FIVE | {"D": np.array([[1.0, "a"]], object)}, "v7", "D"),
        (FIVE | {"D": 1j}, "v7", "D"),
        (FIVE | {"Dp": np.ones((1, 2, 9))}, "v7", "Dp"),
        (FIVE | {"Dp": np.ones((9, 1, 2))}, "savez", "Dp"),
    ],
)
def test_a_feedthrough_in_another_place_or_form_is_warned_of(variables, form, name, tmp_path):
    with pytest.warns(lpv.LPVWarning, match=f"has {name}, which may be a feedthrough"):
        lpv.load(saved(variables, tmp_path, form), **F)


@pytest.mark.parametrize("form", ["v7", "savez"])
@pytest.mark.parametrize("name", SAMPLE_TIMES.split())
def test_a_sample_time_under_another_name_is_warned_of(name, form, tmp_path):
    with pytest.warns(lpv.LPVWarning, match=f"has {name} but no Ts"):
        check(saved(M | {name: 0.5}, tmp_path, form), 0)


@pytest.mark.parametrize(
    ("variables", "form", "name"),
    [
        ({"plant": M, "solver": {"dt": 1e-3}}, "v7", r"solver\.dt"),
        (M | {"data": {"Ts": 0.1}}, "v7", r"data\.Ts"),
        ({"plant": M | {"options": {"dt": 0.1}}}, "v7", r"plant\.options\.dt"),
        ({"fit": M, "fit2": {"Ts": 0.1}}, "v7", r"fit2\.Ts"),
        (M | {"solver.dt": 1e-3}, "savez", r"solver\.dt"),
        (M | {"sample_time": "0.1 s"}, "v7", "sample_time"),
        (M | {"domain": "discrete"}, "savez", "domain"),
        (M | {"Ts": [], "fs": 100}, "v7", "fs"),
    ],
)
def test_a_sample_time_that_is_not_the_models_is_not_taken(variables, form, name, tmp_path):
    with pytest.warns(lpv.LPVWarning, match=f"has {name} but no Ts"):
        check(saved(variables, tmp_path, form), 0)


@pytest.mark.parametrize(
    ("others", "dt"),
    [
        ({"D": np.zeros((1, 2)), "D22": M["Dyu"], "d": np.ones(500), "data": 1, "dof": 2}, 0),
        ({"D": 3, "Dzw": 0, "Dzu": 0, "Dyw": 0}, 0),
        ({"n_samples": 9, "samples": 9, "t": np.arange(3), "T": np.eye(2), "discrete": 0}, 0),
        ({"d": np.ones(10**6), "h": np.ones(10**6), "tol": 1e-3, "steps": 9, "fit": 0.9}, 0),
        ({"Ts": 0, "fs": 100}, 0),
        ({"Ts": 0.1, "fs": 100, "E": np.eye(2), "InputDelay": [0, 0]}, 0.1),
        ({"E": 2e11}, 0),
    ],
)
@pytest.mark.parametrize("form", ["v6", "savez"])
def test_other_variables_pass_in_silence(others, dt, form, tmp_path):
    check(saved(M | others, tmp_path, form), dt)


def test_dots_in_the_names_of_an_npz_file_stand_for_structs(tmp_path):
    variables = {f"fit.{name}": value for name, value in M.items()}
    check(saved(variables | {"fit.Ts": 0.1, "solver.dt": 1}, tmp_path, "savez"), 0.1)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("E", 2 * np.eye(2), "E x' = A x"), ("InputDelay", [0, 0.3], "has no delay")],
)
def test_dynamics_that_an_nlfr_has_not_are_warned_of(name, value, message, tmp_path):
    with pytest.warns(lpv.LPVWarning, match=f"has {name}, which is not read.*{message}"):
        check(saved(M | {name: value}, tmp_path), 0)


@given(
    st.lists(st.sampled_from(["fit", "fit2", "data"]), max_size=3),
    st.lists(st.sampled_from(["fit", "fit2", "data"]), max_size=3),
)
def test_a_sample_time_is_taken_only_from_beside_or_above(tmp_path_factory, home, place):
    tree = {}
    for path, content in [(home, M), (place, {"Ts": 0.25})]:
        struct = tree
        for name in path:
            struct = struct.setdefault(name, {})
        struct.update(content)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        plant = lpv.load(saved(tree, tmp_path_factory.mktemp("tree")), **F)
    assert (plant.dt, len(seen)) == ((0.25, 0) if home[: len(place)] == place else (0, 1))


def records(shape):
    array = np.zeros(shape, [(name, object) for name in FIVE])
    for name in FIVE:
        array[name] = 1.0
    return array


@pytest.mark.parametrize(
    ("variables", "form", "said"),
    [
        ({"grid": records((2, 3))}, "v7", r"grid \(a 2 by 3 struct array\)"),
        ({"fit": {"G": MatlabObject(records((1, 1)), "ss")}}, "v7", r"fit\.G \(.* class 'ss'\)"),
        ({"models": np.array([FIVE, FIVE])}, "v6", r"models \(a cell\)"),
        ({"a": {"b": {"c": {"d": {"e": FIVE}}}}}, "v7", r"a\.b\.c\.d\.e \(.* 4 levels deep\)"),
        ({"model": FIVE}, "savez", r"model \(pickled"),
        ({"θ": np.zeros(1, [("A", float)])}, "savez", r"\\u03b8 \(text or records\)"),
    ],
)
def test_the_variables_that_could_not_be_read_are_named(variables, form, said, tmp_path):
    with pytest.raises(lpv.FormatError, match=f"These were not read: {said}"):
        lpv.load(saved(variables, tmp_path, form), **F)


def test_a_matlab_object_is_named_with_its_class(tmp_path):
    def element(kind, data):
        return np.array([kind, len(data)], "<u4").tobytes() + data + bytes(-len(data) % 8)

    flags = element(6, np.array([17, 0], "<u4").tobytes())
    content = flags + b"".join(element(1, text) for text in (b"G", b"MCOS", b"uss"))
    (tmp_path / "G.mat").write_bytes(HEADER + element(14, content + mat_array(1, (0, 0))))
    with pytest.raises(lpv.FormatError, match=r"not read: G \(an object of class 'uss'\)"):
        lpv.load(tmp_path / "G.mat", **F)


def test_a_foreign_or_huge_member_of_an_npz_file_does_no_harm(tmp_path):
    path = saved(M | {"d": np.zeros(2**21)}, tmp_path, "savez_compressed")
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("README.txt", "identified on Monday")
    check(path, 0)


@pytest.mark.parametrize("form", ["v7", "savez"])
@pytest.mark.parametrize("names", ["A Bw Bu Cz Cy", "A B C D"])
def test_a_stack_is_refused_with_the_way_to_read_it(names, form, tmp_path):
    variables = dict.fromkeys(names.split(), np.ones((2, 2, 2)))
    with pytest.raises(lpv.FormatError, match=r"lpv\.lpvss.*np\.moveaxis\(A, 2, 0\)"):
        lpv.load(saved(variables, tmp_path, form), **F)


def edited_export(folder, edit):
    """Export a model whose A is a cube, and save it again as MATLAB would after `edit`."""
    A = [[[0, 1], [-2, -1]], [[0, 0.5], [-1, 0]]]
    lpv.save(lpv.lpvss(A, [[0], [1]], np.ones((4, 2)), 0), folder / "model.mat")
    m = scipy.io.loadmat(io.BytesIO((folder / "model.mat").read_bytes()))
    m = {name: value for name, value in (m | edit(m)).items() if name[0] != "_"}
    return saved({name: value for name, value in m.items() if value is not None}, folder)


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: {"Ap": m["Ap"] * [1, 1.01]},
        lambda m: {"Ap": np.moveaxis(m["Ap"], 2, 0)},
        lambda m: {"Ap": m["Ap"][:, :, 0]},
        lambda m: {"A": 2 * m["A"]},
    ],
)
def test_an_export_whose_stacks_disagree_is_warned_of(edit, tmp_path):
    assert lpv.load(edited_export(tmp_path, lambda m: {})).A[1].tolist() == [[0, 0.5], [-1, 0]]
    with pytest.warns(lpv.LPVWarning, match="file's Ap no longer agree"):
        lpv.load(edited_export(tmp_path, edit))


@pytest.mark.parametrize(
    ("edit", "message"),
    [({"Dyu": None}, "has no Dyu"), ({"y0": np.eye(2)}, "y0 must be a vector of 4")],
)
def test_nothing_is_assumed_of_an_export(edit, message, tmp_path):
    with pytest.raises(lpv.FormatError, match=message):
        lpv.load(edited_export(tmp_path, lambda m: edit))


@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(0, 3))
def test_the_stacks_of_an_untouched_export_agree_at_any_scale(tmp_path_factory, seed, n, count):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("export") / "model.mat"
    rank = rng.integers(1, n + 1)
    S = rng.normal(size=(1 + count, n + 1, rank)) @ rng.normal(size=(1 + count, rank, n + 1))
    S *= 10 ** rng.uniform(-5, 5, (1 + count, n + 1, 1)) * 10 ** rng.uniform(-5, 5, n + 1)
    lpv.save(lpv.lpvss(S[:, :n, :n], S[:, :n, n:], S[:, n:, :n], S[:, n:, n:]), path)
    np.testing.assert_allclose(lpv.load(path).A, S[:, :n, :n], rtol=1e-6)
