import control as ct
import numpy as np
import pytest
import scipy.optimize
import sympy

import control_lpv as lpv
from tests.plants import Z1, assert_same_equations, by_hand, paper_plant, random_matrices

build = lpv.NLFRSystem.from_matrices


def two(z):
    return np.array([np.sin(z[0]) + 1, z[0] * z[1]])


@pytest.fixture(params=[0, 0.1], ids=["continuous", "discrete"])
def plant(request):
    m = random_matrices(np.random.default_rng(0), 3, 2, 2, 2, 3, dt=request.param)
    m["Dzw"] = np.array([[0, 0], [0.5, 0]])
    plant = build(**m, f=two, dt=request.param)
    assert_same_equations(plant, by_hand(m, two))
    return plant


def test_g_and_its_blocks(plant):
    (G4, G2), (G3, G1) = (np.hsplit(rows, [2]) for rows in np.vsplit(plant.G(0.3j), [2]))
    for block, expected in zip(
        (plant.G1, plant.G2, plant.G3, plant.G4), (G1, G2, G3, G4), strict=True
    ):
        np.testing.assert_allclose(block(0.3j), expected)
        assert block.dt == plant.dt
    assert_same_equations(lpv.nlfr(plant.G, two), plant)


def test_channels_by_label_may_come_in_any_order(plant):
    G = plant.G[["y[0]", "z[1]", "y[1]", "y[2]", "z[0]"], ["u[0]", "w[1]", "w[0]", "u[1]"]]
    result = lpv.nlfr(G, two, w=["w[0]", "w[1]"], z=["z[0]", "z[1]"])
    assert_same_equations(result, plant)
    assert result.input_labels == ["u[0]", "u[1]"]


def test_blocks_with_the_same_states_keep_them(plant):
    assert_same_equations(
        lpv.NLFRSystem.from_blocks(plant.G1, plant.G2, plant.G3, plant.G4, two), plant
    )


def test_shared_dynamics_are_realized_once(plant):
    blocks = [ct.tf(G) for G in (plant.G1, plant.G2, plant.G3, plant.G4)]
    result = lpv.NLFRSystem.from_blocks(*blocks, two)
    assert result.nstates == 3
    np.testing.assert_allclose(result.G(0.4 + 2j), plant.G(0.4 + 2j), rtol=1e-8)


@pytest.mark.parametrize("speed", [1e-4, 1, 1e4])
def test_a_shared_unstable_pole_is_realized_once_at_any_scale(speed):
    G = ct.tf(speed**2, [1, -speed, 0])
    other = ct.tf(1e-9 * speed, [1, 3 * speed])
    result = lpv.NLFRSystem.from_blocks(1e6 * G + 0, G, -1e6 * G, -G + 0 * other, Z1**3)
    np.testing.assert_allclose(np.sort(result.G.poles().real), [0, speed], atol=1e-7 * speed)


def test_a_weak_block_is_not_reduced_away():
    weak = ct.tf(1e-12, [1, 3])
    result = lpv.NLFRSystem.from_blocks(ct.tf(1, [1, 1]), 1, weak, 0, Z1**3)
    assert result.G3(1j) == pytest.approx(weak(1j), rel=1e-8, abs=0)


def test_dcgains_are_python_controls(plant):
    for gain, G in zip(plant.dcgains(), (plant.G1, plant.G2, plant.G3, plant.G4), strict=True):
        np.testing.assert_array_equal(gain, ct.dcgain(G))


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(4))
def test_dcgains_are_right_with_integrators(seed, dt):
    T = np.random.default_rng(seed).normal(size=(3, 3)) if seed else np.eye(3)
    A, Ti = np.array([[0, 1, 0], [0, 0, 0], [0, 0, -2]]) + dt * np.eye(3), np.linalg.inv(T)
    plant = build(T @ A @ Ti, T @ [0, 0, 1], T @ [0, 1, 3], Ti[2], [1, 0, 1] @ Ti, f=Z1**2, dt=dt)
    np.testing.assert_allclose(plant.dcgains(), [np.inf, 1.5, 0.5, 0.5], rtol=1e-9)


