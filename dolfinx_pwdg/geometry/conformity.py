"""These checks refuse cells that overlap, touch without sharing a facet, or are folded.

The facets of an overlap or a crack would pass for a boundary, and silently give a wrong field. Both
faults are found by probing the boundary: a point just inside it must lie in exactly one cell, and a
point just outside it in none.
"""

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.cellmap import jacobian_ratios
from dolfinx_pwdg.geometry.locate import ROUNDING, pairs_within
from dolfinx_pwdg.geometry.patch import Patch
from dolfinx_pwdg.tools.arrays import Array, as_rows
from dolfinx_pwdg.tools.parallel import shared_errors
from dolfinx_pwdg.tools.userdata import where

# A facet is probed at these fractions of its length. They are irregular, so that they miss the
# vertices of a mesh on the other side.
_ALONG = np.array([0.013, 0.29, 0.51, 0.73, 0.987])
# A probe lies at most this fraction of the facet's length away from the facet.
_OFF = 1e-5
# In a thin cell that distance is cut to this fraction of the thickness, so the probe stays inside.
_DEEPEST = 1e-3
# A Jacobian this far below 0, relative to the cell's largest, is a fold and not just a cusp.
_FOLDED = -1e-3

_FRAGMENT = (
    "Fragment the surfaces, so that neighbours share their curves: end the geometry with "
    "`BooleanFragments{ Surface{:}; Delete; }{}` or `Coherence;`, or in Python call "
    "`gmsh.model.occ.fragment`."
)


class FoldError(ValueError):
    """A curved side crosses its own cell."""


def check_folds(patch: Patch) -> None:
    """Raise a `FoldError` if a cell is folded. Not collective."""
    if (folded := jacobian_ratios(patch) < _FOLDED).any():
        raise FoldError(
            f"The cell at {where(patch.corners[folded][0].mean())} is degenerate: a curved side "
            "crosses it, or it is not convex. Use smaller cells there, or check the curve."
        )


def check_boundary(comm: MPI.Comm, patch: Patch, outer: Array) -> None:
    """Raise `ValueError` if the mesh has a crack or cells that overlap. Collective.

    The mask ``outer``, ``(cells, S)``, marks the boundary sides. Tagged sides may face each other,
    since they can be the two faces of an intended slit.
    """
    start, end = patch.ends(np.flatnonzero(outer))
    own = start, end, patch.side_labels[outer] == 0, patch.curve[outer] < 0, patch.vertices[outer]
    start, end, untagged, straight, vertices = (np.concatenate(comm.allgather(a)) for a in own)
    on = start[:, None] + _ALONG * (end - start)[:, None]
    rays = patch.corners - patch.corners[:, :1]
    areas = (rays.conj() * np.roll(rays, -1, axis=1)).imag.sum(axis=1) / 2
    areas = np.concatenate(comm.allgather(areas[np.nonzero(outer)[0]]))
    depths = np.minimum(_OFF, _DEEPEST * areas / np.abs(end - start) ** 2)
    inwards = (1j * (end - start) * depths)[:, None]
    # The chords on the two faces of a curved slit may cross, so those are not probed from inside.
    inner = (on + inwards)[straight | untagged].ravel()
    cover = comm.allreduce(_cover(patch.corners, np.concatenate([(on - inwards).ravel(), inner])))
    faced = cover[: on.size].reshape(on.shape).any(axis=1)
    # The chords of one curve, divided twice, may also leave gaps and meet at vertices alone.
    cracks = untagged & (faced | _both_ends_doubled(start, end, vertices))
    with shared_errors(comm):
        if cracks.any():
            first = where(np.sort((start + end)[cracks])[0] / 2)
            raise ValueError(
                f"The mesh has a crack: {cracks.sum()} boundary facets touch or overlap cells that "
                f"they are not joined to, first near {first}. {_FRAGMENT} If a slit is meant, "
                "give the facets on both its sides a tag."
            )
        if len(doubled := inner[cover[on.size :] > 1]):
            raise ValueError(f"Cells overlap near {where(np.sort(doubled)[0])}. {_FRAGMENT}")


def _both_ends_doubled(start: Array, end: Array, vertices: Array) -> Array:
    """Mark the boundary facets at each of whose ends two distinct vertices coincide."""
    distinct = np.unique(vertices, return_index=True)[1]
    tree, reach = KDTree(as_rows(start[distinct])), ROUNDING * abs(end - start)
    passes = [tree.query_ball_point(as_rows(z), reach, return_length=True) for z in (start, end)]
    return np.minimum(*passes) > 1


def _cover(polygons: Array, points: Array) -> Array:
    """Count how many of the polygons ``(n, S)`` contain each of the points ``(m,)``."""
    centers, counts = polygons.mean(axis=1), np.zeros(len(points), dtype=int)
    for cell, point in pairs_within(centers, abs(polygons - centers[:, None]).max(axis=1), points):
        rays = polygons[cell] - points[point, None]
        winding = np.angle(np.roll(rays, -1, axis=1) * rays.conj()).sum(axis=1) / (2 * np.pi)
        # The winding number is 1 inside a polygon, 1/2 on its edge and 0 outside.
        np.add.at(counts, point[winding > 0.75], 1)
    return counts
