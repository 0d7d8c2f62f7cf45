"""The first frame, from the plant's entries alone. It does not depend on the user's units."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from ...arrays import Array
from .frames import Frame, Variables
from .plant import Plant


def first_frames(plant: Plant) -> Iterator[Frame]:
    """Yield frames to start from, the most promising first."""
    balanced = _balanced(plant)
    for weight in (1e-2, 1.0) if plant.nx else ():
        try:
            with np.errstate(all="raise", under="ignore"):
                frame = _lqg(balanced, weight)
        except (np.linalg.LinAlgError, ValueError, FloatingPointError):
            continue
        yield frame
    yield balanced


def _lqg(frame: Frame, weight: float) -> Frame:
    """Return the frame of an LQG design for the middle of the box, made regular by `weight`."""
    plant = frame.for_y.shrunk(0)
    b, count = plant.at(np.ones(1)), len(frame.plant.stack)
    extra = weight * frame.rates_y, weight, plant.discrete
    cost, K = _regulator(b.A, b.B2, b.C1, b.D12, *extra)
    spread, L = _regulator(b.A.T, b.C2.T, b.B1.T, b.D21.T, *extra)
    level = 2 * max(np.abs(np.linalg.eigvals(cost @ spread)).max() ** 0.5, np.linalg.norm(b.D11))
    Y, X = level * np.linalg.inv(cost), level * np.linalg.inv(spread)
    B, C, D = -X @ L.T, -K @ Y, np.zeros(b.D22.T.shape)
    lists = ([M] + [0 * M] * (count - 1) for M in (B, C, D))
    return frame.around(Variables(Y, X, [], *lists), level)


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
