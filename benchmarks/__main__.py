"""Run the benchmarks: each module here has a `run()`, but for `plants` and the private ones."""

import argparse
import importlib
import os
import pkgutil
import platform
from pathlib import Path


def main() -> None:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = sorted({module.name for module in modules if module.name[0] != "_"} - {"plants"})
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure speed.")
    parser.add_argument("name", nargs="*", help=f"any of {', '.join(known)}; all by default")
    names = parser.parse_args().name or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"there is no benchmark {unknown[0]!r}. Choose from {', '.join(known)}.")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for name in names:
        print(f"\n== {name} ==", flush=True)
        importlib.import_module(f"{__package__}.{name}").run()


if __name__ == "__main__":
    main()
