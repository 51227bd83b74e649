"""The computed part of a field on large elements: a sum of poles for each."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.arrays import Array, as_rows, groups
from dolfinx_pwdg.assembly.orders import gauss_order
from dolfinx_pwdg.basis.outgoing import Poles
from dolfinx_pwdg.basis.pole_sums import pole_sum
from dolfinx_pwdg.geometry.sides import Sides

# Gauss points gain a digit for each 0.6 / (a pole's distance over the length of the side).
_POINTS_PER_CLEARANCE = 8
# More than these gain little even at a corner, where the error falls as a power of their number.
_MOST_SIDE_POINTS, _MOST_CELL_POINTS = 200, 16


@dataclass(frozen=True)
class PoleExpansion:
    """The `Expansion` of `solve(tol=...)`. All but ``sides`` and ``elements`` is on every rank.

    Attributes:
        elements: The element of each owned cell.
        wavenumbers: Of each element.
        poles: For each element, the one function that is its field.
        i: The imaginary unit, with the sign of the time convention.
    """

    sides: Sides
    elements: Array
    wavenumbers: Array
    poles: list[Poles]
    i: complex

    def evaluate(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """The sum and its derivative, ``(1 or 2, n, q)``."""
        result = np.empty((1 if normals is None else 2, *points.shape), dtype=complex)
        for rows in groups(self.elements[cells]):
            element, z = self.elements[cells[rows[0]]], points[rows].ravel()
            own = (
                self.poles[element],
                np.ones((self.poles[element].count, 1)),
                self.wavenumbers[element],
                self.i,
                z,
            )
            result[0, rows] = pole_sum(*own).reshape(len(rows), -1)
            if normals is not None:
                result[1, rows] = pole_sum(*own, 0, 1, normals[rows].ravel()).reshape(len(rows), -1)
        return result

    def side_orders(self, flat_sides: Array, rate: float) -> Array:
        """Orders ``(m,)`` for the phase along each side, and for its nearest pole."""
        cells, lengths = (
            flat_sides // self.sides.corners.shape[1],
            self.sides.lengths.flat[flat_sides],
        )
        rates = np.maximum(np.abs(self.wavenumbers[self.elements[cells]]), rate)
        clearances = self._pole_distances(
            cells, self.sides.points(flat_sides, np.linspace(0, 1, 9))
        )
        for_poles = np.minimum(_POINTS_PER_CLEARANCE * lengths / clearances, _MOST_SIDE_POINTS)
        return gauss_order(rates * lengths + 4 * self.sides.turning.flat[flat_sides], for_poles) + 2

    def cell_orders(self) -> Array:
        """From the phase along each cell's longest side, and from its nearest pole."""
        lengths = self.sides.lengths.max(axis=1)
        clearances = self._pole_distances(np.arange(len(lengths)), self.sides.corners)
        for_poles = np.minimum(_POINTS_PER_CLEARANCE * lengths / clearances, _MOST_CELL_POINTS)
        return gauss_order(np.abs(self.wavenumbers[self.elements]) * lengths, for_poles)

    def _pole_distances(self, cells: Array, points: Array) -> Array:
        """From the points ``(n, q)`` of each cell to the nearest pole of its element."""
        distances = np.empty(len(cells))
        for rows in groups(self.elements[cells]):
            tree = KDTree(as_rows(self.poles[self.elements[cells[rows[0]]]].positions))
            distances[rows] = (
                tree.query(as_rows(points[rows]))[0].reshape(len(rows), -1).min(axis=1)
            )
        return distances
