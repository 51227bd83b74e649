"""This module finds how singular the field is at the vertices of a region of Lagrange elements."""

from dataclasses import replace

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.sides import extent
from dolfinx_pwdg.physics.media import Media, borders
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.refinement.corners import corner_exponents
from dolfinx_pwdg.tools.arrays import Array

# A corner's density is taken this share of the way to its cell's centre, on its side of any jump.
_INSIDE = 1e-6


def graded_corners(model: Model, media: Media, marked: Array) -> Model:
    """Return the model with a density ``(cells, S)`` at each corner, for `corner_exponents`.

    In the ``marked`` cells it is that of the graded material. Collective.
    """
    sides = model.geometry.sides
    densities = model.densities[:, None] * np.ones(sides.corners.shape)
    near = sides.corners + _INSIDE * (sides.centers[:, None] - sides.corners)
    cells = np.flatnonzero(marked & _skeleton_sides(model, marked).any(axis=1))
    densities[cells] = media.densities(sides, cells, near[cells], densities[cells])
    return replace(model, densities=densities)


def _skeleton_sides(model: Model, marked: Array) -> Array:
    """Mark the walls, the interfaces, and the sides between the marked cells and the others."""
    sides = model.geometry.sides
    return (sides.neighbour_rank < 0) | model.interfaces() | borders(sides, marked)


def vertex_exponents(model: Model, media: Media, marked: Array, jumps: Array) -> Array:
    """Return the least ν of ``u ~ r^ν`` at each corner of each cell, ``(cells, S)``. Collective.

    It is infinite where the field is smooth.

    Args:
        model: The problem.
        media: Its graded materials.
        marked: A mask of the cells of Lagrange elements, which count as a material of their own.
        jumps: The points at which the boundary data jump.
    """
    sides = model.geometry.sides
    boundary = Boundary(sides, _skeleton_sides(model, marked))
    least = corner_exponents(graded_corners(model, media, marked), boundary)[:, 0].real
    fixed = boundary.gather(model.sides_where([c.prescribes_value for c in model.conditions]))
    for jump in jumps:
        near = np.abs(boundary.starts - jump) < 1e-2 * boundary.lengths
        least[near] = np.minimum(least, np.where(fixed, 0.5, 1))[near]
    # Where two arcs of one smooth curve meet, the field is smooth too.
    smooth = (np.abs(boundary.angles - np.pi) < 1e-6) & (least >= 2)
    smooth &= np.isclose(*_curvatures(boundary), rtol=1e-3, atol=1e-6 / extent(sides))
    least[smooth] = np.inf
    order = np.lexsort([least, boundary.vertices])
    numbers, vertices = boundary.vertices[order], sides.patch.vertices
    at = np.minimum(np.searchsorted(numbers, vertices), len(numbers) - 1)
    return np.where(numbers[at] == vertices, least[order][at], np.inf)


def _curvatures(boundary: Boundary) -> tuple[Array, Array]:
    """Return the curvature at the start of each arc, and at the end of the arc before it."""
    arcs, t = np.arange(len(boundary)), np.array([1e-4, 2e-4, 1 - 2e-4, 1 - 1e-4])
    tangents = boundary.tangents(arcs, t)
    bends = np.angle(tangents[:, 1::2] / tangents[:, ::2]) / (1e-4 * np.abs(tangents[:, ::2]))
    return bends[:, 0], bends[boundary.preceding, 1]
