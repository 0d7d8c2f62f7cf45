"""Embeddings with parameters, against the plant's own equations and python-control."""

import math
import pickle

import control as ct
import numpy as np
import pytest
import sympy
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import control_lpv as lpv
from control_lpv.design.jacobian import Jacobian, is_nonlinear

MISSILE = {
    "alpha": (-0.35, 0.35),
    "q": (-2, 2),
    "fin": (-0.5, 0.5),
    "fin_rate": (-9, 9),
    "order": (-0.5, 0.5),
    "mach": (2, 4),
}
TANK = {"h": (0.3, 4), "s": (0.3, 4), "flow": (-2, 4), "k": (0.8, 1.3), "leak": (-0.3, 0.3)}
SCALAR = {"x": (-1, 1), "u": (-1, 1), "k": (1, 2)}


def missile_update(x, order, mach):
    a, q, fin, fin_rate = x
    speed = mach * 316.0
    load = 0.5 * 1.225 * math.exp(-6100 / 8435) * speed**2 * 0.0409
    cn = a * (19.373 * a**2 - 31.023 * abs(a) - 9.717) - 1.948 * fin
    cm = a * (40.44 * a**2 - 64.015 * abs(a) + 2.922) - 11.803 * fin
    return [
        q + load * cn * math.cos(a) / (204.02 * speed),
        load * 0.2286 * cm / 247.439,
        fin_rate,
        150**2 * (order - fin) - 210 * fin_rate,
    ]


def missile():
    return ct.nlsys(
        lambda t, x, u, params: missile_update(x, u[1], u[0]),
        states=list(MISSILE)[:4],
        inputs=["mach", "order"],
        outputs=list(MISSILE)[:4],
    )


def tank():
    """Its level at rest depends on the valve k and on the leak."""
    return ct.nlsys(
        lambda t, x, u, params: [u[0] - params["k"] * np.sqrt(x[0]) - u[1], x[0] - x[1]],
        lambda t, x, u, params: x[1:],
        states=["h", "s"],
        inputs=["flow", "leak"],
        outputs=["y"],
        params={"k": 1.0},
    )


def scalar(update, output=lambda x, u, k: x, dt=0, **params):
    return ct.nlsys(
        lambda t, x, u, p: [update(x[0], u[0], p["k"])],
        lambda t, x, u, p: [output(x[0], u[0], p["k"])],
        states=["x"],
        inputs=["u"],
        outputs=["y"],
        params={"k": 1.5} | params,
        dt=dt,
    )


