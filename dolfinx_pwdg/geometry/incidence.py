"""These functions find the sides and the cells of this rank that one point touches."""

import numpy as np

from dolfinx_pwdg.geometry.locate import ROUNDING, locate, nearest_on_sides
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array

# A point lies on a facet if it is within this fraction of the facet's length.
ON_FACET = ROUNDING


def distances(sides: Sides, flat_sides: Array, point: complex) -> Array:
    """Return the distances ``(m,)`` from a point to the m sides with these flat indices."""
    t = nearest_on_sides(sides, flat_sides, np.full(len(flat_sides), point))
    return np.abs(sides.points(flat_sides, t[:, None])[:, 0] - point)


def sides_at(sides: Sides, point: complex) -> Array:
    """Return the mask ``(cells, S)`` of the sides on which a point lies."""
    near = np.flatnonzero(np.abs(sides.corners - point) <= 2 * sides.lengths)
    touched = np.zeros(sides.corners.shape, dtype=bool)
    touched.flat[near] = distances(sides, near, point) <= ON_FACET * sides.lengths.flat[near]
    return touched


def cells_at(sides: Sides, point: complex) -> Array:
    """Return the mask ``(cells,)`` of the owned cells that contain or touch a point."""
    cells = sides_at(sides, point).any(axis=1)
    inside, _ = locate(sides, np.array([point]))
    cells[inside[inside >= 0]] = True
    return cells
