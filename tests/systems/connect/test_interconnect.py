import pickle
import warnings
from dataclasses import replace

import control as ct
import numpy as np
import pytest
import sympy
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import control_lpv as lpv
from tests.plants import (
    Z1,
    assert_same_equations,
    assert_same_lti,
    by_hand,
    paper_plant,
    random_matrices,
    random_nonlinearity,
)

build = lpv.NLFRSystem.from_matrices


def random_diagram(seed, dt):
    """Three nonlinear parts and a linear one. Feedthrough runs forwards only, as ct needs."""
    rng = np.random.default_rng(seed)
    plants, references = [], []
    for k, kind in enumerate(rng.choice(["sympy", "numpy", "network", "table"], 3)):
        given, f, nz, nw = random_nonlinearity(rng, kind)
        m = random_matrices(rng, 2, nw, nz, 2, 2, dt=dt, feedthrough=rng.random() < 0.7)
        plants.append(build(**m, **given, dt=dt, name=f"P{k}"))
        references.append(by_hand(m, f, dt, name=f"P{k}"))
    m = random_matrices(rng, 2, 0, 0, 2, 2, dt=dt)
    K = ct.ss(m["A"], m["Bu"], m["Cy"], 0, dt, name="K")
    wiring = {
        "connections": [
            ["P0.u[0]", "-K.y[0]"],
            [("P1", "u"), ("P0", "y", rng.normal())],
            ["P2.u[0]", "P1.y[1]", ("K", 1, 0.3)],
            ["K.u", "P2.y", "-P1.y"],
        ],
        "inplist": ["P0.u[1]", ["P2.u[1]", "P0.u[0]"]],
        "outlist": ["P2.y", ["P0.y[0]", ("P1", 0, 2)], "P1.u[0]"],
        "check_unused": False,
    }
    return plants, references, K, wiring


def embedded(plant, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No equilibrium")
        return lpv.embed(plant, **options)


@settings(max_examples=12, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.sampled_from([0, 0.1]))
def test_random_diagrams_behave_as_under_python_control(seed, dt):
    plants, references, K, wiring = random_diagram(seed, dt)
    expected = ct.interconnect([*references, K], **wiring)
    models = [
        embedded(plants[0]),
        embedded(plants[1], form="lfr"),
        embedded(plants[2], about=(1, 2)),
    ]
    T = np.linspace(0, 0.3, 4)
    U, tight = [np.sin(3 * T), 1 + 0 * T], {"rtol": 1e-9, "atol": 1e-11, "max_step": 0.1}
    y = (
        ct.input_output_response(expected, T, U, solve_ivp_kwargs=tight).y
        if dt or seed % 4 == 0
        else None
    )
    for parts, kind in [
        (plants, lpv.NLFRSystem),
        (models, lpv.AffineLPVSystem | lpv.LPVLFRSystem),
        ([models[0], plants[1], models[2]], lpv.NLFRSystem),
    ]:
        result = lpv.interconnect([*parts, K], **wiring)
        assert isinstance(result, kind)
        assert (result.state_labels, result.dt) == (expected.state_labels, dt)
        assert_same_equations(result, expected, count=5)
        if y is not None:
            np.testing.assert_allclose(lpv.simulate(result, T, U, rtol=1e-9).y, y, atol=1e-6)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.1]))
def test_freezing_commutes_with_interconnecting(seed, dt):
    plants, _, K, wiring = random_diagram(seed, dt)
    models = [embedded(plant, about=(0.5, -1)) for plant in plants]
    values = [np.random.default_rng(seed).normal(size=model.nscheduling) for model in models]
    frozen = [ct.ss(m.freeze(p), name=m.name) for m, p in zip(models, values, strict=True)]
    result = lpv.interconnect([*models, K], **wiring).freeze(np.concatenate(values))
    assert_same_lti(result, lpv.interconnect([*frozen, K], **wiring))
    assert_same_lti(result, ct.interconnect([*frozen, K], **wiring), 1e-8)


def hanging(name="P", **labels):
    """A mass that needs u = 2 to stay at y = 3."""
    plant = build(
        [[0, 1], [0, -1]], [0, -1], [0, 1], [1, 0], [1, 0], f=2 + (Z1 - 3) ** 3, name=name, **labels
    )
    return plant, lpv.embed(plant, about=([3, 0], 2))


