"""Exported systems of every class, against `simulate`."""

import warnings

import control as ct
import numpy as np
import pytest

import control_lpv as lpv

from ..plants import paper_plant
from .firmware import compile_optimized, needs_gcc, run_all

pytestmark = needs_gcc
TS, STEPS = 0.01, 200


def pendulum(dt=0):
    def update(t, x, u, params):
        rates = np.array([x[1], u[0] - params["g"] * np.sin(x[0]) - (2 + u[1]) * x[1]])
        return x + dt * rates if dt else rates

    labels = {"states": ["angle", "speed"], "inputs": ["torque", "drag"], "outputs": "y"}
    return ct.nlsys(update, lambda t, x, u, params: x[0], params={"g": 9}, dt=dt, **labels)


def embedded(**options):
    region = {"angle": (-2, 3), "drag": (-1, 1)}
    return lpv.embed(pendulum(), region, exogenous=["drag"], **options)


def stable(rng, nx, ny, nu):
    A, B, C, D = (rng.normal(size=s) for s in [(nx, nx), (nx, nu), (ny, nx), (ny, nu)])
    return ct.ss(0.5 * A / np.abs(np.linalg.eigvals(A)).max(), B / nu, C / nx, D / nu / 4, TS)


def with_network(rng):
    f = lpv.network([rng.normal(size=s) / 2 for s in [(5, 2), (1, 5)]], [np.ones(5), [0]], "tanh")
    return ct.c2d(lpv.embed(paper_plant(f)), TS)


def with_table(rng):
    x = np.linspace(-1, 1, 50)
    f = lpv.table(x, x + rng.uniform(0, 0.02, 50))
    return ct.c2d(lpv.embed(lpv.NLFRSystem.from_matrices(-1, -1, 9, 1, 1, f=f)), TS)


def grid(rng):
    points = {"a": [-1, 0.1, 1], "b": [-1, 1]}
    systems = [[stable(rng, 2, 1, 1) for _ in range(2)] for _ in range(3)]
    offsets = [[(rng.normal(size=2), rng.normal(size=1)) for _ in range(2)] for _ in range(3)]
    return lpv.lpvgrid(points, systems, offsets=offsets, dt=TS)


def with_basis(rng):
    def matrices(p):
        return [[0.5, 1 + 0.5 * np.cos(p[0])], [-1, 0]], [[0], [1]], [[1, 0]], 0

    G = lpv.lpvss(matrices, bounds={"a": (-1, 1)}, rates={"a": (-1, 1)})
    design = lpv.lqr(G, 1, 1, integral_action=["y[0]"], lyapunov=lambda p: [np.cos(p[0])])
    return ct.c2d(design.scheduled_controller, TS)


def regulator(rng):
    design = lpv.lqr(embedded(), 1, 1, integral_action=["angle"], incremental=True)
    return ct.c2d(design.scheduled_controller, TS)


def output_feedback(rng):
    design = lpv.mixsyn(embedded(), ct.tf([0.5, 2], [1, 0.02]), 0.1)
    return ct.c2d(design.scheduled_controller, TS, "tustin")


def affine(rng):
    A = [-2 * np.eye(3), *rng.normal(size=(2, 3, 3)) / 2]
    return lpv.lpvss(A, np.ones((3, 1)), np.eye(3), 0, bounds=[(-1, 1)] * 2)


def saturated_loop(rng):
    return lpv.NLFRSystem.from_matrices(
        0.5, 1, 1, 1, 1, Dzw=-3, Dzu=4, f=lambda z: np.clip(z, -0.2, 0.2), dt=TS
    )