def samples(model, region, count):
    """Yield x, u and the parameters by label, in the region or else within ±1."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        x, u, p = (
            [rng.uniform(*region.get(label, (-1, 1))) for label in labels]
            for labels in (model.state_labels, model.input_labels, model.parameter_labels)
        )
        yield x, u, dict(zip(model.parameter_labels, p, strict=True))


def for_plant(plant, model, u, p):
    values = dict(zip(model.input_labels, u, strict=True)) | p
    params = {key: value for key, value in p.items() if key not in plant.input_labels}
    return [values[label] for label in plant.input_labels], params


def assert_exact(model, plant, region, count=8):
    for x, u, p in samples(model, region, count):
        inputs, params = for_plant(plant, model, u, p)
        for method in "dynamics", "output":
            expected = getattr(plant, method)(0, x, inputs, params)
            assert_allclose(getattr(model, method)(0, x, u, p), expected, rtol=1e-9, atol=1e-10)
        point = np.array([*x, *u, *p.values()])[:, None]
        values = model._dynamics().scheduling_program.columns(point)[:, 0]
        if model.bounds_guaranteed:
            assert (model.bounds[:, 0] - 1e-12 <= values).all()
            assert (values <= model.bounds[:, 1] + 1e-12).all()


def assert_jacobian(model, plant, region):
    jacobian = Jacobian(model)
    for x, u, p in samples(model, region, 4):
        inputs, params = for_plant(plant, model, u, p)
        linear = ct.linearize(plant, x, inputs, params=params, eps=1e-7)
        kept = [plant.input_labels.index(label) for label in model.input_labels]
        expected = np.block([[linear.A, linear.B[:, kept]], [linear.C, linear.D[:, kept]]])
        point = np.array([*x, *u, *p.values()])[:, None]
        q = jacobian.extended._dynamics().scheduling_program.columns(point)[:, 0]
        found = np.tensordot([1, *q], jacobian.on_extended(jacobian.stack), 1)
        assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


def drifts(model):
    offsets = model.offsets
    return bool(offsets.dx.any() or offsets.dx_p.any() or offsets.y_p.any())


@pytest.mark.parametrize("options", [{"form": "lfr", "order": "fin"}, {"method": "chain"}])
def test_missile_is_exact_and_does_not_drift(options):
    model = lpv.embed(missile(), MISSILE, exogenous="mach", **options)
    assert (model.input_labels, model.parameter_labels) == (["order"], ["mach"])
    assert model.scheduling_labels[0] == "mach"
    assert model.bounds[0].tolist() == [2, 4]
    assert "mach" not in model.region
    assert not drifts(model)
    assert_exact(model, missile(), MISSILE)
    assert_jacobian(model, missile(), MISSILE)


def test_run_with_moving_parameters():
    model, t = lpv.embed(tank(), TANK, exogenous=["leak", "k"]), np.linspace(0, 5, 51)
    leak, options = 0.3 * np.sin(3 * t), {"solve_ivp_kwargs": {"rtol": 1e-9, "atol": 1e-11}}
    expected = ct.input_output_response(tank(), t, [1 + 0 * t, leak], [2, 1], **options)
    params = {"k": 1, "leak": lambda now: np.interp(now, t, leak)}
    found = ct.input_output_response(model, t, 1, [2, 1], params=params, **options)
    assert_allclose(found.states, expected.states, atol=1e-6)


TERMS = [
    lambda x, u, k: k * x,
    lambda x, u, k: k,
    lambda x, u, k: u / k,
    lambda x, u, k: np.sin(x - k),
    lambda x, u, k: np.tanh(k * u + x),
    lambda x, u, k: k**2 * x**3,
    lambda x, u, k: np.exp(-k) * (x + 2),
    lambda x, u, k: abs(2 * x - k),
    lambda x, u, k: x * u / (k + x**2),
    lambda x, u, k: np.floor(2 * k) * np.sin(x),
    lambda x, u, k: x**2 if k > 1.5 else -u,
    lambda x, u, k: np.interp(k, [1, 1.2, 2], [0, 3, 1]) * x * u,
]
sums = st.lists(st.tuples(st.sampled_from([-2.0, 0.5, 1.0]), st.sampled_from(TERMS)), max_size=3)


@seed(0)
@settings(max_examples=8)
@given(
    sums,
    sums,
    st.sampled_from(["sequential", "chain"]),
    st.sampled_from(["affine", "lfr"]),
    st.sampled_from([0, 0.1]),
    st.sampled_from([0.0, 0.4]),
)
def test_any_dependence_is_exact(update, output, method, form, dt, x0):
    def total(terms):
        return lambda x, u, k: u - x + sum(c * term(x, u, k) for c, term in terms)

    plant = scalar(total(update), total(output), dt)
    model = lpv.embed(plant, SCALAR, exogenous="k", method=method, form=form, about=(x0, 0))
    assert_exact(model, plant, SCALAR)
    if is_nonlinear(model):
        assert_jacobian(model, plant, SCALAR)


def test_jacobian_allows_jumps_in_a_parameter_only():
    plant = scalar(lambda x, u, k: np.floor(2 * k) * np.sin(x) + (x**2 if k > 1.5 else -u))
    assert_jacobian(lpv.embed(plant, SCALAR, exogenous="k", about=(0, 0)), plant, SCALAR)
    plant = scalar(lambda x, u, k: u - (np.sign(x - 0.5) if k > 1.5 else x))
    with pytest.raises(lpv.LPVError, match="it jumps"):
        Jacobian(lpv.embed(plant, SCALAR, exogenous="k", about=(0, 0)))


def test_affine_dependence_needs_no_variable():
    plant = scalar(lambda x, u, k: -(1 + 2 * k) * x + k * u + 3 * k, lambda x, u, k: x - k)
    model = lpv.embed(plant, SCALAR, exogenous="k", about=(0, 0))
    assert model.scheduling_labels == ["k"]
    assert_allclose([model.A.ravel(), model.B.ravel()], [[-1, -2], [0, 1]])
    assert_allclose([model.offsets.dx_p.item(), model.offsets.y_p.item()], [3, -1])


def test_functions_of_parameters_are_no_nonlinearity():
    model = lpv.embed(scalar(lambda x, u, k: u - x / k + k**2), SCALAR, exogenous="k", about=(0, 0))
    assert not is_nonlinear(model)
    assert_allclose(model.freeze({"k": 1.25}).A, [[-0.8]])
    assert lpv.stability(model, incremental=True)


@pytest.mark.parametrize(
    ("update", "x0"),
    [
        (lambda x, u, k: np.sin(x) / k + u, np.pi),
        (lambda x, u, k: k * (0.3 - 3 * x) + u, 0.1),
        (lambda x, u, k: k * np.cos(x) - k * np.cos(0.7) + u * k**2, 0.7),
    ],
)
def test_rounding_is_no_drift(update, x0):
    region = SCALAR | {"x": (x0 - 1, x0 + 1)}
    model = lpv.embed(scalar(update), region, exogenous="k", about=(x0, 0))
    assert not drifts(model)
    assert_exact(model, scalar(update), region)


@pytest.mark.parametrize("term", [lambda k: 1e-20 * k**2, lambda k: max(0, 1e-6 - abs(k - 1.3))])
def test_faint_or_narrow_drift_is_kept(term):
    plant = scalar(lambda x, u, k: u - x + term(k))
    model = lpv.embed(plant, SCALAR, exogenous="k", about=(0, 0))
    assert_allclose(model.dynamics(0, [0], [0], {"k": 1.3}), term(1.3), rtol=1e-9)


def lag(f, **options):
    return lpv.NLFRSystem.from_matrices(
        -1, -1, 1, 1, 1, f=f, params={"k": 1.5, "c": 2}, states=["x"], inputs=["u"], **options
    )


def by_keyword(z, params):
    return (lambda k, c: c * math.sin(k * z[0]) + k)(**params)


def joined():
    plant = scalar(lambda x, u, k: u - k * np.sin(x))
    valve = ct.nlsys(None, lambda t, x, u, p: p["k"] * u, inputs="w", outputs="u", name="valve")
    filter = ct.ss(-1, 1, 1, 0, inputs="v", outputs="w")
    return ct.interconnect([filter, valve, plant], inputs="v", outputs=["y", "u"])


@pytest.mark.parametrize(
    "plant",
    [
        lambda: lag(lambda z, params: params["c"] * np.sin(params["k"] * z) + params["k"]),
        lambda: lag(by_keyword),
        lambda: lag(sympy.sympify("c * z**3 / k"), variables=[sympy.Symbol("z")]),
        lambda: lag(lambda z, params: np.tanh(z + params["k"]) / 2, Dzw=0.5),
        joined,
    ],
)
def test_params_of_any_plant(plant):
    plant = plant()
    region = dict.fromkeys(plant.state_labels + plant.input_labels, (-1, 1)) | {"k": (1, 2)}
    before = dict(plant.params)
    model = lpv.embed(plant, region, exogenous="k", about=(0, 0))
    assert model.bounds_guaranteed
    assert "k" not in model.params
    assert plant.params == before
    assert_exact(model, plant, region)


def test_params_of_equations():
    x, u, k, c = sympy.symbols("x u k c")
    plant = lpv.from_equations(u - c * x**3 / k + k, x=x, u=u, params={k: 1, c: 2})
    model = lpv.embed(plant.copy(), SCALAR, exogenous=k, about=(0, 0))
    assert_exact(model, scalar(lambda x, u, k: u - 2 * x**3 / k + k), SCALAR)


def test_other_params_stay_fixed():
    plant = ct.nlsys(
        lambda t, x, u, p: u - p["k"] * p["c"] * p.get("g", 1) * x,
        states=["x"],
        inputs=["u"],
        params={"k": 1, "c": 2},
    )
    model = lpv.embed(plant, SCALAR, exogenous="k", params={"c": 3})
    assert_allclose(model.dynamics(0, [1], [0], {"k": 2}), -6)
    for key in "c", "g":
        with pytest.raises(lpv.LPVError, match=f"params\\['{key}'\\] is 5"):
            model.dynamics(0, [1], [0], {"k": 2, key: 5})


def test_untraceable_use_gives_a_black_box():
    plant = lag(lambda z, params: float(f"{params['k']:.1f}") * z)
    with pytest.warns(lpv.LPVWarning, match="black box"):
        model = lpv.embed(plant, SCALAR, exogenous="k")
    assert not model.bounds_guaranteed
    assert_exact(model, plant, SCALAR)


def test_about():
    point = ct.find_operating_point(tank(), [2, 2], [1.5, 0.1], params={"k": 1.2})
    model = lpv.embed(tank(), TANK, exogenous=["k", "leak"], about=point, params={"k": 1.2})
    assert_allclose([*model.offsets.x, *model.offsets.u], [(1.4 / 1.2) ** 2] * 2 + [1.5])
    at_rest = model.dynamics(0, model.offsets.x, model.offsets.u, {"k": 1.2, "leak": 0.1})
    assert_allclose(at_rest, 0, atol=1e-14)
    assert len(point.inputs) == 2
    assert_exact(model, tank(), TANK)
    for u in [1.0], [1.0, 0.2]:
        assert lpv.embed(tank(), TANK, exogenous=["leak", "k"], about=(1, u)).offsets.u == 1
    with pytest.raises(lpv.EmbeddingError, match="leak = 5, which is outside"):
        lpv.embed(tank(), TANK, exogenous=["leak", "k"], about=(1, [1, 5]))


def test_ranges_of_the_parameters_alone():
    plant = scalar(lambda x, u, k: u - k * x**3 + u / k)
    model = lpv.embed(plant, {"k": (1, 2)}, exogenous="k")
    assert model.bounds is None
    assert_exact(model, plant, SCALAR)
    with pytest.raises(lpv.EmbeddingError, match="k = 0"):
        lpv.embed(scalar(lambda x, u, k: u - x / k), {"k": (-1, 2)}, exogenous="k")


def test_rates_and_labels():
    def model(**options):
        return lpv.embed(tank(), TANK, exogenous=["k", "leak"], **options)

    free = [-np.inf, np.inf]
    assert model(rates={"leak": (-1, 2)}).rates.tolist() == [free, [-1, 2], free]
    assert model(rates=[(-1, 1), (0, 0)]).rates.tolist() == [[-1, 1], [0, 0], free]
    assert model(rates={"a": (-3, 3)}, scheduling_labels="a").rates[2].tolist() == [-3, 3]
    assert model(scheduling_labels=["k", "leak", "a"]).scheduling_labels == ["k", "leak", "a"]
    with pytest.raises(ValueError, match="come first and keep their labels"):
        model(scheduling_labels=["a", "leak", "k"])
    with pytest.raises(ValueError, match="rates names 'h'"):
        model(rates={"h": (-1, 1)})


def test_equal_labels_join_and_files_keep_the_model(tmp_path):
    a, b = (lpv.embed(scalar(lambda x, u, k: u - k * x**3), SCALAR, exogenous="k") for _ in "ab")
    assert lpv.parallel(a, b).parameter_labels == ["k"]
    model = lpv.embed(tank(), TANK, exogenous=["k", "leak"])
    lpv.save(model, tmp_path / "tank.json")
    for copy in lpv.load(tmp_path / "tank.json"), pickle.loads(pickle.dumps(model)):
        assert_exact(copy, tank(), TANK)
        assert_jacobian(copy, tank(), TANK)


INDEXED = scalar(lambda x, u, k: u - [1, 2, 3][k] * x, k=1)


@pytest.mark.parametrize(
    ("plant", "region", "label", "message"),
    [
        (tank(), TANK, "wind", r"Choose from the inputs \['flow', 'leak'\] and the keys"),
        (tank(), TANK, "h", "is a state"),
        (tank(), TANK, ["k", "k"], "twice"),
        (tank(), {"h": (1, 2)}, "k", "k has no finite range"),
        (tank(), {"leak": (0, None)}, "leak", "leak has no finite range"),
        (tank(), None, "leak", "leak has no finite range"),
        (tank(), [(1, 2)], "k", "region must be a dict"),
        (scalar(lambda x, u, k: u, k=[1, 2]), SCALAR, "k", "not a single number"),
        (scalar(lambda x, u, k: u, k=True), SCALAR, "k", "not a single number"),
        (lpv.to_nlfr(tank()), TANK, "k", "is built into"),
        (INDEXED, SCALAR, "k", "k .* index"),
        (scalar(lambda x, u, k: [1, 2][int(k)] * x), SCALAR | {"k": (1, 1)}, "k", "as an index"),
        (scalar(lambda x, u, k: u + np.sign(x - k + 1.2)), SCALAR | {"u": (-2, 2)}, "k", "jumps"),
        (lag(lambda z, params: z**3), {"z[0]": (0, 1), "u": (0, 1)}, "k", "k has no finite"),
        (lag(lambda z, params: z**3, Dzu=1), {"z[0]": (0, 1), "u": (0, 1)}, "u", "holds a param"),
    ],
)
def test_refusals(plant, region, label, message):
    with pytest.raises((ValueError, TypeError, lpv.LPVError), match=message):
        lpv.embed(plant, region, exogenous=label)


def test_functions_that_take_no_parameters():
    with pytest.raises(ValueError, match="factor cannot be combined"):
        lpv.embed(tank(), TANK, exogenous="k", factor=sympy.Matrix([[1]]))
    with pytest.raises(ValueError, match="order or method"):
        lpv.optimize_embedding(tank(), TANK, exogenous="k")
    with pytest.raises(lpv.LPVError, match="without exogenous"):
        lpv.reduce_scheduling(lpv.embed(tank(), TANK, exogenous=["k", "leak"]))


def final(systems, inputs, output, x0, end, **params):
    """Return an output of python-control's own loop, after it has settled."""
    loop = ct.interconnect(
        systems, inplist=list(inputs), outlist=[output], params=params or None, check_unused=False
    )
    start = np.pad(x0, (0, loop.nstates - len(x0)))
    t = np.linspace(0, end, 3)
    u = np.outer(list(inputs.values()), np.ones(3))
    return ct.input_output_response(loop, t, u, start, solve_ivp_method="LSODA").outputs.flat[-1]


