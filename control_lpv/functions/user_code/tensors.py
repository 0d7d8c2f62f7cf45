"""The contents of PyTorch's tensors, whose pickles hold an address and so differ between copies."""

import sys
from typing import Any


def tensor_contents(value: Any) -> tuple[object, ...] | None:
    """Return the type, shape and bytes of a dense tensor, or None if the value is not one."""
    torch = sys.modules.get("torch")
    if torch is None or not issubclass(type(value), getattr(torch, "Tensor", ())):
        return None
    try:
        data = value.numpy(force=True)
    except (TypeError, RuntimeError, ValueError):  # NumPy lacks its type or layout.
        return None
    return type(value), data.dtype, data.shape, data.tobytes()
