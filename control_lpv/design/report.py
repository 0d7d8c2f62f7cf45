"""The sentences of every result: what is proved, under which conditions, or why nothing is."""

from __future__ import annotations

import decimal
import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..functions.blocks.blackbox import reason_for_box
from ..lmi.backoff import UNFINISHED
from ..systems.approximation import LINEARIZED, REDUCED
from ..systems.lpv import LPVSystem
from .box import SchedulingBox
from .diagnosis import BasisFailure, Cause, FrozenPole, HiddenMode, Infeasible, RegionFailure
from .lyapunov import Lyapunov
from .region import SchedulingRegion
from .relaxations import REGIONAL
from .validity import Reach, Validity, is_on_parameters, pinned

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
STEADY_GAIN = (
    " If that mode is an integrator's, the steady-state gain from the inputs to the tracked "
    "signals is singular there, as at the peak of a curve."
)
_SATURATED = "a saturation or a dead zone leaves the control no effect there, so nothing moves"
_AFFINE = "lyapunov='affine' with rates"
_BLIND = (
    "The controller takes its own output for the plant's input, so a load that adds to that input "
    "is not covered. Put a fast filter on the input, and design again."
)

# What is proved.


def proved(method: str, form: Lyapunov, sampled: bool = False) -> str:
    where = " at the sampled points, which is all that a black box allows" if sampled else ""
    return f"The {_lmis(method, form)} hold{where}."


def region_is_better(promise: str) -> str:
    return (
        "This is for the whole box of p, of which the plant reaches only a part. "
        f"over='region' promises {promise}."
    )


def stability(plant: Validity, decay: float) -> str:
    unit = "step" if plant.system.dt is True else "unit of time"
    least = rounded(decay, digits=6)
    rate = f", with a decay rate of at least {least} per {unit}," if decay else ""
    first = f"{_subject(plant)} is exponentially stable{rate}{_scope(plant)}".rstrip(",") + "."
    if plant.obstacle:
        return f"{first} {_nothing(plant, plant.obstacle)}"
    if plant.approximate or not plant.scheduled:
        return first + _approximate(plant.system)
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
        claims += ["keeps p within its bounds"] if plant.checked or not plant.regional else []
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
    subject = f"the {_kind(plant.system)}" if plant.approximate else subject
    if everywhere:
        claim = "converges to the center from every state"
    else:
        claim = "stays in the ellipsoid, and converges to its center, from every state in it"
    text = f"With u = u0, {subject} {claim}{_provisos(plant)}."
    if plant.regional:
        text += " The LMIs hold on the part of the region that it covers."
    elif plant.box.entering:
        text += " The LMIs hold for every p within its bounds."
    return text + _approximate(plant.system)


def contraction(plant: Validity, decay: float) -> str:
    sys, inputs = plant.system, listed(plant.system.input_labels + plant.external)
    during = ", for as long as both stay in the region" if plant.limits else ""
    text = (
        f"Any two runs of {sys.name} with the same inputs approach each other exponentially"
        f"{_rate(sys, decay)}{during}{_provisos(plant)}."
    )
    if plant.external:
        text += f" Both must have the same {listed(plant.external)}."
    if sys.ninputs:
        inside = " in the region, that is the only one there, and each run that stays in the region"
        text += (
            f" So for any constant {inputs} with an equilibrium"
            f"{inside if plant.limits else ', that is the only one, and each run'} converges to it."
        )
    return text + _approximate(plant.system)


def incremental_gain(gamma: float) -> str:
    return (
        "For two such runs from one state with different inputs, the L2 gain from the difference "
        f"of the inputs to that of the outputs is at most {rounded(gamma, up=True)}."
    )


def velocity_gain(loop: LPVSystem, gamma: float) -> str:
    text = (
        f"For as long as the plant stays in its region{_constant(loop, ' and {} constant')}, and "
        "from rest, the L2 gain from the derivative of the loop's input to that of its output is "
        f"at most {rounded(gamma, up=True)}. For any constant input the derivative of the state "
        "then decays exponentially, so the loop settles. The controller is scheduled, so this is "
        "no bound between two runs."
    )
    return text + _approximate(loop)


