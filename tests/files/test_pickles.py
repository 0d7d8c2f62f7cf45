"""Pickles hold versioned plain data, and those of the first release find today's classes."""

import copy
import io
import pickle
import sys
import types

import cloudpickle
import numpy as np
import pytest
import sympy

import control_lpv as lpv
from control_lpv.files import limits, old_pickles, pickles
from control_lpv.functions.expression.block import Block
from tests.release import record, users
from tests.release.observed import observed
from tests.release.test_release import assert_holds

from .models import MODELS, bits


def names_in(data):
    """The modules and names that a pickle asks for."""
    names = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            names.add((module, name))
            return super().find_class(module, name)

    Watching(io.BytesIO(data)).load()
    return names


@pytest.fixture(scope="module")
def results():
    with pytest.warns(lpv.LPVWarning):
        return record.systems() | record.results()


def test_no_pickle_names_an_internal_path(results):
    for name, value in results.items():
        ours = {module for module, _ in names_in(pickle.dumps(value)) if "control_lpv" in module}
        assert ours == {"control_lpv"}, f"{name} needs a kind in files/pickles.py"


@pytest.mark.filterwarnings("ignore:.* was traced with gear:control_lpv.LPVWarning")
def test_every_result_comes_back_whole(results):
    for name, value in results.items():
        again = pickle.loads(cloudpickle.dumps(pickle.loads(pickle.dumps(value))))
        if name != "nlfr retraced lambda":  # A lambda is left behind.
            assert_holds(observed(again), observed(value), name)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("protocol", range(2, pickle.HIGHEST_PROTOCOL + 1))
def test_a_system_comes_back_bit_for_bit(kind, protocol):
    model = MODELS[kind][0]()
    again = pickle.loads(pickle.dumps(model, protocol))
    x, u = [0.1, 0.2], [0.3]
    assert vars(again).keys() == vars(model).keys()
    assert again.dynamics(0, x, u).tobytes() == model.dynamics(0, x, u).tobytes()
    if kind != "nlfr":  # Its function was assembled unsimplified, and unpickling simplifies.
        assert bits(again) == bits(model)


def test_a_formula_with_our_own_sympy_function():
    a = sympy.Symbol("a")
    slope = lpv.factorize(sympy.exp(a), variables=[a]).matrix[0]
    released = (
        b"\x80\x02ccontrol_lpv.functions.sympy_forms\nexprel\nq\x00csympy.core.symbol\nSymbol\n"
        b"q\x01X\x01\x00\x00\x00aq\x02\x85q\x03\x81q\x04\x85q\x05\x81q\x06."
    )
    assert pickle.loads(released) == pickle.loads(pickle.dumps(slope)) == slope
    assert float(pickle.loads(released).subs(a, 1)) == pytest.approx(np.e - 1)
    assert b"control_lpv." not in pickle.dumps(slope)


def test_every_block_has_a_kind():
    known, pending = {kind.cls for kind in pickles.KINDS.values()}, [Block]
    while pending:
        cls = pending.pop()
        pending += cls.__subclasses__()
        if cls.__module__.startswith("control_lpv") and not cls.__abstractmethods__:
            # The slopes of a black box are pickled as attributes of their box.
            assert cls in known or cls.__name__.startswith("_"), cls


class Annotated(lpv.NLFRSystem):
    pass


@pytest.mark.parametrize("again", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("cls", [lpv.NLFRSystem, Annotated])
def test_what_a_user_attached_is_kept(again, cls):
    plant = cls.from_matrices(-1, -1, 1, 1, 1, f=np.tanh, name="rig")
    plant.notes = {"plant": plant, "spring": users.Spring(2.0)}
    plant.params["owner"] = types.SimpleNamespace(plant=plant)
    other = again(plant)
    assert type(other) is cls
    assert other.notes["plant"] is other.params["owner"].plant is other
    assert other.notes["spring"].stiffness == 2.0
    assert other.dynamics(0, [1], [0]) == pytest.approx(-1 - np.tanh(1))


def test_a_shallow_copy_has_its_own_params_and_labels():
    plant = record.plant(users.with_params, params={"k": 0.3, "c": [0.2, -0.1]})
    other = copy.copy(plant)
    other.params["k"] = 1
    other.update_names(inputs=["force"])
    assert (plant.params["k"], plant.input_labels) == (0.3, ["u[0]"])


def test_objects_that_are_pickled_together_still_share_their_blocks():
    plant = record.plant(record.functions()["network"])
    best = lpv.optimize_embedding(plant, record.BOX, budget=1)
    plant, factor = pickle.loads(pickle.dumps((plant, best.factor)))
    assert factor._factored.nodes == plant.f.nodes


def test_the_limits_of_files_do_not_apply():
    n = limits.SIGNALS + 1
    wide = lpv.lpvss([[[-1]], [[1]]], np.ones((1, n)), 1, 0)
    assert pickle.loads(pickle.dumps(wide)).freeze([0.5]).B.sum() == n


@pytest.mark.parametrize(("kind", "version"), [("nlfr", 99), ("hologram", 1)])
def test_a_newer_pickle_asks_for_an_upgrade(kind, version):
    with pytest.raises(lpv.FormatError, match=f"version {version} of '{kind}'.*Upgrade"):
        lpv._restore(kind, version, {})


def test_an_older_version_is_upgraded(monkeypatch):
    data = pickle.dumps(lpv.lpvss(-1, 1, 1, 0).offsets)
    newer = pickles.KINDS["offsets"]._replace(
        version=2, upgrade=lambda members, version: members | {"x": members["x"] + version}
    )
    monkeypatch.setitem(pickles.KINDS, "offsets", newer)
    assert pickle.loads(data).x.tolist() == [1]


def test_old_paths_resolve_whatever_became_of_their_modules(tmp_path, monkeypatch):
    package = tmp_path / "moved"
    (package / "now_package").mkdir(parents=True)
    for name in ("now_package/__init__.py", "now_module.py"):
        (package / name).write_text("taken = 1\n")
    paths = ["gone", "gone_too.inner", "now_package", "now_package.gone", "now_module.inner"]
    (package / "__init__.py").write_text(
        "from control_lpv.files.old_pickles import provide\n"
        f"provide('moved', dict.fromkeys({paths}, {{'Old': complex}}))\n"
    )
    monkeypatch.syspath_prepend(tmp_path)

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "moved"]:
            del sys.modules[name]

    try:
        for path in paths:
            forget()  # The pickle is what first imports the package.
            assert pickle.loads(f"cmoved.{path}\nOld\n.".encode()) is complex
        with pytest.raises(ImportError, match=r"moved\.now_module\.taken is not the object"):
            old_pickles.provide("moved", {"now_module": {"taken": complex}})
    finally:
        forget()
