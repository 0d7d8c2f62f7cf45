"""NLFR systems from the models that users already have: Python functions and SymPy equations."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import control as ct
import numpy as np
import sympy

from ..arrays import Array
from ..errors import TracingError, warn
from ..functions.blackbox import BlackBox
from ..functions.callables import from_callable
from ..functions.function import StaticFunction
from ..functions.graph import Node, var, walk
from ..functions.symbolic import from_sympy
from ..functions.tracing import Split, depends_on_time
from ..systems.connect.join import join
from ..systems.connect.parts import matrices_of
from ..systems.connect.wiring import Wiring, spans
from ..systems.conversion import as_nlfr
from ..systems.labels import checked_labels
from ..systems.loop import scalar_product
from ..systems.lpv import LPVSystem
from ..systems.matrices import Matrices, as_statespace
from ..systems.nlfr import NLFRSystem, Origin
from ..systems.parameters import checked_params
from .chains import has_loop
from .extraction import extract
from .region import Region


def to_nlfr(sys: Any, *, params: Mapping[str, Any] | None = None, region: Any = None) -> NLFRSystem:
    """Split a nonlinear system into an LTI block and a small static nonlinearity.

    Its update and output functions are traced, and the result is compared with them numerically.
    One that cannot be traced is kept as a black box, with a warning.

    Parameters
    ----------
    sys : system
        A ``ct.nlsys``, an interconnection, or any other python-control system.
    params : dict, optional
        Values that override the system's own. The result keeps them fixed.
    region : dict, optional
        A (low, high) pair by the label of a state or input. The comparison covers these ranges.
        A signal that is used as an index needs low = high, and the result holds only there.

    Raises
    ------
    TracingError
        If the system depends on time, or its functions have memory.

    Examples
    --------
    >>> def update(t, x, u, params):
    ...     return [x[1], u[0] - np.sin(x[0]) - 0.1 * x[1]]
    >>> pendulum = to_nlfr(ct.nlsys(update, states=["angle", "speed"], inputs=1))
    >>> pendulum.nw, pendulum.f.variables
    (1, (angle,))
    """
    plant = converted(sys, params, region)
    warn_of_black_boxes(plant)
    return plant


def from_equations(
    update: Any,
    readout: Any = None,
    *,
    x: Any,
    u: Any = (),
    dt: Any = 0,
    params: Mapping[Any, Any] | None = None,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    states: Any = None,
) -> NLFRSystem:
    """Split SymPy equations into an LTI block and a small static nonlinearity.

    Parameters
    ----------
    update : SymPy expressions
        x', or x[k+1] in discrete time.
    readout : SymPy expressions, optional
        y. The default is the state.
    x, u : sequence of SymPy symbols
        The states and the inputs. Their names are the default labels.
    params : dict, optional
        The values of the other symbols, by name or by symbol. The result keeps them fixed.
    dt, name, inputs, outputs, states
        As in python-control.

    Examples
    --------
    >>> q, v, F = sympy.symbols("q v F")
    >>> from_equations([v, F - q - q**3], q, x=[q, v], u=F).A
    array([[ 0.,  1.],
           [-1.,  0.]])
    """
    x, u, update = _entries(x), _entries(u), _entries(update)
    readout = x if readout is None else _entries(readout)
    if len(update) != len(x):
        raise ValueError(
            f"update has {len(update)} equations for {len(x)} states. Give one for each."
        )
    if not all(isinstance(v, sympy.Expr) and not v.is_number for v in x + u):
        raise TypeError("x and u must be SymPy symbols.")
    if len(set(x + u)) < len(x + u):
        raise ValueError("A symbol appears twice in x and u. List each one once.")
    values = {str(key): value for key, value in checked_params(params).items()}
    nodes = from_sympy(update + readout, x + u, values)
    plain = all(y in x + u for y in readout) and len(set(readout)) == len(readout)
    labels = {
        "states": checked_labels(states or _names(x), len(x), "x", "states"),
        "inputs": checked_labels(inputs or _names(u), len(u), "u", "inputs"),
        "outputs": outputs or (_names(readout) if plain else None),
    }
    equations = StaticFunction(nodes, len(x + u), None, values).bound.nodes
    box = np.tile([-np.inf, np.inf], (len(x + u), 1))
    return _built(equations, box, Origin(values, True), dt=dt, name=name, **labels)


def converted(sys: Any, params: Mapping[str, Any] | None, region: Any) -> NLFRSystem:
    """`to_nlfr` without its warning."""
    if isinstance(sys, ct.TransferFunction):
        sys = as_statespace(sys, "sys")
    if not isinstance(sys, ct.NonlinearIOSystem):
        raise TypeError(
            f"sys is a {type(sys).__name__}, but must be a python-control system, such as "
            "ct.nlsys(update, output, states=..., inputs=...)."
        )
    if sys.nstates is None:
        raise ValueError(f"{sys.name} has an unknown number of states. Give ct.nlsys states=.")
    values = {**sys.params, **checked_params(params)}
    if isinstance(sys, NLFRSystem):
        sys._variant(values)
        result = sys.copy(sys.name)
        result.params = values
        return result
    return _converted(sys, values, _box(sys, region), sys.dt)


def warn_of_black_boxes(plant: NLFRSystem) -> None:
    calls = (node.data for node in walk(plant.f.bound.nodes) if node.op == "call")
    if reasons := [block.reason for block in calls if isinstance(block, BlackBox)]:
        warn(
            f"{plant.name} could not be traced: {reasons[0]}. It is kept as a black box, which is "
            "exact, but needs more scheduling variables, and their bounds are sampled and not "
            "guaranteed. To avoid that, write that line with NumPy's own functions."
        )


def _converted(sys: Any, params: dict[str, Any], box: Array, dt: Any) -> NLFRSystem:
    keywords = {
        "dt": dt,
        "name": sys.name,
        "states": sys.state_labels or None,
        "inputs": sys.input_labels or None,
        "outputs": sys.output_labels if sys.noutputs is not None else None,
    }
    labels = sys.state_labels + sys.input_labels
    pinned = {
        label: low for label, (low, high) in zip(labels, box.tolist(), strict=True) if low == high
    }
    if isinstance(sys, ct.StateSpace):
        m = matrices_of(as_statespace(sys, sys.name))
        return NLFRSystem(m, StaticFunction([], 0), origin=Origin({}, True), **keywords)
    if isinstance(sys, ct.InterconnectedSystem | NLFRSystem | LPVSystem):
        plant, fixed = _joined(sys, params, box, keywords)
        origin = Origin(fixed, True, pinned)
        if has_loop(f := plant.f.bind(params), plant.Dzw):
            return NLFRSystem(plant._matrices, f, origin=origin, **keywords)
        signals = plant._closed(f, scalar_product)[1]
        equations = signals[: plant.nstates] + signals[plant.nstates + plant.nz :]
        return _built(equations, box, origin, **keywords)
    equations, fixed = _traced(sys, params, box)
    return _built(equations, box, Origin(fixed, True, pinned), **keywords)


def _built(equations: Sequence[Node], box: Array, origin: Origin, **keywords: Any) -> NLFRSystem:
    states = keywords["states"] or []
    m, f, z = extract(equations, len(states), states + (keywords["inputs"] or []), box)
    if not np.isfinite(m.whole).all():
        raise ValueError(
            "The equations have a coefficient that is infinite or NaN. Check params for a zero "
            "that something is divided by."
        )
    return NLFRSystem(m, f, z=z, origin=origin, **keywords)


def _joined(
    sys: Any, params: dict[str, Any], box: Array, keywords: dict[str, Any]
) -> tuple[NLFRSystem, dict[str, Any]]:
    """Return a system that has structure or parts as one NLFR, and the parameters that it uses."""
    if isinstance(sys, NLFRSystem | LPVSystem):
        sys._variant(params)
        if isinstance(sys, NLFRSystem):
            return sys, params
        if sys._structure.unmapped:
            label = sys.scheduling_labels[sys._structure.unmapped[0]]
            raise ValueError(
                f"{label} of {sys.name} has no map, so the system varies with time. Freeze it, or "
                "use with_scheduling_inputs()."
            )
        return as_nlfr(sys._structure, [], **keywords), params
    states, inputs = (spans([getattr(p, n) for p in sys.syslist]) for n in ("nstates", "ninputs"))
    # A part's input has a known range if it is one of the whole system's inputs and nothing else.
    ranges = np.tile([-np.inf, np.inf], (len(sys.input_map), 1))
    for i, row in enumerate(sys.input_map):
        if not sys.connect_map[i].any() and row.sum() == np.count_nonzero(row) == 1:
            ranges[i] = box[sys.nstates + np.argmax(row)]
    parts = []
    fixed: dict[str, Any] = {}
    for part, x, u in zip(sys.syslist, states, inputs, strict=True):
        own = _converted(part, part.params | params, np.vstack([box[x], ranges[u]]), keywords["dt"])
        fixed |= own._origin.fixed
        parts.append(NLFRSystem(own._matrices, own.f, dt=own.dt, name=own.name))
    wiring = Wiring(sys.connect_map, sys.input_map, sys.output_map)
    return join(parts, wiring, **keywords), fixed | params


def _traced(sys: Any, params: dict[str, Any], box: Array) -> tuple[list[Node], dict[str, Any]]:
    """Return the equations of a plain nonlinear system, and the parameters that they hold."""
    nx, n, fixed = sys.nstates, len(box), _Defaults(params)
    equations: list[Node] = []
    for kind, function, size in [("update", sys.updfcn, nx), ("output", sys.outfcn, sys.noutputs)]:
        if function is None or size == 0:
            equations += map(var, range(nx if size is None else size))
            continue
        name = f"the {kind} function of {sys.name}"
        nodes = from_callable(Split(function, nx), n, params=params, box=box, name=name).bound.nodes
        if size not in (None, len(nodes)):
            raise ValueError(
                f"{name.capitalize()} returns {len(nodes)} values, but must return {size}."
            )
        if depends_on_time(function, nx, n - nx, params, box):
            raise TracingError(
                f"The {kind} function of {sys.name} depends on t. Make each signal that varies "
                "with time an input of the system."
            )
        equations += nodes
        with suppress(Exception), np.errstate(all="ignore"):  # It only shows which keys are read.
            Split(function, nx)(np.clip(np.ones(n), *box.T), fixed)
    return equations, dict(fixed)


class _Defaults(dict[str, Any]):
    """Parameters that remember the defaults given to `get`."""

    def get(self, key: str, default: Any = None) -> Any:
        return self.setdefault(key, default)


def _box(sys: Any, region: Any) -> Array:
    """Read a region, by a linear stand-in that has the system's labels."""
    nx, nu = sys.nstates, sys.ninputs or 0
    stand_in = NLFRSystem(
        Matrices.split(np.zeros((nx, nx + nu)), nx, 0, 0),
        StaticFunction([], 0),
        origin=Origin({}, True),
        states=sys.state_labels,
        inputs=sys.input_labels,
    )
    return Region(stand_in, region).box


def _entries(given: Any) -> list[Any]:
    if isinstance(given, sympy.MatrixExpr):
        given = given.as_explicit()
    several = isinstance(given, Iterable | sympy.MatrixBase) and not isinstance(given, str)
    return list(np.array(list(given), dtype=object).flat) if several else [given]


def _names(signals: Sequence[Any]) -> list[str]:
    """The symbols' names, with q for q(t) and q_dot for its derivative."""

    def name(v: Any) -> str:
        if isinstance(v, sympy.Derivative):
            return name(v.expr) + "_dot" * v.derivative_count
        return str(getattr(v, "name", v)).replace(".", "_")

    return [name(v) for v in signals]
