"""The block diagram of a system: G, with f or Δ above it."""

from collections.abc import Sequence
from typing import Any

import control as ct

from ..arrays import Array
from ..functions.expression.graph import indices
from ..systems import display
from ..systems.base import FeedbackSystem
from ..systems.labels import symbols
from ..systems.lpv import LPVSystem
from ..systems.nlfr import NLFRSystem
from .canvas import Canvas
from .sketch import Sketch, width
from .text import counted, number, short

# The heights of the wires, and the half-heights of the blocks, in inches.
_U, _W, _LOOP, _P = -0.28, 0.28, 1.45, 2.55
_G, _STATIC = 0.58, 0.42


def diagram_plot(sys: Any, *, ax: Any = None) -> ct.ControlPlot:
    """Draw a system's block diagram: the LTI block G, with f or Δ(p) in feedback above it.

    An LPV system also gets its scheduling variables, its map, and those offsets that are not zero.

    Parameters
    ----------
    sys : NLFRSystem, AffineLPVSystem or LPVLFRSystem
        The system. An affine one is drawn as the LFR that it is stored as.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The diagram and its text are scaled to fit. The default is a new figure.

    Returns
    -------
    ct.ControlPlot
        ``lines[0, 0]`` has the wires. Each has its signal, such as "u" or "y0", as its label.

    Examples
    --------
    >>> plant = NLFRSystem.from_matrices(-1, -1, 1, 1, 1, f=lambda z: z**3)
    >>> [wire.get_label() for wire in diagram_plot(plant).lines[0, 0]]
    ['u', 'y', 'w', 'z']
    """
    if not isinstance(sys, NLFRSystem | LPVSystem):
        raise TypeError(
            f"sys is a {type(sys).__name__}. Give an NLFRSystem, an AffineLPVSystem or an "
            "LPVLFRSystem. lpv.to_nlfr converts a ct.nlsys."
        )
    sketch = _sketch(sys)
    canvas = Canvas(ax, (1, 1), sketch.size)
    plot = canvas.finish("")
    if canvas.own:
        canvas.figure.subplots_adjust(0, 0, 1, 1)
    plot.lines[0, 0] = sketch.draw(canvas.axes[0, 0])
    return plot


def _sketch(sys: NLFRSystem | LPVSystem) -> Sketch:
    m, sketch = sys._matrices, Sketch()
    offsets = _offsets(sys)
    lower = [short(sys.name), f"{counted(m.nx, 'state')}, {_timebase(sys)}"]
    lower += ["its state is x − x₀", f"x₀ = {offsets['x0']}"] if "x0" in offsets else []
    title, upper = (
        ("f(z)", _formulas(sys)) if isinstance(sys, NLFRSystem) else ("Δ(p)", _delta(sys))
    )
    half = max(0.85, 0.1 + max(map(width, lower + upper)) / 2)
    side = half + 0.55
    sketch.block(0, 0, half, _G, "G", lower, "#dce8f5")
    if m.nu:
        _port(sketch, "u", sys.input_labels, -half, -side, offsets.get("u0"))
    if m.ny:
        _port(sketch, "y", sys.output_labels, half, side, offsets.get("y0"))
    if "dx0" in offsets:
        sketch.wire("dx0", [(0, -_G - 0.55), (0, -_G)])
        sketch.note(0, -_G - 0.6, [f"dx₀ = {offsets['dx0']}"], "center", "top")
    sketch.block(0, _LOOP, half, _STATIC, title, upper, "#fdebd3")
    sketch.wire("w", [(-half, _LOOP), (-side, _LOOP), (-side, _W), (-half, _W)])
    sketch.wire("z", [(half, _W), (side, _W), (side, _LOOP), (half, _LOOP)])
    sketch.note(-side - 0.1, _LOOP, _signal("w", sys._w), "right", "top")
    sketch.note(side + 0.1, _LOOP + 0.1 * ("z0" in offsets), _signal("z", sys._z), "left", "top")
    if "z0" in offsets:
        level = _W + 0.3
        sketch.junction("z0", (side, level), (side + 0.5, level), "+")
        sketch.note(side + 0.55, level, [offsets["z0"]], "left", "center")
    if isinstance(sys, LPVSystem):
        _scheduling(sketch, sys, half)
    return sketch


