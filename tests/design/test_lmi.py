"""The layer under the certificates: expressions, rounding, corners, scaling and solvers."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from control_lpv.design.corners import corners
from control_lpv.design.expressions import block, he, symmetric
from control_lpv.design.lmi import Problem
from control_lpv.design.rounding import UNIT, Rounded, is_positive
from control_lpv.design.scaling import balancing

SEEDS = st.integers(0, 10**6)


def exact(M):
    return np.vectorize(lambda v: Fraction(*v.as_integer_ratio()), otypes=[object])(M)


def encloses(rounded, truth):
    return (abs(exact(rounded.mid) - truth) <= exact(rounded.radius)).all()


@given(SEEDS)
def test_one_formula_gives_the_same_matrix_for_unknowns_and_for_numbers(seed):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(3, 3)), rng.normal(size=(3, 2))

    def formula(P, G, Y, t):
        return symmetric([[he(P @ A) - B @ Y / 2 + G], [B.T @ P - Y, 1 - t * np.eye(2)]])

    problem = Problem()
    unknowns = problem.symmetric(3), problem.skew(3), problem.matrix(2, 3), problem.scalar()
    x = rng.normal(size=problem.size)
    P, G, Y, t = values = [M.at(x) for M in unknowns]
    corner = B.T @ P - Y
    expected = np.block([[P @ A + A.T @ P - B @ Y / 2 + G, corner.T], [corner, 1 - t * np.eye(2)]])
    assert problem.size == 6 + 3 + 6 + 1
    np.testing.assert_allclose(formula(*unknowns).at(x), expected, atol=1e-13)
    np.testing.assert_allclose(formula(*map(Rounded, values)).value, expected, atol=1e-13)


def test_products_of_unknowns_and_wrong_blocks_are_refused():
    P = Problem().symmetric(2)
    with pytest.raises(TypeError, match="not affine"):
        P @ P
    with pytest.raises(ValueError, match="does not fit"):
        block([[P, np.ones((1, 1))]])


@given(SEEDS)
def test_rounded_results_hold_the_rational_ones(seed):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(2, 3, 3)) * 10.0 ** rng.integers(-8, 8, (2, 3, 3))
    found = (Rounded(A) @ B - B.T * 1.0) @ A * 0.1 / 3
    assert encloses(found, (exact(A) @ exact(B) - exact(B).T) @ exact(A) * Fraction(0.1) / 3)


def test_the_inverse_is_enclosed_or_refused():
    integers = scipy.linalg.invhilbert(7, exact=True).astype(float)
    hilbert = np.array([[Fraction(1, i + j + 1) for j in range(7)] for i in range(7)])
    inverse = Rounded(integers).inverse()
    assert encloses(inverse, hilbert)
    assert inverse.radius.max() < 1e-5
    with pytest.raises(np.linalg.LinAlgError):
        Rounded(np.eye(2), np.full((2, 2), 0.6)).inverse()


@given(SEEDS)
def test_definiteness_is_independent_of_units_and_never_rests_on_rounding(seed):
    rng = np.random.default_rng(seed)
    F, d = rng.integers(-9, 10, (5, 4)).astype(float), 2.0 ** rng.integers(-100, 100, 5)
    singular, units = F @ F.T, np.outer(d, d)
    assert not is_positive(singular * units)
    assert is_positive((singular + 1e-9 * np.eye(5)) * units)
    assert not is_positive(Rounded(singular + 1e-9 * np.eye(5), np.full((5, 5), 1e-9)))


def is_exactly_positive(M):
    """Gaussian elimination in rational numbers."""
    M = exact(M)
    while len(M) and M[0, 0] > 0:
        M = M[1:, 1:] - np.outer(M[1:, 0], M[0, 1:]) / M[0, 0]
    return not len(M)


@given(SEEDS, st.integers(2, 8))
def test_singular_and_barely_indefinite_matrices_are_rejected(seed, n):
    rng = np.random.default_rng(seed)
    F = rng.integers(-(2**24), 2**24, (n, n - 1)).astype(np.longdouble)
    singular = F @ F.T  # Its entries are integers below 2⁵¹, so it is exact.
    for shift in 0, 1, 2.0**-4, 2.0**-8, 2.0**-12:
        assert not is_positive(singular - shift * np.eye(n))
    # The set reaches the singular matrix, although its middle is positive.
    assert not is_positive(Rounded(singular + np.eye(n), np.eye(n)))
    for size in 2.0 ** np.arange(-14, 4):
        noise = rng.normal(size=(n, n))
        M = singular + size * (noise + noise.T)
        assert not is_positive(M) or is_exactly_positive(M)


@pytest.mark.skipif(UNIT > 1e-18, reason="The sums are no finer than a float's.")
def test_a_margin_below_the_error_of_the_eigenvalues_is_proved():
    assert is_positive(np.ones((3, 3)) + 2.0**-52 * np.eye(3))


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_entries_that_are_not_finite_fail(entry):
    assert not is_positive(np.array([[1, entry], [entry, 1]]))
    assert not is_positive(np.array([[entry]]))


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([0.0, 1.0]), st.sampled_from([1, 2, 8]))
def test_the_corners_enclose_every_possible_step(seed, step, pieces):
    rng = np.random.default_rng(seed)
    rates = -rng.uniform(0, 2), rng.uniform(0, 2)
    hull = [(1, a, b, r, a * b - h**2) for a, b, r, h in corners(rates, step, pieces)]
    now, rate = rng.uniform(-1, 1), rng.choice([*rates, rng.uniform(*rates)])
    after = np.clip(now + step * rate, -1, 1)
    point = 1, now, after, after - now if step else rate, now * after
    assert scipy.optimize.nnls(np.array(hull, float).T, point)[1] < 1e-12


@given(SEEDS)
def test_the_scaled_matrices_do_not_depend_on_the_units(seed):
    rng = np.random.default_rng(seed)
    M = np.triu(rng.normal(size=(5, 5)), -int(rng.integers(3))) - 3 * np.diag([1, 1, 1, 1, 0])
    M[4] = rng.normal(size=5)
    d, (i, o), t = 2.0 ** rng.integers(-30, 30, 4), 2.0 ** rng.integers(-30, 30, 2), 4.0**5
    other = M * np.append(d * t, o)[:, None] * np.append(1 / d, i)
    first, second = balancing(M[None], 4, 0.7), balancing(other[None], 4, 0.7 * i * o)
    ratios = first.applied(M)[M != 0] / second.applied(other)[M != 0]
    assert set(ratios) <= {0.25, 0.5, 1, 2, 4}


@pytest.mark.parametrize("solver", [None, "scs"])
def test_the_least_lyapunov_matrix_solves_the_lyapunov_equation(solver):
    A, problem = np.array([[0.0, 1], [-2, -1]]), Problem()
    P = problem.symmetric(2)
    problem.negative(he(P @ A) + np.eye(2))
    found = problem.minimize(P.trace(), solver=solver)[P]
    np.testing.assert_allclose(found, scipy.linalg.solve_lyapunov(A.T, -np.eye(2)), atol=1e-5)


def test_an_infeasible_problem_has_a_negative_margin_and_no_solution():
    problem = Problem()
    t = problem.scalar()
    problem.positive(t - 1, balance=False)
    problem.negative(t, balance=False)
    assert problem.maximize_margin().value == pytest.approx(0.5)
    solution = problem.minimize()
    assert solution.status == "infeasible"
    with pytest.raises(ValueError, match="no solution"):
        solution[t]
