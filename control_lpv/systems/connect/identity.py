"""Which scheduling variables of a diagram's parts are one and the same."""

import itertools
import uuid
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...errors import LPVError, warn
from ..lpv import LPVSystem
from ..scheduling import RANGES, Range, Variable, contains
from .parts import Part, qualified


class Use(NamedTuple):
    """One variable of one part."""

    part: int
    number: int
    variable: Variable
    mapped: bool


def shared_variables(parts: Sequence[Part]) -> tuple[list[Variable], list[list[int]]]:
    """Return the diagram's variables, and for each part the numbers that its own have there."""
    uses = []
    for i, part in enumerate(parts):
        if isinstance(part, LPVSystem):
            unmapped = set(part._structure.unmapped)
            uses += [
                Use(i, k, v, k not in unmapped) for k, v in enumerate(part._structure.variables)
            ]
    groups = sorted(_groups(uses, parts), key=lambda group: group[0][:2])
    variables = [_merged(group, parts) for group in groups]
    labels = qualified(
        [
            [v.label for v, g in zip(variables, groups, strict=True) if g[0].part == i]
            for i in range(len(parts))
        ],
        parts,
    )
    keys = [v.key for v in variables]
    for n, (v, label) in enumerate(zip(variables, labels, strict=True)):
        if label != v.label or keys.count(v.key) > 1:
            # The old names stay as aliases, so that a controller's claim on both copies is seen.
            key = v.key if keys.count(v.key) == 1 else uuid.uuid4().hex
            aliases = tuple(sorted(_names(v) - {key}))
            variables[n] = replace(v, label=label, named=False, key=key, aliases=aliases)
    numbers = [[0] * getattr(part, "nscheduling", 0) for part in parts]
    for n, group in enumerate(groups):
        for use in group:
            numbers[use.part][use.number] = n
    return variables, numbers


def _names(v: Variable) -> set[str]:
    return {v.key, *v.aliases} | ({f"label:{v.label}"} if v.named else set())


def _groups(uses: Sequence[Use], parts: Sequence[Part]) -> list[list[Use]]:
    """Group the uses of each variable. The one that has the map comes first."""
    free: list[tuple[set[str], list[Use]]] = []
    for use in (use for use in uses if not use.mapped):
        names, members = _names(use.variable), [use]
        for other in [group for group in free if group[0] & names]:
            free.remove(other)
            names, members = names | other[0], other[1] + members
        free.append((names, sorted(members, key=lambda use: use[:2])))
    mapped = [[use] for use in uses if use.mapped]
    groups = list(mapped)
    for names, members in free:
        owners = [group for group in mapped if _names(group[0].variable) & names]
        if len(owners) > 1:
            a, b = (f"{g[0].variable.label} of {parts[g[0].part].name}" for g in owners[:2])
            raise LPVError(
                f"{members[0].variable.label} of {parts[members[0].part].name} could take the map "
                f"of {a} or of {b}. Join it to the one that it belongs to first."
            )
        if owners:
            owners[0] += members
        else:
            groups.append(members)
    return groups


def _merged(group: Sequence[Use], parts: Sequence[Part]) -> Variable:
    first, variables = group[0].variable, [use.variable for use in group]
    if len(group) == 1:
        return first
    # A map's own bounds say where p is. Those of the other parts only say where they expect it.
    own = group[0].mapped and first.bounds is not None
    return replace(
        first,
        bounds=_range("bounds", group, group[:1] if own else group, parts),
        rates=_range("rates", group, group, parts),
        widened=tuple(kind for kind in RANGES if any(kind in v.widened for v in variables)),
        guaranteed=first.guaranteed and (own or not group[0].mapped),
        aliases=tuple(
            sorted(set().union(*map(_names, variables)) - _names(replace(first, aliases=())))
        ),
    )


def _range(
    kind: str, group: Sequence[Use], deciding: Sequence[Use], parts: Sequence[Part]
) -> Range | None:
    """Return what the `deciding` uses have in common, together with any range that was widened."""
    given = {use: pair for use in deciding if (pair := getattr(use.variable, kind))}
    widened = [getattr(use.variable, kind) for use in group if kind in use.variable.widened]
    if not given:
        return None
    label = group[0].variable.label
    low, high = max(pair[0] for pair in given.values()), min(pair[1] for pair in given.values())
    if low > high:
        raise LPVError(
            f"The parts give {label} the bounds {list(given.values())}, which have no value in "
            "common. Make them agree with replace(bounds=...), or give the variables different "
            "labels."
        )
    common = min(p[0] for p in [(low, high), *widened]), max(p[1] for p in [(low, high), *widened])
    # Two copies of one variable began with one range, and nothing says which is meant now.
    for (a, wide), (b, narrow) in itertools.permutations(given.items(), 2):
        copies = a.variable.key in _names(b.variable) or b.variable.key in _names(a.variable)
        if copies and not contains(common, wide) and not contains(narrow, wide):
            warn(
                f"The {kind} of {label} are {wide} in {parts[a.part].name} and {narrow} in "
                f"{parts[b.part].name}. The result has {common}, and a certificate covers no "
                f"more. To choose, use replace({kind}=...) on the result."
            )
            break
    return common