def test_params_given_to_python_control_override_the_systems_own():
    plant = build(0, -1, 1, 1, 1, f=lambda z, params: params["k"] * z, params={"k": 1})
    for params, k in [(None, 1), ({"k": 2}, 2), (None, 1)]:
        response = ct.input_output_response(plant, [0, 1], 0, 1, params=params)
        assert response.outputs[-1] == pytest.approx(np.exp(-k), rel=1e-2)
    plant.params["k"] = 5
    assert plant.dynamics(0, [1], [0]) == -5
    assert plant.f([1]) == 5


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("gain", [0.5, 1e4])
def test_a_true_loop_is_solved(gain, unit):
    plant = build(
        -1, 1, 0, 1, 0, Dzw=-gain, Dyw=1, f=Z1**3 / unit**2 + unit * sympy.tanh(Z1 / unit)
    )
    for x in (0.0, 0.3, -40.0):
        z = scipy.optimize.brentq(
            lambda z, x=x: z + gain * (z**3 + np.tanh(z)) - x, -50, 50, xtol=1e-30
        )
        assert plant.output(0, [x * unit], [0])[0] / unit == pytest.approx(
            z**3 + np.tanh(z), rel=1e-11
        )
    slope = 1 / (1 + gain)
    assert ct.linearize(plant, 0, 0).C[0, 0] == pytest.approx(slope, rel=1e-12)


@pytest.mark.parametrize("f", [Z1**2 + 1, Z1 + 1, sympy.exp(Z1), -sympy.sign(Z1)], ids=str)
def test_a_loop_without_a_solution_is_an_error(f):
    plant = build(-1, 1, 1, 1, 1, Dzw=1, f=f)
    with pytest.raises(lpv.LPVError, match=r"No solution of the algebraic loop through w\[0\]"):
        ct.input_output_response(plant, [0, 1], 0, 0.5)
    with pytest.raises(lpv.LPVError, match="algebraic loop"):
        lpv.simulate(plant, [0, 1], 0, 0.5)


def test_leaving_the_domain_of_f_is_reported_and_does_not_hang():
    plant = build(0, -1, 1, 1, 1, f=sympy.log(Z1))
    with (
        pytest.warns(lpv.LPVWarning, match=r"log\(z1\), which is undefined at z1 = -1"),
        pytest.raises(lpv.LPVError, match="initial state"),
    ):
        ct.input_output_response(plant, [0, 1], 0, -1)


def test_the_matrices_cannot_change_behind_the_system():
    A = -np.eye(1)
    plant = build(A, 1, 1, 1, 1, f=Z1**2)
    A[0, 0] = 5
    assert plant.A[0, 0] == -1
    with pytest.raises(ValueError, match="read-only"):
        plant.A[0, 0] = 5


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"A": np.ones((2, 3))}, ValueError, "A has shape .* is not square"),
        ({"Bw": np.ones((3, 1))}, ValueError, "Bw has shape .*3 states, where A implies 2"),
        ({"Dzu": np.ones((1, 4))}, ValueError, "Dzu has shape .*4 inputs"),
        ({"A": [[np.nan, 0], [0, 1]]}, ValueError, r"A\[0, 0\] is NaN"),
        ({"Cy": [1j, 0]}, ValueError, "Cy has complex"),
        ({"Cy": "1 0"}, TypeError, "Cy must hold real numbers"),
        ({"f": [Z1, Z1]}, ValueError, "f returns 2 values"),
        ({"f": Z1 * sympy.Symbol("k"), "variables": [Z1]}, ValueError, "k"),
        ({"f": ct.relay_hysteresis_nonlinearity(1, 1)}, lpv.TracingError, "memory"),
        ({"dt": -1}, ValueError, "dt is -1"),
        ({"states": ["a", "a"]}, ValueError, "'a' twice"),
        ({"inputs": 3}, ValueError, "there are 1"),
    ],
)
def test_bad_matrices(changes, error, words):
    good = {"A": -np.eye(2), "Bw": [0, 1], "Bu": [[0], [1]], "Cz": [1, 0], "Cy": [1, 0], "f": Z1**2}
    with pytest.raises(error, match=words):
        build(**good | changes)


