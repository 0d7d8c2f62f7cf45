"""Comparing the values in `params` dictionaries."""

import pickle
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..errors import LPVError


def fingerprint(value: Any) -> Hashable:
    """Return a key that is equal for equal values, and changes when a value is changed in place."""
    if isinstance(value, float | int):
        return float(value)
    if isinstance(value, list | tuple | np.ndarray | np.number):
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind in "biuf":
            return (array.shape, array.astype(float).tobytes()) if array.ndim else float(array)
    if isinstance(value, Mapping):
        return frozenset((key, fingerprint(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(fingerprint, value))
    try:
        return pickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError):
        return value if isinstance(value, Hashable) else id(value)


def check_fixed(
    fixed: Mapping[str, Any], params: Mapping[str, Any], name: str, remedy: str
) -> None:
    """Raise an error if `params` has another value for a parameter that is built in."""
    for key, value in fixed.items():
        if key in params and fingerprint(params[key]) != fingerprint(value):
            raise LPVError(
                f"params[{key!r}] is {params[key]!r}, but {name} was built with {value!r}. "
                f"{remedy}, with params={{{key!r}: ...}}."
            )


def checked_params(params: Any) -> dict[str, Any]:
    """Return a copy of a user's `params`."""
    if params is not None and not isinstance(params, Mapping):
        raise TypeError(f"params must be a dict, but is a {type(params).__name__}.")
    return dict(params or {})
