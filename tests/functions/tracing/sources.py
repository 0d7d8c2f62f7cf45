"""Functions of z that read tables, use complex numbers or test for NaN, each with its box."""

import bisect
import cmath
import math
from functools import partial

import numpy as np
from scipy import interpolate as si

X = np.array([-2.0, -1.1, 0.0, 0.4, 1.3, 2.0])
Y = np.array([-3.0, -0.4, 0.0, 1.1, 0.9, 2.5])
V = np.array([-1.0, 0.0, 0.5, 1.0])
RNG = np.random.default_rng(16)
SHEET, CUBE = RNG.normal(size=(6, 4)), RNG.normal(size=(6, 4, 2))
AERO, ROWS = RNG.normal(size=(12, 5)).round(3), SHEET.tolist()
SCATTER = np.vstack([[[-2, -1], [-2, 1], [2, -1], [2, 1]], RNG.uniform(-1, 1, (5, 2))])
LINE, PLANE = [(-2, 2)], [(-2, 2), (-1, 1)]


def by_floor(z):
    s = (z[0] + 2) / 0.8
    k = min(math.floor(s), 4)
    return Y[k] + (s - k) * (Y[k + 1] - Y[k])


def by_divmod(z):
    k, rest = divmod(z[0] + 2, 0.9)
    return (
        z[1] - z[0] * 0.5 - z[1] * Y[int(k)] * (1 - rest / 0.9) - z[1] * Y[int(k) + 1] * rest / 0.9
    )


def by_astype(z):
    s = np.clip((z + 2) * 1.25, 0, 5)
    k = np.clip(np.floor(s).astype(int), 0, 4)
    return (1 - (s - k)) * Y[k] + (s - k) * Y[k + 1]


def by_literal(z):
    values = [0.0, 1.0, 1.5, 1.7, 1.0, 3.0]
    k = int(z[0] + 2)
    return values[k] + (z[0] + 2 - k) * (values[k + 1] - values[k])


