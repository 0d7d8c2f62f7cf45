"""The sections of a printout that only a system with derived variables has."""

from ..errors import LPVError
from . import display
from .display import span
from .labels import symbols
from .points import described
from .structure import Structure

#: With more derived variables than this, the matrices are shown at one point and not term by term.
MAX_DERIVED = 6


def parameters_section(s: Structure) -> display.Section:
    items = []
    for v in (s.variables[k] for k in s.unmapped):
        text = span(v.bounds) if v.bounds else "no bounds"
        items.append((v.label, text + (f", rate in {span(v.rates)}" if v.rates else "")))
    return "Parameters", items


def derived_section(s: Structure) -> display.Section:
    numbers, names = sorted(s.derived), symbols(v.label for v in s.variables)
    shown = [s.variables[k] for k in numbers[:MAX_DERIVED]]
    nodes = [s.derived[k] for k in numbers[:MAX_DERIVED]]
    items = []
    for v, (_, text) in zip(shown, display.formulas([""] * len(nodes), nodes, names), strict=True):
        rate = f", rate in {span(v.rates)}" if v.rates else ""
        items.append((v.label, f"{text}{f', in {span(v.bounds)}' if v.bounds else ''}{rate}"))
    heading = "Functions of the parameters"
    if len(shown) < len(numbers):
        heading += f", {len(shown)} of {len(numbers)}"
    if not all(s.variables[k].guaranteed for k in numbers):
        heading += " (bounds not guaranteed)"
    return heading, items


def frozen_section(s: Structure) -> display.Section:
    p = s.middle
    try:
        m = s.closed_at(p)
    except LPVError:
        return "", []
    shown = s.independent[:MAX_DERIVED]
    where = described([s.variables[k] for k in shown], p[shown])
    items = [("A", m.A), ("B", m.Bu[:, :-1]), ("C", m.Cy), ("D", m.Dyu[:, :-1])]
    return f"Frozen at {where}{', ...' if len(shown) < len(s.independent) else ''}", items
