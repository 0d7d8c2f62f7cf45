"""What each release stored opens whole, and what it offered is still there."""

import copy
import json
import pickle
import zipfile
from pathlib import Path

import pytest

import control_lpv as lpv

from . import users
from .observed import observed, signature

# Each release has an archive, and each entry is named by its release: "0.1.0 affine.json".
OBSERVED, INTERFACE, STORED = {}, {}, {}
for path in sorted(Path(__file__).parent.glob("*.zip")):
    with zipfile.ZipFile(path) as archive:
        for name, seen in json.loads(archive.read("observed.json")).items():
            OBSERVED[f"{path.stem} {name}"] = seen
            STORED[f"{path.stem} {name}"] = archive.read(f"stored/{name}")
        for name, members in json.loads(archive.read("interface.json")).items():
            INTERFACE[f"{path.stem} {name}"] = members
FILES = [name for name in STORED if name.endswith((".json", ".mat"))]
PICKLES = [name for name in STORED if name not in FILES]


def assert_holds(now, then, where):
    """All that was seen then is seen now. A call that was refused may have gained a result."""
    if isinstance(then, dict):
        assert isinstance(now, dict), where
        if where.endswith((".params", ".region")):
            assert now.keys() == then.keys(), where
        for key in then:
            assert key in now, f"{where}.{key}"
            assert_holds(now[key], then[key], f"{where}.{key}")
    elif isinstance(then, list):
        assert isinstance(now, list), where
        assert len(now) == len(then), where
        for k, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}[{k}]")
    elif isinstance(then, float):
        # The slopes of a black box are finite differences.
        rtol = 1e-7 if "black box" in where else 1e-10
        assert now == pytest.approx(then, rel=rtol, abs=1e-13, nan_ok=True), where
    elif then != "refused":
        assert now == then, where


@pytest.mark.parametrize("name", FILES)
def test_file_opens_whole(name, tmp_path):
    (tmp_path / name).write_bytes(STORED[name])
    f = users.formula if name.endswith(" nlfr formula.mat") else None
    assert_holds(observed(lpv.load(tmp_path / name, f=f)), OBSERVED[name], name)


@pytest.mark.parametrize("name", PICKLES)
def test_pickle_opens_whole(name):
    assert_holds(observed(pickle.loads(STORED[name])), OBSERVED[name], name)


@pytest.mark.parametrize("name", [name for name in PICKLES if name.endswith(".pickle")])
def test_opened_pickle_can_be_copied_and_pickled_again(name):
    again = pickle.loads(pickle.dumps(copy.deepcopy(pickle.loads(STORED[name]))))
    assert_holds(observed(again), OBSERVED[name], name)


def assert_accepts(now, then, where):
    """Every call that fitted the signature `then` means the same under `now`."""
    names = [argument[0] for argument in now]
    for position, (name, kind, *default) in enumerate(then):
        if kind.startswith("VAR_"):
            assert kind in [argument[1] for argument in now], f"{where} lost *{name}"
            assert kind == "VAR_KEYWORD" or now[position][1] == kind, where
            continue
        assert name in names, f"{where} lost {name}"
        _, kind_now, *default_now = now[names.index(name)]
        assert kind_now in (kind, "POSITIONAL_OR_KEYWORD"), f"{where}: the kind of {name}"
        assert kind == "KEYWORD_ONLY" or names[position] == name, f"{where}: the place of {name}"
        assert not default or default_now == default, f"{where}: the default of {name}"
    for name, kind, *default in now:
        known = name in [argument[0] for argument in then]
        assert known or default or kind.startswith("VAR_"), f"{where} now needs {name}"


@pytest.mark.parametrize("label", INTERFACE)
def test_names_and_arguments_stay(label):
    reached = label.partition(" ")[2]
    if reached == "lpv":
        owner = lpv
        assert set(INTERFACE[label]) <= set(lpv.__all__)
    elif reached.startswith("lpv."):
        owner = getattr(lpv, reached.removeprefix("lpv."))
    else:
        owner = pickle.loads(STORED[f"{label}.pickle"])
    for name, then in INTERFACE[label].items():
        member = getattr(owner, name)
        if then is not None:
            assert_accepts(signature(member), then, f"{label}.{name}")


def test_the_first_release_is_there():
    assert sum(name.startswith("0.1.0 ") for name in STORED) == 213


def test_errors_keep_their_bases():
    for name in ("EmbeddingError", "FormatError", "InfeasibleError", "TracingError"):
        assert issubclass(getattr(lpv, name), lpv.LPVError)
    assert issubclass(lpv.LPVWarning, UserWarning)


@pytest.mark.parametrize(
    "changed",
    [
        lambda b, a=1, *, c=2: 0,
        lambda a, *, b=1, c=2: 0,
        lambda a, b=0, *, c=2: 0,
        lambda a, b=1: 0,
        lambda a, b=1, *, c=2, d: 0,
    ],
)
def test_a_changed_signature_is_noticed(changed):
    then = signature(lambda a, b=1, *, c=2: 0)
    assert_accepts(signature(lambda a=0, b=1, e=3, *, d=4, c=2, **more: 0), then, "f")
    with pytest.raises(AssertionError):
        assert_accepts(signature(changed), then, "f")
