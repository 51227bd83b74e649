"""Finds cells that overlap, or touch without sharing a facet.

Either would pass for a boundary and give a wrong field in silence. Both show at the boundary: a
point just inside it must lie in one cell, and a point just outside in none.
"""

from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.arrays import Array, from_plane
from dolfinx_pwdg.geometry.patch import Patch
from dolfinx_pwdg.geometry.readers.elements import facet_keys, place

# Where a facet is probed, and how far off it, as fractions of its length.
_ALONG = np.array([0.013, 0.29, 0.51, 0.73, 0.987])
_OFF = 1e-5

_FRAGMENT = (
    "Fragment the surfaces, so that neighbours share their curves: end the geometry with "
    "`BooleanFragments{ Surface{:}; Delete; }{}` or `Coherence;`, or call `gmsh.model.occ.fragment`."
)


def check_conformity(patch: Patch, tagged: Array) -> None:
    """Raise a ValueError unless the anticlockwise cells of ``patch`` fit together.

    Args:
        patch: The whole mesh.
        tagged: Which sides are in a group. Those may face each other, as the banks of a slit.
    """
    following = np.roll(patch.vertices, -1, axis=1)
    start, end = patch.corners, np.roll(patch.corners, -1, axis=1)
    keys = facet_keys(patch.vertices, following)
    # Two neighbours run through their facet in opposite directions.
    _refuse_overlap(((start + end) / 2)[_multiplicity(2 * keys + (patch.vertices < following)) > 1])

    outer = _multiplicity(keys) == 1
    start, end, bare = start[outer], end[outer], ~tagged[outer]
    on = start[:, None] + _ALONG * (end - start)[:, None]
    inwards = 1j * _OFF * (end - start)[:, None]
    # The chords on the banks of a curved slit may cross; there the cells' centres must do.
    centres = patch.corners[outer.any(axis=1)].mean(axis=1)
    inner = np.concatenate([(on + inwards)[patch.curve[outer] < 0].ravel(), centres])
    cover = _cover(patch.corners, np.concatenate([(on - inwards).ravel(), inner]))
    faced = cover[: on.size].reshape(on.shape).any(axis=1)
    # The chords of one curve, divided twice, may also leave gaps and meet at vertices alone.
    cracks = bare & (faced | _both_ends_meet_others(start, end))

    if np.any(cracks):
        raise ValueError(
            f"the mesh has a crack: {np.count_nonzero(cracks)} boundary facets touch or overlap "
            f"cells that they are not joined to, first near {place((start + end)[cracks][0] / 2)}. "
            f"{_FRAGMENT} If a slit is meant, put both its sides in a physical curve."
        )
    _refuse_overlap(inner[cover[on.size :] > 1])


def _refuse_overlap(points: Array) -> None:
    if len(points):
        raise ValueError(f"cells overlap near {place(points[0])}. {_FRAGMENT}")


def _multiplicity(keys: Array) -> Array:
    _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[inverse].reshape(keys.shape)


def _rows(z: Array) -> Array:
    return from_plane(z)[:2].T


def _both_ends_meet_others(start: Array, end: Array) -> Array:
    """Which boundary facets begin and end where the boundary passes more than once."""
    tree, reach = KDTree(_rows(start)), _OFF * abs(end - start)
    passes = [tree.query_ball_point(_rows(z), reach, return_length=True) for z in (start, end)]
    return np.minimum(*passes) > 1


def _cover(polygons: Array, points: Array) -> Array:
    """How many polygons contain each point."""
    tree, centres = KDTree(_rows(points)), polygons.mean(axis=1)
    radii = abs(polygons - centres[:, None]).max(axis=1)
    counts = tree.query_ball_point(_rows(centres), radii, return_length=True)
    near = np.flatnonzero(counts)
    found = tree.query_ball_point(_rows(centres[near]), radii[near])
    point = np.fromiter(chain.from_iterable(found), dtype=np.int64)
    rays = polygons[np.repeat(near, counts[near])] - points[point, None]
    winding = np.angle(np.roll(rays, -1, axis=1) * rays.conj()).sum(axis=1) / (2 * np.pi)
    return np.bincount(point[winding > 0.75], minlength=len(points))
