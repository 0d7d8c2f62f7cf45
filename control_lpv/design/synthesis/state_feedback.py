"""One state feedback design: find a gain, close the loop, and certify it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...arrays import Array, read_only
from ...errors import InfeasibleError
from ...lmi import Effort, Solver, Verdict
from ...systems.affine import AffineLPVSystem
from ...systems.connect.join import join
from ...systems.connect.wiring import Wiring
from ...systems.labels import distinct, numbered
from ...systems.lpv import LPVSystem
from ...systems.matrices import Matrices
from .. import report
from ..arguments import TooLarge, check_order, check_size, check_vertices
from ..box import SchedulingBox
from ..diagnosis import Cause
from ..hautus import hidden_mode
from ..lyapunov import Lyapunov
from ..proof import Proof
from ..region import SchedulingRegion
from ..scope import CLEARLY_BETTER
from . import controllers
from .cost import CostCertificate, StateFeedback, regulator_box
from .failure import cause
from .gains import Mask
from .regional_regulator import RegionalRegulator
from .regulator import Candidate, Regulator

Kind = TypeVar("Kind", bound=Regulator)


class RegulatorProblem:
    """A model with the cost [x, u]ᵀ W [x, u].

    Attributes
    ----------
    steady
        Which of the active variables are computed from a control.
    """

    def __init__(self, model: AffineLPVSystem, W: Array, decay: float, solver: Solver) -> None:
        self.model, self.W, self.decay, self.solver = model, W, decay, solver
        self.F = np.concatenate([model.A, model.B], axis=2)
        self.box = regulator_box(model, self.F)
        self.steady = controllers.reading_controls(model, range(model.ninputs))[self.box.active]

    def on_bounds(self, advising: bool) -> StateFeedback | None:
        """Design for the box. If `advising`, compare with the region, and leave failures to it."""
        model = self.model
        check_vertices(model, "lqr")
        regulator = self._regulator(Regulator, self.box, self.steady)
        found = hidden_mode(model, model.ninputs, decay=self.decay, interior=False)
        design = None if found else self._at_vertices(regulator)
        if not (design or found) and (free := regulator.held & self.steady[:, None]).any():
            # An algebraic loop is better than no controller.
            regulator = self._regulator(Regulator, self.box, self.steady & False)
            design = self._at_vertices(regulator) if (free & ~regulator.held).any() else None
        if design or advising:
            return self._advised(design) if design and advising else design
        varying = self.F[1:, :, model.nstates :].any(axis=(0, 1))
        limits = report.constant_gain([model.input_labels[k] for k in np.flatnonzero(varying)])
        why = found or self._cause(regulator)
        raise InfeasibleError(report.no_design(why, model, decay=self.decay, restrictions=limits))

    def on_region(self) -> StateFeedback:
        design, regulator = self._subdivided()
        if not design:
            why = self._cause(regulator)
            raise InfeasibleError(report.no_design(why, self.model, decay=self.decay))
        return design

    def _regulator(self, kind: type[Kind], box: SchedulingBox, steady: Mask) -> Kind:
        model = self.model
        if box.active:
            check_order(model, matrices=2)
        per_step = self.decay * float(model.dt or 1)
        regulator = kind(box, self.F, self.W, model._discrete, per_step, steady)
        if box.active:
            check_size(regulator.size(), model)
        return regulator

    def _at_vertices(self, regulator: Regulator) -> StateFeedback | None:
        designs = (self._design(found, "vertex") for found in regulator.candidates(self.solver))
        return next((each for each in designs if each and each.certificate.verify()), None)

    def _subdivided(self) -> tuple[StateFeedback | None, Regulator]:
        region, designs = SchedulingRegion(self.model, self.box), []
        regulator = self._regulator(RegionalRegulator, region, self.steady)

        def prover(found: Candidate, effort: Effort) -> Verdict:
            if not (design := self._design(found, "subdivision")):
                return Verdict(False)
            if verdict := design.certificate._check(effort):
                designs.append(design)
            region.add(verdict.counterexamples, design.certificate._box)
            return verdict

        regulator.prove(self.solver, prover)
        return (designs[0] if designs else None), regulator

    def _cause(self, regulator: Regulator) -> Cause:
        def works(model: AffineLPVSystem) -> StateFeedback | None:
            return RegulatorProblem(model, self.W, self.decay, self.solver)._subdivided()[0]

        choices = [[(regulator.plant, regulator.loosest)]]
        return cause(self.model, choices, self.solver, regulator.message, works, self.decay)

    def _advised(self, design: StateFeedback) -> StateFeedback:
        """Add a note if the cost at a sample of the region is clearly lower."""
        with suppress(TooLarge, np.linalg.LinAlgError):
            if len(self.box.active) > 1:
                region = SchedulingRegion(self.model, self.box)
                regulator = self._regulator(RegionalRegulator, region, self.steady)
                share = regulator.least_share(design.certificate.lyapunov(), self.solver)
                if share < CLEARLY_BETTER:
                    note = report.region_is_better(f"about {share:.0%} of this cost")
                    return replace(design, notes=[*design.notes, note])
        return design

    def _design(self, found: Candidate, method: str) -> StateFeedback | None:
        """Close the loop. The design's certificate is still to be checked."""
        model, m = self.model, self.model.ninputs
        if not np.isfinite(found.gains).all():
            return None
        K = controllers.controller(
            model,
            -found.gains,
            inputs=distinct([label.replace(".", "_") for label in model.state_labels]),
            outputs=model.input_labels,
            input_trim=model.offsets.x,
            output_trim=model.offsets.u,
        )
        measured = _with_states(model)
        loop = proved = _closed(model, measured, K, model.output_labels)
        if not isinstance(loop, AffineLPVSystem) and model.D.any():
            # D(p) K(p) is quadratic in p, but the proof does not concern the outputs.
            proved = _closed(model, measured, K, [])
        regional = method != "vertex"
        sampled = regional and controllers.is_black_box(model)
        certificate = CostCertificate(
            system=proved,
            status="certified",
            reason=report.proved(method, False, sampled),
            method=method,
            decay=self.decay,
            proof=Proof(found.coordinates, None, Lyapunov(), {"P": found.P}),
            over="region" if regional else "bounds",
            open_loop=read_only(self.F),
            gains=read_only(-K.D),
            weights=read_only(self.W),
        )
        notes = controllers.loop_notes(model, K, controls=range(m))
        notes += report.model_notes(model, sampled)
        if not regional:
            held = np.flatnonzero(model.B[1:].any(axis=(0, 1)))
            notes += report.constant_gain([model.input_labels[k] for k in held])
        steady = np.array(self.box.active, int)[self.steady]
        free = K.D[1:].any() if regional else not model.B[1:].any(axis=(0, 1)).all()
        if free and not K.D[1 + steady].any():
            notes += report.unscheduled([model.scheduling_labels[k] for k in steady])
        if not found.optimal:
            notes.append(report.COST_NOT_MINIMIZED)
        if drifts := bool(model.offsets.dx.any() or model.offsets.dx_p.any()):
            notes.append(report.DRIFT)
        states = range(model.noutputs, measured.noutputs)
        return StateFeedback(
            controller=K,
            closed_loop=loop,
            certificate=certificate,
            needs=controllers.needs(measured, K, measured=states, controls=range(m)),
            notes=notes,
            _drifts=drifts,
        )


