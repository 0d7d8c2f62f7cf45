"""One design as the user posed it: the partition, the check of a controller, and the messages."""

from __future__ import annotations

import numbers
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InfeasibleError, LPVError
from ...systems.affine import AffineLPVSystem
from ...systems.connect.diagrams import interconnect
from .. import controllers, obstacles
from ..analysis import certify
from ..result import Design, listed
from .descent import Solving
from .failures import stabilizable_share
from .optimum import Search
from .pattern import Pattern, patterns
from .plant import Box, Plant
from .recovery import Candidate

#: The most entries in the dense blocks of the solver's linear system. It needs about 1 GB then.
MAX_ENTRIES = 2e7


class Task:
    """A generalized plant whose last `ncon` inputs and `nmeas` outputs belong to the controller."""

    def __init__(self, P: AffineLPVSystem, nmeas: int, ncon: int) -> None:
        self.P = P
        self.measured = _last(nmeas, "nmeas", P.noutputs, "outputs", "z")
        self.controls = _last(ncon, "ncon", P.ninputs, "inputs", "w")
        stack, discrete = np.block([[P.A, P.B], [P.C, P.D]]), bool(P.dt)
        stack[0, : P.nstates, : P.nstates] -= discrete * np.eye(P.nstates)
        self.box = Box(stack, obstacles.box(P))
        self.plant = Plant(self.box.normalized(stack), P.nstates, int(nmeas), int(ncon), discrete)
        self._refuse_large()

    def verified(self, candidate: Candidate) -> Design | None:
        """Close the loop as a user would, and return the design if its certificate holds."""
        P, K = self.P, self._controller(candidate.stack)
        nz, nw = self.measured[0], self.controls[0]
        wires = [[(0, i), (1, k)] for k, i in enumerate(self.controls)]
        wires += [[(1, k), (0, i)] for k, i in enumerate(self.measured)]
        try:
            loop = interconnect(
                [P, K],
                wires,
                [(0, i) for i in range(nw)],
                [(0, i) for i in range(nz)],
                name=controllers.loop_name(P),
                inputs=P.input_labels[:nw],
                outputs=P.output_labels[:nz],
            )
        except LPVError:  # I − Dk D22 is singular.
            return None
        certificate = certify(loop, candidate.lyapunov)
        if certificate and certificate.gamma > candidate.level:
            # `certify` raises a doubtful level in coarse steps, and may pass over this one.
            exact = replace(certificate, gamma=candidate.level)
            certificate = exact if exact.verify() else certificate
        if not certificate.verify():
            return None
        needs = controllers.needs(P, K, measured=self.measured, controls=self.controls)
        return Design(
            controller=K,
            closed_loop=loop,
            certificate=certificate,
            needs=needs,
            gamma=certificate.gamma,
            notes=controllers.loop_notes(P, K, controls=self.controls),
        )

    def annotated(self, design: Design, search: Search, backoff: float, hurried: bool) -> Design:
        """Return the design with notes on what limited it."""
        notes, last = self._restrictions(search.pattern), search.stages[-1]
        slower = [stage.level for stage in search.stages if stage.speed < last.speed]
        if slower and last.level < 0.9 * slower[-1] and not search.speeds.may_rise(last):
            notes.append(
                "The level keeps falling as the poles get faster, so their speed was limited. Some "
                "control has no weight or some measurement no noise: add one to set the bandwidth."
            )
        if hurried:
            notes.append("The search reached its time limit, so a lower level may be possible.")
        if (design.gamma or 0) > 1.01 * backoff * search.least:
            notes.append(
                f"A relaxed problem reached the level {search.least:.4g}, but no controller that "
                "near to it passed the check."
            )
        notes += design.notes + controllers.model_notes(self.P)
        offsets = self.P.offsets
        if offsets.dx.any() or offsets.dx_p.any() or offsets.y_p.any():
            notes.append(
                "The plant is not written about an equilibrium (offsets.dx, dx_p or y_p is not "
                "zero), and the gain does not cover those terms. Embed it with about= an "
                "equilibrium."
            )
        return replace(design, notes=notes)

    def refuse_frozen(self, *, interior: bool) -> None:
        """Raise if a frozen point is found to be unstabilizable or undetectable."""
        channels: dict[str, Any] = {"controls": self.controls, "measured": self.measured}
        if cause := obstacles.frozen_obstacle(self.P, **channels, interior=interior):
            hint = " For an integrator, move its pole slightly." * cause.endswith("make it stable.")
            raise InfeasibleError(cause + hint)

    def failure(
        self, search: Search | None, solving: Solving, seconds: float, hurried: bool
    ) -> InfeasibleError:
        """Return the error that says why there is no design."""
        said = solving.last
        if hurried or time.monotonic() >= solving.deadline:
            return InfeasibleError(
                f"The solver found no verified controller within the time limit of {seconds:g} s. "
                "One may still exist. Use fewer states or scheduling variables."
            )
        self.refuse_frozen(interior=True)
        if (share := stabilizable_share(self.plant, solving)) is not None:
            return InfeasibleError(self._too_large(share))
        detail = "its controllers fail the check" if search else f"no level was found; {said}"
        return InfeasibleError(
            f"The solver failed ({detail}). This does not show that the problem is infeasible. "
            "Try a larger backoff, weights whose poles lie closer together, or another solver."
        )

    def _refuse_large(self) -> None:
        """The solver can be stopped only between iterations, so one must not take too long."""
        n, count = self.plant.nx, len(self.box.active)
        signals = self.measured[0] + self.controls[0]
        sizes = [4 * n + signals] if self.plant.discrete else [2 * n + signals, 2 * n, 2 * n]
        if 2**count * sum((size * (size + 1) / 2) ** 2 for size in sizes) > MAX_ENTRIES:
            raise LPVError(
                f"The problem is too large: it has {n} states, weights included, {count} "
                f"scheduling variables and {signals} signals in w and z. Reduce the model's order, "
                "use simpler weights, or approximate with reduce_scheduling."
            )

    def _too_large(self, share: float) -> str:
        extent = f"About {share:.0%} of each range, about its middle, can be stabilized."
        return " ".join(
            [
                "The box of scheduling variables is too large. No frozen point was found to be "
                "unstabilizable or undetectable, but no controller stabilizes all of the box with "
                "one Lyapunov matrix.",
                extent if share else "Not even a small part about its middle could be stabilized.",
                *self._restrictions(patterns(self.plant)[0], brief=True),
                "Shrink the region or the bounds, or try another embedding.",
            ]
        )

    def _restrictions(self, pattern: Pattern, *, brief: bool = False) -> list[str]:
        u, y = self._labels()
        notes = []
        if held := [label for label, on in zip(u, pattern.controls, strict=True) if on]:
            notes.append(
                f"The controller's C and D are constant for {listed(held)}, where the plant's B or "
                "D depends on p or feeds through to a measurement."
            )
        if seen := [label for label, on in zip(y, pattern.measurements, strict=True) if on]:
            notes.append(
                f"The controller's B and D are constant for {listed(seen)}, where the plant's C or "
                "D depends on p or a control feeds through."
            )
        if notes and not brief:
            notes[-1] += " This takes the place of a fast filter on those signals."
        return notes

    def _labels(self) -> tuple[list[str], list[str]]:
        return self.P.input_labels[self.controls[0] :], self.P.output_labels[self.measured[0] :]

    def _controller(self, stack: Array) -> AffineLPVSystem:
        M, n, offsets = self.box.restored(stack), self.P.nstates, self.P.offsets
        u, y = self._labels()
        return controllers.controller(
            self.P,
            *(M[:, :n, :n], M[:, :n, n:], M[:, n:, :n], M[:, n:, n:]),
            inputs=y,
            outputs=u,
            input_trim=offsets.y[self.measured],
            output_trim=offsets.u[self.controls],
        )


def _last(count: Any, name: str, total: int, kind: str, rest: str) -> list[int]:
    if isinstance(count, bool) or not isinstance(count, numbers.Integral):
        raise TypeError(f"{name} is {count!r}. Give a whole number.")
    if not 1 <= int(count) < total:
        raise ValueError(
            f"{name} is {count}, and the plant has {total} {kind}. Give at least 1, and leave at "
            f"least one of the first {kind} for {rest}."
        )
    return list(range(total - int(count), total))
