"""The frames to start from. They do not depend on the user's units."""

import warnings
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from ...arrays import Array
from .frames import Frame, Variables
from .plant import Plant


def first_frames(plant: Plant) -> Iterator[Frame]:
    """Yield frames to start from, the most promising first."""
    balanced = _balanced(plant)
    first = frame = _lqg(balanced, 1e-2)
    # Each repetition starts from better scales, and so depends less on the extra weights.
    for _ in range(8):
        better = frame and _lqg(frame, 1e-2)
        if not (frame and better and better.gain < frame.gain / 2):
            break
        if better.spread > max(1e3, frame.spread):
            break
        frame = better
    others = first if first is not frame else None, _lqg(balanced, 1.0), balanced
    yield from filter(None, (frame, *others))


def _lqg(frame: Frame, weight: float) -> Frame | None:
    """Return the frame of an LQG design for the middle of the box, made regular by `weight`."""
    plant, E = frame.plant, frame.cross
    if not plant.nx:
        return None
    y, x = (side.shrunk(0).at(np.ones(1)) for side in (frame.for_y, frame.for_x))
    extra = weight, plant.discrete
    try:
        with np.errstate(all="raise", under="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
            cost, K = _regulator(y.A, y.B2, y.C1, y.D12, weight * frame.rates_y, *extra)
            error, L = _regulator(x.A.T, x.C2.T, x.B1.T, x.D21.T, weight * frame.rates_x, *extra)
            coupling = np.abs(np.linalg.eigvals(cost @ E @ error @ E.T)).max()
            level = 2 * max(coupling**0.5, np.linalg.norm(y.D11))
            Y, X = level * np.linalg.inv(cost), level * np.linalg.inv(error)
            gains = -X @ L.T, -K @ Y, np.zeros(y.D22.T.shape)
            lists = ([M] + [0 * M] * (len(plant.stack) - 1) for M in gains)
            return frame.around(Variables(Y, X, [], *lists), level)
    except (np.linalg.LinAlgError, ValueError, FloatingPointError):
        return None


def _regulator(
    A: Array, B: Array, C: Array, D: Array, states: Array, controls: float, discrete: bool
) -> tuple[Array, Array]:
    """The cost matrix and gain that minimize |C x + D u|², with extra weights on x and u."""
    Q, R, S = C.T @ C + np.diag(states), D.T @ D + controls * np.eye(B.shape[1]), C.T @ D
    if not discrete:
        P = scipy.linalg.solve_continuous_are(A, B, Q, R, s=S)
        return P, np.linalg.solve(R, B.T @ P + S.T)
    A = A + np.eye(len(A))
    P = scipy.linalg.solve_discrete_are(A, B, Q, R, s=S)
    return P, np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T)


def _balanced(plant: Plant) -> Frame:
    """Return a frame that scales the states and signals so that the plant's entries are alike."""
    n, size = plant.nx, np.abs(plant.stack).sum(axis=0)
    # No change of units affects the loops of one or two steps through a state.
    root = np.sqrt(size[:n, :n])
    own = (root * root.T).max(axis=1, initial=0)
    known = np.where(own > 0, own, 1.0)
    size[:n] /= np.sqrt(known)[:, None]
    size[:, :n] /= np.sqrt(known)
    rows, columns = _exponents(plant, own == 0)
    i, j = np.nonzero(size)
    scales = _fit(rows[i] + columns[j], np.log2(size[i, j]))
    x, u, y, (gain, rate) = np.split(scales, np.cumsum([n, plant.ncon, plant.nmeas]))
    rates = np.where(own > 0, own, rate)
    return Frame(plant, np.diag(x), np.diag(x), rates, rates, u, y, gain).with_unit_signals()


def _fit(powers: Array, logs: Array) -> Array:
    """The scales that bring each entry's logarithm near 0."""
    weights = np.ones(len(logs))
    for _ in range(20):
        fit = np.linalg.lstsq(weights[:, None] * powers, -weights * logs, rcond=None)[0]
        # An entry far below the rest is negligible, and must not drag the scales after it.
        weights = 1 / np.maximum(1.0, -(powers @ fit + logs) / 2)
    return 2.0**fit


def _exponents(plant: Plant, free: Array) -> tuple[Array, Array]:
    """The power of each scale in each row and column of the plant.

    The scales are those of x, u, y and the gain, and the rate of the `free` states.
    """
    n, nu, ny = plant.nx, plant.ncon, plant.nmeas
    x, u, y, gain, rate = np.split(np.eye(n + nu + ny + 2), np.cumsum([n, nu, ny, 1]))
    nz, nw = plant.blocks.D11.shape[1:]
    time = free[:, None] * rate / 2
    return np.vstack([-x - time, *[-gain / 2] * nz, -y]), np.vstack(
        [x - time, *[-gain / 2] * nw, u]
    )
