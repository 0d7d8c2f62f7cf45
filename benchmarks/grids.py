"""A grid of 20 by 20 by 5 systems with 12 states, against one a tenth of its size."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import control_lpv as lpv
from control_lpv.arrays import Array

from ._timing import best_times, duration, report

LARGE, SMALL, STATES = (20, 20, 5), (10, 10, 2), 12


def table(
    shape: tuple[int, ...], nx: int = STATES
) -> tuple[dict[str, Array], tuple[Array, ...], dict[str, Array]]:
    """Return points, (A, B, C, D) and offsets, in which each entry of A and B varies by itself."""
    rng = np.random.default_rng(0)
    points = {f"p{k}": np.linspace(0, 1, size) for k, size in enumerate(shape)}
    p = np.stack(np.meshgrid(*points.values(), indexing="ij"), axis=-1)

    def waves(*size: int) -> Array:
        phases = np.tensordot(p, rng.uniform(-6, 6, (len(shape), *size)), 1)
        return np.sin(phases + rng.uniform(0, 6, size))

    skew = rng.normal(size=(nx, nx))
    A = (skew - skew.T) / 2 - np.eye(nx) + waves(nx, nx) / nx
    B = rng.normal(size=(nx, 2)) + waves(nx, 2) / 10
    return points, (A, B, np.eye(2, nx), np.zeros((2, 2))), {"x": waves(nx), "u": waves(2)}


def steps(shape: tuple[int, ...], path: Path) -> dict[str, Callable[[], object]]:
    points, arrays, offsets = table(shape)
    t = np.linspace(0, 20, 2001)
    params = {label: lambda t, k=k: 0.5 + 0.5 * np.sin(t / k) for k, label in enumerate(points, 1)}

    def build() -> lpv.AffineLPVSystem:
        return lpv.lpvgrid(points, arrays, offsets=offsets)

    def simulate(sys: lpv.AffineLPVSystem) -> object:
        return lpv.simulate(sys, t, [np.sin(t), np.cos(t)], params=params)

    def everything() -> object:
        lpv.save(build(), path)
        return simulate(lpv.load(path))

    sys = build()
    simulate(sys)
    return {
        "build": build,
        "save": lambda: lpv.save(sys, path),
        "load": lambda: lpv.load(path),
        "simulate, once compiled": lambda: simulate(sys),
        "build, save, load, compile and simulate": everything,
    }


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        large, small = steps(LARGE, Path(folder, "a.json")), steps(SMALL, Path(folder, "b.json"))
        for name in large:
            times = best_times(large[name], small[name], rounds=3)
            what = f"{name}: {duration(times[0])} over {duration(times[1])}"
            report(what, times[0] / times[1], at_most=12)
