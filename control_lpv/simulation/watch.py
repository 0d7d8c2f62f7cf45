"""Following the switches through one pass. Importing this module imports numba."""

import ctypes
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from ..arrays import Array
from ..functions.evaluation.interrupts import guarded, raise_kept
from . import crossing
from .crossing import CHATTER, CUT, EXIT, HOP, PATIENCE, SIDE, STIFF, TICK, WHICH
from .equations import Code
from .pointers import address_of
from .sliding import Sliding, Surface, sliding_mode

_FUNCTION = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
#: At most this many nearby surfaces are tried, since each combination is a new graph.
_TOUCHED = 4


class Watch:
    """The switches of a model that has a `sweep`, and those on which the state slides.

    Attributes
    ----------
    code
        The derivative that holds at present: the model's, or that of a sliding mode.
    address, work
        `crossing.cross` for that code.
    """

    def __init__(self, model: Code, unknown_rates: int) -> None:
        """`unknown_rates` is the mask of the variables that are not linear between the samples."""
        self._model, self._unknown_rates = model, unknown_rates
        self.address = address_of(crossing.cross)
        self._cross = _FUNCTION(self.address)
        self._has_slid = False
        self._enter(None)

    @property
    def crossed(self) -> bool:
        """Whether any switch has been met."""
        return bool(self.work[SIDE]) or self._has_slid

    def expect(self, stiff: bool) -> None:
        """Say whether the steps come from an implicit method."""
        self.work[STIFF] = stiff

    def cross(self, frames: Array, tick: float) -> float:
        """Check the step between two frames, and return the part of it that a hop covers."""
        self.work[TICK] = tick
        self._cross(frames[0].ctypes.data, frames[1].ctypes.data, self.work.ctypes.data)
        raise_kept()
        return self.work[HOP]

    def approach(self, again: bool) -> float:
        return crossing.approach(self.work, again)

    def hopped(self) -> bool:
        return crossing.hopped(self.work)

    def stepped(self) -> None:
        """Note that a step met no switch."""
        self.work[CHATTER] = 0

    def resolve(self, point: Array, scale: Array) -> Array | None:
        """Start or end sliding on the switch last crossed, and return the state to go on from.

        The `point` holds the states, the inputs and their rates. The result is None if the switch
        chatters but has no sliding mode.
        """
        mode, index, cut = self._mode, int(self.work[WHICH]), float(self.work[CUT])
        if mode and self.work[EXIT]:
            surfaces, sides = list(mode.surfaces), np.zeros(len(mode.surfaces))
            sides[index] = -self.work[SIDE]
            del surfaces[index]
            self._enter(sliding_mode(self._model, surfaces) if surfaces else None)
            return mode.place(point, sides)
        newest = mode.surface(index, cut) if mode else Surface(index, cut)
        # The state may circle into a corner by sliding on one surface and then leaving it, so that
        # the other one never chatters. That shows only after a mode has ended.
        others = self._touched(point) if self._has_slid else []
        corners = [[newest, other] for other in others if other.number != newest.number]
        if (x := self._slide(point, scale, [*corners, [newest]])) is None:
            # An odd number, so that two switches that take turns are both tried.
            self.work[PATIENCE], self.work[CHATTER] = 2 * self.work[PATIENCE] + 1, 0
        return x

    def settle(self, point: Array, scale: Array) -> Array | None:
        """Like `resolve`, for surfaces that slow steps cling to with no clear chatter."""
        # If this point is not on one, the end of the next hop is tried.
        touched, self.work[PATIENCE] = self._touched(point), 0
        corners = [[a, b] for a, b in combinations(touched, 2) if a.number != b.number]
        return self._slide(point, scale, [*corners, *([surface] for surface in touched)])

    def _touched(self, point: Array) -> list[Surface]:
        cubics = np.outer(point[: self.code.program.nin], [1, 0, 0, 0]).ravel()
        pairs = crossing.touched(self.work, self._sweep.evaluator()(cubics))
        surface = self._mode.surface if self._mode else Surface
        return list(dict.fromkeys(surface(*pair) for pair in pairs))[:_TOUCHED]

    def _slide(self, point: Array, scale: Array, choices: list[list[Surface]]) -> Array | None:
        """Add the first choice of surfaces on which the state slides."""
        surfaces = self._mode.surfaces if self._mode else []
        if self._mode:  # The steps may have drifted off a curved surface.
            point = np.concatenate(
                [self._mode.place(point, np.zeros(len(surfaces))), point[len(scale) :]]
            )
        for added in choices:
            mode = sliding_mode(self._model, [*surfaces, *added])
            if not mode or mode.mask & self._unknown_rates:
                continue
            if all(mode.near(point, new, scale) for new in added) and mode.holds(point, added):
                self._has_slid = True
                self._enter(mode)
                return mode.place(point, np.zeros(len(mode.surfaces)))
        return None

    def _enter(self, mode: Sliding | None) -> None:
        code = self.code = mode.code if mode else self._model
        self._mode, n = mode, len(code.program.outputs)
        sweep = code.sweep
        assert sweep
        assert sweep.native
        # The reference keeps the code alive, if another thread compiles it too and replaces it.
        self._sweep: Code = sweep
        if code.native:
            model, room = code.native.address, code.native.work
        else:
            self._callback = _as_c_function(code.evaluator(), code.program.nin, n)
            model, room = ctypes.cast(self._callback, ctypes.c_void_p).value or 0, 0
        self.work = crossing.crossing_work(model, n, room, sweep.native, code.switches, code.exits)


def _as_c_function(update: Callable[[Array], Array], nin: int, nout: int) -> Any:
    def view(address: int, size: int) -> Array:
        return np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))

    def run(point: int, slope: int, work: int) -> None:
        view(slope, nout)[:] = update(view(point, nin))

    return _FUNCTION(guarded(run))
