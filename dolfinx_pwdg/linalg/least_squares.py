"""This module solves dense least squares by Householder QR, on one rank or on many.

The functions of a subdomain are nearly dependent, so the problem solved is Tikhonov's,

    minimise ‖A c − g‖² + ε² ‖c‖²,

with columns of unit length. That is the QR factorisation of ``ε I`` stacked on A, for which LAPACK
has routines that keep the triangle on top.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import linalg
from scipy.linalg import lapack

from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import shared_errors

# With any smaller ε, rounding in the sum of the functions exceeds what they still gain.
ROUNDOFF = 1e-14
# A single rank factorises panels of this many columns at a time.
_PANEL = 96
# LAPACK works in blocks of this many columns. With several ranks a panel is one such block, since
# the others wait while its owner factorises it.
_LAPACK_BLOCK = 48


class Reflections(NamedTuple):
    """The QR of ``ε I`` stacked on a matrix, with Q in LAPACK's form V, T."""

    R: Array
    V: Array
    T: Array

    @classmethod
    def of(cls, matrix: Array, epsilon: float) -> "Reflections":
        """Factorise ``ε I`` stacked on a matrix ``(m, n)``. V overwrites one in Fortran order."""
        top = epsilon * np.eye(width := matrix.shape[1], dtype=complex, order="F")
        if not matrix.size:
            return cls(top, matrix, top)
        return cls(*lapack.ztpqrt(0, min(width, _LAPACK_BLOCK), top, matrix, True, True)[:3])

    def apply(self, matrix: Array) -> Array:
        """Apply Q* to zeros stacked on a Fortran matrix, in place; return the top rows."""
        top = np.zeros((self.V.shape[1], matrix.shape[1]), complex, order="F")
        if matrix.size and top.size:
            lapack.ztpmqrt(0, self.V, self.T, top, matrix, "L", "C", True, True)
        return top

    def substitute(self, loads: Array) -> Array:
        """Return ``R⁻¹ loads``, for loads ``(n, k)``."""
        return linalg.solve_triangular(self.R, loads, check_finite=False)

    def orthonormal_columns(self) -> Array:
        """Return the part ``(m, n)`` of Q that belongs to the matrix, so that it equals ``Q R``.

        The reflections are applied to the identity from the last block to the first. Each block
        then leaves the columns before its own alone, which halves the work.
        """
        step, (height, width) = len(self.T), self.V.shape
        Q = np.zeros((height, width), complex, order="F")
        for first in reversed(range(0, width, step)):
            size = min(step, width - first)
            V, T = self.V[:, first : first + size], self.T[:size, first : first + size]
            top = np.eye(size, width - first, dtype=complex, order="F")
            lapack.ztpmqrt(0, V, T, top, Q[:, first:], "L", "N", True, True)
        return Q


def column_scales(matrix: Array) -> Array:
    """Return the factors that give each column of a complex matrix unit length."""
    parts = np.ascontiguousarray(matrix.T).view(float)
    return (np.einsum("pm,pm->p", parts, parts) + np.finfo(float).tiny) ** -0.5


class DistributedQR:
    """A factorisation whose panels of columns are dealt to the ranks in turn. All is collective.

    Args:
        comm: The ranks.
        shape: The numbers of rows and of columns.
        columns: A function of ``first`` and ``stop`` that returns the columns in that range.
        epsilon: The Tikhonov parameter ε.
        normalise: Whether the columns have yet to be scaled to unit length.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        shape: tuple[int, int],
        columns: Callable[[int, int], Array],
        epsilon: float,
        *,
        normalise: bool = True,
    ) -> None:
        self._comm, (height, count) = comm, shape
        width = _PANEL if comm.size == 1 else _LAPACK_BLOCK
        self._panels = [slice(first, min(first + width, count)) for first in range(0, count, width)]
        self._scales = np.ones(count)
        own = self._panels[comm.rank :: comm.size]
        self._numbers = np.r_[np.zeros(0, int), *own]
        matrix = np.empty((height, len(self._numbers)), complex, order="F")
        with shared_errors(comm):
            for panel in own:
                values = columns(panel.start, panel.stop)
                self._scales[panel] = column_scales(values) if normalise else 1
                matrix[:, self._own(panel)] = values * self._scales[panel]

        # The owner of a panel keeps its QR. Every rank keeps its own later columns of those rows.
        self._factors: dict[int, Reflections] = {}
        self._beyond: list[Array] = []
        for index, panel in enumerate(self._panels):
            here, size = self._own(panel), panel.stop - panel.start
            if (owner := index % comm.size) == comm.rank:
                qr = self._factors[index] = Reflections.of(matrix[:, here], epsilon)
            else:
                heights = 0, height, min(size, _LAPACK_BLOCK)
                qr = Reflections(*(np.empty((rows, size), complex, order="F") for rows in heights))
            comm.Bcast(qr.V.T, owner)
            comm.Bcast(qr.T.T, owner)
            self._beyond.append(qr.apply(matrix[:, here.stop :]))

    def _own(self, panel: slice) -> slice:
        """Return where a panel's columns are, or would be, among this rank's columns."""
        return slice(*np.searchsorted(self._numbers, [panel.start, panel.stop]))

    def solve(self, loads: Array) -> Array:
        """Return the coefficients ``(columns, k)`` for loads ``(rows, k)``, on every rank."""
        comm, loads = self._comm, np.array(loads, dtype=complex, order="F")
        result = np.zeros((len(self._scales), loads.shape[1]), dtype=complex)
        for index, panel in enumerate(self._panels):
            if index in self._factors:
                result[panel] = self._factors[index].apply(loads)
            comm.Bcast(loads.T, index % comm.size)
        for index, panel in reversed(list(enumerate(self._panels))):
            later = self._numbers[self._own(panel).stop :]
            rest = result[panel] - self._beyond[index] @ result[later]
            comm.Allreduce(MPI.IN_PLACE, rest)
            result[panel] = self._factors[index].substitute(rest) if index in self._factors else 0
        result *= self._scales[:, None]
        comm.Allreduce(MPI.IN_PLACE, result)
        return result
