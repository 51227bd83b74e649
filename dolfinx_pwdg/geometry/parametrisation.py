"""A `Parametrisation` cuts the loops of a `Boundary` into segments, and measures arc length."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.tools.arrays import Array, ranges
from dolfinx_pwdg.tools.compiled import compiled

# A segment counts as nearly straight if its tangent turns through at most this many radians.
_MOST_TURNING = 0.3
# Each point of `spread` sits at this fraction of its interval. It is not quite a half, so that no
# point falls on an axis of symmetry, where a source is likely to be.
_OFF_CENTRE = 0.4871


class Places(NamedTuple):
    """Some points on a parametrised boundary. Each array has the shape ``(m,)``.

    Attributes:
        segments: The segment on which each point lies.
        arcs: The arc of the `Boundary` on which it lies.
        points: Its position.
        normals: The unit normal there, which points out of the region.
    """

    segments: Array
    arcs: Array
    points: Array
    normals: Array


class Parametrisation:
    """The closed loops of a boundary, cut into n segments and parametrised by arc length.

    The arc length s runs through all loops in turn. It is approximate on curves: a segment's length
    is that of the two chords through its midpoint. Arrays have one entry per segment, and nothing
    here is collective.

    Args:
        boundary: The arcs of which the segments are parts.
        arcs: The arc of each segment.
        spans: The parameters of each segment's two ends on its arc, ``(n, 2)``.
        loops: The loop of each segment, in increasing order from 0.
        regions: The region on the left of each segment, in increasing order.

    Attributes:
        starts, middles, ends: The first point, the midpoint and the last point of each segment.
        normals: The unit normal at the midpoint, which points out of the region.
        lengths: The length of each segment.
        curvatures: The mean curvature of each segment, positive where the region is convex.
        turning: The sum of the absolute angles through which the segment's two halves turn.
        offsets: The arc length at each segment's start, followed by the total, ``(n + 1,)``.
    """

    def __init__(
        self, boundary: Boundary, arcs: Array, spans: Array, loops: Array, regions: Array
    ) -> None:
        self.boundary, self.arcs, self.spans = boundary, arcs, spans
        self.loops, self.regions = loops, regions
        t = spans[:, :1] + np.diff(spans) * np.array([0, 0.5, 1])
        self.starts, self.middles, self.ends = boundary.points(arcs, t).T.copy()
        first, self.normals, last = boundary.normals(arcs, t).T.copy()
        self.lengths = np.abs(self.middles - self.starts) + np.abs(self.ends - self.middles)
        halves = np.angle([self.normals / first, last / self.normals])
        self.curvatures, self.turning = (
            halves.sum(axis=0) / self.lengths,
            np.abs(halves).sum(axis=0),
        )
        self.offsets = np.append(0, np.cumsum(self.lengths))
        self._firsts = np.searchsorted(loops, np.arange(loops[-1] + 2))

    @classmethod
    def of(cls, boundary: Boundary, regions: Array) -> "Parametrisation":
        """Parametrise a boundary with one segment per arc.

        ``regions`` gives the region on the left of each arc. Loops of the region -1 are left out.
        """
        following, loops, arcs = boundary.following.tolist(), [-1] * len(boundary), []
        count = 0
        for arc in np.argsort(regions, kind="stable")[(regions < 0).sum() :].tolist():
            count += loops[arc] < 0
            while loops[arc] < 0:
                loops[arc] = count - 1
                arcs.append(arc)
                arc = following[arc]
        spans = np.tile([0.0, 1.0], (len(arcs), 1))
        return cls(boundary, np.array(arcs), spans, np.array(loops)[arcs], regions[arcs])

    def split(self, counts: Array) -> "Parametrisation":
        """Return the parametrisation with segment j cut into ``counts[j]`` equal spans."""
        parents = np.repeat(np.arange(len(counts)), counts)
        shares = (ranges(counts)[:, None] + np.arange(2)) / counts[parents, None]
        spans = (1 - shares) * self.spans[parents, :1] + shares * self.spans[parents, 1:]
        return Parametrisation(
            self.boundary, self.arcs[parents], spans, self.loops[parents], self.regions[parents]
        )

    def straightened(self) -> "Parametrisation":
        """Split the segments until each is so nearly straight that its chord may replace it."""
        parametrisation = self
        for _ in range(12):  # The loop needs a bound, since no splitting straightens a kink.
            if parametrisation.turning.max() <= _MOST_TURNING:
                break
            parametrisation = parametrisation.split(
                np.ceil(parametrisation.turning / _MOST_TURNING + 1e-9).astype(int)
            )
        return parametrisation

    @cached_property
    def perimeters(self) -> Array:
        """The length of each loop."""
        return np.diff(self.offsets[self._firsts])

    @cached_property
    def neighbours(self) -> tuple[Array, Array]:
        """The indices of the preceding and of the following segment in the same loop."""
        return cyclic_neighbours(self.loops)

    def wrapped(self, s: Array, loops: Array) -> Array:
        """Reduce each arc length s, modulo the perimeter, into the range of its given loop."""
        starts, perimeters = self.offsets[self._firsts[loops]], self.perimeters[loops]
        return s - perimeters * np.floor((s - starts) / perimeters)

    def segments_at(self, s: Array) -> Array:
        """Return the segment that contains each arc length s."""
        return np.clip(np.searchsorted(self.offsets, s, side="right") - 1, 0, len(self.arcs) - 1)

    def loops_at(self, s: Array) -> Array:
        """Return the loop that contains each arc length s."""
        return self.loops[self.segments_at(s)]

    def at(self, s: Array) -> Places:
        """Return the points and the normals at the arc lengths s, ``(m,)``."""
        segments = self.segments_at(s)
        shares = (s - self.offsets[segments]) / self.lengths[segments]
        arcs, (start, end) = self.arcs[segments], self.spans[segments].T
        t = (start + shares * (end - start))[:, None]
        return Places(
            segments,
            arcs,
            self.boundary.points(arcs, t)[:, 0],
            self.boundary.normals(arcs, t)[:, 0],
        )

    def lengths_at(self, arcs: Array, parameters: Array) -> Array:
        """Return the arc lengths ``(m,)`` of the points at these parameters on these arcs."""
        keys = self.arcs + 1j * self.spans[:, 0]
        order = np.argsort(keys)
        segments = order[np.searchsorted(keys[order], arcs + 1j * parameters, side="right") - 1]
        start, end = self.spans[segments].T
        return (
            self.offsets[segments] + (parameters - start) / (end - start) * self.lengths[segments]
        )

    def nearest(self, marks: Array, s: Array) -> tuple[Array, Array]:
        """Find the nearest mark to each of some points, measured along the point's loop.

        Args:
            marks: The arc lengths of the marks, ``(k,)``.
            s: The arc lengths of the points, ``(m,)``.

        Returns:
            The index of the mark and the distance to it, each ``(m,)``. They are -1 and infinity on
            a loop that has no mark.
        """
        loops, own = (self.loops_at(a) for a in (marks, s))
        keys = (loops + 1j * (marks + np.array([[-1], [0], [1]]) * self.perimeters[loops])).ravel()
        order = np.argsort(keys)
        keys, index = np.append(keys[order], -1), np.append(order % max(len(marks), 1), -1)
        beside = np.searchsorted(keys[:-1], own + 1j * s) - np.array([[0], [1]])
        gaps = np.where(keys[beside].real == own, np.abs(keys[beside].imag - s), np.inf)
        best = gaps.argmin(axis=0), np.arange(len(s))
        return np.where(gaps[best] < np.inf, index[beside[best]], -1), gaps[best]

    def interpolate(self, values: Array, s: Array) -> Array:
        """Interpolate values ``(n,)`` at the midpoints linearly to the arc lengths s, ``(m,)``."""
        segments = self.segments_at(s)
        beyond = s - self.offsets[segments] - self.lengths[segments] / 2
        others = np.where(beyond < 0, *(n[segments] for n in self.neighbours))
        shares = 2 * np.abs(beyond) / (self.lengths[segments] + self.lengths[others])
        return (1 - shares) * values[segments] + shares * values[others]

    def spread(self, densities: Array) -> Array:
        """Distribute points along the loops, and return their increasing arc lengths.

        The points are equispaced in ``∫ ρ ds``, and a loop gets ``⌈∮ ρ ds⌉`` of them.

        Args:
            densities: The number ρ of points per unit length on each segment, ``(n,)``.
        """
        totals = np.append(0, np.cumsum(densities * self.lengths))
        masses = np.diff(totals[self._firsts])
        counts = np.ceil(masses).astype(int)
        loops = np.repeat(np.arange(len(counts)), counts)
        targets = (
            totals[self._firsts[loops]] + (ranges(counts) + _OFF_CENTRE) * (masses / counts)[loops]
        )
        return np.interp(targets, totals, self.offsets)

    def _segments_of(self, regions: Array) -> Array:
        """Return the start and the stop ``(m, 2)`` of the range of segments of m regions."""
        return np.stack([np.searchsorted(self.regions, regions + j) for j in (0, 1)], axis=1)

    def medial_radii(self, places: Places) -> tuple[Array, Array]:
        """Return the distances from m boundary points to the medial axis, on either side.

        Each is the radius of the largest disc that is tangent to the boundary at the point and
        contains no other point of the region's loops. Chords stand for the segments.

        Returns:
            The radii ``(2, m)``, first outside and then inside the region, and the segment ``(m,)``
            at which each inner disc touches the boundary again.
        """
        bounds = self._segments_of(self.regions[places.segments])
        return _medial_radii(
            places.points, places.normals, places.segments, bounds, self.starts, self.ends
        )

    def free_paths(self, points: Array, directions: Array, regions: Array) -> Array:
        """Return how far rays run outside their region before they enter it again.

        Args:
            points: The points on the boundary at which the rays start, ``(m,)``.
            directions: Their unit directions, which point out of the region, ``(m,)``.
            regions: The region of each ray, ``(m,)``.

        Returns:
            The distances ``(m,)``, which are infinite for rays that never return.
        """
        return _free_paths(points, directions, self._segments_of(regions), self.starts, self.ends)

    def winding_numbers(self, points: Array, regions: Array) -> Array:
        """Return the winding number ``(m,)`` of the loops of ``regions[j]`` round ``points[j]``.

        It is 1 inside a bounded region and 0 outside it. For a region that has no outer loop, it is
        0 inside and -1 outside.
        """
        return _winding_numbers(points, self._segments_of(regions), self.starts, self.ends)


def cyclic_neighbours(loops: Array) -> tuple[Array, Array]:
    """Return the cyclic predecessor and successor of each item, given their sorted loop numbers."""
    index = np.arange(len(loops))
    first, last = np.searchsorted(loops, loops), np.searchsorted(loops, loops, side="right") - 1
    return np.where(index == first, last, index - 1), np.where(index == last, first, index + 1)


@compiled("complex[:]", "complex[:]", "int[:]", "int[:, :]", "complex[:]", "complex[:]")
def _medial_radii(
    points: Array, normals: Array, own: Array, bounds: Array, starts: Array, ends: Array
) -> tuple[Array, Array]:
    """Compute `Parametrisation.medial_radii` by visiting every segment of each point's region.

    With the point as the origin and its normal as the real axis, the tangent disc through another
    point d has the signed radius ``|d|² / (2 Re d)``. ``own`` holds each point's segment, and
    ``bounds``, ``(m, 2)``, the range of its region's segments.
    """
    inverses, facing = np.zeros((2, len(points))), own.copy()
    for m in range(len(points)):
        turn = normals[m].conjugate()
        for segment in range(bounds[m, 0], bounds[m, 1]):
            a, b = (starts[segment] - points[m]) * turn, (ends[segment] - points[m]) * turn
            # A segment just across a thin gap has both of its ends far off.
            if a.imag * b.imag < 0 and segment != own[m]:
                across = (a.real * b.imag - b.real * a.imag) / (b.imag - a.imag)
                a = complex(across if across else 1e-300, 0)
                inverse = 2 / a.real
            else:
                inverse = 2 * a.real / (a.real**2 + a.imag**2)
            if inverse > inverses[0, m]:
                inverses[0, m] = inverse
            elif -inverse > inverses[1, m]:
                inverses[1, m], facing[m] = -inverse, segment
    return 1 / inverses, facing


@compiled("complex[:]", "complex[:]", "int[:, :]", "complex[:]", "complex[:]")
def _free_paths(
    points: Array, directions: Array, bounds: Array, starts: Array, ends: Array
) -> Array:
    """Compute `Parametrisation.free_paths`; ray m meets the chords in the range ``bounds[m]``."""
    paths = np.full(len(points), np.inf)
    for m in range(len(points)):
        turn = directions[m].conjugate()
        for segment in range(bounds[m, 0], bounds[m, 1]):
            a, b = (starts[segment] - points[m]) * turn, (ends[segment] - points[m]) * turn
            # Only crossings into the region count, which excludes the segment where the ray starts.
            if a.imag >= 0 >= b.imag and a.imag > b.imag:
                across = (a.real * b.imag - b.real * a.imag) / (b.imag - a.imag)
                if 1e-9 * (a.imag - b.imag) < across < paths[m]:
                    paths[m] = across
    return paths


@compiled("complex[:]", "int[:, :]", "complex[:]", "complex[:]")
def _winding_numbers(points: Array, bounds: Array, starts: Array, ends: Array) -> Array:
    """Count the signed crossings of the chords ``bounds[m]`` with a ray along +x from point m."""
    windings = np.zeros(len(points), np.int64)
    for m in range(len(points)):
        for segment in range(bounds[m, 0], bounds[m, 1]):
            a, b = starts[segment] - points[m], ends[segment] - points[m]
            if (a.imag <= 0) != (b.imag <= 0):
                rises, left = b.imag > 0, a.real * b.imag > a.imag * b.real
                windings[m] += (rises and left) - (not rises and not left)
    return windings
