"""The DtN block, kept sparse by taking Fourier coefficients as extra unknowns.

In mode m the form has the table ``W_m`` where the facets have the local one. The difference is
factorised as ``L_m σ_m R_m`` with ``|σ| = 1``, and ``y = σ R (u_m, ∂n u_m)`` joins the unknowns:

    [ local   L ] [ c ]   [ f ]
    [ R   −1/σ  ] [ y ] = [ 0 ].

Eliminating y gives the dense block back. A Hermitian table gives a Hermitian border.
"""

from collections.abc import Iterator

import numpy as np

from dolfinx_pwdg.arrays import Array, adjoint, product
from dolfinx_pwdg.assembly.discretisation import Discretisation
from dolfinx_pwdg.assembly.form import Method
from dolfinx_pwdg.assembly.sparse import Blocks


class FourierBorder:
    """The ``count`` extra unknowns, all owned by the last rank; there are none without DtN.

    If it is ``omitted``, the condition on the circle is the local one.
    """

    def __init__(self, problem: Discretisation, method: Method, *, omitted: bool = False) -> None:
        self._problem, self._fourier = problem, None if omitted else problem.form.fourier
        residual, test = problem.form.residual, problem.form.tests[method]
        tables = test.modes.conj()[:, :, None] * residual.modes[:, None]
        local = np.outer(test.tail.conj(), residual.tail)

        # The rank is judged with the two traces in the same unit.
        k = abs(problem.model.exterior[0]) if problem.model.exterior else 1.0
        unit = np.array([k**-0.5, k**0.5])
        left, sizes, right = np.linalg.svd((tables - local) * np.outer(unit, unit))
        least = np.inf if omitted else 1e-14 * np.abs(local * np.outer(unit, unit)).max()
        self._mode, term = np.nonzero(sizes > least)
        left, right = left[self._mode, :, term], right[self._mode, term]
        self._signs = np.exp(1j * np.angle((right * left).sum(axis=1)))
        scale = np.sqrt(sizes[self._mode, term])[:, None] / unit
        self._left, self._right = left * scale / self._signs[:, None], right * scale

        self.count = len(self._mode)
        self.local_size = self.count if problem.comm.rank == problem.comm.size - 1 else 0

    def touches(self, index: int) -> bool:
        """Whether the cells of a batch lie on the circle; all do, or none."""
        cell = self._problem.skeleton.batches[index].cells[0]
        return self._fourier is not None and bool(self._fourier.circle.mask[cell].any())

    def couplings(self, index: int, part: Array | slice) -> tuple[Array, Array]:
        """The blocks L and R of part of a batch: ``(n, r, extra)`` and ``(n, extra, r)``."""
        assert self._fourier is not None
        batch, basis = self._problem.skeleton.batches[index], self._problem.traces.batches[index]
        arcs = self._fourier.circle.mask[batch.cells[part]]
        modes = self._fourier.sampled(batch.points[part][arcs], batch.roots[part][arcs])
        by_arc = product(adjoint(basis.values[part][arcs]), modes[:, None])
        firsts = np.cumsum(arcs.sum(axis=1)) - arcs.sum(axis=1)
        # Conjugated Fourier coefficients of both traces of every basis function.
        u, slope = np.add.reduceat(by_arc, firsts)[..., self._mode].swapaxes(0, 1)
        to_cells = u * self._left[:, 0] + slope * self._left[:, 1]
        from_cells = u * self._right[:, 0].conj() + slope * self._right[:, 1].conj()
        return to_cells, adjoint(from_cells)

    def corner(self, unknowns: Array) -> Iterator[Blocks]:
        """The diagonal block of the extra unknowns, given their global indices."""
        if self.local_size:
            yield Blocks.diagonal(unknowns, -self._signs.conj())
