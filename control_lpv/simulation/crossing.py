"""Finding the first switch within a step, and the hop across it. Importing this imports numba.

No step may cross a switch, since its error estimate assumes smooth equations. `cross` searches the
cubic through the two ends of a trial step. If a switch is on it, the trial is replaced by a hop: a
move along the tangent that ends just past the switch, and whose error is measured on the near side
alone. A hop that is not accurate enough is rejected like any step, and a shorter step then ends
close to the switch. So the equations are never continued past a switch, where they may be
undefined, and any integrator can be used.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ..arrays import Array
from ..functions.evaluation.native import Native
from .pointers import at, call
from .switches import Switch

#: Set by the caller: the shortest time that its clock resolves, and whether the slopes come from
#: an implicit method.
TICK, STIFF = 0, 1
#: The results. `HOP` is the part of the step that the hop covers, or 0 if no switch is crossed, and
#: `ESTIMATE` is the part after which the true solution should cross. `WHICH` switch crosses its
#: `CUT` to a `SIDE`, and `BACK` tells whether that undoes its last crossing, and `EXIT`
#: whether it ends a sliding mode.
HOP, ESTIMATE, WHICH, CUT, SIDE, BACK, EXIT = range(2, 9)
#: How often switches have chattered since the last step, and how often they may.
CHATTER, PATIENCE = 9, 10
_MODEL, _STATES, _WIDTH, _SWEEP, _COUNT, _EXITS, _CURVED, _HEADER = range(11, 19)
#: A switch chatters if it goes back within this part of a step.
_PROMPT = 1e-3
#: The search for a crossing costs about as much as this many compiled steps.
SEARCH_STEPS = 20
#: A switch has the ends of its cell, its last cut and side, and the start and number of its cuts.
_RECORD = 6
#: A crossing is found to these parts of its distance, but to no less than _SHORTEST of the step.
_ROUGH, _EXACT, _SHORTEST = 2.0**-8, 2.0**-50, 2.0**-100
#: Over this part of a step the tangent is good even if its defect cannot be measured.
_BRIEF = 1e-4
#: After this many pieces, the search gives up on the shortest ones, and so it always ends.
_TRIES = 2000
#: The error of a hop always has the same sign, so it is held to this much less than that of a step.
_STRICT = 10
#: Within this many rounding errors of a cut, a state may have been sliding on it a moment ago.
_CLOSE = 1e4
_jitable = register_jitable(error_model="numpy")


def crossing_work(
    model: int, n: int, room: int, sweep: Native, switches: Sequence[Switch], exits: int
) -> Array:
    """Return the `work` of `cross`, for a model that itself needs `room`.

    The first `exits` switches have two cuts, and count as crossed whenever they are not between.
    """
    width, count = sweep.nin // 4, len(switches)
    header = [*np.zeros(PATIENCE), 2, model, n, width, sweep.address, count, exits, 0]
    start = _HEADER + (_RECORD + 3) * count + 9 * width + n + max(room, sweep.work)
    records: list[float] = []
    cuts: list[float] = []
    for switch in switches:
        records += [0, 0, np.nan, 0, start + len(cuts), len(switch.cuts)]
        cuts += switch.cuts
    return np.concatenate([header, records, np.zeros(start - _HEADER - len(records)), cuts])


def cross(now: Any, then: Any, work: Any) -> None:
    """Check the step between two frames, and make `then` the end of a hop if it meets a switch.

    If `then` is not finite, only the tangent is searched.
    """
    n, width = int(work[_STATES]), int(work[_WIDTH])
    curved = _draw(now, then, work, True)
    _sweep(work, 0.0, 0.0)
    _find_cells(work)
    before, after = _search(work, 0.0, 1.0, _ROUGH)
    work[HOP], work[ESTIMATE], work[_CURVED] = 0.0, before, 0.0
    if after == 0:
        return
    if curved:
        _draw(now, then, work, False)
        # A later switch on the tangent has bent the whole cubic, perhaps into an earlier one.
        near, far = _search(work, 0.0, 1.0, _ROUGH)
        if far == 0:  # The path only curves into the switch, so the hop follows the cubic.
            work[_CURVED] = _draw(now, then, work, True)
        else:
            # Close to the start the tangent is better, since the far end has felt the switch.
            work[ESTIMATE] = near if near < 0.05 else before
            before, after = near, far
    exact = _search(work, before, after, _EXACT)[1]
    part = work[HOP] = exact if exact > 0 else after
    k = max(_crossed(work, part), 0)
    record, value = _record(work, k), _results(work)[3 * k]
    side = -1.0 if value <= record[0] else 1.0
    cut = record[0] if side < 0 else record[1]
    work[BACK] = cut == record[2] and side != record[3]
    work[WHICH], work[CUT], work[SIDE], work[EXIT] = k, cut, side, k < work[_EXITS]
    record[2], record[3] = cut, side
    _hop(now, then, work, part, k)
    call(int(work[_MODEL]), then, at(then, width), at(_point(work), width + n))


@_jitable
def approach(work: Any, again: bool) -> float:
    """The part of a step to try after its hop was rejected, perhaps `again`."""
    return (0.7 if again else 0.98) * (work[ESTIMATE] if work[ESTIMATE] > 1e-4 else 1e-4)


@_jitable
def hopped(work: Any) -> bool:
    """Note that the hop was accepted, and return whether a sliding mode ends or may start."""
    work[CHATTER] = work[CHATTER] + work[BACK] if work[HOP] < _PROMPT else 0.0
    return work[EXIT] != 0 or work[CHATTER] >= work[PATIENCE]


@_jitable
def misled(work: Any) -> bool:
    """Whether switches chatter only along the cubic, which may come from a step far too long."""
    return work[_CURVED] != 0 and work[CHATTER] >= 2


def touched(work: Array, swept: Array) -> list[tuple[int, float]]:
    """The switches, other than exits, and their cuts very close to the point that was `swept`."""
    found = []
    for k in range(int(work[_EXITS]), int(work[_COUNT])):
        cell, (value, _, noise) = work[_HEADER + _RECORD * k :][:2], swept[3 * k : 3 * k + 3]
        found += [(k, cut) for cut in cell.tolist() if abs(value - cut) < _CLOSE * noise]
    return found


@_jitable
def _record(work: Any, k: int) -> Any:
    return at(work, _HEADER + _RECORD * k)


@_jitable
def _results(work: Any) -> Any:
    return _record(work, int(work[_COUNT]))


@_jitable
def _curve(work: Any) -> Any:
    """Four coefficients for each variable, and then as many for a piece of the curve."""
    return at(_results(work), 3 * int(work[_COUNT]))


@_jitable
def _point(work: Any) -> Any:
    """Room for a point and its slope, and then for the code that is called."""
    return at(_curve(work), 8 * int(work[_WIDTH]))


@_jitable
def _draw(now: Any, then: Any, work: Any, curved: bool) -> bool:
    """Set the curve to Hermite's cubic or to the tangent, and return whether it is the cubic."""
    n, width, curve = int(work[_STATES]), int(work[_WIDTH]), _curve(work)
    h = now[2 * width + n]
    for i in range(n):
        curved = curved and abs(then[i]) + abs(h * then[width + i]) < 1e300
    for i in range(width):
        change = now[width + n + i] - now[i] if i >= n else h * now[width + i]
        first = last = 0.0
        if curved and i < n:
            first, change = change - (then[i] - now[i]), then[i] - now[i]
            last = h * then[width + i] - change
            # The slope of a stiff state is its error times a huge rate, and no guide to its path.
            if work[STIFF] and abs(first + last) > abs(change) + 0.5 * abs(first - last):
                first = last = 0.0
        curve[4 * i], curve[4 * i + 1] = now[i], change + first
        curve[4 * i + 2], curve[4 * i + 3] = -2 * first - last, first + last
    return curved


