"""One output feedback design: find the least γ, back off, and certify the returned loop."""

from __future__ import annotations

import numbers
from dataclasses import replace

import numpy as np

from ...errors import InfeasibleError, LPVError
from ...lmi import Problem, Size, Solver, solve
from ...progress import progress_line
from ...systems.affine import AffineLPVSystem
from ...systems.connect.diagrams import interconnect
from ...systems.lpv import LPVSystem
from .. import report
from ..arguments import check_order, check_size
from ..certificates import NormCertificate
from ..criteria import H2, L2
from ..designs import Design
from ..diagnosis import Cause
from ..frozen import worst_frozen
from ..hautus import hidden_mode
from ..lyapunov import Lyapunov
from ..plant import Coordinates, NormalizedPlant
from ..proof import Proof, analysis_inequalities
from ..scaling import conditioned, in_basis
from . import controllers
from .backoff import backed_off
from .coordinates import SynthesisCoordinates
from .descent import Descent
from .failure import cause
from .optimum import frozen_optimum
from .pattern import Pattern, patterns
from .recovery import recover
from .stage import Stage

#: The values of γ that are tried in turn, over the one asked for.
RUNGS = (1, 1.03, 1.1, 1.5, 4, 1e2, 1e4, 1e8)


class SynthesisProblem:
    """A generalized plant whose last `ncon` inputs and `nmeas` outputs belong to the controller.

    The `kind` of certificate brings the criterion.
    """

    solver: Solver

    def __init__(
        self, P: AffineLPVSystem, nmeas: int, ncon: int, kind: type[NormCertificate]
    ) -> None:
        self.P, self.kind, self.criterion = P, kind, kind._criterion
        self.measured = _last(nmeas, "nmeas", P.noutputs, "outputs", "z")
        self.controls = _last(ncon, "ncon", P.ninputs, "inputs", "w")
        self.u, self.y = P.input_labels[-ncon:], P.output_labels[-nmeas:]
        check_order(P, matrices=4, signals=P.ninputs + P.noutputs)
        self.plant = conditioned(replace(NormalizedPlant.of(P), ncon=int(ncon), nmeas=int(nmeas)))
        self.patterns = patterns(self.plant)
        if self.criterion is H2 and not self.plant.step:
            self.patterns = [self._strictly_proper(pattern) for pattern in self.patterns]

    def _strictly_proper(self, pattern: Pattern) -> Pattern:
        """Keep noise from passing straight to z, where its H2 norm would be infinite."""
        b = self.plant.blocks()
        if b.D11.any():
            raise InfeasibleError(report.FEEDTHROUGH)
        through = np.outer(b.D12.any(axis=(0, 1)), b.D21.any(axis=(0, 2)))
        # Through D22, any entry of Dk can act as any other.
        return pattern._replace(direct=pattern.direct & ~(through | (through.any() & b.D22.any())))

    def design(self, caller: str, backoff: float, solver: str | None) -> Design:
        if isinstance(backoff, bool) or not isinstance(backoff, numbers.Real):
            raise TypeError(f"backoff is {backoff!r}. Give a number such as 1.05.")
        if not 1 <= float(backoff) <= 1e6:
            raise ValueError(
                f"backoff is {backoff}. Give a factor of 1 or more, such as 1.05, and at most 1e6."
            )
        backoff = max(float(backoff), 1.001)  # At the optimum itself the LMIs are not strict.
        with progress_line(caller) as step, np.errstate(all="ignore"):
            self.solver = Solver(solver, step)
            self._check()
            descent = self._explored(self.patterns)
            design = self._realized(descent, backoff)
            pattern = descent.start.pattern
            if descent.stages and pattern.direct.any() and _missed(design, descent, backoff):
                # Joining the loop rounds A + B2 Dk C2, which a sensitive realization cannot bear.
                other = self._explored([pattern._replace(direct=pattern.direct & False)])
                second = self._realized(other, backoff)
                if _gamma(second) < _gamma(design):
                    design, descent = second, other
            if not design:
                raise self._error(self._cause(descent))
            return replace(design, notes=self._notes(design, descent, backoff))

    def _check(self) -> None:
        """Refuse a problem that is too large, or that a vertex shows to have no solution."""
        balanced = SynthesisCoordinates.balanced(self.plant)
        largest = Stage(
            balanced, self.patterns[0], self.criterion, np.inf if self.plant.step else 1
        )
        check_size(Size.of(largest.inequalities), self.P)
        if found := hidden_mode(self.P, len(self.u), len(self.y), interior=False):
            raise self._error(found)

    def _explored(self, choices: list[Pattern]) -> Descent:
        """Return the descent that gets lowest."""
        start = SynthesisCoordinates.balanced(self.plant)
        descents = [Descent(Stage(start, each, self.criterion), self.solver) for each in choices]
        for descent in descents:
            descent.run(descent.start, projected=True)
        return min(descents, key=lambda descent: descent.least)

    def _realized(self, descent: Descent, backoff: float) -> Design | None:
        """Try rising values of γ, and return the first controller that passes the check."""
        rungs, projected = list(RUNGS), True
        while rungs and descent.stages and self.solver.left > 0:
            gamma = descent.least * backoff * rungs.pop(0)
            # The earliest stage with room below γ is the slowest, and the best conditioned.
            room = min((gamma / descent.least) ** 0.4, 1.5)
            stage = next(s for s in descent.stages if s.gamma <= max(gamma / room, descent.least))
            self.solver.report(f"finding a controller for gamma = {gamma:.4g}")
            solved = None
            for solved in backed_off(stage, gamma, descent.slowest, self.solver):
                if design := self._verified(solved):
                    return design
            if not solved and projected:
                # The projected LMIs may have promised more than an affine controller can give.
                descent.run(stage, projected=False)
                rungs, projected = list(RUNGS), False
        return None

    def _verified(self, solved: Stage) -> Design | None:
        """Close the loop as a user would, and return the design if a certificate holds for it."""
        P, nz, nw = self.P, self.measured[0], self.controls[0]
        wires = [[(0, i), (1, k)] for k, i in enumerate(self.controls)]
        wires += [[(1, k), (0, i)] for k, i in enumerate(self.measured)]
        try:
            M, coordinates = recover(solved.coordinates, solved.pattern)
            if not np.isfinite(M).all():
                return None
            K = controllers.controller(
                P,
                M,
                inputs=self.y,
                outputs=self.u,
                input_trim=P.offsets.y[self.measured],
                output_trim=P.offsets.u[self.controls],
            )
            loop = interconnect(
                [P, K],
                wires,
                [(0, i) for i in range(nw)],
                [(0, i) for i in range(nz)],
                name=controllers.loop_name(P),
                inputs=P.input_labels[:nw],
                outputs=P.output_labels[:nz],
            )
            certificate = _certified(loop, self.kind, coordinates)
        except (LPVError, np.linalg.LinAlgError):  # I − Dk D22 or a factor of I − X Y is singular.
            return None
        if not (certificate and certificate.verify()):
            return None
        needs = controllers.needs(P, K, measured=self.measured, controls=self.controls)
        return Design(
            controller=K,
            closed_loop=loop,
            certificate=certificate,
            needs=needs,
            gamma=certificate.gamma,
        )

    def _notes(self, design: Design, descent: Descent, backoff: float) -> list[str]:
        """Say what limited a design, and what its guarantee leaves out."""
        notes, last = self._restrictions(descent.start.pattern), descent.stages[-1]
        if descent.ending == "speed":
            notes.append(report.SPEED_LIMITED)
        elif descent.ending == "time":
            notes.append(report.HURRIED)
        # With variables, a γ above the frozen optimum is no sign of trouble by itself.
        elif descent.ending == "numerical" or not self.plant.box.active:
            share = frozen_optimum(last.coordinates) if self.criterion is L2 else None
            if share < 1 / 1.2 if share else descent.ending == "numerical":
                notes.append(report.above_frozen(share and share * last.gamma))
        if _missed(design, descent, backoff):
            notes.append(report.above_relaxation(descent.least))
        notes += controllers.loop_notes(self.P, design.controller, controls=self.controls)
        offsets = self.P.offsets
        drifts = offsets.dx.any() or offsets.dx_p.any() or offsets.y_p.any()
        return notes + report.model_notes(self.P) + ([report.OFFSETS] if drifts else [])

    def _restrictions(self, pattern: Pattern) -> list[str]:
        held = [label for label, on in zip(self.u, pattern.controls, strict=True) if on]
        seen = [label for label, on in zip(self.y, pattern.measurements, strict=True) if on]
        return report.constant_channels(held, seen)

    def _cause(self, descent: Descent) -> Cause:
        G, dual = self.plant, self.plant.transposed()
        choices = [[(G, each.controls), (dual, each.measurements)] for each in self.patterns]
        said = f"no feasible gamma was found; {descent.message}"
        message = "its controllers fail the check" if descent.stages else said
        return cause(self.P, choices, self.solver, message)

    def _error(self, found: Cause) -> InfeasibleError:
        limits = self._restrictions(self.patterns[0])
        return InfeasibleError(report.no_design(found, self.P, weights=True, restrictions=limits))


