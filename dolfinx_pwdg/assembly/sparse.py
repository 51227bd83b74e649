"""From dense blocks to a distributed, preallocated PETSc matrix."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from dolfinx_pwdg.arrays import Array


class Blocks(NamedTuple):
    """``values[b]`` is added at the global ``rows[b]`` and ``columns[b]``; -1 marks padding."""

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def diagonal(cls, indices: Array, values: Array) -> "Blocks":
        """Entries on the diagonal."""
        return cls(indices[:, None], indices[:, None], values[:, None, None])


@dataclass
class BlockSystem:
    """A square matrix of which this rank owns ``size`` rows. Blocks may lie in any rank's rows."""

    comm: MPI.Comm
    size: int
    blocks: list[Blocks]

    def to_petsc(self) -> PETSc.Mat:
        """Move the blocks into a new matrix, which the caller must destroy. Collective."""
        lengths = self._row_lengths()
        # Given empty arrays, petsc4py skips the preallocation, and assembly then hangs.
        nnz = lengths if self.size else (0, 0)
        matrix = PETSc.Mat().createAIJ([(self.size, None)] * 2, nnz=nnz, comm=self.comm)
        self.blocks.reverse()
        while self.blocks:
            rows, columns, values = self.blocks.pop()
            if values.size:
                rows, columns = (a.astype(PETSc.IntType, order="C") for a in (rows, columns))
                values = np.ascontiguousarray(values, dtype=complex).reshape(len(values), -1)
                matrix.setValuesRCV(rows, columns, values, addv=True)
        matrix.assemble()
        return matrix

    def _row_lengths(self) -> tuple[Array, Array]:
        """Bounds on each owned row's entries in this rank's columns, and in the others'."""
        ends = np.cumsum(self.comm.allgather(self.size))
        # One complex vector carries both counts to the owners of the rows.
        counts = PETSc.Vec().createMPI((self.size, None), comm=self.comm)
        for rows, columns, _ in self.blocks:
            owners = np.searchsorted(ends, rows, side="right")
            for rank in np.unique(owners[rows >= 0]):
                first = ends[rank - 1] if rank else 0
                near = ((columns >= first) & (columns < ends[rank])).sum(axis=1)
                lengths = near + 1j * ((columns >= 0).sum(axis=1) - near)
                block, row = np.nonzero((owners == rank) & (rows >= 0))
                counts.setValues(rows[block, row].astype(PETSc.IntType), lengths[block], addv=True)
        counts.assemble()
        lengths = counts.array.copy()
        counts.destroy()
        near, far = (
            np.minimum(lengths.real, self.size),
            np.minimum(lengths.imag, ends[-1] - self.size),
        )
        return near.astype(PETSc.IntType), far.astype(PETSc.IntType)
