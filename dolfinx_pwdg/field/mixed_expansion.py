"""This module evaluates a field with Lagrange elements on some cells and sums on the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dolfinx_pwdg.field.expansion import SavedRecord
from dolfinx_pwdg.field.subdomain_expansion import SubdomainExpansion
from dolfinx_pwdg.geometry.blending import blended, in_reference, pulled_back
from dolfinx_pwdg.physics.sources import IncidentField
from dolfinx_pwdg.spaces.lagrange.dubiner import dimension, dubiner
from dolfinx_pwdg.tools.arrays import Array, chunks
from dolfinx_pwdg.tools.parallel import Route, offset

# A Gauss rule has this many points more than the degree, because a cell may be curved and the field
# may be multiplied by a function that is no polynomial.
_SPARE_POINTS = 4


@dataclass(frozen=True, kw_only=True)
class MixedExpansion(SubdomainExpansion):
    """This `SubdomainExpansion` has Lagrange elements on some triangles.

    Their subdomains have no fundamental solutions. On each such triangle the total field is stored
    in Dubiner's orthonormal polynomials.

    Attributes:
        is_lagrange: A mask of the owned cells that hold Lagrange elements.
        degree: The degree p, which all those cells share.
        coefficients: A row of ``(p + 1)(p + 2) / 2`` coefficients for each marked cell, in order.
        densities: The density of each owned cell.
        incident_fields: The fields that a `Field` adds to its expansion. The coefficients already
            include them, so `evaluate` subtracts them.
    """

    is_lagrange: Array
    degree: int
    coefficients: Array
    densities: Array
    incident_fields: list[IncidentField]

    @cached_property
    def _rows(self) -> Array:
        return np.cumsum(self.is_lagrange) - 1

    def evaluate(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """Return the sum at points ``(n, q)``, and any derivative, in shape ``(1 or 2, n, q)``."""
        result = np.empty((1 if normals is None else 2, *points.shape), dtype=complex)
        rows = np.flatnonzero(~self.is_lagrange[cells])
        along = None if normals is None else normals[rows]
        result[:, rows] = super().evaluate(cells[rows], points[rows], along)
        rows = np.flatnonzero(self.is_lagrange[cells])
        for part in chunks(len(rows), points.shape[1] * dimension(self.degree) // 4):
            own = rows[part]
            along = None if normals is None else normals[own]
            result[:, own] = self._total_field(cells[own], points[own], along)
        for source in self.incident_fields:
            wavenumbers = self.wavenumbers[self.of_cells[cells[rows]]]
            own = rows[source.lives_in(wavenumbers, self.densities[cells[rows]])]
            along = None if normals is None else normals[own]
            result[:, own] -= source.traces(self.i, points[own], along)
        return result

    def _total_field(self, cells: Array, points: Array, normals: Array | None) -> Array:
        """Sum Dubiner's polynomials of marked cells, with the shapes of `evaluate`."""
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
        marks = {name: cells & ~self.is_lagrange for name, cells in others.items()}
        return marks | {f"Lagrange elements of degree {self.degree}": self.is_lagrange}

    def side_orders(self, flat_sides: Array, rate: float) -> Array:
        """Return the Gauss orders of the subdomains' sides, raised to what the degree needs."""
        least = self.is_lagrange[flat_sides // 3] * (self.degree + _SPARE_POINTS)
        return np.maximum(super().side_orders(flat_sides, rate), least)

    def cell_orders(self) -> Array:
        """Return the Gauss orders of the subdomains' cells, raised to what the degree needs."""
        return np.maximum(super().cell_orders(), self.is_lagrange * (self.degree + _SPARE_POINTS))

    def clearances(self, cells: Array, points: Array) -> Array:
        """Return the distances to the source points, which are infinite for Lagrange elements."""
        distances, rows = np.full(len(cells), np.inf), ~self.is_lagrange[cells]
        distances[rows] = super().clearances(cells[rows], points[rows])
        return distances

    def lagrange_cells(self) -> Array:
        """Mark the owned cells that hold Lagrange elements."""
        return self.is_lagrange

    def saved_record(self) -> SavedRecord:
        """Add the degree, each cell's row and, on rank 0, all rows of coefficients. Collective."""
        entries, arrays = super().saved_record()
        comm, count = self.sides.comm, len(self.coefficients)
        rows = np.full(len(self.is_lagrange), -1)
        rows[self.is_lagrange] = offset(comm, count) + np.arange(count)
        gathered = Route(comm, np.zeros(count, dtype=int)).forward(self.coefficients)
        arrays |= {"polynomials/rows": rows, "polynomials/coefficients": gathered}
        return entries | {"polynomials": self.degree}, arrays
