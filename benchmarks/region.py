"""Designs and certificates over the region, on published plants with their default embeddings.

Each result is verified again, and each controller is run by python-control alone on the original
plant. ``python -m benchmarks.region quadrotor car`` takes some of the plants.
"""

import functools
import itertools
import re
import statistics
import sys
import time
import warnings
from typing import NamedTuple
from unittest import mock

import control as ct
import numpy as np
import sympy

import control_lpv as lpv
from control_lpv.lmi import Effort, Image, driver

from ._timing import duration, report
from .plants import PLANTS, weights

#: The gamma of `mixsyn`'s LMIs at finitely many points of the region, from a separate computation
#: for a controller with a constant C and no feedthrough.
SAMPLED_OPTIMA = {
    **{"cartpole": 8.68, "arm": 2.00, "pvtol": 1.59, "crane": 6.82, "quadrotor": 12.8},
    **{"tanks": 0.940, "car": 1.12, "boost": 0.865, "f16": 79.0, "missile": 1.19},
}
HEADINGS = "Plant", "Variables", "Call", "Over", "Points", "Cells", "Time", "Result"
COLUMNS = "{:<14} {:>9} {:<22} {:<7} {:>6} {:>7} {:>8}  {}"


class Call(NamedTuple):
    """A result, its processor time, and the most points of a region in one of its LMIs."""

    result: object
    seconds: float
    points: int


def measured(function, *args, **options) -> Call:
    counts, cones = [0], driver._Relaxation._cones

    def counting(self, margin):
        pairs = zip(self.inequalities, self.active, strict=True)
        counts.extend(len(active) for each, active in pairs if isinstance(each.over, Image))
        return cones(self, margin)

    with mock.patch.object(driver._Relaxation, "_cones", counting):
        start = time.process_time()
        try:
            result = function(*args, **options)
        except lpv.InfeasibleError as error:
            result = error
        return Call(result, time.process_time() - start, max(counts))


class Table:
    """Prints a row for each call, and keeps what went wrong."""

    def __init__(self) -> None:
        self.failures: list[str] = []
        print(COLUMNS.format(*HEADINGS))

    def row(self, name, model, what, call, describe, expected=True) -> bool:
        """Return whether the result is verified. `describe` words one that is."""
        certificate = getattr(call.result, "certificate", call.result)
        over = points = cells = "-"
        if isinstance(certificate, Exception) or not certificate:
            verified, text = False, str(call.result)
        else:
            verified, over = certificate.verify(), certificate.over
            text = describe(call.result) if verified else "verify() fails"
            if certificate.method in ("subdivision", "restricted"):
                points, cells = call.points, f"{certificate._check(Effort()).cells:,}"
        if verified != expected or "FAILS" in text:
            self.failures.append(f"{what} for {name}")
        fields = name, model.nscheduling, what, over, points, cells, duration(call.seconds), text
        print(COLUMNS.format(*fields), flush=True)
        return verified


def original_loop(case, design):
    """Join the plant and the controller with python-control. Its states are theirs, in turn."""
    plant, K = case["system"], design.scheduled_controller
    parts = [lpv.with_state_outputs(plant), K]
    if design.gamma is not None:  # The error is taken from a reference at the trim.
        trim = plant.output(0, *case["about"])
        labels = {"inputs": plant.output_labels, "outputs": design.controller.input_labels}
        parts.append(ct.nlsys(None, lambda t, x, y, params: trim - y, **labels))
    controls = plant.input_labels  # The loop's inputs are added to these, and stay at zero.
    return ct.interconnect(parts, inplist=controls, outlist=controls, check_unused=False)