def test_bad_blocks():
    G, sampled = ct.tf(1, [1, 1]), ct.tf(1, [1, 0.5], 0.1)
    with pytest.raises(ValueError, match=r"G1 has dt = 0 and G3 has dt = 0\.1"):
        lpv.NLFRSystem.from_blocks(G, G, sampled, G, Z1**2)
    with pytest.raises(ValueError, match="G1 and G2 share their inputs"):
        lpv.NLFRSystem.from_blocks(G, np.ones((1, 2)), G, G, Z1**2)
    with pytest.raises(ValueError, match="Make it proper"):
        lpv.nlfr(ct.tf([1, 0], 1), Z1**2)
    with pytest.raises(ValueError, match=r"G\.A\[0, 0\] is NaN"):
        lpv.nlfr(ct.ss(np.nan, 1, 1, 0), Z1**2)
    with pytest.raises(ValueError, match="z names 'speed'"):
        lpv.nlfr(paper_plant().G, Z1**2, z=["speed"])
    with pytest.raises(TypeError, match="StateSpace or a TransferFunction"):
        lpv.nlfr(paper_plant(), Z1**2)


@pytest.mark.parametrize("slow", [1e-3, 1e-5, 1e-9])
def test_a_slow_pole_is_not_merged_with_an_integrator(slow):
    blocks = ct.tf(1, [1, slow]), ct.tf(1, [1, 1e6]), ct.tf(1, [1, 0])
    plant = lpv.NLFRSystem.from_blocks(*blocks, 0, np.tanh)
    assert plant.dcgains() == pytest.approx((1 / slow, 1e-6, np.inf, 0), rel=1e-7)


def test_dc_gains_beside_an_integrator_do_not_depend_on_the_states_units():
    A = [[0, 0, 0], [0, -1e-3, 1e6], [0, 0, -1e-3]]
    plant = build(A, [1e-20, 0, 0], [0, 0, 1], [0, 1, 0], [1, 1, 0], f=np.tanh)
    assert plant.dcgains() == pytest.approx((1e12, 1e12, np.inf, 0))
    plant = build(np.diag([0, -1]), [1e-20, 1], [0, 1], [0, 1], [1e20, 1], f=np.tanh)
    assert plant.dcgains() == pytest.approx((1, 1, np.inf, 1))


def test_channel_labels_are_not_patterns():
    G = ct.ss(-1, [[1, 2, 3]], [[4], [5]], 0, inputs=["v", "v+", "f(t"], outputs=["q", "q*"])
    plant = lpv.nlfr(G, np.tanh, w="v+", z="q*")
    assert (plant.Bw.item(), plant.Cz.item(), plant.input_labels) == (2, 5, ["v", "f(t"])
    assert lpv.nlfr(G, np.tanh, w="f(t", z="q").Bw.item() == 3
    for missing in ("v*", "g("):
        with pytest.raises(ValueError, match="does not have"):
            lpv.nlfr(G, np.tanh, w=missing, z="q")


def test_labels_need_an_order():
    with pytest.raises(TypeError, match="no order"):
        build(-1, 1, [[1, 2]], 1, 1, f=np.tanh, inputs={"a", "b"})


def test_the_constructor_points_to_the_factories():
    with pytest.raises(TypeError, match="nlfr"):
        lpv.NLFRSystem(ct.ss(-1, 1, 1, 0), np.tanh)


def test_nested_kinks_give_the_mean_of_the_two_sides():
    plant = build(0, 1, 1, 1, 1, f=lambda z: abs(z + abs(z) / 2))
    assert plant.linearize(0, 0).A.item() == (1.5 - 0.5) / 2
