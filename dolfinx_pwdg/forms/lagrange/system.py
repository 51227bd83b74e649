"""The matrices of a region that DOLFINx has assembled, in the form in which they are coupled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import sparse

from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.memory import require_memory

# An entry is kept in several forms on its way into the factors, which also fill in.
_BYTES_PER_ENTRY = 150


class Entries(NamedTuple):
    """Some entries of a matrix, each ``(m,)``. Those in one place add up, over all ranks."""

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def join(cls, parts: Sequence["Entries"]) -> "Entries":
        """Those of all parts."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def of_product(
        cls, comm: MPI.Comm, left: sparse.csr_array, middle: Array, right: sparse.csr_array
    ) -> "Entries":
        """This rank's share of ``leftᵀ middle right``, which is dense where it is not zero."""
        rows, columns = np.unique(left.indices), np.unique(right.indices)
        rows = np.array_split(rows, comm.size)[comm.rank]
        require_memory(comm, _BYTES_PER_ENTRY * len(rows) * len(columns), "So long an interface")
        factors = [left[:, rows].T, right[:, columns]]
        left, right = (a.toarray() if 10 * a.nnz > np.prod(a.shape) else a for a in factors)
        block = left @ middle @ right
        return cls(rows.repeat(len(columns)), np.tile(columns, len(rows)), block.ravel())


class Part(NamedTuple):
    """A region that DOLFINx has assembled. Only its entries differ between the ranks.

    Attributes:
        entries: Of K.
        fixed: Marks the unknowns whose value is prescribed.
        loads: f, ``(size, k)``; for a fixed unknown, its value.
        to_modes, from_modes: D and C, ``(modes, size)``.
    """

    entries: Entries
    fixed: Array
    loads: Array
    to_modes: sparse.csr_array
    from_modes: sparse.csr_array
