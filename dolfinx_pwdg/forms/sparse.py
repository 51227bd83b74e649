"""This module gathers dense blocks into a distributed, preallocated PETSc matrix."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import exchange


class Blocks(NamedTuple):
    """A stack of n dense blocks, which are added into a global matrix.

    Attributes:
        rows: The global row indices ``(n, a)``, with -1 for padding.
        columns: The global column indices ``(n, b)``, with -1 for padding.
        values: The entries ``(n, a, b)``.
    """

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def diagonal(cls, indices: Array, values: Array) -> "Blocks":
        """Return 1 × 1 blocks that add ``values`` to the diagonal at the global ``indices``."""
        return cls(indices[:, None], indices[:, None], values[:, None, None])


@dataclass
class BlockSystem:
    """A square matrix of which this rank owns ``size`` rows. Blocks may lie in any rank's rows."""

    comm: MPI.Comm
    size: int
    blocks: list[Blocks]

    def to_petsc(self) -> PETSc.Mat:
        """Move the blocks into a new matrix, which the caller must destroy. Collective."""
        ends = np.cumsum(self.comm.allgather(self.size))
        self._send_to_owners(ends)
        # Given empty arrays, petsc4py skips the preallocation, and assembly then hangs.
        nnz = self._row_lengths(ends) if self.size else (0, 0)
        matrix = PETSc.Mat().createAIJ([(self.size, None)] * 2, nnz=nnz, comm=self.comm)
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        self.blocks.reverse()
        while self.blocks:
            rows, columns, values = self.blocks.pop()
            if values.size and self.size:
                rows, columns = (a.astype(PETSc.IntType, order="C") for a in (rows, columns))
                values = np.ascontiguousarray(values, dtype=complex).reshape(len(values), -1)
                matrix.setValuesRCV(rows, columns, values, addv=True)
        matrix.assemble()
        return matrix

    def _send_to_owners(self, ends: Array) -> None:
        """Send each block to the ranks that own its rows, given where each rank's rows end.

        Whole blocks travel much faster than the single entries that PETSc would send.
        """
        outgoing, own = defaultdict(list), []
        for rows, columns, values in self.blocks:
            owners = np.where(rows < 0, self.comm.rank, np.searchsorted(ends, rows, side="right"))
            elsewhere = owners != self.comm.rank
            own.append(Blocks(np.where(elsewhere, -1, rows), columns, values))
            for rank in np.unique(owners[elsewhere]).tolist():
                some = (owners == rank).any(axis=1)
                theirs = np.where(owners == rank, rows, -1)[some]
                outgoing[rank].append(Blocks(theirs, columns[some], values[some]))
        self.blocks[:] = own + list(chain(*exchange(self.comm, outgoing).values()))

    def _row_lengths(self, ends: Array) -> tuple[Array, Array]:
        """Bound the nonzeros of each owned row, in this rank's columns and in all the others."""
        end = ends[self.comm.rank]
        first, lengths = end - self.size, np.zeros((2, self.size))
        for rows, columns, _ in self.blocks:
            near = ((columns >= first) & (columns < end)).sum(axis=1)
            block, row = np.nonzero(rows >= 0)
            for total, counts in zip(
                lengths, (near, (columns >= 0).sum(axis=1) - near), strict=True
            ):
                total += np.bincount(rows[block, row] - first, counts[block], self.size)
        near, far = np.minimum(lengths, [[self.size], [ends[-1] - self.size]]).astype(PETSc.IntType)
        return near, far
