import control as ct
import numpy as np
import pytest
import sympy
from sympy import cos, exp, sin

import control_lpv as lpv
from tests.plants import Z1, Z2, assert_same_equations, random_matrices

build = lpv.NLFRSystem.from_matrices


def offset_plant(dt=0, nu=2):
    m = random_matrices(np.random.default_rng(0), 3, 1, 2, nu, 1, dt=dt)
    return build(**m, f=0.3 * cos(Z1) * exp(Z2 / 4), variables=[Z1, Z2], dt=dt)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_papers_point_with_the_corrected_sign_and_state_shift(dt):
    plant = offset_plant(dt)
    offsets, (G1, G2, G3, G4), c = lpv.embed(plant).offsets, plant.dcgains(), 0.3
    d = np.linalg.solve(G2, -np.ravel(G4) * c)
    x0 = -np.linalg.solve(plant.A - bool(dt) * np.eye(3), plant.Bu @ d + plant.Bw[:, 0] * c)
    np.testing.assert_allclose(offsets.u, d, rtol=1e-11)
    np.testing.assert_allclose(offsets.x, x0, rtol=1e-11)
    np.testing.assert_allclose(offsets.y, np.ravel(G1) @ d + G3 * c, rtol=1e-11)
    assert not offsets.dx.any()


def test_the_printed_sign_and_an_unshifted_state_are_both_wrong():
    plant = offset_plant()
    offsets, T = lpv.embed(plant).offsets, np.linspace(0, 30, 100)

    def error(u, x):
        y = lpv.simulate(plant, T, np.outer(u, 1 + 0 * T), x, rtol=1e-9).y[0]
        return np.abs(y - offsets.y)

    assert error(offsets.u, offsets.x).max() < 1e-12
    assert error(-offsets.u, offsets.x)[-1] > 1e-2
    assert error(offsets.u, 0).max() > 1e-2


def test_the_smallest_input_is_taken():
    plant = offset_plant(nu=4)
    _, G2, _, G4 = plant.dcgains()
    expected = -np.linalg.pinv(G2) @ np.ravel(G4) * 0.3
    np.testing.assert_allclose(lpv.embed(plant).offsets.u, expected, rtol=1e-10)


@pytest.mark.parametrize("unit", [1e-13, 1, 1e13])
@pytest.mark.parametrize("stiffness", [0, 4, -4], ids=["integrators", "unstable", "undamped"])
def test_gravity_is_carried_by_the_input(stiffness, unit):
    A, Bu = [[0, 1], [stiffness, 0]], [[0, 0], [3 * unit, 4 * unit]]
    f = 9.8 * cos(Z1) + Z2**3
    plant = build(A, [0, -1], Bu, np.eye(2), [1, 0], f=f, variables=[Z1, Z2])
    offsets = lpv.embed(plant).offsets
    np.testing.assert_allclose(offsets.u, 9.8 / 25 / unit * np.array([3, 4]), rtol=1e-13)
    assert not offsets.x.any()
    assert not offsets.dx.any()


def test_a_z_that_is_zero_at_every_equilibrium_needs_no_input():
    T = np.array([[1.0, 0.3], [-0.7, 2.0]])
    A, B = T @ [[0, 1], [-2, -1]] @ np.linalg.inv(T), T @ [0, 1]
    offsets = lpv.embed(build(A, B, B, np.linalg.inv(T)[1], [1, 0], f=cos(Z1))).offsets
    np.testing.assert_allclose([*offsets.x, *offsets.u], [*T @ [0.5, 0], 0], atol=1e-14)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("unit", [1e-13, 1, 1e13])
def test_another_equilibrium_where_no_input_reaches_z(unit, dt):
    A, f = np.diag([-1, -0.5]) + dt * np.eye(2), unit * cos(Z1 / unit)
    plant = build(A, [1, 0], [0, 1], [1, 0], [1, 1], f=f, dt=dt)
    model = lpv.embed(plant)
    np.testing.assert_allclose(model.offsets.x, [0.7390851332151607 * unit, 0], rtol=1e-12)
    assert not model.offsets.u.any()
    assert not model.offsets.dx.any()
    assert_same_equations(model, plant, spread=unit)


def test_a_pole_at_zero_moves_the_point_to_an_equilibrium():
    assert abs(lpv.embed(build(-1, 1, 1, 1, 1, f=4 / Z1)).offsets.x) == pytest.approx(2)


@pytest.mark.parametrize("drift", [1, 1e-20])
def test_without_an_equilibrium_dx_is_kept(drift):
    plant = build(np.diag([0, -1]), [1, 0], [0, 1], [1, 0], [1, 1], f=drift * (2 + sin(Z1)))
    with pytest.warns(lpv.LPVWarning, match="No equilibrium.*origin"):
        model = lpv.embed(plant)
    np.testing.assert_array_equal(model.offsets.dx, [2 * drift, 0])
    assert_same_equations(model, plant)


def test_a_plant_that_is_undefined_at_the_last_resort_is_refused():
    with pytest.raises(lpv.EmbeddingError, match=r"1/z1, which is infinite.*about="):
        lpv.embed(build(0, 1, 0, 1, 1, f=1 / Z1))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_users_point_is_kept_with_its_dx(dt):
    plant, x, u = offset_plant(dt), np.array([1.0, 2, 3]), [4, 5]
    model = lpv.embed(plant, about=(x, u))
    np.testing.assert_allclose(model.offsets.dx, plant.dynamics(0, x, u) - bool(dt) * x)
    np.testing.assert_allclose(model.offsets.y, plant.output(0, x, u))
    assert_same_equations(model, plant)


def test_an_upright_pendulum_is_at_rest_despite_the_rounding_of_pi():
    plant = build([[0, 1], [0, -1]], [0, -1], [0, 1], [1, 0], [1, 0], f=sympy.sin(Z1))
    model = lpv.embed(plant, about=ct.OperatingPoint([np.pi, 0], [0]))
    assert not model.offsets.dx.any()
    np.testing.assert_allclose(model.freeze(model.scheduling([np.pi, 0])).A, [[0, 1], [1, -1]])


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (1e6 - 5.67e-8 * Z1**4, (1e6 / 5.67e-8) ** 0.25),
        (sympy.sqrt(2e7 - Z1) - 2 * sympy.sqrt(Z1 - 1e5), 4.08e6),
        (9.81 - 1e4 * sympy.Max(Z1 - 500, 0), 500.000981),
        (9.81 - 1e4 * sympy.Max(-Z1 - 500, 0), -500.000981),
    ],
    ids=["radiation", "pressure", "upper stop", "lower stop"],
)
def test_an_equilibrium_far_from_the_origin_is_found(f, expected):
    offsets = lpv.embed(build(0, 1, 0, 1, 1, f=f)).offsets
    np.testing.assert_allclose(offsets.x, expected, rtol=1e-12)
    assert not offsets.dx.any()


@pytest.mark.parametrize("f", [sympy.sqrt(1 + Z1**2), sympy.log(1 + exp(Z1))])
def test_an_asymptote_is_no_equilibrium(f):
    plant = build(-1, 1, 0, 1, 1, f=f)
    with pytest.warns(lpv.LPVWarning, match="No equilibrium"):
        assert_same_equations(lpv.embed(plant), plant)


def test_a_search_over_a_plateau_gives_no_numpy_warning():
    plant = build(0, 1, 0, 1, 1, f=1.5 - sympy.tanh(Z1 - 400))
    with pytest.warns(lpv.LPVWarning, match="No equilibrium"):
        assert_same_equations(lpv.embed(plant), plant)
