"""The inequalities that prove stability or a gain, written once for the solver and the check.

With V = xᵀ P(δ) x, each set implies P(δ) ≻ 0 and, for (x, u) ≠ 0,

    V' + decay·V + |y|²/γ − γ |u|² < 0

on the whole box. In discrete time V' is the change of V in a step, over the step's length.
At x = 0, u = 0 this also rules out a non-zero solution of the loop, which is so well-posed.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .corners import Corner, corners
from .expressions import block, he, symmetric
from .forms import Form
from .rounding import Rounded, is_positive

#: A letter, and the number of a variable or −1. P is the Lyapunov matrix and its terms, S and T
#: bound their rates and sizes, D and G are scalings, and Y is a slack matrix.
Key = tuple[str, int]
Values = Mapping[Key, Any]
P0: Key = ("P", -1)


class Inequality(NamedTuple):
    """A matrix that must be positive definite.

    Attributes
    ----------
    states
        The first row of each block that belongs to the state.
    level
        The rows whose diagonal entry has the term γ.
    """

    matrix: Any
    states: Sequence[int] = (0,)
    level: Sequence[int] = ()


@dataclass(frozen=True)
class Conditions:
    """One set of inequalities for one form.

    Attributes
    ----------
    method
        "vertex" or "multiplier".
    rates
        The range of each rate, for the variables that P depends on.
    pieces
        Into how many parts a range is split to bound the product of P(δ) and the matrices.
    """

    form: Form
    method: str
    decay: float
    rates: Mapping[int, tuple[float, float]]
    pieces: int = 0

    def unknowns(self) -> dict[Key, tuple[int, int]]:
        """Return the shapes. G is skew-symmetric, Y is full, and the others are symmetric."""
        f, square = self.form, (self.form.nx, self.form.nx)
        shapes = {("P", k): square for k in [-1, *self.rates]}
        if self.method == "multiplier":
            shapes |= {(letter, k): square for k in self.rates for letter in "ST"}
            for k, size in enumerate(f.sizes):
                n = size + (k in self.rates) * f.nx * (2 if f.step else 1)
                shapes |= {("D", k): (n, n), ("G", k): (n, n)}
        elif sum(f.sizes):
            shapes["Y", -1] = (f.outer.shape[1] + sum(f.sizes), sum(f.sizes))
        return shapes

    def inequalities(self, v: Values, gamma: Any, *, exact: bool = False) -> Iterator[Inequality]:
        """Yield the inequalities, with bounds on their rounding errors if `exact`."""
        if exact:
            v, gamma = {key: Rounded.of(M) for key, M in v.items()}, Rounded.of(gamma)
        form = self.form if exact else self.form.mapped(lambda M: M.value)
        if self.method == "multiplier":
            return self._multiplier(form, v, gamma)
        return self._vertex(form, v, gamma)

    def hold(self, values: Values, gamma: float) -> bool:
        """Whether the values are proved to satisfy the inequalities."""
        if {key: M.shape for key, M in values.items()} != self.unknowns():
            return False
        for (letter, _), M in values.items():
            mid = Rounded.of(M).mid
            if letter != "Y" and not np.array_equal(mid.T, -mid if letter == "G" else mid):
                return False
        with np.errstate(all="ignore"):
            built = self.inequalities(values, gamma, exact=True)
            return all(is_positive(inequality.matrix) for inequality in built)

    def _vertex(self, f: Form, v: Values, gamma: Any) -> Iterator[Inequality]:
        """The inequality at each corner. A loop enters by Finsler's lemma, with a constant Y."""
        s = _Signals(f, sum(f.sizes), schur=bool(f.step and self.pieces))
        for signs in itertools.product((-1.0, 1.0), repeat=len(self.rates)):
            yield Inequality(_combined(v, dict(zip(self.rates, signs, strict=True))))
        owners = np.repeat(np.arange(len(f.sizes)), f.sizes)
        terms = [M @ s.XU for M in f.terms]
        bends = {k: s.product(v["P", k], terms[k][: f.nx]) for k in self.rates if self.pieces}
        each = [corners(self.rates.get(k), f.step, self.pieces) for k in range(len(f.sizes))]
        point: Sequence[Corner]
        for point in itertools.product(*each):
            out = sum((M * c.now for M, c in zip(terms, point, strict=False)), s.out)
            own = self.decay * _combined(v, {k: point[k].now for k in self.rates})
            rest = s.X.T @ sum((v["P", k] * point[k].rate for k in self.rates), own) @ s.X
            if len(owners):
                delta = np.array([c.now for c in point])[owners, None]
                rest = rest + he(v["Y", -1] @ (s.W - s.Z * delta))
            after = _combined(v, {k: point[k].after for k in self.rates})
            M = s.dissipation(rest, out, gamma, after) + s.product(after, out[: f.nx])
            for k, bend in bends.items():
                M = M - bend * point[k].spread * point[k].spread if point[k].spread else M
            yield s.inequality(-M)

    def _multiplier(self, f: Form, v: Values, gamma: Any) -> Iterator[Inequality]:
        """The S-procedure with the scalings of Fan, Tits and Doyle for real parameters.

        For w = δ z with |δ| ≤ 1, zᵀ D z − wᵀ D w ≥ 0 if D ⪰ 0, and zᵀ G w = 0 if G is skew. Where
        P depends on δ, the products δ·x and δ·x' join that variable's channels.
        """
        nx, copies = f.nx, 2 if f.step else 1
        s = _Signals(f, sum(f.sizes) + len(self.rates) * copies * nx, schur=False)
        X, dX, P = s.X, s.out[:nx], v[P0]
        PX, PdX, rest = P @ X, P @ dX if f.step else None, np.zeros((s.size, s.size))
        least, next_x = P, X + dX * f.step
        ends, spare = np.cumsum([0, *f.sizes]), sum(f.sizes)
        for k in range(len(f.sizes)):
            z, w = s.Z[ends[k] : ends[k + 1]], s.W[ends[k] : ends[k + 1]]
            if k in self.rates:
                extra, spare = s.W[spare : spare + copies * nx], spare + copies * nx
                z, w = block([[z], [X], [dX]][: copies + 1]), np.vstack([w, extra])
                term, speed, size = v["P", k], v["S", k], v["T", k]
                PX = PX + term @ extra[:nx]
                PdX = PdX + term @ extra[nx:] if f.step else None
                rest, least = rest + next_x.T @ speed @ next_x, least - size
                yield from (Inequality(speed - term * rate) for rate in self.rates[k])
                yield from (Inequality(size - term * sign) for sign in (-1.0, 1.0))
            D, G = v["D", k], v["G", k]
            rest = rest + z.T @ D @ z - w.T @ D @ w + he(z.T @ G @ w)
            yield Inequality(D, ())
        yield Inequality(least)
        rest = rest + he(PX.T @ (dX + X * (self.decay / 2)))
        if f.step:
            rest = rest + he(dX.T @ PdX) * (f.step / 2)
        yield s.inequality(-s.dissipation(rest, s.out, gamma, P))


