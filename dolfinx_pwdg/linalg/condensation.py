"""The Galerkin system, condensed onto facet unknowns.

For αβ = 1/4 a cell feels its neighbour through one trace only. With the sums λ of the two such
traces on each facet as extra unknowns, and those of a DtN circle, ``A c = f`` becomes

    [ D   B ] [ c ]   [ f ]
    [ C  −I ] [ λ ] = [ 0 ],

where D has one block a cell. Eliminating c leaves separators about a third as wide as those of A.
D is a Dirichlet problem in the cell; one that is near a resonance stays in the sparse system,
where MUMPS can pivot.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.arrays import Array, adjoint, chunks, product
from dolfinx_pwdg.assembly.blocks import side_tables
from dolfinx_pwdg.assembly.border import FourierBorder
from dolfinx_pwdg.assembly.discretisation import Discretisation
from dolfinx_pwdg.assembly.skeleton import apply_tables
from dolfinx_pwdg.assembly.sparse import Blocks, BlockSystem
from dolfinx_pwdg.assembly.traces import gram
from dolfinx_pwdg.linalg.petsc import Options, PetscSolver
from dolfinx_pwdg.linalg.ports import Ports
from dolfinx_pwdg.parallel import offset, summed
from dolfinx_pwdg.physics import tables

_LARGEST_GROWTH = 1e5
# With fewer waves than this a facet has nearly as many traces as a cell.
_FEWEST_WAVES = 24


def pays_to_condense(problem: Discretisation) -> bool:
    """Whether the Galerkin system can be condensed, and has blocks large enough to gain by it."""
    flux, ranks = problem.model.flux, problem.traces.ranks
    inside = (problem.skeleton.sides.twin_rank >= 0).sum()
    squares, facets = summed(problem.comm, np.array([(ranks**2).sum(), inside]))
    large = squares >= _FEWEST_WAVES * problem.traces.dim
    rank_one = abs(4 * flux.alpha * flux.beta - 1) < 1e-14
    return bool(large and facets and rank_one and problem.space.basis == "stable")


@dataclass
class _Cells:
    """The blocks of some cells. The λ of a cell are ``S × m`` on facets, then those of the circle.

    ``inverse`` is D⁻¹ and ``response`` is D⁻¹B; both are zero for the cells that are ``kept``.
    """

    cells: Array
    dofs: Array
    facet_shape: tuple[int, int]
    inverse: Array
    response: Array
    C: Array
    kept: Array
    kept_blocks: tuple[Array, Array]

    @property
    def split(self) -> int:
        return self.facet_shape[0] * self.facet_shape[1]


class CondensedSolver:
    """Solves the Galerkin system to about ten digits. Everything is collective."""

    direct = True

    def __init__(self, problem: Discretisation, options: Options | None) -> None:
        self._comm, self._sides = problem.comm, problem.skeleton.sides
        ports = Ports(problem)
        self._border = border = FourierBorder(problem, "galerkin")
        self._parts = list(_eliminate(problem, ports, border))

        # This rank's unknowns: its facets, its kept cells, and on the last rank the circle.
        slots = np.arange(self._comm.allreduce(ports.sizes.max(initial=0), MPI.MAX))
        present = slots < ports.sizes[..., None]
        self._owned = present & ports.owned[..., None]
        kept = [part.dofs[part.kept].ravel() for part in self._parts]
        self._kept = np.setdiff1d(np.concatenate([[-1], *kept]), -1)
        facet_count = int(self._owned.sum())
        self._size = facet_count + len(self._kept)
        start = offset(self._comm, self._size)

        on_facets = np.full(present.shape, -1)
        on_facets[self._owned] = start + np.arange(facet_count)
        on_cells = np.full(problem.traces.size + 1, -1)
        on_cells[self._kept] = start + facet_count + np.arange(len(self._kept))
        on_circle = self._comm.allreduce(self._size) + np.arange(border.count)
        blocks = [Blocks.diagonal(on_facets[self._owned], -np.ones(facet_count))]
        blocks += border.corner(on_circle)
        on_facets = np.maximum(on_facets, self._sides.across(on_facets))
        blocks += self._blocks(on_facets, on_cells, on_circle)
        system = BlockSystem(self._comm, self._size + border.local_size, blocks)
        self._solver = PetscSolver(system.to_petsc(), options)

    def _blocks(self, on_facets: Array, on_cells: Array, on_circle: Array) -> Iterator[Blocks]:
        circle_block = None
        for part in self._parts:
            n, split = len(part.cells), part.split
            facets = on_facets[part.cells, :, : part.facet_shape[1]].reshape(n, split)
            circle = np.broadcast_to(
                on_circle[: part.C.shape[1] - split], (n, part.C.shape[1] - split)
            )
            unknowns = np.hstack([facets, circle])
            yield Blocks(facets, unknowns, -(part.C[:, :split] @ part.response))
            if circle.size:
                C = part.C[:, split:]
                yield Blocks(circle, facets, -(C @ part.response[..., :split]))
                term = np.hstack(list(C)) @ np.vstack(list(part.response[..., split:]))
                circle_block = -term if circle_block is None else circle_block - term
            dofs, (D, B) = on_cells[part.dofs[part.kept]], part.kept_blocks
            yield Blocks(dofs, dofs, D)
            yield Blocks(dofs, unknowns[part.kept], B)
            yield Blocks(unknowns[part.kept], dofs, part.C[part.kept])
        if circle_block is not None:
            yield Blocks(on_circle[None], on_circle[None], circle_block[None])

    def solve(self, loads: Array) -> Array:
        """Solve for this rank's rows of some loads ``(m, k)``."""
        k = loads.shape[1]
        # Padding has index -1, and so lands in a last row of zeros.
        loads = np.vstack([loads, np.zeros(k)])
        result = np.zeros_like(loads)
        facets = np.zeros((*self._owned.shape, k), dtype=complex)
        circle = np.zeros((self._border.count, k), dtype=complex)
        for part in self._parts:
            result[part.dofs] = local = part.inverse @ loads[part.dofs]
            traces = part.C @ local
            shape = len(part.cells), *part.facet_shape, k
            facets[part.cells, :, : shape[2]] = -traces[:, : part.split].reshape(shape)
            circle[: traces.shape[1] - part.split] -= traces[:, part.split :].sum(axis=0)

        facets += self._sides.across(facets)
        circle = summed(self._comm, circle)[: self._border.local_size]
        solved = self._solver.solve(np.vstack([facets[self._owned], loads[self._kept], circle]))
        first_kept = self._size - len(self._kept)
        facets[:] = 0
        facets[self._owned] = solved[:first_kept]
        facets += self._sides.across(facets)
        circle = self._comm.bcast(solved[self._size :], root=self._comm.size - 1)

        for part in self._parts:
            own = facets[part.cells, :, : part.facet_shape[1]].reshape(-1, part.split, k)
            result[part.dofs] -= part.response[..., : part.split] @ own
            if part.C.shape[1] > part.split:
                result[part.dofs] -= part.response[..., part.split :] @ circle
        result[self._kept] = solved[first_kept : self._size]
        return result[:-1]

    def close(self) -> None:
        """Free the factorisation."""
        self._solver.close()


