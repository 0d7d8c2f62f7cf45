"""One output feedback design: find the least γ, back off, and certify the returned loop."""

from __future__ import annotations

import numbers
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import InfeasibleError, LPVError
from ...lmi import Image, Problem, Size, Solver, solve, solve_and_prove
from ...lmi.backoff import ROUNDS, UNFINISHED
from ...systems.affine import AffineLPVSystem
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
from ..region import SchedulingRegion, is_mapped, over_region, shrunk
from ..scaling import conditioned, in_basis
from . import controllers
from .backoff import backed_off
from .coordinates import SynthesisCoordinates
from .descent import Descent
from .failure import cause
from .gains import Mask
from .optimum import frozen_optimum
from .pattern import Pattern, patterns
from .recovery import recover
from .stage import Stage

#: The values of γ that are tried in turn, over the one asked for.
RUNGS = (1, 1.03, 1.1, 1.5, 4, 1e2, 1e4, 1e8)
#: A proof by subdivision takes longer, so there are fewer attempts.
REGION_RUNGS = (1, 1.06, 1.15, 1.5, 4)


class SynthesisProblem:
    """A generalized plant whose last `ncon` inputs and `nmeas` outputs belong to the controller.

    The `kind` of certificate brings the criterion.
    """

    def __init__(
        self,
        P: AffineLPVSystem,
        nmeas: int,
        ncon: int,
        kind: type[NormCertificate],
        solver: Solver,
        *,
        region: bool = False,
        velocity: bool = False,
    ) -> None:
        self.P, self.kind, self.criterion, self.solver = P, kind, kind._criterion, solver
        self.velocity = velocity
        self.measured = _last(nmeas, "nmeas", P.noutputs, "outputs", "z")
        self.controls = _last(ncon, "ncon", P.ninputs, "inputs", "w")
        self.u, self.y = P.input_labels[-ncon:], P.output_labels[-nmeas:]
        check_order(P, matrices=4, signals=P.ninputs + P.noutputs)
        self.plant = conditioned(replace(NormalizedPlant.of(P), ncon=int(ncon), nmeas=int(nmeas)))
        self.region = SchedulingRegion(P, self.plant.box) if region else None
        if self.region:
            self.region.check_size(P.name)
            self.plant = replace(self.plant, box=self.region)
        self.steady = controllers.reading_controls(P, self.controls)[self.plant.box.active]
        self.patterns = self._patterns(self.steady)
        self.unfinished = False

    def _patterns(self, steady: Mask) -> list[Pattern]:
        choices = patterns(self.plant, steady, self.velocity)
        proper = self.criterion is H2 and not self.plant.step
        return [self._strictly_proper(pattern) for pattern in choices] if proper else choices

    def _strictly_proper(self, pattern: Pattern) -> Pattern:
        """Keep noise from passing straight to z, where its H2 norm would be infinite."""
        b = self.plant.blocks()
        if b.D11.any():
            raise InfeasibleError(report.FEEDTHROUGH)
        through = np.outer(b.D12.any(axis=(0, 1)), b.D21.any(axis=(0, 2)))
        # Through D22, any entry of Dk can act as any other.
        return pattern._replace(direct=pattern.direct & ~(through | (through.any() & b.D22.any())))

    def design(self, backoff: float, explain: bool = True) -> Design | None:
        """Return the design. If there is none, and `explain` is set, an error says why."""
        first = Stage(SynthesisCoordinates.balanced(self.plant), self.patterns[0], self.criterion)
        largest = first._replace(speed=np.inf if self.plant.step else 1)
        projected = bool(self.region and not self.plant.step)
        check_size(Size.of(partial(largest.inequalities, projected=projected)), self.P)
        found = not self.region and hidden_mode(self.P, len(self.u), len(self.y), interior=False)
        if found and explain:
            raise self._error(found)
        if found:
            return None
        design, descent = self._searched(backoff)
        if not (design or self.region):
            loose = self._patterns(self.steady & False)
            if (loose[0].held_rows != self.patterns[0].held_rows).any():
                self.patterns = loose  # An algebraic loop is better than no controller.
                design, descent = self._searched(backoff)
        if not design and explain:
            raise self._error(self._cause(descent, backoff))
        return design and replace(design, notes=self._notes(design, descent, backoff))

    def _searched(self, backoff: float) -> tuple[Design | None, Descent]:
        descent = self._explored(self.patterns)
        design, pattern = self._realized(descent, backoff), descent.start.pattern
        missed = descent.stages and _missed(design, descent, backoff) and not self.unfinished
        if missed and pattern.direct.any():
            # Joining the loop rounds A + B2 Dk C2, which a sensitive realization cannot bear.
            other = self._explored([pattern._replace(direct=pattern.direct & False)])
            second = self._realized(other, backoff)
            if _gamma(second) < _gamma(design):
                return second, other
        return design, descent

    def estimate(self) -> float:
        """Return about the least γ at a sample of the region, or inf unless that is quick."""
        stage = Stage(SynthesisCoordinates.balanced(self.plant), self.patterns[0], self.criterion)
        if Size.of(partial(stage.inequalities, projected=True)).seconds > 1:
            return np.inf
        descent = Descent(stage, self.solver)
        descent.run(descent.start, projected=True, rounds=4)
        return descent.least

    def _explored(self, choices: list[Pattern]) -> Descent:
        """Return the descent that gets lowest."""
        start = SynthesisCoordinates.balanced(self.plant)
        descents = [Descent(Stage(start, each, self.criterion), self.solver) for each in choices]
        for descent in descents:
            descent.run(descent.start, projected=True)
        return min(descents, key=lambda descent: descent.least)

    def _realized(self, descent: Descent, backoff: float) -> Design | None:
        """Try rising values of γ, and return the first controller that passes the check."""
        ladder = REGION_RUNGS if self.region else RUNGS
        rungs, projected, repeats = list(ladder), True, 0
        while rungs and descent.stages and self.solver.left > 0:
            gamma = descent.least * backoff * rungs[0]
            # The earliest stage with room below γ is the slowest, and the best conditioned.
            room = min((gamma / descent.least) ** 0.4, 1.5)
            stage = next(s for s in descent.stages if s.gamma <= max(gamma / room, descent.least))
            self.solver.report(f"finding a controller for gamma = {gamma:.4g}")
            solved, known = None, self.plant.box.domain.count
            for solved in backed_off(stage, gamma, descent.slowest, self.solver):
                if design := self._verified(solved, gamma, 10.0 * (1 + len(ladder) - len(rungs))):
                    return design
                if self.plant.box.domain.count > known:
                    break
            if self.plant.box.domain.count > known and repeats < ROUNDS:
                repeats += 1  # A counterexample has joined the sample.
                continue
            rungs.pop(0)
            if not solved and projected and Size.of(stage.inequalities).excess <= 1:
                # The projected LMIs may have promised more than an affine controller can give.
                descent.run(stage, projected=False)
                rungs, projected = list(ladder), False
        return None

    def _verified(self, solved: Stage, gamma: float, work: float) -> Design | None:
        """Close the loop as a user would, and return the design if a certificate holds for it."""
        P = self.P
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
            loop = controllers.closed(P, K)
            certificate = self._certified(loop, coordinates, gamma, work)
        except (LPVError, np.linalg.LinAlgError):  # I − Dk D22 or a factor of I − X Y is singular.
            return None
        if not certificate:
            return None
        needs = controllers.needs(P, K, measured=self.measured, controls=self.controls)
        return Design(
            controller=K,
            closed_loop=loop,
            certificate=certificate,
            needs=needs,
            gamma=certificate.gamma,
        )

    def _certified(
        self, loop: LPVSystem, coordinates: Coordinates, gamma: float, work: float
    ) -> NormCertificate | None:
        """Return the bound that P = I proves in these coordinates, if it proves one.

        That is the least one at the vertices. Over the region the proof needs the rest of `gamma`.
        """
        criterion, identity, solver = self.criterion, np.eye(loop.nstates), Solver()
        plant = in_basis(NormalizedPlant.of(loop).rescaled(coordinates), identity)
        if plant.factors:
            return None
        regional = self.region and is_mapped(loop, plant.box)
        plant, method = (over_region(plant, loop), "subdivision") if regional else (plant, "vertex")
        inequalities = analysis_inequalities(plant, method, Lyapunov(), criterion)
        problem = Problem(inequalities, lambda v: v.scalar("gamma"), given={"P": identity})
        solution, unit = solve(problem, solver, checked=not regional), criterion.unit(coordinates)
        if self.region and regional and solution.feasible:
            solver.deadline, solver.report = self.solver.deadline, self.solver.report
            step = max(gamma * unit / solution.value - 1, 1e-3), work
            solution = solve_and_prove(problem, solver, [step], start=solution)
            image = plant.box.domain
            assert isinstance(image, Image)
            self.region.add(image.added, plant.box)
            self.unfinished |= solution.message == UNFINISHED and not image.added
        if not solution.feasible:
            return None
        worst = worst_frozen(plant, criterion.frozen, 24)
        certificate = self.kind(
            system=loop,
            status="certified",
            reason=report.proved(method, Lyapunov(), plant.box.is_sampled),
            method=method,
            point=plant.box.point(plant.box.delta_at(worst.place)),
            proof=Proof(plant.coordinates, None, Lyapunov(), solution.values),
            over="region" if self.region else "bounds",
            gamma=solution.value / unit,
            lower=worst.value / unit,
        )
        # The proof by subdivision that has just finished is the very one that `verify` repeats.
        return certificate if (certificate._fits() if regional else certificate.verify()) else None

    def _notes(self, design: Design, descent: Descent, backoff: float) -> list[str]:
        """Say what limited a design, and what its guarantee leaves out."""
        pattern, last = descent.start.pattern, descent.stages[-1]
        notes, active = self._restrictions(pattern), np.array(self.plant.box.active, int)
        if not (self.region or pattern.controls.all()):
            notes += report.unscheduled(
                [self.P.scheduling_labels[k] for k in active[pattern.steady_rows]]
            )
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
        return (
            notes
            + report.model_notes(self.P, self.plant.box.is_sampled)
            + ([report.OFFSETS] if drifts else [])
        )

    def _restrictions(self, pattern: Pattern) -> list[str]:
        held = [label for label, on in zip(self.u, pattern.controls, strict=True) if on]
        seen = [label for label, on in zip(self.y, pattern.measurements, strict=True) if on]
        return report.constant_channels(held, [] if self.velocity else seen)

    def _cause(self, descent: Descent, backoff: float) -> Cause:
        def works(share: float) -> Design | None:
            arguments = shrunk(self.P, share), len(self.y), len(self.u), self.kind, self.solver
            smaller = SynthesisProblem(*arguments, region=True, velocity=self.velocity)
            return smaller.design(backoff, explain=False)

        G, dual = self.plant, self.plant.transposed()
        # A constant Ĉ or B̂ that loses nothing beside a weight may still be too little without one.
        choices = [
            [
                (G, self.steady[:, None] | each.controls),
                (dual, each.measurements[None].repeat(len(self.steady), 0)),
            ]
            for each in self.patterns
        ]
        said = f"no feasible gamma was found; {descent.message}"
        message = "its controllers fail the check" if descent.stages else said
        return cause(
            self.P, choices, self.solver, UNFINISHED if self.unfinished else message, works
        )

    def _error(self, found: Cause) -> InfeasibleError:
        limits = self._restrictions(self.patterns[0])
        text = report.no_design(found, self.P, weights=True, restrictions=limits)
        return InfeasibleError(text + report.unlimited(self.plant.box))


def _gamma(design: Design | None) -> float:
    return design.gamma if design and design.gamma is not None else np.inf


def _missed(design: Design | None, descent: Descent, backoff: float) -> bool:
    return _gamma(design) > 1.01 * backoff * descent.least


def _last(count: int, name: str, total: int, kind: str, rest: str) -> list[int]:
    if isinstance(count, bool) or not isinstance(count, numbers.Integral):
        raise TypeError(f"{name} is {count!r}. Give a whole number.")
    if not 1 <= count < total:
        raise ValueError(
            f"{name} is {count}, and the plant has {total} {kind}. Give at least 1, and leave at "
            f"least one of the first {kind} for {rest}."
        )
    return list(range(total - count, total))
