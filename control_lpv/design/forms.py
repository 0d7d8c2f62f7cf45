"""A model's matrices on the normalized box, in scaled units.

They are `Rounded` sets that hold the exact result of each conversion. What is proved for these
sets is therefore proved for the user's own numbers.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from ..arrays import Array
from ..linalg import RANK_TOLERANCE, equilibrate
from .expressions import block
from .family import Family
from .rounding import Rounded
from .scaling import Scaling, node_units


@dataclass(frozen=True)
class Form:
    """[x', y] = (outer + Σ δ_k terms[k]) [x, u] + from_w w, with z = to_z [x, u] + Dzw w.

    The loop is closed by w = diag(δ_k·I) z, with blocks of these `sizes`. A form has either terms
    or a loop. In discrete time x[k+1] = x + step·x', and otherwise `step` is zero. If there is
    a `frame`, the state is that matrix times the scaled state.
    """

    nx: int
    step: float
    outer: Any
    terms: Sequence[Any]
    from_w: Any
    to_z: Any
    Dzw: Any
    sizes: Sequence[int]
    frame: Array | None = None

    def mapped(self, function: Callable[[Any], Any]) -> Form:
        changed = {key: function(getattr(self, key)) for key in ("outer", "from_w", "to_z", "Dzw")}
        return replace(self, terms=[function(M) for M in self.terms], **changed)

    def transposed(self) -> Form:
        """The dual system, whose frozen matrices are the transposes."""
        form = self.mapped(lambda M: M.T)
        return replace(form, from_w=form.to_z, to_z=form.from_w)


def affine_form(family: Family, scaling: Scaling) -> Form:
    """Return the form with terms, of a family that is affine."""
    m = family.matrices
    from_w, to_z = Rounded(m.from_w), Rounded(m.to_z)
    outer = Rounded(m.outer) - family.shift + from_w @ _central_gain(family) @ to_z
    terms = [
        scaling.applied(from_w[:, i] @ part @ to_z[j] * radius)
        for (i, j, part), radius in zip(family.parts, family.radius, strict=True)
    ]
    rows, columns = outer.shape
    L, R, Dzw = (Rounded(np.zeros(shape)) for shape in [(rows, 0), (0, columns), (0, 0)])
    step = scaling.time * family.discrete
    return Form(m.nx, step, scaling.applied(outer), terms, L, R, Dzw, [0] * len(terms))


def loop_form(family: Family, scaling: Scaling) -> Form:
    """Return the form with a loop. It raises LinAlgError if that is ill-posed at the center."""
    if not family.affine:
        return _balanced(_rational(family, scaling))
    form = affine_form(family, scaling)
    L, R, sizes, rest = _factored(form.terms, form.outer.shape, _singular_factors)
    loop: dict[str, Any]
    loop = {"from_w": Rounded(L), "to_z": Rounded(R), "Dzw": Rounded(np.zeros((len(R), len(R))))}
    return _balanced(replace(form, outer=form.outer.widened(rest), terms=[], sizes=sizes, **loop))


def reframed(form: Form) -> Form | None:
    """Return the form in coordinates that balance its Gramians, or None if that changes little.

    This cures what no diagonal scaling can, such as the companion form of a fast-sampled system.
    The Gramians are inaccurate in just those cases, so the step is repeated.
    """
    nx, result, frame = form.nx, form, np.eye(form.nx)
    try:
        for _ in range(4 * bool(nx)):
            floats = result.mapped(lambda M: M.value)
            reach, sight = _gramian_root(floats), _gramian_root(floats.transposed())
            U, sizes, _ = np.linalg.svd(sight.T @ reach)
            frame = (U / np.sqrt(sizes)).T @ sight.T @ frame
            left = scipy.linalg.block_diag(frame, np.eye(form.outer.shape[0] - nx))
            rest = np.eye(form.outer.shape[1] - nx)
            right = block([[Rounded(frame).inverse(), None], [None, rest]])
            outer, *terms = (left @ M @ right for M in [form.outer, *form.terms])
            result = replace(form, outer=outer, terms=terms, frame=frame)
            result = _balanced(replace(result, from_w=left @ form.from_w, to_z=form.to_z @ right))
    except (np.linalg.LinAlgError, ValueError):
        return None
    return result if nx and np.linalg.cond(frame) > 10 else None


def _gramian_root(f: Form) -> Array:
    """Return a regular factor of the controllability Gramian, with each δ as a source too."""
    nx = f.nx
    A, B = f.outer[:nx, :nx], np.hstack([f.outer[:nx, nx:], f.from_w[:nx]])
    bilinear = np.linalg.inv(np.eye(nx) + f.step / 2 * A)

    def gramian(source: Array) -> Array:
        source = source + (1e-8 * np.abs(source).max() or 1.0) * np.eye(nx)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return scipy.linalg.solve_continuous_lyapunov(
                bilinear @ A, -bilinear @ source @ bilinear.T
            )

    first = scipy.linalg.block_diag(gramian(B @ B.T), np.eye(f.outer.shape[1] - nx))
    sizes, vectors = np.linalg.eigh(
        gramian(sum((M[:nx] @ first @ M[:nx].T for M in f.terms), B @ B.T))
    )
    if not np.abs(sizes).max() > 0:
        raise np.linalg.LinAlgError("The Gramian is zero or not finite.")
    return vectors * np.sqrt(np.maximum(np.abs(sizes), 1e-14 * np.abs(sizes).max()))


def block_sizes(family: Family) -> list[int]:
    """Return the sizes that `loop_form` can be expected to have, at little cost."""
    from_w, to_z = family.matrices.from_w, family.matrices.to_z
    parts = (from_w[:, i] @ M @ to_z[j] if family.affine else M for i, j, M in family.parts)
    return [len(_skeleton(M)[1]) for M in parts]


def _central_gain(family: Family) -> Rounded:
    gain = Rounded(np.zeros(family.delta.shape))
    for value, (i, j, part) in zip([1.0, *family.center], family.delta.parts(), strict=True):
        place = np.ix_(i, j)
        total = gain[place] + Rounded(part) * value
        gain.mid[place], gain.radius[place] = total.mid, total.radius
    return gain


def _rational(family: Family, scaling: Scaling) -> Form:
    m, terms = family.matrices, []
    for (i, j, part), radius in zip(family.parts, family.radius, strict=True):
        term = np.zeros(family.delta.shape)
        term[np.ix_(i, j)] = part
        terms.append(Rounded(term) * radius)
    L, R, sizes, rest = _factored(terms, family.delta.shape, _skeleton)
    gain = _central_gain(family).widened(rest)
    inverse = (np.eye(m.nz) - m.Dzw @ gain).inverse()
    to_z, Dzw = inverse @ m.to_z, inverse @ m.Dzw @ L
    outer = Rounded(m.outer) - family.shift + m.from_w @ gain @ to_z
    return Form(
        nx=m.nx,
        step=scaling.time * family.discrete,
        outer=scaling.applied(outer),
        terms=[],
        from_w=m.from_w @ (L + gain @ Dzw) * scaling.rows(m.nx + m.ny),
        to_z=R @ to_z * scaling.columns(m.nx + m.nu),
        Dzw=R @ Dzw,
        sizes=sizes,
    )


def _factored(
    terms: Sequence[Rounded], shape: Any, factors: Callable[[Array], tuple[Array, Array]]
) -> tuple[Array, Array, list[int], Array]:
    """Write Σ δ_k terms[k] as L diag(δ_k·I) R, and bound what that leaves out."""
    pairs = [factors(M.value) for M in terms]
    rest = np.zeros(shape)
    for M, (left, right) in zip(terms, pairs, strict=True):
        rest += (M - Rounded(left) @ right).largest
    L = np.hstack([np.zeros((shape[0], 0)), *(left for left, _ in pairs)])
    R = np.vstack([np.zeros((0, shape[1])), *(right for _, right in pairs)])
    return L, R, [len(right) for _, right in pairs], rest


def _skeleton(M: Array) -> tuple[Array, Array]:
    """Factor M through some of its own columns, which needs no common units."""
    rows, columns = equilibrate(np.abs(M))
    scaled = rows[:, None] * M * columns
    rank = int((scipy.linalg.svdvals(scaled) > RANK_TOLERANCE).sum()) if M.any() else 0
    if not rank:
        return M[:, :0], M[:0]
    j = np.sort(scipy.linalg.qr(scaled, pivoting=True, mode="r")[1][:rank])
    i = scipy.linalg.qr(scaled[:, j].T, pivoting=True, mode="r")[1][:rank]
    return M[:, j], np.linalg.solve(scaled[np.ix_(i, j)], scaled[i]) * columns[j, None] / columns


def _singular_factors(M: Array) -> tuple[Array, Array]:
    """Factor M evenly, and keep its rows and columns of zeros."""
    if not M.any():
        return M[:, :0], M[:0]
    i, j = np.flatnonzero(M.any(axis=1)), np.flatnonzero(M.any(axis=0))
    U, s, Vt = np.linalg.svd(M[np.ix_(i, j)])
    root = np.sqrt(s[s > RANK_TOLERANCE / 10 * s[0]])
    left, right = np.zeros((len(M), len(root))), np.zeros((len(root), M.shape[1]))
    left[i], right[:, j] = U[:, : len(root)] * root, root[:, None] * Vt[: len(root)]
    return left, right


def _balanced(form: Form) -> Form:
    """Scale each channel of the loop against the rest of the system."""
    n = form.Dzw.shape[0]
    graph = np.zeros((n + 1, n + 1))
    graph[:n, :n] = np.abs(form.Dzw.value)
    graph[:n, n] = np.abs(form.to_z.value).max(axis=1, initial=0)
    graph[n, :n] = np.abs(form.from_w.value).max(axis=0, initial=0)
    units = node_units(graph)
    d = 2.0 ** np.round(np.log2(units[:n] / units[n]))
    to_z, Dzw = form.to_z * (1 / d[:, None]), form.Dzw * (d / d[:, None])
    return replace(form, from_w=form.from_w * d, to_z=to_z, Dzw=Dzw)
