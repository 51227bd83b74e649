"""This module holds the matrices that DOLFINx has assembled, in the form that couples them."""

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
    """A list of m entries of a sparse matrix. Entries in one place add up, over all ranks."""

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def join(cls, parts: Sequence["Entries"]) -> "Entries":
        """Concatenate the entries of all parts."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def of_product(
        cls, comm: MPI.Comm, left: sparse.csr_array, middle: Array, right: sparse.csr_array
    ) -> "Entries":
        """Return this rank's share of ``leftᵀ middle right``, whose nonzero block is dense."""
        rows, columns = np.unique(left.indices), np.unique(right.indices)
        rows = np.array_split(rows, comm.size)[comm.rank]
        require_memory(comm, _BYTES_PER_ENTRY * len(rows) * len(columns), "So long an interface")
        factors = [left[:, rows].T, right[:, columns]]
        left, right = (a.toarray() if 10 * a.nnz > np.prod(a.shape) else a for a in factors)
        block = left @ middle @ right
        return cls(rows.repeat(len(columns)), np.tile(columns, len(rows)), block.ravel())


class Part(NamedTuple):
    """The equations ``K x + Cᵀ y = f`` of a region that DOLFINx has assembled.

    The region prescribes the modes ``z = D x`` of one trace on its coupling interface, and y holds
    the moments of the other trace. Only the entries differ between the ranks.

    Attributes:
        entries: This rank's entries of K.
        fixed: A mask of the unknowns whose value is prescribed.
        loads: The loads f, ``(size, k)``. The row of a fixed unknown holds its value.
        to_modes, from_modes: The matrices D and C, both ``(modes, size)``.
    """

    entries: Entries
    fixed: Array
    loads: Array
    to_modes: sparse.csr_array
    from_modes: sparse.csr_array