def observer(plant: Validity, decay: float) -> str:
    sys = plant.system
    signals = (
        "the state, its estimate and the input" if plant.driven else "the state and its estimate"
    )
    during = f", for as long as {signals} stay in the region" if plant.limits else ""
    text = (
        f"An observer from {listed(sys.input_labels)} to {listed(sys.output_labels)}. Its error "
        f"decays exponentially{_rate(sys, decay)}{'' if plant.driven else ', for every input'}"
        f"{during}{_provisos(plant)}."
    )
    return text + _approximate(plant.system)


def tracking(plant: LPVSystem, references: Sequence[str], everywhere: bool, blind: bool) -> str:
    """If `blind`, the controller's equations hold the plant's input, which a load would change."""
    if not everywhere:
        text = (
            "The integrators leave no error wherever the loop settles, but that is proved only at "
            "the embedding point. For other set-points and loads use incremental=True, or "
            "region_of_attraction(design.closed_loop, inputs=...)."
        )
    else:
        loads, have = ("", "has") if blind else (" and every constant load", "have")
        runs = f" that {have} an equilibrium in the region, each run that stays in the region"
        if not plant.region:
            runs = f" that {have} an equilibrium, each run"
        text = (
            f"For every constant {listed(references)}{loads}{runs} "
            f"ends with no error{_constant(plant, ', provided that {} constant')}."
        )
    return f"{text} {_BLIND}" if blind else text


def about_inputs(sys: LPVSystem) -> str:
    pairs = zip(sys.input_labels, sys.offsets.u, strict=True)
    return f"Here u0 is {listed([f'{label} = {value:.6g}' for label, value in pairs])}."


def _constant(sys: LPVSystem, phrase: str) -> str:
    """Name the variables without a map, if there are any. An equilibrium moves with them."""
    s = sys._structure
    labels = [s.variables[k].label for k in s.unmapped if s.variables[k].bounds]
    return phrase.format(f"{listed(labels)} {'are' if labels[1:] else 'is'}") if labels else ""


def _rate(sys: LPVSystem, decay: float) -> str:
    unit = "step" if sys.dt is True else "unit of time"
    return f", at a rate of at least {rounded(decay, digits=6)} per {unit}" if decay else ""


# Why there is no result.


def frozen_pole(found: FrozenPole) -> str:
    where = f" when frozen at {_point(found.box, found.place)}" if found.box.entering else ""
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


def for_differences(reason: str) -> str:
    """Drop the remedy that an incremental analysis of a nonlinear plant does not have."""
    return reason.replace(f"{_AFFINE}, or ", "")


def no_lyapunov(message: str, method: str, form: Lyapunov, vertices: bool, decay: float) -> str:
    options = {
        "method='vertex'": vertices,
        _AFFINE: not form.varies,
        "more functions in lyapunov, or slower rates": bool(form.basis),
        "a smaller decay": decay > 0,
        "a smaller region" if method in REGIONAL else "narrower bounds": True,
    }
    remedies = ", or ".join(text for text, helps in options.items() if helps)
    # A counterexample of the proof may lie where no search among frozen systems has looked.
    frozen = "" if method in REGIONAL else ", although every frozen system that was tried is stable"
    return f"The {_lmis(method, form)} have no solution ({message}){frozen}. Try {remedies}."


def unlimited(box: SchedulingBox) -> str:
    """Return a sentence to add to a failure, if the region leaves some signal free."""
    if not isinstance(box, SchedulingRegion) or np.isfinite(box.ranges).all():
        return ""
    free = [
        label for label, pair in zip(box.labels, box.ranges, strict=True) if np.isinf(pair).any()
    ]
    return f" The region does not limit {listed(free)}, so embed the plant with a range for each."


def no_analysis(message: str) -> str:
    if message == UNFINISHED:
        return (
            f"Nothing is proved: {message} within its budget. Try a smaller region, or simpler "
            "nonlinear terms that read fewer signals."
        )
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
    return in_own_terms(_no_design(found, model, decay, weights, restrictions), model)