def runs_from_the_edge(case, design, center, root) -> str:
    """Run from the two points that come nearest to the region's limits, and two seeded ones.

    The ellipsoid is center + root · v, for |v| ≤ 1.
    """
    loop, n = original_loop(case, design), case["system"].nstates
    low, high = np.array(list(case["region"].values())).T
    room = np.minimum(high[:n] - center[:n], center[:n] - low[:n])
    reach = np.linalg.norm(root[:n], axis=1) / room
    directions = [root[reach.argmax()], -root[reach.argmax()]]
    directions += list(np.random.default_rng(0).normal(size=(2, len(root))))
    # The run is integrated in v, so that the tolerance resolves the ellipsoid's thinnest axis.
    inverse, zero = np.linalg.inv(root), np.zeros(loop.ninputs)
    scaled = ct.nlsys(
        lambda t, v, u, params: inverse @ loop.dynamics(t, center + root @ v, zero),
        states=len(root),
        inputs=1,
    )

    def jacobian(t, v):  # Smaller steps or tolerances drown in some controllers' rounding errors.
        return scaled.linearize(v, 0, eps=1e-3).A

    rates = -np.linalg.eigvals(jacobian(0, np.zeros(len(root)))).real
    t = np.append(0, np.geomspace(0.01 / rates.max(), 12 / rates.min(), 200))
    settings = {"rtol": 1e-4, "atol": 1e-4, "jac": jacobian}
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": settings}
    highest = last = 0.0
    for v in directions:
        response = ct.input_output_response(scaled, t, 0, v / np.linalg.norm(v), **options)
        radii = np.linalg.norm(response.states, axis=0)
        highest, last = max(highest, radii.max()), max(last, radii[-1])
    verdict = "the runs converge inside" if highest < 1.001 and last < 1e-2 else "a run FAILS"
    return f"reaches {reach.max():.0%} of a state's range; {verdict} ({highest:.4f} to {last:.0e})"


def level_set(case, design) -> tuple[np.ndarray, np.ndarray]:
    """Return the center and root of the ellipsoid that `mixsyn`'s own certificate keeps invariant.

    The weights do not act on the loop, so its shadow on the other states is invariant too.
    """
    n, certificate = case["system"].nstates, design.certificate
    kept = slice(design.controller.nstates - n, None)  # The weights' states come first.
    center = design.closed_loop.offsets.x[kept]
    # P is a multiple of I in the proof's coordinates. In the plant's it can be too ill-conditioned.
    frames = (np.diag(T) if T.ndim == 1 else T for T in certificate.proof.coordinates.frames)
    whole = functools.reduce(np.matmul, frames) / np.sqrt(certificate._unit)
    root = np.linalg.qr(whole[kept].T, mode="r").T
    # `input_energy` leaves it to the user to keep a control in range that r moves at once.
    C = original_loop(case, design).linearize(center, 0).C
    room = np.abs(np.array(list(case["region"].values()))[n:].T - case["about"][1]).min(axis=0)
    radii = room / np.linalg.norm(C @ root, axis=1)
    return center, root * min(np.sqrt(design.gamma * certificate.input_energy), *radii)


def inverse_root(P) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(P)).T


def regulator(table, name, case) -> float | None:
    """Return the time of `lqr` over that of `embed`, if there is a design."""
    plant, about = case["system"], case["about"]
    embedding = measured(lpv.embed, plant, case["region"], about=about)
    model = embedding.result
    call = measured(lpv.lqr, model, case["Q"], case["R"])
    ratio = call.seconds / embedding.seconds

    def describe(design):
        S = ct.lqr(plant.linearize(*about), np.diag(case["Q"]), np.diag(case["R"]))[1]
        costs = np.linalg.eigvals(np.linalg.solve(S, design.certificate.lyapunov())).real
        gain = "scheduled" if design.controller.D[1:].any() else "constant"
        return (
            f"{gain} gain; cost {costs.mean():.3g} times the linearization's (at worst "
            f"{costs.max():.3g}); {ratio:.1f} times as long as embed"
        )

    if table.row(name, model, "lqr", call, describe, expected=name != "acrobot"):
        design = call.result
        table.row(
            name,
            model,
            "region_of_attraction",
            measured(lpv.region_of_attraction, design.closed_loop),
            lambda found: runs_from_the_edge(case, design, found.center, inverse_root(found.P)),
        )
        return ratio
    if share := re.search(r"On ([\d.]+)% of the region", str(call.result)):
        point, factor = np.concatenate(about), float(share[1]) / 100
        ranges = zip(case["region"].items(), point, strict=True)
        region = {k: tuple(c + factor * (np.array(ends) - c)) for (k, ends), c in ranges}
        regulator(table, f"{name}, {share[1]}%", case | {"region": region})
    elif name == "acrobot":
        table.failures.append("a share of the acrobot's region")
    return None


