import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import control_lpv as lpv
from tests import textbook
from tests.plants import Z1, Z2, Z3, assert_same_equations, random_matrices, random_nonlinearity

build = lpv.NLFRSystem.from_matrices
CUBIC, PRODUCT = Z1 * Z2**2 + Z1**2 * Z2, Z1 * Z2


def oscillator(term, swapped=False):
    order = slice(None, None, -1 if swapped else 1)
    A, z = [[0, 1], [-1, -1]], {"Cz": np.eye(2)[order], "variables": [Z1, Z2][order]}
    return build(A, [0, -1], [0, 1], Cy=[1, 0], f=term, **z)


def gain(model):
    return lpv.l2gain(model).gamma


@pytest.mark.parametrize(
    ("term", "size", "target", "swapped"), [(CUBIC, 1, 1.625, True), (PRODUCT, 0.7, 3.42, False)]
)
def test_the_gain_as_the_objective(term, size, target, swapped):
    plant, region = oscillator(term, swapped), [(-size, size)] * 2
    best = lpv.optimize_embedding(plant, region, objective=gain)
    assert best.value <= target
    assert best.value <= min(gain(lpv.embed(plant, region, order=o)) for o in [(0, 1), (1, 0)])
    assert gain(lpv.embed(plant, region, factor=best.factor)) == gain(best.model) == best.value


def test_the_overbounding_is_as_defined():
    plant = build(-1, 3, 1, [[1], [2]], 1, Dyw=4, f=CUBIC, variables=[Z1, Z2])
    best = lpv.optimize_embedding(plant, [(-1, 1), (-2, 2)])
    # z2² has width 4 and multiplies |z1| ≤ 1; z1² has width 1 and multiplies |z2| ≤ 2.
    assert best.value == pytest.approx(5 * (4 * 1 + 1 * 2), rel=5e-3)
    assert best.model.scheduling.exprs == [Z2**2, Z1**2]
    assert [c.value for c in best.candidates] == sorted(c.value for c in best.candidates)
    assert str(best).splitlines()[1].split()[:3] == ["1", "30", "2"]


@settings(max_examples=5)
@given(st.integers(0, 10**6), st.sampled_from(["sympy", "numpy", "network"]), st.booleans())
def test_every_candidate_is_exact_and_reproducible(seed, kind, chained):
    rng = np.random.default_rng(seed)
    given, _, nz, nw = random_nonlinearity(rng, kind)
    m = random_matrices(rng, 3, nw, nz, 2, 1)
    if kind == "sympy":
        given["f"] = [sympy.cos(Z1) + 0.3, (Z1 + Z2 + 1) * sympy.sin(Z1 * Z2 - Z2) / (2 + Z1**2)]
        m["Dzw"] = [[0, 0], [0.5 * chained, 0]]
    plant, region, about = build(**m, **given), {"x": (-1, 1), "u": (-1, 1)}, (0.1, -0.2)
    best = lpv.optimize_embedding(plant, region, about=about, budget=6)
    assert 1 < len(best.candidates) <= 6
    for candidate in best.candidates:
        model = lpv.embed(plant, factor=pickle.loads(pickle.dumps(candidate.factor)))
        assert_same_equations(model, plant)
        assert model.nscheduling == candidate.nscheduling
        np.testing.assert_array_equal(model.offsets.x, 0.1)


def test_blends_and_separate_variables_are_exact():
    plant = oscillator(CUBIC + sympy.sin(Z1) * Z2)
    best = lpv.optimize_embedding(
        plant, [(-1, 1)] * 2, objective=lambda m: np.ptp(m.bounds) - m.nscheduling
    )
    assert any(" + 0." in c.description for c in best.candidates)
    assert any("for each term" in c.description for c in best.candidates)
    for candidate in best.candidates:
        assert_same_equations(lpv.embed(plant, factor=candidate.factor), plant)


def test_the_arm_needs_fewer_variables_than_by_hand_or_by_an_order():
    sys, region = textbook.arm()
    best = lpv.optimize_embedding(sys, region, objective="count")
    assert best.value == best.model.nscheduling <= 10
    plant, rng = lpv.to_nlfr(sys), np.random.default_rng(0)
    labels = [str(z) for z in plant.f.variables]
    counts = [lpv.embed(plant, order=list(rng.permutation(labels))).nscheduling for _ in range(25)]
    assert best.value <= min(counts)
    assert_same_equations(best.model, sys)


def test_terms_that_need_different_orders():
    plant = oscillator(Z2 * sympy.sign(Z1) + Z1 * sympy.sign(Z2) / 2)
    for order in itertools.permutations(range(2)):
        with pytest.raises(lpv.EmbeddingError):
            lpv.embed(plant, order=order)
    best = lpv.optimize_embedding(plant, [(-1, 1)] * 2)
    assert_same_equations(best.model, plant)
    assert "unbounded" in best.candidates[-1].reason
    with pytest.raises(lpv.EmbeddingError, match=r"None of \d+ embeddings is bounded.*sign"):
        lpv.optimize_embedding(oscillator(sympy.sign(Z1) + Z1 * Z2), [(-1, 1)] * 2)


