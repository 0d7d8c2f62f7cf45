"""Simulating a system with compiled code."""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from numbers import Real
from typing import Any

import control as ct
import numpy as np

from ..arrays import Array
from ..errors import LPVError, warn
from ..functions.tracing.hooks import is_overridden
from ..parallel import check_executor
from ..systems.base import FeedbackSystem
from ..systems.matrices import as_statespace
from ..systems.parameters import checked_params
from ..systems.points import idle_parameters
from ..systems.structure import Structure
from . import arguments, keywords
from .arguments import Indices
from .batch import run_batch
from .equations import Linear
from .job import Job, Results
from .region import watch
from .response import Response
from .scipy_stepper import SCIPY_METHODS


def simulate(
    sys: Any,
    timepts: Any = None,
    inputs: Any = 0,
    initial_state: Any = 0,
    *,
    scheduling: Any = None,
    params: Mapping[str, Any] | None = None,
    rtol: float = 1e-6,
    method: str = "auto",
    executor: Executor | None = None,
    progress: bool | None = None,
    **kwargs: Any,
) -> Response:
    """Compute the response of a system to an input, or to a batch of inputs.

    This is `control.input_output_response` with compiled code. In continuous time the steps are
    error-controlled and never cross a time point or a switch, such as that of a relay. In discrete
    time the recursion is exact.

    Parameters
    ----------
    sys : NLFRSystem, AffineLPVSystem, LPVLFRSystem, StateSpace or TransferFunction
        The system. It is compiled on the first call. With ``dt=None`` it is continuous.
    timepts : array_like
        Increasing times. In discrete time they are spaced by ``sys.dt``.
    inputs : array_like, optional
        An array of shape (input, time), a constant, or a list of constants and arrays. It is
        interpolated linearly. Shape (input, trace, time) runs a batch.
    initial_state : array_like, optional
        The state at ``timepts[0]``. Shape (state, trace) runs a batch. Here and in `inputs`, a
        ``ct.OperatingPoint`` gives its own values.
    scheduling : array_like, callable or dict, optional
        The scheduling variables, in any form of `inputs`, as a function of t, or by label. They
        override the system's map. A system without a map otherwise reads them from `params`.
        Given the parameters alone, the map computes the other variables.
    params : dict, optional
        Values that override the system's own parameters.
    rtol : float, optional
        The accuracy to aim for, relative to the distance that each state moves. From 1e-13 to 0.1.
    method : str, optional
        "auto" takes the compiled integrator, and SciPy for black boxes, functions of t and very
        stiff systems. "RK45", "RK23", "DOP853", "Radau", "BDF" or "LSODA" takes that SciPy solver.
    executor : concurrent.futures.Executor, optional
        Runs the traces of a batch. By default, compiled code uses a thread for each core.
    progress : bool, optional
        Whether a batch shows a progress bar. By default it does on a terminal or in a notebook.
    **kwargs
        The other keywords of `control.input_output_response`: `evaluation_times`, `ignore_errors`,
        `return_states`, `squeeze`, `transpose`, `solve_ivp_method`, `solve_ivp_kwargs` with
        "method" and "rtol", and the aliases `T`, `U`, `X0`, `t_eval` and `return_x`.

    Returns
    -------
    control.TimeResponseData
        It also has `scheduling`, of shape (variable, time) or (variable, trace, time).

    Raises
    ------
    LPVError
        If a single run diverges, stalls, or reaches a point where the equations are not finite.

    Warns
    -----
    LPVWarning
        If that happens to traces of a batch. They are NaN from then on, and `success` is False.
        Also if a trace leaves the model's `region`, or `scheduling` leaves its `bounds`, or its
        switches are too many to locate.

    Examples
    --------
    >>> import control as ct
    >>> response = simulate(ct.tf(1, [1, 1]), [0, 1, 2], inputs=1)
    >>> print(response.outputs.round(4))
    [0.     0.6321 0.8647]
    """
    given = {"timepts": timepts, "inputs": inputs, "initial_state": initial_state}
    options = keywords.merged({**given, "rtol": rtol, "method": method}, kwargs)
    inputs, initial_state = options["inputs"], options["initial_state"]
    params, rtol, method = checked_params(params), options["rtol"], options["method"]
    _check_options(rtol, method, executor, progress)
    sys, source = _system(sys)
    labels = sys.scheduling_labels if source is sys else []
    at_timepts = keywords.is_default("evaluation_times", options["evaluation_times"])
    times = arguments.time_points(options["timepts"], sys.dt if at_timepts else None)
    # An operating point unpacks as (states, inputs), which could pass for a batch.
    if isinstance(inputs, ct.OperatingPoint):
        inputs = inputs.inputs
    if isinstance(initial_state, ct.OperatingPoint):
        initial_state = initial_state.states
    u = arguments.signal_array(inputs, "inputs", sys.ninputs, len(times))
    x0 = arguments.initial_states(initial_state, sys.nstates)
    p, function = _scheduling(source, len(labels), scheduling, params, times)
    shown: Indices | slice = slice(None)
    if not at_timepts:
        grid, shown = arguments.evaluation_grid(times, options["evaluation_times"], sys.dt)
        u, p = (arguments.interpolated(signals, times, grid) for signals in (u, p))
        times, p = grid, np.transpose([function(t) for t in grid]) if function else p
    traces = arguments.trace_count(
        inputs=u.shape[1] if u.ndim == 3 else None,
        initial_state=x0.shape[1] if x0.ndim == 2 else None,
        scheduling=p.shape[1] if p.ndim == 3 else None,
    )
    job = Job(
        system=source,
        params=params or None,
        discrete=bool(sys.dt),
        times=times,
        initial=_spread(x0, 2, traces),
        inputs=_spread(u, 3, traces),
        scheduling=_spread(p, 3, traces),
        function=function,
        rtol=float(rtol),
        method=method,
    )
    results = job.run() if traces is None else run_batch(job, executor, progress)
    return _finish(sys, job, results, labels, shown, options, batch=traces is not None)


