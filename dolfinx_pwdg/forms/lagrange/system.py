"""One PETSc system for all that DOLFINx has assembled, with the waves condensed into it.

Each `Part` has a matrix K and unknowns x, and hands the waves a trace ``z = D x`` in some modes.
The waves answer with the moments y of the other trace, ``y = W z + y₀``, and those load the part:

    (K + Cᵀ W D) x = f − Cᵀ y₀.

K alone is never factorised, so its resonances do no harm. Vectors are whole on every rank.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from dolfinx_pwdg.linalg.petsc import Options, PetscSolver
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.memory import require_memory
from dolfinx_pwdg.tools.parallel import Route, largest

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
        to_waves, from_waves: D and C, ``(modes, size)``.
    """

    entries: Entries
    fixed: Array
    loads: Array
    to_waves: sparse.csr_array
    from_waves: sparse.csr_array


class System:
    """The factorisation, for the waves' ``response`` W. It must be closed. All is collective.

    Attributes:
        loads: Those of all parts in turn.
        to_waves: D for all parts.
    """

    def __init__(
        self, comm: MPI.Comm, parts: Sequence[Part], response: Array, options: Options | None
    ) -> None:
        self._comm, starts = comm, np.cumsum([0, *(len(part.fixed) for part in parts)])
        self.loads = np.concatenate([part.loads for part in parts])
        self._fixed = np.concatenate([part.fixed for part in parts])
        self.to_waves = sparse.block_diag([part.to_waves for part in parts], format="csr")
        self._from_waves = sparse.block_diag([part.from_waves for part in parts], format="csr")
        blocks = [Entries.of_product(comm, self._from_waves, response, self.to_waves)]
        # A fixed unknown gets a row of the size of its part's entries, whatever their unit.
        self._scales = np.ones(len(self._fixed))
        for start, ((rows, columns, values), fixed, *_) in zip(starts, parts, strict=False):
            blocks.append(Entries(rows + start, columns + start, values))
            self._scales[start + np.flatnonzero(fixed)] = largest(comm, np.abs(values))
        entries = Entries.join(blocks)
        if len(fixed := np.flatnonzero(self._fixed)):
            own, free = fixed[comm.rank :: comm.size], ~self._fixed[entries.rows]
            kept = Entries(*(column[free] for column in entries))
            entries = Entries.join([kept, Entries(own, own, self._scales[own])])
        self._bounds = len(self._fixed) * np.arange(comm.size + 1) // comm.size
        self._solver = PetscSolver(self._matrix(entries), options)

    def _matrix(self, entries: Entries) -> PETSc.Mat:
        comm, size = self._comm, len(self._fixed)
        require_memory(comm, _BYTES_PER_ENTRY * len(entries.rows), "The region of polynomials")
        if comm.size > 1:
            route = Route(comm, np.searchsorted(self._bounds, entries.rows, side="right") - 1)
            entries = Entries(*map(route.forward, entries))
        first, stop = self._bounds[comm.rank : comm.rank + 2]
        places = entries.rows - first, entries.columns
        own = sparse.csr_array((entries.values, places), shape=(stop - first, size))
        csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
        return PETSc.Mat().createAIJ([(stop - first, size)] * 2, csr=csr, comm=comm)

    def solve(self, loads: Array | float, moments: Array) -> Array:
        """X ``(size, k)`` for some loads and the moments y₀ ``(modes, k)``."""
        pushes = (self._from_waves.T @ moments) * ~self._fixed[:, None]
        first, stop = self._bounds[self._comm.rank : self._comm.rank + 2]
        own = self._solver.solve((self._scales[:, None] * loads - pushes)[first:stop])
        return np.concatenate(self._comm.allgather(own))

    def close(self) -> None:
        """Free the factorisation."""
        self._solver.close()
