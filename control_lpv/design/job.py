"""The steps that every analysis takes, and the reasons that it gives."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import LPVError
from . import frozen, planning, search, solvers
from .certificate import GainCertificate, Proof
from .conditions import Conditions
from .family import Family, checked_system
from .scaling import Scaling, balancing
from .search import Budget, Outcome

Attempt = Callable[[Conditions, Budget], Outcome]

#: How many frozen systems are tried to explain a failure.
_THOROUGH = 600
#: Larger entries would overflow the scaling.
_LARGEST = 1e300


class Job:
    """One analysis: its checked arguments, its units and its method."""

    def __init__(
        self,
        sys: Any,
        signals: bool,
        lyapunov: str,
        method: str,
        solver: str | None,
        decay: float = 0.0,
        *,
        solving: bool = True,
    ) -> None:
        self.system = checked_system(sys)
        self.family = family = Family(self.system, signals=signals)
        self.plans = [planning.Plan(method)]
        if solving:
            self.plans = planning.choose(family, lyapunov, method)
        self.plan = self.plans[0]
        if solver is not None:
            solvers.candidates(solver)
        self.solver, self.decay = solver, decay
        try:
            self.samples = family.samples()
        except np.linalg.LinAlgError:  # `refuted` or the solve will report it.
            self.samples = family.matrices.outer[None] - family.shift
        if not np.abs(self.samples).max(initial=0) < _LARGEST:
            raise LPVError(
                f"The matrices of {self.system.name} have entries above {_LARGEST:g} within the "
                "bounds. Narrow the bounds, or change the units."
            )
        self.scaling: Scaling = balancing(self.samples, family.nx)

    @property
    def _common(self) -> dict[str, Any]:
        return {"system": self.system, "method": self.plan.method, "decay": self.decay}

    def refuted(self, delta: Array | None = None, budget: int = 16) -> dict[str, Any] | None:
        """Return a certificate's fields if a frozen system shows that there can be no proof."""
        family = self.family
        if delta is None:
            delta = frozen.least_stable(family, self.scaling, budget).delta
        p = family.point(delta)
        where = f" when frozen at {family.describe(p)}" if family.entering else ""
        try:
            family.frozen(delta)
            if not family.nx:
                return None
            pole, rate, accuracy = frozen.slowest_pole(family, self.scaling, delta)
        except np.linalg.LinAlgError:
            reason = f"The model is ill-posed{where}: its matrices are not finite."
            return self._common | {"status": "ill-posed", "reason": reason, "point": p}
        shown = f"{pole.real + 0.0:.6g}" + f" ± {abs(pole.imag):.6g}j" * bool(pole.imag)
        if rate > accuracy and frozen.is_blurred(family, self.scaling, delta):
            status = "marginal"
            reason = (
                f"The model has a pole near {shown}{where}, which rounding errors can move across "
                "the edge of stability. Give a better conditioned realization, such as a modal one."
            )
        elif rate > accuracy:
            status, reason = "unstable", f"The model is unstable{where}: it has the pole {shown}."
        elif rate >= -accuracy:
            status = "marginal"
            reason = f"The model has the pole {shown}{where}, which is on the edge of stability."
        elif -rate / family.period <= self.decay:
            status = "slow"
            reason = (
                f"The model has the pole {shown}{where}, which decays only at the rate "
                f"{-rate / family.period:.6g}. Ask for a smaller decay."
            )
        else:
            return None
        return self._common | {"status": status, "reason": reason, "point": p}

    def worst_gain(self) -> frozen.Worst:
        """Search the frozen systems, and take units in which the gain is about 1."""
        worst = frozen.largest_gain(self.family, self.scaling)
        if worst.value < math.inf:
            self.scaling = balancing(self.samples, self.family.nx, worst.value)
        return worst

    def lower(self, worst: frozen.Worst) -> float:
        return worst.value * self.scaling.gain if worst.value < math.inf else 0.0

    def solved(
        self, attempt: Attempt, enough: float = math.inf, *, reframe: bool = True
    ) -> Outcome:
        """Return the best outcome of the plans, and keep that plan and its conditions.

        A certified level of at most `enough` ends the search.
        """
        tried = []
        for plan in self.plans:
            try:
                c = planning.conditions(self.family, self.scaling, plan, self.decay)
            except np.linalg.LinAlgError:
                return Outcome("failed", "the loop is nearly ill-posed in the middle of the bounds")
            outcome, c = search.persevere(attempt, c, self.solver, reframe)
            tried.append((outcome, plan, c))
            if outcome.values is not None and outcome.gamma <= enough:
                break
        outcome, self.plan, self.conditions = min(reversed(tried), key=lambda entry: entry[0].rank)
        if self.plan.varying and (outcome.values is None or outcome.gamma > enough):
            # A constant matrix is an affine one too, but very large rates hide it from the solver.
            plan = self.plans[-1]._replace(varying=(), pieces=0)
            c = planning.conditions(self.family, self.scaling, plan, self.decay)
            constant, c = search.persevere(attempt, c, self.solver, reframe)
            better = outcome.values is None or constant.gamma < outcome.gamma * 0.999
            if constant.values is not None and better:
                outcome, self.plan, self.conditions = constant, plan, c
        return outcome

    def stable(self) -> dict[str, Any]:
        return self.fields(self.solved(search.feasible))

    def gain_certificate(self, outcome: Outcome, worst: frozen.Worst) -> GainCertificate:
        fields: dict[str, Any] = {"point": self.family.point(worst.delta)} | self.fields(outcome)
        if outcome.values and outcome.doubtful:
            fields["reason"] += (
                " The solver was inaccurate, so the level may be above their optimum."
            )
        lower = (
            worst.value if fields["status"] in ("certified", "infeasible", "failed") else math.inf
        )
        return GainCertificate(**fields, gamma=outcome.gamma / self.scaling.gain, lower=lower)

    def fields(self, outcome: Outcome) -> dict[str, Any]:
        """Return a certificate's fields."""
        plan, fields = self.plan, self._common | {"status": outcome.status}
        kind = f"{plan.method} inequalities with {'an affine' if plan.varying else 'a constant'}"
        if outcome.values is not None:
            proof = Proof(self.family, self.scaling, self.conditions, outcome.values)
            return fields | {"reason": f"The {kind} Lyapunov matrix hold.", "proof": proof}
        if refuted := self.refuted(budget=_THOROUGH):
            return refuted
        if outcome.status == "failed" or not self.family.active:
            # A stable LTI system has a Lyapunov matrix, whatever the solver says.
            reason = (
                f"The computation failed ({outcome.message}), which says nothing about the model. "
                "Try another solver or method, or remove modes that are very fast or very slow."
            )
            return fields | {"status": "failed", "reason": reason}
        remedies = ["method='vertex'"] * (plan.method != "vertex" and plan.vertices_possible)
        remedies += ["lyapunov='affine' with rates"] * (not plan.varying)
        remedies += ["a smaller decay"] * bool(self.decay) + ["narrower bounds"]
        none = "no solution" + " that the solver can resolve" * outcome.doubtful
        reason = (
            f"The {kind} Lyapunov matrix have {none} ({outcome.message}), although every "
            f"frozen system that was tried is stable. Try {', or '.join(remedies)}."
        )
        return fields | {"reason": reason}
