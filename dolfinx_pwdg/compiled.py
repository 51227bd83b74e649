"""Compiling the few loops that NumPy cannot do quickly."""

from collections.abc import Callable
from typing import Any

import numba

# Fused multiply-adds and reciprocals are allowed; reordering sums, and assuming no NaN, are not.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "arcp"}, "error_model": "numpy", "nogil": True}


def compiled[F: Callable[..., Any]](function: F) -> F:
    """The function as machine code, made on its first call and kept on disk if that is possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # There is no folder to keep it in.
        return numba.njit(**_OPTIONS)(function)
