"""The sentences of a certificate: what is proved, and under which conditions."""

from __future__ import annotations

import decimal
import math
from collections.abc import Sequence

from .plant import Plant, Reach


def stability(plant: Plant, decay: float) -> str:
    unit = "step" if plant.system.dt is True else "unit of time"
    rate = f", with a decay rate of at least {rounded(decay, digits=6)} per {unit}," * bool(decay)
    first = f"{_subject(plant)} is exponentially stable{rate}{_scope(plant)}".rstrip(",") + "."
    if plant.obstacle:
        return f"{first} {_nothing(plant, plant.obstacle)}"
    if not plant.scheduled:
        return first
    if plant.approximate:
        return f"{first} {_REDUCED}"
    if plant.unlimited:
        claim = f"With u = u0 {_plant(plant)} returns to the embedding point from every state"
        return f"{first} {claim}{_provisos(plant)}."
    inside = ["it stays in the region"] * bool(plant.limits)
    if plant.checked:
        origin = "sampled" if plant.sampled else "set by hand"
        names = _listed([limit.label for limit in plant.checked])
        inside.append(f"the bounds of {names} hold, which were {origin}")
    return (
        f"{first} With u = u0 {_plant(plant)} approaches the embedding point for as long as "
        f"{' and '.join(inside)}{_provisos(plant, sampled=False)}."
    )


def gain(plant: Plant, gamma: float, lower: float, energy: float, reach: Reach) -> str:
    gap = f" (the worst frozen gain found is {lower:.5g})" * bool(plant.family.active)
    first = (
        f"{_subject(plant)} is stable with an L2 gain of at most {rounded(gamma, up=True)}"
        f"{_scope(plant)}{gap}."
    )
    if reach.obstacle:
        return f"{first} {_nothing(plant, reach.obstacle)}"
    drift = "offsets.y_p is not zero, so the bound does not cover the whole of y − y0"
    if not plant.scheduled:
        return f"{first} However, {drift}." if plant.output_drifts else first
    if plant.approximate:
        return f"{first} {_REDUCED}"
    integral = "Σ|u − u0|²" if plant.family.discrete else "∫|u − u0|²"
    inputs = f"whenever {integral} < {rounded(energy)}" if energy < math.inf else "for every input"
    claims = ["stays in the region"] * bool(plant.limits)
    claims += ["keeps p within its bounds"] * bool(plant.checked or plant.unlimited)
    claims += ["meets this bound"] * (not plant.output_drifts)
    return (
        f"{first} Started at the embedding point, {_plant(plant)} {_listed(claims)} {inputs}"
        f"{_provisos(plant, driven=True)}{f'; but {drift}' * plant.output_drifts}."
    )


def attraction(plant: Plant, everywhere: bool) -> str:
    subject = _plant(plant) if plant.scheduled else plant.system.name
    subject = "the reduced model" if plant.approximate else subject
    if everywhere:
        claim = "converges to the center from every state"
    else:
        claim = "stays in the ellipsoid, and converges to its center, from every state in it"
    return f"With u = u0, {subject} {claim}{_provisos(plant)}.{f' {_REDUCED}' * plant.approximate}"


def rounded(value: float, *, up: bool = False, digits: int = 5) -> str:
    """Write a few digits, rounded so that the sentence stays true."""
    context = decimal.Context(digits, decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR)
    return f"{float(context.create_decimal(repr(float(value)))):.{digits}g}"


_REDUCED = "This concerns the reduced model only, and not the plant that it approximates."


def _subject(plant: Plant) -> str:
    return f"The {'reduced ' * plant.approximate}model {plant.system.name}"


def _plant(plant: Plant) -> str:
    # A model from `ct.c2d` says nothing about the continuous plant that it came from.
    return f"the {'discrete-time ' * plant.family.discrete}nonlinear plant"


def _scope(plant: Plant) -> str:
    if not plant.family.entering:
        return ""
    speed = "however fast it varies"
    if plant.rated:
        speed = f"while the rates of {_listed(plant.rated)} stay within theirs"
    return f" for every p within its bounds, {speed}"


def _nothing(plant: Plant, obstacle: str) -> str:
    subject = "the nonlinear plant" if plant.scheduled else "the system with its offsets"
    reduced = f" {_REDUCED}" * plant.approximate
    return f"This proves nothing about {subject}, because {obstacle}.{reduced}"


def _provisos(plant: Plant, *, driven: bool = False, sampled: bool = True) -> str:
    parts = []
    if driven and plant.driven:
        parts.append(f"the input keeps {_listed(plant.driven)} in range")
    if sampled and plant.sampled:
        parts.append(f"the sampled bounds of {_listed(plant.sampled)} hold")
    if plant.external:
        parts.append(f"the values given for {_listed(plant.external)} stay within the bounds")
    if plant.rated:
        parts.append("the plant's own motion respects the rates, which is assumed and not proved")
    return f", provided that {' and '.join(parts)}" if parts else ""


def _listed(names: Sequence[str]) -> str:
    if len(names) > 5:
        names = [*names[:4], f"{len(names) - 4} others"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
