import functools
import json
import operator

import pytest

import control_lpv as lpv
from control_lpv.files import limits

from .models import FIXTURES

GONE = object()
VAR = {"op": "var", "index": 0}


def document(kind):
    return json.loads((FIXTURES / f"{kind}_v1.json").read_bytes())


def load(data, folder):
    (folder / "bad.json").write_bytes(data if type(data) is bytes else json.dumps(data).encode())
    return lpv.load(folder / "bad.json")


@pytest.mark.parametrize(
    ("kind", "path", "value", "message"),
    [
        ("nlfr", "version", 2, "version 2, which is newer.*Upgrade"),
        ("nlfr", "format", GONE, 'no member "format"'),
        ("nlfr", "colour", True, "unknown member 'colour'"),
        ("nlfr", "dt", -1, "dt is -1"),
        ("nlfr", "dt", "0.1", "dt must be a finite number"),
        ("nlfr", "labels.states", ["x", "x"], "twice"),
        ("nlfr", "labels.states", ["x"] * 2001, "limit of 2,000"),
        ("nlfr", "matrices.A.shape", [1, 4], r"matrices.A.shape must be \[2, 2\]"),
        ("nlfr", "matrices.A.shape", [2**24, 2**24], "has 4 entries"),
        ("nlfr", "matrices.A.data.1", "inf", r"A.data\[1\] must be a finite number"),
        ("nlfr", "matrices.A.data.1", 10**400, "finite number"),
        ("nlfr", "matrices.A.data.1", True, "finite number"),
        ("nlfr", "params.k", GONE, "a key of the function's params"),
        ("nlfr", "params.c", [1.0], "from 0 to 0"),
        ("nlfr", "params.c", ["a", 1], "params.c must be a finite number"),
        ("nlfr", "params.q", [[0] * 1000] * 201, "200,000 values in params"),
        ("nlfr", "f.results", [0, 0], "f returns 2 values"),
        ("nlfr", "f.results", [-1], "whole number from 0"),
        ("nlfr", "f.symbols.0.imaginary", True, r"symbols\[0\] is not valid"),
        ("nlfr", "f.nodes.0", {"op": "var", "index": 2}, "from 0 to 1"),
        ("nlfr", "f.nodes.1", {"op": "neg", "args": [1]}, "from 0 to 0"),
        ("nlfr", "f.nodes.1", {"op": "add", "args": [0]}, "must have 2"),
        ("nlfr", "f.nodes.1", {"op": "powi", "args": [0], "power": 10**9}, "from 2 to 1024"),
        ("nlfr", "f.nodes.1", {"op": "fn", "args": [0], "primitive": "exit()"}, "not one of"),
        ("nlfr", "f.nodes.1", {"op": "fn", "args": [0], "primitive": "pow"}, "1 parameters"),
        ("nlfr", "f.nodes.1", {"op": "item", "args": [0], "index": 0}, "position of a call"),
        ("affine", "matrices.Dzw.data.0", 1, "not affine"),
        ("affine", "scheduling.0.bounds", [1, 0], r"must be \[low, high\]"),
        ("affine", "scheduling.0.bounds", [0, "inf"], "finite"),
        ("affine", "scheduling.0.rates", [1, 2], "contains 0"),
        ("affine", "scheduling.1.label", "θ 力", "twice"),
        ("affine", "delta.0", [3, 0, 0, 1], "from 0 to 2"),
        ("affine", "delta.1", [1, 0, 0, 1], "only term"),
        ("affine", "offsets.x0", [0], "must have 2"),
        ("affine", "map.targets", [0, 0], "distinct"),
        ("affine", "map.signals.nodes.0.index", 3, "the map itself computes"),
        ("affine", "map.function.results.0", 2, "not of its call"),
        ("affine", "map.function.arguments", 10**5, "limit of 250,000 operations"),
        ("affine", "blocks.0.weights.1.shape", [3, 1], r"must be \[any, 3\]"),
        ("affine", "blocks.0.activations.0", "sin", "activation functions"),
        ("affine", "blocks.1.network", 1, "from 0 to 0"),
        ("affine", "blocks.1.points.data.0", 6, "from 0 to 5"),
        ("affine", "blocks.1.steps.0", 2, "from 0 to 1"),
    ],
)
def test_a_fault_is_named(kind, path, value, message, tmp_path):
    whole = document(kind)
    *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
    parent = functools.reduce(operator.getitem, steps, whole)
    if value is GONE:
        del parent[last]
    else:
        parent[last] = value
    with pytest.raises(lpv.FormatError, match=r"bad\.json: .*" + message):
        load(whole, tmp_path)


TEXTS = {
    "is empty": lambda: b"",
    "cut short": lambda: (FIXTURES / "lfr_v1.json").read_bytes()[:-3],
    "legacy code page": lambda: '{"name": "Ås"}'.encode("cp1252"),
    "NaN is not JSON": lambda: b"[NaN]",
    "twice": lambda: b'{"version": 1, "version": 1}',
    "not valid JSON": lambda: b"1" * 10**5,
    "32 levels": lambda: b'["\\\\",' + b"[" * 10**6,
    "lists and objects": lambda: b"[" + b"[]," * limits.CONTAINERS + b"0]",
    "members of objects": lambda: b"{" + b'"":0,' * (limits.MEMBERS + 1),
    "5,000,000 values": lambda: b"[" + b"0," * (limits.VALUES + 1) + b"0]",
}


@pytest.mark.parametrize("message", TEXTS)
def test_bad_text_is_refused(message, tmp_path):
    with pytest.raises(lpv.FormatError, match=message):
        load(TEXTS[message](), tmp_path)


def test_brackets_in_text_are_not_nesting(tmp_path):
    name = '\\"' + "[" * 100 + "\\"
    assert load(document("nlfr") | {"name": name}, tmp_path).name == name


def test_a_long_chain_needs_no_recursion(tmp_path):
    nodes = [VAR, *({"op": "add", "args": [k, 0]} for k in range(5000))]
    f = {"arguments": 2, "nodes": nodes, "results": [5000]}
    assert load(document("nlfr") | {"f": f}, tmp_path).f([1.0, 0.0]) == [5001]


def test_loops_inside_loops_are_limited(tmp_path):
    def loop(k):
        inner = [
            {"op": "call", "args": [0], "block": k - 1},
            {"op": "item", "args": [1], "index": 0},
        ]
        function = {"arguments": 2, "nodes": [VAR, *inner * (k > 0)], "results": [2 * (k > 0)]}
        return {"kind": "loop", "channels": [0], "function": function}

    with pytest.raises(lpv.FormatError, match="limit of 4 algebraic loops"):
        load(document("nlfr") | {"blocks": [loop(k) for k in range(5)]}, tmp_path)
