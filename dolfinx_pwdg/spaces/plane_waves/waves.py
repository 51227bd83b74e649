"""The functions that span each cell's space, once a wavenumber is known."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.spaces.plane_waves.formulas import along, angle_derivatives, normal_derivatives
from dolfinx_pwdg.spaces.plane_waves.jacobi_anger import (
    LARGEST_ARGUMENT,
    cylindrical_traces,
    degrees,
)
from dolfinx_pwdg.spaces.plane_waves.space import CellAngles
from dolfinx_pwdg.tools.arrays import Array, groups


@dataclass(frozen=True)
class Waves:
    """The `LocalBasis` of a `PlaneWaves` space; every attribute has one row a cell.

    A cell's functions are ``exp(iκ (cos z, sin z)·(x − center) − shift)`` for its angles ``z`` or,
    where ``cylindrical`` is set, their Jacobi–Anger combinations.
    """

    angles: Array
    counts: Array
    wavenumbers: Array
    centers: Array
    radii: Array
    shifts: Array
    cylindrical: Array

    @classmethod
    def raw(cls, sides: Sides, directions: CellAngles, wavenumbers: Array) -> "Waves":
        """The paper's waves (6), equal to 1 at the centroid."""
        angles, counts = directions.angles, directions.counts
        radii = np.abs(sides.boundary_points - sides.centers[:, None]).max(axis=1)
        unshifted = np.broadcast_to(0.0, angles.shape)
        never = np.zeros(len(counts), dtype=bool)
        return cls(angles, counts, wavenumbers, sides.centers, radii, unshifted, never)

    @classmethod
    def stable(
        cls, sides: Sides, directions: CellAngles, wavenumbers: Array, *, recombine: bool
    ) -> "Waves":
        """Waves that cannot overflow, in Jacobi–Anger form where allowed and possible.

        The shift of a wave is the largest ``Re iκ d(z)·(x − center)`` on the cell's outline, or 0.
        """
        angles, counts = directions.angles, directions.counts
        boundary = sides.boundary_points
        centers, radii = sides.enclosing_discs
        shifts = np.broadcast_to(0.0, angles.shape)
        if angles.imag.any() or wavenumbers.imag.any():
            for point in (boundary - centers[:, None]).T:
                exponents = 1j * wavenumbers[:, None] * along(angles, point[:, None])
                shifts = np.maximum(shifts, exponents.real)
        # Waves too few to resolve the cell are far from dependent, and cheaper as they are.
        resolved = np.abs(wavenumbers) * radii <= np.minimum(counts, LARGEST_ARGUMENT)
        cylindrical = recombine & resolved & _equispaced(angles, counts)
        return cls(angles, counts, wavenumbers, centers, radii, shifts, cylindrical)

    def kinds(self, cells: Array, *keys: Array) -> Iterator[Array]:
        """Positions in ``cells`` of those that agree in ``keys`` and can be evaluated together."""
        lossy = self.wavenumbers[cells].imag != 0
        return groups(self.counts[cells], self.cylindrical[cells], lossy, *keys)

    def top_wavenumbers(self) -> Array:
        """``|κ| cosh(max |η|)``: the fastest rate at which a cell's waves oscillate or grow."""
        present = CellAngles(self.angles, self.counts).present
        eta = np.abs(self.angles.imag).max(axis=1, where=present, initial=0)
        return np.abs(self.wavenumbers) * np.cosh(eta)

    def top_degrees(self) -> Array:
        """On a small cell, p waves span the harmonic polynomials up to degree p/2."""
        return self.counts / 2

    def real(self) -> Array:
        """Marks the cells whose functions are real."""
        return self.cylindrical & (self.counts % 2 == 0) & (self.wavenumbers.imag == 0)

    def by_degree(self, cell: int) -> Array | slice:
        """A cell's functions in order of rising degree; plane waves have no such order."""
        if self.cylindrical[cell]:
            return np.argsort(degrees(int(self.counts[cell])), kind="stable")
        return slice(None)

    @property
    def padded_count(self) -> int:
        """The number of columns in an array of coefficients."""
        return self.angles.shape[1]

    def traces(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """The functions of cells of one kind, and their derivatives along ``normals`` if given.

        Points and normals have shape ``(n, q)``, and the result ``(p, 1 or 2, n, q)``.
        """
        count = self.counts[cells[0]]
        wavenumbers = self.wavenumbers[cells]
        points = points - self.centers[cells, None]
        if self.cylindrical[cells[0]]:
            turn = np.exp(-1j * self.angles[cells, :1].real)
            turned = None if normals is None else normals * turn
            return cylindrical_traces(count, wavenumbers, self.radii[cells], points * turn, turned)
        angles = self.angles[cells, :count].T[..., None]
        ik = 1j * wavenumbers[:, None]
        values = np.exp(ik * along(angles, points) - self.shifts[cells, :count].T[..., None])
        if normals is None:
            return values[:, None]
        return np.stack([values, normal_derivatives(values, ik, angles, normals)], axis=1)

    def tangents(self, cells: Array, points: Array, normals: Array) -> Array:
        """``∂/∂z`` of the `traces` of plane waves, ``(p, 2, n, q)``: the paper's (58) and (61)."""
        traces = self.traces(cells, points, normals)
        angles = self.angles[cells, : len(traces)].T[..., None]
        ik, points = 1j * self.wavenumbers[cells, None], points - self.centers[cells, None]
        changes = angle_derivatives(traces[:, 0], traces[:, 1], ik, angles, points, normals, ik)
        return np.stack(changes, axis=1)


def _equispaced(angles: Array, counts: Array) -> Array:
    """Which cells have real directions a constant angle apart, in any order."""
    result = np.zeros(len(counts), dtype=bool)
    for cells in groups(counts):
        count = counts[cells[0]]
        own = angles[cells, :count]
        steps = (own.real - own.real[:, :1]) * count / (2 * np.pi)
        on_grid = np.abs(steps - np.round(steps)).max(axis=1) < 1e-14 * count
        distinct = (np.sort(np.round(steps) % count, axis=1) == np.arange(count)).all(axis=1)
        result[cells] = on_grid & distinct & ~own.imag.any(axis=1) & (count > 2)
    return result
