"""Plants that are written in less usual ways, or whose regions come close to a singularity."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import control as ct
import numpy as np
import pytest
import scipy.special
import sympy

import control_lpv as lpv
from tests.embedding.test_sources import assert_matches, points_in

SQUARE = {"x": (-2, 2), "u": (-3, 3)}


def embedded(sys, region):
    model = lpv.embed(sys, region)
    assert_matches(model, sys, region)
    assert model.bounds_guaranteed
    assert not model.offsets.dx.any()
    n, (low, high) = sys.nstates, np.transpose(model.bounds)
    p = np.array([model.scheduling(v[:n], v[n:]) for v in points_in(sys, region)])
    assert ((low <= p) & (p <= high)).all()
    return model


class Pendulum:
    g = 9.81

    @staticmethod
    def lever(angle):
        return math.sin(angle)

    @classmethod
    def torque(cls, angle):
        return cls.g * cls.lever(angle)


@dataclass(frozen=True)
class Vector:
    x: float
    y: float

    @property
    def angle(self):
        return math.atan(self.y / self.x)

    def __mul__(self, gain):
        return Vector(self.x, self.y * gain)


class Spring:
    def __init__(self, k):
        self.k = k

    def force(self, q):
        return self.k * math.sinh(q)


class Stiff(Spring):
    def __init__(self, k):
        super().__init__(2 * k)

    def force(self, q):
        return super().force(q) + (q if isinstance(self, Spring) else 0)


class Tyre(NamedTuple):
    B: float
    C: float

    def force(self, slip):
        b, c = self
        return math.sin(c * math.atan(b * slip))


TYRE = Tyre(10, 1.3)
SATURATE = np.vectorize(lambda v: v if abs(v) < 1 else math.copysign(1, v))
FORCES = {
    "static method": lambda q: Pendulum.lever(q),
    "class method": Pendulum.torque,
    "new dataclass": lambda q: (Vector(2, q) * 3).angle,
    "new subclass": lambda q: Stiff(0.5).force(q),
    "named tuple": lambda q: TYRE.force(q),
    "new named tuple": lambda q: Tyre(5, 1.2).force(q),
    "vectorize": lambda q: SATURATE(q),
    "new vectorize": lambda q: np.vectorize(math.tanh)([q, 2 * q]).sum(),
}


@pytest.mark.parametrize("force", FORCES.values(), ids=FORCES)
def test_classes_and_vectorize_are_traced(force):
    sys = ct.nlsys(lambda t, x, u, params: [x[1], u[0] - force(x[0])], states=2, inputs=1)
    assert len(embedded(sys, SQUARE).bounds) == 1


def test_a_vectorize_that_truncates_is_a_black_box():
    # Its results all take the type of the first, which here can be an int.
    dead_zone = np.vectorize(lambda v: 0 if v < 1 else v - 1)
    sys = ct.nlsys(lambda t, x, u, params: u - dead_zone(x), states=2, inputs=1)
    with pytest.warns(UserWarning, match="black box"):
        assert_matches(lpv.to_nlfr(sys, region=SQUARE), sys, SQUARE)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    "outflow", [np.sqrt, lambda h: np.sqrt(np.maximum(h, 0)), lambda h: 0.3 * np.sign(h) + h**2 / 2]
)
def test_a_singular_equilibrium_on_the_edge_is_passed_over(outflow, dt):
    def update(t, x, u, params):
        return x + dt * (u - outflow(x)) if dt else u - outflow(x)

    model = embedded(ct.nlsys(update, states="h", inputs="q", dt=dt), {"h": (0, 2), "q": (0, 2)})
    assert 0.5 < model.offsets.x[0] < 1.5


def test_a_regular_equilibrium_on_the_edge_is_kept():
    sys = ct.nlsys(lambda t, x, u, params: u - x**1.5, states="h", inputs="q")
    assert not embedded(sys, {"h": (0, 2), "q": (0, 2)}).offsets.x.any()


def test_a_part_is_traced_where_its_inputs_lie():
    def flow(t, x, u, params):
        return math.sqrt(u[0] - 2e5) - x[0]

    valve = ct.nlsys(flow, states=1, inputs="pressure", outputs="flow", name="valve")
    vessel = ct.ss(-1, 1, 1, 0, states="p", inputs="supply", outputs="pressure", name="vessel")
    sys = ct.interconnect([valve, vessel], inputs="supply", outputs="flow")
    embedded(sys, {"vessel_p": (3e5, 4e5), "valve_x[0]": (0, 500), "supply": (3e5, 4e5)})


def test_an_output_that_is_constant_only_in_the_region_is_not_built_in():
    lever = ct.nlsys(None, lambda t, x, u, params: np.clip(u, 1, 2), inputs="r", outputs="gear")
    car = ct.nlsys(
        lambda t, x, u, params: [5, 3, 2][int(u[0])] - x, states=1, inputs="gear", outputs="y"
    )
    sys = ct.interconnect([lever, car], inputs="r", outputs="y")
    plant = lpv.to_nlfr(sys, region={"r": (0, 0.5)})
    assert plant.dynamics(0, [0], [2.5]) == 2


def test_a_combination_does_not_bring_a_pole_into_range():
    def update(t, x, u, params):
        a, b = x
        return [u[0] - a / (a**2 + (a - b) ** 2), u[1] - b]

    embedded(ct.nlsys(update, states=["a", "b"], inputs=2), {"a": (-3, 3), "b": (1, 2)})


def test_an_undefined_point_is_one_that_the_signals_reach():
    def update(t, x, u, params):
        return [u[0] - x[0] * x[1] / (x[0] + x[1]) ** 3, x[0] - x[1]]

    with pytest.raises(lpv.EmbeddingError, match="undefined at a = 0, b = 0,"):
        lpv.embed(ct.nlsys(update, states=["a", "b"], inputs=1), {"a": (0, 2), "b": (0, 2)})


def test_a_removable_singularity_gets_a_remedy_that_works():
    def gate(rate):
        return ct.nlsys(lambda t, x, u, params: u - rate(x - 1), states="V", inputs=1)

    with pytest.raises(lpv.EmbeddingError, match="exprel"):
        lpv.embed(gate(lambda v: v / (np.exp(v + 1) / np.e - 1)), {"V": (-1, 3)}, about=(0, 0))
    embedded(gate(lambda v: 1 / scipy.special.exprel(v)), {"V": (-1, 3)})
    with pytest.raises(lpv.EmbeddingError, match=r"without that point\.$"):
        lpv.embed(gate(lambda v: 1 / v), {"V": (-1, 3)}, about=(0, 0))


def test_equations_and_symbols_must_come_in_order():
    q, v = sympy.symbols("q v")
    with pytest.raises(TypeError, match="update is a dict"):
        lpv.from_equations({v: -(q**3), q: v}, x=[q, v])
    with pytest.raises(TypeError, match="x is a set"):
        lpv.from_equations([v, -(q**3)], x={q, v})


def test_functions_of_time_name_their_signals_in_region_and_order():
    q = sympy.Function("q")(sympy.Symbol("t"))
    v = q.diff()
    plant = lpv.from_equations([v, -q * v], x=[q, v])
    region = {q: (-1, 1), v: (-2, 2)}
    ends = [np.abs(lpv.embed(plant, region, order=[first]).bounds).max() for first in (q, v)]
    assert ends == pytest.approx([1, 2])


@pytest.mark.parametrize("update", [lambda t, x, u, p: u - x**3, lambda t, x, u, p: u[0] - x**3])
def test_forgotten_inputs_are_named(update):
    with pytest.raises(ValueError, match="inputs="):
        lpv.embed(ct.nlsys(update, states=1))
