"""This module keeps the DtN blocks sparse, by taking modal coefficients as extra unknowns.

In mode m the form has a 2 × 2 matrix ``W_m`` of flux coefficients, where the facets have the local
one. The difference is factorised as ``L_m σ_m R_m`` with ``|σ| = 1``, and ``y = σ R (u_m, ∂n u_m)``
joins the unknowns:

    [ local   L ] [ c ]   [ f ]
    [ R   −1/σ  ] [ y ] = [ 0 ].

Eliminating y gives the dense block back. Hermitian coefficients give a Hermitian border.
"""

from collections.abc import Iterator

import numpy as np

from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.forms.cells.form import Method
from dolfinx_pwdg.forms.cells.modes import ModalRows, SymbolRows
from dolfinx_pwdg.forms.cells.skeleton import Batch, apply_tables
from dolfinx_pwdg.forms.sparse import Blocks
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.tools.arrays import Array, adjoint, product

# A singular value below this share of the local coefficients is roundoff, and gets no unknown.
_RANK_TOL = 1e-14


class _Factors:
    """The factors L, σ and R of one radiation boundary, with a row for each extra unknown."""

    def __init__(self, residual: SymbolRows, test: SymbolRows) -> None:
        self.boundary = residual.modes.boundary
        tables = test.kept.conj()[:, :, None] * residual.kept[:, None]
        local = np.outer(test.dropped.conj(), residual.dropped)

        # The rank is judged with the two traces in the same unit.
        assert self.boundary.material is not None
        k = abs(self.boundary.material[0])
        unit = np.array([k**-0.5, k**0.5])
        left, sizes, right = np.linalg.svd((tables - local) * np.outer(unit, unit))
        least = _RANK_TOL * np.abs(local * np.outer(unit, unit)).max()
        self._mode, term = np.nonzero(sizes > least)
        left, right = left[self._mode, :, term], right[self._mode, term]
        self.signs = np.exp(1j * np.angle((right * left).sum(axis=1)))
        scale = np.sqrt(sizes[self._mode, term])[:, None] / unit
        self._left, self._right = left * scale / self.signs[:, None], right * scale

    def couplings(self, batch: Batch, traces: Array, part: Array | slice) -> tuple[Array, Array]:
        """Return L and R*, both ``(n, r, extra)``, for part of a batch with these basis traces."""
        moments = _moments(self.boundary, batch, traces[part], part)
        u, du_dn = moments[..., self._mode].swapaxes(0, 1)
        to_cells = u * self._left[:, 0] + du_dn * self._left[:, 1]
        return to_cells, u * self._right[:, 0].conj() + du_dn * self._right[:, 1].conj()


class _ReflectedFactors:
    """The factors L, σ and R of a radiation boundary whose modes are coupled by a reflection.

    With the modes a of g_in and b of the reflected g_out, the Galerkin form gains ``−b`` against
    its test function, and that of least squares ``|a − b|² − |a|²``.
    """

    def __init__(self, rows: ModalRows, test: Array, method: Method) -> None:
        self.boundary, self._rows, self._test = rows.modes.boundary, rows, test
        self._galerkin = method == "galerkin"
        self.signs = np.repeat([1.0] if self._galerkin else [1.0, -1.0], self.boundary.count)

    def couplings(self, batch: Batch, traces: Array, part: Array | slice) -> tuple[Array, Array]:
        """Return L and R*, both ``(n, r, extra)``, for part of a batch with these basis traces."""
        sides = batch.sides[part]
        scaled = self._rows.modes.scales[sides][..., None] * np.eye(2)
        tables = np.concatenate([self._test[sides, :1], scaled], axis=2)
        moments = _moments(self.boundary, batch, apply_tables(tables, traces[part]), part)
        tested, (of_value, of_flux) = moments[:, 0], self._rows.term
        reflected = -moments[:, 1] @ adjoint(of_value) - moments[:, 2] @ adjoint(of_flux)
        if self._galerkin:
            return tested, -reflected
        both = np.concatenate([tested - reflected, tested], axis=2)
        return both, both


def _moments(
    boundary: RadiationBoundary, batch: Batch, traces: Array, part: Array | slice
) -> Array:
    """Return the conjugated modal coefficients ``(n, 2, r, count)`` of some traces.

    The traces have shape ``(n, S, 2, Q, r)``, for n cells of r functions and Q points on a side.
    """
    on = boundary.mask[batch.cells[part]]
    if not on.any():
        return np.zeros((len(on), traces.shape[2], traces.shape[-1], boundary.count), dtype=complex)
    modes = boundary.modes(batch.points[part][on], batch.sqrt_weights[part][on])
    by_side = product(adjoint(traces[on]), modes[:, None] + 0j)
    return np.add.reduceat(by_side, np.cumsum(on.sum(axis=1)) - on.sum(axis=1))


class ModalBorder:
    """The ``count`` extra unknowns of all radiation boundaries, owned by the last rank.

    If it is ``omitted`` there are none, and the condition on those boundaries is the local one.
    """

    def __init__(
        self, discretisation: Discretisation, method: Method, *, omitted: bool = False
    ) -> None:
        self._discretisation, form, comm = discretisation, discretisation.form, discretisation.comm
        pairs = zip(form.residual.modal, form.tests[method].modal, strict=True)
        self._factors: list[_Factors | _ReflectedFactors] = []
        if not omitted:
            test = form.tests[method].own
            self._factors += [_Factors(*pair) for pair in pairs]
            self._factors += [_ReflectedFactors(r, test, method) for r in form.residual.reflected]
        self.count = sum(len(factors.signs) for factors in self._factors)
        self.local_size = self.count if comm.rank == comm.size - 1 else 0

    def touches(self, index: int) -> bool:
        """Return whether the cells of a batch lie on a radiation boundary. All do, or none."""
        cell = self._discretisation.skeleton.batches[index].cells[0]
        return any(factors.boundary.mask[cell].any() for factors in self._factors)

    def couplings(self, index: int, part: Array | slice) -> tuple[Array, Array]:
        """Return the blocks L ``(n, r, extra)`` and R ``(n, extra, r)`` of part of a batch."""
        batch = self._discretisation.skeleton.batches[index]
        traces = self._discretisation.traces.batches[index].values
        blocks = [factors.couplings(batch, traces, part) for factors in self._factors]
        to_cells, from_cells = (
            np.concatenate(arrays, axis=2) if len(arrays) > 1 else arrays[0]
            for arrays in zip(*blocks, strict=True)
        )
        return to_cells, adjoint(from_cells)

    def corner(self, unknowns: Array) -> Iterator[Blocks]:
        """Yield the diagonal block ``−1/σ`` of the extra unknowns, given their global indices."""
        if self.local_size:
            signs = np.concatenate([factors.signs for factors in self._factors])
            yield Blocks.diagonal(unknowns, -signs.conj())