@_jitable
def _sweep(work: Any, middle: float, half: float) -> None:
    """Enclose the signals on a piece of the curve."""
    width, curve = int(work[_WIDTH]), _curve(work)
    for i in range(width):
        p, piece = at(curve, 4 * i), at(curve, 4 * (width + i))
        piece[0] = p[0] + middle * (p[1] + middle * (p[2] + middle * p[3]))
        piece[1] = (p[1] + middle * (2 * p[2] + 3 * middle * p[3])) * half
        piece[2] = (p[2] + 3 * middle * p[3]) * half * half
        piece[3] = p[3] * half * half * half
    room = at(_point(work), width + int(work[_STATES]))
    call(int(work[_SWEEP]), at(curve, 4 * width), _results(work), room)
    for k in range(int(work[_EXITS])):
        _results(work)[3 * k + 2] = 0.0


@_jitable
def _find_cells(work: Any) -> None:
    """Note the cuts on either side of each signal. On a cut, its cell is that one point."""
    for k in range(int(work[_COUNT])):
        record, value = _record(work, k), _results(work)[3 * k]
        cuts, count = at(work, int(record[4])), int(record[5])
        if k < work[_EXITS]:
            record[0], record[1] = cuts[0], cuts[1]
        elif not abs(value) < np.inf:  # It belongs to a branch that is not taken.
            record[0], record[1] = -np.inf, np.inf
        elif count == 0:
            record[0], record[1] = np.floor(value), np.ceil(value)
        else:
            low, high = 0, count
            while low < high:
                middle = (low + high) >> 1
                low, high = (low, middle) if value < cuts[middle] else (middle + 1, high)
            record[0] = cuts[low - 1] if low else -np.inf
            record[1] = value if value == record[0] else cuts[low] if low < count else np.inf


