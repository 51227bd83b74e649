"""The transfinite interpolation of Gordon and Hall maps the unit square onto a curved cell.

A triangle is treated as a quadrilateral whose top side has shrunk to a point, its *apex*. Let b and
t be the bottom and the top side, and let l and r be the offsets of the left and the right side from
their chords. Then the map is

    x(ξ, η) = (1 − η) b(ξ) + η t(ξ) + (1 − ξ) l(η) + ξ r(η).
"""

from functools import cache

import numpy as np
from scipy import special

from dolfinx_pwdg.geometry.patch import END_INSET, Patch
from dolfinx_pwdg.tools.arrays import Array, cross

REFERENCE_CORNERS = {3: np.array([0, 1, 1j]), 4: np.array([0, 1, 1 + 1j, 1j])}
# Jacobians are sampled this far inside the square, since that of a triangle vanishes at its apex.
_INSET = 0.002
# Two curves that meet at an angle below this count as tangent, which allows for noise in a spline.
_CUSP = 1e-4


@cache
def gauss(order: int) -> tuple[Array, Array]:
    """Return the points and the weights, each ``(order,)``, of Gauss–Legendre on [0, 1]."""
    points, weights = special.roots_legendre(order)
    return (points + 1) / 2, weights / 2


def _bottom_sides(patch: Patch, cells: Array) -> Array:
    """Choose each cell's bottom side: the first curved side of a triangle, or else side 0."""
    return (patch.curve[cells] >= 0).argmax(axis=1) * (patch.curve.shape[1] == 3)


def _offsets_from_chord(patch: Patch, sides: Array, t: Array) -> tuple[Array, Array]:
    """Return the bulges of m sides and their derivatives, each ``(m, 1, len(t))``."""
    return patch.bulges(sides, t)[:, None], patch.bulges(sides, t, derivative=True)[:, None]


def _cusps(patch: Patch, cells: Array) -> Array:
    """Mark the triangles in which two curved sides meet at a zero angle.

    In such a triangle the bulge of the bottom side must decay like ``(1 − η)²`` instead of
    ``1 − η``. The map is then quadratic if the curves are parabolas, and does not fold at the tip
    of a crescent.
    """
    curved, result = patch.curve[cells] >= 0, np.zeros(len(cells), dtype=bool)
    if curved.shape[1] == 3 and (several := curved.sum(axis=1) > 1).any():
        sides = (cells[several, None] * 3 + np.arange(3)).ravel()
        tangents = patch.tangents(sides, np.array([END_INSET, 1 - END_INSET])).reshape(-1, 3, 2)
        angles = np.angle(-np.roll(tangents[..., 1], 1, axis=1) * tangents[..., 0].conj())
        between = (curved & np.roll(curved, 1, axis=1))[several]
        result[several] = (between & (np.abs(angles) < _CUSP)).any(axis=1)
    return result


def map_square(patch: Patch, cells: Array, xi: Array, eta: Array) -> tuple[Array, Array]:
    """Map a tensor grid of the unit square onto some cells.

    Args:
        patch: The cells.
        cells: The indices of n of them.
        xi: The grid's coordinates ξ, ``(a,)``.
        eta: The grid's coordinates η, ``(b,)``.

    Returns:
        The points x(ξ, η) and the Jacobian determinants, each ``(n, a, b)``.
    """
    S = patch.corners.shape[1]
    sides = cells[:, None] * S + (_bottom_sides(patch, cells)[:, None] + np.arange(S)) % S
    z = patch.corners.ravel()[sides]
    bottom, d_bottom = patch.points(sides[:, 0], xi), patch.tangents(sides[:, 0], xi)
    top, d_top = z[:, 2:3], np.zeros((1, 1))
    if S == 4:
        top, d_top = patch.points(sides[:, 2], 1 - xi), -patch.tangents(sides[:, 2], 1 - xi)
    right, d_right = _offsets_from_chord(patch, sides[:, 1], eta)
    left, d_left = _offsets_from_chord(patch, sides[:, -1], 1 - eta)
    bottom, d_bottom, top, d_top, x = (a[..., None] for a in (bottom, d_bottom, top, d_top, xi))
    points = (1 - eta) * bottom + eta * top + (1 - x) * left + x * right
    along_xi = (1 - eta) * d_bottom + eta * d_top + right - left
    along_eta = top - bottom - (1 - x) * d_left + x * d_right
    if (cusps := _cusps(patch, cells)).any():
        bulge = patch.bulges(sides[cusps, 0], xi)[..., None]
        d_bulge = patch.bulges(sides[cusps, 0], xi, derivative=True)[..., None]
        points[cusps] -= eta * (1 - eta) * bulge
        along_xi[cusps] -= eta * (1 - eta) * d_bulge
        along_eta[cusps] -= (1 - 2 * eta) * bulge
    return points, cross(along_xi, along_eta)


def map_reference(patch: Patch, cells: Array, reference: Array) -> Array:
    """Map points of the reference triangle or square onto some cells.

    Args:
        patch: The cells.
        cells: The indices of n of them.
        reference: The points ξ + iη, ``(n, q)``, or ``(q,)`` if all cells share them.

    Returns:
        The images, ``(n, q)``.
    """
    S = patch.corners.shape[1]
    base = _bottom_sides(patch, cells)[:, None]
    reference = np.broadcast_to(reference, (len(cells), reference.shape[-1]))
    xi, eta = reference.real, reference.imag
    if S == 3:
        barycentric = np.stack([1 - xi - eta, xi, eta])
        xi, eta = (np.take_along_axis(barycentric, (base[None] + j) % 3, axis=0)[0] for j in (1, 2))
        xi = xi / np.where(eta < 1, 1 - eta, 1)
    sides = cells[:, None] * S + (base + np.arange(S)) % S
    top = patch.points(sides[:, 2], 1 - xi) if S == 4 else patch.corners.ravel()[sides[:, 2:]]
    flanks = xi * patch.bulges(sides[:, 1], eta) + (1 - xi) * patch.bulges(sides[:, -1], 1 - eta)
    if (cusps := _cusps(patch, cells)).any():
        flanks[cusps] -= (eta * (1 - eta))[cusps] * patch.bulges(sides[cusps, 0], xi[cusps])
    return (1 - eta) * patch.points(sides[:, 0], xi) + eta * top + flanks


def cell_quadrature(patch: Patch, cells: Array, order: int) -> tuple[Array, Array]:
    """Return the points and the weights, each ``(n, order²)``, of tensor Gauss rules on n cells."""
    t, weights = gauss(order)
    points, jacobians = map_square(patch, cells, t, t)
    weights = jacobians * np.outer(weights, weights)
    return points.reshape(-1, order**2), weights.reshape(-1, order**2)


def jacobian_ratios(patch: Patch) -> Array:
    """Return ``min J / max |J|`` over samples of the Jacobian J of each cell, ``(cells,)``.

    In a triangle J is first divided by ``1 − η``. So the ratio is 1 in a straight triangle or a
    parallelogram, and negative in a folded cell.
    """
    result = np.ones(len(patch.corners))
    quadrilateral = patch.corners.shape[1] == 4
    cells = np.flatnonzero((patch.curve >= 0).any(axis=1) | quadrilateral)
    t = np.linspace(_INSET, 1 - _INSET, 9 if (patch.curve >= 0).any() else 2)
    jacobians = map_square(patch, cells, t, t)[1] / (1 if quadrilateral else 1 - t)
    result[cells] = jacobians.min(axis=(1, 2)) / np.abs(jacobians).max(axis=(1, 2))
    return result