def _check_options(rtol: Any, method: Any, executor: Any, progress: Any) -> None:
    if not isinstance(rtol, float | Real):
        raise TypeError(f"rtol must be a number, but it is {rtol!r}.")
    if not 1e-13 <= float(rtol) <= 0.1:
        raise ValueError(f"rtol must be from 1e-13 to 0.1, but it is {rtol}.")
    if not isinstance(method, str) or method not in ("auto", *SCIPY_METHODS):
        raise ValueError(f"method is {method!r}. Use 'auto' or one of {', '.join(SCIPY_METHODS)}.")
    check_executor(executor, progress)


def _system(sys: Any) -> tuple[Any, Any]:
    """Return the system that has the labels, and the one that has the equations."""
    if isinstance(sys, FeedbackSystem) and not is_overridden(sys):
        return sys, sys
    if isinstance(sys, ct.TransferFunction | ct.StateSpace):
        linear = as_statespace(sys, "sys")
        linear.name = sys.name
        return linear, Linear.of(linear)
    if isinstance(sys, list | tuple):
        raise TypeError("simulate takes one system. Use [simulate(s, timepts) for s in systems].")
    if hasattr(sys, "closed_loop"):
        raise TypeError("sys is a design. Simulate design.closed_loop instead.")
    raise TypeError(
        f"simulate takes an NLFR, LPV or LTI system, but sys is of type {type(sys).__name__}. "
        "Convert it with to_nlfr, or use control.input_output_response."
    )


