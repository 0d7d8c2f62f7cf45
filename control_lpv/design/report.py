"""The sentences of every result: what is proved, under which conditions, or why nothing is."""

from __future__ import annotations

import decimal
import math
from collections.abc import Sequence

from ..arrays import Array
from ..systems.lpv import LPVSystem
from .box import SchedulingBox
from .diagnosis import Cause, FrozenPole, HiddenMode, Infeasible
from .validity import Reach, Validity, pinned

INACCURATE = " The solver was inaccurate, so gamma may be above their optimum."
FEEDTHROUGH = (
    "An input passes straight to an output (D is not zero), so in continuous time the H2 norm is "
    "infinite. Put a low-pass filter on that input or output."
)
DRIFT = (
    "The model is not written about an equilibrium (offsets.dx or dx_p is not zero), so the state "
    "settles beside offsets.x. Embed the plant with about= an equilibrium."
)
OFFSETS = (
    "The plant is not written about an equilibrium (offsets.dx, dx_p or y_p is not zero), and "
    "gamma does not cover those terms. Embed it with about= an equilibrium."
)
SPEED_LIMITED = (
    "Gamma keeps falling as the poles get faster, so their speed was limited. Some control has no "
    "weight or some measurement no noise: add one to set the bandwidth."
)
HURRIED = "The search reached its time limit, so a lower gamma may be possible."
COST_NOT_MINIMIZED = "The solver could not minimize the cost, so its bound may be far too high."
_REDUCED = "This concerns the reduced model only, and not the plant that it approximates."

# What is proved.


def proved(method: str, affine: bool) -> str:
    return f"The {_lmis(method, affine)} hold."


def stability(plant: Validity, decay: float) -> str:
    unit = "step" if plant.system.dt is True else "unit of time"
    least = rounded(decay, digits=6)
    rate = f", with a decay rate of at least {least} per {unit}," if decay else ""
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
    return (
        f"{first} With u = u0 {_plant(plant)} approaches the embedding point for as long as "
        f"{_inside(plant)}{_provisos(plant, sampled=False)}."
    )


def gain(plant: Validity, gamma: float, lower: float, energy: float, reach: Reach) -> str:
    first = _bound(plant, "an L2", "gain", gamma, lower)
    if short := _model_only(plant, reach.obstacle):
        return (first + short).rstrip()
    total = f"the {'sum' if plant.system._discrete else 'integral'} of |u - u0|^2"
    inputs = (
        f"whenever {total} is below {rounded(energy)}" if energy < math.inf else "for every input"
    )
    claims = ["stays in the region"] if plant.limits else []
    if plant.checked or plant.unlimited:
        claims.append("keeps p within its bounds")
    if not plant.output_drifts:
        claims.append("meets this bound")
    return (
        f"{first} Started at the embedding point, {_plant(plant)} {listed(claims)} {inputs}"
        f"{_provisos(plant, driven=True)}{f'; but {_OUTPUT_DRIFT}' if plant.output_drifts else ''}."
    )


def h2(plant: Validity, gamma: float, lower: float) -> str:
    first = _bound(plant, "an H2", "norm", gamma, lower)
    if short := _model_only(plant, plant.obstacle):
        return (first + short).rstrip()
    during = "" if plant.unlimited else f" for as long as {_inside(plant)}"
    return (
        f"{first} About the embedding point this holds for {_plant(plant)}{during}"
        f"{_provisos(plant, driven=True, sampled=False)}"
        f"{f'; but {_OUTPUT_DRIFT}' if plant.output_drifts else ''}."
    )


def attraction(plant: Validity, everywhere: bool) -> str:
    subject = _plant(plant) if plant.scheduled else plant.system.name
    subject = "the reduced model" if plant.approximate else subject
    if everywhere:
        claim = "converges to the center from every state"
    else:
        claim = "stays in the ellipsoid, and converges to its center, from every state in it"
    text = f"With u = u0, {subject} {claim}{_provisos(plant)}."
    return f"{text} {_REDUCED}" if plant.approximate else text


# Why there is no result.


def frozen_pole(found: FrozenPole) -> str:
    where = f" when frozen at {_point(found.box, found.point)}" if found.box.entering else ""
    pole = _complex(found.pole)
    if found.status == "ill-posed":
        return f"The model is ill-posed{where}: its matrices are not finite."
    if found.blurred:
        return (
            f"The model has a pole near {pole}{where}, which rounding errors can move across the "
            "edge of stability. Give a better conditioned realization, such as a modal one."
        )
    if found.status == "unstable":
        return f"The model is unstable{where}: it has the pole {pole}."
    if found.status == "marginal":
        return f"The model has the pole {pole}{where}, which is on the edge of stability."
    return (
        f"The model has the pole {pole}{where}, which decays only at the rate {found.rate:.6g}. "
        "Ask for a smaller decay."
    )


