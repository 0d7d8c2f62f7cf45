"""LPV systems whose matrices are affine in the scheduling variables."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array, read_only, real_array
from . import display
from .delta import Delta
from .labels import DEFAULT_DT, checked_labels
from .lpv import LPVSystem
from .matrices import Matrices
from .scheduling import new_variables
from .stacks import check_axis_order, stacked_terms
from .structure import Structure


class AffineLPVSystem(LPVSystem):
    """A linear system whose matrices are M(p) = M0 + p1·M1 + ….

    Build one with `embed` or `lpvss`. With x0, u0, y0 and dx0 from `offsets`, it is::

        x' = dx0 + A(p) (x − x0) + B(p) (u − u0)        (discrete time: x[k+1] − x0 on the left)
        y  = y0  + C(p) (x − x0) + D(p) (u − u0)

    With a scheduling map it computes p itself. Without one, python-control's functions read each
    variable from `params` by its label, as a number or a function of t.
    """

    @property
    def A(self) -> Array:
        """The coefficients of A(p), of shape (1 + nscheduling, nstates, nstates)."""
        m = self._matrices
        return self._stack(m.A, m.Bw, m.Cz)

    @property
    def B(self) -> Array:
        """The coefficients of B(p), of shape (1 + nscheduling, nstates, ninputs)."""
        m = self._matrices
        return self._stack(m.Bu, m.Bw, m.Dzu)

    @property
    def C(self) -> Array:
        """The coefficients of C(p), of shape (1 + nscheduling, noutputs, nstates)."""
        m = self._matrices
        return self._stack(m.Cy, m.Dyw, m.Cz)

    @property
    def D(self) -> Array:
        """The coefficients of D(p), of shape (1 + nscheduling, noutputs, ninputs)."""
        m = self._matrices
        return self._stack(m.Dyu, m.Dyw, m.Dzu)

    def _stack(self, constant: Array, left: Array, right: Array) -> Array:
        stack = self._structure.delta.between(left, right)
        stack[0] += constant
        return read_only(stack)

    def _sections(self) -> list[display.Section]:
        m, labels = self._matrices, self.scheduling_labels
        sections: list[display.Section] = []
        for name, constant, left, right in [
            ("A", m.A, m.Bw, m.Cz),
            ("B", m.Bu, m.Bw, m.Dzu),
            ("C", m.Cy, m.Dyw, m.Cz),
            ("D", m.Dyu, m.Dyw, m.Dzu),
        ]:
            items: list[tuple[str, Array | str]] = [(f"{name}[0]", constant)]
            terms = [f"{name}[0]"]
            for k, (i, j, part) in enumerate(self._structure.delta.parts()):
                if k and (M := left[:, i] @ part @ right[j]).any():
                    items.append((f"{name}[{k}]", M if len(items) < display.MAX_ITEMS else ""))
                    terms.append(f"{labels[k - 1]}*{name}[{k}]")
            sections.append(
                (f"{name}(p) = {' + '.join(terms[:5] + ['...'] * (len(terms) > 5))}", items)
            )
        return sections + super()._sections()


def lpvss(
    A: Any,
    B: Any,
    C: Any,
    D: Any,
    *,
    bounds: Any = None,
    rates: Any = None,
    scheduling_labels: Any = None,
    dt: Any = DEFAULT_DT,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    states: Any = None,
) -> AffineLPVSystem:
    """Build an affine LPV system from the coefficients of its matrices.

    Parameters
    ----------
    A, B, C, D : array_like
        A three-dimensional ``[M0, M1, ...]`` means M0 + p1·M1 + …. Anything else is constant.
        MATLAB keeps the terms on the last axis, so pass its stacks as ``np.moveaxis(A, 2, 0)``.
        Forgetting that is an error or a warning, except where nothing tells the two apart: a cube
        in NumPy's own memory order, as from ``np.dstack``, or lists as long as their rows.
    bounds : array_like, optional
        A (low, high) pair for each scheduling variable.
    rates : array_like, optional
        A (low, high) pair for each variable's rate, per unit of time or per step.
    scheduling_labels : list of str, optional
        The variables' labels. The default is ``p[0]``, ``p[1]``, ….
    dt, name, inputs, outputs, states
        As in python-control. Left out, `dt` follows its ``default_dt``.

    Examples
    --------
    >>> sys = lpvss([[[-1]], [[-2]]], 1, 1, 0, bounds=[(0, 1)])
    >>> sys.freeze([0.5]).A
    array([[-2.]])
    """
    arguments = dict(zip("ABCD", (A, B, C, D), strict=True))
    given = {key: real_array(M, key) for key, M in arguments.items()}

    def fits(given: dict[str, Array]) -> bool:
        try:
            terms, nx = stacked_terms(given)
            new_variables(len(terms) - 1, bounds, rates, scheduling_labels)
            checked_labels(outputs, terms.shape[1] - nx, "y", "outputs")
            checked_labels(inputs, terms.shape[2] - nx, "u", "inputs")
        except ValueError:
            return False
        return True

    check_axis_order(arguments, given, fits)
    terms, nx = stacked_terms(given)
    variables = new_variables(len(terms) - 1, bounds, rates, scheduling_labels)
    structure = Structure.at_origin(*affine_lfr(terms, nx), variables)
    return AffineLPVSystem(
        structure, dt=dt, name=name, inputs=inputs, outputs=outputs, states=states
    )


def affine_lfr(coefficients: Array, nx: int) -> tuple[Matrices, Delta]:
    """Store M0, M1, … of [[A, B], [C, D]] unrounded: G picks the rows and columns that vary."""
    varies = np.abs(coefficients[1:]).sum(axis=0) > 0
    rows, columns = np.flatnonzero(varies.any(axis=1)), np.flatnonzero(varies.any(axis=0))
    parts = coefficients[1:, rows][:, :, columns]
    terms = [(k + 1, i, j, parts[k, i, j]) for k, i, j in np.argwhere(parts)]
    from_w, to_z = np.eye(varies.shape[0])[:, rows], np.eye(varies.shape[1])[columns]
    delta = Delta((len(rows), len(columns)), len(parts), terms)
    return Matrices.around(coefficients[0], from_w, to_z, nx), delta
