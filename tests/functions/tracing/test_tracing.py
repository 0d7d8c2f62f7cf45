"""Functions as people write them give graphs with the same values."""

import functools
import math
import pickle
from dataclasses import dataclass
from math import cos, tanh

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from numpy import zeros

from control_lpv.functions.expression import primitives
from control_lpv.functions.expression.graph import maximum, minimum, var
from control_lpv.functions.tracing import Split, Untraceable, depends_on_time, trace

GAINS = np.array([[1.0, -2.0, 0.5], [0.0, 3.0, 1.0]])
BUFFER = np.zeros(2)
POINTS = np.vstack(
    [
        2 * np.random.default_rng(7).standard_normal((40, 3)),
        np.random.default_rng(8).integers(-2, 3, (40, 3)),
    ]
)


def filled(z):
    dx = zeros(3)
    dx[0] = cos(z[1])
    dx[1:] = z[:2] * float(z[2])
    dx[2] += 1
    return np.sin(dx)


def imports_inside(z):
    import math as m
    from math import atan2

    import numpy

    out = numpy.empty(2, dtype=float)
    out[0], out[1] = m.exp(z[0]), atan2(z[1], z[2])
    return out


def closure(function):
    return lambda z: function(z[0]) * filled(z)


def shared_buffer(z):
    BUFFER[0], BUFFER[1] = z[0] * z[1], z[2]
    return BUFFER


def in_place(z):
    z *= 2
    z[z < -1] = -1
    z[0] = z[1] ** 2
    np.clip(z, None, 3, out=z)
    return z


def masked(z):
    out = np.zeros_like(z)
    out[z > 0] = np.sqrt(z[z > 0])
    return out


def ladder(z):
    a, b, c = z
    if a > 1 and b != 0:
        return c / b
    elif a == 0 or not b < c:
        return a + 1
    elif -1 <= a < 0.5:
        return b * c
    return 0


def mass_matrix(z):
    M = np.eye(3)
    M[0, 0], M[0, 1], M[1, 0] = 0, 2 + np.sin(z[0]), 3 + cos(z[1])
    M[2, :2] = z[:2]
    return np.linalg.solve(M, [z[0], 1, z[2]]) + np.linalg.inv(M) @ z * np.linalg.det(M)


def guarded(z):
    assert isinstance(z, np.ndarray)
    if not np.all(np.isfinite(z)) or not isinstance(z[0], float) or not np.isscalar(z[1]):
        raise ValueError("not numbers")
    return z.astype(float).reshape(3, 1) ** 3


class Base:
    def force(self, v):
        return math.tanh(v)

    @staticmethod
    def drag(v):
        return math.copysign(v * v, v)


@dataclass(frozen=True)
class Spring(Base):
    k: float

    @property
    def stiffness(self):
        return math.sqrt(self.k)

    def force(self, v):
        return self.stiffness * super().force(v) + self.drag(v)

    def __call__(self, z):
        return self.force(z[0] - z[1])


UFUNCS = "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh exp expm1 exp2"
UFUNCS += " log log1p log2 log10 sqrt cbrt square abs fabs sign degrees radians floor ceil trunc"
UFUNCS += " rint sinc reciprocal negative real round"
BINARY = "arctan2 hypot power copysign heaviside minimum maximum fmin mod fmod logaddexp"
BINARY += " floor_divide"
MATH = "sin cos tan asin acos atan sinh asinh atanh exp log log10 sqrt erf fabs floor degrees"