def test_a_common_equilibrium_is_found():
    plant, model = hanging(inputs="u", outputs="y")
    K = ct.tf([2, 1], [1, 0], inputs="e", outputs="u", name="K")
    parts = [K, ct.summing_junction(["r", "-y"], "e", name="sum")]
    loop = lpv.interconnect([model, *parts], inputs="r", outputs=["y", "e", "u"])
    assert isinstance(loop, lpv.AffineLPVSystem)
    np.testing.assert_allclose([*loop.offsets.u, *loop.offsets.y], [3, 3, 0, 2], rtol=1e-13)
    assert not loop.offsets.dx.any()
    assert not loop.offsets.dx_p.any()
    assert loop.scheduling.depends_on == ["P_x[0]"]
    assert_same_equations(
        loop, ct.interconnect([plant, *parts], inputs="r", outputs=["y", "e", "u"])
    )


def test_conflicting_trims_leave_a_constant_that_is_affine_in_p():
    first, second = (build(-1, 1, 1, 0, 1, Dzu=1, f=Z1**2) for _ in range(2))
    both = lpv.parallel(lpv.embed(first, about=(2, 1)), lpv.embed(second, about=(6, 2)))
    assert_same_equations(
        both,
        ct.parallel(
            *(ct.nlsys(s.updfcn, s.outfcn, inputs=1, outputs=1, states=1) for s in (first, second))
        ),
    )
    o, x, u = both.offsets, np.array([0.3, -1]), np.array([4.0])
    assert o.dx_p.any()
    p = np.array([1, *both.scheduling(x, u)])
    expected = (
        o.dx
        + p[1:] @ o.dx_p
        + np.tensordot(p, both.A, 1) @ (x - o.x)
        + np.tensordot(p, both.B, 1) @ (u - o.u)
    )
    np.testing.assert_allclose(both.dynamics(0, x, u), expected)
    assert_same_equations(both.to_lfr(), both)


def test_a_scheduled_filter_settles_at_the_plants_trim():
    chain = lpv.series(hanging()[1], lpv.lpvss([[[0]], [[-1]]], [[[0]], [[1]]], 1, 0))
    np.testing.assert_allclose(chain.offsets.x, [3, 0, 3])
    assert not chain.offsets.dx_p.any()


def test_an_algebraic_loop_of_linear_parts_is_solved_or_refused():
    model = lpv.lpvss([[[-1]], [[1]]], 1, 1, 0.5)
    assert_same_lti(lpv.feedback(model, 3).freeze([0.3]), ct.feedback(model.freeze([0.3]), 3))
    with pytest.raises(lpv.LPVError, match="ill-posed"):
        lpv.feedback(model, 2, sign=1)


def test_a_map_that_reads_its_own_output_is_solved():
    plant = build(-1, 1, 0, 0, 1, Dzu=1, Dyw=1, f=sympy.tanh(Z1))
    loop = lpv.feedback(lpv.embed(plant), 2)
    assert isinstance(loop, lpv.LPVLFRSystem)
    y = loop.output(0, [0.2], [1.5])[0]
    assert y == pytest.approx(0.2 + np.tanh(1.5 - 2 * y), rel=1e-12)
    assert_same_equations(loop, lpv.feedback(plant, 2))


def controller_for(model, **keywords):
    """A gain on the model's own first variable, as a design gives it."""
    K = lpv.lpvss([], [], [], [[[1]], [[2]]], **keywords)
    variable = replace(model._structure.variables[0], aliases=())
    return type(K)(replace(K._structure, variables=[variable]))


def test_a_controller_takes_the_map_of_its_plant():
    plant, model = hanging()
    K = pickle.loads(pickle.dumps(controller_for(model)))
    for loop in (lpv.feedback(2 * model, K), lpv.feedback(K * 2, model)):
        assert loop.nscheduling == 1
        assert loop.scheduling is not None
    x = [1.5, 0]
    u = -(1 + 2 * model.scheduling(x)[0]) * x[0]
    np.testing.assert_allclose(
        lpv.feedback(model, K).dynamics(0, x, [0]), plant.dynamics(0, x, [u])
    )
    clipped = lpv.interconnect(
        [model, K, ct.nlsys(None, lambda t, x, u, params: np.tanh(u), inputs=1, outputs=1)],
        [[(1, 0), (0, 0)], [(2, 0), (1, 0)], [(0, 0), (2, 0, -1)]],
        [(0, 0)],
        [(0, 0)],
    )
    np.testing.assert_allclose(clipped.dynamics(0, x, [0]), plant.dynamics(0, x, [np.tanh(u)]))


