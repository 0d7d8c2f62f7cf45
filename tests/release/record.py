"""Write the archive of a release: ``python -m tests.release.record tests/release/X.Y.Z.zip``.

An archive holds files and pickles, what could be seen of each, and the public interface. It is
written once, and never again.
"""

import inspect
import json
import pickle
import tempfile
import warnings
import zipfile
from pathlib import Path
from sys import argv

import cloudpickle
import control as ct
import numpy as np
import sympy

import control_lpv as lpv

from . import users
from .observed import SYSTEMS, observed, signature

LTI = {
    "A": [[-1.0, 0.2], [-0.3, -2.0]],
    "Bw": [[0.1], [-0.2]],
    "Bu": [[1.0], [0.5]],
    "Cz": [[1.0, 0.0], [0.3, 1.0]],
    "Cy": [[1.0, -1.0]],
    "Dyw": [[0.4]],
}
BOX = [(-1, 1), (-1, 1)]


def plant(f, **keywords):
    return lpv.NLFRSystem.from_matrices(**LTI, f=f, **keywords)


def spring(top=1.0, dt=0, **keywords):
    A = np.array([[[0, 1], [-2, -1]], [[0, 0], [-1, 0]]], float)
    if dt:
        A = dt * A + [np.eye(2), np.zeros((2, 2))]
    return lpv.lpvss(A, [[0], [dt or 1]], [[1, 0]], 0, bounds=[(0, top)], dt=dt, **keywords)


def rational(dt=0, **keywords):
    A, B = np.array([[-2, 1], [-0.5, -1]]), np.array([[0.3, 0.1, 1], [0, 0.4, 0.5]])
    C, D = [[1, 0], [0.2, 1], [1, 1]], [[0.2, 0.1, 0], [0, -0.3, 0.1], [0.1, 0, 0]]
    G = ct.ss(np.eye(2) + dt * A, dt * B, C, D, dt) if dt else ct.ss(A, B, C, D)
    return lpv.lpvlfr(G, [1, 1], bounds=[(-0.6, 1), (0, 0.5)], **keywords)


def pendulum():
    labels = {"states": ["θ", "ω"], "inputs": ["torque"], "outputs": ["angle"], "name": "arm"}
    return ct.nlsys(users.pendulum, users.first_state, params={"g": 2.0}, **labels)


def functions():
    knots = np.linspace(-2, 2, 40)
    weights = [[[0.5, -1.0], [0.25, 0.75], [-0.6, 0.1]], [[1.0, -0.5, 0.3]]]
    return {
        "table": lpv.table(knots, np.sin(2 * knots)),
        "short table": lpv.table([-1, 0.1, 1], [-2, 0, 0.5]),
        "network": lpv.network(weights, [[0.1, -0.2, 0.3], [0.05]], ("leaky_relu", 0.2)),
    }


def systems():
    a, b, k = sympy.symbols("a b k")
    f, lag = functions(), ct.tf(1, [1, 1])
    static = ct.nlsys(None, users.opaque_output, inputs=2, outputs=1, params={"k": 0.3})
    opaque = ct.nlsys(users.opaque_update, None, states=2, inputs=1, params={"k": 0.3})
    plants = {
        "formula": plant(users.formula, states=["θ 力", "v"], name="på Ås"),
        "sympy": plant(k * sympy.exp(a) * b + (2 + a) ** 1.5, variables=[a, b], params={"k": 0.3}),
        "params": plant(users.with_params, params={"k": 0.3, "c": np.array([0.2, -0.1])}, dt=True),
        "params object": plant(users.with_object, params={"spring": users.Spring()}, dt=None),
        "retraced": plant(users.counted, params={"n": 2}, dt=0.1),
        "retraced lambda": plant(lambda z, params: users.counted(z, params), params={"n": 2}),
        "network": plant(f["network"]),
        "loop": plant(users.formula, Dzw=[[0.2], [0.0]]),
        "black box": plant(users.opaque),
        "black box by keyword": plant(users.opaque_by_keyword, params={"k": 0.3}),
        "black box system": plant(static),
    }
    result = {f"nlfr {name}": sys for name, sys in plants.items()}
    result |= {f"embedded {name}": lpv.embed(sys, BOX) for name, sys in plants.items()}
    for name, g in [("table", f["table"]), ("scalar black box", users.opaque_scalar)]:
        result[f"nlfr {name}"] = sys = lpv.wiener(lag, g)
        result[f"embedded {name}"] = lpv.embed(sys, [(-1, 1)])
    arm = lpv.embed(pendulum(), {"θ": (-2, 2)}, rates=[(-1, 1)], scheduling_labels=["sinc"])
    product = plant(a**2 * b, variables=[a, b])
    two = lpv.NLFRSystem.from_matrices(-1, [[-1, -1]], 1, 1, 1, f=[a**3, sympy.sin(a)])
    geared = ct.nlsys(users.geared, None, states=1, inputs=["push", "gear"])
    return result | {
        "nlfr extracted": lpv.to_nlfr(pendulum()),
        "nlfr extracted black box": lpv.to_nlfr(opaque),
        "nlfr pinned": lpv.to_nlfr(geared, region={"gear": (1, 1)}),
        "nlfr equations": lpv.from_equations([b, -k * a**3], x=[a, b], params={"k": 0.3}),
        "nlfr cascade": lpv.hammerstein_wiener(f["short table"], lag, np.tanh),
        "nlfr feedback": lpv.feedback(plants["formula"], lag),
        "nlfr every record": lpv.load(Path(__file__).parents[1] / "files/fixtures/nlfr_v1.json"),
        "nlfr map": arm.scheduling.as_system(),
        "embedded nlsys": arm,
        "embedded unbounded": lpv.embed(plants["formula"]),
        "embedded about": lpv.embed(plants["formula"], BOX, about=([0.3, -0.2], [0.1])),
        "embedded chain black box": lpv.embed(plants["black box"], BOX, method="chain"),
        "embedded lfr": lpv.embed(plants["formula"], BOX, form="lfr"),
        "embedded factor": lpv.embed(product, BOX, factor=sympy.Matrix([[a * b / 2, a**2 / 2]])),
        "widened": arm.replace(bounds=[(-1, 2)]),
        "normalized": arm.to_lfr(normalize=True),
        "reduced": lpv.reduce_scheduling(lpv.embed(two, [(-1, 1)]), 1).model,
        "sampled": ct.c2d(arm, 0.05, "euler"),
        "sampled bilinear": ct.c2d(spring(), 0.05, "bilinear"),
        "feedback": lpv.feedback(arm, lag),
        "partly mapped": lpv.series(spring(scheduling_labels=["stiffness"]), arm),
        "scheduling inputs": spring().with_scheduling_inputs(),
        "state outputs": lpv.with_state_outputs(pendulum()),
        "affine": spring(rates=[(-1, 2)]),
        "lfr": rational(0.1),
    }


