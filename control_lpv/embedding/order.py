"""The order of a plant's z's, from their indices or from labels."""

from typing import Any

import numpy as np

from ..functions.factorization.factors import checked_order
from ..systems.nlfr import NLFRSystem
from .region import label_of


def z_order(plant: NLFRSystem, order: Any) -> list[int]:
    """Return a permutation of the z's. A state or input stands for the z's that it is part of."""
    if order is None:
        return list(range(plant.nz))
    items: list[Any] = [order] if isinstance(order, str) or not np.iterable(order) else list(order)
    signals = plant.state_labels + plant.input_labels
    if all(isinstance(item, int | np.number) for item in items):
        if plant._origin.extracted:
            raise TypeError(
                "order must list labels, since the z's of this plant were chosen for it. "
                f"Its z's are {plant._z}, and its signals are {signals}."
            )
        return checked_order(items, plant.nz)
    to_z, result = plant._matrices.to_z, []
    aliases = [str(symbol) for symbol in plant.f.variables]
    for item in items:
        name = str(item) if str(item) in aliases else label_of(item)
        names = zip(plant._z, aliases, strict=True)
        if own := [j for j, pair in enumerate(names) if name in pair]:
            result += own
        if name in signals:
            result += np.flatnonzero(to_z[:, signals.index(name)]).tolist()
        elif not own:
            raise ValueError(
                f"order names {name!r}, which is not a signal. Choose from {plant._z + signals}."
            )
    return list(dict.fromkeys([*result, *range(plant.nz)]))