def in_own_terms(text: str, sys: LPVSystem) -> str:
    """Speak of bounds to a user whose model has only parameters, and so no region."""
    if not is_on_parameters(sys):
        return text
    terms = {
        "LMIs on the region": "LMIs on the whole range of the parameters",
        "a smaller region": "narrower bounds",
        "No smaller region": "No narrower bounds",
        "this region: it is too large": "these bounds: they are too wide",
        "no state or input": "no frozen point",
        "Try narrower bounds, or simpler nonlinear terms that read fewer signals": (
            "Try narrower bounds, or a simpler dependence on fewer parameters"
        ),
        "of the region there": "of the bounds there",
        "out of the region": "out of the bounds",
        "about the embedding point": "about its middle",
        _SATURATED: "no control moves",
    }
    for term, own in terms.items():
        text = text.replace(term, own)
    return text


def _no_design(
    found: Cause, model: LPVSystem, decay: float, weights: bool, restrictions: Sequence[str]
) -> str:
    slower = ", ask for a smaller decay" if decay else ""
    if isinstance(found, HiddenMode):
        return _hidden_mode(found, model, decay, weights)
    if isinstance(found, RegionFailure):
        return _region_failure(found, model, decay, weights)
    if isinstance(found, BasisFailure):
        first = "a larger backoff, " if weights and found.message == UNFINISHED else ""
        return (
            f"No design is verified with this Lyapunov basis ({found.message}), although no frozen "
            f"point was found to blame. Try {first}other functions in lyapunov, or slower rates, "
            f"or narrower bounds{slower}."
        )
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


def _region_failure(found: RegionFailure, model: LPVSystem, decay: float, weights: bool) -> str:
    first = (
        "The plant is not quadratically stabilizable over this region: it is too large for one "
        "Lyapunov matrix, although no state or input was found to blame."
    )
    if found.hidden:
        first = _hidden_mode(found.hidden, model, decay, weights)
    elif found.unfinished:
        first = f"No design is verified: {UNFINISHED} within its budget."
    slower = ", or ask for a smaller decay" if decay else ""
    if found.share:
        return (
            f"{first} On {100 * found.share:.2g}% of the region there is a verified design: shrink "
            f"each range to that share about the embedding point{slower}."
        )
    return first if found.hidden else f"{first} No smaller region gave a design{slower}."


def _hidden_mode(found: HiddenMode, model: LPVSystem, decay: float, weights: bool) -> str:
    cause, remedy = "no control moves", "an actuator"
    if found.quality == "detectable":
        cause, remedy = "no measurement sees", "a sensor"
    regional = isinstance(found.box, SchedulingRegion)
    point = _point(found.box, found.place)
    where = f" at {'' if regional else 'the frozen point '}{point}" if point else ""
    mode = f"{'z' if model._discrete else 's'} = {_complex(found.mode, 4)}"
    slow = f", which is slower than decay = {decay:g}" if decay else ""
    add = f"Keep that point out of the {'region' if regional else 'bounds'}, or add"
    add = add if where and (found.place.any() or not regional) else "Add"
    if found.saturated:
        cause = _SATURATED
    hint = " If the mode is a weight's, make it stable: move an integrator's pole slightly."
    return (
        f"The plant is not {found.quality}{where}: {cause} its mode at {mode}{slow}. "
        f"{add} {remedy}.{hint if weights else ''}"
    )


def for_observer(text: str) -> str:
    """Turn the failure of a state feedback for the dual system into that of an observer."""
    duals = {
        "stabilizable": "detectable",
        "stabilized": "observed",
        "no control moves": "no measurement sees",
        _SATURATED: "no measurement sees",
        "an actuator": "a sensor",
    }
    for word, dual in duals.items():
        text = text.replace(word, dual)
    return text


