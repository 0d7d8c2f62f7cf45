"""The check that accepts a solution, with all rounding errors counted."""

from __future__ import annotations

import numpy as np

from .images import Image
from .inequalities import Inequalities
from .rounding import is_positive
from .subdivision import Effort, Verdict, prove
from .variables import Mismatch, Values, Variables


@np.errstate(all="ignore")
def check(inequalities: Inequalities, values: Values, effort: Effort | None = None) -> Verdict:
    """Try to prove that the values satisfy the strict inequalities at all of their points.

    The counterexamples that are found for an `Image` join its sample.
    """
    cells = 0
    try:
        strict = [each for each in inequalities(Variables(values, rounded=True)) if each.strict]
        finite = [each for each in strict if not isinstance(each.over, Image)]
        if not all(is_positive(M) for each in finite for M in each.batches()):
            return Verdict(False)
        for each in strict:
            if isinstance(each.over, Image):
                verdict = prove(each, effort or Effort())
                cells += verdict.cells
                if not verdict:
                    each.over.add(verdict.counterexamples)
                    return verdict._replace(cells=cells)
    except Mismatch:
        return Verdict(False)
    return Verdict(True, cells)


def holds(inequalities: Inequalities, values: Values) -> bool:
    """Whether the values are proved to satisfy the inequalities.

    Examples
    --------
    >>> from control_lpv.lmi import Vertices, negative, positive
    >>> def lyapunov(v):
    ...     P = v.symmetric("P", 1)
    ...     yield positive(P)
    ...     yield negative(lambda a: P * a[:, None], Vertices([[-2, -1e-30]]))
    >>> holds(lyapunov, {"P": np.eye(1)}), holds(lyapunov, {"P": -np.eye(1)})
    (True, False)
    """
    return check(inequalities, values).proved
