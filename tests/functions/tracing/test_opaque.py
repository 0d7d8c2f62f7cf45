"""Black boxes are as small as they can be, and the model stays exact."""

import math
import pickle

import control as ct
import numpy as np
import pytest
from scipy import optimize, special

import control_lpv as lpv
from control_lpv.functions.blocks.blackbox import BlackBox
from control_lpv.functions.expression.graph import walk
from control_lpv.functions.tracing.convert import as_function

pytestmark = pytest.mark.filterwarnings("ignore:The bounds of")
REGION = {"q": (-1, 1), "v": (-1, 1), "force": (-2, 2), "u": (-9, 9)}
GAIN = 2.0


def residual(y, a):
    return y**3 + GAIN * y - a


def by_text(a):
    return float(str(a)) ** 3


class Valve:
    gain = 2.0

    def flow(self, a):
        return optimize.brentq(self.residual, -1e3, 1e3, args=(a,), xtol=1e-15)

    def residual(self, y, a):
        return y**3 + self.gain * y - a


VALVE = Valve()
CALLS = {
    "ufunc": lambda a: special.struve(0, a),
    "array": lambda a: special.jv([1, 3], a).sum(),
    "math": lambda a: math.gamma(a + 3) - 2,
    "closure": lambda a: optimize.brentq(lambda y: residual(y, a), -1e3, 1e3, xtol=1e-15),
    "method": VALVE.flow,
    "result": lambda a: optimize.root(residual, 0.0, args=(a,), tol=1e-14).x[0],
    "matrix": lambda a: np.linalg.eigvalsh([[a, 1], [1, 2]])[0],
    "helper": by_text,
}


def plant(term):
    def update(t, x, u, params):
        return [x[1], x[2] - x[1] - term(x[0]), u[0] - 5 * x[2]]

    return ct.nlsys(update, states=["q", "v", "force"], inputs="u")


def boxes(f):
    return {node.data for node in walk(f.bound.nodes) if isinstance(node.data, BlackBox)}


def assert_exact(model, sys, points):
    for point in points:
        at = 0, point[:3], point[3:]
        np.testing.assert_allclose(model.dynamics(*at), sys.dynamics(*at), atol=1e-10)


@pytest.mark.parametrize("name", CALLS)
def test_only_the_call_is_opaque(name):
    sys = plant(CALLS[name])
    with pytest.warns(lpv.LPVWarning, match=r"A call in .*test_opaque\.py:\d+"):
        split = lpv.to_nlfr(sys, region=REGION)
    assert {box.nin for box in boxes(split.f)} == {1}
    assert (split.nz, split.nw) == (1, 1)
    points = np.random.default_rng(0).uniform(-1, 1, (5, 4))
    assert_exact(pickle.loads(pickle.dumps(split)), sys, points)


def test_an_opaque_call_keeps_what_it_read(monkeypatch):
    f = as_function(lambda z: CALLS["closure"](z[0]) * z[1], 2)
    monkeypatch.setitem(globals(), "GAIN", 7.0)
    assert f([3, 2]) == pytest.approx(2)


def test_a_call_that_reads_what_was_stored_is_not_boxed_alone():
    valve = Valve()

    def f(z):
        valve.gain = 2 + z[1] ** 2
        return valve.flow(z[0])

    function = as_function(f, 2)
    assert [box.nin for box in boxes(function)] == [2]
    assert function([4, 1]) == pytest.approx(1)


def opaque(extra):
    def update(t, x, u, params):
        q, v, force = (float(str(value)) for value in x)
        rates = [v, force - 0.3 * v - math.sin(q), u[0] - 5 * force]
        return np.add(rates, extra(q, v))

    return ct.nlsys(update, states=["q", "v", "force"], inputs="u")


def test_constant_entries_get_no_variable_and_what_samples_miss_is_not_lost():
    def bump(v):
        return 1.0 * (abs(v - 0.123456) < 1e-9)

    sys = opaque(lambda q, v: [0, bump(v), bump(-v)])
    model = lpv.embed(sys, REGION)
    assert model.nscheduling == 1
    assert_exact(
        model, sys, [[0.5, 0.123456, 1, 2], *np.random.default_rng(0).normal(0, 30, (9, 4))]
    )
    with pytest.raises(lpv.LPVError, match="black box because"):
        model.scheduling([0.5, -0.123456, 1], [2])


def test_errors_say_why_there_is_a_black_box(tmp_path):
    sys, why = plant(CALLS["ufunc"]), r"because struve .*test_opaque\.py:\d+"
    model = lpv.embed(sys, REGION)
    assert model.nscheduling == 1
    with pytest.raises(lpv.EmbeddingError, match=why):
        lpv.embed(sys, {"v": (-1, 1)})
    with pytest.raises(lpv.LPVError, match=why):
        lpv.stability(model, incremental=True)
    with pytest.raises(lpv.FormatError, match=why):
        lpv.save(model, tmp_path / "model.json")