def unstable_weight(name: str, pole: complex, discrete: bool) -> str:
    example = "1/(z - 0.9999) for 1/(z - 1)" if discrete else "1/(s + 0.001) for 1/s"
    return (
        f"{name} has a pole at {'z' if discrete else 's'} = {_complex(pole, 4)}. A weight lies "
        "outside the loop, so no controller can stabilize it. Move the pole slightly into the "
        f"stable region, well below the bandwidth: for example {example}."
    )


# The notes of a design.


def model_notes(model: LPVSystem, sampled: bool = False) -> list[str]:
    """Return a note for each reason why a guarantee for the model is none for its plant."""
    notes = [_approximate(model).strip()] if model._structure.approximate else []
    if sampled:
        notes.append(
            "The scheduling map is a black box, so the design is checked at sampled points of the "
            f"region only, and is not proved between them.{_why_a_box(model)}"
        )
    if labels := pinned(model):
        notes.append(
            f"The region holds {listed(labels)} at one value, and the design does not. Away from "
            "that value the guarantee is for the model only."
        )
    return notes


def moving_equilibrium(sys: LPVSystem, labels: Sequence[str]) -> str:
    """Say what a result covers where the parameters drive the state."""
    names = listed(labels)
    first = (
        f"The equilibrium moves with {names} (offsets.dx_p), and the result leaves that term out."
    )
    if sys._structure.is_linear:
        return (
            f"{first} It holds for the difference of any two runs on one path of {names}, and so "
            "for the deviation from the equilibrium at each constant value. The response to a "
            "change of the equilibrium is bounded, but no bound here covers it."
        )
    return (
        f"{first} The term acts as a bounded disturbance, so the state stays bounded for as long "
        "as it stays in the region, but it need not settle. For each equilibrium in the region, "
        "use incremental=True."
    )


def own_rates(labels: Sequence[str]) -> list[str]:
    text = f"The rates of {listed(labels)} are proved for the plant, while it stays in its region."
    return [text] if labels else []


def parameters_as_controls(labels: Sequence[str]) -> list[str]:
    text = (
        f"The design uses {listed(labels)} as a control, although it is a parameter too. If it is "
        "not yours to set, keep only the other inputs, as in model[:, [...]], and design again."
    )
    return [text] if labels else []


def _why_a_box(model: LPVSystem) -> str:
    map = model._structure.map
    return reason_for_box(map.function.nodes) if map else ""


def algebraic_loop(controls: Sequence[str]) -> str:
    return (
        f"The controller's output depends on p, and p on {listed(controls)}: an algebraic loop. "
        "design.scheduled_controller solves it at each step. For hardware, put a fast filter in "
        "front of that input of the plant, and embed and design again."
    )


def unscheduled(variables: Sequence[str]) -> list[str]:
    text = (
        f"The controller's output is not scheduled on {listed(variables)}, where p depends on a "
        "control. That would close an algebraic loop."
    )
    return [text] if variables else []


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


def _point(box: SchedulingBox, place: Array) -> str:
    values = [f"{label} = {value:.6g}" for label, value in box.described(place).items()]
    most = 16 if isinstance(box, SchedulingRegion) else 8
    return ", ".join(values if len(values) <= most else [*values[:most], "..."])


def _lmis(method: str, form: Lyapunov) -> str:
    kinds = {
        "subdivision": "LMIs on the region",
        "restricted": "LMIs along the plant's own signals",
    }
    kind = kinds.get(method, f"{method} LMIs")
    matrix = (
        "a parameter-dependent" if form.basis else "an affine" if form.varying else "a constant"
    )
    return f"{kind} with {matrix} Lyapunov matrix"


def _bound(plant: Validity, kind: str, norm: str, gamma: float, lower: float) -> str:
    gap = f" (the worst frozen {norm} found is {lower:.5g})" if plant.box.active else ""
    if plant.method == "restricted":
        gap = f" (that of its linearization is {lower:.5g})"
    bound = f"{kind} {norm} of at most {rounded(gamma, up=True)}"
    return f"{_subject(plant)} is stable with {bound}{_scope(plant)}{gap}."


