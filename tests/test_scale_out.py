"""Other processes: a process pool, a Dask cluster, and installations that compile at once."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import control_lpv as lpv
from tests.plants import paper_input, paper_plant

T = np.linspace(0, 5, 201)


@pytest.fixture(scope="module", params=["processes", "dask"])
def executor(request):
    if request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
        return
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client.get_executor()


def test_a_batch_is_identical(executor):
    model, U = lpv.embed(paper_plant()), paper_input(T)[:, None] * np.array([[0.5], [1], [1], [2]])
    for options in ({}, {"scheduling": lambda t: [np.sin(t) ** 2, 0.1]}):
        shared, serial = (
            lpv.simulate(model, T, U, executor=e, **options) for e in (executor, None)
        )
        np.testing.assert_array_equal(shared.x, serial.x)
        np.testing.assert_array_equal(shared.scheduling, serial.scheduling)


@pytest.mark.parametrize("objective", ["range", lambda m: np.ptp(m.bounds, axis=1) @ [1, 30]])
def test_a_search_is_identical(executor, objective):
    arguments = paper_plant(), [(-1, 1), (-3, 3)]
    shared, serial = (
        lpv.optimize_embedding(*arguments, objective=objective, executor=e, budget=6)
        for e in (executor, None)
    )
    assert [c[:3] for c in shared.candidates] == [c[:3] for c in serial.candidates]
    np.testing.assert_array_equal(shared.model.bounds, serial.model.bounds)


SCRIPT = """
import sys
import control_lpv as lpv
plant = lpv.NLFRSystem.from_matrices(0, -1, 1, 1, 1, f=lambda z: z**2)
print(lpv.__file__, lpv.simulate(lpv.embed(plant), [0, 1], 0, 1, rtol=1e-9).y[0, -1])
assert "cvxpy" not in sys.modules
"""


def test_two_processes_compile_at_once_in_a_read_only_installation(tmp_path):
    package = tmp_path / "site" / "control_lpv"
    shutil.copytree(
        Path(lpv.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not stop root. A file in the cache folder's place stops everyone.
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    before, cache = set(package.rglob("*")), tmp_path / "home"
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env |= {"HOME": str(cache), "XDG_CACHE_HOME": str(cache), "LOCALAPPDATA": str(cache)}
    command = [sys.executable, "-c", SCRIPT]
    runs = [
        subprocess.Popen(command, cwd=package.parent, env=env, stdout=subprocess.PIPE, text=True)
        for _ in range(2)
    ]
    outputs = [run.communicate(timeout=200)[0] for run in runs]
    assert [run.returncode for run in runs] == [0, 0]
    for output in outputs:
        path, value = output.rsplit(maxsplit=1)
        assert Path(path).parent.samefile(package)
        assert float(value) == pytest.approx(0.5, rel=1e-8)
    assert set(package.rglob("*")) == before
    assert list(cache.rglob("*.nbi"))