def results():
    a, b = sympy.symbols("a b")
    product = plant(a**2 * b + sympy.sin(a), variables=[a, b])
    model = lpv.embed(product, BOX)
    best = lpv.optimize_embedding(product, BOX, budget=3)
    t = np.linspace(0, 1, 4)
    return functions() | {
        "f": plant(users.with_params, params={"k": 0.3, "c": [0.2, -0.1]}).f,
        "factorization": lpv.factorize(users.formula, 2, center=[0.1, 0.2]),
        "factorization of a network": lpv.factorize(functions()["network"]),
        "optimized": best,
        "chosen factor": best.factor,
        "reduction": lpv.reduce_scheduling(model, 1),
        "offsets": lpv.embed(product, about=([0.3, -0.2], [0.1])).offsets,
        "scheduling map": model.scheduling,
        "response": lpv.simulate(model, t, 1.0),
        "batch": lpv.simulate(model, t, np.ones((1, 2, 4)) * [[1], [2]]),
        "error": lpv.EmbeddingError("w[0] jumps."),
    }


def certificates():
    result = {}
    for time, dt in [("continuous", 0), ("discrete", 0.1)]:
        affine, lfr = spring(dt=dt, rates=[(-0.1, 0.2)]), rational(dt, rates=[(-0.1, 0.1)] * 2)
        cases = {"lti": (affine.freeze([0.5]), {})}
        for lyapunov in ("constant", "affine"):
            for method in ("vertex", "multiplier"):
                cases[f"{method} {lyapunov}"] = affine, {"method": method, "lyapunov": lyapunov}
            cases[f"lfr {lyapunov}"] = lfr, {"lyapunov": lyapunov}
        for name, (sys, options) in cases.items():
            result[f"stability {time} {name}"] = lpv.stability(sys, **options)
            result[f"decay {time} {name}"] = lpv.stability(sys, decay=0.1, **options)
            result[f"l2gain {time} {name}"] = lpv.l2gain(sys, **options)
        A = np.array([[0, -1], [1, -1]])
        A, B = (np.eye(2) + dt * A, [[0], [dt]]) if dt else (A, [[0], [1]])
        oscillator = lpv.NLFRSystem.from_matrices(
            A, B, B, np.eye(2), [[1, 0]], f=lambda z: z[0] ** 2 * z[1], dt=dt
        )
        for form in ("affine", "lfr"):
            model = lpv.embed(oscillator, {"z[0]": (-0.7, 0.7)}, form=form)
            result[f"attraction {time} {form}"] = lpv.region_of_attraction(model)
        result[f"l2gain {time} region"] = lpv.l2gain(model)
    unstable = lpv.lpvss([[[-1]], [[1]]], 1, 1, 0, bounds=[(0, 2)])
    pinned = lpv.lpvss([[[-3]], [[1]], [[1]]], 1, 1, 0, bounds=[(0.5, 0.5), (0, 1)])
    saturated = lpv.NLFRSystem.from_matrices(-1, -1, 1, 1, 1, f=np.tanh)
    cubic = lpv.NLFRSystem.from_matrices(-1, 1, 1, 1, 1, f=lambda z: z**3)
    loop = lpv.embed(plant(users.formula, Dzw=[[0.2], [0.0]]), BOX)
    return result | {
        "stability with a constant variable": lpv.stability(pinned),
        "stability unstable": lpv.stability(unstable),
        "stability marginal": lpv.stability(ct.ss(0, 1, 1, 0)),
        "stability slow": lpv.stability(spring(), decay=5),
        "stability infeasible": lpv.stability(spring(6)),
        "l2gain unstable": lpv.l2gain(unstable),
        "l2gain infeasible": lpv.l2gain(spring(6)),
        "l2gain static": lpv.l2gain(ct.ss([], [], [], [[2.0]])),
        "l2gain scaled": lpv.l2gain(ct.ss([[-1e3, 1e6], [0, -2]], [[0], [1e-3]], [[50, 0]], 0)),
        "attraction global": lpv.region_of_attraction(lpv.embed(saturated, [(-np.inf, np.inf)])),
        "attraction loop": lpv.region_of_attraction(loop),
        "attraction unstable": lpv.region_of_attraction(lpv.embed(cubic, [(-2, 2)])),
    }


