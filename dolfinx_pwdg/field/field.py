"""A broken Trefftz field on a mesh, and its values there."""

from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.assembly.orders import gauss_order
from dolfinx_pwdg.basis.waves import Waves
from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.physics.sources import HostedSource


@dataclass(frozen=True)
class Field:
    """On each owned cell, a combination of its waves plus the free fields that it hosts.

    Attributes:
        geometry: The domain, with every curve exact.
        coefficients: Of the waves, ``(cells, p)``.
        densities: For each cell.
        i: The imaginary unit, with the sign of the time convention.
    """

    geometry: Domain
    waves: Waves
    coefficients: Array
    densities: Array
    hosted: list[HostedSource]
    i: complex

    def in_cells(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """The total field at ``points[j]`` in ``cells[j]``, and its derivative along ``normals``.

        Points and normals have shape ``(n, q)``, and the result ``(1 or 2, n, q)``. Not collective.
        """
        result = self.waves_in_cells(cells, points, normals)
        for source in self.hosted:
            hosts = source.hosts(self.waves.wavenumbers[cells], self.densities[cells])
            result[:, hosts] += source.traces(
                self.i, points[hosts], None if normals is None else normals[hosts]
            )
        return result

    def waves_in_cells(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """The same without the free fields."""
        return self.waves.combine(self.coefficients[..., None], cells, points, normals)[..., 0]

    def side_quadrature(self, flat_sides: Array, rate: float = 0) -> tuple[Array, Array, Array]:
        """`Sides.quadrature` for products of the waves, and of what has this wavenumber."""
        sides = self.geometry.sides
        cells = flat_sides // sides.corners.shape[1]
        rates = np.maximum(self.waves.top_wavenumbers()[cells], rate)
        degrees = self.waves.counts[cells] / 2
        phases = rates * sides.lengths.flat[flat_sides]
        phases += (degrees / 2 + 1) * sides.turning.flat[flat_sides]
        return sides.quadrature(flat_sides, gauss_order(phases, degrees) + 4)

    def at(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """Like `in_cells`, for points ``(m,)`` in any order, each with its own cell."""
        order = np.argsort(cells, kind="stable")
        used, firsts, counts = np.unique(cells[order], return_index=True, return_counts=True)
        # Tiles of points that share a cell; a cell's last tile is filled up with its first point.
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
