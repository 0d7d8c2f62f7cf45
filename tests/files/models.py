"""Models that between them use every kind of record, and their equations in plain NumPy."""

import dataclasses
from pathlib import Path

import numpy as np
import sympy

import control_lpv as lpv
from control_lpv.functions.blocks.linear import Linear
from control_lpv.functions.blocks.lookup import Lookup
from control_lpv.functions.evaluation.function import StaticFunction, flatten
from control_lpv.functions.expression.block import call
from control_lpv.functions.expression.graph import finite, stable, var
from control_lpv.functions.tracing.convert import as_function

FIXTURES = Path(__file__).parent / "fixtures"
LABELS = ["θ 力", "a😀\"b'\\", "__import__('os')"]

W = [np.array([[0.5, -1.0], [0.25, 0.75], [-0.6, 0.1]]), np.array([[1.0, -0.5, 0.3]])]
B = [np.array([0.1, -0.2, 0.3]), np.array([0.05])]
KNOTS = np.linspace(-2, 2, 35)
HEIGHTS = np.round(np.sin(2 * KNOTS + 0.2), 3)
MATRICES = {
    "A": np.array([[0.5, 0.2], [-0.3, 0.6]]),
    "Bw": np.array([[0.1], [-0.2]]),
    "Bu": np.array([[1.0], [0.5]]),
    "Cz": np.array([[1.0, 0.0], [0.3, 1.0]]),
    "Cy": np.array([[1.0, -1.0]]),
    "Dzu": np.array([[0.0], [0.1]]),
    "Dyw": np.array([[0.4]]),
}
PARAMS = {"k": 0.3, "c": np.array([0.2, -0.1])}
DZW = np.array([[0.2], [0.0]])


def formula(z, params=PARAMS):
    a, b = z
    return (
        params["k"] * np.sin(a) * b**2
        - params["c"][1] * np.arctan2(a, 2 + b**2)
        + np.minimum(np.maximum(a, -0.5), 0.7) / (1 + b**2) ** 1.5
        + (2 + a**2) ** np.tanh(-b) / 10
        + np.where(b > 0, b, 0.5 * b)
        + np.interp(a, KNOTS, HEIGHTS)
    )


def net(z):
    level = W[0] @ z + B[0]
    return W[1] @ np.where(level > 0, level, 0.2 * level) + B[1]


def looped(z):
    return np.tanh(z[0]) * np.cos(z[1]) + 0.3 * np.interp(z[1], KNOTS, HEIGHTS)


def nlfr_model():
    labels = {"states": LABELS[:2], "inputs": LABELS[2:], "name": "anlegg på Ås"}
    traced = as_function(formula, 2, params=PARAMS)
    # Only embeddings and interconnections make these records. All but the step leave f as it is.
    (same,) = call(Linear(np.array([[0.5, 0.5]])), traced.nodes * 2)
    (step,) = call(Lookup([0.2], [[0], [0.25]], "a step"), [var(0)])
    f = StaticFunction([stable(traced.nodes[0], finite(same, np.inf)) + step], 2, params=PARAMS)
    return lpv.NLFRSystem.from_matrices(**MATRICES, f=f, dt=0.1, **labels)


def affine_model():
    f = lpv.network(W, B, ("leaky_relu", 0.2))
    plant = lpv.NLFRSystem.from_matrices(**MATRICES, f=f, dt=0.1, name="network")
    rates = [(-np.inf, 1), (-2, 2)]
    model = lpv.embed(plant, about=([0.3, -0.2], [0.1]), rates=rates, scheduling_labels=LABELS[:2])
    return model.replace(bounds=[(-1, 1), (-2, 0.5)])


def lfr_model():
    plant = lpv.NLFRSystem.from_matrices(**MATRICES, Dzw=DZW, f=looped, dt=0.1, name="loop")
    return lpv.embed(plant, [(-3, 3), (-3, 3)], about=([0.3, -0.2], [0.1]), params={"unused": 2})


#: For each class: a model, its f in NumPy, and its Dzw.
MODELS = {
    "nlfr": (nlfr_model, lambda z: formula(z) + 0.25 * (z[0] >= 0.2), 0 * DZW),
    "affine": (affine_model, net, 0 * DZW),
    "lfr": (lfr_model, looped, DZW),
}


def recursion(f, Dzw, inputs):
    """The outputs from x = 0, with the loop solved by iteration."""
    m, x, outputs = MATRICES, np.zeros(2), []
    for u in inputs[:, None]:
        w = np.zeros(1)
        for _ in range(60 if Dzw.any() else 1):
            w = np.atleast_1d(f(m["Cz"] @ x + Dzw @ w + m["Dzu"] @ u))
        outputs.append((m["Cy"] @ x + m["Dyw"] @ w).item())
        x = m["A"] @ x + m["Bw"] @ w + m["Bu"] @ u
    return np.array(outputs)


def reloaded(sys, folder, name="model.json", **keywords):
    lpv.save(sys, folder / name)
    return lpv.load(folder / name, **keywords)


def bits(value):
    """All that an object holds, with each number as its bytes. It knows nothing of the format."""
    if isinstance(value, lpv.NLFRSystem | lpv.AffineLPVSystem | lpv.LPVLFRSystem):
        return type(value), bits(value.__getstate__())
    if isinstance(value, np.ndarray):
        return value.dtype.name, value.shape, value.tobytes()
    if isinstance(value, float):
        return float(value).hex()
    if isinstance(value, dict):
        return {key: bits(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [bits(item) for item in value]
    if value is None or isinstance(value, int | str | sympy.Symbol):
        return type(value), value
    if isinstance(value, StaticFunction):
        return bits([flatten(value.nodes), value.nin, value.variables, value.params])
    if hasattr(value, "expand"):
        return value.name, bits(value.parameters)
    if dataclasses.is_dataclass(value):
        return bits({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    cached = {name for name in vars(value) if hasattr(getattr(type(value), name, 0), "attrname")}
    return type(value), bits({k: v for k, v in vars(value).items() if k not in cached})