def _scheduling(
    sys: Any, count: int, value: Any, params: Any, times: Array
) -> tuple[Array, arguments.TimeFunction | None]:
    """Return the scheduling variables that come from outside, and their function of t."""
    if value is None and count and sys._dynamics(params).nexternal:
        given = sys._scheduling_from(params)
        return arguments.scheduling_signals(given, len(given), times)
    if isinstance(value, Mapping) and count:
        values = _by_label(sys._structure, value)
        return arguments.scheduling_signals(values, len(values), times)
    if value is not None and count:
        s = sys._structure
        if not 0 < len(s.unmapped) < count:
            return arguments.scheduling_signals(value, count, times)
        # One number could fill either count. It means the parameters if others follow from them.
        counts = [len(s.unmapped), count]
        first, second = counts if s.derived or s.parameter_arguments else counts[::-1]
        try:
            return arguments.scheduling_signals(value, first, times)
        except ValueError:
            with suppress(ValueError):
                return arguments.scheduling_signals(value, second, times)
            raise
    if value is not None and (callable(value) or np.size(value)):
        raise ValueError("scheduling is given, but the system has no scheduling variables.")
    return np.empty((0, len(times))), None


def _by_label(s: Structure, given: Mapping[str, Any]) -> list[Any]:
    """Return the values of all the scheduling variables, or of the parameters, in order."""
    labels = [v.label for v in s.variables]
    if set(given) == set(labels):
        return [given[label] for label in labels]
    parameters, values = [labels[k] for k in s.unmapped], idle_parameters(s) | dict(given)
    if parameters and set(values) == set(parameters):
        return [values[label] for label in parameters]
    others = ", or for all the scheduling variables" if 0 < len(parameters) < len(labels) else ""
    raise ValueError(
        f"scheduling names {list(given)}. Give a value for each of {parameters or labels}{others}."
    )


def _spread(array: Array, ndim: int, traces: int | None) -> Array:
    """Give an array its axis of traces, with no copy."""
    if array.ndim < ndim:
        array = array[:, None]
    if traces is None:
        return array
    return np.broadcast_to(array, (len(array), traces, *array.shape[2:]))


def _finish(
    sys: Any,
    job: Job,
    results: Results,
    labels: list[str],
    shown: Indices | slice,
    options: Mapping[str, Any],
    batch: bool,
) -> Response:
    """Make the response at the samples `shown`, and tell the user all that they should know."""
    message = None
    if any(results.failures):
        _report_unlocated(sys, job, results)
        message = _failures(sys, job, results, batch)
    if message and not options["ignore_errors"]:
        if not batch:
            raise LPVError(message)
        warn(message)
    watch(sys, job, results, batch)
    if batch:
        signals, readings = (
            a.swapaxes(0, 1)[..., shown] for a in (results.signals, results.readings)
        )
    else:
        signals, readings = results.signals[0][:, shown], results.readings[0][:, shown]
    n, m, ny = sys.nstates, sys.ninputs, sys.noutputs
    y, x, u, p = readings[:ny], signals[:n], signals[n : n + m], readings[ny:]
    return Response(
        sys,
        job.times[shown],
        y,
        x,
        u,
        p,
        labels,
        params=job.params,
        success=not message,
        message=message,
        return_x=options["return_states"],
        squeeze=options["squeeze"],
        transpose=options["transpose"],
    )


def _report_unlocated(sys: Any, job: Job, results: Results) -> None:
    if not any(failure and failure.kind == "unlocated" for failure in results.failures):
        return
    cause, remedy = (
        ("they are too many to locate", "Smooth them, or compare with a smaller rtol.")
        if job.equations().update.sweep
        else ("NUMBA_DISABLE_JIT is set", "Unset it to have them located.")
    )
    warn(
        f"The simulation of {sys.name} steps over the switches in its equations, because {cause}. "
        f"Its error may be far above rtol, and a short bump may be missed. {remedy}"
    )


def _failures(sys: Any, job: Job, results: Results, batch: bool) -> str | None:
    """Describe the traces that ended early."""
    failed = [(k, end) for k, end in enumerate(results.failures) if end and end.kind != "unlocated"]
    if not failed:
        return None
    first, failure = failed[0]
    cause = failure.describe(sys.state_labels, job.dynamics.explain)
    if not batch:
        return f"The simulation of {sys.name} {cause}"
    listed = ", ".join(str(k) for k, _ in failed[:10]) + ", ..." * (len(failed) > 10)
    return (
        f"{len(failed)} of {len(job)} traces of {sys.name} ended early, with NaN from then on: "
        f"{listed}. Trace {first} {cause}"
    )
