"""These functions check the numbers and call the functions that a user supplies.

A failed check raises a `ValueError`, whose message calls the value by the words in ``what``.
"""

import cmath
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from dolfinx_pwdg.tools.arrays import Array, from_plane

type Data = complex | Callable[..., Any]


def finite_number(value: Any, what: str) -> complex:
    """Check that ``value`` is a finite number, and return it as a complex number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Complex) and not isinstance(value, bool) and cmath.isfinite(value):
        return complex(value)
    raise ValueError(f"{what} must be a finite number, not {value!r}.")


def finite_real(value: Any, what: str) -> float:
    """Check that ``value`` is a finite real number, and return it as a float."""
    number = finite_number(value, what)
    if number.imag:
        raise ValueError(f"{what} must be real, not {value!r}.")
    return number.real


def finite_point(value: Any, what: str) -> tuple[float, float]:
    """Check that ``value`` is a point of two or three coordinates, and return ``(x, y)``."""
    if np.shape(value) not in ((2,), (3,)):
        raise ValueError(f"{what} must be (x, y), not {value!r}.")
    return finite_real(value[0], f"{what}'s x"), finite_real(value[1], f"{what}'s y")


def whole_number(value: Any, what: str, least: int) -> int:
    """Check that ``value`` is an integer of at least ``least``, and return it."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise ValueError(f"{what} must be an integer of at least {least}, not {value!r}.")


def call(function: Callable[..., Any], what: str, *vectors: Array) -> Any:
    """Call a user's function on points (and normals), given as complex numbers."""
    try:
        return function(*map(from_plane, vectors))
    except Exception as error:
        signature = "(x)" if len(vectors) == 1 else "(x, n)"
        raise ValueError(
            f"{what} raised {type(error).__name__}: {error}. It is called with {signature}, "
            "of shape (3, m)."
        ) from error


def sample(data: Data, what: str, points: Array, *normals: Array) -> Array:
    """Evaluate a constant or a user's function at complex points of any shape. Not collective.

    Any ``normals`` are passed on to the function. The result is complex, and has the shape of
    ``points``.
    """
    if not callable(data):
        return np.full(points.shape, data, dtype=complex)
    if not points.size:
        return np.zeros(points.shape, dtype=complex)
    values = np.asarray(call(data, what, points, *normals))
    if values.dtype.kind not in "biufc" or values.shape not in (
        (),
        (points.size,),
        (1, points.size),
    ):
        raise ValueError(
            f"{what} returned shape {values.shape} and type {values.dtype} for points of shape "
            f"(3, {points.size}). Return one number for each point, of shape ({points.size},)."
        )
    values = np.broadcast_to(values.ravel(), points.size).astype(complex).reshape(points.shape)
    if not np.isfinite(values).all():
        raise ValueError(
            f"{what} is not finite (NaN or infinite) at {where(points[~np.isfinite(values)][0])}. "
            "Define it at every point where it applies."
        )
    return values


def where(point: complex) -> str:
    """Format a complex point as ``(x, y)`` for a message."""
    return f"({point.real:.6g}, {point.imag:.6g})"