def test_each_use_of_a_self_scheduled_system_has_its_own_variables():
    plant, model = hanging()
    twice = model * model
    assert twice.scheduling_labels == ["P_p[0]", "P_1_p[0]"]
    assert_same_equations(twice, plant * plant)
    assert lpv.series(twice, controller_for(twice)).nscheduling == 2
    with pytest.raises(lpv.LPVError, match=r"could take the map of P_p.* or of P_1_p"):
        lpv.series(twice, controller_for(model))


def test_only_labels_that_the_user_gave_join_variables():
    def lag(**keywords):
        return lpv.lpvss([[[-1]], [[-1]]], 1, 1, 0, **keywords)

    assert (lag(name="a") * lag(name="b")).scheduling_labels == ["b_p[0]", "a_p[0]"]
    one = lag()
    assert (one * one).nscheduling == 1
    joined = lag(scheduling_labels="v", bounds=[(0, 2)]) * lag(
        scheduling_labels="v", bounds=[(1, 3)]
    )
    assert joined.bounds.tolist() == [[1, 2]]
    mapped = lpv.embed(hanging()[0], about=([3, 0], 2), scheduling_labels="v") * joined
    assert mapped.scheduling.depends_on == ["x[2]"]
    assert not mapped.bounds_guaranteed
    with pytest.raises(lpv.LPVError, match="no value in common"):
        joined * lag(scheduling_labels="v", bounds=[(5, 6)])


def test_a_map_may_depend_on_a_variable_that_has_none():
    plant = build(-1, 1, 0, 0, 1, Dzu=1, f=Z1**3)
    chain = lpv.series(
        lpv.lpvss([], [], [], [[[0]], [[1]]], scheduling_labels="k"), lpv.embed(plant)
    )
    assert chain.scheduling is None
    assert chain.dynamics(0, [0], [2], {"k": 3}) == pytest.approx(216)
    assert lpv.simulate(chain, [0, 50], 2, params={"k": 3}).y[0, -1] == pytest.approx(216, rel=1e-5)
    with pytest.raises(lpv.LPVError, match="k has no map"):
        chain * plant


def test_params_carry_through_and_never_clash_silently():
    def gain(k):
        return build(-1, 1, 0, 0, 1, Dzu=1, f=sympy.Symbol("k") * Z1**2, params={"k": k})

    assert lpv.parallel(gain(2), gain(2)).dynamics(0, [0, 0], [1], {"k": 5}).tolist() == [5, 5]
    for a, b in [(gain(2), gain(3)), (lpv.embed(gain(2)), lpv.embed(gain(3)))]:
        with pytest.raises(ValueError, match=r"params\['k'\] is 2 in .* and 3 in"):
            ct.series(a, b)
    with pytest.raises(lpv.LPVError, match="built with 2"):
        (2 * lpv.embed(gain(2))).dynamics(0, [0], [1], {"k": 5})


def test_python_controls_other_arguments():
    model = lpv.embed(paper_plant(name="P"))
    K = ct.ss(-1, 1, 1, 0, inputs="y1", outputs="F1", name="K")
    names = {"inputs": ["F2"], "outputs": ["y1"], "name": "loop"}
    with pytest.warns(UserWarning, match="Unused output"):
        assert lpv.interconnect([model, K], **names).name == "loop"
    assert lpv.interconnect([model, K], add_unused=True, **names).output_labels == ["y1", "y2"]
    assert names["outputs"] == ["y1"]
    assert lpv.interconnect(
        [model, K], ignore_outputs=["y2"], states=list("abcde"), **names
    ).scheduling.depends_on == ["a", "c"]


def test_parts_without_structure_and_mixed_time_bases_are_refused():
    other = ct.nlsys(lambda t, x, u, params: -x + u, None, inputs=1, states=1, name="other")
    with pytest.raises(TypeError, match=r"syslist\[1\], other, .*to_nlfr.*ct.interconnect"):
        lpv.interconnect([hanging()[1], other])
    with pytest.raises(ValueError, match=r"P has dt = 0 and K has dt = 0\.1"):
        lpv.series(hanging()[1], ct.tf(1, [1, 0], 0.1, name="K"))


def test_an_output_that_varies_with_p_does_not_move_the_equilibrium():
    model = lpv.embed(build(0, -1, 1, 1, 1, f=Z1**3), about=(1, 1))
    offsets = lpv.series(model, lpv.lpvss([], [], [], [[[0]], [[1]]])).offsets
    np.testing.assert_allclose([*offsets.x, *offsets.u, *offsets.y_p[1]], 1)
    assert not offsets.dx.any()
    assert not offsets.dx_p.any()
