"""Bessel and Hankel functions of the orders 0, 1, 2, … at the working precision."""

import mpmath
import numpy as np

from dolfinx_pwdg.precision.arithmetic import I, Number, real
from dolfinx_pwdg.tools.arrays import Array


def significant_bessel(x: Number) -> Array:
    """``J_m(x)`` for all the orders at which it is above the unit roundoff."""
    values: list[Number] = []
    # Only beyond m = x is the decay monotone: before it, a small value is a nearby zero.
    while len(values) <= float(x) + 1 or abs(values[-1]) > mpmath.eps:
        values.append(mpmath.besselj(len(values), mpmath.mpf(x.mid())))
    return np.array([real(value) for value in values], dtype=object)


def hankel(count: int, x: Number) -> Array:
    """``H_m⁽²⁾(x)`` for ``m < count``, by the upward recurrence, which is stable for it."""
    first = (mpmath.hankel2(m, mpmath.mpf(x.mid())) for m in (0, 1))
    values = [real(h.real) + I * real(h.imag) for h in first]
    for m in range(1, count - 1):
        values.append((2 * m / x * values[m] - values[m - 1]).mid())
    return np.array(values[:count], dtype=object)


def dtn_symbols(modes: int, kappa: Number, radius: Number) -> Array:
    """``κ H_m'(κR) / H_m(κR)`` for ``m = −modes, …, modes``, as in the paper's (85)."""
    h = hankel(modes + 2, kappa * radius)
    symbols = np.arange(modes + 1).astype(object) / radius - kappa * h[1:] / h[:-1]
    return np.concatenate([symbols[:0:-1], symbols])
