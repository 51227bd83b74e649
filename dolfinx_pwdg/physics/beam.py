"""A Gaussian beam as a sum of plane waves.

The plane wave at the angle φ from the axis has the weight ``w(φ) = exp(−(κ a sin φ)² / 4) cos φ``,
where a is the waist. The beam is ``∫ w(φ) exp(−iκ d_φ·x) dφ / ∫ w(φ) dφ`` over ``|φ| < π/2``.
"""

from collections.abc import Callable

import numpy as np
from scipy.integrate import quad_vec

from dolfinx_pwdg.geometry.cellmap import gauss
from dolfinx_pwdg.tools.arrays import Array, chunks

# Waves whose weight is below exp(−38) = 3e-17 of the largest are lost in roundoff.
_NEGLIGIBLE_EXPONENT = 38.0
# This is the number of Gauss points on one interval of angles.
_POINTS = 48
# The phase changes by at most this many radians on one interval, which leaves three points a wave.
_RADIANS = 100.0


def _widest_angle(waist: float, wavenumber: complex) -> float:
    """Return the angle φ beyond which the weight is negligible, or π/2 if there is none."""
    spread = max((wavenumber**2).real * waist**2 / 4, _NEGLIGIBLE_EXPONENT)
    return float(np.arcsin(np.sqrt(_NEGLIGIBLE_EXPONENT / spread)))


def _weight(angles: Array | float, waist: float, wavenumber: complex) -> Array:
    """Return ``w(φ) = exp(−(κ waist sin φ)² / 4) cos φ`` in the shape of the angles."""
    return np.exp(-((wavenumber * waist * np.sin(angles)) ** 2) / 4) * np.cos(angles)


def _spectrum(waist: float, wavenumber: complex, reach: float) -> tuple[Array, Array]:
    """Return the angles φ of a composite Gauss rule, and weights that include w and sum to 1.

    The rule integrates the plane waves at all points within the distance ``reach`` of the focus.
    """
    widest = _widest_angle(waist, wavenumber)
    pieces = 2 + int(2 * widest * abs(wavenumber) * (reach + waist) / _RADIANS)
    t, w = gauss(_POINTS)
    angles = widest * (2 * (np.arange(pieces)[:, None] + t) / pieces - 1).ravel()
    weights = np.tile(w, pieces) * _weight(angles, waist, wavenumber)
    return angles, weights / weights.sum()


def beam_field(
    towards: float,
    waist: float,
    wavenumber: complex,
    i: complex,
    offsets: Array,
    normals: Array | None,
) -> Array:
    """Evaluate a beam that is 1 at its focus, in a uniform medium.

    Args:
        towards: The angle of the axis.
        waist: The waist a.
        wavenumber: The wavenumber κ.
        i: The imaginary unit, with the sign of the time convention.
        offsets: The points minus the focus, in any shape.
        normals: A unit vector at each point, or None.

    Returns:
        The values, followed by any normal derivatives: ``(1 or 2, *offsets.shape)``.
    """
    flat = offsets.ravel()
    reach = np.abs(flat[np.isfinite(flat)]).max(initial=0)
    angles, weights = _spectrum(waist, wavenumber, reach)
    back = np.exp(-1j * (towards + angles))
    result = np.empty((1 if normals is None else 2, len(flat)), dtype=complex)
    for part in chunks(len(flat), len(angles)):
        waves = np.exp(-i * wavenumber * (flat[part, None] * back).real)
        result[0, part] = waves @ weights
        if normals is not None:
            cosines = (np.broadcast_to(normals, offsets.shape).ravel()[part, None] * back).real
            result[1, part] = -i * wavenumber * (cosines * waves) @ weights
    return result.reshape(len(result), *offsets.shape)


def integrate(
    response: Callable[[float], Array], waist: float, wavenumber: complex, normal_angle: float
) -> Array:
    """Return ``∫ w(φ) response(φ) dφ / ∫ w(φ) dφ`` to a relative accuracy of 1e-11.

    The rule is adaptive, because the response of a layered medium has kinks at its critical angles
    and peaks at its guided waves.

    Args:
        response: The function that maps φ to an array, which must not be empty.
        waist: The waist a.
        wavenumber: The wavenumber κ.
        normal_angle: The upper integral covers only the φ within π/2 of this angle.
    """

    def integrand(angle: float) -> Array:
        return _weight(angle, waist, wavenumber) * np.nan_to_num(response(angle))

    widest = _widest_angle(waist, wavenumber)
    ends = max(-widest, normal_angle - np.pi / 2), min(widest, normal_angle + np.pi / 2)
    total = quad_vec(_weight, -widest, widest, args=(waist, wavenumber))[0]
    return (
        quad_vec(integrand, *ends, epsrel=1e-11, epsabs=1e-14 * abs(total), norm="max")[0] / total
    )
