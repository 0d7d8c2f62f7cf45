"""Set-points under load: incremental designs, run by python-control alone on the original plants.

``python -m benchmarks.tracking arm duffing`` takes some of the plants.
"""

import itertools
import re
import sys
import time

import control as ct
import numpy as np

import control_lpv as lpv

from ._timing import duration
from .plants import PLANTS

#: The share of each plant's region that is tried first.
SHARES = {
    **dict.fromkeys(["boost", "missile", "tanks", "cartpole", "arm"], 1.0),
    **dict.fromkeys(["pvtol", "car"], 0.5),
    **dict.fromkeys(["crane", "f16", "quadrotor"], 1.0),
}
HEADINGS = "Plant", "Share", "Design", "verify()", "Error", "Region used"
COLUMNS = "{:<10} {:>6} {:>8} {:>9} {:>7}  {}"
ACCURATE = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-7, "atol": 1e-9}}


def timed(function, *args, **options):
    """Return the result, or the refusal, and the processor time."""
    start = time.process_time()
    try:
        result = function(*args, **options)
    except lpv.LPVError as error:
        result = error
    return result, duration(time.process_time() - start)


def step_under_load(case, design, ranges) -> tuple[float, float, str]:
    """Return the final error over the half-range, the share of the region used, and by what.

    The step is a quarter of each tracked state's half-range, and the load is 5 % of each input's.
    Those are the half-ranges of the whole region. `ranges` are the ones that the design is for.
    """
    plant, K = case["system"], design.scheduled_controller
    n, point = plant.nstates, np.concatenate(case["about"])
    half = np.ptp(list(case["region"].values()), axis=1) / 2
    tracked = [plant.state_labels.index(label) for label in case["track"]]
    references = point[tracked] + half[tracked] / 4
    loop = ct.interconnect(
        [lpv.with_state_outputs(plant), K],
        inplist=[f"r_{label}" for label in case["track"]] + plant.input_labels,
        outlist=plant.input_labels,
        check_unused=False,
    )
    inputs, start = np.append(references, 0.05 * half[n:]), np.append(point[:n], 0 * references)
    rates = -loop.linearize(start, np.append(point[tracked], 0 * half[n:])).poles().real
    t = np.append(0, np.geomspace(0.01 / rates.max(), 25 / rates.min(), 300))
    response = ct.input_output_response(loop, t, list(inputs), start, squeeze=False, **ACCURATE)
    error = np.abs(response.states[tracked, -1] - references) / half[tracked]
    moved = np.vstack([response.states[:n], response.outputs + 0.05 * half[n:, None]]).T - point
    used = np.maximum(*(moved / (ends - point) for ends in ranges.T)).max(axis=0)
    return error.max(), used.max(), list(case["region"])[used.argmax()]


def regulator(name: str, share: float, again: bool = True) -> bool:
    """Print a row, and return whether the design is verified and leaves no error."""
    case = PLANTS[name]
    plant, point = case["system"], np.concatenate(case["about"])[:, None]
    ranges = point + share * (np.array(list(case["region"].values())) - point)
    region = dict(zip(case["region"], map(tuple, ranges), strict=True))
    model = lpv.embed(plant, region, about=case["about"])
    integrators = [case["wb"] ** 2 * case["Q"][plant.state_labels.index(k)] for k in case["track"]]
    options = {"integral_action": case["track"], "incremental": True}
    design, seconds = timed(lpv.lqr, model, case["Q"] + integrators, case["R"], **options)
    if isinstance(design, Exception):
        print(COLUMNS.format(name, f"{share:.0%}", seconds, "-", "-", design), flush=True)
        named = re.search(r"On ([\d.]+)% of the region", str(design))
        return bool(again and named) and regulator(name, share * float(named[1]) / 100, False)
    verified, checking = timed(design.certificate.verify)
    error, used, label = step_under_load(case, design, ranges)
    fields = seconds, checking if verified else "FAILS", f"{error:.0e}", f"{used:.0%}, by {label}"
    print(COLUMNS.format(name, f"{share:.0%}", *fields), flush=True)
    return verified and error < 1e-4


def duffing() -> bool:
    """A verified design that swings for ever under a load, and the incremental one that settles."""
    plant = ct.nlsys(
        lambda t, x, u, params: [x[1], -0.5 * x[0] - 5 * x[0] ** 3 - 0.2 * x[1] + u[0] + u[1]],
        lambda t, x, u, params: x[0],
        states=["q", "v"],
        inputs=["d", "u"],
        outputs="q",
    )
    limit, junction = np.sqrt(2), ct.summing_junction(["r", "-q"], "e")
    parts = [
        lpv.embed(plant, {"q": (-limit, limit)}),
        junction,
        ct.ss([], [], [], 1.5, inputs="w", outputs="d"),
        ct.tf([0.5, 3], [1, 0.003], inputs="e", outputs="z1"),
        ct.tf([10, 500], [1, 50000], inputs="u", outputs="z2"),
    ]
    P = lpv.interconnect(parts, inputs=["r", "w", "u"], outputs=["z1", "z2", "e"])
    t = np.linspace(0, 60, 601)

    def swing_and_reach(design, r, d) -> tuple[float, float]:
        """Return the range of q over the last 10 s, and the largest |q|."""
        K = design.scheduled_controller.copy()
        K.update_names(inputs=["e", "q"])  # In P that state's label starts with the plant's name.
        loop = ct.interconnect([plant, junction, K], inputs=["r", "d"], outputs="q")
        ramps = np.outer([r, d], np.minimum(t / 10, 1))
        q = ct.input_output_response(loop, t, ramps, **ACCURATE).outputs[0]
        return np.ptp(q[t >= 50]), np.abs(q).max()

    passed = True
    for incremental in False, True:
        design, seconds = timed(lpv.hinfsyn, P, 1, 1, incremental=incremental)
        verified, (swing, reach) = design.certificate.verify(), swing_and_reach(design, 0.5, -20)
        print(
            f"Duffing, incremental={incremental}: gamma {design.gamma:.4g} in {seconds}, "
            f"verify() {verified}. At r = 0.5 and d = -20, q swings by {swing:.2g} at the end, "
            f"and |q| reaches {reach:.3g}.",
            flush=True,
        )
        passed &= verified and reach < limit and (swing < 1e-4 if incremental else swing > 0.1)
    grid = itertools.product(np.linspace(-1, 1, 5), np.linspace(-30, 30, 5))
    runs = [swing_and_reach(design, r, d) for r, d in grid]
    inside = [swing for swing, reach in runs if reach <= limit]
    print(
        f"Of {len(runs)} runs with r in [-1, 1] and d in [-30, 30], {len(inside)} stay in the "
        f"region. Their largest swing at the end is {max(inside):.0e}."
    )
    return passed and max(inside) < 1e-4


def run(names=()) -> None:
    names = names or [*SHARES, "duffing"]
    warm = PLANTS["boost"]  # The first call of each function imports what it needs.
    lpv.lqr(lpv.embed(warm["system"], warm["region"], about=warm["about"]), warm["Q"], warm["R"])
    print(COLUMNS.format(*HEADINGS))
    failed = [k for k in names if not (duffing() if k == "duffing" else regulator(k, SHARES[k]))]
    print(f"Failed: {', '.join(failed)}." if failed else "Every proof and run passed.")


if __name__ == "__main__":
    run(sys.argv[1:])
