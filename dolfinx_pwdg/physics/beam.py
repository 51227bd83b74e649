"""A Gaussian beam as a sum of plane waves."""

import numpy as np

from dolfinx_pwdg.geometry.cellmap import gauss
from dolfinx_pwdg.tools.arrays import Array, chunks

# Waves whose weight is this many e-folds below the largest are left out.
_EFOLDS = 38.0
# The Gauss points of one piece of the angles, and the radians of phase that they integrate.
_POINTS, _RADIANS = 48, 100.0


def widest_angle(waist: float, wavenumber: complex) -> float:
    """The φ beyond which the weight is negligible; at most π/2."""
    spread = max((wavenumber**2).real * waist**2 / 4, _EFOLDS)
    return float(np.arcsin(np.sqrt(_EFOLDS / spread)))


def weight(angles: Array | float, waist: float, wavenumber: complex) -> Array:
    """``exp(−(κ waist sin φ)² / 4) cos φ``."""
    return np.exp(-((wavenumber * waist * np.sin(angles)) ** 2) / 4) * np.cos(angles)


def spectrum(waist: float, wavenumber: complex, reach: float) -> tuple[Array, Array]:
    """Angles φ from the axis, and weights that sum to 1, for points within reach of the focus."""
    widest = widest_angle(waist, wavenumber)
    pieces = 2 + int(2 * widest * abs(wavenumber) * (reach + waist) / _RADIANS)
    t, w = gauss(_POINTS)
    angles = widest * (2 * (np.arange(pieces)[:, None] + t) / pieces - 1).ravel()
    weights = np.tile(w, pieces) * weight(angles, waist, wavenumber)
    return angles, weights / weights.sum()


def beam_field(
    towards: float,
    waist: float,
    wavenumber: complex,
    i: complex,
    offsets: Array,
    normals: Array | None,
) -> Array:
    """``Σ_φ weight exp(−iκ d_φ·offset)`` and its derivative, ``(1 or 2, *offsets.shape)``."""
    flat = offsets.ravel()
    reach = np.abs(flat[np.isfinite(flat)]).max(initial=0)
    angles, weights = spectrum(waist, wavenumber, reach)
    back = np.exp(-1j * (towards + angles))
    result = np.empty((1 if normals is None else 2, len(flat)), dtype=complex)
    for part in chunks(len(flat), len(angles)):
        waves = np.exp(-i * wavenumber * (flat[part, None] * back).real)
        result[0, part] = waves @ weights
        if normals is not None:
            cosines = (np.broadcast_to(normals, offsets.shape).ravel()[part, None] * back).real
            result[1, part] = -i * wavenumber * (cosines * waves) @ weights
    return result.reshape(len(result), *offsets.shape)