def _eliminate(problem: Discretisation, ports: Ports, border: FourierBorder) -> Iterator[_Cells]:
    model, skeleton = problem.model, problem.skeleton
    inside = skeleton.sides.twin_rank >= 0
    x = np.stack(tables.outgoing_trace(model.flux, problem.form.xi, model.i), axis=-1)
    x = x.reshape(*inside.shape, 2) * inside[..., None]
    densities = np.stack([np.ones(len(inside)), model.densities], axis=-1)[:, None]
    trial, test = x / densities, x / densities.conj()
    local = side_tables(problem, "galerkin")[0].reshape(*inside.shape, 2, 2)
    local = local - test[..., :, None] * trial[..., None, :]

    for index, (batch, basis) in enumerate(
        zip(skeleton.batches, problem.traces.batches, strict=True)
    ):
        n, S, _, Q, r = basis.values.shape
        facet_bases = ports.bases[index].reshape(n, S, 1, Q, -1)
        for part in chunks(n, basis.values[0].size):
            cells, X, dofs = batch.cells[part], basis.values[part], basis.dofs[part]
            D = gram(X, apply_tables(local[cells], X))
            D[:, np.arange(r), np.arange(r)] += dofs < 0
            projected = product(adjoint(facet_bases[part]), X)
            C = apply_tables(trial[cells, :, None], projected).reshape(len(cells), -1, r)
            B = adjoint(apply_tables(test[cells, :, None].conj(), projected).reshape(C.shape))
            if border.touches(index):
                to_cells, from_cells = border.couplings(index, part)
                B, C = (
                    np.concatenate([B, to_cells], axis=2),
                    np.concatenate([C, from_cells], axis=1),
                )
            inverse = np.linalg.inv(D)
            response = inverse @ B
            growth = np.abs(response).max(axis=(1, 2), initial=0) * np.abs(C).max(
                axis=(1, 2), initial=0
            )
            kept = ~(growth < _LARGEST_GROWTH)
            inverse[kept], response[kept] = 0, 0
            shape = S, facet_bases.shape[-1]
            yield _Cells(cells, dofs, shape, inverse, response, C, kept, (D[kept], B[kept]))
