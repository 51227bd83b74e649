"""Least squares by Householder QR, for a matrix of dense column blocks that lie on all ranks.

The functions of an element are nearly dependent, so the problem solved is Tikhonov's,

    minimise ‖A c − g‖² + ε² ‖c‖²,

with columns of unit length and ε at roundoff. Each block is factorised under its own rows ``ε I``,
and its reflections are applied to the later blocks that share rows with it. The blocks of a small
element come first, and so cost only the rows of that element's boundary.
"""

from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI
from scipy import linalg
from scipy.linalg import lapack

from dolfinx_pwdg.arrays import Array

# Any less, and rounding in the sum of the functions exceeds what they still gain.
_REGULARISATION = 1e-14
# The columns of a panel, which one rank factorises while the others wait, and of LAPACK's blocks.
_PANEL, _LAPACK_BLOCK = 64, 32


def filled_rows(rows: Sequence[Array]) -> list[Array]:
    """The rows of each block once the reflections of the earlier ones have spread over them."""
    filled: list[Array] = []
    latest = np.full(max((own.max(initial=0) for own in rows), default=0) + 1, -1)
    for index, own in enumerate(rows):
        earlier = [filled[other] for other in np.unique(latest[own]) if other >= 0]
        filled.append(np.unique(np.concatenate([own, *earlier])))
        latest[filled[-1]] = index
    return filled


class BlockQR:
    """The factorisation. Making one and solving are collective.

    Args:
        comm: The ranks, to which the panels of each block are dealt in turn.
        rows: For each block, the sorted rows in which it is not zero.
        widths: The number of its columns.
        columns: Gives some columns ``(first, stop)`` of a block, on its rows.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        rows: Sequence[Array],
        widths: Sequence[int],
        columns: Callable[[int, int, int], Array],
    ) -> None:
        self._comm, self._rows = comm, filled_rows(rows)
        self._starts = np.cumsum([0, *widths])
        # A panel is a block, and some of its columns in the numbering of all.
        self._panels = [
            (block, slice(first, min(first + _PANEL, self._starts[block + 1])))
            for block in range(len(widths))
            for first in range(self._starts[block], self._starts[block + 1], _PANEL)
        ]
        self._scales = np.ones(self._starts[-1])
        # This rank's columns of each block, and their numbers.
        self._numbers = [np.zeros(0, int) for _ in widths]
        for block, span in self._panels[comm.rank :: comm.size]:
            self._numbers[block] = np.r_[self._numbers[block], span]
        matrices = [
            np.zeros((len(filled), len(numbers)), complex, order="F")
            for filled, numbers in zip(self._rows, self._numbers, strict=True)
        ]
        for block, span in self._panels[comm.rank :: comm.size]:
            start = self._starts[block]
            values = columns(block, span.start - start, span.stop - start)
            squares = np.einsum("pm,pm->p", *[np.ascontiguousarray(values.T).view(float)] * 2)
            self._scales[span] = 1 / np.sqrt(squares + np.finfo(float).tiny)
            whole = len(rows[block]) == len(self._rows[block])
            within = np.s_[:] if whole else np.searchsorted(self._rows[block], rows[block])
            matrices[block][within, self._own(block, span)] = values * self._scales[span]
        self._factorise(matrices)

    def _own(self, block: int, span: slice) -> slice:
        """Where some columns are among this rank's columns of their block."""
        return slice(*np.searchsorted(self._numbers[block], [span.start, span.stop]))

    def _factorise(self, matrices: list[Array]) -> None:
        # For each panel: V, T and the diagonal block of R on its owner; and on every rank, the
        # numbers and the entries of its own columns in that row of R.
        self._factors: dict[int, tuple[Array, Array, Array]] = {}
        self._beyond: list[list[tuple[Array, Array]]] = []
        for index, (block, span) in enumerate(self._panels):
            rows, own, width = self._rows[block], self._own(block, span), span.stop - span.start
            if span.start == self._starts[block]:
                later = self._sharing_rows(block)
            if (owner := index % self._comm.size) == self._comm.rank:
                top = _REGULARISATION * np.eye(width, dtype=complex, order="F")
                R, V, T, _ = lapack.ztpqrt(
                    0, min(width, _LAPACK_BLOCK), top, matrices[block][:, own], True, True
                )
                self._factors[index] = V, T, R
            else:
                V = np.empty((len(rows), width), complex, order="F")
                T = np.empty((min(width, _LAPACK_BLOCK), width), complex, order="F")
            self._comm.Bcast(V.T, owner)
            self._comm.Bcast(T.T, owner)
            beyond = [
                (self._numbers[block][own.stop :], _reflect(V, T, matrices[block][:, own.stop :]))
            ]
            for other, within in later:
                part = np.asfortranarray(matrices[other].T[:, within].T)
                beyond.append((self._numbers[other], _reflect(V, T, part)))
                matrices[other][within] = part
            self._beyond.append(beyond)

    def _sharing_rows(self, block: int) -> list[tuple[int, Array]]:
        """The later blocks that hold this one's rows, and where; no other overlaps it."""
        rows, found = self._rows[block], []
        for other, theirs in enumerate(self._rows[block + 1 :], start=block + 1):
            at = np.searchsorted(theirs, rows[0])
            if at < len(theirs) and theirs[at] == rows[0]:
                found.append((other, np.searchsorted(theirs, rows)))
        return found

    def solve(self, loads: Array) -> list[Array]:
        """The coefficients ``(width, k)`` of each block, for loads ``(rows, k)``, on every rank."""
        comm, loads = self._comm, loads.astype(complex)
        result = np.zeros((self._starts[-1], loads.shape[1]), dtype=complex)
        for index, (block, span) in enumerate(self._panels):
            part = np.asfortranarray(loads[self._rows[block]])
            if index in self._factors:
                result[span] = _reflect(*self._factors[index][:2], part)
            comm.Bcast(part.T, index % comm.size)
            loads[self._rows[block]] = part
        for index, (_, span) in reversed(list(enumerate(self._panels))):
            rest = result[span] - sum(R @ result[numbers] for numbers, R in self._beyond[index])
            comm.Allreduce(MPI.IN_PLACE, rest)
            owned = index in self._factors
            result[span] = owned and linalg.solve_triangular(
                self._factors[index][2], rest, check_finite=False
            )
        result *= self._scales[:, None]
        comm.Allreduce(MPI.IN_PLACE, result)
        return np.split(result, self._starts[1:-1])


def _reflect(V: Array, T: Array, matrix: Array) -> Array:
    """Apply a panel's ``Q*`` to a Fortran matrix in place; return what comes into the top rows."""
    top = np.zeros((V.shape[1], matrix.shape[1]), complex, order="F")
    if matrix.size:
        lapack.ztpmqrt(0, V, T, top, matrix, "L", "C", True, True)
    return top
