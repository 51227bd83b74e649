"""This module assembles the matrix ``Φ* T* R Φ`` of a method as dense blocks, facet by facet.

Φ maps coefficients to traces, R maps traces to residuals, and T is the test map of the method.
Every block is ``∫ (v, ∂n v)* W (u, ∂n u)`` with a 2 × 2 matrix W of flux coefficients. The integral
is in closed form for raw waves on straight facets, and by quadrature otherwise.
"""

from collections.abc import Iterator

import numpy as np

from dolfinx_pwdg.forms.cells import moments
from dolfinx_pwdg.forms.cells.border import ModalBorder
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.forms.cells.form import Method
from dolfinx_pwdg.forms.cells.skeleton import apply_tables
from dolfinx_pwdg.forms.cells.traces import gram
from dolfinx_pwdg.forms.sparse import Blocks, BlockSystem
from dolfinx_pwdg.tools.arrays import Array, adjoint, chunks


def side_tables(discretisation: Discretisation, method: Method) -> tuple[Array, Array]:
    """Return the flux coefficients ``W = T* R`` of every side, as two arrays ``(sides, 2, 2)``.

    The first acts on the traces of the side's own cell, and the second on those of its neighbour.
    """
    test, residual = adjoint(discretisation.form.tests[method].own), discretisation.form.residual
    assert residual.neighbour is not None
    return test @ residual.own, test @ residual.neighbour


def cell_system(discretisation: Discretisation, method: Method) -> BlockSystem:
    """Assemble the Galerkin matrix A or the least-squares matrix M. Collective.

    ``A = Φ* T* R Φ`` is the paper's (14), the matrix of the form (11), and ``M = Φ* R* R Φ`` is its
    (38). The modal unknowns of DtN boundaries border the matrix, and the last rank owns them.
    """
    traces = discretisation.traces
    border = ModalBorder(discretisation, method)
    on_border = traces.dim + np.arange(border.count)
    blocks = [*_facet_blocks(discretisation, method), *border.corner(on_border)]
    for term in discretisation.form.residual.partners:
        blocks += term.blocks(traces, discretisation.form.tests[method].own)
    for index, basis in enumerate(traces.batches):
        if border.touches(index):
            dofs = traces.global_dofs(basis)
            unknowns = np.broadcast_to(on_border, (len(dofs), border.count))
            to_cells, from_cells = border.couplings(index, slice(None))
            blocks += [Blocks(dofs, unknowns, to_cells), Blocks(unknowns, dofs, from_cells)]
    return BlockSystem(discretisation.comm, traces.size + border.local_size, blocks)


def _facet_blocks(discretisation: Discretisation, method: Method) -> Iterator[Blocks]:
    """Yield ``Σ_sides Φ_K* W Φ_K`` for each cell K, then ``Φ_K* W Φ_K'`` for each neighbour K'."""
    skeleton, traces, space = discretisation.skeleton, discretisation.traces, discretisation.space
    own_tables, cross_tables = side_tables(discretisation, method)
    raw = space.basis == "raw" and space.rank_tol is None
    straight = skeleton.sides.curve.ravel() < 0

    # Each batch holds, for each side, the traces, their global indices and any raw exponents.
    side_arrays = []
    for batch, basis in zip(skeleton.batches, traces.batches, strict=True):
        dofs = np.repeat(traces.global_dofs(basis), batch.sides.shape[1], axis=0)
        exponents = (
            [moments.exponents(skeleton.sides, discretisation.waves, batch.sides.ravel())]
            if raw
            else []
        )
        side_arrays.append([basis.by_side, dofs, *exponents])

    def products(index: int, rows: Array | slice, tables: Array, trial: list[Array]) -> Array:
        sides = skeleton.batches[index].sides.ravel()[rows]
        test = [array[rows] for array in side_arrays[index]]
        points = min(test[0].shape[2], trial[0].shape[2])
        result = np.empty((len(sides), test[1].shape[1], trial[1].shape[1]), dtype=complex)
        sampled = ~straight[sides] if raw else slice(None)
        if raw:
            exact = straight[sides]
            result[exact] = moments.exact_products(
                test[2][exact], tables[sides[exact]], trial[2][exact]
            )
        if len(sides[sampled]):
            weighted = apply_tables(tables[sides[sampled]], trial[0][sampled, :, :points])
            result[sampled] = gram(test[0][sampled, :, :points], weighted)
        return result

    for index, (batch, basis) in enumerate(zip(skeleton.batches, traces.batches, strict=True)):
        n, S = batch.sides.shape
        for part in chunks(n, basis.values[0].size):
            rows = slice(part.start * S, part.stop * S)
            values = products(
                index, rows, own_tables, [array[rows] for array in side_arrays[index]]
            )
            dofs = side_arrays[index][1][rows][::S]
            yield Blocks(dofs, dofs, values.reshape(-1, S, *values.shape[1:]).sum(axis=1))
    for index, members, neighbour in skeleton.from_neighbours(side_arrays):
        yield Blocks(
            side_arrays[index][1][members],
            neighbour[1],
            products(index, members, cross_tables, neighbour),
        )
