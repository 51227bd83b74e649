"""Where the mesh of a user's form meets our curve. The two need share no vertex."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import basix
from dolfinx import fem

from dolfinx_pwdg.geometry import bridge
from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.projection import Feet, Intervals, project
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array

# Two chords of one curve that meet at the angle θ are within about θ/4 of their length of each
# other. Twice that is allowed, and that share of a facet for the rounding of a mesh file.
_SAG, _ROUNDING = 0.5, 1e-4
# Gauss points on each stretch of the curve that tell whether it is met.
_PROBES = 4


class Probes(NamedTuple):
    """Points of our curve, each with its arc, its weight and its foot on the user's boundary."""

    arcs: Array
    points: Array
    weights: Array
    feet: Feet
    met: Array


@dataclass(frozen=True)
class Contact:
    """The whole boundary of a space's mesh, on every rank. Its methods are not collective.

    Attributes:
        outline: Its facets.
        nodes: The numbers of the nodes that each facet may feel, ``(facets, b)``.
        basis: Gives their functions ``(m, b)`` on some facets, at a parameter each.
        degree: That of those functions.
        components: The unknowns at a node: 1, or 2 for a vector.
        size: The number of all unknowns.
        beyond: Whether the mesh lies beyond our curves, rather than in our domain.
    """

    boundary: Boundary
    nodes: Array
    basis: Callable[[Array, Array], Array]
    degree: int
    components: int
    size: int
    beyond: bool = True

    @classmethod
    def of(cls, space: "fem.FunctionSpace[Any]") -> "Contact":
        """That of a Lagrange space. Collective."""
        mesh, dofmap, element = space.mesh, space.dofmap, space.ufl_element().basix_element
        sides = Sides(mesh.comm, bridge.patch_of(mesh))
        boundary, (cells, count) = Boundary(sides, sides.neighbour_rank < 0), sides.corners.shape
        local = np.ascontiguousarray(dofmap.list[:cells], dtype=np.int32)
        nodes = dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape)
        nodes = boundary.gather(np.broadcast_to(nodes[:, None], (cells, count, local.shape[1])))
        # A patch may list the corners in another order than the mesh does.
        gaps = np.abs(sides.corners[..., None] - bridge.owned_nodes(mesh)[:, None, :count])
        corners = basix.geometry(element.cell_type)[gaps.argmin(axis=2)]
        starts, ends = boundary.gather(corners), boundary.gather(np.roll(corners, -1, axis=1))

        def basis(facets: Array, t: Array) -> Array:
            reference = starts[facets] + t[:, None] * (ends - starts)[facets]
            return element.tabulate(0, reference)[0, :, :, 0]

        block = dofmap.index_map_bs
        return cls(
            boundary, nodes, basis, element.degree, block, block * dofmap.index_map.size_global
        )

    def _cut(self, ours: Boundary, intervals: Intervals) -> Intervals:
        """Some intervals of our curve, cut again where the user's facets end."""
        arcs = np.unique(intervals.arcs)
        vertices = project(ours, arcs, self.boundary.starts)
        on = vertices.arcs >= 0
        cuts = np.append(intervals.starts, vertices.parameters[on])
        return Intervals.of(arcs, np.append(intervals.arcs, vertices.arcs[on]), cuts)

    def _feet(self, ours: Boundary, arcs: Array, t: Array) -> tuple[Array, Array, Feet]:
        points, normals = ours.points(arcs, t[:, None])[:, 0], ours.normals(arcs, t[:, None])[:, 0]
        facing = normals if self.beyond else -normals
        return (
            points,
            normals,
            project(self.boundary, np.arange(len(self.boundary)), points, facing),
        )

    def probe(self, ours: Boundary, arcs: Array) -> Probes:
        """Whether the mesh lies beyond some arcs, as nearly as its chords and ours allow."""
        whole = Intervals(arcs, np.zeros(len(arcs)), np.ones(len(arcs)))
        arcs, t, weights = self._cut(ours, whole).quadrature(ours, _PROBES)
        points, normals, feet = self._feet(ours, arcs, t)
        found, theirs = feet.arcs >= 0, self.boundary
        angles = np.abs(
            np.angle(-theirs.normals(feet.arcs, feet.parameters[:, None])[:, 0] / normals)
        )
        widest = np.zeros(len(theirs))
        np.maximum.at(widest, feet.arcs[found], angles[found])
        chords = np.maximum(theirs.lengths[feet.arcs], ours.lengths[arcs] * (ours.curve[arcs] < 0))
        met = feet.gaps <= _SAG * chords * widest[feet.arcs] + _ROUNDING * theirs.lengths[feet.arcs]
        # Past the end of a facet, a gap is no sag.
        met &= (feet.parameters % 1 > 0) | (widest[feet.arcs] > _ROUNDING)
        met |= found & (weights < _ROUNDING * theirs.lengths[feet.arcs])
        return Probes(arcs, points, weights, feet, met)

    def traces(
        self, ours: Boundary, intervals: Intervals, order: int
    ) -> tuple[Array, Array, sparse.csr_array]:
        """A rule on our curve: its arcs, its parameters, and the weighted basis ``(m, size)``.

        Of a vector that is the part along our normal.
        """
        rule = self._cut(ours, intervals).quadrature(ours, order + self.degree // 2)
        arcs, t, weights = rule
        _, normals, (facets, shares, _) = self._feet(ours, arcs, t)
        values = self.basis(facets, shares)
        values = np.where(np.abs(values) > 1e-13, values * weights[:, None], 0)[..., None]
        if self.components == 2:
            values = values * np.stack([normals.real, normals.imag], axis=1)[:, None]
        columns = self.components * self.nodes[facets, :, None] + np.arange(self.components)
        rows = np.arange(len(t) + 1) * values[0].size
        matrix = sparse.csr_array((values.ravel(), columns.ravel(), rows), (len(t), self.size))
        matrix.eliminate_zeros()
        return arcs, t, matrix
