"""What a user can see of a result, as plain data. It uses the released public interface only."""

import dataclasses
import inspect
import warnings

import control as ct
import numpy as np
import sympy

import control_lpv as lpv

SYSTEMS = (lpv.NLFRSystem, lpv.AffineLPVSystem, lpv.LPVLFRSystem)

#: Other values for the `params` of the stored systems.
OTHER_PARAMS = {"k": 0.9, "n": 3}

# Each group is looked for by its first name, and then all of it is read.
GROUPS = [
    "state_labels name dt input_labels output_labels",
    "G1 A Bw Bu Cz Cy Dzw Dzu Dyw Dyu nw nz G f params",
    "bounds_guaranteed scheduling_labels bounds rates region offsets scheduling params",
    "blocks G",
    "dx_p x u y dx y_p",
    "depends_on variables exprs",
    "nout nin variables params",
    "offset center shape variables matrix",
    "candidates model value factor",
    "description value nscheduling factor reason",
    "error model",
    "trace_labels time outputs states inputs scheduling scheduling_labels state_labels sysname",
    "closed_loop controller certificate needs gamma notes",
    "certified status reason method decay point system",
    "input_energy gamma lower",
    "volume P center",
]


def point(n):
    return 0.3 * np.cos(1.0 + np.arange(n))


def inside(sys):
    """A value of p within the bounds."""
    bounds = sys.bounds
    return point(sys.nscheduling) if bounds is None else bounds @ [0.3, 0.7]


def observed(value):
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, sympy.MatrixBase):
        return observed(value.tolist())
    if isinstance(value, sympy.Basic):
        symbols = sorted(value.free_symbols, key=str)
        at = {symbol: 0.4 + 0.1 * k for k, symbol in enumerate(symbols)}
        return {"symbols": list(map(str, symbols)), "value": float(value.subs(at))}
    if isinstance(value, dict):
        return {str(key): observed(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return [observed(item) for item in value]
    if isinstance(value, BaseException):
        return {"class": type(value).__name__, "message": str(value)}
    if dataclasses.is_dataclass(value) and type(value).__module__.endswith(".users"):
        return dataclasses.asdict(value)
    seen = {}
    for names in map(str.split, GROUPS):
        if hasattr(value, names[0]) and (names[0] != "state_labels" or hasattr(value, "dt")):
            seen |= {name: getattr(value, name) for name in names}
    assert seen, f"Nothing is known of a {type(value)}."
    if isinstance(value, ct.StateSpace):
        del seen["name"]  # It was made just now, and is named by a counter.
    for name, call in _calls(value):
        try:
            with warnings.catch_warnings():
                # The equations are compared at any input, also away from a pinned one.
                warnings.filterwarnings("ignore", ".* was traced with ", lpv.LPVWarning)
                seen[name] = call()
        except (lpv.LPVError, ValueError):
            seen[name] = "refused"
    assert str(value)
    return observed(seen)


def _calls(value):
    """Yield the calls that show a result's behaviour."""
    if isinstance(value, ct.StateSpace):
        yield "matrices", lambda: [value.A, value.B, value.C, value.D]
    elif isinstance(value, ct.NonlinearIOSystem):
        yield from _system_calls(value)
    elif hasattr(value, "depends_on"):
        static = value.as_system()
        yield "p", lambda: static.output(0, [], point(static.ninputs))
    elif hasattr(value, "nout"):
        yield "value", lambda: value(point(value.nin))
    elif hasattr(value, "offset"):
        yield "value", lambda: value(point(value.shape[1]))
    elif hasattr(value, "certified"):
        yield "true", lambda: bool(value)
        yield "verify", value.verify
        yield "lyapunov", lambda: value.lyapunov(inside(value.system))
        if hasattr(value, "contains"):
            x = np.outer(point(value.system.nstates), [0.1, 100])
            yield "contains", lambda: value.contains(x)
    elif hasattr(value, "cost"):
        yield "gain", lambda: value.gain(inside(value.controller))
        yield "cost", lambda: value.cost(point(value.controller.ninputs))


def _system_calls(sys):
    x, u, p = point(sys.nstates), point(sys.ninputs), {}
    if isinstance(sys, SYSTEMS):
        yield "class", lambda: type(sys).__name__
    if isinstance(sys, SYSTEMS[1:]):
        yield "frozen", lambda: sys.freeze(inside(sys))
        if sys.scheduling is None:
            p = dict(zip(sys.scheduling_labels, inside(sys), strict=True))
    if isinstance(sys, lpv.LPVLFRSystem):
        yield "delta", lambda: sys.delta(inside(sys))
    if isinstance(sys, lpv.AffineLPVSystem):
        yield "matrices", lambda: [sys.A, sys.B, sys.C, sys.D]
    yield "dynamics", lambda: sys.dynamics(0, x, u, p)
    yield "output", lambda: sys.output(0, x, u, p)
    if other := {key: OTHER_PARAMS[key] for key in sys.params if key in OTHER_PARAMS}:
        yield "dynamics with other params", lambda: sys.dynamics(0, x, u, p | other)


def signature(function):
    """Each argument as [name, kind], followed by its default if it has one."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]
