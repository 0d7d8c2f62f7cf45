"""Each primitive's definition in mpmath, and some members of each family."""

from itertools import pairwise

import mpmath as mp

from control_lpv.functions.blocks import splines, tables  # noqa: F401  (They enter primitives.)
from control_lpv.functions.expression.primitives import TABLE, primitive


def exp(x):
    # mpmath would work out the exponent of exp(1e300) exactly. It is 0 or infinite as a float.
    return mp.exp(x) if abs(x) < 1e5 else mp.inf if x > 0 else mp.mpf(0)


def expm1(x):
    return mp.expm1(x) if abs(x) < 1 else exp(x) - 1


def erfc(x):
    return mp.erfc(x) if abs(x) < 28 else 1 - mp.sign(x)


def sigmoid(x):
    return 1 / (1 + exp(-x))


def pieces(x, knots, coefficients):
    k, n = sum(x >= knot for knot in knots), len(coefficients) // (len(knots) + 1)
    with mp.workprec(4000):
        t = x - knots[max(k - 1, 0)]
        value = sum(c * t**i for i, c in enumerate(coefficients[k * n : k * n + n]))
    return +value


def interpolate(x, breakpoints, values):
    points = [(mp.mpf(p), mp.mpf(v)) for p, v in zip(breakpoints, values, strict=True)]
    for (x0, y0), (x1, y1) in pairwise(points):
        if x0 <= x <= x1:
            return ((y0 * x1 - y1 * x0) + (y1 - y0) * x) / (x1 - x0)
    return points[0 if x < breakpoints[0] else -1][1]


_PLAIN = "sin cos tan asin acos atan sinc tanh asinh acosh atanh log log1p sqrt erf sign floor"
REFERENCES = {
    **{name: getattr(mp, name) for name in _PLAIN.split()},
    "sinh": lambda x: (expm1(x) - expm1(-x)) / 2,
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "exp": exp,
    "expm1": expm1,
    "exprel": lambda x: expm1(x) / x if x else mp.mpf(1),
    "erfc": erfc,
    "cbrt": lambda x: mp.sign(x) * mp.cbrt(abs(x)),
    "abs": abs,
    "relu": lambda x: x if x > 0 else mp.mpf(0),
    "leaky_relu": lambda x, alpha: x if x > 0 else alpha * x,
    "sigmoid": sigmoid,
    "softplus": lambda x: max(x, 0) + mp.log1p(exp(-abs(x))),
    "elu": lambda x: x if x > 0 else expm1(x),
    "swish": lambda x: x * sigmoid(x),
    "gelu": lambda x: x * erfc(-x / mp.sqrt(2)) / 2,
    "gelu_tanh": lambda x: x * sigmoid(2 * mp.sqrt(2 / mp.pi) * (x + 0.044715 * x**3)),
    "pow": lambda x, c: x**c,
    "log2": lambda x: mp.log(x) / mp.log(2),
    "log10": lambda x: mp.log(x) / mp.log(10),
    "exponential": lambda x, c: exp(x * mp.log(c)),
    "table": interpolate,
    "spline": pieces,
}

_PARAMETERS = {
    "leaky_relu": [(0.01,), (3.0,)],
    "exponential": [(2.0,), (0.1,)],
    "pow": [(c,) for c in (0.1, 1.5, 7.3, -0.5, -2.7, 200, 301, -131)],
    "spline": [((-1, 0, 2), (-2, 3, 0, 0, -2, 3, -2, 1, 0, 2, 0.5, 0.25, 8, 1, 0, 0))],
    "table": [
        ((-2, -0.5, 0, 1, 1.001, 20), (-7, -0.1, 0, 3, 3, 11)),
        ((-3, 2), (-0.75, 0.5)),
        (tuple(k / 8 for k in range(-20, 21)), tuple(k**3 + k / 3 for k in range(-20, 21))),
    ],
}
MEMBERS = [primitive(name, *given) for name in TABLE for given in _PARAMETERS.get(name, [()])]
IDS = [
    "-".join(
        [entry.name, *(str(len(p) if isinstance(p, tuple) else p) for p in entry.parameters[:1])]
    )
    for entry in MEMBERS
]


def reference(entry):
    return lambda x: REFERENCES[entry.name](x, *entry.parameters)
