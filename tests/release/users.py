"""A user's own code. The stored pickles name it, so nothing here may be renamed or changed."""

import dataclasses
import math

import numpy as np
import scipy.special


@dataclasses.dataclass
class Spring:
    stiffness: float = 0.4


def formula(z):
    return np.sin(z[0]) * z[1] + 0.2 * np.clip(z[0], -0.5, 0.7) + abs(z[1]) * z[1]


def with_params(z, params):
    return params["k"] * np.tanh(z[0]) + params["c"][1] * z[1] ** 3


def with_object(z, params):
    return params["spring"].stiffness * z[0] ** 3 + z[0] * z[1]


def counted(z, params):
    return sum(0.1 * z[0] ** (k + 2) for k in range(params["n"])) + z[1] ** 2


def opaque(z):
    return scipy.special.struve(0, z[0] + 3) * z[1]


def opaque_scalar(z):
    return scipy.special.struve(1, math.sin(float(z)) + 2)


def opaque_by_keyword(z, *, params):
    return params["k"] * opaque(z)


def opaque_output(t, x, u, params):
    return params["k"] * opaque(u)


def pendulum(t, x, u, params):
    return [x[1], -params["g"] * np.sin(x[0]) - params.get("d", 0.5) * x[1] + u[0]]


def geared(t, x, u, params):
    return [-x[0] + [1.0, 2.0, 4.0][int(u[1])] * np.tanh(u[0])]


def opaque_update(t, x, u, params):
    return [x[1], -x[0] - x[1] - params["k"] * opaque(x) + u[0]]


def first_state(t, x, u, params):
    return x[:1]
