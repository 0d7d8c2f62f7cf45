"""A whole system as one graph, which is what python-control's solvers and `simulate` evaluate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..arrays import Array
from ..functions.evaluation.program import Program
from ..functions.expression.graph import Node
from .limits import Limits


@dataclass(frozen=True, eq=False, kw_only=True)
class Dynamics:
    """The equations of a system, with its parameters fixed.

    The variables of the nodes are the states, then the inputs, then the `nexternal` scheduling
    variables that are given from outside.

    Attributes
    ----------
    update, output
        x' or x[k+1], and y.
    scheduling
        The value of each scheduling variable. An NLFR has none.
    origin
        The state that the equations are written about. Its size sets their rounding error.
    explain
        Maps a point where a result is not finite to a sentence that names the cause.
    limits
        The region, and the signals that are pinned.
    cache
        Holds compiled code for as long as the equations live. It is never pickled.
    """

    nstates: int
    ninputs: int
    nexternal: int = 0
    update: Sequence[Node]
    output: Sequence[Node]
    scheduling: Sequence[Node] = ()
    origin: Array
    explain: Callable[[Array], str]
    limits: Limits = field(default_factory=Limits)
    cache: dict[Any, Any] = field(default_factory=dict)

    @property
    def nin(self) -> int:
        return self.nstates + self.ninputs + self.nexternal

    @cached_property
    def update_program(self) -> Program:
        return Program(self.update, self.nin)

    @cached_property
    def output_program(self) -> Program:
        return Program(self.output, self.nin)

    @cached_property
    def scheduling_program(self) -> Program:
        return Program(self.scheduling, self.nin)
