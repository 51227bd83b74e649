"""This module evaluates monopoles and dipoles, about ten times as fast as SciPy does.

With the oscillation ``exp(iκr)`` divided out, ``H₀⁽¹⁾(κr)`` and ``H₁⁽¹⁾(κr)`` are smooth functions
of ``log r``. They are tabulated once for each phase of κ, as polynomials on the intervals that the
leading bits of ``|κ|r`` select.
"""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.compiled import compiled

# Polynomials of this many terms, on 2³ intervals an octave, are exact to roundoff.
_TERMS, _INTERVAL_BITS = 10, 3
# The table covers |κ|r between these powers of two. Beyond it no digit of the phase is left.
_FIRST_OCTAVE, _LAST_OCTAVE = -100, 48
# The exponent and the leading bits of a double select its interval, and the rest give its place.
_SHIFT, _FRACTION = np.uint64(52 - _INTERVAL_BITS), np.uint64(2 ** (52 - _INTERVAL_BITS) - 1)
_FIRST_INTERVAL = np.uint64((1023 + _FIRST_OCTAVE) << _INTERVAL_BITS)
_LEAST, _MOST = 2.0**_FIRST_OCTAVE, 2.0**_LAST_OCTAVE * (1 - 1e-9)
# The sine and the cosine of half an angle in [−π, π] are summed as Taylor series of this many
# terms, the highest power first.
_TAYLOR_TERMS = 11
_SINE, _COSINE = (
    np.array([(-1) ** n / math.factorial(2 * n + odd) for n in reversed(range(_TAYLOR_TERMS))])
    for odd in (1, 0)
)
# This is 2π less the double that is nearest to it.
_TWO_PI_TAIL = 2.4492935982947064e-16


@functools.lru_cache(maxsize=64)
def hankel_table(phase: complex) -> Array:
    """Tabulate ``H_m⁽¹⁾(z) exp(−iz)`` for m = 0 and 1, on the ray of z with this unit ``phase``.

    The result has shape ``(intervals, terms, 2)``. On each interval it holds the coefficients of
    the powers of x in [−1, 1], the highest first.
    """
    x, per_octave = chebyshev.chebpts1(_TERMS), 2**_INTERVAL_BITS
    mantissas = 1 + (np.arange(per_octave)[:, None] + (x + 1) / 2) / per_octave
    z = phase * np.multiply.outer(2.0 ** np.arange(_FIRST_OCTAVE, _LAST_OCTAVE), mantissas)
    z = z.reshape(-1, _TERMS)
    values = np.stack([special.hankel1e(order, z) for order in (0, 1)], axis=-1)
    # The powers are ill-conditioned, so only the small variation about one value is fitted.
    table = np.linalg.inv(np.vander(x)) @ (values - values[:, :1])
    table[:, -1] += values[:, 0]
    return table


@compiled("float[:]", "float", "out float[:]", "out float[:]")
def _oscillation(r: Array, k: float, cos: Array, sin: Array) -> None:
    """Fill in ``cos kr`` and ``sin kr``, with no call or branch, so that the loop vectorises."""
    for n in range(len(r)):
        turns = np.rint(k * r[n] / (2 * np.pi))
        half = (k * r[n] - turns * (2 * np.pi) - turns * _TWO_PI_TAIL) / 2
        square, s, c = half * half, 0.0, 0.0
        for term in range(_TAYLOR_TERMS):
            s, c = s * square + _SINE[term], c * square + _COSINE[term]
        s *= half
        cos[n], sin[n] = c * c - s * s, 2 * s * c


@compiled("complex[:, :, :]", "float[:]", "out float[:, :]")
def _look_up(table: Array, z: Array, out: Array) -> None:
    """Fill ``out``, ``(4, m)``, with the table's two functions at the moduli ``z``, ``(m,)``.

    The real and the imaginary part of each function take one row each.
    """
    bits, flat = z.view(np.uint64), table.view(np.float64).ravel()
    for n in range(len(z)):
        at = ((bits[n] >> _SHIFT) - _FIRST_INTERVAL) * np.uint64(4 * _TERMS)
        x = np.int64(bits[n] & _FRACTION) * 2.0 ** (_INTERVAL_BITS - 51) - 1
        a = b = c = d = 0.0
        for term in range(0, 4 * _TERMS, 4):
            a, b = a * x + flat[at + np.uint64(term)], b * x + flat[at + np.uint64(term + 1)]
            c, d = c * x + flat[at + np.uint64(term + 2)], d * x + flat[at + np.uint64(term + 3)]
        out[0, n], out[1, n], out[2, n], out[3, n] = a, b, c, d


