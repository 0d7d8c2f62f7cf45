"""Checks of the arguments that the plots share."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..systems.lpv import LPVSystem


def checked_model(model: Any) -> LPVSystem:
    if not isinstance(model, LPVSystem):
        raise TypeError(
            f"model is a {type(model).__name__}, not an LPV system. Build one with lpv.embed, "
            "lpv.lpvss or lpv.lpvlfr."
        )
    return model


def selected(select: Any, labels: Sequence[str]) -> list[int]:
    """Return the positions of the signals that `select` names, by label or by number."""
    if select is None:
        return list(range(len(labels)))
    positions = []
    for item in select if np.iterable(select) and not isinstance(select, str) else [select]:
        if isinstance(item, str) and item in labels:
            positions.append(labels.index(item))
        elif isinstance(item, numbers.Integral) and 0 <= int(item) < len(labels):
            positions.append(int(item))
        else:
            raise ValueError(
                f"select names {item!r}. Give labels such as {labels[0]!r}, or numbers from 0 "
                f"to {len(labels) - 1}."
            )
    if not positions:
        raise ValueError("select is empty. Name at least one signal, or leave it out.")
    return positions
