"""Outgoing Hankel functions, by ratios: the functions themselves overflow at high order."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from dolfinx_pwdg.tools.arrays import Array


def outgoing(order: int, z: Array | complex, i: complex, *, scaled: bool = False) -> Array:
    """``H⁽²⁾`` for ``exp(+iωt)`` and ``H⁽¹⁾`` for ``exp(−iωt)``; times ``exp(iz)`` if scaled."""
    if scaled:
        return (special.hankel2e if i == 1j else special.hankel1e)(order, z)
    return (special.hankel2 if i == 1j else special.hankel1)(order, z)


def ratios(z: Array | complex, i: complex) -> Iterator[Array]:
    """Yield ``r_m = H_{m+1}(z) / H_m(z)`` for m = 0, 1, …, in the shape of z.

    The recurrence ``r_m = 2m / z − 1 / r_{m−1}`` is stable upwards.
    """
    ratio: Array = outgoing(1, z, i, scaled=True) / outgoing(0, z, i, scaled=True)
    order = 0
    while True:
        yield ratio
        order += 1
        ratio = 2 * order / z - 1 / ratio


def dtn_symbols(modes: int, wavenumber: complex, radius: float, i: complex) -> Array:
    """``κ H'_m(κR) / H_m(κR)`` for ``m = −modes, …, modes``.

    These are the factors in the paper's eq. (85), from ``H'_m / H_m = m / z − H_{m+1} / H_m``.
    """
    z = wavenumber * radius
    upper = np.arange(modes + 1) / z - np.fromiter(ratios(z, i), complex, modes + 1)
    return wavenumber * np.concatenate([upper[:0:-1], upper])


def modes_that_reach(inner: float, outer: float, i: complex, limit: int, efolds: float) -> int:
    """The m from which ``H_m(outer) / H_m(inner)`` is below ``exp(−efolds)``; at most ``limit``."""
    if inner == 0:
        return 0
    share = 1.0
    for order, near, far in zip(range(limit), ratios(inner, i), ratios(outer, i), strict=False):
        if share < np.exp(-efolds):
            return order
        share *= float(abs(far / near))
    return limit
