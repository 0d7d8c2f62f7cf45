import pytest

from control_lpv.functions.expression.graph import const, var
from control_lpv.functions.expression.primitives import exp, sin
from control_lpv.functions.symbolic.dependence import independent

x, y = var(0), var(1)


def test_combinations_get_no_variable():
    nodes = [const(2), x**2 + sin(y), 3 * sin(y) + 1, (x + 1) * (x - 1), (x + y) - y - x + 4]
    chosen, combinations = independent(nodes)
    assert chosen == [1, 2]
    assert combinations[0] == (2, {})
    assert combinations[3].constant == pytest.approx(-2 / 3)
    assert combinations[3].weights == pytest.approx({0: 1, 1: -1 / 3})
    assert combinations[4] == (4, {})


def test_equal_arguments_are_recognized_however_they_are_written():
    assert independent([sin(2 * (x + y)) / (1 + y), 5 * sin(y * 2 + x + x) / (y + 1)])[0] == [0]


def test_a_small_or_narrow_term_is_never_dropped():
    assert independent([x, x + 1e-30 * y, x + exp(-1e12 * (x - 0.3) ** 2)])[0] == [0, 1, 2]


def test_a_combination_that_would_cancel_is_not_used():
    assert independent([x**2 + 1e10 * sin(x), 1e10 * sin(x), x**2])[0] == [0, 1, 2]


def test_a_huge_product_is_not_expanded():
    total = sum((var(i) for i in range(40)), const(1))
    assert independent([total**30, 2 * total**30 + 1])[0] == [0]
