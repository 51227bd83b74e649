"""The loops of an outline, cut into short segments and parametrised by their length."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.tools.arrays import Array, ranges
from dolfinx_pwdg.tools.compiled import compiled

# A segment is nearly straight if it turns through this angle. A kink in a curve never gets there.
_MOST_TURNING, _MOST_SPLITS = 0.3, 12
# Not quite a half, so that no point falls on an axis of symmetry, where a source is likely to be.
_OFF_CENTRE = 0.4871


class Places(NamedTuple):
    """Points of a contour, with their normals out of the region; each ``(m,)``."""

    segments: Array
    arcs: Array
    points: Array
    normals: Array


class Parametrisation:
    """Segments that follow each other round closed loops. Nothing here is collective.

    The *arc length* s runs through all loops in turn. Arrays have one entry for each segment.

    Args:
        outline: The curves.
        arcs: The arc of each segment.
        spans: The parameters of its two ends on that arc, ``(n, 2)``.
        loops: The number of its loop, rising from 0.
        regions: The region on its left; the segments of a region follow each other.

    Attributes:
        starts, middles, ends: Three points of it.
        normals: At the middle, out of its region.
        curvatures: Its mean; positive where the region is convex.
        offsets: The arc length at its start, and last of all the total.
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
        """One segment for each arc, but none for loops whose arcs have the region -1."""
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
        """With each segment in that many parts."""
        parents = np.repeat(np.arange(len(counts)), counts)
        shares = (ranges(counts)[:, None] + np.arange(2)) / counts[parents, None]
        spans = (1 - shares) * self.spans[parents, :1] + shares * self.spans[parents, 1:]
        return Parametrisation(
            self.boundary, self.arcs[parents], spans, self.loops[parents], self.regions[parents]
        )

    def straightened(self) -> "Parametrisation":
        """With segments that are nearly straight, so that their chords may stand for them."""
        parametrisation = self
        for _ in range(_MOST_SPLITS):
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
        """The preceding and the following segment."""
        return cyclic_neighbours(self.loops)

    def wrapped(self, s: Array, loops: Array) -> Array:
        """Arc lengths that may have run off the ends of their loops, brought back onto them."""
        starts, perimeters = self.offsets[self._firsts[loops]], self.perimeters[loops]
        return s - perimeters * np.floor((s - starts) / perimeters)

    def segments_at(self, s: Array) -> Array:
        """The segments that hold these arc lengths."""
        return np.clip(np.searchsorted(self.offsets, s, side="right") - 1, 0, len(self.arcs) - 1)

    def loops_at(self, s: Array) -> Array:
        """The loops that hold these arc lengths."""
        return self.loops[self.segments_at(s)]

    def at(self, s: Array) -> Places:
        """The places with these arc lengths."""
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
        """The arc lengths of points that are given by their arcs and their parameters on them."""
        keys = self.arcs + 1j * self.spans[:, 0]
        order = np.argsort(keys)
        segments = order[np.searchsorted(keys[order], arcs + 1j * parameters, side="right") - 1]
        start, end = self.spans[segments].T
        return (
            self.offsets[segments] + (parameters - start) / (end - start) * self.lengths[segments]
        )

    def nearest(self, marks: Array, s: Array) -> tuple[Array, Array]:
        """For each arc length s, the nearest of the ``marks`` round its loop, and how far it is.

        They are -1 and infinity on a loop that has no mark.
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
        """Values at the middles of the segments, carried linearly to these arc lengths."""
        segments = self.segments_at(s)
        beyond = s - self.offsets[segments] - self.lengths[segments] / 2
        others = np.where(beyond < 0, *(n[segments] for n in self.neighbours))
        shares = 2 * np.abs(beyond) / (self.lengths[segments] + self.lengths[others])
        return (1 - shares) * values[segments] + shares * values[others]

    def spread(self, densities: Array) -> Array:
        """Rising arc lengths, of which each segment has about ``densities × lengths``."""
        totals = np.append(0, np.cumsum(densities * self.lengths))
        masses = np.diff(totals[self._firsts])
        counts = np.ceil(masses).astype(int)
        loops = np.repeat(np.arange(len(counts)), counts)
        targets = (
            totals[self._firsts[loops]] + (ranges(counts) + _OFF_CENTRE) * (masses / counts)[loops]
        )
        return np.interp(targets, totals, self.offsets)

    def _segments_of(self, regions: Array) -> Array:
        return np.stack([np.searchsorted(self.regions, regions + j) for j in (0, 1)], axis=1)

    def medial_radii(self, places: Places) -> tuple[Array, Array]:
        """The largest discs that touch at some places, and hold no point of that region's loops.

        Returns:
            The radii outside and inside the region ``(2, m)``, and the segments that the inner
            discs touch as well, ``(m,)``.
        """
        bounds = self._segments_of(self.regions[places.segments])
        return _medial_radii(
            places.points, places.normals, places.segments, bounds, self.starts, self.ends
        )

    def free_paths(self, points: Array, directions: Array, regions: Array) -> Array:
        """How far rays from points of the contour run before they meet their region's loops."""
        return _free_paths(points, directions, self._segments_of(regions), self.starts, self.ends)

    def winding_numbers(self, points: Array, regions: Array) -> Array:
        """Of each region's loops round a point. That is 1 less outside the region than inside."""
        return _winding_numbers(points, self._segments_of(regions), self.starts, self.ends)


def cyclic_neighbours(loops: Array) -> tuple[Array, Array]:
    """For items that are sorted by their loop, the one before and the one after in that loop."""
    index = np.arange(len(loops))
    first, last = np.searchsorted(loops, loops), np.searchsorted(loops, loops, side="right") - 1
    return np.where(index == first, last, index - 1), np.where(index == last, first, index + 1)


@compiled("complex[:]", "complex[:]", "int[:]", "int[:, :]", "complex[:]", "complex[:]")
def _medial_radii(
    points: Array, normals: Array, own: Array, bounds: Array, starts: Array, ends: Array
) -> tuple[Array, Array]:
    """The disc through a further point ``d``, in the frame of the normal, has ``|d|² / 2 Re d``."""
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
    paths = np.full(len(points), np.inf)
    for m in range(len(points)):
        turn = directions[m].conjugate()
        for segment in range(bounds[m, 0], bounds[m, 1]):
            a, b = (starts[segment] - points[m]) * turn, (ends[segment] - points[m]) * turn
            # The ray leaves its region across the segment on which it starts; this is a way in.
            if a.imag >= 0 >= b.imag and a.imag > b.imag:
                across = (a.real * b.imag - b.real * a.imag) / (b.imag - a.imag)
                if 1e-9 * (a.imag - b.imag) < across < paths[m]:
                    paths[m] = across
    return paths


@compiled("complex[:]", "int[:, :]", "complex[:]", "complex[:]")
def _winding_numbers(points: Array, bounds: Array, starts: Array, ends: Array) -> Array:
    windings = np.zeros(len(points), np.int64)
    for m in range(len(points)):
        for segment in range(bounds[m, 0], bounds[m, 1]):
            a, b = starts[segment] - points[m], ends[segment] - points[m]
            if (a.imag <= 0) != (b.imag <= 0):
                rises, left = b.imag > 0, a.real * b.imag > a.imag * b.real
                windings[m] += (rises and left) - (not rises and not left)
    return windings
