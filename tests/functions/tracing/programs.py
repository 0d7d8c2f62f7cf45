"""Small random programs, written with everything that the tracer accepts.

What reaches a test or a jump uses only correctly rounded operations, so a trace must take Python's
side of it even at the edge. Library functions, whose last bit varies, are applied afterwards.
"""

import math
import random
import re

import numpy as np
import scipy.linalg
import scipy.special

NIN = 3
PARAMS = {"gain": 0.3, "step": np.float64(0.1), "levels": np.array([0.2, -0.7])}

# In each form, {N} is a number, {B} a bool, {V} a vector of three numbers and {M} one of bools.
# {C} is a constant, {D} one that is not 0, {S} a smooth function and {W} a vector of those.
LEAVES = {
    "N": ["z[0]", "z[1]", "z[2]", "float(z[0])", "z[1].item()", "z.tolist()[2]", "{C}"],
    "B": ["(z[0] {R} {C})", "(float(z[1]) {R} {C})", "(z.item(2) {R} {C})", "(z[1] {R} z[2])"],
    "V": ["z", "z[::-1]", "np.array([{C}, z[0], 1])"],
    "M": ["(z {R} {C})"],
    "S": ["{N}"],
    "W": ["{V}"],
    "C": ["0", "1", "-2", "0.5", "0.15", "-0.25", "2.5", "{D}", "{D}", "p['levels'][1]"],
    "D": ["0.1", "0.3", "-0.2", "3", "0.05", "np.float64(0.7)", "p['gain']", "p['step']"],
    "R": ["<", "<=", ">", ">=", "==", "!="],
    "K": ["0", "1", "1", "2", "-1"],
    "I": ["0", "1", "2"],
}
_NUMBERS = """
({N} + {N}); ({N} - {N}); ({N} * {N}); ({N} / {D}); (-{N}); (+{N}); abs({N}); math.fabs({N})
({N} // {D}); ({N} % {D}); divmod({N}, {D})[0]; divmod({N}, {D})[1]; np.divmod({N}, {D})[1]
({N} // (abs({N}) + 0.1)); ({N} % (-0.1 - abs({N}))); divmod({D}, abs({N}) + 0.1)[1]
np.fmod({N}, {D}); math.fmod({N}, {D}); math.remainder({N}, {D}); np.floor_divide({N}, {D})
round({N}); round({N}, {K}); round(10 * {N}, {K}); np.round({N}, {K}); np.rint({N}); np.fix({N})
math.floor({N}); math.ceil({N}); math.trunc(float({N})); np.floor({N} / {D}); np.ceil({N})
np.sign({N}); np.heaviside({N}, 0.5); math.sqrt(abs({N})); np.square({N}); np.float64({N})
max({N}, {N}); min({N}, {N}, {N}); np.maximum({N}, {N}); np.fmin({N}, {N}); np.clip({N}, -0.3, 1)
({N} if {B} else {N}); (+np.where({B}, {N}, 1.0 * {N})); ({N} or {N}); ({B} * 1.0 * {N})
float({B}); (0.5 * ({B} + {B})); (1.0 * ({B} * {B} + {B})); (1.0 * ~{B}); (1 - {B})
(1.0 * (abs({B}) + {B})); sum([{B}, {B}]); (1.0 * (max({B}, {B}) + {B})); (int({B}) - {B})
(1.0 * (min({B}, {N}) + {B})); math.fsum([{B}, {B}]); [{N}, {N}][int({B})]; helper({N}, {N})
{V}[{I}]; {V}.max(); np.min({V}); max({V}); sorted({V})[1]; (1.0 * np.argmax({V})); np.ptp({V})
(1.0 * {M}.sum()); (1.0 * np.count_nonzero({M})); np.mean({M}); (1.0 * np.cumsum({M})[1])
(1.0 * ({M} @ {M})); (1.0 * sum({M})); np.median({V}); Part({N}).limited({N})
np.mean([{B}, {B}]); (1.0 * np.sum([{B}, {B}])); (1.0 * np.add.reduce([{B}, {B}]))
np.max([{N}, {N}])
np.dot({N}, 0.5); np.cumsum([{B}, {N}])[1]; (1.0 * np.sum([{M}, {M}], axis=0)[0]); ratio({N}, {N})
(1.0 * np.dot([{B}, {B}], [{B}, {B}])); np.average([{B}, {B}]); (1.0 * np.trace(np.diag({M})))
np.add({B}, {B}, dtype=float); (1.0 * (np.prod({M}) + {B})); np.sum(np.array([{B}, {N}]) + {B})
"""
_BOOLS = """
({N} {R} {N}); ({N} {R} {C}); ({C} {R} {N}); ({C} < {N} <= {N}); (not {B}); bool({N}); {M}[{I}]
({B} and {B}); ({B} or {B}); ({B} & {B}); ({B} | {B}); ({B} ^ {B}); ({B} == {B}); ({B} > {B})
np.logical_and({B}, {N}); np.logical_not({N}); np.logical_xor({B}, {B}); np.add({B}, {B})
{M}.any(); np.all({M}); any({M}); ({N} in (0, 0.5, 1)); np.isclose({N}, {C}, atol=0.1)
math.isclose({N}, {C}, abs_tol=0.1); np.maximum({B}, {B}); ({B} & True); {M}.max()
({B} is True); np.any([{B}, {N}]); np.max([{B}, {B}]); np.logical_or.reduce([{B}, {B}])
"""
_VECTORS = """
({V} + {N}); ({V} * {V}); ({V} // {D}); ({V} % {D}); np.round({V}, {K}); {V}.round({K}); abs({V})
np.array([{N}, {N}, {B}], dtype=float); np.hstack([{B}, {V}[:2]]); np.where({M}, {V}, {N})
np.select([{M}, {M}], [{V}, {V}], 0.5); {V}.clip(-1, 0.5); ({M} * {V}); {M}.astype(float)
filled({B}, {B}, {N}); masked({V}, {M}, {N}); np.sort({V}); np.roll({V}, 1); np.cumsum({V})
np.vectorize(helper, otypes=[float])({V}, {N}); np.full(3, {N}, dtype=float); np.fmod({V}, {D})
np.piecewise({V}, [{M}], [np.negative, 2]); np.maximum.accumulate({V}); (np.zeros(3) + {B} + {B})
np.full_like({V}, {B}); np.append({M}[:2], 1.0 * {N}); np.diff({V}, prepend=0)
"""
_MASKS = """
({V} {R} {N}); ({V} {R} {V}); (~{M}); ({M} & {M}); ({M} + {M}); ({M} * {B}); abs({M})
np.array([{B}, {B}, {B}]); flagged({M}, {N}); np.where({M}, {M}, {B}); np.diff({M}, prepend=True)
(np.zeros_like({M}) + {M}); np.ones_like({M}); np.full(3, {B}); ({M}.astype(bool) | {M})
"""
_SMOOTH = """
({S} + {S}); ({S} * {S}); ({S} if {B} else {S}); ({S} ** 3); (2 ** np.tanh({S})); {W}[{I}]
math.sin({S}); np.cos({S}); math.tan(math.tanh({S})); math.atan({S}); np.arcsinh({S})
math.exp(-abs({S})); np.log1p(abs({S})); math.log(1 + abs({S}), 3); np.log10(1 + abs({S}))
math.atan2({S}, 1 + abs({S})); math.hypot({S}, {S}); np.logaddexp({S}, {S}); np.sinc({S})
math.erf({S}); scipy.special.expit({S}); scipy.special.ndtr({S}); math.degrees({S})
((1 + abs({S})) ** np.sin({S})); math.asin(0.5 * math.sin({S})); np.cosh(np.sin({S}))
np.interp({S}, [-1, 0.1, 2], [3, 0, 1]); np.polyval([1, -2, 3], {S}); math.copysign({S}, z[0])
({W} @ {W}); np.linalg.norm({W}); np.mean({W}); np.prod({W}); math.prod({W}); np.cbrt({N})
"""
_SMOOTH_VECTORS = """
np.tanh({W}); np.cross({W}, {W}); (np.outer({W}, {W}) @ {W}); np.array([{S}, {S}, 1.0])
np.linalg.solve(np.diag(np.sin({W})) + 3 * np.eye(3) + 0.5, {W}); np.exp2(np.cos({W}))
"""
FORMS = {
    kind: re.split(r"; |\n", text.strip())
    for kind, text in zip(
        "NBVMSW", (_NUMBERS, _BOOLS, _VECTORS, _MASKS, _SMOOTH, _SMOOTH_VECTORS), strict=True
    )
}
BODIES = [
    "return [{N}]",
    "return [{N}, {B}]",
    "return {V}",
    "return [{S}]",
    "a = {N}\n if {B}:\n  a += {N}\n elif a {R} {C}:\n  return [{S}]\n return [a // {D}]",
    "a = {N}\n for b in {V}:\n  if b {R} a:\n   break\n  a = a - b\n return [a]",
    "a = {V}.copy()\n b = a[1:]\n b *= {N}\n a[0] %= {D}\n a += {M}\n return a",
]


