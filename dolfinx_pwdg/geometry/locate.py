"""These functions find which of this rank's curved cells contains a point."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.curve_table import ROUNDOFF
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array, as_rows, chunks, cross

# Two positions count as the same within this fraction of the size of their cell or facet.
ROUNDING = 1e-9
# A curved side is sampled at the ends of this many intervals, each too short to turn far.
_INTERVALS = 16
# The largest sampled bulge is multiplied by this, since the maximum may lie between samples.
_BULGE_MARGIN = 1.1
# A corner is reflex if it exceeds π by more than the error of its tangents.
_REFLEX = np.pi + 1e-6
# The Gauss–Newton iteration stops once its step is this fraction of the distance to the point.
_CONVERGED_SHARE = 1e-2


def locate(sides: Sides, points: Array, slack: float = ROUNDING) -> tuple[Array, Array]:
    """Find the nearest owned cell to each point. Not collective.

    Args:
        sides: This rank's cells.
        points: The points, ``(m,)``.
        slack: How far outside a cell a point may lie, as a fraction of the cell's radius.

    Returns:
        The cell and the distance to it, each ``(m,)``. The distance is 0 inside the cell. A point
        that is beyond the slack of every cell gets -1 and infinity.
    """
    radii = np.abs(sides.boundary_points - sides.centers[:, None]).max(axis=1)
    reach = slack * radii + ROUNDOFF * np.abs(sides.centers)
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
    """Yield, in chunks, index arrays i and j with ``|points[j] − centers[i]| ≤ radii[i]``."""
    for some in chunks(len(points) if len(centers) else 0, 1):
        tree = KDTree(as_rows(points[some]), leafsize=64, balanced_tree=False, compact_nodes=False)
        found = tree.query_ball_point(as_rows(centers), radii, return_sorted=False)
        discs = np.repeat(np.arange(len(centers)), np.fromiter(map(len, found), int))
        held = some.start + np.fromiter(chain.from_iterable(found), int, len(discs))
        for part in chunks(len(discs), 16):
            yield discs[part], held[part]


def _distances(sides: Sides, cells: Array, points: Array, bulges: Array, reach: Array) -> Array:
    """Return the distance ``(m,)`` from each point to its candidate cell, or 0 if it is inside.

    A point is inside if it lies to the left of the tangent at the nearest point of the cell's
    boundary. ``bulges``, ``(m, S)``, bounds the offset of each side from its chord, and ``reach``,
    ``(m,)``, is the largest distance that must be exact.
    """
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
    """Return the parameter at which each side γ is nearest to its point z; all are ``(m,)``.

    The Gauss–Newton iteration ``t ← t + Re((z − γ(t)) / γ'(t))`` starts from the nearest sample.
    """
    distinct, index = np.unique(flat_sides, return_inverse=True)
    samples = np.linspace(0, 1, _INTERVALS + 1)
    t = samples[np.abs(sides.points(distinct, samples)[index] - points[:, None]).argmin(axis=1)]
    active = np.arange(len(t))
    for _ in range(12):
        flat, at = flat_sides[active], t[active, None]
        tangents = sides.patch.tangents(flat, at)
        misses = (points[active, None] - sides.points(flat, at)) / (tangents + (tangents == 0))
        t[active] = np.clip(at + np.clip(misses.real, -1 / _INTERVALS, 1 / _INTERVALS), 0, 1)[:, 0]
        # Far from a curve the iteration is slow, but there a rough answer will do.
        steps = np.abs(t[active] - at[:, 0])
        active = active[steps > _CONVERGED_SHARE * np.abs(misses[:, 0]) + ROUNDOFF]
        if not len(active):
            break
    return t