@_jitable
def _leaving(work: Any, spread: bool) -> int:
    """The first switch that leaves its cell by more than rounding error, or −1."""
    for k in range(int(work[_COUNT])):
        record, result = _record(work, k), at(_results(work), 3 * k)
        if abs(result[0]) < np.inf and (record[0] > -np.inf or record[1] < np.inf):
            radius = result[1] if spread else 0.0
            below = result[0] - radius - (record[0] - result[2])
            above = record[1] + result[2] - (result[0] + radius)
            if not ((below > 0 and above > 0) or (record[0] == record[1] and below >= 0 <= above)):
                return k
    return -1


@_jitable
def _crossed(work: Any, part: float) -> int:
    _sweep(work, part, 0.0)
    return _leaving(work, False)


@_jitable
def _search(work: Any, start: float, end: float, precision: float) -> tuple[float, float]:
    """Bracket the first crossing on a part of the curve. The bracket ends at 0 if there is none."""
    length, shortest, tries = end - start, _SHORTEST, 0
    while start < end:
        tries += 1
        if tries > _TRIES and tries % 16 == 0:
            shortest = min(2 * shortest, 1 / 32)
        shortest = max(shortest, _EXACT * start)
        stop = min(start + max(length, shortest), end)
        length = stop - start
        _sweep(work, start + length / 2, length / 2)
        if _leaving(work, True) < 0:
            start, length = stop, 2 * length
        elif length <= 2 * shortest + precision * start and _crossed(work, stop) >= 0:
            return start, stop
        elif length > 2 * shortest:
            length /= 4
        else:
            # A signal may hug its cut for good, so the pieces that are passed unproven grow.
            start, shortest = stop, min(4 * shortest, 1 / 32)
            length = shortest
    return end, 0.0


@_jitable
def _hop(now: Any, then: Any, work: Any, part: float, k: int) -> None:
    """Write the end of the hop, and as its error the defect of the curve at two points on it."""
    n, width, curve = int(work[_STATES]), int(work[_WIDTH]), _curve(work)
    h, point, errors = now[2 * width + n], _point(work), at(then, width + n)
    slope, piece, record = at(point, width), at(curve, 4 * width), _record(work, k)
    past = brief = False
    for second in (False, True):
        _sweep(work, part * (0.873 if second else 0.382), 1.0)
        # Within rounding error of the switch no step can come closer, so its jump is no error.
        value, noise = _results(work)[3 * k], _results(work)[3 * k + 2]
        if not second:
            past = not record[0] < value < record[1]
            brief = part < _BRIEF and not record[0] + noise < value < record[1] - noise
        for i in range(width):
            point[i] = piece[4 * i]
        call(int(work[_MODEL]), point, slope, at(slope, n))
        for i in range(n):
            defect = _STRICT * part * (piece[4 * i + 1] - h * slope[i])
            p = at(curve, 4 * i)
            bend = _STRICT * part * abs(p[1] - h * now[width + i] + part * (p[2] + part * p[3]))
            if not second:
                errors[i] = defect
            elif part * h <= work[TICK] or (brief and not past):
                errors[i] = bend
            elif past:
                errors[i] = bend + abs(defect - errors[i])
            else:
                errors[i] = (abs(defect) + abs(errors[i])) / 2
    _sweep(work, part, 0.0)
    for i in range(width):
        then[i] = piece[4 * i]
