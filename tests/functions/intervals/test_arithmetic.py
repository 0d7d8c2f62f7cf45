"""Interval arithmetic against exact fractions."""

import operator
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from control_lpv.functions.intervals.arithmetic import (
    ENTIRE,
    Interval,
    between,
    matrix_product,
    point,
)

INF = np.inf
PAIRS = st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=2).map(
    sorted
)
OPERATIONS = [operator.add, operator.sub, operator.mul, operator.truediv]


def ends(x):
    return float(x.low), float(x.high)


@settings(max_examples=150, derandomize=True)
@given(PAIRS, PAIRS, st.integers(2, 7))
def test_each_operation_holds_the_exact_results(a, b, n):
    for build in (lambda pair: between(*pair), lambda pair: Interval(*np.array([pair]).T)):
        x, y = build(a), build(b)
        with np.errstate(all="ignore"):
            found = [(op, op(x, y)) for op in OPERATIONS] + [(lambda p, _: p**n, x**n)]
        for op, result in found:
            low, high = result.low.item(), result.high.item()
            for p in (*map(Fraction, a), sum(map(Fraction, a)) / 2):
                for q in map(Fraction, b):
                    if q or op is not operator.truediv:
                        assert low <= op(p, q) <= high


@np.errstate(all="ignore")
def test_exact_ends_and_infinite_ones():
    assert ends(point(10.0) * between(-1, 1) ** 2) == (0, 10)
    assert ends(point(0.0) * ENTIRE) == (0, 0)
    assert ends(between(0, 1) * between(1, INF)) == (0, INF)
    assert ends(between(0, 1) / between(0, 2)) == (0, INF)
    assert ends(between(0, 1) / between(-2, 0)) == (-INF, 0)
    assert ends(point(1.0) / between(-1, 1)) == ends(point(1.0) / point(0.0)) == (-INF, INF)


@np.errstate(all="ignore")
def test_matrix_products():
    rng = np.random.default_rng(0)
    W, x = rng.normal(size=(5, 40)), rng.normal(size=40) * np.logspace(-8, 8, 40)
    found = matrix_product(W, point(x))
    for row, low, high in zip(W, found.low.tolist(), found.high.tolist(), strict=True):
        assert low <= sum(Fraction(w) * Fraction(v) for w, v in zip(row, x, strict=True)) <= high
        assert high - low < 1e-13 * np.abs(row) @ np.abs(x)
    found = matrix_product(np.array([[1.0, 0], [1, -2]]), Interval(np.zeros(2), np.array([1, INF])))
    assert [*found.low, *found.high] == pytest.approx([0, -INF, 1, 1])
