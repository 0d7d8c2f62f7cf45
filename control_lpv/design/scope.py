"""The option `over`: whether a result is for the box of p, or for the plant's region."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from ..errors import LPVError, TooLarge
from ..systems.lpv import LPVSystem
from .arguments import check_choice

Result = TypeVar("Result")

#: The region promises to do clearly better if it lowers a bound to this share.
CLEARLY_BETTER = 0.8


def scoped(
    over: str,
    mapped: bool,
    on_bounds: Callable[[bool], Result | None],
    on_region: Callable[[], Result],
) -> Result:
    """Return the result for the set that `over` asks for.

    `on_bounds` is told whether the region will be tried next. If so, it need not explain a
    failure, and any false result stands for one.
    """
    check_choice(over, "over", "auto", "bounds", "region")
    result = None
    try:
        if not mapped or over == "bounds":
            result = on_bounds(False)
            assert result is not None
            return result
        if over == "auto":
            with suppress(TooLarge):
                result = on_bounds(True)
        return result or on_region()
    except TooLarge as error:
        if result is None:
            raise LPVError(*error.args) from None
        return result


def preferred(over: str, sys: LPVSystem) -> str:
    """Turn "auto" into "region" where the map reads a parameter. The box is then no natural set."""
    return "region" if over == "auto" and sys._structure.parameter_arguments else over


def over_for_basis(over: str, mapped: bool) -> str:
    """Return what a result with a Lyapunov basis is for. It is always proved by subdivision."""
    check_choice(over, "over", "auto", "bounds", "region")
    if mapped and over == "bounds":
        raise ValueError(
            "This Lyapunov matrix is proved on the values that the scheduling map gives, and "
            "over='bounds' asks for the box of all the variables. Leave over out."
        )
    return "region" if mapped or over == "region" else "bounds"
