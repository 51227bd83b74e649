"""The blending function method of Szabó and Babuška maps the reference triangle to a curved one.

Let λ be the barycentric coordinates, and let β(t) be the offset from its chord of the side that
runs from corner a to corner b. That side adds to the affine map the term

    λ_a λ_b β(t) / (t (1 − t)),      t = (1 + λ_b − λ_a) / 2.

This map is as smooth as the sides, which Lagrange elements of high degree need. The map of
`cellmap` would not do for them, since it is singular at one corner.
"""

import numpy as np

from dolfinx_pwdg.geometry.patch import Patch
from dolfinx_pwdg.tools.arrays import Array, cross

# These are the gradients of the three barycentric coordinates, as ∂/∂ξ + i ∂/∂η.
_GRADIENTS = np.array([-1 - 1j, 1, 1j])
# Within this distance of t = 0 or 1, rounding spoils the quotient β(t) / (t (1 − t)), so it is
# extrapolated linearly.
_OFF_CORNER = 1e-5
# Newton's method converges quadratically, so a step of about the square root of the machine epsilon
# leaves an error at roundoff.
_CONVERGED = 1e-8


def blended(patch: Patch, cells: Array, reference: Array) -> tuple[Array, Array, Array]:
    """Map reference points onto some triangles, by the formula in the module's docstring.

    Args:
        patch: The triangles.
        cells: The indices of n of them.
        reference: The points ξ + iη, ``(n, q)``, or ``(q,)`` if all cells share them.

    Returns:
        The images x and the derivatives ∂x/∂ξ and ∂x/∂η, each ``(n, q)``.
    """
    reference = np.broadcast_to(reference, (len(cells), reference.shape[-1]))
    z = patch.corners[cells, :, None]
    ones = np.ones(reference.shape)
    along_xi, along_eta = (z[:, 1] - z[:, 0]) * ones, (z[:, 2] - z[:, 0]) * ones
    points = z[:, 0] + reference.real * along_xi + reference.imag * along_eta
    rows, a = np.nonzero(patch.curve[cells] >= 0)
    if not len(rows):
        return points, along_xi, along_eta
    b, flat, xi, eta = (a + 1) % 3, 3 * cells[rows] + a, reference[rows].real, reference[rows].imag
    barycentric, each = np.stack([1 - xi - eta, xi, eta]), np.arange(len(rows))
    of_a, of_b = barycentric[a, each], barycentric[b, each]
    exact = (1 + of_b - of_a) / 2
    t = np.where(np.abs(exact) < _OFF_CORNER, _OFF_CORNER, exact)
    t = np.where(np.abs(1 - t) < _OFF_CORNER, 1 - _OFF_CORNER, t)
    quotient = patch.bulges(flat, t) / (t * (1 - t))
    slope = (patch.bulges(flat, t, derivative=True) - quotient * (1 - 2 * t)) / (t * (1 - t))
    quotient += slope * (exact - t)
    product = of_a * of_b
    of_product = _GRADIENTS[a, None] * of_b + _GRADIENTS[b, None] * of_a
    of_t = (_GRADIENTS[b, None] - _GRADIENTS[a, None]) / 2
    np.add.at(points, rows, product * quotient)
    np.add.at(along_xi, rows, of_product.real * quotient + product * slope * of_t.real)
    np.add.at(along_eta, rows, of_product.imag * quotient + product * slope * of_t.imag)
    return points, along_xi, along_eta


def in_reference(vectors: Array, along_xi: Array, along_eta: Array) -> Array:
    """Solve ``ξ along_xi + η along_eta = vectors`` entry by entry, and return ξ + iη."""
    return (cross(vectors, along_eta) + 1j * cross(along_xi, vectors)) / cross(along_xi, along_eta)


def pulled_back(patch: Patch, cells: Array, points: Array) -> Array:
    """Invert the map `blended` by a damped Newton method, starting from the affine inverse.

    Args:
        patch: The triangles.
        cells: The indices of n of them.
        points: Points in or near each cell, ``(n, q)``.

    Returns:
        The reference points ξ + iη, ``(n, q)``.
    """
    z = patch.corners[cells, :, None]
    reference = in_reference(points - z[:, 0], z[:, 1] - z[:, 0], z[:, 2] - z[:, 0])
    active = np.flatnonzero((patch.curve[cells] >= 0).any(axis=1))
    for _ in range(12):
        if not len(active):
            break
        images, *derivatives = blended(patch, cells[active], reference[active])
        steps = in_reference(points[active] - images, *derivatives)
        reference[active] += steps / np.maximum(1, 2 * np.abs(steps))
        active = active[(np.abs(steps) > _CONVERGED).any(axis=1)]
    return reference
