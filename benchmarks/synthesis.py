"""Output feedback: two published problems, and 100 badly scaled plants that are feasible."""

import time

import numpy as np

import control_lpv as lpv
from tests.design.synthesis_cases import feasible_plant, missile, spinning_disks, worst_frozen_gain

from ._timing import duration


def published() -> None:
    for name, plant, target in [
        ("Spinning disks", spinning_disks(), 1.20),
        ("Missile", missile(), 0.205),
    ]:
        start = time.process_time()
        design = lpv.hinfsyn(plant, 2, 1)
        spent = duration(time.process_time() - start)
        fastest = max(np.abs(K.poles()).max() for K in design.controller.vertices())
        verdict = "met" if design.gamma <= target else "MISSED"
        print(
            f"{name}: gamma {design.gamma:.4f} (target at most {target:g}: {verdict}), "
            f"fastest controller pole {fastest:.3g} rad/s, {spent}",
            flush=True,
        )


def random_plants(count: int = 100) -> None:
    """A design is wrong if python-control finds a frozen loop that is unstable or above gamma."""
    times, verified, wrong, poor = [], 0, 0, 0
    for seed in range(count):
        plant, nmeas, ncon, known = feasible_plant(seed)
        start = time.process_time()
        try:
            design = lpv.hinfsyn(plant, nmeas, ncon)
        except lpv.InfeasibleError as error:
            print(f"  seed {seed}: {error}", flush=True)
            continue
        times.append(time.process_time() - start)
        gain = worst_frozen_gain(plant, design.controller, nmeas, ncon)
        verified += design.certificate.verify()
        wrong += gain > design.gamma
        poor += design.gamma > 1.06 * known
        if gain > design.gamma or design.gamma > 1.06 * known:
            print(f"  seed {seed}: gamma {design.gamma:g}, frozen {gain:g}, known {known:g}")
    verdict = "met" if verified >= 0.98 * count and not wrong else "MISSED"
    print(
        f"{count} random plants: {verified} verified and {wrong} wrong (target 98 % and none: "
        f"{verdict}); {poor} above the level known by construction; "
        f"{duration(float(np.median(times)))} in the median and {duration(max(times))} at most"
    )


def run() -> None:
    published()
    random_plants()
