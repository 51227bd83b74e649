"""A broken Trefftz field on a mesh, and its values there."""

from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.field.expansion import Expansion
from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.physics.sources import IncidentField, Inflow, Inlet
from dolfinx_pwdg.tools.arrays import Array

# The most points of one cell that `Field.at` puts in a row; longer rows are mostly padding.
_WIDEST_TILE = 256


@dataclass(frozen=True)
class Field:
    """On each owned cell, a sum of Trefftz functions plus the free fields of its material.

    Attributes:
        geometry: The domain, with every curve exact.
        expansion: The part that was solved for.
        wavenumbers, densities: For each cell.
        i: The imaginary unit, with the sign of the time convention.
    """

    geometry: Domain
    expansion: Expansion
    wavenumbers: Array
    densities: Array
    incident_fields: list[IncidentField]
    i: complex

    def in_cells(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """The total field at ``points[j]`` in ``cells[j]``, and its derivative along ``normals``.

        Points and normals have shape ``(n, q)``, and the result ``(1 or 2, n, q)``. Not collective.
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
        """Those of the free fields that no cell holds."""
        return [inflow for field in self.incident_fields if (inflow := field.as_inflow)]

    def entering(self, inlet: Inlet, points: Array, normals: Array | None = None) -> Array:
        """The field of the sources beyond one inlet, ``(1 or 2, *points.shape)``."""
        total = np.zeros((1 if normals is None else 2, *points.shape), dtype=complex)
        for inflow in self.inflows:
            if inflow.inlet == inlet:
                total -= inflow.traces(self.i, points, normals)
        return total

    def side_quadrature(self, flat_sides: Array, rate: float = 0) -> tuple[Array, Array, Array]:
        """`Sides.quadrature` for the field times itself, or times a wave of this wavenumber."""
        orders = self.expansion.side_orders(flat_sides, rate)
        return self.geometry.sides.quadrature(flat_sides, orders)

    def at(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """Like `in_cells`, for points ``(m,)`` in any order, each with its own cell.

        The points are packed into rows of one cell each, which `in_cells` can take as a batch.
        The result has shape ``(1 or 2, m)``.
        """
        order = np.argsort(cells, kind="stable")
        used, firsts, counts = np.unique(cells[order], return_index=True, return_counts=True)
        # Tiles of points that share a cell; a cell's last tile is filled up with its first point.
        width = int(np.clip(len(cells) / max(1, 2 * len(used)), 1, _WIDEST_TILE))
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
