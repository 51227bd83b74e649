"""Outgoing Hankel functions. High orders overflow, so they are handled through their ratios."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from dolfinx_pwdg.tools.arrays import Array


def outgoing(order: int, z: Array | complex, i: complex, *, scaled: bool = False) -> Array:
    """Return ``H⁽²⁾(z)`` for ``exp(+iωt)`` and ``H⁽¹⁾(z)`` for ``exp(−iωt)``, in the shape of z.

    Args:
        order: The order of the Hankel function.
        z: Its argument.
        i: The imaginary unit, with the sign of the time convention.
        scaled: Whether to multiply by ``exp(iz)``, which removes the oscillation and the decay.
    """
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
    """Return ``κ H'_m(κR) / H_m(κR)`` for ``m = −modes, …, modes`` on a circle of radius R.

    These are the factors in the paper's eq. (85). They are computed from
    ``H'_m / H_m = m / z − H_{m+1} / H_m``.
    """
    z = wavenumber * radius
    upper = np.arange(modes + 1) / z - np.fromiter(ratios(z, i), complex, modes + 1)
    return wavenumber * np.concatenate([upper[:0:-1], upper])


def modes_that_reach(inner: float, outer: float, i: complex, limit: int, digits: float) -> int:
    """Return the first order m of an outgoing wave that dies out between two circles.

    That is the first m for which ``|H_m(outer) / H_m(inner)|``, relative to its value at m = 0, is
    below ``10^(−digits)``.

    Args:
        inner: The product κr for the circle that holds all that scatters.
        outer: The product κR for the radiation boundary.
        i: The imaginary unit, with the sign of the time convention.
        limit: The largest order to return.
        digits: The number of decimal digits by which the wave must decay.
    """
    if inner == 0:
        return 0
    share = 1.0
    for order, near, far in zip(range(limit), ratios(inner, i), ratios(outer, i), strict=False):
        if share < 10.0**-digits:
            return order
        share *= float(abs(far / near))
    return limit
