"""Which cell holds a point, with the curved sides respected."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array, as_rows, chunks, cross

# A point that misses a cell by this share of its radius is on its boundary.
ROUNDING = 1e-9
# The relative rounding of a coordinate or a parameter.
_EPSILON = 1e-15
# A curved side is sampled at the ends of this many intervals, each too short to turn far. Between
# samples it may bulge a little more than at any of them.
_INTERVALS, _BULGE_MARGIN = 16, 1.1
# A corner is reflex if it exceeds π by more than the error of its tangents.
_REFLEX = np.pi + 1e-6
# Gauss–Newton ends once a step is this share of the distance to the point, or after so many steps.
_CONVERGED_SHARE, _MOST_STEPS = 1e-2, 12


def locate(sides: Sides, points: Array, slack: float = ROUNDING) -> tuple[Array, Array]:
    """For each point the nearest owned cell, and its distance, which is 0 inside. Not collective.

    Points further than ``slack`` radii from every cell get -1 and infinity.
    """
    radii = np.abs(sides.boundary_points - sides.centers[:, None]).max(axis=1)
    reach = slack * radii + _EPSILON * np.abs(sides.centers)
    bulges = np.zeros(sides.curve.shape)
    samples = sides.patch.bulges(
        np.flatnonzero(sides.curve >= 0), np.linspace(0, 1, _INTERVALS + 1)
    )
    bulges[sides.curve >= 0] = _BULGE_MARGIN * np.abs(samples).max(axis=1)

    cells, gaps = np.full(len(points), -1), np.full(len(points), np.inf)
    finite = np.flatnonzero(np.isfinite(points))
    discs = radii + bulges.max(axis=1) / 4 + reach
    for cell, index in pairs_within(sides.centers, discs, points[finite]):
        point = finite[index]
        gap = _distances(sides, cell, points[point], bulges[cell], reach[cell])
        near = gap <= reach[cell]
        np.minimum.at(gaps, point[near], gap[near])
        best = near & (gap == gaps[point])
        cells[point[best]] = cell[best]
    return cells, gaps


def pairs_within(centers: Array, radii: Array, points: Array) -> Iterator[tuple[Array, Array]]:
    """Yield, in chunks, the indices of discs and of the points that they hold."""
    for some in chunks(len(points) if len(centers) else 0, 1):
        tree = KDTree(as_rows(points[some]), leafsize=64, balanced_tree=False, compact_nodes=False)
        found = tree.query_ball_point(as_rows(centers), radii, return_sorted=False)
        discs = np.repeat(np.arange(len(centers)), np.fromiter(map(len, found), int))
        held = some.start + np.fromiter(chain.from_iterable(found), int, len(discs))
        for part in chunks(len(discs), 16):
            yield discs[part], held[part]


def _distances(sides: Sides, cells: Array, points: Array, bulges: Array, reach: Array) -> Array:
    """From each point to its cell: the nearest point of the boundary tells which side it is on."""
    S = sides.corners.shape[1]
    starts = sides.corners[cells]
    tangents = np.roll(starts, -1, axis=1) - starts
    offsets = points[:, None] - starts
    t = np.clip((offsets / tangents).real, 0, 1)
    offsets -= t * tangents
    # Clear of every bulge, a point is in the cell if it is in the polygon.
    close = ((np.abs(offsets) <= bulges + reach[:, None]) & (bulges > 0)).any(axis=1)
    row, side = np.nonzero(close[:, None] & (bulges > 0))
    flat = cells[row] * S + side
    t[row, side] = nearest_on_sides(sides, flat, points[row])
    offsets[row, side] = points[row] - sides.points(flat, t[row, side, None])[:, 0]
    tangents[row, side] = sides.patch.tangents(flat, t[row, side, None])[:, 0]

    nearest = np.arange(len(cells)), np.abs(offsets).argmin(axis=1)
    inside = cross(tangents[nearest], offsets[nearest]) >= 0
    # The nearest point is a corner only from outside, unless that corner is reflex.
    reflex = sides.angles[cells, (nearest[1] + (t[nearest] == 1)) % S] > _REFLEX
    inside = np.where(t[nearest] % 1 == 0, reflex & close, inside)
    return np.where(inside, 0, np.abs(offsets[nearest]))


def nearest_on_sides(sides: Sides, flat_sides: Array, points: Array) -> Array:
    """The parameter at which each side γ comes nearest to its point z; all have shape ``(m,)``.

    Gauss–Newton, ``t ← t + Re((z − γ(t)) / γ'(t))``, starts from the nearest of some samples.
    """
    distinct, index = np.unique(flat_sides, return_inverse=True)
    samples = np.linspace(0, 1, _INTERVALS + 1)
    t = samples[np.abs(sides.points(distinct, samples)[index] - points[:, None]).argmin(axis=1)]
    active = np.arange(len(t))
    for _ in range(_MOST_STEPS):
        flat, at = flat_sides[active], t[active, None]
        tangents = sides.patch.tangents(flat, at)
        misses = (points[active, None] - sides.points(flat, at)) / (tangents + (tangents == 0))
        t[active] = np.clip(at + np.clip(misses.real, -1 / _INTERVALS, 1 / _INTERVALS), 0, 1)[:, 0]
        # Far from a curve the iteration is slow, but there a rough answer will do.
        steps = np.abs(t[active] - at[:, 0])
        active = active[steps > _CONVERGED_SHARE * np.abs(misses[:, 0]) + _EPSILON]
        if not len(active):
            break
    return t
