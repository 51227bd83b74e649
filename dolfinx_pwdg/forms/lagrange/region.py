"""Continuous polynomials on the cells that waves cannot take.

For all v, with ``q = ∂n u / ρ`` from a wall's condition or from the waves beyond,

    ∫ (∇u·∇v − κ² u v) / ρ − ∮ q v = ∫ f v / ρ.

The unknowns inside each cell are eliminated there, so only those on its sides are shared.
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

# The matrices of a cell are held this many times over while they are condensed.
_COPIES = 4


class Integrands(NamedTuple):
    """At the points of a rule, on the reference triangle.

    Attributes:
        coefficients: As `Lagrange.matrices` takes them, ``(n, q, 4)``.
        sources: ``f / ρ`` times the Jacobian, ``(n, q, k)``; with no columns if there are none.
    """

    coefficients: Array
    sources: Array


class LagrangeRegion:
    """The matrices and loads of the marked cells. Making one and all methods are collective.

    Attributes:
        cells: Their indices in the model's mesh.
        sides: Those cells alone.
        joined: Marks the sides ``(n, 3)`` beyond which there are waves.
        matrices, loads: Of each cell, ``(n, b, b)`` and ``(n, b, k)``.
    """

    def __init__(self, model: Model, media: Media, marked: Array, degree: int) -> None:
        self.comm, self.element, self._media = model.comm, lagrange(degree), media
        self.cells = cells = np.flatnonzero(marked)
        size, whole = len(self.element.nodes), model.geometry.sides
        require_memory(self.comm, 16 * _COPIES * len(cells) * size**2, "The region of polynomials")
        patch = replace(whole.patch, cell_data=numbers_of(model)).take(cells)
        cut = model.inner_walls[cells] if self.comm.allreduce(model.inner_walls.sum()) else None
        self.sides, self.joined = Sides(self.comm, patch, cut), borders(whole, marked)[cells]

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
        """What a finer rule adds to the residual ``(n, b, k)``, given Dubiner's coefficients."""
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
        """About what rounding in the matrices adds to it. Like cells are rounded alike."""
        values = product(self.element.from_dubiner.T, coefficients)
        diagonals = np.abs(np.diagonal(self.matrices, axis1=1, axis2=2))
        return np.finfo(float).eps * diagonals[..., None] * values

    @cached_property
    def areas(self) -> Array:
        """Of each cell. Not collective."""
        rule = lagrange(1).rule
        _, along_xi, along_eta = blended(self.sides.patch, np.arange(len(self.cells)), rule.points)
        return np.abs(cross(along_xi, along_eta)) @ rule.weights

    def squares(self, coefficients: Array) -> Array:
        """``∫ |u|²`` on each cell ``(n, k)``, from Dubiner's coefficients. Not collective."""
        return 2 * self.areas[:, None] * (np.abs(coefficients) ** 2).sum(axis=1)

    @cached_property
    def numbers(self) -> tuple[Array, Array, int, int]:
        """Those of the vertex and of the facet of each side, and how many there are of each."""
        sides, comm = self.sides, self.comm
        route = Route(comm, sides.vertices.ravel() % comm.size)
        distinct, index = np.unique(route.forward(sides.vertices.ravel()), return_inverse=True)
        vertices = route.backward(offset(comm, len(distinct)) + index).reshape(-1, 3)
        makers = sides.ascending | (sides.neighbour_rank < 0)
        facets = np.full(makers.shape, -1)
        facets[makers] = offset(comm, makers.sum()) + np.arange(makers.sum())
        totals = summed(comm, np.array([len(distinct), makers.sum()]))
        return vertices, np.maximum(facets, sides.across(facets)), int(totals[0]), int(totals[1])


class CondensedRegion:
    """A region in the polynomials up to some degree. Making one and all methods are collective.

    Its modes are the region's own basis on each joined side, in the order of the ranks.

    Attributes:
        part: Its share of the system.
        dim: The number of all its unknowns.
    """

    def __init__(self, region: LagrangeRegion, degree: int) -> None:
        self._region, self._element = region, (element := lagrange(degree))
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
        entries = Entries.join([entries, region.walls.radiation(element, on_sides, size)])
        fixed, values = region.walls.prescribed(element, on_sides, size)
        joined = np.concatenate(comm.allgather(on_sides[region.joined]))
        selected = sparse.eye_array(size, format="csr")[joined.ravel()]
        if element is not region.element and len(joined):
            raised = element.traces(region.element.along)
            selected = sparse.kron(sparse.eye_array(len(joined)), raised, format="csr") @ selected
        self._fixed = fixed
        loads = self.condense(region.loads) + values[:, None]
        self.part = Part(entries, fixed, loads, selected, selected)

    @cached_property
    def contact(self) -> Contact:
        """Its boundary, for a user's form to meet."""
        sides, element = self._region.sides, self._element
        boundary = Boundary(sides, sides.neighbour_rank < 0)
        nodes, size = boundary.gather(self._unknowns[:, element.on_sides]), len(self._fixed)
        return Contact(
            boundary, nodes, lambda _, t: element.traces(t), element.degree, 1, size, False
        )

    def condense(self, loads: Array) -> Array:
        """The loads ``(size, k)`` on the shared unknowns, from the region's ``(n, b, k)``."""
        outer, loads = self._element.outer, product(self._raising.T, loads)
        shares = loads[:, :outer] - product(self._eliminated.swapaxes(1, 2), loads[:, outer:])
        total = np.zeros((len(self._fixed), loads.shape[2]), dtype=complex)
        np.add.at(total, self._unknowns, shares)
        return summed(self._region.comm, total) * ~self._fixed[:, None]

    def values(self, x: Array, loads: Array | None = None) -> Array:
        """The field at the region's nodes ``(n, b, k)``, from the shared unknowns and its loads."""
        shared = x[self._unknowns]
        inner = -product(self._eliminated, shared)
        if loads is not None:
            own = product(self._raising.T, loads)[:, self._element.outer :]
            loaded = own.any(axis=(1, 2))
            inner[loaded] += _solved(self._inner[loaded], own[loaded])
        return product(self._raising, np.concatenate([shared, inner], axis=1))


def _solved(matrices: Array, loads: Array) -> Array:
    """In real arithmetic where that is possible."""
    if np.iscomplexobj(matrices):
        return np.linalg.solve(matrices, loads)
    return np.ascontiguousarray(np.linalg.solve(matrices, loads.view(float))).view(complex)


def _numbered(region: LagrangeRegion, element: Lagrange) -> tuple[Array, int]:
    """The unknown of each node on the sides of each cell, and the number of all."""
    vertices, facets, vertex_count, facet_count = region.numbers
    steps = np.arange(each := element.degree - 1)
    steps = np.where(region.sides.ascending[..., None], steps, steps[::-1])
    unknowns = np.empty((len(vertices), element.outer), dtype=np.int64)
    unknowns[:, :3] = vertices
    unknowns[:, element.on_sides[:, 1:-1]] = vertex_count + each * facets[..., None] + steps
    return unknowns, vertex_count + each * facet_count
