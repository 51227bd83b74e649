"""The least squares of the residual, factorised once for any data."""

from typing import Protocol

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.forms.subdomains.residual import Residual
from dolfinx_pwdg.linalg.clusters import ClusteredMatrix
from dolfinx_pwdg.linalg.hierarchical import HierarchicalQR
from dolfinx_pwdg.linalg.least_squares import BlockQR, filled_rows
from dolfinx_pwdg.spaces.fundamental.layout import Layout
from dolfinx_pwdg.tools.arrays import Array, box_diagonal
from dolfinx_pwdg.tools.memory import require_memory

# Any smaller Tikhonov term, and rounding in the sum of the functions exceeds what they still gain.
_ROUNDOFF = 1e-14
# Skeletons are this many e-folds better than the fit, since coefficients may be that much larger.
_SKELETON_EFOLDS = 9.0
# Skeletons pay from this many functions on, if those are that many times what the waves alone need
# on a circle round the whole outline.
_FEWEST_FOR_SKELETONS, _LEAST_COMPRESSION = 800, 2.5


class Fit(Protocol):
    """A factorisation of the weighted residual at the fitted points of a layout."""

    def solve(self, data: Array) -> list[Array]:
        """The coefficients ``(count, k)`` of each element that fit data ``(m, k)`` best."""

    def respond(self, data: Array) -> list[Array]:
        """The same to a digit or so, which is enough for an estimate."""
        return self.solve(data)


def require_entries(comm: MPI.Comm, entries: float) -> None:
    """Refuse a fit of more complex numbers than the ranks can hold between them. Collective."""
    require_memory(comm, 16 * entries / comm.size, "This wavenumber on this geometry")


def factorise(comm: MPI.Comm, residual: Residual, layout: Layout, efolds: float) -> Fit:
    """The quicker of the two factorisations, for a fit to this many e-folds. Collective."""
    points = layout.collocation.places.points
    across = np.abs(residual.wavenumbers.real).max() * box_diagonal(points)
    # Skeletons take distant points to feel little detail, which a coupling would belie.
    if (
        layout.dim > max(_FEWEST_FOR_SKELETONS, _LEAST_COMPRESSION * across)
        and not residual.couplings
    ):
        return HierarchicalFit(comm, residual, layout, efolds + _SKELETON_EFOLDS, across)
    return DenseFit(comm, residual, layout)


class DenseFit(Fit):
    """By QR of the whole matrix, with the elements of fewest points first."""

    def __init__(self, comm: MPI.Comm, residual: Residual, layout: Layout) -> None:
        self._weights = layout.collocation.weights[:, None]
        self._order = order = np.argsort([len(rows) for rows in residual.rows], kind="stable")
        rows, widths = [residual.rows[e] for e in order], [layout.poles[e].count for e in order]
        entries = sum(
            width * (len(own) + width / 2)
            for own, width in zip(filled_rows(rows), widths, strict=True)
        )
        require_entries(comm, entries)

        def columns(block: int, first: int, stop: int) -> Array:
            poles = layout.poles[order[block]].between(first, stop)
            return residual.columns(order[block], poles) * self._weights[rows[block]]

        self._qr = BlockQR(comm, rows, widths, columns, _ROUNDOFF)

    def solve(self, data: Array) -> list[Array]:
        """The coefficients ``(count, k)`` of each element that fit data ``(m, k)`` best."""
        blocks = self._qr.solve(self._weights * data)
        return [blocks[block] for block in np.argsort(self._order)]


class HierarchicalFit(Fit):
    """By recursive skeletonisation to this many e-folds, of an outline so many radians across."""

    def __init__(
        self, comm: MPI.Comm, residual: Residual, layout: Layout, efolds: float, radians: float
    ) -> None:
        # Each level keeps about two thousand entries a function, and more where waves cross it.
        entries = layout.dim * (2000 + 4 * radians) * np.log2(layout.dim / 300) / 2
        require_entries(comm, entries)
        self._weights, self._ends = (
            layout.collocation.weights[:, None],
            np.cumsum([p.count for p in layout.poles]),
        )
        tolerance = max(np.exp(-efolds), _ROUNDOFF)
        matrix = ClusteredMatrix(comm, residual, layout, -np.log(tolerance))
        self._qr, self._scales = (
            HierarchicalQR(comm, matrix, matrix.leaves, tolerance),
            matrix.scales,
        )

    def solve(self, data: Array) -> list[Array]:
        """The coefficients ``(count, k)`` of each element that fit data ``(m, k)`` best."""
        return np.split(
            self._scales[:, None] * self._qr.solve(self._weights * data), self._ends[:-1]
        )
