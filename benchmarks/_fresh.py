"""A measurement in a process of its own, with today's package or that of the first release."""

import importlib
import io
import multiprocessing
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

#: The commit of version 0.1.0.
RELEASE = "349816d"


def measured(module: str, function: str, *args, released: bool = False):
    """Return a function's result, its processor time, and the process's peak memory in MB.

    If `released` and the checkout has no history, return None.
    """
    with tempfile.TemporaryDirectory() as folder:
        if released:
            command = ["git", "archive", RELEASE, "control_lpv"]
            archive = subprocess.run(command, capture_output=True, cwd=Path(__file__).parents[1])
            if archive.returncode:
                return None
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(folder, filter="data")
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(_call, folder, module, function, args).result()


def _call(folder, module, function, args):
    sys.path.insert(0, folder)
    call, start = getattr(importlib.import_module(module), function), time.process_time()
    result = call(*args)
    return result, time.process_time() - start, _peak_memory()


def _peak_memory() -> float:
    """Linux keeps this for the process itself, where `getrusage` also counts its parent."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(s.split()[1]) / 1024 for s in lines if s.startswith("VmHWM")), float("nan"))
