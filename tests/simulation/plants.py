"""Systems for the simulation tests."""

import array
import sys

import numpy as np

from control_lpv import NLFRSystem


def system(f, n, m=1, **options):
    """x' = f(x, u), or x[k+1] = f(x, u), with y = x."""
    eye = np.eye(n + m)
    return NLFRSystem.from_matrices(
        np.zeros((n, n)),
        np.eye(n),
        np.zeros((n, m)),
        eye[:, :n],
        np.eye(n),
        Dzu=eye[:, n:],
        f=lambda z: np.array(f(z[:n], z[n:])),
        **options,
    )


def opaque(f):
    """Make f(x, u) a black box, by passing its arguments through a C array."""
    return lambda x, u: f(array.array("d", x), array.array("d", u))


K1, K2, C1, C2 = np.pi**2, (1.2 * np.pi) ** 2, 0.1, 0.01
A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-K1 - K2, K2, -C1 - C2, C2], [K2, -K2, C2, -C2]])
BW, BU = -np.eye(4)[:, 2:3], np.eye(4)[:, 2:]


def force(z):
    return 0.1 * np.sin(10 * z[0]) * z[1] + 0.2 * z[1] ** 2 + 10 * z[0] ** 3


def masses(**options):
    """The two masses of the paper's example."""
    return NLFRSystem.from_matrices(A, BW, BU, np.eye(4)[::2], np.eye(4)[:2], f=force, **options)


def forcing(t):
    return np.array([np.sin(1.3 * t) + 0.5 * np.sin(4.1 * t), 0.5 * np.cos(0.7 * t)])


def relative_error(states, reference):
    """The largest error of any state, as a part of the distance that it moves."""
    reference = np.atleast_2d(reference)
    motion = abs(reference - reference[:, :1]).max(axis=1, keepdims=True)
    return (abs(np.asarray(states) - reference) / motion).max()


def modules_beside(function):
    """The modules loaded in a process that has been sent `function`."""
    return set(sys.modules)