def mixed_sensitivity(table, name, case) -> float | None:
    """Return gamma over the sampled optimum, if there is a design."""
    model = lpv.embed(case["system"], case["region"], about=case["about"])
    call, optimum = measured(lpv.mixsyn, model, *weights(name), over="region"), SAMPLED_OPTIMA[name]

    def describe(design):
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # of ct.connect
            P = ct.augw(case["system"].linearize(*case["about"]), *weights(name))
        K = design.controller.freeze(model.scheduling(*case["about"]))
        linear = ct.linfnorm(P.lft(K))[0]
        return (
            f"gamma {design.gamma:.4g}, {design.gamma / optimum:.3f} times the sampled optimum; "
            f"linearized {linear:.4g}{'' if linear <= design.gamma else ' FAILS'}; "
            + runs_from_the_edge(case, design, *level_set(case, design))
        )

    return call.result.gamma / optimum if table.row(name, model, "mixsyn", call, describe) else None


def pendulum_cart(table) -> None:
    """Polcz, Péni, Kulcsár and Szederkényi (2020), who give 0.863. Each order of the states."""
    v, angle, rate, F = sympy.symbols("v angle rate F")
    sin, cos = sympy.sin(angle), sympy.cos(angle)
    g, d = F - 5 * v - rate**2 * sin, 7 - cos**2
    slopes = {v: (7 * g / 3 - 10 * sin * cos) / d, angle: rate, rate: (g * cos - 30 * sin) / d}
    region = {"v": (-2, 2), "angle": (-0.4, 0.4), "rate": (-1.2, 1.2), "F": (-1, 1)}
    gammas = []
    for x in itertools.permutations(slopes):
        plant = lpv.from_equations([slopes[each] for each in x], angle, x=x, u=[F])
        model = lpv.embed(plant, region)
        call = measured(lpv.l2gain, model, over="region")
        text = f"gamma {call.result.gamma:.4g}, {call.result.method}, for the states {x}"
        table.row("pendulum-cart", model, "l2gain", call, lambda _, text=text: text)
        gammas.append(call.result.gamma)
    report("The pendulum-cart's worst gamma, over 0.863", max(gammas) / 0.863, at_most=0.55 / 0.863)


def ellipses(table) -> None:
    """Against the largest ellipse in which one quadratic function decreases, from a fine grid."""
    a, b, u = sympy.symbols("x1 x2 u")
    for name, slopes, half, best in [
        ("Van der Pol", [-b, a + (a**2 - 1) * b + u], 3, 6.65),
        ("Chesi", [b, -2 * a - 3 * b + a**2 * b + u], 6, 32.1),
    ]:
        plant = lpv.from_equations(slopes, a, x=[a, b], u=[u])
        model = lpv.embed(plant, {"x1": (-half, half), "x2": (-half, half)})
        call = measured(lpv.region_of_attraction, model)
        table.row(name, model, "region_of_attraction", call, lambda r: f"area {r.volume:.4g}")
        report(f"{name}, the area over the best", call.result.volume / best, at_least=0.9)


def run(names=()) -> None:
    table, cases = Table(), {name: PLANTS[name] for name in names or PLANTS}
    # The first call of each function imports what it needs.
    warm = PLANTS["boost"]
    lpv.lqr(lpv.embed(warm["system"], warm["region"], about=warm["about"]), warm["Q"], warm["R"])
    if ratios := [r for each in cases.items() if (r := regulator(table, *each))]:
        report("The median lqr, over its embed", statistics.median(ratios), at_most=10)
    if not names:
        pendulum_cart(table)
        ellipses(table)
    designed = [each for each in cases.items() if each[0] in SAMPLED_OPTIMA]
    if excesses := [r for each in designed if (r := mixed_sensitivity(table, *each))]:
        report("The worst mixsyn, over its sampled optimum", max(excesses), at_most=1.25)
    print(
        f"Failed: {'; '.join(table.failures)}." if table.failures else "Every proof and run passed."
    )


if __name__ == "__main__":
    run(sys.argv[1:])
