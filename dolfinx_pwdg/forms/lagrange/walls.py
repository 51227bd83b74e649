"""This module imposes the boundary conditions on a region of Lagrange elements.

The flux coefficients of a condition give the residual ``a u + b q − g``. If b is 0, u is prescribed
at the nodes. Otherwise the flux ``q = (g − a u) / b`` enters the weak form. On a DtN boundary the
flux is ``Σ φ_m symbol_m ⟨u, φ_m⟩ / ρ``.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dolfinx_pwdg.forms.lagrange.system import Entries
from dolfinx_pwdg.forms.trace_operator import (
    SkeletonPoints,
    boundary_values,
    flux_coefficients,
    known_traces,
)
from dolfinx_pwdg.geometry.cellmap import gauss
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.conditions import Medium
from dolfinx_pwdg.physics.media import Media
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.spaces.lagrange.element import Lagrange
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count, largest, summed

# Data are sampled this share of a side away from a vertex, since at the vertex they may be infinite
# or have the value of the next wall.
_OFF_VERTEX = 1e-11
# A DtN boundary keeps the modes of up to this many radians for each node on its shortest side,
# which are all that the elements resolve well.
_RADIANS_PER_NODE = 1.6
# It keeps at most this many evanescent orders, which bounds the cost of its dense block.
_MOST_EVANESCENT = 600
# It keeps at least this many, since even coarse elements excite the first evanescent orders.
_FEWEST_EVANESCENT = 20


class Walls:
    """The boundary conditions on the cells of Lagrange elements. Its methods are collective.

    Args:
        model: The problem.
        media: Its graded materials.
        sides: The sides of the region's cells.
        cells: The indices of those cells in the model.
        element: The Lagrange element.

    Attributes:
        radiation: The radiation boundaries that the cells touch, with the modes that are kept.
    """

    def __init__(
        self, model: Model, media: Media, sides: Sides, cells: Array, element: Lagrange
    ) -> None:
        self._model, self._media, self._sides, self._cells = model, media, sides, cells
        self._element = element
        # The sides of the local conditions are split into weak ones, and strong ones that prescribe
        # u.
        ones, indices = np.ones(len(model.conditions)), np.arange(len(model.conditions))
        probe = Medium(ones, ones, model.flux, model.i)
        a, b = flux_coefficients(model, indices, probe).own[:, 0].T
        # A hard wall adds nothing, so the density may be infinite there, as on an axis.
        local = np.array(
            [
                not (c.modal or c.foreign) and (c.drives or bool(own))
                for c, own in zip(model.conditions, a, strict=True)
            ]
        )
        self._weak, self._strong = (
            np.flatnonzero(model.sides_where(list(local & kind))[cells])
            for kind in (b != 0, b == 0)
        )
        self.radiation = [
            self._truncated(replace(boundary, mask=boundary.mask[cells]), element.degree)
            for boundary in model.radiation
            if count(model.comm, boundary.mask[cells])
        ]

    def _truncated(self, boundary: RadiationBoundary, degree: int) -> RadiationBoundary:
        assert boundary.material is not None
        if boundary.condition.modes is not None:
            return replace(boundary, order=boundary.condition.modes)
        # Orders are evenly spaced in their wavenumbers.
        spacing = replace(boundary, order=_MOST_EVANESCENT).top_wavenumber / _MOST_EVANESCENT
        finest = largest(self._sides.comm, 1 / self._sides.lengths[boundary.mask])
        travelling, resolved = abs(boundary.material[0]), _RADIANS_PER_NODE * degree * finest
        evanescent = np.clip(
            (resolved - travelling) / spacing, _FEWEST_EVANESCENT, _MOST_EVANESCENT
        )
        return replace(boundary, order=int(travelling / spacing + evanescent))

    def _places(self, flat: Array, t: Array) -> tuple[Array, Array, Array]:
        """Return the points, the normals and the speeds ``(m, q)`` at q parameters of m sides."""
        tangents = self._sides.patch.tangents(flat, t)
        return self._sides.points(flat, t), -1j * tangents / np.abs(tangents), np.abs(tangents)

    def _points(self, flat: Array, points: Array, normals: Array) -> SkeletonPoints:
        """Return the points ``(m, q)`` of some sides in one row, with their cells' numbers."""
        model, flat = self._model, flat.repeat(points.shape[1])
        sides = self._cells[flat // 3], flat % 3
        return SkeletonPoints(
            points.ravel(),
            normals.ravel(),
            model.wavenumbers[sides[0]],
            model.densities[sides[0]],
            model.condition_of[sides],
            lambda marks: marks[sides],
        )

    def _conditions(self, flat: Array, points: Array, normals: Array) -> list[Array]:
        """Return a, b, g and ρ at the points ``(m, q)`` of some sides, in the graded material."""
        model, at = self._model, self._points(flat, points, normals)
        k, rho = (own.ravel() for own in self._media.materials(self._sides, flat // 3, points))
        a, b = (
            flux_coefficients(model, at.conditions, Medium(k, rho, model.flux, model.i)).own[:, 0].T
        )
        data = boundary_values(model, at._replace(densities=rho))
        return [own.reshape(points.shape) for own in (a, b, data, rho)]

    def _incident(self, flat: Array, points: Array, normals: Array) -> Array:
        """Return the part ``(2, m, q, k)`` of ``(u, ∂n u)`` that the conditions do not act on.

        The unknown is the total field, so this is the incident field less its `known_traces`.
        """
        model, at, cases = self._model, self._points(flat, points, normals), self._media.cases
        traces = np.zeros((2, points.size, len(cases)), dtype=complex)
        if not self._media.varies_outside:
            excitations = [model.place_sources(sources) for sources in cases]
            on_walls = at._replace(
                conditions=np.full(points.size, -1), lookup=lambda _: at.conditions < -1
            )
            traces += known_traces(model, on_walls, excitations) - known_traces(
                model, at, excitations
            )
        return traces.reshape(2, *points.shape, len(cases))

    def add_to(self, matrices: Array, loads: Array) -> Array:
        """Add the local terms to the cells' loads, and return their matrices with them."""
        element = self._element
        t, weights = gauss(2 * element.degree + 4)
        basis = element.traces(t)
        if count(self._sides.comm, (flat := self._weak) >= 0):
            points, normals, speeds = self._places(flat, t)
            a, b, data, rho = self._conditions(flat, points, normals)
            data = data[..., None] * np.ones(loads.shape[2])
            at = self._model.radiating[self._cells].flat[flat]
            u, du_dn = self._incident(flat[at], points[at], normals[at])
            data[at] += a[at, :, None] * u + (b / rho)[at, :, None] * du_dn
            tests = basis.T * (weights * speeds / b)[:, None]
            cells, nodes = (flat // 3)[:, None], element.on_sides[flat % 3]
            np.add.at(loads, (cells, nodes), tests @ data)
            if a.any():
                matrices = matrices.astype(complex, copy=False)
                places = cells[..., None], nodes[..., None], nodes[:, None]
                np.add.at(matrices, places, (tests * a[:, None]) @ basis)
        for boundary in self.radiation:
            flat, t, weights = self._rule(boundary)
            points, normals, speeds = self._places(flat, t)
            u, du_dn = self._incident(flat, points, normals)
            modes = boundary.modes(points, np.ones(points.shape))
            moments = np.tensordot(
                modes.conj(), u * (weights * speeds)[..., None], ((0, 1), (0, 1))
            )
            outgoing = modes @ (
                self._symbols(boundary)[:, None] * summed(self._sides.comm, moments)
            )
            fluxes = du_dn / self._model.densities[self._cells[flat // 3], None, None] - outgoing
            tests = element.traces(t).T * (weights * speeds)[:, None]
            np.add.at(loads, ((flat // 3)[:, None], element.on_sides[flat % 3]), tests @ fluxes)
        return matrices

    def _rule(self, boundary: RadiationBoundary) -> tuple[Array, Array, Array]:
        """Return a boundary's flat sides, and a Gauss rule for a mode times a polynomial."""
        phase = boundary.top_wavenumber * largest(
            self._sides.comm, self._sides.lengths[boundary.mask]
        )
        return np.flatnonzero(boundary.mask), *gauss(int(phase / 3) + self._element.degree + 10)

    def _symbols(self, boundary: RadiationBoundary) -> Array:
        """Return the ratio ``q / u`` of the flux to the value, for each mode."""
        symbols = boundary.symbols(self._model.i)
        assert symbols is not None and boundary.material is not None
        return symbols / boundary.material[1]

    def radiation_entries(self, element: Lagrange, unknowns: Array, size: int) -> Entries:
        """Return the dense DtN blocks of the radiation boundaries.

        A lower degree keeps fewer modes, so that a comparison of two degrees sees what they leave
        out.

        Args:
            element: The Lagrange element, of degree p.
            unknowns: The global unknowns along each side, ``(n, 3, p + 1)``.
            size: The number of all unknowns.
        """
        comm, blocks = self._sides.comm, [Entries(*np.zeros((3, 0), dtype=int))]
        for boundary in (self._truncated(boundary, element.degree) for boundary in self.radiation):
            flat, t, weights = self._rule(boundary)
            points, _, speeds = self._places(flat, t)
            own = element.traces(t).T @ boundary.modes(points, weights * speeds)
            moments = np.concatenate(comm.allgather(own.reshape(-1, boundary.count)))
            columns = np.concatenate(comm.allgather(unknowns[boundary.mask].ravel()))
            tests = sparse.csr_array(moments.T) @ sparse.eye_array(size, format="csr")[columns]
            symbols = np.diag(-self._symbols(boundary))
            blocks.append(Entries.of_product(comm, tests, symbols, tests.conj()))
        return Entries.join(blocks)

    def prescribed(self, element: Lagrange, unknowns: Array, size: int) -> tuple[Array, Array]:
        """Return a mask of the fixed unknowns and their values, both ``(size,)``.

        At a jump of the data, the value is the mean of both sides. The arguments are those of
        `radiation_entries`.
        """
        sums = np.zeros((2, size), dtype=complex)
        t = np.clip(element.along, _OFF_VERTEX, 1 - _OFF_VERTEX)
        if count(self._sides.comm, (flat := self._strong) >= 0):
            a, _, data, _ = self._conditions(flat, *self._places(flat, t)[:2])
            own = unknowns[flat // 3, flat % 3]
            np.add.at(sums[0], own, data / a)
            np.add.at(sums[1], own, 1)
        values, counts = summed(self._sides.comm, sums)
        return counts.real > 0, values / np.maximum(counts.real, 1)