@compiled("complex[:, :, :]", "complex", "float[:]", "out float[:, :]", "out float[:, :]")
def _hankels(table: Array, k: complex, r: Array, work: Array, out: Array) -> None:
    """Fill four real rows with ``H₀⁽¹⁾(kr)`` and ``H₁⁽¹⁾(kr)``. ``work`` is scratch, ``(3, m)``."""
    z, cos, sin, size = work[0], work[1], work[2], abs(k)
    for n in range(len(r)):
        # In this order the comparisons also keep a NaN out of the table's index.
        z[n] = min(size * r[n], _MOST) if size * r[n] > _LEAST else _LEAST
    _look_up(table, z, out)
    _oscillation(r, k.real, cos, sin)
    for n in range(len(r) if k.imag else 0):
        decay = math.exp(-k.imag * r[n])
        cos[n], sin[n] = decay * cos[n], decay * sin[n]
    for order in range(2):
        real, imag = out[2 * order], out[2 * order + 1]
        for n in range(len(r)):
            value = complex(real[n], imag[n]) * complex(cos[n], sin[n])
            real[n], imag[n] = value.real, value.imag


@compiled("complex", "complex", "float[:, :]", "float[:, :]", "float[:, :]", "out float[:, :]")
def _unit_sources(
    k: complex, axis: complex, offsets: Array, hankels: Array, weights: Array, out: Array
) -> None:
    """Fill four real rows with ``v f + w·∇f`` of a unit monopole and of a unit dipole f.

    The rows of ``offsets`` are the two components of ``x − source`` and its length r. With the
    unit vectors d along it and e along the axis, the two are

        v H₀ − k w·d H₁,    k w·d e·d H₀ + (v e·d + w·(e − 2 e·d d) / r) H₁.
    """
    ex, ey, least = axis.real, axis.imag, _LEAST / abs(k)
    for n in range(out.shape[1]):
        inverse = 1 / max(offsets[2, n], least)
        dx, dy = offsets[0, n] * inverse, offsets[1, n] * inverse
        h0, h1 = complex(hankels[0, n], hankels[1, n]), complex(hankels[2, n], hankels[3, n])
        v, along = complex(weights[0, n], weights[1, n]), dx * ex + dy * ey
        wx, wy = complex(weights[2, n], weights[3, n]), complex(weights[4, n], weights[5, n])
        radial = k * (wx * dx + wy * dy)
        turning = wx * ((ex - 2 * along * dx) * inverse) + wy * ((ey - 2 * along * dy) * inverse)
        monopole, dipole = v * h0 - radial * h1, radial * along * h0 + (v * along + turning) * h1
        out[0, n], out[1, n] = monopole.real, monopole.imag
        out[2, n], out[3, n] = dipole.real, dipole.imag


@compiled(
    "out complex[:, :]",
    "complex[:, :, :]",
    "complex",
    "complex[:]",
    "float[:, :]",
    "complex[:]",
    "complex[:]",
    "complex[:]",
    "complex[:]",
    "int[:]",
)
def add_sources(
    out: Array,
    table: Array,
    k: complex,
    points: Array,
    weights: Array,
    positions: Array,
    monopoles: Array,
    dipoles: Array,
    axes: Array,
    rows: Array,
) -> None:
    """Add ``v f_j + w·∇f_j`` at the points ``(m,)`` to ``out[rows[j]]``, for all j.

    With ``d = x − positions[j]``, ``r = |d|`` and the unit vector ``e = axes[j]``,

        f_j = monopoles[j] H₀⁽¹⁾(kr) + dipoles[j] H₁⁽¹⁾(kr) e·d / r.

    The ``weights`` ``(6, m)`` are v and the two components of w. Here and in the steps above, real
    and imaginary parts have rows of their own, so that the loops run in vector registers.
    """
    m, x, y = len(points), points.real.copy(), points.imag.copy()
    offsets, work = np.empty((3, m)), np.empty((3, m))
    hankels, units = np.empty((4, m)), np.empty((4, m))
    for j in range(len(positions)):
        # The functions of a corner have their sources in the same places, and share this work.
        if j == 0 or positions[j] != positions[j - 1] or axes[j] != axes[j - 1]:
            px, py = positions[j].real, positions[j].imag
            for n in range(m):
                dx, dy = x[n] - px, y[n] - py
                offsets[0, n], offsets[1, n], offsets[2, n] = dx, dy, math.sqrt(dx * dx + dy * dy)
            _hankels(table, k, offsets[2], work, hankels)
            _unit_sources(k, axes[j], offsets, hankels, weights, units)
        monopole, dipole, row = monopoles[j], dipoles[j], out[rows[j]]
        for n in range(m):
            first, second = complex(units[0, n], units[1, n]), complex(units[2, n], units[3, n])
            row[n] += monopole * first + dipole * second
