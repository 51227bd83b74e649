"""Plane waves ``exp(iκ d(z)·x)``, with ``d(z) = (cos z, sin z)`` for a complex angle z.

These are the paper's (5) and (6), with ``q = κ d``.
All arguments broadcast against each other, so the caller chooses the layout.
"""

import numpy as np

from dolfinx_pwdg.tools.arrays import Array


def along(angles: Array, vectors: Array) -> Array:
    """``(cos z, sin z)·x``, without conjugation, for complex angles and vectors of the plane."""
    return np.cos(angles) * vectors.real + np.sin(angles) * vectors.imag


def normal_derivatives(values: Array, ik: Array | complex, angles: Array, normals: Array) -> Array:
    """``∂n u = iκ (d·n) u``, from the values u of the waves in any scaling."""
    return ik * along(angles, normals) * values


def angle_derivatives(
    values: Array,
    derivatives: Array,
    ik: Array,
    angles: Array,
    points: Array,
    normals: Array,
    normal_ik: Array | complex,
) -> tuple[Array, Array]:
    """``∂u/∂z = iκ (d'·x) u`` and its normal derivative, where ``d'(z) = d(z + π/2)``.

    These are the paper's (58) and (61): ``∂n ∂u/∂z = iκ (d'·x) ∂n u + iκ (d'·n) u``.
    The ``derivatives`` are those that `normal_derivatives` gave with ``normal_ik``.
    """
    turned = angles + np.pi / 2
    rate = ik * along(turned, points)
    return values * rate, derivatives * rate + values * normal_ik * along(turned, normals)
