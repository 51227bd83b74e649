"""This module sums many fundamental solutions at many points, by means of proxy surfaces.

The points are bisected recursively. For each part, the sources beyond a circle round it are
replaced by a few *proxy* sources on that circle, which make the same field inside. The cost is then
well below the number of points times the number of sources.
"""

import numpy as np

from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.tools.arrays import Array, chunks

# The proxy circle has at least this many times the radius of the disc that holds the points.
_SEPARATION = 1.7
# The proxies reproduce the field to this many digits, which is near roundoff.
_DIGITS = 13.03
# In a lossy disc whose radius exceeds this many decay lengths, the proxies would lose the weak part
# of the field.
_MOST_DECAY = 5.0
# Making proxies evaluates every distant source on a circle, which fewer points than this do not
# repay.
_FEWEST_POINTS = 1000
# A set of at most this many sources is hardly larger than its proxies would be.
_FEWEST_SOURCES = 40
# Proxies pay only if they are fewer than the sources that they replace by this factor.
_LEAST_GAIN = 1.2


def proxy_count(wavenumber: complex, radius: float, separation: float, digits: float) -> int:
    """Return how many proxy sources on a circle reproduce any field in a concentric disc.

    The count is about twice the order m from which ``J_m(κr) H_m(κR)`` is below ``10^(−digits)``.

    Args:
        wavenumber: κ.
        radius: The radius r of the disc.
        separation: The ratio ``R / r``, where R is the radius of the circle.
        digits: The decimal digits of accuracy.
    """
    x, L = abs(wavenumber) * radius, digits * np.log(10)
    return 2 * int(x + max(np.cbrt(L**2 * x), L / np.log(separation))) + 3


def fast_sum(
    fundamental: FundamentalSolutions,
    coefficients: Array,
    wavenumber: complex,
    i: complex,
    points: Array,
    of_value: Array | complex = 1,
    of_derivative: Array | complex = 0,
    normals: Array | complex = 0,
) -> Array:
    """Return `FundamentalSolutions.traces` times some coefficients, in shape ``(m, k)``.

    Args:
        fundamental: The functions f.
        coefficients: Their coefficients in k sums, ``(count, k)``.
        wavenumber: κ.
        i: The imaginary unit, with the sign of the time convention.
        points: The points, ``(m,)``. The result is zero at any that is not finite.
        of_value: The factor of f at each point.
        of_derivative: The factor of ``∂n f`` at each point.
        normals: The direction n at each point.
    """
    weights = np.broadcast_arrays(points, of_value, of_derivative, normals)
    result = np.zeros((len(points), coefficients.shape[1]), dtype=complex)
    pending = [(np.flatnonzero(np.isfinite(points)), fundamental, coefficients)]
    while pending:
        rows, fundamental, coefficients = pending.pop()
        x, y = points[rows].real, points[rows].imag
        if (
            len(rows) > _FEWEST_POINTS
            and len(fundamental.positions) > _FEWEST_SOURCES
            and (size := complex(np.ptp(x), np.ptp(y)))
        ):
            center, radius = complex(x.min(), y.min()) + size / 2, abs(size) / 2
            fundamental, coefficients = _with_proxies(
                fundamental, coefficients, wavenumber, i, center, radius, len(rows)
            )
            lower = x < center.real if size.real > size.imag else y < center.imag
            if lower.any():
                pending += [(rows[half], fundamental, coefficients) for half in (lower, ~lower)]
                continue
        for part in chunks(len(rows), fundamental.count):
            traces = fundamental.traces(wavenumber, i, *(w[rows[part]] for w in weights))
            result[rows[part]] = traces @ coefficients
    return result


def _with_proxies(
    fundamental: FundamentalSolutions,
    coefficients: Array,
    wavenumber: complex,
    i: complex,
    center: complex,
    radius: float,
    point_count: int,
) -> tuple[FundamentalSolutions, Array]:
    """Return sources and coefficients that make the same field in a disc, with fewer sources.

    If proxies would not pay for ``point_count`` points, the given ones are returned.
    """
    distances = np.abs(fundamental.positions - center) / radius
    separation = float(np.clip(0.999 * distances.min(), _SEPARATION, 10))
    far, count = distances > separation, proxy_count(wavenumber, radius, separation, _DIGITS)
    if (
        not count < min(int(far.sum()) / _LEAST_GAIN, point_count / 4)
        or abs(wavenumber.imag) * radius > _MOST_DECAY
    ):
        return fundamental, coefficients

    def subset(chosen: Array) -> tuple[FundamentalSolutions, Array]:
        return fundamental.take(chosen), coefficients[np.unique(fundamental.functions[chosen])]

    # The incoming trace on the disc's rim fixes the field, and the proxies' matrix is circulant.
    rays = np.exp(2j * np.pi * np.arange(count) / count)
    rim = center + radius * rays, i * max(abs(wavenumber), 1 / radius), 1, rays
    proxies = FundamentalSolutions.one_sided(
        center + separation * radius * rays, -rays, wavenumber, separation * radius, i
    )
    symbols = np.fft.fft(proxies.between(0, 1).traces(wavenumber, i, *rim), axis=0)
    outer, outer_coefficients = subset(far)
    modes = np.fft.fft(outer.traces(wavenumber, i, *rim) @ outer_coefficients, axis=0)
    # The highest modes are roundoff in both, and any small quotient will do for them.
    floor = (1e-16 * np.abs(symbols).max()) ** 2
    strengths = np.fft.ifft(modes * symbols.conj() / (np.abs(symbols) ** 2 + floor), axis=0)
    inner, inner_coefficients = subset(~far)
    fundamental, coefficients = (
        FundamentalSolutions.join([inner, proxies]),
        np.vstack([inner_coefficients, strengths]),
    )
    if coefficients.shape[1] == 1:  # One function needs no table of values.
        return fundamental.summed(coefficients[:, 0]), np.ones((1, 1))
    return fundamental, coefficients
