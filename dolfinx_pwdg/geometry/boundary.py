"""A `Boundary` joins the walls and interfaces of a mesh into loops, and every rank holds it all."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.patch import END_INSET, Patch
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array, as_rows
from dolfinx_pwdg.tools.parallel import offset

# Two directions count as equal within this angle, and two points within this fraction of a length.
# The value allows for mesh files that hold coordinates to only about seven digits.
ALIGNED = 1e-6
# The search for a nearest point starts from samples at these parameters. They cluster at the ends
# of an arc, because the neighbouring arc may be much shorter.
_SEARCHED = np.sort(np.r_[0.5, 0.5 * 0.3 ** np.arange(1, 16), 1 - 0.5 * 0.3 ** np.arange(1, 16)])


class Boundary:
    """The boundaries of the regions of a mesh, as directed *arcs*.

    An arc is a side of a cell, directed so that the cell lies on its left. A facet of a wall gives
    one arc, and a facet of an interface gives two opposite ones. The order of the arcs does not
    depend on the partition. The constructor is collective, and arrays have one entry per arc unless
    a shape is stated.

    Args:
        sides: This rank's cells.
        marked: The mask ``(cells, S)`` of the sides that become arcs. It must hold the whole
            boundary of the mesh, and both sides of each interface.

    Attributes:
        starts, ends: The points between which an arc runs.
        vertices: The number of the vertex at the start of an arc.
        curve: The index of an arc's curve in the curve table, or -1 if it is straight.
        opposite: The other arc of the same interface facet, or -1 on a wall.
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
        """Order by direction the arcs that leave the end vertex of each arc.

        Args:
            last_vertices: The number of the vertex at the end of each arc.

        Returns:
            For each arc, the first leaving arc clockwise from its reversed chord, which continues
            the loop; and the leaving arc along that chord, which is meaningful only on an
            interface.
        """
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
        """Return the value on each arc, from values on each rank's sides or cells. Collective.

        ``values`` has the shape ``(cells, S, ...)`` or ``(cells,)``.
        """
        own = values[np.nonzero(self._marked)[0]] if values.ndim == 1 else values[self._marked]
        if self.comm.size > 1:  # Pickling these arrays would show in a small serial solve.
            own = np.concatenate(self.comm.allgather(own))
        return own[self._order]

    def sum_in_cells(self, values: Array) -> Array:
        """Sum values ``(arcs, k)`` over the arcs of each owned cell, giving ``(cells, k)``."""
        sums = np.zeros((len(self._marked), values.shape[1]), dtype=values.dtype)
        np.add.at(sums, np.nonzero(self._marked)[0], values[self.of_sides[self._marked]])
        return sums

    def points(self, arcs: Array, t: Array) -> Array:
        """Return the points ``(m, q)`` of m arcs at ``t`` in [0, 1], ``(m, q)`` or ``(q,)``."""
        return self._patch.points(2 * arcs, t)

    def tangents(self, arcs: Array, t: Array) -> Array:
        """Return the derivatives ``(m, q)`` of `points` with respect to ``t``."""
        return self._patch.tangents(2 * arcs, t)

    def normals(self, arcs: Array, t: Array) -> Array:
        """Return the unit normals ``(m, q)`` at `points`, which point out of the arcs' cells."""
        tangents = self.tangents(arcs, np.clip(t, END_INSET, 1 - END_INSET))
        return -1j * tangents / np.abs(tangents)

    def mask(self, arcs: Array) -> Array:
        """Return the mask ``(cells, S)`` of this rank's sides that are among the given arcs."""
        return np.isin(self.of_sides, arcs)

    def are_straight(self, arcs: Array) -> Array:
        """Mark which of the given arcs are straight, even if they are stored as curves."""
        chords = (self.ends - self.starts)[arcs, None]
        offsets = self.points(arcs, np.array([0.2, 0.5, 0.7])) - self.starts[arcs, None]
        return np.abs((offsets / chords).imag).max(axis=1, initial=0) < ALIGNED

    def nearest(self, arcs: Array, points: Array) -> tuple[Array, Array, Array]:
        """Find the nearest point on a set of arcs to each of some points z.

        The Gauss–Newton iteration ``t ← t + Re((z − γ(t)) / γ'(t))`` on an arc γ starts from each
        of the four nearest samples, and the best result is kept.

        Args:
            arcs: The indices of the arcs to search.
            points: The points z, ``(m,)``.

        Returns:
            The nearest arc, the parameter on it and the distance, each ``(m,)``.
        """
        samples = self.points(arcs, _SEARCHED)
        index = KDTree(as_rows(samples.ravel())).query(as_rows(points), [1, 2, 3, 4])[1]
        on, t = (
            arcs[index.ravel() // len(_SEARCHED)],
            _SEARCHED[index.ravel() % len(_SEARCHED), None],
        )
        targets = points.repeat(index.shape[1])[:, None]
        for _ in range(8 if (self.curve[arcs] >= 0).any() else 1):
            t = np.clip(t + ((targets - self.points(on, t)) / self.tangents(on, t)).real, 0, 1)
        gaps = np.abs(targets - self.points(on, t)).reshape(index.shape)
        best = gaps.argmin(axis=1) + index.shape[1] * np.arange(len(points))
        return on[best], t[best, 0], gaps.ravel()[best]

    @cached_property
    def lengths(self) -> Array:
        """The length of each arc, approximated by that of an inscribed polygon of eight chords."""
        points = self.points(np.arange(len(self)), np.linspace(0, 1, 9))
        return np.abs(np.diff(points)).sum(axis=1)

    @cached_property
    def angles(self) -> Array:
        """The interior angle of the region at the start of each arc.

        It is measured anticlockwise from the arc to the preceding one, so it is π where the
        boundary is smooth, 0 at a cusp and 2π at the tip of a slit.
        """
        t = np.array([END_INSET, 1 - END_INSET, 2 * END_INSET, 1 - 2 * END_INSET])
        near, further = np.split(self.normals(np.arange(len(self)), t).T, 2)
        # Without this extrapolation to the ends, a smooth curve would kink at every vertex.
        first, last = near**2 / further
        chords = self.ends - self.starts
        # The chords tell a cusp from the tip of a slit, where the tangents cannot.
        rough = 2 * np.pi - (np.angle(-chords / chords[self.preceding]) + 1e-6) % (2 * np.pi)
        return rough + np.angle(-last[self.preceding] / first * np.exp(-1j * rough))
