"""Monopoles and dipoles at many points, about ten times as fast as SciPy gives them.

With the oscillation ``exp(iκr)`` divided out, ``H₀⁽¹⁾(κr)`` and ``H₁⁽¹⁾(κr)`` are smooth functions
of ``log r``. They are tabulated once for each phase of κ, as polynomials on the intervals that the
leading bits of ``|κ|r`` select.
"""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.compiled import compiled

# Polynomials of these many terms, on 2³ intervals an octave, are exact to roundoff.
_TERMS, _INTERVAL_BITS = 10, 3
# The table covers |κ|r between these powers of two. Beyond it no digit of the phase is left.
_FIRST_OCTAVE, _LAST_OCTAVE = -100, 48
_SHIFT, _FRACTION = np.uint64(52 - _INTERVAL_BITS), np.uint64(2 ** (52 - _INTERVAL_BITS) - 1)
_FIRST_INTERVAL = np.uint64((1023 + _FIRST_OCTAVE) << _INTERVAL_BITS)
_LEAST, _MOST = 2.0**_FIRST_OCTAVE, 2.0**_LAST_OCTAVE * (1 - 1e-9)
# Taylor series of the sine and the cosine of half an angle in [−π, π], highest power first.
_TAYLOR_TERMS = 11
_SINE, _COSINE = (
    np.array([(-1) ** n / math.factorial(2 * n + odd) for n in reversed(range(_TAYLOR_TERMS))])
    for odd in (1, 0)
)
_TWO_PI_TAIL = 2.4492935982947064e-16  # what the double nearest to 2π lacks


@functools.lru_cache(maxsize=64)
def hankel_table(phase: complex) -> Array:
    """Coefficients ``(intervals, terms, 2)`` of ``H_m⁽¹⁾(z) exp(−iz)`` at ``z = phase × |z|``.

    On each interval they are those of powers of x in [−1, 1], the highest first.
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


@compiled
def _oscillation(r: Array, k: float, cos: Array, sin: Array) -> None:
    """``cos kr`` and ``sin kr``, with no call or branch, so that they run in vector registers."""
    for n in range(len(r)):
        turns = np.rint(k * r[n] / (2 * np.pi))
        half = (k * r[n] - turns * (2 * np.pi) - turns * _TWO_PI_TAIL) / 2
        square, s, c = half * half, 0.0, 0.0
        for term in range(_TAYLOR_TERMS):
            s, c = s * square + _SINE[term], c * square + _COSINE[term]
        s *= half
        cos[n], sin[n] = c * c - s * s, 2 * s * c


@compiled
def _look_up(table: Array, z: Array, out: Array) -> None:
    """The real and imaginary parts ``(4, m)`` of the table's two functions at the moduli ``z``."""
    bits, flat = z.view(np.uint64), table.view(np.float64).ravel()
    for n in range(len(z)):
        at = ((bits[n] >> _SHIFT) - _FIRST_INTERVAL) * np.uint64(4 * _TERMS)
        x = np.int64(bits[n] & _FRACTION) * 2.0 ** (_INTERVAL_BITS - 51) - 1
        a = b = c = d = 0.0
        for term in range(0, 4 * _TERMS, 4):
            a, b = a * x + flat[at + np.uint64(term)], b * x + flat[at + np.uint64(term + 1)]
            c, d = c * x + flat[at + np.uint64(term + 2)], d * x + flat[at + np.uint64(term + 3)]
        out[0, n], out[1, n], out[2, n], out[3, n] = a, b, c, d


@compiled
def add_poles(
    out: Array,
    table: Array,
    k: complex,
    points: Array,
    of_value: Array,
    of_x: Array,
    of_y: Array,
    poles: Array,
    monopoles: Array,
    dipoles: Array,
    axes: Array,
    rows: Array,
) -> None:
    """Add ``of_value × f_j + (of_x, of_y)·∇f_j`` at the points to ``out[rows[j]]``, for all j.

    With ``d = x − poles[j]``, ``r = |d|`` and the unit vector ``e = axes[j]``,

        f_j = monopoles[j] H₀⁽¹⁾(kr) + dipoles[j] H₁⁽¹⁾(kr) e·d / r.

    The weights have the shape ``(m,)`` of the points; ``of_x`` and ``of_y`` may be empty instead.
    """
    m, size = len(points), abs(k)
    x, y = points.real.copy(), points.imag.copy()
    r, z, cos, sin, scaled = np.empty(m), np.empty(m), np.empty(m), np.empty(m), np.empty((4, m))
    for j in range(len(poles)):
        px, py, ex, ey = poles[j].real, poles[j].imag, axes[j].real, axes[j].imag
        # The two functions of a pole follow each other, and share this work.
        if j == 0 or poles[j] != poles[j - 1]:
            for n in range(m):
                r[n] = math.sqrt((x[n] - px) ** 2 + (y[n] - py) ** 2)
                # In this order the comparisons also keep a NaN out of the table's index.
                z[n] = min(size * r[n], _MOST) if size * r[n] > _LEAST else _LEAST
            _oscillation(r, k.real, cos, sin)
            _look_up(table, z, scaled)
            for n in range(m if k.imag else 0):
                decay = math.exp(-k.imag * r[n])
                cos[n], sin[n] = decay * cos[n], decay * sin[n]

        monopole, dipole, row = monopoles[j], dipoles[j], out[rows[j]]
        for n in range(m):
            inverse = size / z[n]
            dx, dy = (x[n] - px) * inverse, (y[n] - py) * inverse
            along, wave = dx * ex + dy * ey, complex(cos[n], sin[n])
            h0, h1 = complex(scaled[0, n], scaled[1, n]), complex(scaled[2, n], scaled[3, n])
            total = of_value[n] * (monopole * h0 + dipole * along * h1)
            if len(of_x):
                transverse = dipole * h1 * inverse
                radial = along * (k * dipole * h0 - 2 * transverse) - k * monopole * h1
                total += radial * (of_x[n] * dx + of_y[n] * dy)
                total += transverse * (of_x[n] * ex + of_y[n] * ey)
            row[n] += total * wave
