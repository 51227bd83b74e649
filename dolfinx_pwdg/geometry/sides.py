"""The sides of this rank's cells: their measures, their neighbours, and their quadrature."""

from functools import cached_property
from itertools import combinations

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.geometry.cellmap import REFERENCE_CORNERS, gauss, map_reference
from dolfinx_pwdg.geometry.patch import Patch
from dolfinx_pwdg.tools.arrays import Array, groups
from dolfinx_pwdg.tools.communicators import library_comm
from dolfinx_pwdg.tools.parallel import Route, count, largest, offset, shared_errors
from dolfinx_pwdg.tools.userdata import where

# Where a curved side's tangent is sampled. The ends are avoided, since a curve may have a corner.
_TANGENT_SAMPLES = np.linspace(1e-7, 1 - 1e-7, 17)
# An angle between this and 0 is that of a cusp, measured inexactly, and not one of nearly 2π.
_CUSP = -0.1
# Three corners are in line if their triangle's height is below this share of its base.
_COLLINEAR = 1e-8


class Sides:
    """A patch of owned cells, joined to those of the other ranks. Making one is collective.

    The two cells of an interior facet have a side each; each is the other's *neighbour*.

    Args:
        comm: The ranks that share the cells.
        patch: This rank's cells.
        cut: Marks both sides of some interior facets, which become the banks of a slit.

    Attributes:
        vertices: The patch's vertex numbers; but a vertex on a cut has one for each fan of cells.
        neighbour_rank: For each side, the rank that owns its neighbour, or -1 on the boundary.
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
        """Each corner on the cut gets a new number, and the least spreads through its fan."""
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
        """Neighbours meet on the rank that the lower of their two vertex numbers names."""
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
        """The flat indices of all sides of some cells, cell by cell."""
        per_cell = self.corners.shape[1]
        return (cells[:, None] * per_cell + np.arange(per_cell)).ravel()

    def across(self, values: Array) -> Array:
        """Values ``(n, S, ...)`` of each side's neighbour; its own if it has none. Collective."""
        own = values.reshape(self.neighbour_side.size, *values.shape[2:])
        result = own.copy()
        result[self._local] = own[self.neighbour_side.ravel()[self._local]]
        result[self._arrivals] = self._to_neighbours.forward(own[self._shared])
        return result.reshape(values.shape)

    def sum_at_vertices(self, values: Array) -> Array:
        """At each corner, the sum of values ``(n, S, ...)`` over its vertex. Collective."""
        route = Route(self.comm, self.vertices.ravel() % self.comm.size)
        distinct, index = np.unique(route.forward(self.vertices.ravel()), return_inverse=True)
        sums = np.zeros((len(distinct), *values.shape[2:]), dtype=np.result_type(values, int))
        np.add.at(
            sums, index, route.forward(values.reshape(self.neighbour_side.size, *values.shape[2:]))
        )
        return route.backward(sums[index]).reshape(values.shape)

    @cached_property
    def centers(self) -> Array:
        """The image of the reference cell's centre: the centroid of a straight triangle."""
        middle = REFERENCE_CORNERS[self.corners.shape[1]].mean(keepdims=True)
        centers, curved = self.corners.mean(axis=1), np.flatnonzero((self.curve >= 0).any(axis=1))
        centers[curved] = map_reference(self.patch, curved, middle)[:, 0]
        return centers

    @cached_property
    def _curved_tangents(self) -> Array:
        return self.patch.tangents(np.flatnonzero(self.curve >= 0), _TANGENT_SAMPLES)

    @cached_property
    def lengths(self) -> Array:
        """Of each side; for a curve, its top speed in the parameter, which is no less."""
        lengths = np.abs(np.roll(self.corners, -1, axis=1) - self.corners)
        lengths[self.curve >= 0] = np.abs(self._curved_tangents).max(axis=1)
        return lengths

    @cached_property
    def turning(self) -> Array:
        """The angle through which each side's tangent turns, to and fro."""
        turning, tangents = np.zeros(self.curve.shape), self._curved_tangents
        steps = np.angle(tangents[:, 1:] * tangents[:, :-1].conj())
        turning[self.curve >= 0] = np.abs(steps).sum(axis=1)
        return turning

    @cached_property
    def angles(self) -> Array:
        """The interior angle at each corner, between the tangents."""
        leaving = np.roll(self.corners, -1, axis=1) - self.corners
        arriving = leaving.copy()
        leaving[self.curve >= 0], arriving[self.curve >= 0] = self._curved_tangents[:, [0, -1]].T
        angles = np.angle(-np.roll(arriving, 1, axis=1) * leaving.conj())
        return np.where(angles < _CUSP, angles + 2 * np.pi, angles)

    @cached_property
    def boundary_points(self) -> Array:
        """Enough points of each cell's boundary to measure its extent."""
        if (self.curve < 0).all():
            return self.corners
        points = self.points(np.arange(self.corners.size), np.arange(6) / 6)
        return points.reshape(len(self.corners), -1)

    @cached_property
    def enclosing_discs(self) -> tuple[Array, Array]:
        """Centres and radii of nearly the smallest discs that hold the cells.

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
        """Gauss points, outward normals and weights ``(m, q)``; shorter rules end in zero weights.

        Neighbours list the same points in the same order.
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
    """The longer edge of the box round the domain. Collective."""
    x, y = sides.boundary_points.real, sides.boundary_points.imag
    own = [values.max(initial=-np.inf) for values in (x, -x, y, -y)]
    return float(np.max(sides.comm.allgather(own), axis=0).reshape(2, 2).sum(axis=1).max())
