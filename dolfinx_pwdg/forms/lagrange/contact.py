"""Quadrature on a coupling interface, between our boundary and a finite element mesh.

The two meshes need share no vertex. So our arcs are cut wherever a facet of the other mesh ends,
and each quadrature point is projected on to the nearest facet, where the basis is evaluated.
"""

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
# other. A gap of twice that is allowed.
_SAG = 0.5
# A gap of this share of a facet is always allowed, since a mesh file rounds its coordinates.
_ROUNDING = 1e-4


class Probes(NamedTuple):
    """The result of testing, at m points of our boundary, whether the other mesh lies there.

    Attributes:
        arcs: The arc of our boundary that holds each point, ``(m,)``.
        points: The points x + iy.
        weights: Their quadrature weights.
        feet: Their projections on the boundary of the other mesh.
        met: Marks the points at which the gap is small enough for the two to be one curve.
    """

    arcs: Array
    points: Array
    weights: Array
    feet: Feet
    met: Array


@dataclass(frozen=True)
class Contact:
    """The basis of a finite element space on the whole boundary of its mesh.

    Every rank holds all of it, so no method but `of` is collective.

    Attributes:
        boundary: The boundary facets of the mesh.
        nodes: The global numbers of the b nodes whose basis functions may be nonzero on each
            facet, ``(facets, b)``.
        basis: A function that takes facets ``(m,)`` and a parameter on each, and returns the
            values of those basis functions, ``(m, b)``.
        degree: The polynomial degree of the basis.
        components: The number of unknowns at a node: 1 for a scalar, and 2 for a vector.
        size: The number of all unknowns of the space.
        beyond: Whether the mesh lies on the far side of our boundary, as that of a user's form
            does, rather than inside our domain.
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
        """Gather the boundary and the basis of a DOLFINx Lagrange space. Collective."""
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
        """Cut intervals of our boundary at the projections of the other mesh's vertices."""
        arcs = np.unique(intervals.arcs)
        vertices = project(ours, arcs, self.boundary.starts)
        on = vertices.arcs >= 0
        cuts = np.append(intervals.starts, vertices.parameters[on])
        return Intervals.of(arcs, np.append(intervals.arcs, vertices.arcs[on]), cuts)

    def _feet(self, ours: Boundary, arcs: Array, t: Array) -> tuple[Array, Array, Feet]:
        """Return points of our boundary, their normals, and their feet on the other boundary."""
        points, normals = ours.points(arcs, t[:, None])[:, 0], ours.normals(arcs, t[:, None])[:, 0]
        facing = normals if self.beyond else -normals
        return (
            points,
            normals,
            project(self.boundary, np.arange(len(self.boundary)), points, facing),
        )

    def probe(self, ours: Boundary, arcs: Array) -> Probes:
        """Test whether the mesh meets some arcs of our boundary.

        A gap is allowed as far as the straight facets of either mesh explain it.
        """
        whole = Intervals(arcs, np.zeros(len(arcs)), np.ones(len(arcs)))
        arcs, t, weights = self._cut(ours, whole).quadrature(ours, 4)
        points, normals, feet = self._feet(ours, arcs, t)
        found, theirs = feet.arcs >= 0, self.boundary
        angles = np.abs(
            np.angle(-theirs.normals(feet.arcs, feet.parameters[:, None])[:, 0] / normals)
        )
        widest = np.zeros(len(theirs))
        np.maximum.at(widest, feet.arcs[found], angles[found])
        chords = np.maximum(theirs.lengths[feet.arcs], ours.lengths[arcs] * (ours.curve[arcs] < 0))
        met = feet.gaps <= _SAG * chords * widest[feet.arcs] + _ROUNDING * theirs.lengths[feet.arcs]
        # A point that projects on to the end of a parallel facet lies past that facet, not over it.
        met &= (feet.parameters % 1 > 0) | (widest[feet.arcs] > _ROUNDING)
        # An interval that is as short as the rounding of the vertices decides nothing.
        met |= found & (weights < _ROUNDING * theirs.lengths[feet.arcs])
        return Probes(arcs, points, weights, feet, met)

    def traces(
        self, ours: Boundary, intervals: Intervals, order: int
    ) -> tuple[Array, Array, sparse.csr_array]:
        """Tabulate the basis, times the weights, at a Gauss rule on intervals of our boundary.

        For a vector space the table holds the component along our normal.

        Args:
            ours: Our boundary.
            intervals: The parts of its arcs over which to integrate.
            order: The number of Gauss points that the other factor of the integrand needs on an
                interval. Half the degree of the basis is added to it.

        Returns:
            The arc and the parameter of each of the m points, and the table ``(m, size)``.
        """
        rule = self._cut(ours, intervals).quadrature(ours, order + self.degree // 2)
        arcs, t, weights = rule
        _, normals, (facets, shares, _) = self._feet(ours, arcs, t)
        values = self.basis(facets, shares)
        # The basis functions of nodes off the facet are zero there but for rounding.
        values = np.where(np.abs(values) > 1e-13, values * weights[:, None], 0)[..., None]
        if self.components == 2:
            values = values * np.stack([normals.real, normals.imag], axis=1)[:, None]
        columns = self.components * self.nodes[facets, :, None] + np.arange(self.components)
        rows = np.arange(len(t) + 1) * values[0].size
        matrix = sparse.csr_array((values.ravel(), columns.ravel(), rows), (len(t), self.size))
        matrix.eliminate_zeros()
        return arcs, t, matrix
