"""This module evaluates a field that is a sum of fundamental solutions on each subdomain.

Such sums come from the method of fundamental solutions. A subdomain may hold the field of another
local space instead.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.field.expansion import Evaluator, SavedRecord
from dolfinx_pwdg.geometry.rules import gauss_order
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.spaces.fundamental.fast_sums import fast_sum
from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.spaces.local_field import LocalField, SubdomainWaves
from dolfinx_pwdg.tools.arrays import Array, as_rows, groups

# The saved attributes of `FundamentalSolutions` and of `SubdomainWaves` are listed here, so that a
# change in those classes cannot change the format.
SAVED_SOURCE_POINTS = ("positions", "axes", "monopoles", "dipoles")
SAVED_SUBDOMAIN_WAVES = ("angles", "shifts", "coefficients")
# A Gauss rule on a side of length h, with a source point at the distance d, gains a digit for about
# every 0.6 h/d points. This many times h/d therefore give about 13 digits.
_POINTS_PER_CLEARANCE = 8


@dataclass(frozen=True)
class SubdomainExpansion:
    """This `Expansion` has one sum of functions for each subdomain, which is a set of cells.

    Only ``sides`` and ``of_cells`` are distributed. Every rank holds the sums of all subdomains.

    Attributes:
        sides: The sides of the owned cells.
        of_cells: The subdomain of each owned cell.
        wavenumbers: The wavenumber of each subdomain.
        fundamental: Each subdomain's fundamental solutions, summed into one function. The sum
            may be empty.
        i: The imaginary unit, with the sign of the time convention.
        unbounded: The subdomain whose sum also holds beyond the DtN circle, if there is one.
        waves: The fields of other local spaces, by subdomain. Each is added to the fundamental
            solutions of its subdomain, if that has any.
    """

    sides: Sides
    of_cells: Array
    wavenumbers: Array
    fundamental: list[FundamentalSolutions]
    i: complex
    unbounded: int | None = None
    waves: Mapping[int, LocalField] = field(default_factory=dict)

    def evaluate(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """Return the sum at points ``(n, q)``, and any derivative, in shape ``(1 or 2, n, q)``."""
        result = np.empty((1 if normals is None else 2, *points.shape), dtype=complex)
        for rows in groups(self.of_cells[cells]):
            along = None if normals is None else normals[rows].ravel()
            values = self.in_subdomain(self.of_cells[cells[rows[0]]], points[rows].ravel(), along)
            result[:, rows] = values.reshape(len(values), len(rows), -1)
        return result

    def in_subdomain(self, subdomain: int, points: Array, normals: Array | None = None) -> Array:
        """Return one subdomain's sum at points ``(m,)``, and any derivative, ``(1 or 2, m)``."""
        fundamental, wavenumber = self.fundamental[subdomain], self.wavenumbers[subdomain]
        if subdomain in self.waves and not len(fundamental.positions):
            return self.waves[subdomain].evaluate(wavenumber, points, normals)
        own = fundamental, np.ones((fundamental.count, 1)), wavenumber, self.i, points
        rows = [fast_sum(*own)] + ([] if normals is None else [fast_sum(*own, 0, 1, normals)])
        result = np.array(rows)[..., 0]
        if subdomain in self.waves:
            result += self.waves[subdomain].evaluate(wavenumber, points, normals)
        return result

    def top_wavenumbers(self) -> Array:
        """Return the fastest rate at which a wave of its subdomain varies, for each owned cell."""
        rates = np.abs(self.wavenumbers)
        for subdomain, waves in self.waves.items():
            rates[subdomain] = waves.top_wavenumber(self.wavenumbers[subdomain])
        return rates[self.of_cells]

    def cells_by_functions(self) -> dict[str, Array]:
        """Map the name of each kind of function to a mask of the owned cells that use it."""
        names = ["fundamental solutions"] * len(self.fundamental)
        for subdomain, local in self.waves.items():
            both = len(self.fundamental[subdomain].positions)
            names[subdomain] = f"{names[subdomain]} and {local.name}" if both else local.name
        return {name: (np.array(names) == name)[self.of_cells] for name in set(names)}

    def side_orders(self, flat_sides: Array, rate: float) -> Array:
        """Return Gauss orders ``(m,)`` from each side's phase and its nearest source point."""
        cells, lengths = (
            flat_sides // self.sides.corners.shape[1],
            self.sides.lengths.flat[flat_sides],
        )
        rates = np.maximum(self.top_wavenumbers()[cells], rate)
        clearances = self.clearances(cells, self.sides.points(flat_sides, np.linspace(0, 1, 9)))
        # Source points cluster at a corner, where the error falls only as a power of the order. The
        # cap bounds the work there.
        degrees = np.minimum(_POINTS_PER_CLEARANCE * lengths / clearances, 200)
        return gauss_order(rates * lengths + 4 * self.sides.turning.flat[flat_sides], degrees) + 2

    def cell_orders(self) -> Array:
        """Return Gauss orders from each cell's longest side and its nearest source point."""
        lengths = self.sides.lengths.max(axis=1)
        clearances = self.clearances(np.arange(len(lengths)), self.sides.boundary_points)
        # The cap is lower than on a side, because the work grows as the square of the order.
        degrees = np.minimum(_POINTS_PER_CLEARANCE * lengths / clearances, 16)
        return gauss_order(self.top_wavenumbers() * lengths, degrees)

    def clearances(self, cells: Array, points: Array) -> Array:
        """Return the distance ``(n,)`` from each row of points to its subdomain's source points.

        The points have shape ``(n, q)``. The distance is infinite if the subdomain has no source
        point.
        """
        distances = np.empty(len(cells))
        for rows in groups(self.of_cells[cells]):
            tree = KDTree(as_rows(self.fundamental[self.of_cells[cells[rows[0]]]].positions))
            distances[rows] = (
                tree.query(as_rows(points[rows]))[0].reshape(len(rows), -1).min(axis=1)
            )
        return distances

    def beyond_circle(self) -> Evaluator | None:
        """Return the sum of the unbounded subdomain, if there is one."""
        return None if self.unbounded is None else partial(self.in_subdomain, self.unbounded)

    def lagrange_cells(self) -> Array:
        """Mark no cell, since Lagrange elements need a `MixedExpansion`."""
        return np.zeros(len(self.of_cells), dtype=bool)

    def wave_coefficients(self) -> Array:
        """Raise a ``TypeError``, since the functions belong to subdomains and not to cells."""
        raise TypeError("This needs plane waves on cells, but the field is a sum on subdomains.")

    def saved_record(self) -> SavedRecord:
        """Return the header's entries and the arrays of the expansion ``"poles"``."""
        empty = SubdomainWaves(0j, np.zeros(0), np.zeros(0), np.zeros(0))
        waves = [self.waves.get(j, empty).saved_record() for j in range(len(self.fundamental))]
        arrays = {
            "elements/of_cells": self.of_cells,
            "elements/wavenumbers": self.wavenumbers,
            "element_waves/centers": np.array([own.center for own in waves]),
        }
        arrays |= _joined("poles", SAVED_SOURCE_POINTS, self.fundamental)
        arrays |= _joined("element_waves", SAVED_SUBDOMAIN_WAVES, waves)
        return {"expansion": "poles", "unbounded": self.unbounded, "polynomials": None}, arrays


def _joined(folder: str, names: tuple[str, ...], parts: list[Any]) -> dict[str, Array]:
    """Concatenate the named arrays of all subdomains, and count the entries of each subdomain."""
    arrays = {f"{folder}/{n}": np.concatenate([getattr(own, n) for own in parts]) for n in names}
    return arrays | {f"{folder}/counts": np.array([len(getattr(own, names[0])) for own in parts])}
