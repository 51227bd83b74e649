"""The functions that span each cell's space, once a wavenumber is known."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dolfinx_pwdg.arrays import Array, chunks, groups, product
from dolfinx_pwdg.basis.jacobi_anger import LARGEST_ARGUMENT, cylindrical_traces
from dolfinx_pwdg.basis.space import CellAngles
from dolfinx_pwdg.geometry.sides import Sides


def along(angles: Array, vectors: Array) -> Array:
    """``(cos z, sin z)·x``, without conjugation, for complex angles and vectors of the plane."""
    return np.cos(angles) * vectors.real + np.sin(angles) * vectors.imag


@dataclass(frozen=True)
class Waves:
    """The spanning functions of the owned cells; every attribute has one row a cell.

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
        """The paper's waves, equal to 1 at the centroid."""
        angles, counts = directions.angles, directions.counts
        radii = np.abs(sides.outline - sides.centers[:, None]).max(axis=1)
        unshifted = np.broadcast_to(0.0, angles.shape)
        never = np.zeros(len(counts), dtype=bool)
        return cls(angles, counts, wavenumbers, sides.centers, radii, unshifted, never)

    @classmethod
    def stable(
        cls, sides: Sides, directions: CellAngles, wavenumbers: Array, *, recombine: bool
    ) -> "Waves":
        """Waves that cannot overflow, in Jacobi–Anger form where allowed and possible."""
        angles, counts = directions.angles, directions.counts
        outline = sides.outline
        centers, radii = enclosing_discs(sides)
        shifts = np.broadcast_to(0.0, angles.shape)
        if angles.imag.any() or wavenumbers.imag.any():
            for point in (outline - centers[:, None]).T:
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
        """On each cell, the fastest rate at which any wave oscillates or grows."""
        present = CellAngles(self.angles, self.counts).present
        eta = np.abs(self.angles.imag).max(axis=1, where=present, initial=0)
        return np.abs(self.wavenumbers) * np.cosh(eta)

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
        return np.stack([values, ik * along(angles, normals) * values], axis=1)

    def combine(
        self, coefficients: Array, cells: Array, points: Array, normals: Array | None = None
    ) -> Array:
        """The `traces` of ``k`` fields in any cells, of shape ``(1 or 2, n, q, k)``.

        The coefficients are those of all owned cells, ``(cells, p, k)``.
        """
        shape = 1 if normals is None else 2, *points.shape, coefficients.shape[2]
        result = np.empty(shape, dtype=complex)
        for kind in self.kinds(cells):
            count = int(self.counts[cells[kind[0]]])
            for part in chunks(len(kind), count * points.shape[1]):
                rows = kind[part]
                weights = coefficients[cells[rows], :count]
                for columns in chunks(points.shape[1], count * len(rows)):
                    towards = None if normals is None else normals[rows, columns]
                    traces = self.traces(cells[rows], points[rows, columns], towards)
                    result[:, rows, columns] = product(np.moveaxis(traces, 0, -1), weights)
        return result

    def tangents(self, cells: Array, points: Array, normals: Array) -> Array:
        """The derivatives of the `traces` of plane waves with respect to their angles."""
        traces = self.traces(cells, points, normals)
        turned = self.angles[cells, : len(traces)].T[..., None] + np.pi / 2
        ik = 1j * self.wavenumbers[cells, None]
        result = traces * (ik * along(turned, points - self.centers[cells, None]))[:, None]
        result[:, 1] += traces[:, 0] * ik * along(turned, normals)
        return result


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


def enclosing_discs(sides: Sides) -> tuple[Array, Array]:
    """Centres and radii of nearly the smallest discs that hold the cells.

    The space does not depend on the centre, but its conditioning is best in such a disc.
    """
    corners = (sides.corners - sides.centers[:, None]).T
    outline = sides.outline - sides.centers[:, None]
    candidates = [0 * corners[0], *((a + b) / 2 for a, b in combinations(corners, 2))]
    for a, b, c in combinations(corners, 3):
        w = (c - a) / (b - a)
        height = np.where(np.abs(w.imag) > 1e-8, w.imag, np.inf)
        candidates.append(a + (b - a) * (w - np.abs(w) ** 2) / (2 * height) / 1j)
    radii = np.array([np.abs(outline - center[:, None]).max(axis=1) for center in candidates])
    best = radii.argmin(axis=0), np.arange(len(outline))
    return sides.centers + np.array(candidates)[best], radii[best]
