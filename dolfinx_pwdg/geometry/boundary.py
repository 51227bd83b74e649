"""The walls and interfaces of a mesh, joined into loops. Every rank holds all of them."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.patch import Patch
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array, as_rows
from dolfinx_pwdg.tools.parallel import offset

# Tangents are taken this far inside an arc, since its curve may have a corner at the end.
_INSIDE = 1e-7
# Directions within this angle are the same, and points within this share of a length. Files hold
# coordinates to about seven digits or more.
ALIGNED = 1e-6
# A search starts from these parameters. They crowd at the ends, where the next arc may be tiny.
_SEARCHED = np.sort(np.r_[0.5, 0.5 * 0.3 ** np.arange(1, 16), 1 - 0.5 * 0.3 ** np.arange(1, 16)])
_NEWTON_STEPS = 8


class Boundary:
    """Some sides of all ranks, as directed *arcs* with their cell on the left.

    A wall is one arc, and an interface two opposite ones. Their order does not depend on the
    partition. Making an outline is collective; arrays have one entry for each arc.

    Args:
        sides: The cells.
        marked: The sides that become arcs, ``(cells, S)``: all of the boundary, and both sides
            of each interface.

    Attributes:
        starts, ends: The points between which an arc runs.
        vertices: The number of the vertex at its start.
        curve: Its curve in the curve_table, or -1 if it is straight.
        opposite: The other arc of its interface, or -1 on a wall.
        following, preceding: The next and the previous arc round the same region.
        of_sides: The arc of each of this rank's sides, or -1, ``(cells, S)``.
    """

    def __init__(self, sides: Sides, marked: Array) -> None:
        self.comm, self._marked, patch = sides.comm, marked, sides.patch
        self._order: Array | slice = slice(None)
        starts, ends = self.gather(patch.corners), self.gather(np.roll(patch.corners, -1, axis=1))
        self._order = np.lexsort([ends.imag, ends.real, starts.imag, starts.real])
        self.starts, self.ends = starts[self._order], ends[self._order]
        self.vertices, self.curve = self.gather(patch.vertices), self.gather(patch.curve)
        last_vertices = self.gather(np.roll(patch.vertices, -1, axis=1))

        # Each arc is the first side of a cell that has two, so that a patch can evaluate it.
        def twice(values: Array) -> Array:
            return np.stack([values, values], axis=1)

        corners, none = np.stack([self.starts, self.ends], axis=1), twice(0 * self.curve)
        curves, spans = twice(self.curve), twice(self.gather(patch.span))
        self._patch = Patch(none, corners, none[:, 0], none, curves, spans, patch.curve_table)

        self.following, turned_back = self._next_clockwise(last_vertices)
        self.preceding = np.argsort(self.following)
        self.opposite = np.where(self.gather(sides.neighbour_rank) < 0, -1, turned_back)
        first, self.of_sides = offset(self.comm, marked.sum()), np.full(marked.shape, -1)
        self.of_sides[marked] = np.argsort(self._order)[first : first + marked.sum()]

    def __len__(self) -> int:
        return len(self.starts)

    def _next_clockwise(self, last_vertices: Array) -> tuple[Array, Array]:
        """Of the arcs that leave an arc's end: the first clockwise from it, and the one before."""
        # Complex numbers sort by their real part first.
        leaving = self.vertices + 1j * np.angle(self.ends - self.starts)
        order = np.argsort(leaving)
        back = last_vertices + 1j * np.angle(self.starts - self.ends)
        at = np.searchsorted(leaving[order], back)
        first, last = (
            np.searchsorted(self.vertices[order], last_vertices, side) for side in ("left", "right")
        )
        return order[np.where(at > first, at, last) - 1], order[np.minimum(at, last - 1)]

    def gather(self, values: Array) -> Array:
        """The entry of each arc's side ``(cells, S, ...)`` or cell ``(cells,)``. Collective."""
        own = values[np.nonzero(self._marked)[0]] if values.ndim == 1 else values[self._marked]
        if self.comm.size > 1:  # Pickling these arrays would show in a small serial solve.
            own = np.concatenate(self.comm.allgather(own))
        return own[self._order]

    def sum_in_cells(self, values: Array) -> Array:
        """For each owned cell, the sum of values ``(arcs, k)`` over its arcs. Collective."""
        sums = np.zeros((len(self._marked), values.shape[1]), dtype=values.dtype)
        np.add.at(sums, np.nonzero(self._marked)[0], values[self.of_sides[self._marked]])
        return sums

    def points(self, arcs: Array, t: Array) -> Array:
        """The points ``(m, q)`` of some arcs at ``t`` in [0, 1], in that shape or ``(q,)``."""
        return self._patch.points(2 * arcs, t)

    def tangents(self, arcs: Array, t: Array) -> Array:
        """The derivatives of `points` with respect to ``t``."""
        return self._patch.tangents(2 * arcs, t)

    def normals(self, arcs: Array, t: Array) -> Array:
        """The unit normals at `points`, out of the arcs' cells."""
        tangents = self.tangents(arcs, np.clip(t, _INSIDE, 1 - _INSIDE))
        return -1j * tangents / np.abs(tangents)

    def mask(self, arcs: Array) -> Array:
        """Marks this rank's sides among some arcs, ``(cells, S)``."""
        return np.isin(self.of_sides, arcs)

    def are_straight(self, arcs: Array) -> Array:
        """Marks those of some arcs that are straight, even if they are given as curves."""
        chords = (self.ends - self.starts)[arcs, None]
        offsets = self.points(arcs, np.array([0.2, 0.5, 0.7])) - self.starts[arcs, None]
        return np.abs((offsets / chords).imag).max(axis=1, initial=0) < ALIGNED

    def nearest(self, arcs: Array, points: Array) -> tuple[Array, Array, Array]:
        """For each point ``(m,)``, the nearest of some arcs, the parameter there, and the gap."""
        samples = self.points(arcs, _SEARCHED)
        index = KDTree(as_rows(samples.ravel())).query(as_rows(points), [1, 2, 3, 4])[1]
        on, t = (
            arcs[index.ravel() // len(_SEARCHED)],
            _SEARCHED[index.ravel() % len(_SEARCHED), None],
        )
        targets = points.repeat(index.shape[1])[:, None]
        for _ in range(_NEWTON_STEPS if (self.curve[arcs] >= 0).any() else 1):
            t = np.clip(t + ((targets - self.points(on, t)) / self.tangents(on, t)).real, 0, 1)
        gaps = np.abs(targets - self.points(on, t)).reshape(index.shape)
        best = gaps.argmin(axis=1) + index.shape[1] * np.arange(len(points))
        return on[best], t[best, 0], gaps.ravel()[best]

    @cached_property
    def lengths(self) -> Array:
        """Of each arc, to about a percent."""
        points = self.points(np.arange(len(self)), np.linspace(0, 1, 9))
        return np.abs(np.diff(points)).sum(axis=1)

    @cached_property
    def angles(self) -> Array:
        """The opening of the region at each arc's start, anticlockwise to the preceding arc."""
        t = np.array([_INSIDE, 1 - _INSIDE, 2 * _INSIDE, 1 - 2 * _INSIDE])
        near, further = np.split(self.normals(np.arange(len(self)), t).T, 2)
        # Without this extrapolation to the ends, a smooth curve would kink at every vertex.
        first, last = near**2 / further
        chords = self.ends - self.starts
        # The chords tell a cusp from the tip of a slit, where the tangents cannot.
        rough = 2 * np.pi - (np.angle(-chords / chords[self.preceding]) + 1e-6) % (2 * np.pi)
        return rough + np.angle(-last[self.preceding] / first * np.exp(-1j * rough))
