"""Plants with known answers, and seeded random ones."""

import control as ct
import numpy as np
import sympy

import control_lpv as lpv

Z1, Z2, Z3 = sympy.symbols("z1 z2 z3")
PAPER_F = 0.1 * sympy.sin(10 * Z1) * Z2 + 0.2 * Z2**2 + 10 * Z1**3


def paper_f(z):
    return 0.1 * np.sin(10 * z[0]) * z[1] + 0.2 * z[1] ** 2 + 10 * z[0] ** 3


def paper_matrices():
    """The mass-spring-damper of Schoukens and Tóth, section 4."""
    k1, k2, c1, c2 = np.pi**2, (1.2 * np.pi) ** 2, 0.1, 0.01
    return {
        "A": np.array(
            [[0, 0, 1, 0], [0, 0, 0, 1], [-k1 - k2, k2, -c1 - c2, c2], [k2, -k2, c2, -c2]]
        ),
        "Bw": -np.eye(4)[:, [2]],
        "Bu": np.eye(4)[:, 2:],
        "Cz": np.eye(4)[[0, 2]],
        "Cy": np.eye(4)[:2],
    }


def paper_plant(f=None, **keywords):
    given = {"f": PAPER_F, "variables": [Z1, Z2]} if f is None else {"f": f}
    labels = {"inputs": ["F1", "F2"], "outputs": ["y1", "y2"], "states": ["q1", "q2", "v1", "v2"]}
    return lpv.NLFRSystem.from_matrices(**paper_matrices(), **given, **labels | keywords)


def paper_input(t):
    return np.array([np.sin(1.3 * t) + 0.5 * np.sin(4.1 * t), 0.5 * np.cos(0.7 * t)])


def by_hand(m, f, dt=0, **keywords):
    """The plant with these matrices as an ordinary ``ct.nlsys``. Dzw must close no loop."""
    nx, nw = m["Bw"].shape
    nu, nz, ny = m["Bu"].shape[1], len(m["Cz"]), len(m["Cy"])
    zeros = {"Dzw": (nz, nw), "Dzu": (nz, nu), "Dyw": (ny, nw), "Dyu": (ny, nu)}
    m = {name: np.zeros(shape) for name, shape in zeros.items()} | m

    def feedback(x, u):
        w = np.zeros(nw)
        for _ in range(nw if m["Dzw"].any() else 1):
            w = np.atleast_1d(f(m["Cz"] @ x + m["Dzw"] @ w + m["Dzu"] @ u))
        return w

    return ct.nlsys(
        lambda t, x, u, params: m["A"] @ x + m["Bw"] @ feedback(x, u) + m["Bu"] @ u,
        lambda t, x, u, params: m["Cy"] @ x + m["Dyw"] @ feedback(x, u) + m["Dyu"] @ u,
        dt=dt,
        **{"inputs": nu, "outputs": ny, "states": nx} | keywords,
    )


def random_matrices(rng, nx, nw, nz, nu, ny, *, dt=0, integrator=False, feedthrough=True):
    A = rng.normal(size=(nx, nx)) / np.sqrt(nx) - 2.5 * np.eye(nx)
    if integrator:
        A[:, 0] = 0
    shapes = {"Bw": (nx, nw), "Bu": (nx, nu), "Cz": (nz, nx), "Cy": (ny, nx)}
    if feedthrough:
        shapes |= {"Dzu": (nz, nu), "Dyw": (ny, nw), "Dyu": (ny, nu)}
    m = {name: 0.5 * rng.normal(size=shape) for name, shape in shapes.items()}
    return m | {"A": np.eye(nx) + 0.2 * A if dt else A}


KINDS = ["sympy", "numpy", "black box", "nlsys", "network", "table", "saturation"]


def random_nonlinearity(rng, kind):
    """Return the keywords that give f to a constructor, f in plain NumPy, nz and nw."""
    a, b, c = rng.uniform(0.3, 1.5, 3).tolist()

    def smooth(z):
        return np.array([a * np.cos(z[0] + c) * z[1] + b, np.exp(-z[0] * z[1] / 9) + np.tanh(z[1])])

    def kinked(z):
        return np.array([np.clip(z[0] + b * z[1], -a, c) + 0.3, z[1] * abs(z[1]) / (1 + z[0] ** 2)])

    if kind == "sympy":
        f = [a * sympy.cos(Z1 + c) * Z2 + b, sympy.exp(-Z1 * Z2 / 9) + sympy.tanh(Z2)]
        return {"f": f, "variables": [Z1, Z2]}, smooth, 2, 2
    if kind == "numpy":
        return {"f": kinked}, kinked, 2, 2
    if kind == "black box":
        return {"f": lambda z: smooth(np.frombuffer(np.asarray(z).tobytes()))}, smooth, 2, 2
    if kind == "nlsys":
        static = ct.nlsys(None, lambda t, x, u, params: smooth(u), inputs=2, outputs=2)
        return {"f": static}, smooth, 2, 2
    if kind == "network":
        W = [rng.normal(size=shape) / 2 for shape in [(5, 3), (4, 5), (2, 4)]]
        biases = [rng.normal(size=len(weights)) for weights in W]

        def net(z):
            return (
                W[2] @ np.tanh(W[1] @ np.maximum(W[0] @ z + biases[0], 0) + biases[1]) + biases[2]
            )

        return {"f": lpv.network(W, biases, ["relu", "tanh"])}, net, 3, 2
    if kind == "table":
        knots, values = np.sort(rng.uniform(-2, 2, 6)), rng.normal(size=6)
        return {"f": lpv.table(knots, values)}, lambda z: np.interp(z, knots, values), 1, 1
    return {"f": ct.saturation_nonlinearity(a)}, lambda z: np.clip(z, -a, a), 1, 1


def evaluate(sys, x, u, params=None):
    return np.concatenate([sys.dynamics(0, x, u, params), sys.output(0, x, u, params)])


def assert_same_equations(sys, reference, tolerance=1e-12, spread=1.0, center=0.0, count=12):
    """Compare updates and outputs at seeded points, relative to the size of each."""
    nx = reference.nstates
    points = center + spread * np.random.default_rng(1).uniform(-1, 1, (count, nx + sys.ninputs))
    actual, expected = (
        np.array([evaluate(s, v[:nx], v[nx:]) for v in points]) for s in (sys, reference)
    )
    assert np.isfinite(expected).all()
    assert (np.abs(actual - expected) <= tolerance * np.abs(expected).max(axis=0)).all()


def assert_same_lti(a, b, tolerance=1e-11):
    for name in "ABCD":
        expected = getattr(b, name)
        atol = tolerance * max(np.abs(expected).max(initial=0), 1e-3)
        np.testing.assert_allclose(getattr(a, name), expected, rtol=0, atol=atol)
