"""`Sides` gives the measures, the neighbours and the quadrature of the sides of owned cells."""

from functools import cached_property
from itertools import combinations

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.geometry.cellmap import REFERENCE_CORNERS, gauss, map_reference
from dolfinx_pwdg.geometry.patch import END_INSET, Patch
from dolfinx_pwdg.tools.arrays import Array, groups
from dolfinx_pwdg.tools.communicators import library_comm
from dolfinx_pwdg.tools.parallel import Route, count, largest, offset, shared_errors
from dolfinx_pwdg.tools.userdata import where

# The tangent of a curved side is sampled at these parameters.
_TANGENT_SAMPLES = np.linspace(END_INSET, 1 - END_INSET, 17)
# An angle between this and 0 is taken for an inexactly measured cusp, and not for nearly 2π.
_CUSP = -0.1
# Three corners are in line if their triangle's height is below this share of its base.
_COLLINEAR = 1e-8


class Sides:
    """This rank's n cells, joined to those of the other ranks. The constructor is collective.

    The two cells of an interior facet have a side each; each is the other's *neighbour*.

    Args:
        comm: The ranks that share the cells.
        patch: This rank's cells.
        cut: A mask ``(n, S)`` of both sides of some interior facets, which are cut open to become
            the two faces of a slit.

    Attributes:
        vertices: The vertex number of each corner, ``(n, S)``. A vertex on a cut gets a separate
            number for each fan of cells that is still connected round it.
        neighbour_rank: The rank that owns each side's neighbour, or -1 on the boundary.
        neighbour_side: The neighbour's flat index on that rank.
        ascending: Whether a side runs from the lower vertex number to the higher.
    """

    def __init__(self, comm: MPI.Comm, patch: Patch, cut: Array | None = None) -> None:
        self.comm: MPI.Comm = library_comm(comm)
        self.patch = patch
        self.corners, self.vertices, self.curve = patch.corners, patch.vertices, patch.curve
        self.points = patch.points
        self.ascending = patch.vertices < np.roll(patch.vertices, -1, axis=1)
        self.neighbour_rank, self.neighbour_side = self._find_neighbours()
        if cut is not None:
            self.neighbour_rank[cut] = self.neighbour_side[cut] = -1
        ranks = self.neighbour_rank.ravel()
        self._local = np.flatnonzero(ranks == comm.rank)
        self._shared = np.flatnonzero((ranks >= 0) & (ranks != comm.rank))
        self._to_neighbours = Route(self.comm, ranks[self._shared])
        self._arrivals = self._to_neighbours.forward(self.neighbour_side.ravel()[self._shared])
        if cut is not None:
            self.vertices = self._split_vertices(cut)

    def _split_vertices(self, cut: Array) -> Array:
        """Return vertex numbers ``(n, S)`` that differ between the fans of cells at a cut.

        Each corner on the cut gets a new number. The least number then spreads across the uncut
        facets until it fills its fan.
        """
        on_cut = self.sum_at_vertices(cut.astype(int)) > 0
        first = largest(self.comm, self.vertices) + 1 + offset(self.comm, on_cut.sum())
        numbers = self.vertices.copy()
        numbers[on_cut] = first + np.arange(on_cut.sum())
        inside = self.neighbour_rank >= 0
        while True:
            ends = np.stack([numbers, np.roll(numbers, -1, axis=1)], axis=-1)
            # Neighbours run in opposite directions.
            ends = np.where(inside[..., None], self.across(ends)[..., ::-1], ends)
            least = np.minimum(numbers, np.minimum(ends[..., 0], np.roll(ends[..., 1], 1, axis=1)))
            if not count(self.comm, least != numbers):
                return numbers
            numbers = least

    def _find_neighbours(self) -> tuple[Array, Array]:
        """Return the rank and the flat index of each side's neighbour, or -1, each ``(n, S)``.

        Each side is sent to the rank given by its lower vertex number modulo the number of ranks,
        where it meets its neighbour.
        """
        following = np.roll(self.vertices, -1, axis=1)
        low, high = np.minimum(self.vertices, following), np.maximum(self.vertices, following)
        flat = np.arange(low.size).reshape(low.shape)
        rows = np.stack([low, high, self.ascending, 0 * flat + self.comm.rank, flat], axis=-1)
        route = Route(self.comm, low.ravel() % self.comm.size)
        met = route.forward(rows.reshape(-1, 5))
        order = np.lexsort(met[:, 2::-1].T)
        same = (met[order[1:], :2] == met[order[:-1], :2]).all(axis=1)
        first, second = order[:-1][same], order[1:][same]
        neighbours = np.full((len(met), 2), -1)
        neighbours[first], neighbours[second] = met[second, 3:], met[first, 3:]
        # Neighbours pass through their facet in opposite directions.
        neighbours[first[met[first, 2] == met[second, 2]]] = -2
        ranks, sides = route.backward(neighbours).T.reshape(2, *low.shape)
        with shared_errors(self.comm):
            if (ranks == -2).any():
                raise ValueError(
                    f"Cells overlap at {where(self.corners[ranks == -2][0])}: one is inverted or "
                    "repeated. Make the mesh again."
                )
        return ranks, sides

    def of_cells(self, cells: Array) -> Array:
        """Return the flat indices of all sides of the given cells, cell by cell."""
        per_cell = self.corners.shape[1]
        return (cells[:, None] * per_cell + np.arange(per_cell)).ravel()

    def across(self, values: Array) -> Array:
        """Give each side its neighbour's entry of ``values``, ``(n, S, ...)``. Collective.

        A side that has no neighbour keeps its own entry.
        """
        own = values.reshape(self.neighbour_side.size, *values.shape[2:])
        result = own.copy()
        result[self._local] = own[self.neighbour_side.ravel()[self._local]]
        result[self._arrivals] = self._to_neighbours.forward(own[self._shared])
        return result.reshape(values.shape)

    def sum_at_vertices(self, values: Array) -> Array:
        """Sum ``values``, ``(n, S, ...)``, over the corners that share a vertex. Collective.

        Each corner receives the sum of its vertex, so the result has the same shape.
        """
        route = Route(self.comm, self.vertices.ravel() % self.comm.size)
        distinct, index = np.unique(route.forward(self.vertices.ravel()), return_inverse=True)
        sums = np.zeros((len(distinct), *values.shape[2:]), dtype=np.result_type(values, int))
        np.add.at(
            sums, index, route.forward(values.reshape(self.neighbour_side.size, *values.shape[2:]))
        )
        return route.backward(sums[index]).reshape(values.shape)

    @cached_property
    def centers(self) -> Array:
        """The image ``(n,)`` of the reference cell's centre; a straight triangle's centroid."""
        middle = REFERENCE_CORNERS[self.corners.shape[1]].mean(keepdims=True)
        centers, curved = self.corners.mean(axis=1), np.flatnonzero((self.curve >= 0).any(axis=1))
        centers[curved] = map_reference(self.patch, curved, middle)[:, 0]
        return centers

    @cached_property
    def _curved_tangents(self) -> Array:
        return self.patch.tangents(np.flatnonzero(self.curve >= 0), _TANGENT_SAMPLES)

    @cached_property
    def lengths(self) -> Array:
        """The length of each straight side, and the bound ``max |dx/dt|`` for a curved one."""
        lengths = np.abs(np.roll(self.corners, -1, axis=1) - self.corners)
        lengths[self.curve >= 0] = np.abs(self._curved_tangents).max(axis=1)
        return lengths

    @cached_property
    def turning(self) -> Array:
        """The total absolute angle through which each side's tangent turns, ``(n, S)``."""
        turning, tangents = np.zeros(self.curve.shape), self._curved_tangents
        steps = np.angle(tangents[:, 1:] * tangents[:, :-1].conj())
        turning[self.curve >= 0] = np.abs(steps).sum(axis=1)
        return turning

    @cached_property
    def angles(self) -> Array:
        """The interior angle between the tangents at each corner, ``(n, S)``."""
        leaving = np.roll(self.corners, -1, axis=1) - self.corners
        arriving = leaving.copy()
        leaving[self.curve >= 0], arriving[self.curve >= 0] = self._curved_tangents[:, [0, -1]].T
        angles = np.angle(-np.roll(arriving, 1, axis=1) * leaving.conj())
        return np.where(angles < _CUSP, angles + 2 * np.pi, angles)

    @cached_property
    def boundary_points(self) -> Array:
        """Points ``(n, q)`` of each cell's boundary, enough to measure the cell's extent."""
        if (self.curve < 0).all():
            return self.corners
        points = self.points(np.arange(self.corners.size), np.arange(6) / 6)
        return points.reshape(len(self.corners), -1)

    @cached_property
    def enclosing_discs(self) -> tuple[Array, Array]:
        """The centres and the radii of nearly the smallest discs that contain the cells.

        A Trefftz space does not depend on its centre, but is best conditioned about this one.
        The candidates are the cell's centre, the midpoint of any two corners, and the circumcentre
        of any three. Both results have shape ``(n,)``.
        """
        corners = (self.corners - self.centers[:, None]).T
        boundary_points = self.boundary_points - self.centers[:, None]
        candidates = [0 * corners[0], *((a + b) / 2 for a, b in combinations(corners, 2))]
        for a, b, c in combinations(corners, 3):
            w = (c - a) / (b - a)
            height = np.where(np.abs(w.imag) > _COLLINEAR, w.imag, np.inf)
            candidates.append(a + (b - a) * (w - np.abs(w) ** 2) / (2 * height) / 1j)
        radii = np.array(
            [np.abs(boundary_points - center[:, None]).max(axis=1) for center in candidates]
        )
        best = radii.argmin(axis=0), np.arange(len(boundary_points))
        return self.centers + np.array(candidates)[best], radii[best]

    def quadrature(self, flat_sides: Array, orders: Array) -> tuple[Array, Array, Array]:
        """Return Gauss–Legendre rules for ``∫ ds`` on some sides.

        Two neighbours list the same points in the same order, if their rules have the same size.

        Args:
            flat_sides: The flat indices of m sides.
            orders: The number of points on each, ``(m,)``.

        Returns:
            The points, the outward unit normals and the weights, each ``(m, max(orders))``. Shorter
            rules are padded with zero weights.
        """
        t = np.full((len(flat_sides), orders.max(initial=1)), 0.5)
        weights = np.zeros_like(t)
        for same in groups(orders):
            order = int(orders[same[0]])
            t[same, :order], weights[same, :order] = gauss(order)
            t[same, order:] = t[same, :1]
        t = np.where(self.ascending.ravel()[flat_sides, None], t, 1 - t)
        tangents = self.patch.tangents(flat_sides, t)
        speeds = np.abs(tangents)
        return self.points(flat_sides, t), -1j * tangents / speeds, weights * speeds


def extent(sides: Sides) -> float:
    """Return the length of the longer edge of the domain's bounding box. Collective."""
    x, y = sides.boundary_points.real, sides.boundary_points.imag
    own = [values.max(initial=-np.inf) for values in (x, -x, y, -y)]
    return float(np.max(sides.comm.allgather(own), axis=0).reshape(2, 2).sum(axis=1).max())
