"""Many exported systems as one program, which runs under the sanitizers."""

import shutil
import subprocess

import numpy as np
import pytest

import control_lpv as lpv

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion"]
STRICT += ["-Wconversion", "-Wshadow", "-Wvla", "-Wmissing-prototypes"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]

needs_gcc = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")

# Each array is allocated at exactly its length, or is NULL. A row of the output is x[k], y[k].
_RUN = """
#include "NAME.c"
static void run_NAME(void)
{
    NAME_real *x = array(NAME_NX, sizeof *x), *u = array(NAME_NU, sizeof *u);
    NAME_real *y = array(NAME_NY, sizeof *y);
    NAME_init(x);
    for (int steps = (int)take(); steps > 0; steps--) {
        for (int i = 0; i < NAME_NU; i++) u[i] = (NAME_real)take();
        for (int i = 0; i < NAME_NX; i++) give((double)x[i]);
        NAME_step(x, u, y);
        for (int i = 0; i < NAME_NY; i++) give((double)y[i]);
    }
    free(x), free(u), free(y);
}
"""

_START = """
#include <stdio.h>
#include <stdlib.h>
static void *array(size_t n, size_t size) { return n ? malloc(n * size) : NULL; }
static double take(void) { double v; if (scanf("%lf", &v) != 1) abort(); return v; }
static void give(double v) { printf("%.17g ", v); }
"""


def succeed(command, folder, text=None):
    result = subprocess.run(command, cwd=folder, input=text, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def sanitizers(folder):
    """Return their flags, or none where a program cannot be built or started with them."""
    (folder / "empty.c").write_text("int main(void) { return 0; }\n")
    for command in (["gcc", *SANITIZERS, "empty.c", "-o", "empty"], [folder / "empty"]):
        if subprocess.run(command, cwd=folder, capture_output=True).returncode:
            return []
    return SANITIZERS


def run_all(folder, cases):
    """Map {name: (system, dtype, inputs)} to {name: the states and then the outputs, by time}."""
    for name, (system, dtype, _) in cases.items():
        lpv.export_c(system, folder, name=name, dtype=dtype)
    calls = "".join(f'run_{name}(); puts("");\n' for name in cases)
    parts = [_START, *(_RUN.replace("NAME", name) for name in cases)]
    (folder / "all.c").write_text("".join(parts) + f"int main(void) {{\n{calls}return 0;\n}}\n")
    succeed(["gcc", *STRICT, *sanitizers(folder), "all.c", "-o", "all", "-lm"], folder)
    numbers = [v for *_, U in cases.values() for v in (U.shape[1], *U.T.ravel().tolist())]
    lines = succeed([folder / "all"], folder, " ".join(map(repr, numbers))).splitlines()
    return {
        name: np.array(line.split(), dtype=float).reshape(U.shape[1], -1).T
        for (name, (*_, U)), line in zip(cases.items(), lines, strict=True)
    }


def compile_optimized(folder, names):
    """Some warnings, such as of uninitialized values, come only with optimization."""
    (folder / "optimized.c").write_text("".join(f'#include "{name}.c"\n' for name in names))
    succeed(["gcc", *STRICT, "-O2", "-S", "optimized.c"], folder)