def no_lyapunov(message: str, method: str, affine: bool, vertices: bool, decay: float) -> str:
    options = {
        "method='vertex'": vertices,
        "lyapunov='affine' with rates": not affine,
        "a smaller decay": decay > 0,
        "narrower bounds": True,
    }
    remedies = ", or ".join(text for text, helps in options.items() if helps)
    return (
        f"The {_lmis(method, affine)} have no solution ({message}), although every frozen "
        f"system that was tried is stable. Try {remedies}."
    )


def no_analysis(message: str) -> str:
    return (
        f"The computation failed ({message}), which says nothing about the model. Try "
        "another solver or method, or remove modes that are very fast or very slow."
    )


def no_ellipsoid(reach: Reach) -> str:
    return f"No ellipsoid is proved, because {reach.obstacle}. {reach.remedy}"


def no_design(
    found: Cause,
    model: LPVSystem,
    *,
    decay: float = 0.0,
    weights: bool = False,
    restrictions: Sequence[str] = (),
) -> str:
    """Explain a failed design. With `weights`, the model is a generalized plant."""
    slower = ", ask for a smaller decay" if decay else ""
    if isinstance(found, HiddenMode):
        return _hidden_mode(found, model, decay, weights)
    if isinstance(found, Infeasible):
        extent = "Not even a small part about its middle could be stabilized."
        if found.share:
            extent = f"About {found.share:.0%} of each range, about its middle, can be stabilized."
        return (
            "The plant is not quadratically stabilizable over these scheduling bounds: the box is "
            "too large for one Lyapunov matrix, although no frozen point was found to blame. "
            f"{' '.join([extent, *restrictions])} Narrow the region or the bounds{slower}, or try "
            "another embedding."
        )
    if found.time_limit is not None:
        return (
            f"The solver found no verified controller within the time limit of {found.time_limit:g}"
            " s. One may still exist. Use fewer states or scheduling variables."
        )
    first = "a larger backoff, " if weights else ""
    return (
        f"The solver failed ({found.message}). This does not show that the problem is infeasible. "
        f"Try {first}less extreme weights or another solver{slower}, or remove very fast modes."
    )


def _hidden_mode(found: HiddenMode, model: LPVSystem, decay: float, weights: bool) -> str:
    cause, remedy = "no control moves", "an actuator"
    if found.quality == "detectable":
        cause, remedy = "no measurement sees", "a sensor"
    where = f" at the frozen point {_point(found.box, found.point)}" if len(found.point) else ""
    mode = f"{'z' if model._discrete else 's'} = {_complex(found.mode, 4)}"
    slow = f", which is slower than decay = {decay:g}" if decay else ""
    add = "Keep that point out of the bounds, or add" if where else "Add"
    hint = " If the mode is a weight's, make it stable: move an integrator's pole slightly."
    return (
        f"The plant is not {found.quality}{where}: {cause} its mode at {mode}{slow}. "
        f"{add} {remedy}.{hint if weights else ''}"
    )


def unstable_weight(name: str, pole: complex, discrete: bool) -> str:
    example = "1/(z - 0.9999) for 1/(z - 1)" if discrete else "1/(s + 0.001) for 1/s"
    return (
        f"{name} has a pole at {'z' if discrete else 's'} = {_complex(pole, 4)}. A weight lies "
        "outside the loop, so no controller can stabilize it. Move the pole slightly into the "
        f"stable region, well below the bandwidth: for example {example}."
    )


# The notes of a design.


def model_notes(model: LPVSystem) -> list[str]:
    """Return a note for each reason why a guarantee for the model is none for its plant."""
    notes = [_REDUCED] if model._structure.approximate else []
    if labels := pinned(model):
        notes.append(
            f"The region holds {listed(labels)} at one value, and the design does not. Away from "
            "that value the guarantee is for the model only."
        )
    return notes


def algebraic_loop(controls: Sequence[str]) -> str:
    return (
        f"The controller's output depends on p, and p on {listed(controls)}: an algebraic loop. "
        "lpv.interconnect solves it, and ct.interconnect does not. There, and on hardware, put a "
        "fast filter in front of that input of the plant, and embed and design again."
    )


def constant_gain(controls: Sequence[str]) -> list[str]:
    text = f"The gain of {listed(controls)} is constant, since B depends on p there."
    return [text] if controls else []


