"""Sums of many poles at many points, in less time than their product.

The points are halved again and again. For each part, the poles beyond a circle round it are
replaced by a few *proxy* poles on that circle, which make the same field inside.
"""

import numpy as np

from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.tools.arrays import Array, chunks

# The proxies stand at least this many radii from the middle of their points.
_SEPARATION = 1.7
# They reproduce the field to exp(−30), which is roundoff.
_DIGITS = 13.03
# Across a part that is wider than this many decay lengths, they would lose the weak field.
_MOST_DECAY = 5.0
# Proxies are made from every pole at as many points again, which fewer points or poles than these
# do not repay; nor do proxies that are not fewer than their poles by this factor.
_FEWEST_POINTS, _FEWEST_SOURCES, _LEAST_GAIN = 1000, 40, 1.2


def proxy_count(wavenumber: complex, radius: float, separation: float, digits: float) -> int:
    """How many poles on a circle ``separation`` times as wide make any field in a disc.

    That is twice the order from which ``J_m(κr) H_m(κR)`` is below ``10^(−digits)``.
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
    """`FundamentalSolutions.traces` times coefficients ``(count, k)``, of shape ``(m, k)``."""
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
    """Fewer poles that make the same field in a disc, if there are such."""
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