LINEAR = {
    "dense": lambda rng: stable(rng, 16, 2, 3),
    "transfer": lambda rng: ct.tf([1, 0.5], [2, -1, 0.3], True),
    "gain": lambda rng: ct.ss([], [], [], rng.normal(size=(2, 2))),
    "no_inputs": lambda rng: lpv.to_nlfr(ct.nlsys(lambda t, x, u, p: np.cos(x), states=1, dt=TS)),
    "nlsys": lambda rng: pendulum(TS),
    "nlfr": lambda rng: ct.c2d(paper_plant(), TS),
    "offsets": lambda rng: ct.c2d(embedded(about=([0.5, 0], [9 * np.sin(0.5), 0])), TS),
    "network": with_network,
    "table": with_table,
    "grid": grid,
    "affine": lambda rng: ct.c2d(affine(rng), TS),
    "affine_tustin": lambda rng: ct.c2d(affine(rng), TS, "tustin"),
    "dense_loop": lambda rng: lpv.lpvlfr(stable(rng, 2, 17, 17), [9, 7], bounds=[(-1, 1)] * 2),
    "regulator": regulator,
    "output_feedback": output_feedback,
    "basis": with_basis,
}
NONLINEAR = {
    "nlfr_tustin": lambda rng: ct.c2d(paper_plant(), TS, "tustin"),
    "self_scheduled_tustin": lambda rng: ct.c2d(lpv.embed(paper_plant()), TS, "tustin"),
    "saturated_loop": saturated_loop,
}


def simulated(system, U):
    if type(system) is ct.NonlinearIOSystem:
        system = lpv.to_nlfr(system)
    u, p = np.vsplit(U, [system.ninputs])
    start = system.offsets.x if hasattr(system, "offsets") else 0
    scheduling = dict(zip(getattr(system, "parameter_labels", []), p, strict=True)) or None
    times = np.arange(STEPS) * (system.dt or 1)
    response = lpv.simulate(system, times, u, start, scheduling=scheduling, squeeze=False)
    static = system.nstates == 0
    return response.outputs if static else np.vstack([response.states, response.outputs])


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder, cases = tmp_path_factory.mktemp("systems"), {}
    for seed, (name, build) in enumerate((LINEAR | NONLINEAR).items()):
        rng = np.random.default_rng(seed)
        system = build(rng)
        count = system.ninputs + len(getattr(system, "parameter_labels", []))
        U = rng.uniform(-1, 1, (count, STEPS))
        cases[name] = system, "double", U
        if name in LINEAR:
            cases[f"{name}_single"] = system, "single", U
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = run_all(folder, cases)
    assert ["which is not linear" in str(w.message) for w in caught] == [True] * len(NONLINEAR)
    return folder, cases, results


@pytest.mark.parametrize("name", LINEAR | NONLINEAR)
def test_c_matches_simulate(built, name):
    _, cases, results = built
    system, _, U = cases[name]
    expected = simulated(system, U)
    size = np.abs(expected).max(axis=1, keepdims=True)
    assert (np.abs(results[name] - expected) <= 1e-10 * size).all()
    if name in LINEAR:
        assert (np.abs(results[f"{name}_single"] - expected) <= 1e-4 * size).all()


def test_the_cases_cover_every_class_and_form(built):
    folder, cases, _ = built
    classes = {lpv.NLFRSystem, lpv.AffineLPVSystem, lpv.LPVLFRSystem}
    assert classes <= {type(system) for system, *_ in cases.values()}
    kinds = {"dense": "linear", "network": "slopes", "table": "lookup", "grid": "grid"}
    kinds |= {"basis": "gain", "affine_tustin": "gain", "dense_loop": "linear"}
    for name, kind in kinds.items():
        assert f"{name}_{kind}0(" in (folder / f"{name}.c").read_text()


def test_optimized_code_gives_no_warning(built):
    names = ["network_single", "dense_single", "affine_tustin", "nlfr_tustin", "saturated_loop"]
    compile_optimized(built[0], names)


def test_a_loop_without_a_solution_gives_nan(tmp_path):
    def loop(f):
        return lpv.NLFRSystem.from_matrices(0, 0, 0, 0, 0, Dzw=1, Dzu=1, Dyw=1, f=f, dt=1)

    U = np.array([[0.0, 1.0, 0.1875]])
    cases = {"square": (loop(lambda z: z**2), "double", U)}
    cases["fading"] = loop(lambda z: z + np.exp(-z)), "double", U[:, :1]
    with pytest.warns(lpv.LPVWarning, match="results are NaN"):
        results = run_all(tmp_path, cases)
    np.testing.assert_allclose(results["square"][1], [0, np.nan, 0.0625], rtol=1e-12)
    assert np.isnan(results["fading"][1]).all()
