"""What a design function returns."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field
from typing import Any

from ..systems.affine import AffineLPVSystem
from .wording import rounded


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Design:
    """A controller, with the loop that it closes and the proof of what it achieves.

    Attributes
    ----------
    controller : AffineLPVSystem
        It works in the plant's own units, on the plant's scheduling variables, and has no map.
    closed_loop : system
        The model with the controller. It schedules itself if the model does.
    certificate : Certificate
        The proof, checked on the loop with this controller.
    needs : list of str
        The signals that the controller's scheduling needs and the plant does not measure.
    gamma : float or None
        The verified bound on the closed loop's L2 gain, for a design that has one.
    notes : list of str
        What else to know before using the controller.
    """

    controller: AffineLPVSystem
    closed_loop: Any
    certificate: Any
    needs: list[str] = field(default_factory=list)
    gamma: float | None = None
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        K = self.controller
        level = "" if self.gamma is None else f", gamma = {self.gamma:.6g}"
        return f"<{type(self).__name__}: {K.input_labels} -> {K.output_labels}{level}>"

    def __str__(self) -> str:
        K = self.controller
        kind = f"A controller of order {K.nstates}" if K.nstates else "A static controller"
        first = f"{kind} from {listed(K.input_labels)} to {listed(K.output_labels)}"
        if K.nscheduling:
            first += f", scheduled on {listed(K.scheduling_labels)}"
        sentences = [first + ".", self._promise()]
        if self.needs:
            sentences.append(f"Its scheduling also needs {listed(self.needs)}.")
        return "\n".join(textwrap.fill(text, 100) for text in sentences + self.notes)

    def _promise(self) -> str:
        gain = ""
        if self.gamma is not None:
            gain = f", with an L2 gain of at most {rounded(self.gamma, up=True, digits=6)}"
        return f"The closed loop is stable{gain}{self._condition()}."

    def _condition(self) -> str:
        return ", while p stays within its bounds" if self.controller.nscheduling else ""


def listed(labels: list[str]) -> str:
    """Return labels as part of a sentence."""
    if len(labels) > 6:
        return f"{', '.join(labels[:4])} and {len(labels) - 4} more"
    return " and ".join(filter(None, [", ".join(labels[:-1]), *labels[-1:]])) or "nothing"
