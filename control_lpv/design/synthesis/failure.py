"""Why a design was not found: time, a frozen point, the scheduling bounds, or the solver."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...lmi import Solution, Solver
from ...systems.affine import AffineLPVSystem
from ..diagnosis import Cause, Infeasible, SolverFailure
from ..hautus import hidden_mode
from ..plant import NormalizedPlant
from .gains import Mask, stabilized

#: A design needs a state feedback for each plant of some choice, with the masked rows constant.
Choices = Sequence[Sequence[tuple[NormalizedPlant, Mask]]]


def cause(
    model: AffineLPVSystem, choices: Choices, solver: Solver, message: str, decay: float = 0.0
) -> Cause:
    """Return what is to blame. `message` is the solver's last word."""
    if solver.left <= solver.limit / 2:
        return SolverFailure(message, solver.limit)
    plant = choices[0][0][0]
    if found := hidden_mode(model, plant.ncon, plant.nmeas, decay=decay):
        return found
    share = _stabilizable_share(choices, solver)
    return SolverFailure(message) if share is None else Infeasible(share)


def _stabilizable_share(choices: Choices, solver: Solver) -> float | None:
    """Return about the largest share of the box that can be quadratically stabilized.

    The answer is None unless the solver both refutes the whole box and solves its middle.
    """

    def solved(share: float) -> list[list[Solution]]:
        solver.report(f"looking for the cause, on {share:.0%} of the box")
        return [[stabilized(_shrunk(G, share), held, solver)[0] for G, held in c] for c in choices]

    def works(share: float) -> bool:
        return any(all(found.feasible for found in each) for each in solved(share))

    if not choices[0][0][0].box.active:
        return None
    if not (all(any(found.refuted for found in each) for each in solved(1.0)) and works(0.0)):
        return None
    low, high = 0.0, 1.0
    for _ in range(6):
        share = (low + high) / 2
        low, high = (share, high) if works(share) else (low, share)
    return low


def _shrunk(G: NormalizedPlant, share: float) -> NormalizedPlant:
    factors = np.append(1.0, np.full(len(G.box.active), share))
    return replace(G, stack=G.stack * factors[:, None, None])
