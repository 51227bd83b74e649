"""This module finds the thin walls and the pinched regions that leave no room for source points.

Nothing here is collective.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.locate import pairs_within
from dolfinx_pwdg.geometry.regions import components
from dolfinx_pwdg.tools.arrays import Array, groups

# No source point fits into a body whose tip is sharper than this angle.
SHARPEST = 0.02
# A body is not thin where its thickness exceeds this share of its perimeter.
_OF_PERIMETER = 1 / 60
# Nor is it thin where its thickness exceeds this many radians of the wave.
_RADIANS = 1.0
# Two faces are back to back if the dot product of their normals is below this.
_OPPOSED = -0.8
# Two faces that cross by less than this share of an arc coincide.
_COINCIDENT = 1e-4
# A face ends where the wall turns away from its region by more than this angle.
_TURNS_AWAY = 1.0
# The number of sources in a thin body grows as ∫ ds / thickness. An auxiliary subdomain costs as
# much as this value of that integral.
_AUXILIARY_COST = 100.0
# It costs this much more for each facet of its face, since its interface has kinks on that scale.
_FACET_COST = 4.0


class Face(NamedTuple):
    """One side of a thin body.

    Attributes:
        arcs: Its arcs, in no order.
        behind: The arc behind each of them, on the other side of the body.
        tips: The arcs that start at its free ends, round which the region reaches the other side.
    """

    arcs: Array
    behind: Array
    tips: Array


def thin_faces(boundary: Boundary, walls: Array, wavenumbers: Array) -> list[Face]:
    """Return the faces for which an auxiliary subdomain is cheaper than sources, the longest first.

    Args:
        boundary: The walls and the interfaces.
        walls: A mask of the arcs that may belong to a face.
        wavenumbers: The wavenumber beside each arc.
    """
    behind, thickness = _backs(boundary, walls, wavenumbers)
    if not (thin := behind >= 0).any():
        return []
    before, after, chords = boundary.preceding, boundary.following, boundary.ends - boundary.starts
    # The turns are those of the chords, so that a tip which is rounded on a much smaller scale
    # counts too.
    turns = np.pi - (np.angle(-chords / chords[before]) + 1e-6) % (2 * np.pi)
    continues = thin & thin[before] & (turns < _TURNS_AWAY)
    continues &= (chords * chords[before].conj()).real > _OPPOSED * np.abs(chords * chords[before])
    chains = components(len(boundary), np.flatnonzero(continues), before[continues])
    sharp = boundary.angles > 2 * np.pi - SHARPEST
    costs = boundary.lengths / np.maximum(thickness, 1e-9 * boundary.lengths)

    faces = []
    for own in groups(chains[thin]):
        arcs = np.flatnonzero(thin)[own]
        ends = np.append(arcs[~continues[arcs]], after[arcs[~continues[after[arcs]]]])
        if sharp[ends].any() or costs[arcs].sum() > _AUXILIARY_COST + _FACET_COST * len(arcs):
            faces.append(Face(arcs, behind[arcs], ends[turns[ends] > 1e-3]))
    # The lengths are rounded, so that the order of the arcs decides between the two faces of a
    # screen.
    return sorted(faces, key=lambda face: -float(f"{boundary.lengths[face.arcs].sum():.6g}"))


def pinches(boundary: Boundary, regions: Array) -> Array:
    """Return the arcs at whose first vertex a region meets itself, on an interface.

    The ``regions`` have an entry for each arc. Cusps are left out, as is the first arc of each
    region at each vertex.
    """
    on_interface = np.isin(boundary.vertices, boundary.vertices[boundary.opposite >= 0])
    arcs = np.flatnonzero(on_interface & (boundary.angles > SHARPEST))
    places = np.stack([boundary.vertices[arcs], regions[arcs]], axis=1)
    return np.delete(arcs, np.unique(places, axis=0, return_index=True)[1])


def _backs(boundary: Boundary, walls: Array, wavenumbers: Array) -> tuple[Array, Array]:
    """Return the wall of the same loop close behind each arc's middle, or -1, and its distance."""
    arcs, half = np.flatnonzero(walls), np.array([0.5])
    behind, thickness = np.full(len(boundary), -1), np.full(len(boundary), np.inf)
    if not len(arcs):
        return behind, thickness
    loops = components(len(boundary), np.arange(len(boundary)), boundary.following)
    perimeters, lengths = np.bincount(loops, boundary.lengths)[loops[arcs]], boundary.lengths[arcs]
    thickest = np.minimum(_OF_PERIMETER * perimeters, _RADIANS / np.abs(wavenumbers[arcs]))
    middles, normals = boundary.points(arcs, half)[:, 0], boundary.normals(arcs, half)[:, 0]
    for back, front in pairs_within(middles, 0.75 * lengths + thickest, middles):
        kept = (normals[back] * normals[front].conj()).real < 0
        kept &= loops[arcs[back]] == loops[arcs[front]]
        if not kept.any():
            continue
        back, front, t = back[kept], front[kept], np.full((kept.sum(), 1), 0.5)
        for _ in range(6):  # The Gauss–Newton iteration finds the nearest point.
            offsets = middles[front, None] - boundary.points(arcs[back], t)
            t = np.clip(t + (offsets / boundary.tangents(arcs[back], t)).real, 1e-6, 1 - 1e-6)
        gaps = (boundary.points(arcs[back], t)[:, 0] - middles[front]) / normals[front]
        slack = _COINCIDENT * lengths[front]
        found = (boundary.normals(arcs[back], t)[:, 0] / normals[front]).real < _OPPOSED
        found &= (np.abs(gaps.imag) < gaps.real + slack) & (gaps.real < thickest[front])
        back, front, gaps = arcs[back[found]], arcs[front[found]], np.abs(gaps[found])
        np.minimum.at(thickness, front, gaps)
        nearest = gaps == thickness[front]
        behind[front[nearest]] = back[nearest]
    return behind, thickness