def test_a_candidate_that_fails_loses_and_the_search_goes_on():
    def picky(model):
        if model.scheduling.exprs != [Z2]:
            raise lpv.InfeasibleError("Not this one.")
        return 7

    plant, region = oscillator(PRODUCT), [(-1, 1)] * 2
    assert lpv.optimize_embedding(plant, region, objective=picky).value == 7
    with pytest.warns(lpv.LPVWarning, match="infinite for all"):
        assert lpv.optimize_embedding(plant, region, objective=lambda m: np.nan).value == np.inf


def test_groups_that_share_no_term_are_searched_apart():
    plant = build(
        -np.eye(3),
        np.ones(3),
        np.ones(3),
        np.eye(3),
        np.ones(3),
        f=CUBIC + Z3**3,
        variables=[Z1, Z2, Z3],
    )
    three = lpv.optimize_embedding(plant, [(-1, 1)] * 3)
    assert len(three.candidates) == len(
        lpv.optimize_embedding(oscillator(CUBIC), [(-1, 1)] * 2).candidates
    )


def test_an_executor_changes_nothing(capsys):
    arguments = oscillator(CUBIC), [(-1, 1), (-0.5, 2)]
    with ThreadPoolExecutor(2) as pool:
        shared = lpv.optimize_embedding(*arguments, executor=pool, progress=True)
    assert str(shared) == str(lpv.optimize_embedding(*arguments))
    assert "embedding" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"objective": "gain"}, ValueError, "'range', 'count'"),
        ({"objective": lambda m: m}, TypeError, "must return a number"),
        ({"region": None}, ValueError, "give one"),
        ({"budget": 0}, ValueError, "at least 1"),
        ({"executor": 4}, TypeError, "Executor"),
    ],
)
def test_bad_arguments(keywords, error, words):
    with pytest.raises(error, match=words):
        lpv.optimize_embedding(oscillator(CUBIC), **{"region": [(-1, 1)] * 2} | keywords)


@pytest.mark.parametrize(
    ("slopes", "count"),
    [
        ([sympy.sin(Z2) ** 2, sympy.cos(Z2) ** 2], 1),
        ([1 / (2 + Z2), Z2 / (2 + Z2), (1 - Z2) / (2 + Z2)], 1),
        ([Z2**2 + 1000 * Z2**4, Z2**2 + 1001 * Z2**4, Z2**4], 2),
    ],
)
def test_shared_factors_need_fewer_variables(slopes, count):
    n, f = len(slopes), [Z1 * slope for slope in slopes]
    plant = build(
        -np.eye(n), np.eye(n), np.ones(n), np.eye(2, n), np.ones(n), f=f, variables=[Z1, Z2]
    )
    region = [(-1, 1)] * 2
    best = lpv.optimize_embedding(plant, region, objective="count")
    assert best.model.nscheduling == count < lpv.embed(plant, region, order=(1, 0)).nscheduling
    for candidate in best.candidates:
        assert_same_equations(lpv.embed(plant, factor=candidate.factor), plant)


def test_an_identity_that_costs_accuracy_is_not_used():
    f = [Z1 / (1 + 1e-9 * Z2), Z1 * Z2 / (1 + 1e-9 * Z2)]
    plant = build(-np.eye(2), np.eye(2), [1, 1], np.eye(2), [1, 1], f=f, variables=[Z1, Z2])
    best = lpv.optimize_embedding(plant, [(-1, 1)] * 2, objective="count")
    for candidate in (c for c in best.candidates if c.factor):
        assert_same_equations(lpv.embed(plant, factor=candidate.factor), plant)


def test_a_factor_that_does_not_suit_says_why():
    f, region = [Z1**3, sympy.Symbol("k") * CUBIC], [(-1, 1)] * 2
    own = {"f": f, "variables": [Z1, Z2], "params": {"k": 1}, "Dzw": [[0, 0], [0.5, 0]]}
    plant = build(-np.eye(2), np.eye(2), [1, 1], np.eye(2), [1, 1], **own)
    factor = lpv.optimize_embedding(plant, region, objective=lambda m: np.ones(1), budget=1).factor
    for keywords, words in [
        ({"region": region, "params": {"k": 2}}, "another plant, params or point"),
        ({"region": [(1, 2)] * 2}, "chosen about a point .* outside"),
        ({"region": region, "form": "lfr"}, "to_lfr"),
    ]:
        with pytest.raises(lpv.EmbeddingError, match=words):
            lpv.embed(plant, factor=factor, **keywords)


def test_equations_get_other_zs_if_theirs_reach_a_pole_that_the_states_do_not():
    q, v, u = sympy.symbols("q v u")
    plant = lpv.from_equations([u - q / (q**2 + (q - v) ** 2), 1.5 - v], x=[q, v], u=[u])
    region = {"q": (-3, 3), "v": (1, 2)}
    model = lpv.embed(plant, region)
    assert model.bounds_guaranteed
    assert_same_equations(model, plant)
    best = lpv.optimize_embedding(plant, region, budget=2)
    assert_same_equations(lpv.embed(plant, region, factor=best.factor), plant)