def constant_channels(controls: Sequence[str], measurements: Sequence[str]) -> list[str]:
    notes = []
    if controls:
        notes.append(
            f"The controller's C and D are constant for {listed(controls)}, where the plant's B or "
            "D depends on p or feeds through to a measurement."
        )
    if measurements:
        notes.append(
            f"The controller's B and D are constant for {listed(measurements)}, where the plant's "
            "C or D depends on p or a control feeds through."
        )
    if notes:
        notes[-1] += " This takes the place of a fast filter on those signals."
    return notes


def above_relaxation(least: float) -> str:
    return (
        f"A relaxed problem reached gamma = {least:.4g}, but no controller that near to it passed "
        "the check."
    )


def above_frozen(frozen: float | None) -> str:
    figure = "" if frozen is None else f" The frozen plants allow about gamma = {frozen:.4g}."
    return (
        f"The search stopped for numerical reasons, so a lower gamma may be possible.{figure} Try "
        "weights whose poles lie closer together, or a longer sample time."
    )


# Parts of sentences.

_OUTPUT_DRIFT = "offsets.y_p is not zero, so the bound does not cover the whole of y - y0"


def rounded(value: float, *, up: bool = False, digits: int = 5) -> str:
    """Write a few digits, rounded so that the sentence stays true."""
    context = decimal.Context(digits, decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR)
    return f"{float(context.create_decimal(repr(float(value)))):.{digits}g}"


def listed(labels: Sequence[str]) -> str:
    if len(labels) > 6:
        labels = [*labels[:4], f"{len(labels) - 4} more"]
    return " and ".join(filter(None, [", ".join(labels[:-1]), *labels[-1:]])) or "nothing"


def _complex(value: complex, digits: int = 6) -> str:
    real = f"{value.real + 0.0:.{digits}g}"
    return f"{real} +/- {abs(value.imag):.{digits}g}j" if value.imag else real


def _point(box: SchedulingBox, p: Array) -> str:
    values = [f"{box.variables[k].label} = {p[k]:.6g}" for k in box.entering]
    return ", ".join(values if len(values) <= 8 else [*values[:8], "..."])


def _lmis(method: str, affine: bool) -> str:
    return f"{method} LMIs with {'an affine' if affine else 'a constant'} Lyapunov matrix"


def _bound(plant: Validity, kind: str, norm: str, gamma: float, lower: float) -> str:
    gap = f" (the worst frozen {norm} found is {lower:.5g})" if plant.box.active else ""
    bound = f"{kind} {norm} of at most {rounded(gamma, up=True)}"
    return f"{_subject(plant)} is stable with {bound}{_scope(plant)}{gap}."


def _model_only(plant: Validity, obstacle: str) -> str:
    """The end of a claim about a norm, if nothing is to be said of a nonlinear plant."""
    if obstacle:
        return f" {_nothing(plant, obstacle)}"
    if not plant.scheduled:
        return f" However, {_OUTPUT_DRIFT}." if plant.output_drifts else " "
    return f" {_REDUCED}" if plant.approximate else ""


def _inside(plant: Validity) -> str:
    conditions = ["it stays in the region"] if plant.limits else []
    if plant.checked:
        origin = "sampled" if plant.sampled else "set by hand"
        names = listed([limit.label for limit in plant.checked])
        conditions.append(f"the bounds of {names} hold, which were {origin}")
    return " and ".join(conditions)


def _subject(plant: Validity) -> str:
    return f"The {'reduced model' if plant.approximate else 'model'} {plant.system.name}"


def _plant(plant: Validity) -> str:
    # A model from `ct.c2d` says nothing about the continuous plant that it came from.
    return "the discrete-time nonlinear plant" if plant.system._discrete else "the nonlinear plant"


def _scope(plant: Validity) -> str:
    if not plant.box.entering:
        return ""
    speed = "however fast it varies"
    if plant.rated:
        speed = f"while the rates of {listed(plant.rated)} stay within theirs"
    return f" for every p within its bounds, {speed}"


def _nothing(plant: Validity, obstacle: str) -> str:
    subject = "the nonlinear plant" if plant.scheduled else "the system with its offsets"
    reduced = f" {_REDUCED}" if plant.approximate else ""
    return f"This proves nothing about {subject}, because {obstacle}.{reduced}"


def _provisos(plant: Validity, *, driven: bool = False, sampled: bool = True) -> str:
    parts = []
    if driven and plant.driven:
        parts.append(f"the input keeps {listed(plant.driven)} in range")
    if sampled and plant.sampled:
        parts.append(f"the sampled bounds of {listed(plant.sampled)} hold")
    if plant.external:
        parts.append(f"the values given for {listed(plant.external)} stay within the bounds")
    if plant.rated:
        parts.append("the plant's own motion respects the rates, which is assumed and not proved")
    return f", provided that {' and '.join(parts)}" if parts else ""
