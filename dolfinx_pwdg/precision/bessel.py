"""This module evaluates Bessel and Hankel functions of integer order at the working precision."""

import mpmath
import numpy as np

from dolfinx_pwdg.precision.arithmetic import I, Number, real
from dolfinx_pwdg.tools.arrays import Array


def significant_bessel(x: Number) -> Array:
    """Return ``J_m(x)`` for m = 0, 1, …, until the values have decayed below the unit roundoff."""
    values: list[Number] = []
    # The decay is monotone only for m > x. Before that, a small value just means a nearby zero.
    while len(values) <= float(x) + 1 or abs(values[-1]) > mpmath.eps:
        values.append(mpmath.besselj(len(values), mpmath.mpf(x.mid())))
    return np.array([real(value) for value in values], dtype=object)


def hankel(count: int, x: Number) -> Array:
    """Return ``H_m⁽²⁾(x)`` for ``0 ≤ m < count``.

    The upward recurrence ``H_{m+1} = (2m/x) H_m − H_{m−1}`` is stable for Hankel functions.
    """
    first = (mpmath.hankel2(m, mpmath.mpf(x.mid())) for m in (0, 1))
    values = [real(h.real) + I * real(h.imag) for h in first]
    for m in range(1, count - 1):
        values.append((2 * m / x * values[m] - values[m - 1]).mid())
    return np.array(values[:count], dtype=object)


def dtn_symbols(modes: int, kappa: Number, radius: Number) -> Array:
    """Return the DtN symbols ``κ H_m'(κR) / H_m(κR)`` of the paper's (85), ``(2 modes + 1,)``.

    The order m runs from ``−modes`` to ``modes``, and R is the ``radius``.
    """
    h = hankel(modes + 2, kappa * radius)
    symbols = np.arange(modes + 1).astype(object) / radius - kappa * h[1:] / h[:-1]
    return np.concatenate([symbols[:0:-1], symbols])
