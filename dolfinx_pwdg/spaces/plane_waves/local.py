"""This module states what assembly needs from the Trefftz functions on each cell."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from dolfinx_pwdg.tools.arrays import Array, chunks, product


class LocalBasis(Protocol):
    """A set of solutions of the Helmholtz equation on each owned cell. No method is collective."""

    @property
    def counts(self) -> Array:
        """The number p of functions on each cell."""

    @property
    def padded_count(self) -> int:
        """The number of columns in an array of coefficients; at least the largest count."""

    @property
    def wavenumbers(self) -> Array:
        """The wavenumber κ of each cell."""

    def kinds(self, cells: Array, *keys: Array) -> Iterator[Array]:
        """Group the cells that can be evaluated together and agree in each of the ``keys``.

        Each key has one entry for each of ``cells``. A group is an array of positions in ``cells``.
        """

    def traces(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """Evaluate the functions, and their derivatives along ``normals`` if those are given.

        The n cells must lie in one group of `kinds`. The points and normals have the shape
        ``(n, q)``, and the result ``(p, 1 or 2, n, q)``.
        """

    def top_wavenumbers(self) -> Array:
        """Return the fastest rate of oscillation on each cell, which sets the quadrature."""

    def top_degrees(self) -> Array:
        """Return, for each cell, the polynomial degree that its functions approach as κh → 0."""

    def real(self) -> Array:
        """Mark the cells whose traces are real arrays, which take half the memory."""

    def by_degree(self, cell: int) -> Array | slice:
        """Return the order in which to orthonormalise the functions on cells of this one's kind."""


def combine(
    basis: LocalBasis,
    coefficients: Array,
    cells: Array,
    points: Array,
    normals: Array | None = None,
) -> Array:
    """Evaluate k linear combinations of the basis functions on cells of any kinds.

    Args:
        basis: The functions on each owned cell.
        coefficients: The coefficients on all owned cells, ``(cells, p, k)``.
        cells: The cells to evaluate on, ``(n,)``.
        points: The points in each of those cells, ``(n, q)``.
        normals: The directions ``(n, q)`` of the derivatives, or None for the values alone.

    Returns:
        An array ``(1 or 2, n, q, k)`` of the values and, with ``normals``, the derivatives.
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
