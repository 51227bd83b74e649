"""Static condensation of the Galerkin system onto unknowns on the facets.

If the flux coefficients satisfy αβ = 1/4, a cell is coupled to its neighbour through one
combination of the traces only. Take as extra unknowns λ the sum of the two cells' combinations on
each facet, and the modal unknowns of the radiation boundaries. Then ``A c = f`` becomes

    [ D   B ] [ c ]   [ f ]
    [ C  −I ] [ λ ] = [ 0 ],

where D has one block for each cell. Eliminating c leaves the Schur complement system
``(−I − C D⁻¹ B) λ = −C D⁻¹ f``, whose separators are about a third as wide as those of A.

A block of D is a Dirichlet problem in its cell. A cell that is near a resonance of that problem is
not eliminated, but kept in the sparse system, where MUMPS can pivot.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.forms.cells.blocks import side_tables
from dolfinx_pwdg.forms.cells.border import ModalBorder
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.forms.cells.skeleton import apply_tables
from dolfinx_pwdg.forms.cells.traces import gram
from dolfinx_pwdg.forms.sparse import Blocks, BlockSystem
from dolfinx_pwdg.linalg.facet_bases import FacetBases
from dolfinx_pwdg.linalg.petsc import Options, PetscSolver
from dolfinx_pwdg.physics import fluxes
from dolfinx_pwdg.tools.arrays import Array, adjoint, chunks, groups, product
from dolfinx_pwdg.tools.dense import Factorised
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.parallel import offset, summed

# Eliminating a cell amplifies roundoff by about max|C| max|D⁻¹B|. A cell beyond this is kept, so
# that eleven digits remain for iterative refinement to start from.
_LARGEST_GROWTH = 1e5
# Condensation is given up if more than this share of the coefficients is kept, since pivoting among
# them is slow. That happens when many cells are resonant or far smaller than a wavelength.
_MOST_KEPT = 0.15


@dataclass
class _CellBlocks:
    """The blocks D, B and C of n cells, each with r functions and l unknowns λ.

    A cell's λ are m on each of its s interior sides, followed by the modal unknowns if the cells
    touch a radiation boundary.

    Attributes:
        sides: The flat indices of the interior sides, ``(n, s)``.
        m: The number of unknowns on a side, with padding.
        dofs: The local numbers of the coefficients, ``(n, r)``, with −1 for padding.
        D: The factorised blocks ``(n, r, r)``.
        response: D⁻¹B, ``(n, r, l)``, which is set to zero for the kept cells.
        C: The blocks ``(n, l, r)``.
        kept: A mask ``(n,)`` of the cells that are not eliminated.
        kept_blocks: D and B of the kept cells.
    """

    sides: Array
    m: int
    dofs: Array
    D: Factorised
    response: Array
    C: Array
    kept: Array
    kept_blocks: tuple[Array, Array]

    @property
    def split(self) -> int:
        """The number of a cell's λ that lie on its facets."""
        return self.sides.shape[1] * self.m