def _model_only(plant: Validity, obstacle: str) -> str:
    """The end of a claim about a norm, if nothing is to be said of a nonlinear plant."""
    if obstacle:
        return f" {_nothing(plant, obstacle)}"
    if not plant.scheduled:
        however = f" However, {_OUTPUT_DRIFT}." if plant.output_drifts else ""
        return however + _approximate(plant.system) or " "
    return _approximate(plant.system)


def _inside(plant: Validity) -> str:
    conditions = ["it stays in the region"] if plant.limits else []
    if plant.checked:
        origin = "sampled" if plant.sampled else "set by hand"
        names = listed([limit.label for limit in plant.checked])
        conditions.append(f"the bounds of {names} hold, which were {origin}")
    return " and ".join(conditions)


def _subject(plant: Validity) -> str:
    return f"The {_kind(plant.system)} {plant.system.name}"


def _kind(sys: LPVSystem) -> str:
    return "reduced model" if sys._structure.approximate & REDUCED else "model"


def _approximate(sys: LPVSystem) -> str:
    """A sentence to add, if a model is not its plant."""
    ways, subject = sys._structure.approximate, _kind(sys)
    subject = "interpolated linearizations" if ways & LINEARIZED else subject
    ending = "they approximate" if ways & LINEARIZED else "it approximates"
    return f" This concerns the {subject} only, and not the plant that {ending}." if ways else ""


def _plant(plant: Validity) -> str:
    # A model from `ct.c2d` says nothing about the continuous plant that it came from.
    return "the discrete-time nonlinear plant" if plant.system._discrete else "the nonlinear plant"


def own_bounds(plant: Validity) -> str:
    """A further condition, for the variables in P whose bounds the region does not guarantee."""
    labels = [limit.label for limit in plant.checked if limit.label in plant.rated]
    return f", with {listed(labels)} within the bounds" if labels else ""


def _scope(plant: Validity) -> str:
    if not plant.box.entering:
        return ""
    speed = "however fast it varies"
    if plant.rated:
        speed = f"while the rates of {listed(plant.rated)} stay within theirs"
    if plant.rated and not (plant.assumed or set(plant.rated) & set(plant.system.parameter_labels)):
        speed += ", which is proved for the plant in its region"
    if plant.regional and plant.rated:
        speed += own_bounds(plant)
    if plant.method == "restricted":
        own = " for its own runs in the region"
        return f"{own}, {speed}" if plant.rated else own
    if plant.regional and not plant.scheduled:
        values = "the sampled values of" if plant.sampled else "every"
        own = "their" if plant.external[1:] else "its"
        speed = speed.replace("it varies", "they vary") if plant.external[1:] else speed
        return f" for {values} {listed(plant.external)} within {own} bounds, {speed}"
    if plant.regional and plant.sampled:
        return f" for the sampled values of p on the region, {speed}"
    if plant.regional:
        return f" for every p that its map gives on the region, {speed}"
    return f" for every p within its bounds, {speed}"


def _nothing(plant: Validity, obstacle: str) -> str:
    subject = "the nonlinear plant" if plant.scheduled else "the system with its offsets"
    reduced = _approximate(plant.system)
    if plant.moving:
        return moving_equilibrium(plant.system, plant.moving) + reduced
    return f"This proves nothing about {subject}, because {obstacle}.{reduced}"


def _provisos(plant: Validity, *, driven: bool = False, sampled: bool = True) -> str:
    parts = []
    if driven and plant.driven:
        parts.append(f"the input keeps {listed(plant.driven)} in range")
    if plant.regional and plant.sampled:
        names = listed(plant.sampled)
        parts.append(f"the samples of {names}, from a black box, miss nothing, which is not proved")
    elif sampled and plant.sampled:
        parts.append(f"the sampled bounds of {listed(plant.sampled)} hold")
    if plant.external:
        rates = " and the rates" if set(plant.external) & set(plant.rated) else ""
        parts.append(f"the values given for {listed(plant.external)} stay within the bounds{rates}")
    if plant.assumed:
        parts.append("the plant's own motion respects the rates, which is assumed and not proved")
    return f", provided that {' and '.join(parts)}" if parts else ""
