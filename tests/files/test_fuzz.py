"""Any input gives a model or a FormatError.

For a longer run: ``python -m tests.files.test_fuzz SECONDS``.
"""

import collections
import io
import json
import random
import struct
import sys
import tempfile
import time
import warnings
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import control_lpv as lpv

from .models import FIXTURES, MATRICES, B, W

F = lpv.network(W, B, "tanh")
TEXTS = [path.read_bytes() for path in sorted(FIXTURES.glob("*_v1.json"))]
VALUES = [
    None,
    True,
    -1,
    0,
    1,
    2,
    3,
    0.5,
    1.0,
    -0.0,
    1e308,
    2**31,
    10**400,
    "",
    "inf",
    "nan",
    "a.b",
]
VALUES += ["call", "table", "loop", [], {}, [[]], [0, 0], [1, 0], {"shape": [0, 2], "data": []}]
WORDS = [0, 1, 2, 3, 4, 5, 6, 9, 14, 15, 16, 17, 255, 0x806, 0x40001, 2**16, 2**31 - 1, 2**32 - 1]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        at = rng.randrange(len(data) or 1)
        match rng.randrange(8):
            case 0:
                del data[at : at + rng.choice([1, 8, 10**6])]
            case 1:
                data[at:at] = data[rng.randrange(at + 1) : at][:64]
            case 2 | 3 | 4:
                data[at - at % 4 : at - at % 4 + 4] = struct.pack("<I", rng.choice(WORDS))
            case _:
                data[at : at + 1] = rng.randbytes(1)
    return bytes(data)


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def json_case(rng):
    if rng.random() < 0.15:
        return "case.json", mutated(rng.choice(TEXTS), rng), None
    document = json.loads(rng.choice(TEXTS))
    for _ in range(rng.choice([1, 1, 2])):
        (parent, key), (other, other_key) = rng.sample(list(places(document)), 2)
        if rng.random() < 0.15:
            del parent[key]
        else:
            value = rng.choice(VALUES) if rng.random() < 0.7 else other[other_key]
            parent[key] = json.loads(json.dumps(value))
    return "case.json", json.dumps(document).encode(), None


def unpacked(data):
    """The same MAT file without compression, whose checksums would stop most changes."""
    result, at = data[:128], 128
    while at < len(data):
        (size,) = struct.unpack_from("<I", data, at + 4)
        result, at = result + zlib.decompress(data[at + 8 : at + 8 + size]), at + 8 + size
    return result


def written(write, *args, **keywords):
    write(buffer := io.BytesIO(), *args, **keywords)
    return buffer.getvalue()


EXPORT = (FIXTURES / "normalized_v1.mat").read_bytes()
LOOSE = MATRICES | {"Ts": 0.1}
MIXED = LOOSE | {"A": scipy.sparse.csc_array(LOOSE["A"]), "Cy": np.array([[1, 2]], "i1")}
MATS = [
    (EXPORT, None),
    (unpacked(EXPORT), None),
    (written(scipy.io.savemat, LOOSE, format="4"), F),
    *(
        (EXPORT[:128] + written(scipy.io.savemat, variables)[128:], F)  # Its header has the date.
        for variables in (MIXED, {"m": MIXED, "c": np.array([1j, "é"], object)})
    ),
]


def mat_case(rng):
    data, f = rng.choice(MATS)
    return "case.mat", mutated(data, rng), f


def npz_case(rng):
    victim = rng.choice([*LOOSE, *[None] * 8])
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, value in LOOSE.items():
            data = written(np.save, value)
            data = mutated(data, rng) if name == victim else data
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), data, rng.choice([0, 8]))
    return "case.npz", buffer.getvalue() if victim else mutated(buffer.getvalue(), rng), F


CASES = [json_case, mat_case, npz_case]


def outcome(case, seed, folder):
    name, data, f = case(random.Random(seed))
    (folder / name).write_bytes(data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", lpv.LPVWarning)
        try:
            model = lpv.load(folder / name, f=f)
        except lpv.FormatError:
            return "refused"
    # A model that loads must also work, though its changed numbers may overflow.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            given = dict.fromkeys(model.scheduling_labels, 0.5)
            update = model.dynamics(0, np.ones(model.nstates), np.ones(model.ninputs), given)
        except lpv.LPVError:
            return "undefined"
    assert update.shape == (model.nstates,)
    return "loaded"


@pytest.mark.parametrize("case", CASES)
def test_a_changed_file_gives_a_model_or_a_format_error(case, tmp_path):
    counts = collections.Counter(outcome(case, seed, tmp_path) for seed in range(200))
    assert counts["refused"] > 100
    assert counts["loaded"] > 5


if __name__ == "__main__":
    counts, seed, end = collections.Counter(), 1000, time.monotonic() + float(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < end:
            seed += 1
            for case in CASES:
                try:
                    counts[case.__name__, outcome(case, seed, Path(folder))] += 1
                except Exception as error:
                    counts[case.__name__, "FAILED"] += 1
                    print(case.__name__, seed, repr(error))
    print(counts.total(), "files:", dict(sorted(counts.items())))