def _port(
    sketch: Sketch, name: str, labels: list[str], edge: float, side: float, offset: str | None
) -> None:
    """Draw the input, on the left, or the output."""
    sign = 1 if edge > 0 else -1
    junction = side + 0.2 * sign
    end = junction + 0.6 * sign
    sketch.wire(name, [(edge, _U), (end, _U)][::sign])
    sketch.note(end + 0.08 * sign, _U, _signal(name, labels), "left" if sign > 0 else "right")
    if offset:
        sketch.junction(f"{name}0", (junction, _U), (junction, _U - 0.55), "+" if sign > 0 else "−")
        sketch.note(junction, _U - 0.6, [f"{name}₀ = {offset}"], "center", "top")


def _scheduling(sketch: Sketch, sys: LPVSystem, half: float) -> None:
    s, labels, top = sys._structure, sys.scheduling_labels, _LOOP + _STATIC
    mapped = [labels[k] for k in s.map.targets] if s.map else []
    if s.map and mapped:
        signals = sys.state_labels + sys.input_labels + labels
        sources = s.map.nodes(s.arguments(range(len(labels)))).values()
        used = sorted({i for node in sources for i in indices(node.mask)})
        kinds = "x" * sys.nstates + "u" * sys.ninputs + "p" * len(labels)
        x, level = -half / 2 if s.unmapped else 0.0, _P + 0.3
        sketch.block(x, level, 0.7, 0.24, "", ["Scheduling map"], "#e2f0dc")
        sketch.wire("map", [(x - 1.25, level), (x - 0.7, level)])
        name = ", ".join(dict.fromkeys(kinds[i] for i in used))
        sketch.note(x - 1.33, level, _signal(name, [signals[i] for i in used]), "right")
        sketch.wire("p", [(x, level - 0.24), (x, top)])
        shift, align = (-0.1, "right") if s.unmapped else (0.1, "left")
        sketch.note(x + shift, (level - 0.24 + top) / 2, _signal("p", mapped), align)
    if s.unmapped:
        x = half / 2 + 0.15 if mapped else 0.0
        sketch.wire("p", [(x, _P), (x, top)])
        sketch.note(x + 0.1, _P - 0.3, _signal("p", [labels[k] for k in s.unmapped]), "left")


def _offsets(sys: FeedbackSystem) -> dict[str, str]:
    """The constants of the diagram that are not zero, written out."""
    if not isinstance(sys, LPVSystem):
        return {}
    s, nx, nz = sys._structure, sys.nstates, sys._matrices.nz
    c = s.constants
    parts = {"x0": s.x0, "u0": s.u0, "dx0": c[:nx], "z0": c[nx : nx + nz], "y0": c[nx + nz :]}
    return {name: _vector(values) for name, values in parts.items() if values.any()}


def _vector(values: Array) -> str:
    entries = [number(value) for value in values[:4]]
    if len(values) > 4 or sum(map(len, entries)) > 18:
        entries = entries[:2] + ["…"] * (len(values) > 2)
    return entries[0] if len(values) == 1 else f"[{', '.join(entries)}]"


def _signal(name: str, labels: Sequence[str]) -> list[str]:
    """The name of a vector signal, and at most two lines for its entries."""
    if len(labels) > 4:
        return [f"{name} ({len(labels)})", short(labels[0], 20) + ", …,", short(labels[-1], 20)]
    entries = [short(label, 20) for label in labels]
    if entries == [name]:
        return [name]
    if len(", ".join(entries)) <= 20:
        return [name, ", ".join(entries)]
    cut = (len(entries) + 1) // 2
    return [name, ", ".join(entries[:cut]) + ",", ", ".join(entries[cut:])]


def _timebase(sys: FeedbackSystem) -> str:
    if sys.dt is None or sys.dt is True:
        return "discrete" if sys.dt else "any time base"
    return f"dt = {sys.dt:g}" if sys.dt else "continuous"


def _formulas(sys: NLFRSystem) -> list[str]:
    """f written out, if it fits whole. Half of a formula would mislead."""
    if 0 < sys.nw <= 2:
        lines = [str(text) for _, text in display.formulas(sys._w, sys.f.nodes, symbols(sys._z))]
        if max(map(len, lines)) <= 48:
            return [short(line, 96) for line in lines]
    return [f"{counted(sys.nz, 'argument')}, {counted(sys.nw, 'result')}"]


def _delta(sys: LPVSystem) -> list[str]:
    delta = sys._structure.delta
    size = f"{delta.shape[0]} × {delta.shape[1]}"
    if not delta.count:
        return [f"{size}, constant"]
    if delta.blocks is None:
        return [f"{size}, affine in p"]
    sizes = [str(n) for n in delta.blocks]
    if len(sizes) > 4:
        return [f"{size}, diagonal, {len(sizes)} blocks"]
    return [f"{size}, diagonal"] + [f"blocks of size {', '.join(sizes)}"] * (len(sizes) > 1)
