"""The matrices of an NLFR, as people save them."""

import io
import pickle
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import sympy

import control_lpv as lpv
from control_lpv.files import limits

from ..plants import Z1, Z2
from .models import FIXTURES

M = {
    "A": np.array([[0.0, 1], [-2, -3]]),
    "Bw": np.array([[0.0], [-1]]),
    "Bu": np.array([[0.0, 2], [1, 0]]),
    "Cz": np.array([[1.0, 0], [4, 1]]),
    "Cy": np.array([[1.0, 5]]),
    "Dyu": np.array([[0.0, 7]]),
}
F = {"f": sympy.Symbol("k") * Z1 * Z2, "variables": [Z1, Z2], "params": {"k": 2}}
HEADER = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM"


def saved(variables, folder, form="v7"):
    if form.startswith("savez"):
        getattr(np, form)(folder / "plant.npz", **variables)
        return folder / "plant.npz"
    options = {"v4": {"format": "4"}, "v6": {}, "v7": {"do_compression": True}}[form]
    scipy.io.savemat(folder / "plant.mat", variables, **options)
    return folder / "plant.mat"


def check(path, dt):
    plant = lpv.load(path, **F)
    # z = (1, 6), so w = 12.
    assert plant.dynamics(0, [1, 2], [3, 4]).tolist() == [10, -17]
    assert plant.output(0, [1, 2], [3, 4]).tolist() == [39]
    assert repr(plant.dt) == repr(dt)


STYLES = {
    "plain": (M, 0),
    "underscores": ({f"{k[0]}_{k[1:]}".strip("_"): v for k, v in M.items()} | {"ts": 0.1}, 0.1),
    "lower case": ({k.lower(): v for k, v in M.items()} | {"dt": 2}, 2.0),
    "float32": ({k: v.astype("f4") for k, v in M.items()} | {"Ts": np.float32(0.5)}, 0.5),
    "integers": ({k: v.astype("i2") for k, v in M.items()} | {"Ts": -1}, True),
    "empty": (M | {"Dzw": [], "Dzu": np.zeros((0, 0)), "Dyw": 0, "Ts": []}, 0),
    "zeros": (M | {"Dzw": 0, "Dzu": [[0.0]], "Dyw": [0]}, 0),
    "equal copies": (M | {"B_w": M["Bw"], "Ts": 0.1, "dt": 0.1}, 0.1),
    "with others": (M | {"note": "fit", "y": np.ones(5000) * 1j, "t": np.arange(3)}, 0),
}


@pytest.mark.parametrize("form", ["v4", "v6", "v7", "savez", "savez_compressed"])
@pytest.mark.parametrize("style", STYLES)
def test_loose_matrices(style, form, tmp_path):
    variables, dt = STYLES[style]
    check(saved(variables, tmp_path, form), dt)


@pytest.mark.parametrize(
    ("variables", "form", "dt"),
    [
        ({"model": M | {"Ts": 0.1}, "data": {"Ts": 5, "A": 1}}, "v7", 0.1),
        ({"fit": {"best": M}, "Ts": 0.1, "log": np.array([1, "a", {"b": 2}], object)}, "v6", 0.1),
        ({k: scipy.sparse.csc_array(v) for k, v in M.items()}, "v7", 0),
        (M | {"dt": True}, "v7", True),
        (M | {"dt": True, "Bw": [0, -1], "Cy": [1, 5], "history": {"loss": 1}}, "savez", True),
        ({k: np.asfortranarray(v).astype(">f8") for k, v in M.items()}, "savez", 0),
    ],
)
def test_structs_sparse_matrices_and_vectors(variables, form, dt, tmp_path):
    check(saved(variables, tmp_path, form), dt)


