"""This module evaluates a total field in the cells of its mesh."""

from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.field.expansion import Expansion
from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.physics.sources import IncidentField, Inflow, Inlet
from dolfinx_pwdg.tools.arrays import Array


@dataclass(frozen=True)
class Field:
    """A field is, on each owned cell, an expansion plus the incident fields in its material.

    Attributes:
        geometry: The domain, with every curve exact.
        expansion: The part that was solved for.
        wavenumbers: The wavenumber κ of each owned cell.
        densities: The density ρ of each owned cell.
        incident_fields: The fields of the sources, each in the material that holds it.
        i: The imaginary unit, with the sign of the time convention.
    """

    geometry: Domain
    expansion: Expansion
    wavenumbers: Array
    densities: Array
    incident_fields: list[IncidentField]
    i: complex

    def in_cells(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """Return the total field, and its derivative along any normals. Not collective.

        Args:
            cells: The cell of each row of points, ``(n,)``.
            points: Complex points, ``(n, q)``.
            normals: The direction of the derivative at each point, ``(n, q)``.

        Returns:
            An array of shape ``(1, n, q)`` without normals, and ``(2, n, q)`` with them.
        """
        result = self.expansion.evaluate(cells, points, normals)
        for source in self.incident_fields:
            inside = source.lives_in(self.wavenumbers[cells], self.densities[cells])
            result[:, inside] += source.traces(
                self.i, points[inside], None if normals is None else normals[inside]
            )
        return result

    @property
    def inflows(self) -> list[Inflow]:
        """The incident fields that enter through a radiation boundary and are added in no cell."""
        return [inflow for field in self.incident_fields if (inflow := field.as_inflow)]

    def entering(self, inlet: Inlet, points: Array, normals: Array | None = None) -> Array:
        """Return the field of the sources beyond one inlet, ``(1 or 2, *points.shape)``."""
        total = np.zeros((1 if normals is None else 2, *points.shape), dtype=complex)
        for inflow in self.inflows:
            if inflow.inlet == inlet:
                total -= inflow.traces(self.i, points, normals)
        return total

    def side_quadrature(self, flat_sides: Array, rate: float = 0) -> tuple[Array, Array, Array]:
        """Return the points, normals and weights of Gauss rules on m sides, each ``(m, q)``.

        The rules integrate the field times itself, or times a wave of the wavenumber ``rate``.
        """
        orders = self.expansion.side_orders(flat_sides, rate)
        return self.geometry.sides.quadrature(flat_sides, orders)

    def at(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """Return the total field at points ``(m,)`` in any order, each with its own cell.

        The points are packed into rows of one cell each, which `in_cells` takes as a batch. The
        result has shape ``(1, m)``, or ``(2, m)`` with the derivative along ``normals``.
        """
        order = np.argsort(cells, kind="stable")
        used, firsts, counts = np.unique(cells[order], return_index=True, return_counts=True)
        # A tile holds points of one cell, and a cell's last tile is padded with its first point.
        # Tiles are kept narrow, so that little of the work is padding.
        width = int(np.clip(len(cells) / max(1, 2 * len(used)), 1, 256))
        tiles = -(-counts // width)
        slots = np.arange(len(cells)) + np.repeat(
            (np.cumsum(tiles) - tiles) * width - firsts, counts
        )
        members: Array = np.repeat(order[firsts], tiles * width)
        members[slots] = order
        members = members.reshape(-1, width)
        along = None if normals is None else normals[members]
        tiled = self.in_cells(np.repeat(used, tiles), points[members], along)
        result = np.empty((len(tiled), len(cells)), dtype=complex)
        result[:, order] = tiled.reshape(len(tiled), -1)[:, slots]
        return result
