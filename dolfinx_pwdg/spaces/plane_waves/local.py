"""What the kernel needs of the Trefftz functions on each cell: their traces, and little else."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from dolfinx_pwdg.tools.arrays import Array, chunks, product


class LocalBasis(Protocol):
    """Solutions of the Helmholtz equation on each owned cell. Nothing here is collective."""

    @property
    def counts(self) -> Array:
        """The number p of functions on each cell."""

    @property
    def padded_count(self) -> int:
        """The number of columns in an array of coefficients; at least the largest count."""

    @property
    def wavenumbers(self) -> Array:
        """κ on each cell."""

    def kinds(self, cells: Array, *keys: Array) -> Iterator[Array]:
        """Positions in ``cells`` of those that agree in ``keys`` and can be evaluated together."""

    def traces(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """The functions of cells of one kind, and their derivatives along ``normals`` if given.

        Points and normals have shape ``(n, q)``, and the result ``(p, 1 or 2, n, q)``.
        """

    def top_wavenumbers(self) -> Array:
        """For quadrature: on each cell, the fastest rate at which a function oscillates."""

    def top_degrees(self) -> Array:
        """For quadrature: the degree of the polynomials that they resemble on a small cell."""

    def real(self) -> Array:
        """Marks the cells whose traces are real arrays, for the forecast of memory."""

    def by_degree(self, cell: int) -> Array | slice:
        """The order in which to orthonormalise the functions of this cell's kind."""


def combine(
    basis: LocalBasis,
    coefficients: Array,
    cells: Array,
    points: Array,
    normals: Array | None = None,
) -> Array:
    """The traces of ``k`` sums of the functions in any cells, of shape ``(1 or 2, n, q, k)``.

    The coefficients are those of all owned cells, ``(cells, p, k)``.
    """
    shape = 1 if normals is None else 2, *points.shape, coefficients.shape[2]
    result = np.empty(shape, dtype=complex)
    for kind in basis.kinds(cells):
        count = int(basis.counts[cells[kind[0]]])
        for part in chunks(len(kind), count * points.shape[1]):
            rows = kind[part]
            weights = coefficients[cells[rows], :count]
            for columns in chunks(points.shape[1], count * len(rows)):
                towards = None if normals is None else normals[rows, columns]
                traces = basis.traces(cells[rows], points[rows, columns], towards)
                result[:, rows, columns] = product(np.moveaxis(traces, 0, -1), weights)
    return result