STYLES = {
    **{name: lambda z, name=name: getattr(np, name)(z / 2) for name in UFUNCS.split()},
    **{name: lambda z, name=name: getattr(np, name)(z[:2], z[2]) for name in BINARY.split()},
    **{f"math.{name}": lambda z, name=name: getattr(math, name)(z[0] / 2) for name in MATH.split()},
    "math": lambda z: [math.log(z[0], 3), math.pow(z[0], z[1]), math.hypot(*z), math.fsum(z)],
    "special": lambda z: [
        scipy.special.erf(z[0]),
        *scipy.special.expit(z),
        scipy.special.erfc(z[1]),
    ],
    "powers": lambda z: [z[0] ** -2, abs(z[1]) ** 1.5, 2 ** z[2], z[0] % 1.5, z[1] // 2],
    "clip": lambda z: np.clip(z, [-1, 0, -np.inf], 1) + z.clip(0) + np.clip(z[0], z[1], z[2]),
    "clip None": lambda z: np.clip(z, None, 1) * np.clip(z[0], a_min=-1, a_max=None),
    "where": lambda z: np.where((z > 0) & ~(z > 1) | (z == -1), np.sqrt(abs(z)), z[::-1]),
    "select": lambda z: np.select([z < -1, z < 1], [z**2, 3], z),
    "piecewise": lambda z: np.piecewise(z, [z < 1, z < -1], [np.sin, lambda v: -v, 4]),
    "indicator": lambda z: [(z[0] > 0) * z[0], 1 - (z[1] <= 0), np.sum(z > 0), float(z[2] > 1)],
    "any": lambda z: z if np.any(z > 1) and not (z > -1).all() else -z,
    "interp": lambda z: np.interp(z, [-1, 0, 2], [3, 0, 1]) + np.interp(z[0], [0, 1], [1, 2], 5, 6),
    "products": lambda z: np.append(GAINS @ z + GAINS.dot(z), [z @ z, np.dot(z, [1, 2, 3])]),
    "reductions": lambda z: [z.sum(), np.prod(z), z.max(), np.min(z), np.mean(z), sum(z), max(z)],
    "norms": lambda z: [np.linalg.norm(z, order) for order in (None, 1, 3, np.inf)],
    "polyval": lambda z: np.polyval([1, -2, 0, 3], z) + np.polyval(z, 2),
    "joins": lambda z: np.tanh(np.concatenate([np.hstack([z[0], 1.0]), np.diff(z), np.cumsum(z)])),
    "matrices": lambda z: (np.diag(z) + np.outer(z, z)).T @ np.cross(z, [1, 0, 2]),
    "mixed list": lambda z: np.cos([z[0], 0.5, 2]) * np.array([z[1], 1, 0], dtype=np.float64),
    "column": lambda z: np.array([[z[0] * z[1]], [tanh(z[2])]]),
    "constant solve": lambda z: scipy.linalg.solve(np.array([[0, 2.0], [1, 1]]), z[:2] ** 2),
    "builtins": lambda z: [max(z[0], z[1], 0.5), min(abs(v) for v in z), round(z[2]), sorted(z)[1]],
    "constant": lambda z: 3,
    "closure": closure(math.sin),
    "partial": functools.partial(lambda g, z: g(z[0]), math.cos),
    "object": Spring(4.0),
    "method": lambda z, force=Spring(2.0).force: force(z[2]),
    **{f.__name__: f for f in (filled, imports_inside, shared_buffer, in_place, masked, ladder)},
    **{f.__name__: f for f in (mass_matrix, guarded)},
}


def assert_agrees(traced, function, points=POINTS):
    compared = 0
    for point in points:
        try:
            with np.errstate(all="ignore"):
                expected = np.ravel(function(point.copy())).astype(float)
        except ValueError:
            continue
        finite = np.isfinite(expected)
        compared += finite.sum()
        np.testing.assert_allclose(traced(point)[finite], expected[finite], rtol=1e-12, atol=1e-13)
    assert compared


@pytest.mark.parametrize("name", STYLES)
def test_a_style_traces_to_the_same_values(name):
    traced = trace(STYLES[name], 3).function
    assert_agrees(pickle.loads(pickle.dumps(traced)), STYLES[name])


def saturated(z):
    u = z[0]
    if u > 2:
        u = 2
    elif u < -1:
        u = -1
    return [u, z[1] + u * np.sin(u)]


def test_clipping_by_if_becomes_minimum_and_maximum():
    u = maximum(minimum(var(0), 2), -1)
    assert trace(saturated, 2).function.nodes == (u, var(1) + u * primitives.sin(u))
    absolute = trace(lambda z: z[0] if z[0] >= 0 else -z[0], 1).function
    assert absolute.nodes == (primitives.absolute(var(0)),)
    assert trace(lambda z: (z > 0) * z, 1).function.nodes == (maximum(var(0), 0),)


def test_common_terms_stay_outside_a_branch():
    def f(z):
        total = np.sin(z[1])
        if z[0] > 0:
            total = total + z[2] + 1
        return total - z[1] ** 2

    [node] = trace(f, 3).function.nodes
    shared, choice = node.args[0].args
    assert (shared, node.args[1]) == (primitives.sin(var(1)), var(1) ** 2)
    assert (choice.op, choice.mask) == ("branch", 0b101)


def test_a_guard_still_protects_what_is_undefined_beyond_it():
    traced = trace(lambda z: z[0] * np.log(z[1]) if z[0] > 0 else 0.0, 2).function
    assert traced([-1, -1]) == 0


def test_a_path_that_raises_gives_nan():
    def f(z):
        if z[0] < 0:
            raise ValueError(f"level {z[0]:.2f} is negative")
        return z[0] + 1

    np.testing.assert_array_equal(trace(f, 1).function([-1, 0, 2]), [[np.nan, 1, 3]])


def test_builtin_max_and_ordered_thresholds_do_not_multiply_paths():
    traced = trace(lambda z: sum(max(v, 0) for v in z), 30).function
    assert traced(np.arange(30) - 20) == 45
    steps = trace(lambda z: sum(1 for k in range(30) if z[0] > k), 1).function
    np.testing.assert_array_equal(steps([-1, 4, 4.5, 50]), [[0, 4, 5, 30]])


def wrapped(z):
    angle = z[0]
    while angle > 1000:
        angle -= 1000
    return angle


@pytest.mark.parametrize(
    ("function", "nin", "reason"),
    [
        (lambda z: sum(v if v > 0 else v * v for v in z), 40, "more than 256 paths"),
        (wrapped, 1, "more than 100 tests"),
        (lambda z: np.real(np.arctan(1j * z + 1)), 1, "complex"),
        (lambda z: scipy.special.j0(z), 1, "j0"),
        (lambda z: np.linalg.inv(np.diag(z))[0], 9, "at most 8 rows"),
        (lambda z: z.astype(np.float32), 1, "float32"),
        (lambda z: {0: 1, 1: 2}.get(int(z[0]), 3), 1, "key"),
    ],
)
def test_what_cannot_be_traced_is_refused_with_its_cause(function, nin, reason):
    with pytest.raises(Untraceable, match=reason):
        trace(function, nin)


def test_an_index_is_built_in_if_the_box_fixes_it():
    def f(z):
        return [40, 25, 16][int(z[1]) - 1] * z[0]

    traced = trace(f, 2, box=np.array([[-1, 1], [2.0, 2.0]]))
    assert traced.pinned == {1: 2.0}
    assert traced.function([3, 2]) == 75
    free = trace(f, 2, box=np.array([[-1, 1], [1.0, 2.0]]))
    assert not free.pinned
    np.testing.assert_array_equal(free.function([[3, 3, 3], [1, 2.5, 4]]), [[120, 75, np.nan]])


def test_cancellation_does_not_cause_rejection():
    def f(z):
        return [(z[0] + 1) ** 7 - z[0] ** 7 - 7 * z[0] ** 6, np.exp2(z[0]) - 1, z @ z - sum(z**2)]

    assert trace(f, 20).function(np.ones(20)) == pytest.approx([120, 1, 0])


def test_a_system_is_traced_in_its_states_and_inputs():
    def update(t, x, u, params):
        return [x[1], -params.get("g", 9.8) * math.sin(x[0]) + u[0]]

    traced = trace(Split(update, 2), 3, params={}).function
    assert traced([1, 2, 3], {"g": 2}) == pytest.approx([2, 3 - 2 * math.sin(1)])
    assert not depends_on_time(update, 2, 1, {})
    assert depends_on_time(lambda t, x, u, p: x + (5 < t < 5.001), 1, 0, {})
    assert depends_on_time(lambda t, x, u, p: scipy.special.j0(t) * x, 1, 0, {})


def _either(test, a, b):
    return lambda z: a(z) if test(z) else b(z)


def _combined(parts):
    return st.one_of(
        st.builds(lambda a, b: lambda z: a(z) + b(z), parts, parts),
        st.builds(lambda a, b: lambda z: a(z) - b(z), parts, parts),
        st.builds(lambda a, b: lambda z: a(z) * b(z), parts, parts),
        st.builds(lambda a, b: _either(lambda z: a(z) > b(z), a, b), parts, parts),
        st.builds(lambda a, b, c: _either(lambda z: a(z) <= b(z), c, a), parts, parts, parts),
        st.builds(lambda a, b, c: _either(lambda z: a(z) == 1, b, c), parts, parts, parts),
    )


LEAVES = st.sampled_from([lambda z: z[0], lambda z: z[1], lambda z: -z[2], lambda z: 1.0])


@given(st.recursive(LEAVES, _combined, max_leaves=7))
def test_random_branching_programs_trace_to_the_same_values(function):
    assert_agrees(trace(function, 3).function, function, np.round(4 * POINTS) / 4)
