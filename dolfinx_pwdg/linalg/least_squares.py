"""Least squares by Householder QR, for a matrix of dense column blocks that lie on all ranks.

The functions of an element are nearly dependent, so the problem solved is Tikhonov's,

    minimise ‖A c − g‖² + ε² ‖c‖²,

with columns of unit length. Each block is factorised under its own rows ``ε I``, and its
reflections are applied to the later blocks that share rows with it. The blocks of a small element
come first, and so cost only the rows of that element's outline.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import linalg
from scipy.linalg import lapack

from dolfinx_pwdg.tools.arrays import Array

# The columns of a panel, which one rank factorises while the others wait, and of LAPACK's blocks.
_PANEL, _LAPACK_BLOCK = 96, 48


class Reflections(NamedTuple):
    """The QR of ``ε I`` stacked on a matrix, with Q in LAPACK's form V, T."""

    R: Array
    V: Array
    T: Array

    @classmethod
    def of(cls, matrix: Array, epsilon: float) -> "Reflections":
        """A matrix in Fortran order is overwritten, by V."""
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
        """``R⁻¹`` times some loads."""
        return linalg.solve_triangular(self.R, loads, check_finite=False)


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
        epsilon: ε.
        normalise: Whether the columns have yet to be scaled to unit length.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        rows: Sequence[Array],
        widths: Sequence[int],
        columns: Callable[[int, int, int], Array],
        epsilon: float = 1e-14,
        *,
        normalise: bool = True,
    ) -> None:
        self._comm, self._rows = comm, filled_rows(rows)
        self._starts = np.cumsum([0, *widths])
        # A panel is a block, and some of its columns in the numbering of all.
        width = _PANEL if comm.size == 1 else _LAPACK_BLOCK
        self._panels = [
            (block, slice(first, min(first + width, self._starts[block + 1])))
            for block in range(len(widths))
            for first in range(self._starts[block], self._starts[block + 1], width)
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
            if normalise:
                parts = np.ascontiguousarray(values.T).view(float)
                self._scales[span] = (
                    np.einsum("pm,pm->p", parts, parts) + np.finfo(float).tiny
                ) ** -0.5
            whole = len(rows[block]) == len(self._rows[block])
            within = np.s_[:] if whole else np.searchsorted(self._rows[block], rows[block])
            matrices[block][within, self._own(block, span)] = values * self._scales[span]
        self._factorise(matrices, epsilon)

    def _own(self, block: int, span: slice) -> slice:
        """Where some columns are among this rank's columns of their block."""
        return slice(*np.searchsorted(self._numbers[block], [span.start, span.stop]))

    def _factorise(self, matrices: list[Array], epsilon: float) -> None:
        # For each panel: its QR on its owner; and on every rank, the numbers and the entries of
        # its own columns in that row of R.
        self._factors: dict[int, Reflections] = {}
        self._beyond: list[list[tuple[Array, Array]]] = []
        for index, (block, span) in enumerate(self._panels):
            rows, own, width = self._rows[block], self._own(block, span), span.stop - span.start
            if span.start == self._starts[block]:
                later = self._sharing_rows(block)
            if (owner := index % self._comm.size) == self._comm.rank:
                panel = self._factors[index] = Reflections.of(matrices[block][:, own], epsilon)
            else:
                heights = 0, len(rows), min(width, _LAPACK_BLOCK)
                panel = Reflections(
                    *(np.empty((height, width), complex, order="F") for height in heights)
                )
            self._comm.Bcast(panel.V.T, owner)
            self._comm.Bcast(panel.T.T, owner)
            beyond = [
                (self._numbers[block][own.stop :], panel.apply(matrices[block][:, own.stop :]))
            ]
            for other, within in later:
                if len(within) == len(matrices[other]):
                    beyond.append((self._numbers[other], panel.apply(matrices[other])))
                    continue
                part = np.asfortranarray(matrices[other].T[:, within].T)
                beyond.append((self._numbers[other], panel.apply(part)))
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
                result[span] = self._factors[index].apply(part)
            comm.Bcast(part.T, index % comm.size)
            loads[self._rows[block]] = part
        for index, (_, span) in reversed(list(enumerate(self._panels))):
            rest = result[span] - sum(R @ result[numbers] for numbers, R in self._beyond[index])
            comm.Allreduce(MPI.IN_PLACE, rest)
            result[span] = self._factors[index].substitute(rest) if index in self._factors else 0
        result *= self._scales[:, None]
        comm.Allreduce(MPI.IN_PLACE, result)
        return np.split(result, self._starts[1:-1])
