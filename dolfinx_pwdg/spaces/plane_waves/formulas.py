"""This module holds the formulas for a plane wave ``exp(iκ d(z)·x)`` and its derivatives.

The direction is ``d(z) = (cos z, sin z)`` for a complex angle z, as in the paper's (5) and (6) with
``q = κ d``. A point or a vector of the plane is the complex number ``x + iy``. All arguments
broadcast against each other, so the caller chooses the layout.
"""

import numpy as np

from dolfinx_pwdg.tools.arrays import Array


def along(angles: Array, vectors: Array) -> Array:
    """Return ``d(z)·x``, without conjugation, for the complex angles z and the vectors x."""
    return np.cos(angles) * vectors.real + np.sin(angles) * vectors.imag


def normal_derivatives(values: Array, ik: Array | complex, angles: Array, normals: Array) -> Array:
    """Return ``∂n u = iκ (d·n) u``, given the values u of the waves in any scaling."""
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
    """Return the derivatives of u and of ``∂n u`` with respect to the angle z.

    With ``d'(z) = d(z + π/2)``, they are the paper's (58) and (61):

        ∂u/∂z = iκ (d'·x) u,      ∂n ∂u/∂z = iκ (d'·x) ∂n u + iκ (d'·n) u.

    Args:
        values: The values u of the waves.
        derivatives: Their `normal_derivatives`, computed with ``normal_ik``.
        ik: The factor iκ in the exponent.
        angles: The angles z.
        points: The points x, relative to the point at which the waves have phase 0.
        normals: The unit normals n.
        normal_ik: The factor in the normal derivatives: iκ, or i if they are divided by κ.
    """
    turned = angles + np.pi / 2
    rate = ik * along(turned, points)
    return values * rate, derivatives * rate + values * normal_ik * along(turned, normals)
