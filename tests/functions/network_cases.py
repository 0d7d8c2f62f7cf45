"""Random networks, the steps of a factorization, and the same networks in mpmath."""

from itertools import pairwise

import mpmath as mp
import numpy as np

from control_lpv.functions.blocks.networks import network
from control_lpv.functions.expression.block import Step
from control_lpv.functions.expression.graph import ONE, ZERO, const, var


def _gelu_tanh(a):
    return a * (1 + mp.tanh(mp.sqrt(2 / mp.pi) * (a + mp.mpf("0.044715") * a**3))) / 2


EXACT = {
    "relu": lambda a: max(a, 0),
    "leaky_relu": lambda a: a if a > 0 else 0.01 * a,
    ("leaky_relu", 0.3): lambda a: a if a > 0 else 0.3 * a,
    "tanh": mp.tanh,
    "sigmoid": lambda a: 1 / (1 + mp.exp(-a)),
    "softplus": lambda a: mp.log(1 + mp.exp(a)),
    "elu": lambda a: a if a > 0 else mp.expm1(a),
    "gelu": lambda a: a * mp.ncdf(a),
    "gelu_tanh": _gelu_tanh,
    "swish": lambda a: a / (1 + mp.exp(-a)),
}


def random_layers(sizes, seed=0):
    rng = np.random.default_rng(seed)
    weights = [rng.normal(size=(m, n)) / np.sqrt(n) for n, m in pairwise(sizes)]
    return weights, [rng.normal(size=m) for m in sizes[1:]]


def block_of(weights, biases, activation):
    return network(weights, biases, activation).nodes[0].args[0].data


def exact_network(weights, biases, activation):
    """Return the network as a function of an object array, at mpmath's working precision."""

    def f(z):
        h = np.array([mp.mpf(value) for value in z])
        for k, (W, b) in enumerate(zip(weights, biases, strict=True)):
            if k:
                name = activation[k - 1] if isinstance(activation, list) else activation
                h = np.array([mp.mpf(EXACT[name](a)) for a in h])
            h = W.astype(object) @ h + b.astype(object)
        return h

    return f


def steps_about(center, sequential):
    """The steps that factorize f(z) about a center."""
    n = len(center)
    z, z0 = [var(i) for i in range(n)], [const(value) for value in center]
    units = [[ONE if i == k else ZERO for i in range(n)] for k in range(n)]
    if not sequential:
        return [Step(z0, z, unit) for unit in units]
    return [Step(z[:k] + z0[k:], z[: k + 1] + z0[k + 1 :], units[k]) for k in range(n)]


def entries(block, steps, sequential=True):
    """The slopes, step by step, as one list."""
    return [node for column in block.slopes(steps, sequential) for node in column]
