"""Text that reaches users can be printed on a cp1252 stream, as on Windows."""

import ast
from pathlib import Path

import control_lpv as lpv

PACKAGE = Path(lpv.__file__).parent
#: Plots draw their text, except in errors and warnings.
DRAWN = "plots"


def literals(path):
    """Yield the strings of a module that may be printed. One that is only compared is not."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    nodes = list(ast.walk(tree))
    silent = {node.value for node in nodes if isinstance(node, ast.Expr)}
    silent.update(*(node.comparators for node in nodes if isinstance(node, ast.Compare)))
    if path.parent.name == DRAWN:
        nodes = [part for node in nodes if is_message(node) for part in ast.walk(node)]
    for node in nodes:
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in silent:
            yield node


def is_message(node):
    warns = isinstance(node, ast.Call) and ast.unparse(node.func).endswith("warn")
    return warns or isinstance(node, ast.Raise)


def test_every_string_can_be_encoded():
    paths = PACKAGE.rglob("*.py")
    found = [(path, node) for path in paths for node in literals(path)]
    assert len(found) > 1000
    assert not [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path, node in found
        if node.value.encode("cp1252", "replace").decode("cp1252") != node.value
    ]
