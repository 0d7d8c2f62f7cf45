"""Versions for signals of the NumPy and SciPy routines that need plain numbers."""

from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import scipy.linalg

from ..blocks.tables import interpolate
from ..expression.graph import ONE, ZERO, Node
from .kinds import NUMPY
from .paths import current, refuse
from .signals import (
    ROUTINES,
    apply,
    as_array,
    converted,
    each,
    has_signals,
    holds_bools,
    node_of,
    of_kind,
    plain,
    where,
    wrap,
)

#: The largest matrix of signals that is inverted. Cofactors take time of order 2ⁿ n².
MAX_MATRIX = 8


def _replaces(*functions: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(routine: Callable[..., Any]) -> Callable[..., Any]:
        ROUTINES.update(dict.fromkeys(functions, routine))
        return routine

    return register


ROUTINES[np.sinc] = partial(apply, "sinc")
ROUTINES[np.fix] = partial(apply, "trunc")
ROUTINES[np.real] = ROUTINES[np.real_if_close] = lambda value: value
ROUTINES[np.imag] = partial(each, lambda value: 0.0)


@_replaces(np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.copy)
def _array(value: Any, dtype: Any = None, **options: Any) -> Any:
    array = as_array(np.array(value, **options))
    return array if dtype is None else array.astype(dtype)


@_replaces(np.asarray, np.asanyarray)
def _view(value: Any, dtype: Any = None, **options: Any) -> Any:
    # These return the array itself, so that writing to the result changes it.
    same = isinstance(value, np.ndarray) and np.dtype(dtype) == float
    return value if same else _array(value, dtype, **options)


@_replaces(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _array(np.broadcast_to(np.asarray(fill_value, dtype=object), shape), dtype)


def _like(fill: Any, a: Any, dtype: Any = None, shape: Any = None) -> Any:
    fill = converted(fill, holds_bools(a)) if dtype is None else fill
    return _full(np.shape(a) if shape is None else shape, fill, dtype)


ROUTINES[np.zeros_like] = ROUTINES[np.empty_like] = partial(_like, np.float64(0))
ROUTINES[np.ones_like] = partial(_like, np.float64(1))
ROUTINES[np.full_like] = lambda a, fill_value, *args, **kw: _like(fill_value, a, *args, **kw)


@_replaces(np.where)
def _where(condition: Any, *values: Any) -> Any:
    return where(condition, *values) if values else np.where(as_array(condition).astype(bool))


@_replaces(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@_replaces(np.piecewise)
def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    conditions = as_array(condlist).reshape(-1, *np.shape(x))
    values = [f(x, *args, **options) if callable(f) else f for f in funclist]
    # Unlike in np.select, the last condition that holds wins.
    return _select(conditions[::-1], values[: len(conditions)][::-1], *values[len(conditions) :])


@_replaces(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **limits: Any) -> Any:
    for name, limit in ("maximum", limits.get("min", a_min)), ("minimum", limits.get("max", a_max)):
        a = apply("positive", a) if limit is None else apply(name, a, limit)
    if out is not None:
        out[...] = a
    return a if out is None else out


@_replaces(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    return each(lambda value: round(of_kind(value, NUMPY), decimals), a)


@_replaces(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, *pads: Any, **ends: Any) -> Any:
    subtract = np.diff.__wrapped__  # type: ignore[attr-defined]
    if not all(map(holds_bools, [a, *pads, *ends.values()])):
        return as_array(subtract(as_array(a).astype(float), n, axis, *pads, **ends))
    # The difference of two bools is whether they differ.
    for _ in range(n):
        a = as_array(subtract(as_array(a).astype(float), 1, axis, *pads, **ends)) != 0
        pads, ends = (), {}
    return a


@_replaces(np.isclose)
def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return each(lambda p, q: apply("less_equal", abs(p - q), atol + rtol * abs(q)), a, b)


@_replaces(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    if has_signals([xp, fp]):
        refuse("the table given to np.interp depends on signals")
    xp, fp = np.array(plain(xp), dtype=float), np.array(plain(fp), dtype=float)
    result = each(lambda value: wrap(interpolate(node_of(value), xp, fp)), x)
    if left is not None:
        result = where(apply("less", x, xp[0]), left, result)
    return result if right is None else where(apply("greater", x, xp[-1]), right, result)


@_replaces(np.linalg.norm, scipy.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = as_array(x)
    if ord not in (None, "fro") and x.ndim > 1 and not isinstance(axis, int):
        refuse("an induced norm of a matrix of signals is not supported")
    if ord in (None, "fro", 2):
        return abs(x.flat[0]) if x.size == 1 else np.sqrt((x * x).sum(axis, keepdims=keepdims))
    if ord in (np.inf, -np.inf):
        return (np.max if ord > 0 else np.min)(abs(x), axis, keepdims=keepdims)
    return (abs(x) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)


@_replaces(np.cross)
def _cross(a: Any, b: Any) -> Any:
    if np.shape(a) != (3,) or np.shape(b) != (3,):
        refuse("np.cross is supported only for two vectors of three entries")
    return as_array([a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))])


def _minors(matrix: Any) -> Callable[[tuple[int, ...], tuple[int, ...]], Node]:
    """Return the function from rows and columns to the determinant of that part of a matrix."""
    matrix = as_array(matrix)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or len(matrix) > MAX_MATRIX:
        refuse(
            f"a matrix of signals must be square, with at most {MAX_MATRIX} rows, to be inverted"
        )
    nodes = [[node_of(entry) for entry in row] for row in matrix]
    current().normwise = True

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Node:
        total = ZERO if rows else ONE
        for k, column in enumerate(columns):
            if (entry := nodes[rows[0]][column]) is not ZERO:
                term = entry * minor(rows[1:], columns[:k] + columns[k + 1 :])
                total = total - term if k % 2 else total + term
        return total

    return minor


@_replaces(np.linalg.det, scipy.linalg.det)
def _det(a: Any) -> Any:
    every = tuple(range(len(a)))
    return wrap(_minors(a)(every, every))


def _adjugate(matrix: Any) -> tuple[Any, Any]:
    """Return the adjugate and the determinant. Elimination would need pivots that may vanish."""
    minor, every = _minors(matrix), tuple(range(len(matrix)))
    without = [every[:k] + every[k + 1 :] for k in every]
    rows = [[wrap(minor(without[j], without[i]) * (-1) ** (i + j)) for j in every] for i in every]
    return as_array(rows), wrap(minor(every, every))


@_replaces(np.linalg.inv, scipy.linalg.inv)
def _inv(a: Any) -> Any:
    adjugate, determinant = _adjugate(a)
    return adjugate / determinant


@_replaces(np.linalg.solve, scipy.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    if not has_signals(a):
        current().normwise = True
        return np.linalg.inv(plain(a)) @ as_array(b)
    adjugate, determinant = _adjugate(a)
    return adjugate @ as_array(b) / determinant


@_replaces(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Any:
    return reduce(np.matmul, [a if n > 0 else _inv(a)] * abs(n), np.eye(len(a)))