def _gamma(design: Design | None) -> float:
    return design.gamma if design and design.gamma is not None else np.inf


def _missed(design: Design | None, descent: Descent, backoff: float) -> bool:
    return _gamma(design) > 1.01 * backoff * descent.least


def _certified(
    loop: LPVSystem, kind: type[NormCertificate], coordinates: Coordinates
) -> NormCertificate | None:
    """Return the least bound that P = I proves in these coordinates, if it proves one."""
    criterion, identity = kind._criterion, np.eye(loop.nstates)
    plant = in_basis(NormalizedPlant.of(loop).rescaled(coordinates), identity)
    inequalities = analysis_inequalities(plant, "vertex", Lyapunov(), criterion)
    problem = Problem(inequalities, lambda v: v.scalar("gamma"), given={"P": identity})
    if plant.factors or not (solution := solve(problem, Solver(), checked=True)).feasible:
        return None
    worst, unit = worst_frozen(plant, criterion.frozen, 24), criterion.unit(coordinates)
    return kind(
        system=loop,
        status="certified",
        reason=report.proved("vertex", affine=False),
        method="vertex",
        point=plant.box.point(worst.delta),
        proof=Proof(plant.coordinates, None, Lyapunov(), solution.values),
        gamma=solution.value / unit,
        lower=worst.value / unit,
    )


def _last(count: int, name: str, total: int, kind: str, rest: str) -> list[int]:
    if isinstance(count, bool) or not isinstance(count, numbers.Integral):
        raise TypeError(f"{name} is {count!r}. Give a whole number.")
    if not 1 <= count < total:
        raise ValueError(
            f"{name} is {count}, and the plant has {total} {kind}. Give at least 1, and leave at "
            f"least one of the first {kind} for {rest}."
        )
    return list(range(total - count, total))
