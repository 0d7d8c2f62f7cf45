import control as ct
import numpy as np
import pytest
import sympy

import control_lpv as lpv
from tests.plants import (
    Z1,
    Z2,
    assert_same_equations,
    by_hand,
    paper_plant,
    random_matrices,
)

RNG = np.random.default_rng(0)
M = random_matrices(RNG, 2, 1, 1, 2, 3)
LABELS = {"inputs": ["a", "b"], "outputs": ["c", "d", "e"], "states": ["q", "v"]}
PLANT = lpv.NLFRSystem.from_matrices(**M, f=sympy.cos(Z1), **LABELS)
MODEL = lpv.embed(PLANT)
LAG = ct.tf([1, 2], [1, 3])


def lti(ny, nu):
    m = random_matrices(np.random.default_rng(ny), 2, 0, 0, nu, ny)
    return ct.ss(m["A"], m["Bu"], m["Cy"], m["Dyu"] / 4)


OPERATIONS = {
    "scalar *": lambda s: 2 * s,
    "NumPy scalar *": lambda s: np.float64(2) * s,
    "* scalar": lambda s: s * 3,
    "/ scalar": lambda s: s / 4,
    "negation": lambda s: -s,
    "array *": lambda s: np.arange(6.0).reshape(2, 3) * s,
    "* array": lambda s: s * np.array([[1.0], [2]]),
    "ss *": lambda s: lti(1, 3) * s,
    "* ss": lambda s: s * lti(2, 4),
    "* siso": lambda s: s * ct.ss(LAG),
    "siso *": lambda s: ct.ss(LAG) * s,
    "+ scalar": lambda s: s + 2,
    "scalar -": lambda s: 2 - s,
    "ss -": lambda s: lti(3, 2) - s,
    "- ss": lambda s: s - lti(3, 2),
    "feedback": lambda s: ct.feedback(s, lti(2, 3)),
    "positive feedback": lambda s: s.feedback(0.1 * np.ones((2, 3)), 1),
    "series": lambda s: ct.series(lti(2, 1), s, lti(2, 3)),
    "parallel": lambda s: ct.parallel(s, lti(3, 2)),
    "append": lambda s: ct.append(s, lti(1, 1)),
    "index": lambda s: s[[2, 0], 1],
    "slice": lambda s: s[1:, :],
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_operators_keep_the_structure_and_mean_what_they_do_for_statespace(name):
    operate = OPERATIONS[name]
    plant, model = operate(PLANT), operate(MODEL)
    assert isinstance(plant, lpv.NLFRSystem)
    assert isinstance(model, lpv.LPVLFRSystem if "feedback" in name else lpv.AffineLPVSystem)
    np.testing.assert_allclose(
        model.freeze([0.3])(2j), operate(MODEL.freeze([0.3]))(2j), atol=1e-12
    )
    assert_same_equations(model, plant, 1e-11)


def test_an_array_on_the_left_of_a_sum():
    gain = np.arange(6.0).reshape(3, 2)
    np.testing.assert_allclose((gain + MODEL).D[0], gain + MODEL.D[0])


def test_transfer_functions_on_either_side():
    siso, frozen = MODEL[0, 0], MODEL.freeze([0.3])[0, 0](2j)
    for result, expected in [
        (LAG * siso, LAG(2j) * frozen),
        (LAG - siso, LAG(2j) - frozen),
        (siso / LAG, frozen / LAG(2j)),
        (lpv.feedback(LAG, siso), LAG(2j) / (1 + LAG(2j) * frozen)),
    ]:
        assert result.freeze([0.3])(2j) == pytest.approx(expected)


def test_labels_and_the_point_carry_through():
    scaled = -2 * MODEL
    assert {key: getattr(scaled, key[:-1] + "_labels") for key in LABELS} == LABELS
    for key, factor in [("x", 1), ("u", 1), ("y", -2)]:
        np.testing.assert_allclose(
            getattr(scaled.offsets, key), factor * getattr(MODEL.offsets, key)
        )
    picked = PLANT[["e", "c"], "b"]
    assert (picked.output_labels, picked.input_labels) == (["e", "c"], ["b"])
    np.testing.assert_allclose(
        picked.output(0, [1, 2], [3]), PLANT.output(0, [1, 2], [0, 3])[[2, 0]]
    )
    with pytest.raises(ValueError, match="no output 'f'"):
        PLANT["f", :]


def test_a_part_without_structure_gives_python_controls_result():
    other = ct.nlsys(lambda t, x, u, params: u - x**3, None, inputs=1, states=1)
    siso = MODEL[0, 0]
    plain = ct.nlsys(siso.updfcn, siso.outfcn, inputs=1, outputs=1, states=2)
    for operate in [
        lambda s: s * other,
        lambda s: other * s,
        lambda s: other - s,
        lambda s: s + other,
        lambda s: ct.feedback(s, other),
    ]:
        assert isinstance(operate(siso), ct.InterconnectedSystem)
        assert_same_equations(operate(siso), operate(plain))
    with pytest.raises(TypeError, match="unsupported operand"):
        siso + None


def test_wrong_sizes_are_named():
    with pytest.raises(ValueError, match=r"has 3 outputs, but .* has 2 inputs"):
        MODEL * MODEL
    with pytest.raises(ValueError, match="same numbers of outputs and inputs"):
        MODEL + np.eye(2)
    with pytest.raises(ValueError, match="feedback path has 3 outputs"):
        lpv.feedback(MODEL)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    "weights", [(LAG, 0.5, None), (None, LAG, lti(3, 3)), (lti(3, 3), None, LAG)]
)
def test_augw_is_python_controls(weights):
    result = lpv.augw(MODEL, *weights)
    as_systems = [ct.ss([], [], [], w) if np.isscalar(w) else w for w in weights]
    expected = ct.augw(MODEL.freeze([0.3]), *as_systems)
    np.testing.assert_allclose(result.freeze([0.3])(2j), expected(2j), atol=1e-12)
    assert result.input_labels == ["r[0]", "r[1]", "r[2]", "a", "b"]
    assert result.output_labels[-3:] == ["e[0]", "e[1]", "e[2]"]
    np.testing.assert_allclose(result.offsets.u, [*MODEL.offsets.y, *MODEL.offsets.u])
    assert not result.offsets.y[-3:].any()
    assert not result.offsets.dx.any()