def designs():
    arm = lpv.embed(pendulum(), {"θ": (-2, 2)})
    drifting = lpv.embed(pendulum(), {"θ": (-2, 2)}, about=([0.3, 0], [0]))
    weight = ct.tf([0.5, 1], [1, 0.1])
    result = {
        "lqr embedded": lpv.lqr(arm, [1, 2], 0.5, decay=0.2),
        "lqr drifting": lpv.lqr(drifting, 1, 1),
        "mixsyn embedded": lpv.mixsyn(arm, weight, 0.1),
    }
    for time, dt in [("continuous", 0), ("discrete", 0.1)]:
        model, w = spring(dt=dt), ct.c2d(weight, dt) if dt else weight
        for name, sys in [("affine", model), ("lti", model.freeze([0.5]))]:
            result[f"lqr {time} {name}"] = lpv.lqr(sys, 1, 1)
            result[f"mixsyn {time} {name}"] = lpv.mixsyn(sys, w, 0.1)
        result[f"lqr {time} lfr decay"] = lpv.lqr(model.to_lfr(), 1, 1, decay=0.1)
        result[f"hinfsyn {time}"] = lpv.hinfsyn(lpv.augw(model, w, 0.1), 1, 1)
    return result


def interface(stored):
    """Return the signatures by name. A result class is reached through a stored instance."""
    owners = {"lpv": lpv} | {f"lpv.{c.__name__}": c for c in SYSTEMS}
    names = {"lpv": lpv.__all__}
    for name, value in stored.items():
        ours = type(value).__module__.startswith("control_lpv") and not isinstance(value, SYSTEMS)
        if ours and type(value) not in map(type, owners.values()):
            owners[name] = value
    found = {}
    for label, owner in owners.items():
        kind = owner if inspect.isclass(owner) else type(owner)
        own = [c for c in kind.__mro__ if c.__module__.startswith("control_lpv")]
        members = [n for c in own for n in vars(c) if n[0] != "_" or n == "__call__"]
        if label in functions():  # Only its call is documented.
            members = ["__call__"]
        found[label] = {}
        for name in sorted(set(names.get(label, members)) - {"proof", "entries", "pieces"}):
            if name != "was_chosen_for":
                member = getattr(owner, name)
                takes = inspect.isroutine(member) or any(member is c for c in SYSTEMS)
                found[label][name] = signature(member) if takes else None
    return found


def record(path):
    stored = systems() | results() | certificates() | designs()
    files = {}
    for name, value in stored.items():
        files[f"{name}.pickle"] = plain = pickle.dumps(value)
        if (other := cloudpickle.dumps(value, pickle.DEFAULT_PROTOCOL)) != plain:
            files[f"{name}.cloudpickle"] = other
    for protocol in (2, 5):
        for name in ("embedded network", "lqr embedded"):
            files[f"{name}.protocol{protocol}"] = pickle.dumps(stored[name], protocol)
    seen = {name: observed(pickle.loads(content)) for name, content in files.items()}
    with tempfile.TemporaryDirectory() as folder:
        for name, value in stored.items():
            for suffix in (".json", ".mat") if isinstance(value, SYSTEMS) else ():
                file = Path(folder, name + suffix)
                try:
                    lpv.save(value, file)
                except lpv.FormatError:
                    continue
                if suffix == ".json" or not isinstance(value, lpv.NLFRSystem):
                    seen[file.name] = observed(lpv.load(file))
                elif name == "nlfr formula":
                    seen[file.name] = observed(lpv.load(file, f=users.formula))
                else:
                    continue
                files[file.name] = file.read_bytes()
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(f"stored/{name}", content)
        archive.writestr("observed.json", json.dumps(seen))
        archive.writestr("interface.json", json.dumps(interface(stored)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", lpv.LPVWarning)
    record(argv[1])
