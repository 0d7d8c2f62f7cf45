"""The choice of method, and the limit on a problem's size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import LPVError
from .conditions import Conditions
from .family import Family
from .forms import affine_form, block_sizes, loop_form
from .scaling import Scaling

#: Costs are multiplications in one iteration of the solver, and 5e8 make a solve of about a second.
#: "auto" takes vertices up to this cost.
AFFORDABLE = 2.5e9
#: A problem that costs more is refused.
LIMIT = 4e10
#: What it costs to handle one inequality, however small.
_OVERHEAD = 5e5
#: Many small inequalities are factorized this much less efficiently than one large one.
_SCATTER = 6
#: A rate of this many times a variable's range counts as infinite.
_FAST = 1e100
#: Rounds a computed requirement up.
_UP = 1 + 2.0**-40


class Plan(NamedTuple):
    """A method, and whether vertices are within the size limit.

    Attributes
    ----------
    varying
        The positions in δ of the variables that the Lyapunov matrix depends on.
    """

    method: str
    varying: Sequence[int] = ()
    pieces: int = 0
    vertices_possible: bool = True


def cost(inequalities: Sequence[tuple[int, int]], unknowns: int) -> float:
    """Estimate the cost of a problem, from (count, rows) for each kind of inequality."""
    total = unknowns**3 / 3
    for count, rows in inequalities:
        m = rows * (rows + 1) / 2
        weight = 1 + _SCATTER * (min(count, 10**30) - 1)
        total += weight * (_OVERHEAD + m**3 / 3 + m * unknowns * (m + unknowns))
    return total


def choose(family: Family, lyapunov: Any, method: Any) -> list[Plan]:
    """Check a user's options, and return the least conservative method that is affordable.

    With an affine Lyapunov matrix either can be the better one, so "auto" may return both.
    """
    if not isinstance(lyapunov, str) or lyapunov not in ("constant", "affine"):
        raise ValueError(f"lyapunov is {lyapunov!r}. Choose 'constant' or 'affine'.")
    if not isinstance(method, str) or method not in ("auto", "vertex", "multiplier"):
        raise ValueError(f"method is {method!r}. Choose 'auto', 'vertex' or 'multiplier'.")
    varying = _varying(family) if lyapunov == "affine" else []
    if _vertex_cost(family, [], [], 0, least=True) > LIMIT:
        raise LPVError(
            f"A model with {family.nx} states, {family.nu} inputs and {family.ny} outputs is past "
            "the size that can be certified, which is about 65 of these together. Reduce it first."
        )
    sizes = block_sizes(family)
    pieces = _pieces(family, varying)
    costs = {
        "vertex": _vertex_cost(family, sizes, varying, pieces),
        "multiplier": _multiplier_cost(family, sizes, varying),
    }
    both = method == "auto" and varying and max(costs.values()) <= AFFORDABLE
    if method == "auto":
        method = (
            "vertex" if costs["vertex"] <= max(AFFORDABLE, costs["multiplier"]) else "multiplier"
        )
    if costs[method] > LIMIT:
        remedies = [f"use method={name!r}" for name in costs if costs[name] <= LIMIT]
        remedies += ["use lyapunov='constant', or infinite rates for some variables"] * bool(
            varying
        )
        remedies += ["reduce the number of variables (lpv.reduce_scheduling) or of states"]
        raise LPVError(
            f"The {method} problem for {family.nx} states and {len(sizes)} scheduling variables is "
            f"{costs[method] / LIMIT:.2g} times the size limit. To certify it, "
            f"{', or '.join(remedies)}."
        )
    possible = costs["vertex"] <= LIMIT
    methods = ["multiplier", "vertex"] if both else [method]
    return [Plan(name, varying, pieces * (name == "vertex"), possible) for name in methods]


def conditions(family: Family, scaling: Scaling, plan: Plan, decay: float = 0.0) -> Conditions:
    """Return the inequalities in scaled units."""
    direct = family.affine and plan.method == "vertex"
    form = (affine_form if direct else loop_form)(family, scaling)
    rates = {}
    for k in plan.varying:
        reach = np.abs(family.variables[family.active[k]].rates or ()) / family.radius[k] * _UP
        if family.discrete:  # On this grid the corners' coordinates are exact.
            reach = np.ceil(np.minimum(reach, 2) * 2.0**44) / 2.0**44
        rates[k] = -float(reach[0]) / scaling.time, float(reach[1]) / scaling.time
    return Conditions(form, plan.method, decay_term(family, scaling, decay), rates, plan.pieces)


def decay_term(family: Family, scaling: Scaling, decay: float) -> float:
    """Return the scaled rate at which V must fall, for x to fall as exp(−decay·t)."""
    rate = -math.expm1(-2 * decay * family.period) if family.discrete else 2 * decay
    return rate * _UP / scaling.time


def _varying(family: Family) -> list[int]:
    rates = [family.variables[k].rates for k in family.active]
    if rates and not any(v.rates for v in family.variables):
        raise LPVError(
            "lyapunov='affine' needs bounds on the rates of the scheduling variables. Set them "
            "with replace(rates=...), or use lyapunov='constant'."
        )
    speeds = [max(map(abs, pair)) if pair else math.inf for pair in rates]
    return [k for k, speed in enumerate(speeds) if speed / _FAST < family.radius[k] and family.nx]


def _pieces(family: Family, varying: Sequence[int]) -> int:
    """Split the ranges as finely as costs little."""
    if not (varying and family.affine):
        return 0
    return next((n for n in (8, 4, 2) if _vertex_cost(family, [], varying, n) < AFFORDABLE / 15), 1)


def _vertex_cost(
    family: Family, sizes: Sequence[int], varying: Sequence[int], pieces: int, least: bool = False
) -> float:
    nx, n = family.nx, len(varying)
    channels = 0 if family.affine else sum(sizes)
    rows = nx + family.nu + family.ny + channels + nx * bool(pieces and family.discrete)
    count = 2 ** (len(family.active) - n) * (2 * (pieces + 2 + family.discrete)) ** n
    unknowns = (1 + n) * nx * (nx + 1) // 2 + channels * (nx + family.nu + channels)
    return cost([(1 if least else count, rows), (2**n, nx)], unknowns)


def _multiplier_cost(family: Family, sizes: Sequence[int], varying: Sequence[int]) -> float:
    nx, n = family.nx, len(varying)
    blocks = [size + (k in varying) * nx * (1 + family.discrete) for k, size in enumerate(sizes)]
    unknowns = (1 + 3 * n) * nx * (nx + 1) // 2 + sum(size**2 for size in blocks)
    return cost([(1, nx + family.nu + family.ny + sum(blocks)), (1, nx)], unknowns)
