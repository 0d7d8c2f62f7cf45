"""The manual's code and the examples run, and every public argument is documented."""

import inspect
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import control_lpv as lpv

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs_and_its_links_exist(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, scope = page.read_text(encoding="utf-8"), {}
    for code in BLOCK.findall(text):
        exec(compile(code, str(page), "exec"), scope)
    plt.close("all")
    links = re.findall(r"\]\((?!https?:)([\w./-]+\.\w+)(?:#[\w-]*)?\)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def public_callables():
    for name in lpv.__all__:
        member = getattr(lpv, name)
        if inspect.isfunction(member):
            yield member
        else:
            for key, method in inspect.getmembers(member, inspect.isroutine):
                if key[0] != "_" and getattr(method, "__module__", "control").startswith(
                    "control_lpv"
                ):
                    yield method


@pytest.mark.parametrize("function", list(public_callables()), ids=lambda f: f.__qualname__)
def test_every_argument_is_documented(function):
    described = re.findall(r"^([\w*, ]+?)(?: :.*)?\n    ", inspect.getdoc(function), re.MULTILINE)
    names = set(re.findall(r"\w+", " ".join(described))) | {"self"}
    assert set(inspect.signature(function).parameters) <= names


def run_example(name, folder, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, str(folder)])
    monkeypatch.syspath_prepend(ROOT / "examples")
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    return capsys.readouterr().out


def test_the_papers_example(tmp_path, monkeypatch, capsys):
    output = run_example("mass_spring_damper", tmp_path, monkeypatch, capsys)
    errors = re.findall(r"self-scheduled: (\S+)", output)
    assert [float(error) < 1e-12 for error in errors] == [True, True]
    assert len(list(tmp_path.glob("*.png"))) == 5


def test_the_lfr_example(tmp_path, monkeypatch, capsys):
    output = run_example("lfr_diagram", tmp_path, monkeypatch, capsys)
    assert float(re.search(r"differ by (\S+)\.\n", output)[1]) < 1e-12
    assert lpv.load(tmp_path / "loop.mat").blocks == [1, 1]


def test_the_example_of_own_models(tmp_path, monkeypatch, capsys):
    errors = re.findall(
        r"differ by (\S+)", run_example("own_models", tmp_path, monkeypatch, capsys)
    )
    assert [float(error) < 1e-4 for error in errors] == [True] * 3


def test_the_example_of_choosing_an_embedding(tmp_path, monkeypatch, capsys):
    output = run_example("choosing_an_embedding", tmp_path, monkeypatch, capsys)
    assert float(re.search(r"the best (\d\.\d+)", output)[1]) <= 3.42
