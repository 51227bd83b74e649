"""The Galerkin matrices of continuous Lagrange elements, and their static condensation.

Lagrange elements take the cells in which no exact solutions of the equation are known. The flux
``q = ∂n u / ρ`` on the boundary of that region comes from the condition of a wall, or from the
waves beyond a coupling interface. For every test function v,

    ∫ (∇u·∇v − κ² u v) / ρ − ∮ q v = ∫ f v / ρ.

In the shapes below, n counts this rank's cells of the region, b the basis functions of a cell, q
the quadrature points of a cell, and k the cases, each of which is a set of sources.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dolfinx_pwdg.forms.lagrange.contact import Contact
from dolfinx_pwdg.forms.lagrange.system import Entries, Part
from dolfinx_pwdg.forms.lagrange.walls import Walls
from dolfinx_pwdg.geometry.blending import blended, pulled_back
from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.search import find
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.media import Media, borders, numbers_of
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.spaces.lagrange.element import CellRule, Lagrange, lagrange, raising
from dolfinx_pwdg.tools.arrays import Array, cross, product
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.memory import require_memory
from dolfinx_pwdg.tools.parallel import Route, offset, shared_errors, summed
from dolfinx_pwdg.tools.userdata import where


class Integrands(NamedTuple):
    """The data of the weak form at the points of a rule on the reference triangle.

    Attributes:
        coefficients: G₁₁, G₁₂, G₂₂ and m, as `Lagrange.matrices` takes them, ``(n, q, 4)``.
        sources: ``f / ρ`` times the Jacobian, ``(n, q, k)``. The last axis is empty if no case has
            a volume source.
    """

    coefficients: Array
    sources: Array


class LagrangeRegion:
    """The matrices and the loads of Lagrange elements on some cells of a mesh.

    Making one is collective, and so are its methods unless they say otherwise.

    Args:
        model: The problem, on a mesh of triangles.
        media: Its coefficients and sources.
        marked: Marks the cells of the region among this rank's cells.
        degree: The degree of the elements.

    Attributes:
        cells: The indices of the region's cells in the model's mesh, ``(n,)``.
        sides: The mesh that consists of these cells alone.
        coupling: Marks the sides ``(n, 3)`` that lie on the coupling interface to the waves.
        walls: The terms of the boundary conditions.
        matrices: The matrix of each cell, with the local terms of its walls, ``(n, b, b)``.
        loads: The load vectors of each cell, ``(n, b, k)``.
    """

    def __init__(self, model: Model, media: Media, marked: Array, degree: int) -> None:
        self.comm, self.element, self._media = model.comm, lagrange(degree), media
        self.cells = cells = np.flatnonzero(marked)
        size, whole = len(self.element.nodes), model.geometry.sides
        # Condensation holds about four complex copies of the matrices, of 16 bytes an entry.
        require_memory(self.comm, 4 * 16 * len(cells) * size**2, "The region of Lagrange elements")
        patch = replace(whole.patch, cell_data=numbers_of(model)).take(cells)
        cut = model.inner_walls[cells] if self.comm.allreduce(model.inner_walls.sum()) else None
        self.sides, self.coupling = Sides(self.comm, patch, cut), borders(whole, marked)[cells]

        rule = self.element.rule
        self._integrands = self._sampled(rule)
        self.matrices = self.element.matrices(self.comm, self._integrands.coefficients)
        self.loads = np.zeros((len(cells), size, len(media.cases)), dtype=complex)
        if self._integrands.sources.shape[2]:
            self.loads += product(rule.basis[0].T * rule.weights, self._integrands.sources)
        self._add_point_sources()
        self.walls = Walls(model, media, self.sides, cells, self.element)
        self.matrices = self.walls.add_to(self.matrices, self.loads)

    def _sampled(self, rule: CellRule) -> Integrands:
        """Evaluate the data at the points of a rule, pulled back to the reference triangle."""
        cells = np.arange(len(self.cells))
        points, along_xi, along_eta = blended(self.sides.patch, cells, rule.points)
        jacobians = cross(along_xi, along_eta)
        with shared_errors(self.comm):
            if (jacobians <= 0).any():
                raise ConvergenceError(
                    f"A curved cell folds over at {where(points[jacobians <= 0][0])}. Make the "
                    "cells there smaller, or let the curves meet at an angle."
                )
        k, rho, sources = self._media.at(self.sides, cells, points)
        metric = abs(along_eta) ** 2, -(along_xi * along_eta.conj()).real, abs(along_xi) ** 2
        coefficients = np.stack([*(g / jacobians for g in metric), k**2 * jacobians], axis=-1)
        return Integrands(coefficients / rho[..., None], sources * (jacobians / rho)[..., None])

    def _add_point_sources(self) -> None:
        """Add ``amplitude · v(x₀) / ρ(x₀)`` to the loads of the cell that holds each source x₀."""
        for source, case in self._media.point_sources:
            point = np.array([source.singular_point])
            places = find(self.sides, point)
            cells = places.cells[places.ranks == self.comm.rank]
            points = point[None][: len(cells)]
            _, density = self._media.materials(self.sides, cells, points)
            if len(cells):
                basis = self.element.basis(pulled_back(self.sides.patch, cells, points)[0])[0]
                self.loads[cells, :, case] += source.amplitude / density * basis

    def quadrature_errors(self, coefficients: Array) -> Array:
        """Return the change of each cell's residual ``(n, b, k)`` under a finer quadrature rule.

        Args:
            coefficients: The Dubiner coefficients of the solution, ``(n, b, k)``.
        """
        values = product(self.element.from_dubiner.T, coefficients)

        def residual(rule: CellRule, integrands: Integrands) -> Array:
            u, u_xi, u_eta = (product(table, values) for table in rule.basis)
            g11, g12, g22, m = np.moveaxis(integrands.coefficients, -1, 0)[..., None]
            mass = m * u + (integrands.sources if integrands.sources.shape[2] else 0)
            terms = mass, -g11 * u_xi - g12 * u_eta, -g12 * u_xi - g22 * u_eta
            pairs = zip(rule.basis, terms, strict=True)
            return np.sum([product(table.T * rule.weights, term) for table, term in pairs], axis=0)

        coarse, fine = self.element.rule, self.element.finer_rule
        return residual(fine, self._sampled(fine)) - residual(coarse, self._integrands)

    def rounding_errors(self, coefficients: Array) -> Array:
        """Estimate the residual ``(n, b, k)`` that rounding in the cell matrices A causes.

        The estimate is ``ε |A_ii| u_i``, with no random sign, because congruent cells are rounded
        alike, so that their errors add up. The method is not collective.

        Args:
            coefficients: The Dubiner coefficients of the solution, ``(n, b, k)``.
        """
        values = product(self.element.from_dubiner.T, coefficients)
        diagonals = np.abs(np.diagonal(self.matrices, axis1=1, axis2=2))
        return np.finfo(float).eps * diagonals[..., None] * values

    @cached_property
    def areas(self) -> Array:
        """The area of each cell, ``(n,)``. Not collective."""
        rule = lagrange(1).rule
        _, along_xi, along_eta = blended(self.sides.patch, np.arange(len(self.cells)), rule.points)
        return np.abs(cross(along_xi, along_eta)) @ rule.weights

    def squares(self, coefficients: Array) -> Array:
        """Return ``∫ |u|²`` on each cell ``(n, k)`` from Dubiner coefficients. Not collective.

        The formula ``2 · area · Σ |c|²`` is exact on straight cells, and approximate on others.
        """
        return 2 * self.areas[:, None] * (np.abs(coefficients) ** 2).sum(axis=1)

    @cached_property
    def numbers(self) -> tuple[Array, Array, int, int]:
        """A numbering of the region's vertices and facets that all ranks agree on.

        The tuple holds the number of the first vertex of each side ``(n, 3)``, the number of the
        facet of each side ``(n, 3)``, and the total counts of vertices and of facets.
        """
        sides, comm = self.sides, self.comm
        route = Route(comm, sides.vertices.ravel() % comm.size)
        distinct, index = np.unique(route.forward(sides.vertices.ravel()), return_inverse=True)
        vertices = route.backward(offset(comm, len(distinct)) + index).reshape(-1, 3)
        # Of the two sides of a facet, the one whose vertex numbers ascend gives it its number.
        owners = sides.ascending | (sides.neighbour_rank < 0)
        facets = np.full(owners.shape, -1)
        facets[owners] = offset(comm, owners.sum()) + np.arange(owners.sum())
        totals = summed(comm, np.array([len(distinct), owners.sum()]))
        return vertices, np.maximum(facets, sides.across(facets)), int(totals[0]), int(totals[1])


class CondensedRegion:
    """The system of a region after static condensation of the unknowns inside its cells.

    Split a cell's matrix A and load f by the nodes on its sides (s) and in its interior (i). The
    cell then contributes the Schur complement and the condensed load

        A_ss − A_si A_ii⁻¹ A_is,        f_s − A_si A_ii⁻¹ f_i.

    The modes of the coupling interface are the region's own basis functions on each of its sides,
    in the order of the ranks. Making one is collective, and so are `contact` and `condense`.

    Args:
        region: The assembled cells.
        degree: The degree of the space, which is at most that of the region. A lower degree uses
            the region's matrices, restricted to that subspace.

    Attributes:
        part: The region's block of the coupled system, in the unknowns on the sides of cells.
        dim: The dimension of the space, with the eliminated unknowns.
    """

    def __init__(self, region: LagrangeRegion, degree: int) -> None:
        self._region, self._element = region, (element := lagrange(degree))
        self.to_dubiner = region.element.to_dubiner.T
        comm, outer = region.comm, element.outer
        self._raising = raising(degree, region.element.degree)
        matrices = region.matrices
        if element is not region.element:
            matrices = self._raising.T @ matrices @ self._raising
        self._unknowns, size = _numbered(region, element)
        self.dim = size + comm.allreduce(len(matrices)) * (len(element.nodes) - outer)

        self._inner = matrices[:, outer:, outer:]
        self._eliminated = np.linalg.solve(self._inner, matrices[:, outer:, :outer])
        blocks = matrices[:, :outer, :outer] - matrices[:, :outer, outer:] @ self._eliminated
        rows, columns = np.broadcast_arrays(self._unknowns[..., None], self._unknowns[:, None])
        entries = Entries(rows.ravel(), columns.ravel(), blocks.ravel())

        on_sides = self._unknowns[:, element.on_sides]
        entries = Entries.join([entries, region.walls.radiation_entries(element, on_sides, size)])
        fixed, values = region.walls.prescribed(element, on_sides, size)
        coupling = np.concatenate(comm.allgather(on_sides[region.coupling]))
        selected = sparse.eye_array(size, format="csr")[coupling.ravel()]
        if element is not region.element and len(coupling):
            raised = element.traces(region.element.along)
            selected = sparse.kron(sparse.eye_array(len(coupling)), raised, format="csr") @ selected
        self._fixed = fixed
        loads = self.condense(region.loads) + values[:, None]
        self.part = Part(entries, fixed, loads, selected, selected)

    @cached_property
    def contact(self) -> Contact:
        """The basis on the region's boundary, to which a user's form can be coupled."""
        sides, element = self._region.sides, self._element
        boundary = Boundary(sides, sides.neighbour_rank < 0)
        nodes, size = boundary.gather(self._unknowns[:, element.on_sides]), len(self._fixed)
        return Contact(
            boundary, nodes, lambda _, t: element.traces(t), element.degree, 1, size, False
        )

    def condense(self, loads: Array) -> Array:
        """Condense the region's cell loads ``(n, b, k)`` into a global vector ``(size, k)``.

        The rows of the unknowns that a Dirichlet condition prescribes are zero.
        """
        outer, loads = self._element.outer, product(self._raising.T, loads)
        shares = loads[:, :outer] - product(self._eliminated.swapaxes(1, 2), loads[:, outer:])
        total = np.zeros((len(self._fixed), loads.shape[2]), dtype=complex)
        np.add.at(total, self._unknowns, shares)
        return summed(self._region.comm, total) * ~self._fixed[:, None]

    def values(self, x: Array, loads: Array | None = None) -> Array:
        """Recover the field at all nodes of the region's element, ``(n, b, k)``.

        The interior values are ``u_i = A_ii⁻¹ (f_i − A_is u_s)``.

        Args:
            x: The unknowns on the sides of the cells of all ranks, ``(size, k)``.
            loads: The cell loads ``(n, b, k)`` for which x was solved, or None if they are zero.
        """
        shared = x[self._unknowns]
        inner = -product(self._eliminated, shared)
        if loads is not None:
            own = product(self._raising.T, loads)[:, self._element.outer :]
            loaded = own.any(axis=(1, 2))
            inner[loaded] += _solved(self._inner[loaded], own[loaded])
        return product(self._raising, np.concatenate([shared, inner], axis=1))


def _solved(matrices: Array, loads: Array) -> Array:
    """Solve a stack of systems with complex loads, in real arithmetic if the matrices are real."""
    if np.iscomplexobj(matrices):
        return np.linalg.solve(matrices, loads)
    return np.ascontiguousarray(np.linalg.solve(matrices, loads.view(float))).view(complex)


def _numbered(region: LagrangeRegion, element: Lagrange) -> tuple[Array, int]:
    """Return the global unknown of each node on the sides ``(n, 3 · degree)``, and their count."""
    vertices, facets, vertex_count, facet_count = region.numbers
    steps = np.arange(each := element.degree - 1)
    steps = np.where(region.sides.ascending[..., None], steps, steps[::-1])
    unknowns = np.empty((len(vertices), element.outer), dtype=np.int64)
    unknowns[:, :3] = vertices
    unknowns[:, element.on_sides[:, 1:-1]] = vertex_count + each * facets[..., None] + steps
    return unknowns, vertex_count + each * facet_count
