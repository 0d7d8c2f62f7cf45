"""The ways in which a model may differ from its plant, as the bits of its `approximate`."""

from collections.abc import Iterable
from functools import reduce
from operator import or_

from ..arrays import Array
from . import display

#: Its scheduling was reduced. This is what a plain True means.
REDUCED = True
#: It interpolates linearizations at the points of a grid.
LINEARIZED = 2

_LINES: dict[int, tuple[str, Array | str]] = {
    REDUCED: display.REDUCED,
    LINEARIZED: ("dynamics", "linearized on a grid, so this only approximates the plant"),
}


def combined(parts: Iterable[int]) -> int:
    """Return the ways of a model that is made of several."""
    return reduce(or_, parts, False)


def lines(approximate: int) -> list[tuple[str, Array | str]]:
    """Return what a model's printout says of them."""
    return [line for way, line in _LINES.items() if approximate & way]
