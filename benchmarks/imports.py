"""The time of `import control_lpv` against `import control`, each in new processes."""

import os
import subprocess
import sys
import tempfile

from ._timing import duration, report

_SCRIPT = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"


def _seconds(module: str, cache: str) -> float:
    # An installed package has its bytecode, whatever this checkout or environment has.
    env = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
    return float(subprocess.check_output([sys.executable, "-c", _SCRIPT.format(module)], env=env))


def run() -> None:
    with tempfile.TemporaryDirectory() as cache:
        _seconds("control_lpv", cache)
        rounds = [(_seconds("control", cache), _seconds("control_lpv", cache)) for _ in range(4)]
    control, ours = map(min, zip(*rounds, strict=True))
    print(f"import control: {duration(control)}; import control_lpv: {duration(ours)}")
    report("import control_lpv, as slow as import control", ours / control, at_most=1.5)
