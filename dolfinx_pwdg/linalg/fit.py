"""This module holds the direct solvers of the collocation equations, and their protocol.

Each solver is set up once, and then serves any number of data.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.forms.subdomains.residual import Residual
from dolfinx_pwdg.linalg.clusters import ClusteredMatrix
from dolfinx_pwdg.linalg.hierarchical import HierarchicalQR
from dolfinx_pwdg.linalg.least_squares import ROUNDOFF, DistributedQR
from dolfinx_pwdg.spaces.fundamental.layout import Layout
from dolfinx_pwdg.spaces.local_space import LocalSpace
from dolfinx_pwdg.tools.arrays import Array, box_diagonal
from dolfinx_pwdg.tools.memory import require_memory

# Interpolative decompositions are this many digits better than the fit, since its coefficients
# may be that much larger than its field.
_SPARE_DIGITS = 3.91
# Recursive skeletonisation pays in subdomains of this many functions or more.
_FEWEST_TO_COMPRESS = 800
# The functions must also be this many times those that the wavelength alone asks of a circle round
# the whole boundary, or little can be compressed.
_LEAST_COMPRESSION = 2.5


class Fit(Protocol):
    """A solver for the residual at the collocation points. Its methods are collective.

    Attributes:
        uses_petsc: Whether it has a KSP, which a user's ``petsc_options`` reach.
    """

    uses_petsc: bool = False

    def solve(self, data: Array) -> list[Array]:
        """Return the coefficients ``(count, k)`` of each space, for data ``(m, k)``."""

    def respond(self, data: Array) -> list[Array]:
        """Return the coefficients of `solve` to a digit or so, which is enough for an estimate."""
        return self.solve(data)

    def close(self) -> None:
        """Free any PETSc objects."""
        return


def require_entries(comm: MPI.Comm, entries: float) -> None:
    """Refuse a fit of more complex numbers than the ranks can hold between them. Collective."""
    require_memory(comm, 16 * entries / comm.size, "This wavenumber on this geometry")


def pays_to_compress(residual: Residual, layout: Layout, for_waves: float, *, guided: bool) -> bool:
    """Return whether a `HierarchicalFit` is quicker than dense algebra on each subdomain.

    The dense work is ``Σ n³`` for subdomains of n functions, and the hierarchical work grows as
    ``Σ n``. Compression assumes that distant blocks have low rank, so the residual must be local.

    Args:
        residual: The residual at the collocation points.
        layout: The functions.
        for_waves: How many of them the wavelengths alone ask for.
        guided: Whether they resolve a surface wave.
    """
    counts = np.array([own.count for own in layout.fundamental], dtype=float)
    # The compression blurs the sharp resonances of guided waves, and each step that makes up for
    # that is dearer than the last. Dense algebra then stays ahead up to subdomains twice as large.
    fewest = _FEWEST_TO_COMPRESS * (2 if guided else 1)
    # Functions that barely resolve the waves alias a mode that total reflection traps in a layer.
    # One least squares over all subdomains then damps its resonance out of sight, which the coupled
    # system does not. So that is kept for as long as it takes minutes and not hours.
    if len(counts) > 1 and layout.dim < 2 * for_waves:
        fewest = 5 * _FEWEST_TO_COMPRESS
    large = (counts**3).sum() > fewest**2 * layout.dim
    return bool(
        large and residual.is_local and layout.dim > _LEAST_COMPRESSION * _radians(residual, layout)
    )


def _radians(residual: Residual, layout: Layout) -> float:
    """Return the phase of the shortest wave across all the boundaries."""
    diagonal = box_diagonal(layout.collocation.places.points)
    return float(np.abs(residual.wavenumbers.real).max() * diagonal)


class DenseFit(Fit):
    """This `Fit` solves for a single subdomain, by a QR factorisation that all ranks share."""

    def __init__(
        self, comm: MPI.Comm, residual: Residual, spaces: Sequence[LocalSpace], weights: Array
    ) -> None:
        [space], self._weights = spaces, weights[:, None]
        require_entries(comm, space.count * (len(weights) + space.count / 2))

        def columns(first: int, stop: int) -> Array:
            return residual.columns(0, space, first, stop) * self._weights

        self._qr = DistributedQR(comm, (len(weights), space.count), columns, ROUNDOFF)

    def solve(self, data: Array) -> list[Array]:
        """Return the coefficients ``(count, k)`` that fit data ``(m, k)`` best."""
        return [self._qr.solve(self._weights * data)]


class HierarchicalFit(Fit):
    """This `Fit` solves for fundamental solutions by recursive skeletonisation, to some digits."""

    def __init__(self, comm: MPI.Comm, residual: Residual, layout: Layout, digits: float) -> None:
        # Each level keeps about two thousand entries a function, and more where waves cross it.
        per_level = layout.dim * (2000 + 4 * _radians(residual, layout))
        require_entries(comm, per_level * np.log2(layout.dim / 300) / 2)
        self._weights = layout.collocation.weights[:, None]
        self._ends = np.cumsum([own.count for own in layout.fundamental])
        tolerance = max(10.0 ** -(digits + _SPARE_DIGITS), ROUNDOFF)
        matrix = ClusteredMatrix(comm, residual, layout, -np.log10(tolerance))
        self._qr = HierarchicalQR(comm, matrix, matrix.leaves, tolerance)
        self._scales = matrix.scales[:, None]

    def solve(self, data: Array) -> list[Array]:
        """Return each subdomain's coefficients ``(count, k)`` that fit data ``(m, k)`` best."""
        return np.split(self._scales * self._qr.solve(self._weights * data), self._ends[:-1])