@pytest.mark.parametrize(
    "sys", [PLANT, MODEL, MODEL.to_lfr(), by_hand(M, np.cos, **LABELS), MODEL.freeze([1])], ids=type
)
def test_with_state_outputs(sys):
    result = lpv.with_state_outputs(sys)
    assert type(result) is type(sys)
    assert (result.name, result.output_labels) == (sys.name, ["c", "d", "e", "q", "v"])
    np.testing.assert_allclose(
        result.output(0, [1, 2], [3, 4]), [*sys.output(0, [1, 2], [3, 4]), 1, 2]
    )
    assert lpv.with_state_outputs(result).noutputs == 5


def test_a_state_label_that_names_another_output_is_refused():
    with pytest.raises(ValueError, match="'q1' labels a state and an output"):
        lpv.with_state_outputs(paper_plant(outputs=["q2", "q1"]))


def test_block_structures():
    T = np.arange(30) * 0.1
    u, G, H = np.sin(T), ct.tf([1, 0.2], [1, -0.5], 0.1), ct.tf(1, [1, 0.3], 0.1)

    def through(sys, signal):
        return ct.forced_response(sys, T, signal).outputs

    for sys, expected in [
        (lpv.hammerstein(np.cos, G), through(G, np.cos(u))),
        (lpv.wiener(G, Z1**3), through(G, u) ** 3),
        (lpv.wiener_hammerstein(G, np.tanh, H), through(H, np.tanh(through(G, u)))),
        (
            lpv.hammerstein_wiener(ct.saturation_nonlinearity(0.5), G, np.exp),
            np.exp(through(G, np.clip(u, -0.5, 0.5))),
        ),
    ]:
        model = lpv.embed(sys)
        assert isinstance(model, lpv.AffineLPVSystem)
        np.testing.assert_allclose(lpv.simulate(model, T, u).outputs, expected, atol=1e-13)


def test_block_structures_with_several_channels():
    G = ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0, inputs=["f", "g"])
    assert lpv.hammerstein(np.tanh, G).dynamics(0, [0, 0], [1, 2]) == pytest.approx(np.tanh([1, 2]))
    assert lpv.wiener(G, Z1 * Z2, variables=[Z1, Z2]).input_labels == ["f", "g"]
    both = lpv.hammerstein_wiener([Z1, Z1**2], G, (Z1 * Z2, [Z1, Z2]))
    assert both.output(0, [2, 3], [0]) == 6