class CondensedSolver:
    """A direct solver for the Galerkin system, good to about ten digits. It is collective.

    Args:
        discretisation: The problem in its space.
        options: The user's ``petsc_options``, for the factorisation of the Schur complement.
        bordered: Whether the modal unknowns of the radiation boundaries join the system. Without
            them the DtN block is left out, and the solver is only a preconditioner.

    Raises:
        ConvergenceError: If too few cells can be eliminated, or the factorisation fails.
    """

    direct = True
    condensed = True

    def __init__(
        self, discretisation: Discretisation, options: Options | None, *, bordered: bool
    ) -> None:
        self._comm, self._sides = discretisation.comm, discretisation.skeleton.sides
        facet_bases = FacetBases(discretisation)
        self._border = border = ModalBorder(discretisation, "galerkin", omitted=not bordered)
        self._parts = list(_eliminate(discretisation, facet_bases, border))

        # A rank numbers the unknowns of its facets first, and then those of its kept cells. The
        # modal unknowns follow on the last rank.
        slots = np.arange(self._comm.allreduce(facet_bases.sizes.max(initial=0), MPI.MAX))
        present = slots < facet_bases.sizes[..., None]
        self._owned = present & facet_bases.owned[..., None]
        kept = [part.dofs[part.kept].ravel() for part in self._parts]
        self._kept = np.setdiff1d(np.concatenate([[-1], *kept]), -1)
        if self._comm.allreduce(len(self._kept)) > _MOST_KEPT * discretisation.traces.dim:
            raise ConvergenceError("Too few cells can be eliminated for condensation to pay.")
        facet_count = int(self._owned.sum())
        self._size = facet_count + len(self._kept)
        start = offset(self._comm, self._size)

        on_facets = np.full(present.shape, -1)
        on_facets[self._owned] = start + np.arange(facet_count)
        on_cells = np.full(discretisation.traces.size + 1, -1)
        on_cells[self._kept] = start + facet_count + np.arange(len(self._kept))
        on_border = self._comm.allreduce(self._size) + np.arange(border.count)
        blocks = [Blocks.diagonal(on_facets[self._owned], -np.ones(facet_count))]
        blocks += border.corner(on_border)
        on_facets = np.maximum(on_facets, self._sides.across(on_facets))
        blocks += self._blocks(on_facets, on_cells, on_border)
        system = BlockSystem(self._comm, self._size + border.local_size, blocks)
        # With real functions for a basis, Green's identity makes the form complex symmetric.
        symmetric = facet_bases.real and not border.count
        self._solver = PetscSolver(system.to_petsc(), options, symmetric=symmetric)

    def _blocks(self, on_facets: Array, on_cells: Array, on_border: Array) -> Iterator[Blocks]:
        """Yield the terms ``−C D⁻¹ B`` of the eliminated cells, and D, B and C of the kept ones.

        Args:
            on_facets: The global numbers of the facet unknowns, ``(cells, S, m)``, or −1.
            on_cells: The global number of each local coefficient, or −1 if it is eliminated.
            on_border: The global numbers of the modal unknowns.
        """
        border_block = None
        for part in self._parts:
            n, split = len(part.dofs), part.split
            facets = _by_side(on_facets)[part.sides, : part.m].reshape(n, split)
            modal = np.broadcast_to(
                on_border[: part.C.shape[1] - split], (n, part.C.shape[1] - split)
            )
            unknowns = np.hstack([facets, modal])
            yield Blocks(facets, unknowns, -(part.C[:, :split] @ part.response))
            if modal.size:
                C = part.C[:, split:]
                yield Blocks(modal, facets, -(C @ part.response[..., :split]))
                term = np.hstack(list(C)) @ np.vstack(list(part.response[..., split:]))
                border_block = -term if border_block is None else border_block - term
            dofs, (D, B) = on_cells[part.dofs[part.kept]], part.kept_blocks
            yield Blocks(dofs, dofs, D)
            yield Blocks(dofs, unknowns[part.kept], B)
            yield Blocks(unknowns[part.kept], dofs, part.C[part.kept])
        if border_block is not None:
            yield Blocks(on_border[None], on_border[None], border_block[None])

    def solve(self, loads: Array) -> Array:
        """Solve ``A c = f`` for this rank's rows of f ``(size, k)``, and return its rows of c.

        Each cell first computes ``y = D⁻¹ f``. The sparse system with the load ``−C y`` then gives
        λ, and each cell recovers ``c = y − D⁻¹ B λ``.
        """
        k = loads.shape[1]
        # Padding has index -1, and so lands in a last row of zeros.
        loads = np.vstack([loads, np.zeros(k)])
        result = np.zeros_like(loads)
        facets = np.zeros((*self._owned.shape, k), dtype=complex)
        modal = np.zeros((self._border.count, k), dtype=complex)
        for part in self._parts:
            local = part.D.solve(loads[part.dofs])
            local[part.kept] = 0
            result[part.dofs] = local
            traces = part.C @ local
            on_sides = traces[:, : part.split].reshape(*part.sides.shape, part.m, k)
            _by_side(facets)[part.sides, : part.m] = -on_sides
            modal[: traces.shape[1] - part.split] -= traces[:, part.split :].sum(axis=0)

        facets += self._sides.across(facets)
        modal = summed(self._comm, modal)[: self._border.local_size]
        solved = self._solver.solve(np.vstack([facets[self._owned], loads[self._kept], modal]))
        first_kept = self._size - len(self._kept)
        facets[:] = 0
        facets[self._owned] = solved[:first_kept]
        facets += self._sides.across(facets)
        modal = self._comm.bcast(solved[self._size :], root=self._comm.size - 1)

        for part in self._parts:
            own = _by_side(facets)[part.sides, : part.m].reshape(len(part.dofs), part.split, k)
            result[part.dofs] -= part.response[..., : part.split] @ own
            if part.C.shape[1] > part.split:
                result[part.dofs] -= part.response[..., part.split :] @ modal
        result[self._kept] = solved[first_kept : self._size]
        return result[:-1]

    def close(self) -> None:
        """Free the factorisation."""
        self._solver.close()


