"""The classic block structures: static nonlinearities in series with LTI systems."""

from collections.abc import Mapping
from typing import Any

from ...functions.tracing.convert import as_function
from ..limits import warn_of_dropped_region
from ..nlfr import NLFRSystem
from ..parameters import checked_params
from .diagrams import series
from .parts import Part, as_part, static_part


def hammerstein(
    f: Any, G: Any, *, variables: Any = None, params: Mapping[str, Any] | None = None, **labels: Any
) -> NLFRSystem:
    """Return the system y = G f(u).

    Parameters
    ----------
    f, variables, params
        The nonlinearity, as in `nlfr`.
    G : LTI system
        The dynamics.
    **labels
        `name`, `inputs`, `outputs` and `states` for the result.

    Examples
    --------
    >>> import control as ct
    >>> hammerstein(lambda u: u**2, ct.ss(-1, 1, 1, 0)).dynamics(0, [0], [3])
    array([9.])
    """
    G = as_part(G, "G")
    return series(_before(f, G, variables, params), G, **labels)


def wiener(
    G: Any, f: Any, *, variables: Any = None, params: Mapping[str, Any] | None = None, **labels: Any
) -> NLFRSystem:
    """Return the system y = f(G u).

    Parameters
    ----------
    G : LTI system
        The dynamics.
    f, variables, params
        The nonlinearity, as in `nlfr`.
    **labels
        `name`, `inputs`, `outputs` and `states` for the result.
    """
    G = as_part(G, "G")
    return series(G, _static(f, G.noutputs, variables, params), **labels)


def wiener_hammerstein(
    G_in: Any,
    f: Any,
    G_out: Any,
    *,
    variables: Any = None,
    params: Mapping[str, Any] | None = None,
    **labels: Any,
) -> NLFRSystem:
    """Return the system y = G_out f(G_in u).

    Parameters
    ----------
    G_in, G_out : LTI system
        The dynamics before and after f.
    f, variables, params
        The nonlinearity, as in `nlfr`.
    **labels
        `name`, `inputs`, `outputs` and `states` for the result.
    """
    G_in, G_out = as_part(G_in, "G_in"), as_part(G_out, "G_out")
    return series(G_in, _static(f, G_in.noutputs, variables, params), G_out, **labels)


def hammerstein_wiener(
    f_in: Any, G: Any, f_out: Any, *, params: Mapping[str, Any] | None = None, **labels: Any
) -> NLFRSystem:
    """Return the system y = f_out(G f_in(u)).

    Parameters
    ----------
    f_in, f_out : nonlinearity
        As in `nlfr`. A SymPy one with several variables is given as ``(expressions, variables)``.
    G : LTI system
        The dynamics.
    params : dict, optional
        The values of both nonlinearities' parameters.
    **labels
        `name`, `inputs`, `outputs` and `states` for the result.
    """
    G = as_part(G, "G")
    (f_in, z_in), (f_out, z_out) = (
        f if isinstance(f, tuple) and len(f) == 2 and isinstance(f[1], list | tuple) else (f, None)
        for f in (f_in, f_out)
    )
    first, last = _before(f_in, G, z_in, params), _static(f_out, G.noutputs, z_out, params)
    return series(first, G, last, **labels)


def _static(f: Any, nin: int | None, variables: Any, params: Any) -> Part:
    warn_of_dropped_region(f)
    return static_part(as_function(f, nin, variables=variables, params=checked_params(params)), f)


def _before(f: Any, G: Part, variables: Any, params: Any) -> Part:
    """The nonlinearity in front of G. One that acts on each entry gets as many as G needs."""
    part = _static(f, None, variables, params)
    entrywise = part.shape == (1, 1) and G.ninputs > 1
    return _static(f, G.ninputs, variables, params) if entrywise else part