def test_a_struct_that_octave_saved():
    check(FIXTURES / "octave_struct.mat", 0.1)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (M | {"B_w": 2 * M["Bw"]}, "Bw and B_w could both be Bw"),
        (M | {"Ts": 1, "dt": 2}, "Ts and dt could both be Ts"),
        ({"old": M, "new": M}, "two models, in old and in new"),
        ({"A": 1, "Bw": 1, "B": 1, "Cz": 1}, "no Bu, Cy. Its variables are: A, Bw, B, Cz"),
        (M | {"Duz": np.eye(2)}, "Duz but no Dzu"),
        (M | {"Bw": np.ones((3, 1))}, "Bw has shape"),
        (M | {"Bw": np.ones((2, 2))}, "f returns 1 values"),
        (M | {"A": M["A"] * 1j}, "A is complex"),
        (M | {"A": M["A"] * np.nan}, "is NaN"),
        (M | {"A": np.ones((2, 2, 2))}, "Save it as a matrix"),
        (M | {"A": "text"}, "A is text"),
        (M | {"Dzw": {"value": 1}}, "Dzw is a struct"),
        (M | {"Ts": [1, 2]}, "not a sample time"),
        (M | {"A": scipy.sparse.csc_array((10**9, 2))}, "limit of 2,000"),
    ],
)
def test_what_is_unclear_is_refused(variables, message, tmp_path):
    with pytest.raises(lpv.FormatError, match=message):
        lpv.load(saved(variables, tmp_path), **F)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n\x1a\n", r"v7\.3.*'-v7'"),
        (b"# Created by Octave 7.3.0\n# name: A\n", r"Octave's own.*'-v7'"),
        (b"1 2 3\n4 5 6\n", "not a MAT file"),
    ],
    ids=["v7.3", "octave", "ascii"],
)
def test_other_formats_say_how_to_save_again(start, message, tmp_path):
    (tmp_path / "plant.mat").write_bytes(start)
    with pytest.raises(lpv.FormatError, match=message):
        lpv.load(tmp_path / "plant.mat", **F)


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    path = saved(M | {"A": scipy.sparse.csr_array(M["A"])}, tmp_path, "savez")
    monkeypatch.setattr(pickle, "load", pytest.fail)
    with pytest.raises(lpv.FormatError, match="A is pickled"):
        lpv.load(path, **F)


def npz(content, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        archive.writestr("A.npy", content)
    return buffer.getvalue()


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)
    return buffer.getvalue()


def mat_array(cls, shape, content=b""):
    head = struct.pack("<4I4I2I", 6, 8, cls, 0, 5, 8, *shape, 0x10001, ord("A"))
    return struct.pack("<2I", 14, len(head + content)) + head + content


def nested_cells(depth):
    return mat_array(1, (1, 1), nested_cells(depth - 1)) if depth else mat_array(1, (0, 0))


def compressed(data):
    return struct.pack("<2I", 15, len(packed := zlib.compress(data, 1))) + packed


BOMBS = {
    "zeros.mat": (lambda: HEADER + compressed(bytes(2**25)), "when unpacked"),
    "shape.mat": (lambda: HEADER + mat_array(6, (10**5,) * 2, struct.pack("<2I", 9, 0)), "fill"),
    "cells.mat": (lambda: HEADER + mat_array(1, (10**9, 10**9)), "no Bw"),
    "deep.mat": (lambda: HEADER + nested_cells(100), "32 levels"),
    "level4.mat": (lambda: struct.pack("<5I2s", 0, 2**30, 2**30, 0, 2, b"A"), "longer than"),
    "zeros.npz": (lambda: npz(npy_header((2**22,)) + bytes(2**25)), "when unpacked"),
    "shape.npz": (lambda: npz(npy_header((10**6, 10**6))), "do not fill"),
    "bzip2.npz": (lambda: npz(b"\0", zipfile.ZIP_BZIP2), "compression"),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_small_file_cannot_claim_much_memory(name, tmp_path, monkeypatch):
    content, message = BOMBS[name]
    (tmp_path / name).write_bytes(content())
    monkeypatch.setattr(limits, "BINARY_BYTES", 2**20)
    tracemalloc.start()
    try:
        with pytest.raises(lpv.FormatError, match=message):
            lpv.load(tmp_path / name, **F)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