def _combined(v: Values, delta: Mapping[int, float]) -> Any:
    return sum((v["P", k] * value for k, value in delta.items()), v[P0])


class _Signals:
    """The rows that give each signal from [x, u, w], and the parts of the main inequality.

    Its Schur complements add rows for y, and if `schur` for the term step·x'ᵀ P x'.
    """

    def __init__(self, f: Form, channels: int, schur: bool) -> None:
        self.nx, self.step, self.schur = f.nx, f.step, schur
        self.ny, width = f.outer.shape[0] - f.nx, f.outer.shape[1]
        self.size = width + channels
        self.XU, self.W = np.vsplit(np.eye(self.size), [width])
        self.X, self.U = np.vsplit(self.XU, [f.nx])
        own = self.W[: sum(f.sizes)]
        self.out, self.Z = f.outer @ self.XU + f.from_w @ own, f.to_z @ self.XU + f.Dzw @ own

    def product(self, P: Any, dX: Any) -> Any:
        """The part in which P multiplies x'. With `schur` it is bilinear in the two."""
        PdX = P @ dX
        first = he(self.X.T @ PdX)
        if self.step and not self.schur:
            first = first + dX.T @ PdX * self.step
        rows = [[first], [None, np.zeros((self.ny, self.ny))]]
        if self.schur:
            rows.append([PdX * math.sqrt(self.step), None, np.zeros((self.nx, self.nx))])
        return symmetric(rows)

    def dissipation(self, rest: Any, out: Any, gamma: Any, P: Any) -> Any:
        """All but the `product`."""
        rows = [[rest - gamma * (self.U.T @ self.U)], [out[self.nx :], -gamma * np.eye(self.ny)]]
        return symmetric([*rows, [None, None, -P]] if self.schur else rows)

    def inequality(self, M: Any) -> Inequality:
        last = self.size + self.ny
        level = [*range(self.nx, len(self.XU)), *range(self.size, last)]
        return Inequality(M, (0, last) if self.schur else (0,), level)
