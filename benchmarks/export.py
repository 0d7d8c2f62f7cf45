"""The accuracy of exported controllers in both precisions, against `simulate`. It needs cc."""

import ctypes
import shutil
import subprocess
import tempfile
from pathlib import Path

import control as ct
import numpy as np

import control_lpv as lpv

_DURATION = 20.0


def _controllers() -> dict[str, tuple[ct.NonlinearIOSystem, str]]:
    """Return each controller with its method of sampling."""
    pendulum = ct.nlsys(
        lambda t, x, u, params: [x[1], u[0] - 10 * np.sin(x[0]) - 0.3 * x[1]],
        lambda t, x, u, params: x[0],
        states=["angle", "speed"],
        inputs="torque",
        outputs="y",
    )
    model, w1 = lpv.embed(pendulum, {"angle": (-2, 2)}), ct.tf([0.5, 2], [1, 0.02])

    def matrices(p: np.ndarray) -> tuple:
        c, s = np.cos(p[0]), np.sin(p[0])
        return [[0.5, 1 + 0.5 * c], [-1, 0.2 * s]], [[0], [1 + 0.3 * s]], [[1, 0]], 0

    varying = lpv.lpvss(matrices, bounds={"a": (-2, 2)}, rates={"a": (-1, 1)})
    regulator = lpv.lqr(model, [10, 1, 40], 0.1, integral_action=["angle"], incremental=True)
    basis = lpv.mixsyn(varying, w1, 0.1, lyapunov=lambda p: [np.cos(p[0]), np.sin(p[0])])
    return {
        "lqr with integral action": (regulator.scheduled_controller, "zoh"),
        "mixsyn": (lpv.mixsyn(model, w1, 0.1).scheduled_controller, "tustin"),
        "mixsyn with a Lyapunov basis": (basis.controller, "tustin"),
    }


def _exported_outputs(
    K: ct.NonlinearIOSystem, U: np.ndarray, dtype: str, folder: Path
) -> np.ndarray:
    _, source = lpv.export_c(K, folder, name="k", dtype=dtype)
    command = ["cc", "-std=c99", "-O2", "-shared", "-fPIC", source, "-lm"]
    subprocess.run(command, cwd=folder, check=True)
    library = ctypes.CDLL(str(folder / "a.out"))
    x, Y = np.empty(K.nstates, dtype), np.empty((U.shape[1], K.noutputs), dtype)
    library.k_init(x.ctypes)
    for u, y in zip(np.ascontiguousarray(U.T, dtype), Y, strict=True):
        library.k_step(x.ctypes, u.ctypes, y.ctypes)
    return Y.T


def run() -> None:
    if not shutil.which("cc"):
        print("There is no C compiler.")
        return
    print("The largest error of the output, as a share of its peak")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as root:
        for name, (controller, method) in _controllers().items():
            for Ts in (1e-2, 1e-3, 1e-4):
                K, t = ct.c2d(controller, Ts, method), np.arange(round(_DURATION / Ts)) * Ts
                count = K.ninputs + len(K.parameter_labels)
                U = np.sin(np.outer(0.7 + 0.3 * np.arange(count), t))
                u, p = np.vsplit(U, [K.ninputs])
                given = dict(zip(K.parameter_labels, p, strict=True)) or None
                exact = lpv.simulate(K, t, u, K.offsets.x, scheduling=given, squeeze=False).outputs
                errors = []
                for dtype in ("double", "single"):
                    Y = _exported_outputs(K, U, dtype, Path(tempfile.mkdtemp(dir=root)))
                    errors.append(f"{dtype} {np.abs(Y - exact).max() / np.abs(exact).max():.0e}")
                print(f"{name}, {method}, Ts = {Ts:g}: {', '.join(errors)}", flush=True)
