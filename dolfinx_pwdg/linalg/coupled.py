"""The system that couples the subdomains: one distributed PETSc matrix, solved by a KSP.

Its unknowns are the coupling unknowns z of each Trefftz subdomain, as `linalg.local_fits` defines
them, and the unknowns x of the Lagrange space. With ``y⁰ = Q* g``, the traces S of the Lagrange
space in the collocation rows, and m for the rows of its moments, the equations are

    z_e + T_e (Σ_f X_ef Z_f z_f + S x) = −T_e Σ_f X_ef y⁰_f,
    K x + Cᵀ Σ_f X_mf Z_f z_f          = f − Cᵀ (Σ_f X_mf y⁰_f + the moments of incident fields).

The matrix has one dense block for each pair of subdomains that meet.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.forms.lagrange.space import LagrangeSpace
from dolfinx_pwdg.forms.sparse import Blocks, BlockSystem
from dolfinx_pwdg.linalg.local_fits import LocalFits
from dolfinx_pwdg.linalg.petsc import Options, PetscSolver
from dolfinx_pwdg.tools.arrays import CHUNK_ENTRIES, Array
from dolfinx_pwdg.tools.memory import require_memory
from dolfinx_pwdg.tools.parallel import exchange, largest, summed

# An entry is kept in several forms on its way into the factors, which also fill in.
_BYTES_PER_ENTRY = 150


class CoupledSystem:
    """A `Fit` of any number of subdomains. It must be closed, and everything is collective.

    Args:
        comm: The ranks.
        fits: The factors of the Trefftz subdomains, if there are any.
        lagrange: The Lagrange space, if there is one.
        options: The user's options for the KSP.
    """

    uses_petsc = True

    def __init__(
        self,
        comm: MPI.Comm,
        fits: LocalFits | None,
        lagrange: LagrangeSpace | None,
        options: Options | None,
    ) -> None:
        self._comm, self._fits, self._lagrange = comm, fits, lagrange
        sizes, owners = (fits.sizes, fits.owners) if fits else np.zeros((2, 0), dtype=int)

        # A rank numbers the unknowns of its subdomains, and then an equal share of the others.
        bounds = (lagrange.count if lagrange else 0) * np.arange(comm.size + 1) // comm.size
        self._share = slice(*bounds[comm.rank : comm.rank + 2])
        sizes, owners = np.append(sizes, np.diff(bounds)), np.append(owners, np.arange(comm.size))
        order, starts = np.argsort(owners, kind="stable"), np.zeros_like(sizes)
        starts[order] = np.cumsum(sizes[order]) - sizes[order]
        numbers = [
            np.arange(start, start + size) for start, size in zip(starts, sizes, strict=True)
        ]
        self._unknowns, self._nodes = numbers[: -comm.size], np.concatenate(numbers[-comm.size :])

        blocks = [*self._of_lagrange(lagrange)] if lagrange else []
        blocks += self._of_subdomains(fits) if fits else []
        entries = sum(block.values.size for block in blocks)
        # The check takes a millisecond, which would show in a small solve.
        if comm.allreduce(entries) > CHUNK_ENTRIES:
            require_memory(
                comm, _BYTES_PER_ENTRY * entries, "The system that couples the subdomains"
            )
        matrix = BlockSystem(comm, int(sizes[owners == comm.rank].sum()), blocks).to_petsc()
        self._solver = PetscSolver(matrix, options, equilibrated=not lagrange)

    def _of_lagrange(self, lagrange: LagrangeSpace) -> Iterator[Blocks]:
        """Yield K, in which an unknown with a prescribed value has only its diagonal entry."""
        self._fixed = np.concatenate([part.fixed for part in lagrange.parts])
        self._equations = np.where(self._fixed, -1, self._nodes)
        self._scales, start = np.ones(lagrange.count), 0
        for (rows, columns, values), fixed, *_ in lagrange.parts:
            rows, columns = self._equations[start + rows], self._nodes[start + columns]
            yield Blocks(rows[:, None], columns[:, None], values[:, None, None])
            # That entry has the size of its part's other entries, whatever their unit.
            self._scales[start + np.flatnonzero(fixed)] = largest(self._comm, np.abs(values))
            start += len(fixed)
        own = self._share.start + np.flatnonzero(self._fixed[self._share])
        yield Blocks.diagonal(self._nodes[own], self._scales[own])

    def _of_subdomains(self, fits: LocalFits) -> Iterator[Blocks]:
        """Yield the blocks in the rows or the columns of the Trefftz subdomains."""
        unknowns, lagrange, outgoing = self._unknowns, self._lagrange, defaultdict(list)
        for target, source, rows, values in fits.sent_blocks():
            if target >= 0:
                outgoing[int(fits.owners[target])].append((target, source, rows, values))
            elif lagrange:
                loading = lagrange.from_modes[rows - len(fits.weights)]
                nodes = np.unique(loading.indices)
                block = loading[:, nodes].T @ values
                yield Blocks(self._equations[None, nodes], unknowns[source][None], block[None])
        for target, source, rows, values in chain(*exchange(self._comm, outgoing).values()):
            block = fits.own[target].receive(rows, values)
            yield Blocks(unknowns[target][None], unknowns[source][None], block[None])
        for index in fits.own:
            yield Blocks.diagonal(unknowns[index], np.ones(len(unknowns[index])))

        [term] = fits.residual.terms[-1]
        for index, fit in fits.own.items() if lagrange else ():
            at = slice(*np.searchsorted(term.rows, [fit.rows.start, fit.rows.stop]))
            if lagrange and len(rows := term.rows[at]):
                traces = lagrange.traces(term.functional.take(at))
                nodes = np.unique(traces.indices)
                block = fit.receive(rows, fits.weights[rows, None] * traces[:, nodes].toarray())
                yield Blocks(unknowns[index][None], self._nodes[None, nodes], block[None])

    def solve(
        self, data: Array, loads: Array | float = 0, moments: Array | float = 0
    ) -> list[Array]:
        """Return the coefficients ``(count, k)`` of each subdomain, and then of a Lagrange space.

        Args:
            data: g at the collocation points, ``(M, k)``.
            loads: The loads f of the Lagrange space; for a prescribed unknown, its value.
            moments: The moments of the incident fields, ``(modes, k)``.
        """
        comm, fits, lagrange, k = self._comm, self._fits, self._lagrange, data.shape[1]
        modes = lagrange.from_modes.shape[0] if lagrange else 0
        alone, sent = fits.uncoupled(data, modes) if fits else ({}, np.zeros((modes, k)))
        own = fits.own if fits else {}
        sides = []
        for fit in own.values():
            rows = fit.rows.start + fit.shared
            sides.append(-fit.receive(rows, sent[rows]))
        if lagrange:
            pushes = lagrange.from_modes.T @ (sent[len(data) :] + moments) * ~self._fixed[:, None]
            sides.append((self._scales[:, None] * loads - pushes)[self._share])
        solved = self._solver.solve(np.vstack([np.zeros((0, k)), *sides]))
        parts = np.split(solved, np.cumsum([len(side) for side in sides]))

        counts = [*(fits.counts if fits else ()), *([lagrange.count] if lagrange else ())]
        starts = np.cumsum([0, *counts])
        result = np.zeros((starts[-1], k), dtype=complex)
        for (index, fit), z in zip(own.items(), parts, strict=False):
            result[starts[index] : starts[index + 1]] = fit.coefficients(alone[index], z)
        if lagrange:
            result[starts[-2] :][self._share] = parts[len(own)]
        return np.split(summed(comm, result), starts[1:-1])

    def respond(self, data: Array) -> list[Array]:
        """Return the response to data at the collocation points alone."""
        return self.solve(data)

    def close(self) -> None:
        """Free the factorisation."""
        self._solver.close()