def _by_side(values: Array) -> Array:
    """Return a view ``(cells S, ...)`` of values ``(cells, S, ...)``."""
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def _eliminate(
    discretisation: Discretisation, facet_bases: FacetBases, border: ModalBorder
) -> Iterator[_CellBlocks]:
    """Form and factorise the blocks of all of this rank's cells, a chunk at a time.

    Let x hold the two coefficients of `fluxes.outgoing_trace`, and E be a facet's basis. Then
    ``C = E* (x · Φ)`` for the cell's traces Φ, and B is its counterpart for the test functions. D
    is the cell's diagonal block of A, less the part that ``B C`` supplies.
    """
    model, skeleton = discretisation.model, discretisation.skeleton
    inside = skeleton.sides.neighbour_rank >= 0
    x = np.stack(fluxes.outgoing_trace(model.flux, discretisation.form.xi, model.i), axis=-1)
    densities = np.stack([np.ones(inside.size), model.densities.repeat(inside.shape[1])], axis=-1)
    trial, test = (x / d * inside.reshape(-1, 1) for d in (densities, densities.conj()))
    local = side_tables(discretisation, "galerkin")[0] - test[:, :, None] * trial[:, None, :]

    for index, rows, inner, outer in _cell_chunks(discretisation):
        flat, basis = skeleton.batches[index].sides.ravel(), discretisation.traces.batches[index]
        sides, dofs, (n, r) = flat[inner], basis.dofs[rows], basis.dofs[rows].shape
        m = int(facet_bases.sizes.ravel()[sides].max(initial=0))
        on_facets = facet_bases.bases[index][inner, None, :, :m]
        projected = product(adjoint(on_facets), basis.by_side[inner])
        # On an interior facet D sees only the field itself, for which the facet bases suffice.
        tests = apply_tables(adjoint(local[sides])[..., :1, :], projected)
        D = adjoint(gram(projected[:, :, :1], tests))
        if outer.size:
            D += gram(walls := basis.by_side[outer], apply_tables(local[flat[outer]], walls))
        # Ones on the diagonal keep the padding from making D singular.
        D[:, np.arange(r), np.arange(r)] += dofs < 0
        C = apply_tables(trial[sides, None], projected).reshape(n, -1, r)
        B = adjoint(apply_tables(test[sides, None].conj(), projected).reshape(C.shape))
        if border.touches(index):
            to_cells, from_cells = border.couplings(index, rows)
            B, C = np.concatenate([B, to_cells], axis=2), np.concatenate([C, from_cells], axis=1)
        factorised = Factorised(D)
        response = factorised.solve(B)
        kept = ~(_largest_entries(response) * _largest_entries(C) < _LARGEST_GROWTH)
        response[kept] = 0
        yield _CellBlocks(sides, m, dofs, factorised, response, C, kept, (D[kept], B[kept]))


def _cell_chunks(discretisation: Discretisation) -> Iterator[tuple[int, Array, Array, Array]]:
    """Split each batch into chunks of n cells that have the same number s of interior sides.

    Yields:
        The index of the batch; the positions ``(n,)`` of the cells in it; and the positions among
        its flattened sides of their interior sides, ``(n, s)``, and boundary sides, ``(n, S − s)``.
    """
    for index, batch in enumerate(discretisation.skeleton.batches):
        inside = discretisation.skeleton.sides.neighbour_rank[batch.cells] >= 0
        side_rows = np.arange(inside.size).reshape(inside.shape)
        for alike in groups(inside.sum(axis=1)):
            for part in chunks(len(alike), discretisation.traces.batches[index].values[0].size):
                rows = alike[part]
                inner, outer = (side_rows[rows][mask] for mask in (inside[rows], ~inside[rows]))
                yield index, rows, inner.reshape(len(rows), -1), outer.reshape(len(rows), -1)


def _largest_entries(matrices: Array) -> Array:
    """Return the largest real or imaginary part of each matrix, a cheap estimate of max |aᵢⱼ|."""
    parts = np.ascontiguousarray(matrices).view(float)
    return np.maximum(parts.max(axis=(1, 2), initial=0), -parts.min(axis=(1, 2), initial=0))