def test_autopilot_tracks_on_the_missile():
    model = lpv.embed(missile(), MISSILE, exogenous=["mach"])
    design = lpv.lqr(model, [8, 0.25, 4, 0.01, 800], 4, integral_action=["alpha"], incremental=True)
    K = design.scheduled_controller
    assert (K.input_labels[-1], K.output_labels) == ("mach", ["order"])
    assert ct.c2d(K, 0.01).dt == 0.01
    alpha = final([missile(), K], {"r_alpha": 0.2, "mach": 2}, "alpha", [0] * 4, 8)
    assert alpha == pytest.approx(0.2, abs=1e-3)


def test_incremental_results_cover_a_moving_equilibrium():
    model = lpv.embed(tank(), TANK, exogenous=["k", "leak"])
    assert drifts(model)
    assert lpv.stability(model, incremental=True)
    K = lpv.lqr(model, 1, 1, integral_action="s", incremental=True).scheduled_controller
    plant = ct.nlsys(tank().updfcn, states=["h", "s"], inputs=["flow", "leak"], outputs=["h", "s"])
    inputs = {"r_s": 3, "k": 1.25, "leak": 0.25}
    assert final([plant, K], inputs, "s", [2, 2], 40, k=1.25) == pytest.approx(3, abs=1e-2)
    observer, p = lpv.lqe(model, 1, 1).observer, {"k": 1.25, "leak": 0.25}
    # With this flow, the tank is at rest with h = 1.44.
    t = np.linspace(0, 30, 3)
    run = ct.input_output_response(observer, t, [1.44 + 0 * t, 1.75 + 0 * t], [3, 1], params=p)
    assert_allclose(run.outputs[:, -1], 1.44, atol=1e-2)


def test_instability_at_some_parameter_is_not_certified():
    plant = scalar(lambda x, u, k: u - x**3 - x * (1 - 2 * np.exp(-1e4 * (k - 1.3) ** 2)))
    assert not lpv.stability(lpv.embed(plant, SCALAR, exogenous="k"), incremental=True)


def test_attraction_about_another_input():
    plant = scalar(lambda x, u, k: (u - x - x**3) / k)
    model = lpv.embed(plant, SCALAR, exogenous="k")
    result = lpv.region_of_attraction(model, inputs=0.625)
    assert result
    assert_allclose(result.center, 0.5)
    with pytest.raises(lpv.LPVError, match="moves with k"):
        lpv.region_of_attraction(
            lpv.embed(scalar(lambda x, u, k: u - k * x), SCALAR, exogenous="k"), inputs=0.5
        )
