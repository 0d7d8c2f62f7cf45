"""The operators and the methods that python-control calls by name.

They hand over to `connect`, which builds systems of every class and so is imported on use.
"""

from typing import Any

import control as ct
import numpy as np

from .not_lti import NotLTI


class Connectable(NotLTI):
    """A system whose operators keep its structure, if the other operand has one too."""

    __iter__ = None  # Indexing takes two keys, so it is no sequence.

    def __mul__(self, other: Any) -> Any:
        return _combine("__mul__", self, other)

    def __rmul__(self, other: Any) -> Any:
        return _combine("__mul__", other, self)

    def __add__(self, other: Any) -> Any:
        return _combine("__add__", self, other)

    def __radd__(self, other: Any) -> Any:
        return _combine("__add__", other, self)

    def __sub__(self, other: Any) -> Any:
        return _combine("__sub__", self, other)

    def __rsub__(self, other: Any) -> Any:
        return _combine("__sub__", other, self)

    def __neg__(self) -> Any:
        return -1 * self

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, int | float | np.number):
            return self * (1 / float(other))
        if isinstance(other, np.ndarray):  # NumPy would answer with an array of systems.
            raise TypeError("A system cannot be divided by an array. Multiply it by the inverse.")
        return self * other**-1 if isinstance(other, ct.LTI) else NotImplemented

    def __getitem__(self, key: Any) -> Any:
        from .connect.channels import select

        return select(self, key)  # type: ignore[arg-type]

    def feedback(self, other: Any = 1, sign: float = -1, params: Any = None, **kwargs: Any) -> Any:
        """Close a loop through another system. See `control_lpv.feedback`.

        Parameters
        ----------
        other : system, array or number
            The feedback path. One with no structure gives python-control's ordinary result.
        sign : float
            −1 for negative feedback.
        params : dict, optional
            Values that override those of the two systems.
        **kwargs
            `name`, `inputs`, `outputs` and `states` for the result.
        """
        from .connect.diagrams import feedback
        from .connect.parts import structured

        if (path := structured(other)) is not None:
            return feedback(self, path, sign, params=params, **kwargs)
        result = super().feedback(other, sign, params)
        result.update_names(**kwargs)
        return result

    def append(self, other: Any) -> Any:
        """Put another system beside this one. See `control_lpv.append`.

        Parameters
        ----------
        other : system, array or number
            The other system.
        """
        from .connect.diagrams import append

        return append(self, other)

    def sample(
        self,
        Ts: float,
        method: str = "zoh",
        alpha: float | None = None,
        prewarp_frequency: float | None = None,
        name: str | None = None,
        copy_names: bool = True,
        **kwargs: Any,
    ) -> Any:
        """Discretize the LTI block, and keep the static one. ``ct.c2d`` calls this.

        Parameters
        ----------
        Ts : float
            The sample time.
        method : {"zoh", "euler", "tustin", "backward_diff", "gbt"}
            "zoh" holds w as well as u over each step, and "euler" is forward Euler. Both are of
            first order and stay affine. "tustin" is of second order, and gives an LFR.
            For a model with functions of its parameters, "zoh" is exact at the middle of their
            bounds and of first order elsewhere. Every other method gives, at each p, what it gives
            for the frozen system. Rates become changes per step.
        alpha, prewarp_frequency, name, copy_names
            As in ``ct.c2d``.
        **kwargs
            `inputs`, `outputs` and `states` for the result.
        """
        from .connect.sampling import sample

        options = {"alpha": alpha, "prewarp_frequency": prewarp_frequency, "name": name}
        return sample(self, Ts, method, copy_names, **options, **kwargs)  # type: ignore[arg-type]


def _combine(operator: str, left: Any, right: Any) -> Any:
    from .connect.diagrams import series, weighted_sum
    from .connect.parts import structured

    a, b = structured(left), structured(right)
    if a is None or b is None:
        if not all(isinstance(sys, ct.NonlinearIOSystem) for sys in (left, right)):
            return NotImplemented
        return getattr(ct.NonlinearIOSystem, operator)(left, right)
    if operator == "__mul__":
        return series(b, a)
    return weighted_sum([a, b], [1, 1 if operator == "__add__" else -1])
