"""This module evaluates the functions that span each cell's space, once κ is known."""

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
    """The `LocalBasis` of a `PlaneWaves` space.

    A cell's functions are ``exp(iκ (cos z, sin z)·(x − center) − shift)`` for its angles z, or
    their Jacobi–Anger combinations.

    Attributes:
        angles: The complex angles z, padded to the fullest cell, ``(cells, p)``.
        counts: The number of waves on each cell, ``(cells,)``.
        wavenumbers: The wavenumber κ of each cell, ``(cells,)``.
        centers: The points from which phases are measured, ``(cells,)``.
        radii: The radii of the discs about those points that contain the cells, ``(cells,)``.
        shifts: The real shifts that keep the exponentials from overflowing, ``(cells, p)``.
        cylindrical: A mask ``(cells,)`` of the cells that use the Jacobi–Anger combinations.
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
        """Return the paper's waves (6), which equal 1 at the centroid of their cell."""
        angles, counts = directions.angles, directions.counts
        radii = np.abs(sides.boundary_points - sides.centers[:, None]).max(axis=1)
        unshifted = np.broadcast_to(0.0, angles.shape)
        never = np.zeros(len(counts), dtype=bool)
        return cls(angles, counts, wavenumbers, sides.centers, radii, unshifted, never)

    @classmethod
    def stable(
        cls, sides: Sides, directions: CellAngles, wavenumbers: Array, *, recombine: bool
    ) -> "Waves":
        """Return waves that are scaled so that they cannot overflow.

        The shift of a wave is the largest ``Re iκ d(z)·(x − center)`` on the cell's boundary, or 0
        if that is larger. If ``recombine`` is set, equispaced waves that resolve their cell take
        the Jacobi–Anger form.
        """
        angles, counts = directions.angles, directions.counts
        boundary = sides.boundary_points
        centers, radii = sides.enclosing_discs
        shifts = np.broadcast_to(0.0, angles.shape)
        if angles.imag.any() or wavenumbers.imag.any():
            for point in (boundary - centers[:, None]).T:
                exponents = 1j * wavenumbers[:, None] * along(angles, point[:, None])
                shifts = np.maximum(shifts, exponents.real)
        # Waves that are too few to resolve a cell are far from dependent, so they need no
        # recombining.
        resolved = np.abs(wavenumbers) * radii <= np.minimum(counts, LARGEST_ARGUMENT)
        cylindrical = recombine & resolved & _equispaced(angles, counts)
        return cls(angles, counts, wavenumbers, centers, radii, shifts, cylindrical)

    def kinds(self, cells: Array, *keys: Array) -> Iterator[Array]:
        """Group the cells by count, form, loss and ``keys``; see `LocalBasis.kinds`."""
        lossy = self.wavenumbers[cells].imag != 0
        return groups(self.counts[cells], self.cylindrical[cells], lossy, *keys)

    def top_wavenumbers(self) -> Array:
        """Return ``|κ| cosh(max |Im z|)``, the fastest rate at which each cell's waves vary."""
        present = CellAngles(self.angles, self.counts).present
        eta = np.abs(self.angles.imag).max(axis=1, where=present, initial=0)
        return np.abs(self.wavenumbers) * np.cosh(eta)

    def top_degrees(self) -> Array:
        """Return p/2 for each cell: as κh → 0, p waves span harmonic polynomials of that degree."""
        return self.counts / 2

    def real(self) -> Array:
        """Mark the cells whose functions are real."""
        return self.cylindrical & (self.counts % 2 == 0) & (self.wavenumbers.imag == 0)

    def by_degree(self, cell: int) -> Array | slice:
        """Return the indices of a cell's functions by rising degree; plane waves stay in order."""
        if self.cylindrical[cell]:
            return np.argsort(degrees(int(self.counts[cell])), kind="stable")
        return slice(None)

    @property
    def padded_count(self) -> int:
        """The number of columns in an array of coefficients."""
        return self.angles.shape[1]

    def traces(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """Evaluate the functions, and their derivatives along ``normals`` if those are given.

        The n cells must lie in one group of `kinds`. The points and normals have the shape
        ``(n, q)``, and the result ``(p, 1 or 2, n, q)``.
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
        """Return the derivative of each wave's `traces` in its own angle, ``(p, 2, n, q)``.

        The formulas are the paper's (58) and (61). The cells must not be ``cylindrical``.
        """
        traces = self.traces(cells, points, normals)
        angles = self.angles[cells, : len(traces)].T[..., None]
        ik, points = 1j * self.wavenumbers[cells, None], points - self.centers[cells, None]
        changes = angle_derivatives(traces[:, 0], traces[:, 1], ik, angles, points, normals, ik)
        return np.stack(changes, axis=1)


def _equispaced(angles: Array, counts: Array) -> Array:
    """Mark the cells that have three or more real, equispaced directions, in any order."""
    result = np.zeros(len(counts), dtype=bool)
    for cells in groups(counts):
        count = counts[cells[0]]
        own = angles[cells, :count]
        steps = (own.real - own.real[:, :1]) * count / (2 * np.pi)
        on_grid = np.abs(steps - np.round(steps)).max(axis=1) < 1e-14 * count
        distinct = (np.sort(np.round(steps) % count, axis=1) == np.arange(count)).all(axis=1)
        result[cells] = on_grid & distinct & ~own.imag.any(axis=1) & (count > 2)
    return result