def by_integers(z, table=np.array([0, 2, 3, 7, 8, 20])):  # noqa: B008
    k = int((z[0] + 2) // 1)
    return table[k] + (table[k + 1] - table[k]) * ((z[0] + 2) % 1)


def by_search(z):
    k = np.clip(np.searchsorted(X, z[0]) - 1, 0, len(X) - 2)
    return (Y[k] * (X[k + 1] - z[0]) + Y[k + 1] * (z[0] - X[k])) / (X[k + 1] - X[k])


def by_digitize(z):
    k = min(np.digitize(z[0], X), 5)
    return Y[k - 1] + (z[0] - X[k - 1]) * np.diff(Y)[k - 1] / np.diff(X)[k - 1]


def by_bisect(z, x=tuple(X.tolist()), y=Y.tolist()):  # noqa: B008
    if z[0] <= x[0]:
        return y[0]
    if z[0] >= x[-1]:
        return y[-1]
    k = bisect.bisect(x, z[0])
    return y[k - 1] + (y[k] - y[k - 1]) * (z[0] - x[k - 1]) / (x[k] - x[k - 1])


def by_turns(z):
    s = z[0] % 3 * 2
    k = int(s)
    return Y[k] * (k + 1 - s) + Y[(k + 1) % 6] * (s - k)


def used_twice(z):
    values = [0.0, 1.0, 1.5, 1.7, 1.0, 3.0]
    k = int(z[0] + 2)
    y = values[k] + (z[0] + 2 - k) * (values[k + 1] - values[k])
    return y * np.sin(y)


def located(points, value):
    k = max(0, min(int(np.searchsorted(points, value, side="right")) - 1, len(points) - 2))
    return k, (value - points[k]) / (points[k + 1] - points[k])


def bilinear(z):
    (i, s), (j, t) = located(X, z[0]), located(V, z[1])
    return (
        (1 - s) * (1 - t) * ROWS[i][j]
        + s * (1 - t) * ROWS[i + 1][j]
        + (1 - s) * t * ROWS[i][j + 1]
        + s * t * ROWS[i + 1][j + 1]
    )


def trilinear(z):
    (i, r), (j, s), (k, t) = located(X, z[0]), located(V, z[1]), located([-1, 1], z[2])
    sheet = CUBE[i] + r * (CUBE[i + 1] - CUBE[i])
    row = sheet[j] + s * (sheet[j + 1] - sheet[j])
    return row[k] + t * (row[k + 1] - row[k])


def cubic_by_hand(z, c=si.CubicSpline(X, Y).c):  # noqa: B008
    k = located(X, z[0])[0]
    d = z[0] - X[k]
    return ((c[0, k] * d + c[1, k]) * d + c[2, k]) * d + c[3, k]


def fix(value):
    return int(np.floor(value)) if value > 0 else int(np.ceil(value))


def sign(value):
    if value < 0:
        return -1
    return 0 if value == 0 else 1


def aerodynamic(alpha, elevator):
    """A table lookup in the manner of Stevens and Lewis's F-16."""
    s = 0.2 * alpha
    k = fix(s)
    if k <= -2:
        k = -1
    if k >= 9:
        k = 8
    da = s - k
    far = k + fix(1.1 * sign(da))
    s = elevator / 12
    m = fix(s)
    if m <= -2:
        m = -1
    if m >= 2:
        m = 1
    de = s - m
    n = m + fix(1.1 * sign(de))
    k, far, m, n = k + 3, far + 3, m + 3, n + 3
    t, u = AERO[k - 1, m - 1], AERO[k - 1, n - 1]
    v = t + abs(da) * (AERO[far - 1, m - 1] - t)
    w = u + abs(da) * (AERO[far - 1, n - 1] - u)
    return v + (w - v) * abs(de)


def f16(z):
    return np.cos(z[0]) * aerodynamic(z[0] * 57.29578, z[1])


def made_inside(z):
    curve = si.CubicSpline(np.array([-2.0, 0, 1, 2]), np.array([1.0, 0, 2, 3]))
    return curve(z[0]) + curve.derivative()(z[0]) + si.interp1d([-2, 0, 2], [1, 0, 5])(z[0])


def phasors(z):
    current = complex(z[0], z[1]) * cmath.exp(-1j * z[0]) + cmath.rect(3, z[1])
    size, angle = cmath.polar(current + 6)
    power = (2 + 1j) * current.conjugate() / (4 + 1j * z[1]) ** 2
    return [size, angle, power.real, np.imag(np.sqrt(current + 7)), abs(np.log(current + 9))]


def network(z):
    Z = np.zeros((2, 2), dtype=complex)
    Z[:] = [[3 + 1j * z[0], 1j], [1j, 4]]
    Z[1, 1] += z[1]
    v = np.array([1, np.exp(1j * z[1])])
    i = np.linalg.solve(Z, v)
    s = v * np.conj(i)
    return [*s.real, s.imag.sum(), np.linalg.norm(Z @ v), np.angle(i[0]), np.vdot(v, i).real]


def guarded(z):
    root = np.sqrt(z[0] + 3)
    if not math.isfinite(root) or np.any(np.isnan([root * z[1], z[0]])):
        raise ValueError("not a number")
    return [np.nan_to_num(root * z[1]), np.where(np.isinf(1 / root), 0, 1 / root)]


def first(f):
    return lambda z: f(z[0])


GRID = partial(si.RegularGridInterpolator, (X, V), SHEET)
PERIODIC = si.CubicSpline(X + 2, [0, 1, 0.5, -1, 2, 0], bc_type="periodic")

#: These have bounded slopes in their boxes.
CONTINUOUS = {
    **{f.__name__: (f, LINE) for f in (by_floor, by_astype, by_literal, by_integers, by_search)},
    **{f.__name__: (f, LINE) for f in (by_digitize, by_bisect, cubic_by_hand, made_inside)},
    **{f.__name__: (f, PLANE) for f in (by_divmod, bilinear, phasors, network, guarded)},
    **{f.__name__: (f, LINE) for f in (by_turns, used_twice)},
    "trilinear": (trilinear, [*PLANE, (-1, 1)]),
    "f16": (f16, [(-0.2, 0.85), (-25, 25)]),
    "interp1d": (si.interp1d(X, Y), LINE),
    "interp1d held": (si.interp1d(X, Y, bounds_error=False, fill_value=(-3, 2.5)), [(-3, 3)]),
    "interp1d continued": (si.interp1d(X, [Y, X], fill_value="extrapolate"), [(-3, 3)]),
    **{kind: (si.interp1d(X, Y, kind), LINE) for kind in ("slinear", "quadratic", "cubic")},
    "CubicSpline": (si.CubicSpline(X, Y), [(-3, 3)]),
    "periodic": (first(PERIODIC), [(-5, 5)]),
    "Pchip": (first(si.PchipInterpolator(X, SHEET)), LINE),
    "Akima": (si.Akima1DInterpolator(X, Y), LINE),
    "BSpline": (si.make_interp_spline(X, Y, k=5), LINE),
    "splev": (lambda z: si.splev(z[0], si.splrep(X, Y), ext=3), [(-3, 3)]),
    "UnivariateSpline": (si.UnivariateSpline(X, Y, s=0.1), LINE),
    "grid": (GRID(), PLANE),
    "grid continued": (GRID(bounds_error=False, fill_value=None), [(-3, 3), (-2, 2)]),
    "grid cubic": (GRID(method="cubic"), PLANE),
    "interpn": (lambda z: si.interpn((X, V), CUBE, (z[0], z[1])), PLANE),
    "scattered": (si.LinearNDInterpolator(SCATTER, SHEET.flat[:9]), PLANE),
    "nested interp": (
        lambda z: np.interp(z[1], V, [np.interp(z[0], X, c) for c in SHEET.T]),
        PLANE,
    ),
}
#: These jump.
STEPPED = {
    **{
        kind: (si.interp1d(X, Y, kind), LINE)
        for kind in ("nearest", "nearest-up", "previous", "next", "zero")
    },
    "filled": (si.interp1d(X, Y, bounds_error=False, fill_value=7), [(-3, 3)]),
    "rounded": (lambda z: Y[round(z[0]) + 2] * z[0], LINE),
    "gears": (lambda z: (40, 25, 16, 12, 10)[int(z[0] + 2)] * z[1], PLANE),
    "truncated": (by_literal, [(-6.5, 2.5)]),
    "grid nearest": (GRID(method="nearest"), PLANE),
    "grid filled": (GRID(bounds_error=False, fill_value=0), [(-3, 3), (-2, 2)]),
    "scattered nearest": (si.NearestNDInterpolator(SCATTER, SHEET.flat[:9]), PLANE),
    "mended": (lambda z: np.nan_to_num(np.log(z[0]) * np.arcsin(z[0]), nan=4, posinf=1), LINE),
}