def _with_states(model: AffineLPVSystem) -> AffineLPVSystem:
    """Return the model with the outputs [y, x]."""
    s, m = model._structure, model._matrices
    whole = np.vstack([m.whole, np.eye(m.nx, m.whole.shape[1])])
    matrices, constants = Matrices.split(whole, m.nx, m.nw, m.nz), np.append(s.constants, s.x0)
    result = AffineLPVSystem(
        replace(s, matrices=matrices, constants=constants),
        dt=model.dt,
        name=model.name,
        inputs=model.input_labels,
        states=model.state_labels,
    )
    result.params.update(model.params)
    return result


def _closed(
    model: AffineLPVSystem, measured: AffineLPVSystem, K: AffineLPVSystem, outputs: list[str]
) -> LPVSystem:
    """Return the loop from d to y, with u = K x + d."""
    n, m, ny = model.nstates, model.ninputs, model.noutputs
    y, x, u, _ = np.vsplit(np.eye(ny + 2 * (n + m)), np.cumsum([ny, n, m]))
    wiring = Wiring(np.vstack([u, x])[:, : ny + n + m], np.eye(m + n, m), y[: len(outputs)])
    taken = model.state_labels + model.output_labels + model.scheduling_labels
    return join(
        [measured, K],
        wiring,
        name=controllers.loop_name(model),
        inputs=distinct(numbered("d", m) if m > 1 else ["d"], taken),
        outputs=outputs,
        states=model.state_labels,
    )
