"""The computed part of a field on large elements: a sum of poles for each."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.rules import gauss_order
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.spaces.fundamental.fast_sums import fast_sum
from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.spaces.local_field import LocalField
from dolfinx_pwdg.tools.arrays import Array, as_rows, groups

# Gauss points gain a digit for each 0.6 / (a pole's distance over the length of the side).
_POINTS_PER_CLEARANCE = 8
# More than these gain little even at a corner, where the error falls as a power of their number.
_MOST_SIDE_POINTS, _MOST_CELL_POINTS = 200, 16


@dataclass(frozen=True)
class SubdomainExpansion:
    """The `Expansion` of `solve(tol=...)`. All but ``sides`` and ``elements`` is on every rank.

    Attributes:
        elements: The element of each owned cell.
        wavenumbers: Of each element.
        poles: For each element, the one function that is its field.
        i: The imaginary unit, with the sign of the time convention.
        unbounded: The element whose field also holds beyond the DtN circle, if there is one.
        waves: The plane waves that some of the other elements add to their poles.
    """

    sides: Sides
    elements: Array
    wavenumbers: Array
    poles: list[FundamentalSolutions]
    i: complex
    unbounded: int | None = None
    waves: Mapping[int, LocalField] = field(default_factory=dict)

    def evaluate(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """The sum and its derivative, ``(1 or 2, n, q)``."""
        result = np.empty((1 if normals is None else 2, *points.shape), dtype=complex)
        for rows in groups(self.elements[cells]):
            along = None if normals is None else normals[rows].ravel()
            values = self.in_subdomain(self.elements[cells[rows[0]]], points[rows].ravel(), along)
            result[:, rows] = values.reshape(len(values), len(rows), -1)
        return result

    def in_subdomain(self, element: int, points: Array, normals: Array | None = None) -> Array:
        """One element's sum and its derivative at points ``(m,)``, in shape ``(1 or 2, m)``."""
        poles, wavenumber = self.poles[element], self.wavenumbers[element]
        if element in self.waves and not len(poles.positions):
            return self.waves[element].evaluate(wavenumber, points, normals)
        own = poles, np.ones((poles.count, 1)), wavenumber, self.i, points
        rows = [fast_sum(*own)] + ([] if normals is None else [fast_sum(*own, 0, 1, normals)])
        result = np.array(rows)[..., 0]
        if element in self.waves:
            result += self.waves[element].evaluate(wavenumber, points, normals)
        return result

    def top_wavenumbers(self) -> Array:
        """For each owned cell, the fastest rate at which a wave of its element varies."""
        rates = np.abs(self.wavenumbers)
        for element, waves in self.waves.items():
            rates[element] = waves.top_wavenumber(self.wavenumbers[element])
        return rates[self.elements]

    def cells_by_functions(self) -> dict[str, Array]:
        """Map the name of each kind of function to a mask of the owned cells that use it."""
        names = ["fundamental solutions"] * len(self.poles)
        for subdomain, local in self.waves.items():
            both = len(self.poles[subdomain].positions)
            names[subdomain] = f"{names[subdomain]} and {local.name}" if both else local.name
        return {name: (np.array(names) == name)[self.elements] for name in set(names)}

    def side_orders(self, flat_sides: Array, rate: float) -> Array:
        """Orders ``(m,)`` for the phase along each side, and for its nearest pole."""
        cells, lengths = (
            flat_sides // self.sides.corners.shape[1],
            self.sides.lengths.flat[flat_sides],
        )
        rates = np.maximum(self.top_wavenumbers()[cells], rate)
        clearances = self.clearances(cells, self.sides.points(flat_sides, np.linspace(0, 1, 9)))
        for_poles = np.minimum(_POINTS_PER_CLEARANCE * lengths / clearances, _MOST_SIDE_POINTS)
        return gauss_order(rates * lengths + 4 * self.sides.turning.flat[flat_sides], for_poles) + 2

    def cell_orders(self) -> Array:
        """From the phase along each cell's longest side, and from its nearest pole."""
        lengths = self.sides.lengths.max(axis=1)
        clearances = self.clearances(np.arange(len(lengths)), self.sides.boundary_points)
        for_poles = np.minimum(_POINTS_PER_CLEARANCE * lengths / clearances, _MOST_CELL_POINTS)
        return gauss_order(self.top_wavenumbers() * lengths, for_poles)

    def clearances(self, cells: Array, points: Array) -> Array:
        """From the points ``(n, q)`` of each cell to the nearest pole of its element."""
        distances = np.empty(len(cells))
        for rows in groups(self.elements[cells]):
            tree = KDTree(as_rows(self.poles[self.elements[cells[rows[0]]]].positions))
            distances[rows] = (
                tree.query(as_rows(points[rows]))[0].reshape(len(rows), -1).min(axis=1)
            )
        return distances
