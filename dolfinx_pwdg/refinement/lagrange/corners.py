"""How singular the field is at the vertices of a region of polynomials."""

from dataclasses import replace

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.sides import extent
from dolfinx_pwdg.physics.media import Media, borders
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.refinement.corners import corner_exponents
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.userdata import where

# A corner's density is taken this share of the way to its cell's centre, on its side of any jump.
_INSIDE = 1e-6


def _of_whole(model: Model, media: Media, marked: Array) -> tuple[Boundary, Array]:
    """The walls, the interfaces and the marked cells' borders, with their `corner_exponents`."""
    sides = model.geometry.sides
    lines = (sides.neighbour_rank < 0) | model.interfaces() | borders(sides, marked)
    boundary = Boundary(sides, lines)
    densities = model.densities[:, None] * np.ones(lines.shape)
    near = sides.corners + _INSIDE * (sides.centers[:, None] - sides.corners)
    cells = np.flatnonzero(marked & lines.any(axis=1))
    densities[cells] = media.densities(sides, cells, near[cells], densities[cells])
    return boundary, corner_exponents(replace(model, densities=densities), boundary)


def across_joints(
    model: Model, media: Media, marked: Array, of_waves: Model, boundary: Boundary
) -> Array:
    """The `corner_exponents` of the waves' own model, but those of the whole at a joint.

    The waves take a joint for a wall, whose corners have other singularities. Collective.

    Raises:
        ConvergenceError: If two sectors of waves meet in a singular point, as on a chessboard.
    """
    exponents = corner_exponents(of_waves, boundary)
    whole, theirs = _of_whole(model, media, marked)
    joints = whole.starts[whole.gather(borders(model.geometry.sides, marked))]
    arcs = {ends: arc for arc, ends in enumerate(zip(whole.starts, whole.ends, strict=True))}
    for arc in np.flatnonzero(np.isin(boundary.starts, joints)):
        if (same := arcs.get((boundary.starts[arc], boundary.ends[arc]))) is not None:
            exponents[arc] = theirs[same]
    corners = boundary.starts[
        (boundary.opposite[boundary.preceding] < 0) & (exponents[:, 0].real < 1)
    ]
    points, visits = np.unique(corners[np.isin(corners, joints)], return_counts=True)
    if (visits > 1).any():
        raise ConvergenceError(
            f"No pole fits at {where(points[visits > 1][0])}, where two regions of polynomials "
            "touch in a point. Let them share a side, or move them apart."
        )
    return exponents


def vertex_exponents(model: Model, media: Media, marked: Array, jumps: Array) -> Array:
    """The least ν of ``u ~ r^ν`` at each corner ``(cells, S)``, or infinity. Collective.

    The marked cells count as a material of their own, and the data jump at the points ``jumps``.
    """
    sides = model.geometry.sides
    boundary, exponents = _of_whole(model, media, marked)
    least = exponents[:, 0].real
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
    """At the start of each arc, and at the end of the one before."""
    arcs, t = np.arange(len(boundary)), np.array([1e-4, 2e-4, 1 - 2e-4, 1 - 1e-4])
    tangents = boundary.tangents(arcs, t)
    bends = np.angle(tangents[:, 1::2] / tangents[:, ::2]) / (1e-4 * np.abs(tangents[:, ::2]))
    return bends[:, 0], bends[boundary.preceding, 1]
