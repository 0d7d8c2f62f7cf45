"""Saying why a scheduling variable has no bound over a region."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..functions.enclosure.evaluation import Evaluation
from ..functions.enclosure.gradients import gradient, partials
from ..functions.enclosure.ranges import opaque_blocks
from ..functions.enclosure.result import Range
from ..functions.evaluation.function import StaticFunction
from ..functions.evaluation.program import Program
from ..functions.expression.graph import Node, indices, walk
from ..functions.expression.rewrite import plain
from ..functions.factorization.diagnosis import undefined_term
from ..functions.intervals import boxes
from ..functions.intervals.arithmetic import Interval
from ..functions.symbolic.display import expression_text

#: A value that is not finite this far out has overflowed for want of a range.
_FAR = 100.0
UNPROVED = "No finite bound could be proved"
_POLE = "which has a pole"
_REMOVABLE = (
    " If the singularity is removable, write the term without it: np.sinc(z / np.pi) for "
    "sin(z)/z, or scipy.special.exprel(z) for (exp(z) - 1)/z."
)


class Setting(NamedTuple):
    """The nonlinearity, the ranges and the centre of z, and the labels of z and w."""

    f: StaticFunction
    box: Array
    center: Array
    z: Sequence[str]
    w: Sequence[str]


@np.errstate(all="ignore")
def explanation(setting: Setting, label: str, node: Node, found: Range) -> str:
    """Return the message for a variable, given as a node in z, whose range is not finite."""
    f, used = setting.f, indices(node.mask)
    subject = f"{label} = {expression_text(node, f.variables, 100)}"
    spot = np.c_[setting.center, setting.center]
    spot[used] = (setting.box if found.trouble is None else found.trouble)[used]
    free = [j for j in used if not np.isfinite(setting.box[j]).all()]
    far = [j for j in free if np.abs(spot[j] - setting.center[j]).max() > _FAR]
    if far:
        names = " and ".join(setting.z[j] for j in far[:6])
        return (
            f"{subject} has no bound that can be proved while {names} can grow without limit. "
            f"Give {names} a finite range in region{_sources(len(far))}."
        )
    at = boxes.middle(Interval(*spot.T))
    digits = 1e-9 * _units(setting, at)
    shown = np.where((spot[:, 0] < spot[:, 1]) & (np.abs(at) < digits), 0.0, at)
    where = ", ".join(f"{f.variables[j]} = {shown[j]:g}" for j in used[:6])
    remedy = "Give a region without that point"
    if free:
        remedy += f" (it does not limit {', '.join(setting.z[j] for j in free[:6])} on both sides)"
    if text := undefined_term(f.nodes, at, f.variables, setting.w):
        return f"{text}, inside the region. {remedy}." + _REMOVABLE * _is_gap(setting, node, at)
    culprit = _culprit(setting, spot)
    grows = _grows(setting, node, at)
    if culprit and grows:
        return (
            f"{culprit} at {where}, inside the region, so {label} is unbounded. {remedy}, "
            "or smooth the term."
        )
    if grows:
        return f"{subject} is unbounded near {where}, inside the region. {remedy}."
    fault = (
        UNPROVED + " for {} near {}, though it may have one."
        if np.isfinite(Program([node], f.nin).columns(at[:, None])).all()
        else "{} cannot be computed at {}."
    )
    return (
        fault.format(subject, where)
        + (f" There {culprit}." if culprit and culprit.endswith(_POLE) else "")
        + f" {remedy}, or try another order or method. If you know the bounds, embed without a "
        "region and use model.replace(bounds=...)."
    )


def _sources(count: int) -> str:
    return f", or limit the states and inputs that {'it is' if count == 1 else 'they are'} made of"


def _units(setting: Setting, at: Array) -> Array:
    width = setting.box[:, 1] - setting.box[:, 0]
    return np.where(np.isfinite(width), width, 1 + np.abs(at))


def _is_gap(setting: Setting, node: Node, at: Array) -> bool:
    """Whether the node is finite on both sides of a point, and much the same there."""
    step = 1e-5 * _units(setting, at) * np.random.default_rng(0).uniform(0.5, 1, len(at))
    (values,) = Program([node], len(at)).columns(at[:, None] + np.outer(step, [-1, 1, 10]))
    return bool(np.isfinite(values).all() and np.allclose(values, values[0], rtol=0.1, atol=0))


def _grows(setting: Setting, node: Node, at: Array) -> bool:
    """Whether the node's values keep growing, on closing in on a point."""
    radii = np.array([1e-3, 1e-7, 1e-11])[:, None]
    offsets = np.random.default_rng(0).uniform(-1, 1, (len(at), 1, 500)) * radii
    points = (at[:, None, None] + _units(setting, at)[:, None, None] * offsets).reshape(len(at), -1)
    points = np.clip(points, setting.box[:, :1], setting.box[:, 1:])
    values = np.abs(Program([node], len(at)).columns(points)).reshape(3, -1)
    wide, near, nearest = np.where(np.isfinite(values), values, 0).max(axis=1)
    return bool(near > 1.3 * wide and nearest - near > 0.9 * (near - wide))


def _culprit(setting: Setting, spot: Array) -> str | None:
    """Describe the innermost term of f that has no bound, or no bounded slope, in a small box."""
    if opaque_blocks(setting.f.nodes):
        return None
    margin = 1e-11 * _units(setting, spot[:, 0])
    box = Interval((spot[:, 0] - margin)[:, None], (spot[:, 1] + margin)[:, None])
    for root, label in zip(plain(setting.f.nodes), setting.w, strict=True):
        evaluation = Evaluation(steps := list(walk([root])), box)
        if gradient(steps, evaluation).bounded.all():
            continue
        for term in walk([root], partial(_taken, evaluation)):
            if term.op in ("call", "item") or not term.args:
                continue
            text = f"{label} contains {expression_text(term, setting.f.variables)}"
            if not evaluation.values[term].bounded.all():
                return f"{text}, {_POLE}"
            if not all(rate.bounded.all() for _, rate in partials(term, evaluation)):
                return f"{text}, which jumps or is infinitely steep"
    return None


def _taken(evaluation: Evaluation, node: Node) -> Sequence[Node]:
    if node.op != "branch":
        return node.args
    return [node.args[0], *(arm for arm, _, _ in evaluation.arms(node))]
