"""Output feedback: published problems, large ones, and 100 badly scaled feasible plants."""

import time

import numpy as np

import control_lpv as lpv
from tests.design.synthesis_cases import feasible_plant, missile, spinning_disks, worst_frozen_gain

from ._fresh import measured
from ._timing import duration, report


def published() -> None:
    for name, synthesis, plant, target in [
        ("Spinning disks", lpv.hinfsyn, spinning_disks(), 1.20),
        ("Missile", lpv.hinfsyn, missile(), 0.205),
        ("Spinning disks, H2", lpv.h2syn, spinning_disks(stochastic=True), 1.68),
    ]:
        start = time.process_time()
        design = synthesis(plant, 2, 1)
        spent = duration(time.process_time() - start)
        fastest = max(np.abs(K.poles()).max() for K in design.controller.vertices())
        verdict = "met" if design.gamma <= target else "MISSED"
        print(
            f"{name}: gamma {design.gamma:.4f} (target at most {target:g}: {verdict}), "
            f"fastest controller pole {fastest:.3g} rad/s, {spent}",
            flush=True,
        )


def designed(seed, states):
    design = lpv.hinfsyn(*feasible_plant(seed, states=states, variables=2, dt=0)[:3])
    assert design.certificate.verify()
    return design.gamma


def large() -> None:
    """The first seeds give a regular plant and both kinds of singular one."""
    for seed in 1, 2, 3:
        gamma, now, _ = measured(__name__, "designed", seed, 14)
        if not (released := measured(__name__, "designed", seed, 14, released=True)):
            print("The comparison with version 0.1.0 needs the repository's history.")
            break
        what = f"gamma {gamma:.4g} in {duration(now)}, for {released[0]:.4g} in version 0.1.0"
        report(f"14 states, 2 variables: {what}; faster", released[1] / now, at_least=6)
    gamma, seconds, memory = measured(__name__, "designed", 3, 30)
    print(f"30 states, 2 variables: gamma {gamma:.4g}, {duration(seconds)}, {memory:.0f} MB")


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
        f"{verdict}); {poor} above the gamma known by construction; "
        f"{duration(float(np.median(times)))} in the median and {duration(max(times))} at most"
    )


def run() -> None:
    published()
    large()
    random_plants()
