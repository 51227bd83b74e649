"""The computed part of a field that is a polynomial on some cells, and poles on the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dolfinx_pwdg.field.subdomain_expansion import SubdomainExpansion
from dolfinx_pwdg.geometry.blending import blended, in_reference, pulled_back
from dolfinx_pwdg.physics.sources import IncidentField
from dolfinx_pwdg.spaces.lagrange.dubiner import dimension, dubiner
from dolfinx_pwdg.tools.arrays import Array, chunks

# Gauss points beyond the degree, for the curve of a cell and for what its field is compared with.
_SPARE_POINTS = 4


@dataclass(frozen=True, kw_only=True)
class MixedExpansion(SubdomainExpansion):
    """A `SubdomainExpansion` in which some triangles hold Lagrange elements.

    Attributes:
        polynomial: Marks those of the owned cells.
        degree: That of all of them.
        coefficients: For each in turn, those of the total field in Dubiner's polynomials.
        densities: Of each owned cell.
        free_fields: What a `Field` adds to its expansion, and so is taken off the polynomials.
    """

    polynomial: Array
    degree: int
    coefficients: Array
    densities: Array
    incident_fields: list[IncidentField]

    @cached_property
    def _rows(self) -> Array:
        return np.cumsum(self.polynomial) - 1

    def evaluate(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """The sum and its derivative, ``(1 or 2, n, q)``."""
        result = np.empty((1 if normals is None else 2, *points.shape), dtype=complex)
        rows = np.flatnonzero(~self.polynomial[cells])
        along = None if normals is None else normals[rows]
        result[:, rows] = super().evaluate(cells[rows], points[rows], along)
        rows = np.flatnonzero(self.polynomial[cells])
        for part in chunks(len(rows), points.shape[1] * dimension(self.degree) // 4):
            own = rows[part]
            along = None if normals is None else normals[own]
            result[:, own] = self._polynomials(cells[own], points[own], along)
        for source in self.incident_fields:
            wavenumbers = self.wavenumbers[self.elements[cells[rows]]]
            own = rows[source.lives_in(wavenumbers, self.densities[cells[rows]])]
            along = None if normals is None else normals[own]
            result[:, own] -= source.traces(self.i, points[own], along)
        return result

    def _polynomials(self, cells: Array, points: Array, normals: Array | None) -> Array:
        reference = pulled_back(self.sides.patch, cells, points)
        table = dubiner(self.degree, reference, derivatives=normals is not None)
        own = self.coefficients[self._rows[cells]]
        real, imaginary = (np.einsum("dbnq,nb->dnq", table, c) for c in (own.real, own.imag))
        values = real + 1j * imaginary
        if normals is None:
            return values
        along = in_reference(normals, *blended(self.sides.patch, cells, reference)[1:])
        return np.stack([values[0], along.real * values[1] + along.imag * values[2]])

    def cells_by_functions(self) -> dict[str, Array]:
        """Mark the cells with Lagrange elements, and name the others by their subdomains."""
        others = super().cells_by_functions()
        marks = {name: cells & ~self.polynomial for name, cells in others.items()}
        return marks | {f"Lagrange elements of degree {self.degree}": self.polynomial}

    def side_orders(self, flat_sides: Array, rate: float) -> Array:
        """Those for the waves, and at least what the degree needs."""
        least = self.polynomial[flat_sides // 3] * (self.degree + _SPARE_POINTS)
        return np.maximum(super().side_orders(flat_sides, rate), least)

    def cell_orders(self) -> Array:
        """Likewise."""
        return np.maximum(super().cell_orders(), self.polynomial * (self.degree + _SPARE_POINTS))

    def clearances(self, cells: Array, points: Array) -> Array:
        """Infinite for a polynomial."""
        distances, rows = np.full(len(cells), np.inf), ~self.polynomial[cells]
        distances[rows] = super().clearances(cells[rows], points[rows])
        return distances