def helper(a, b):
    if a > b:
        return a - b
    return b if b < 1 else 1


def ratio(a, b):
    try:
        return float(a) / round(float(b), 1)
    except ZeroDivisionError:
        return 7.0


def filled(a, b, c):
    out = np.zeros(3)
    out[0], out[1:] = a, [b, c]
    out[0] += out[1]
    return out


def masked(values, mask, value):
    out = values.copy()
    out[mask] = value
    return out


def flagged(mask, value):
    out = mask.copy()
    out[1] = value
    return out


class Part:
    def __init__(self, limit):
        self.limit = abs(limit)

    def limited(self, value):
        return max(-self.limit, min(self.limit, float(value)))


def source(seed):
    """The text of a function f(z, p)."""
    rng = random.Random(seed)

    def expanded(text, depth):
        def part(match):
            kind = match[1]
            deeper = kind in FORMS and rng.random() < (0, 0.5, 0.7, 1)[depth]
            form = rng.choice(FORMS[kind] if deeper else LEAVES[kind])
            form = f"({form})" if form.startswith("-") else form
            return expanded(form, depth - deeper)

        return re.sub(r"\{(\w)\}", part, text)

    return "def f(z, p):\n " + expanded(rng.choice(BODIES), 3)


def function(text):
    scope = {"__name__": "program", "math": math, "np": np, "scipy": scipy}
    scope |= {f.__name__: f for f in (helper, ratio, filled, masked, flagged, Part)}
    exec(text, scope)
    return scope["f"]
