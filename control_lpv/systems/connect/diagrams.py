"""The public ways to join systems, with the arguments of their python-control namesakes."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import control as ct
import numpy as np

from ...arrays import real_vector
from ..labels import distinct, numbered
from ..matrices import as_statespace, common_dt
from .join import join
from .parts import Part, as_part, qualified
from .wiring import Wiring


def interconnect(
    syslist: Sequence[Any],
    connections: Any = None,
    inplist: Any = None,
    outlist: Any = None,
    params: dict[str, Any] | None = None,
    **kwargs: Any,
) -> Any:
    """Join systems as ``ct.interconnect`` does, and keep their structure.

    Parameters
    ----------
    syslist : list
        LTI, NLFR and LPV systems, and static nonlinearities.
    connections, inplist, outlist : list, optional
        As in ``ct.interconnect``. Without them, signals are joined by their labels.
    params : dict, optional
        Values that override those of the parts.
    **kwargs
        The other arguments of ``ct.interconnect``, such as `inputs`, `outputs` and `name`.

    Returns
    -------
    system
        An `NLFRSystem` if a part is nonlinear. Otherwise an `AffineLPVSystem` if the result is
        affine in p, an `LPVLFRSystem` if it is not, and a ``ct.StateSpace`` if all parts are LTI.

    Examples
    --------
    >>> from control_lpv import lpvss
    >>> P = lpvss([[[0]], [[-1]]], 1, 1, 0, inputs="u", outputs="y")
    >>> K = ct.summing_junction(["r", "-y"], "u")
    >>> interconnect([P, K], inputs="r", outputs="y").A.ravel()
    array([-1., -1.])
    """
    if not isinstance(syslist, list | tuple) or not syslist:
        raise TypeError("syslist must be a list of one or more systems.")
    parts = [as_part(sys, f"syslist[{k}]") for k, sys in enumerate(syslist)]
    common_dt(parts, [part.name for part in parts])
    # python-control reads the wiring off stand-ins, which have the labels and no equations.
    stand_ins = {
        id(sys): ct.NonlinearIOSystem(
            lambda *args: None,
            lambda *args: None,
            name=part.name,
            inputs=part.input_labels,
            outputs=part.output_labels,
            states=part.state_labels,
            dt=part.dt,
        )
        for sys, part in zip(syslist, parts, strict=True)
    }
    kwargs = {key: list(v) if isinstance(v, list) else v for key, v in kwargs.items()}
    frame = ct.interconnect(
        [stand_ins[id(sys)] for sys in syslist], connections, inplist, outlist, **kwargs
    )
    return join(
        parts,
        Wiring(frame.connect_map, frame.input_map, frame.output_map),
        params,
        dt=frame.dt,
        name=frame.name,
        inputs=_labels(frame.input_labels, frame.ninputs, "inputs"),
        outputs=_labels(frame.output_labels, frame.noutputs, "outputs"),
        states=frame.state_labels if len(frame.state_labels) == frame.nstates else None,
    )


def series(*systems: Any, **kwargs: Any) -> Any:
    """Feed each system's output to the next, and keep their structure.

    Parameters
    ----------
    *systems
        The systems, first to last. A number or a SISO LTI system acts on every channel.
    **kwargs
        `name`, `inputs`, `outputs` and `states` for the result.
    """
    parts = _parts(systems)
    for k in [*range(1, len(parts)), *reversed(range(len(parts) - 1))]:
        sizes = [p.noutputs for p in parts[:k][-1:]] + [p.ninputs for p in parts[k + 1 :][:1]]
        parts[k] = _repeated(parts[k], max(sizes))
    for k in range(len(parts) - 1):
        _check(
            parts[k].noutputs,
            parts[k + 1].ninputs,
            f"{parts[k].name} has",
            f"{parts[k + 1].name} has",
        )
    nu, ny = _totals(parts)
    first, last = parts[0], parts[-1]
    wiring = Wiring(
        np.eye(nu, ny, -first.ninputs),
        np.eye(nu, first.ninputs),
        np.eye(last.noutputs, ny + nu, ny - last.noutputs),
    )
    # A plain gain has no labels of its own, so the signals keep those next to it.
    inputs = _first_named([p.input_labels for p in _through_gains(parts)], "u")
    outputs = _first_named([p.output_labels for p in _through_gains(parts[::-1])], "y")
    return join(parts, wiring, **_keywords(kwargs, inputs, outputs))


def parallel(*systems: Any, **kwargs: Any) -> Any:
    """Add the outputs of systems that share their input, and keep their structure.

    Parameters
    ----------
    *systems
        The systems. A number or a SISO LTI system is added to every entry.
    **kwargs
        `name`, `inputs`, `outputs` and `states` for the result.
    """
    return weighted_sum(systems, [1.0] * len(systems), **kwargs)


def weighted_sum(systems: Sequence[Any], signs: Sequence[float], **kwargs: Any) -> Any:
    parts = _parts(systems)
    model = next((part for part in parts if not _is_scalar(part)), parts[0])
    ny, nu = model.shape
    for part in parts:
        if part.shape != model.shape and not _is_scalar(part):
            raise ValueError(
                f"{model.name} has shape {model.shape} and {part.name} has shape {part.shape}. "
                "Systems that are added need the same numbers of outputs and inputs."
            )
    parts = [p if p.shape == model.shape else np.ones((ny, nu)) * _repeated(p, nu) for p in parts]
    total = _totals(parts)
    wiring = Wiring(
        np.zeros(total),
        np.vstack([np.eye(nu)] * len(parts)),
        np.hstack([*(sign * np.eye(ny) for sign in signs), np.zeros((ny, total[0]))]),
    )
    inputs = _first_named([part.input_labels for part in parts], "u")
    outputs = _first_named([part.output_labels for part in parts], "y")
    return join(parts, wiring, **_keywords(kwargs, inputs, outputs))


def append(*systems: Any, **kwargs: Any) -> Any:
    """Put systems side by side, unconnected, and keep their structure.

    Parameters
    ----------
    *systems
        The systems.
    **kwargs
        `name`, `inputs`, `outputs` and `states` for the result.
    """
    parts = _parts(systems)
    nu, ny = _totals(parts)
    inputs = qualified([part.input_labels for part in parts], parts, "u")
    outputs = qualified([part.output_labels for part in parts], parts, "y")
    wiring = Wiring(np.zeros((nu, ny)), np.eye(nu), np.eye(ny, ny + nu))
    return join(parts, wiring, **_keywords(kwargs, inputs, outputs))


def feedback(sys1: Any, sys2: Any = 1, sign: float = -1, **kwargs: Any) -> Any:
    """Close the loop u = r + sign·sys2(y) round y = sys1(u), and keep the structure.

    Parameters
    ----------
    sys1, sys2 : system, array or number
        The forward and the feedback path. A number or a SISO LTI system acts on every channel.
    sign : float
        −1 for negative feedback.
    **kwargs
        `name`, `inputs`, `outputs` and `states` for the result.
    """
    forward, back = _parts([sys1, sys2])
    forward, back = _repeated(forward, back.ninputs), _repeated(back, forward.noutputs)
    _check(forward.noutputs, back.ninputs, "The forward path has", "the feedback path has")
    _check(back.noutputs, forward.ninputs, "The feedback path has", "the forward path has")
    ny, nu = forward.shape
    gain = real_vector(sign, "sign", 1).item()
    connect = np.block([[np.zeros((nu, ny)), gain * np.eye(nu)], [np.eye(ny), np.zeros((ny, nu))]])
    wiring = Wiring(connect, np.eye(nu + ny, nu), np.eye(ny, 2 * (nu + ny)))
    keywords = _keywords(kwargs, forward.input_labels, forward.output_labels)
    return join([forward, back], wiring, **keywords)


def augw(g: Any, w1: Any = None, w2: Any = None, w3: Any = None) -> Any:
    """Build the plant of a mixed-sensitivity design, as ``ct.augw`` does, and keep its structure.

    Its inputs are the reference `r` and g's inputs. Its outputs are the weighted signals `z1`,
    `z2` and `z3`, and then the error `e` = r − y. They are indexed, as in ``e[0]``, unless there
    is only one.

    Parameters
    ----------
    g : system
        The plant.
    w1, w2, w3 : system, array or number, optional
        The weights on e, u and y. A SISO LTI weight acts on every channel. A flat list of numbers
        or SISO systems is a diagonal weight, with one entry for each channel.
    """
    return filtered_augw(g, w1, w2, w3, None)


def filtered_augw(g: Any, w1: Any, w2: Any, w3: Any, error_filter: ct.StateSpace | None) -> Any:
    """Build the plant of `augw`. The error may pass through a filter, whose states come last."""
    if w1 is None and w2 is None and w3 is None:
        raise ValueError("All three weights are None. Give at least one.")
    plant = as_part(g, "g")
    ny, nu = plant.shape
    weights = {}
    for name, weight, n in [("1", w1, ny), ("2", w2, nu), ("3", w3, ny)]:
        if weight is not None:
            weights[name] = _repeated(_weight(weight, f"w{name}"), n)
            _check(n, weights[name].ninputs, "The signal to weight has", f"w{name} has", "channels")
    parts = [*weights.values(), plant, error_filter or as_statespace(np.eye(ny), "e")]
    total = _totals(parts)
    # Rows that pick each signal from the parts' outputs, followed by the result's inputs.
    z, y, e, r, u = np.vsplit(np.eye(total[1] + ny + nu), total[1] + ny * np.arange(-2, 2))
    fed = {"1": e if error_filter else r - y, "2": u, "3": y}
    connect, inputs = np.hsplit(np.vstack([*map(fed.__getitem__, weights), u, r - y]), [total[1]])
    outputs = [label for name, w in weights.items() for label in _signal(f"z{name}", w.noutputs)]
    return join(
        parts,
        Wiring(connect, inputs, np.pad(np.vstack([z, e])[:, : total[1]], [(0, 0), (0, total[0])])),
        inputs=distinct(_signal("r", ny), plant.input_labels) + plant.input_labels,
        outputs=outputs + _signal("e", ny),
    )


def _weight(given: Any, what: str) -> Part:
    """Return a weight as a part. A flat list holds its diagonal."""
    listed = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim == 1)
    if not listed or not len(given) or isinstance(given[0], list | tuple | np.ndarray):
        return as_part(given, what)
    entries = [as_part(entry, f"{what}[{k}]") for k, entry in enumerate(given)]
    return entries[0] if len(entries) == 1 else append(*entries)


def _parts(systems: Sequence[Any]) -> list[Part]:
    if not systems:
        raise TypeError("Give at least one system.")
    return [as_part(sys, f"Argument {k}") for k, sys in enumerate(systems, 1)]


def _totals(parts: Sequence[Part]) -> tuple[int, int]:
    return sum(part.ninputs for part in parts), sum(part.noutputs for part in parts)


def _is_scalar(part: Part) -> bool:
    return isinstance(part, ct.StateSpace) and part.issiso()


def _repeated(part: Part, n: int) -> Part:
    return reduce(ct.StateSpace.append, [part] * n) if _is_scalar(part) and n > 1 else part


def _through_gains(parts: Sequence[Part]) -> list[Part]:
    """The first part, and those that only diagonal gains lie in front of."""
    for k, part in enumerate(parts):
        gain = isinstance(part, ct.StateSpace) and not part.nstates
        if not (
            gain
            and part.ninputs == part.noutputs
            and not (part.D * (1 - np.eye(len(part.D)))).any()
        ):
            return list(parts[: k + 1])
    return list(parts)


def _first_named(choices: Sequence[list[str]], prefix: str) -> list[str]:
    return next((own for own in choices if own != numbered(prefix, len(own))), choices[0])


def _check(outputs: int, inputs: int, source: str, sink: str, kind: str = "outputs") -> None:
    if outputs != inputs:
        raise ValueError(
            f"{source} {outputs} {kind}, but {sink} {inputs} inputs. Make them equal, for example "
            "by indexing one of the systems."
        )


def _signal(name: str, n: int) -> list[str]:
    return [name] if n == 1 else numbered(name, n)


def _labels(labels: list[str], n: int, what: str) -> list[str]:
    if len(labels) != n:
        raise ValueError(f"Two of the result's {what} have one label. Make the labels distinct.")
    return labels


def _keywords(given: dict[str, Any], inputs: list[str], outputs: list[str]) -> dict[str, Any]:
    if unknown := set(given) - {"name", "inputs", "outputs", "states", "params"}:
        raise TypeError(f"Unknown argument {min(unknown)!r}. Use name, inputs, outputs or states.")
    return {"inputs": inputs, "outputs": outputs} | {
        k: v for k, v in given.items() if v is not None
    }
