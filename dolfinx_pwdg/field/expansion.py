"""An expansion is the part of a field that a solver computes: a sum of functions on each cell.

This module holds the protocol `Expansion`, and its instance for plane waves on cells.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from dolfinx_pwdg.geometry.rules import gauss_order
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.spaces.plane_waves.local import combine
from dolfinx_pwdg.spaces.plane_waves.waves import Waves
from dolfinx_pwdg.tools.arrays import Array

# An evaluator maps points ``(m,)`` and optional normals ``(m,)`` to traces ``(1 or 2, m)``.
type Evaluator = Callable[[Array, Array | None], Array]
# A saved record holds entries of the header and named arrays, as docs/format.md defines them.
type SavedRecord = tuple[dict[str, Any], dict[str, Array]]
# The saved attributes of `Waves` are listed here, so that a change in that class cannot change the
# format.
SAVED_WAVES = ("angles", "counts", "wavenumbers", "centers", "radii", "shifts", "cylindrical")


class Expansion(Protocol):
    """An expansion offers all that evaluation, norms, pictures and files need of its functions.

    Points and normals are complex numbers ``x + iy``, and cells are this rank's own. Only
    `saved_record` is collective.
    """

    def evaluate(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """Return the sum at some points, and its derivative along any normals.

        Args:
            cells: The cell of each row of points, ``(n,)``. Cells may repeat, and n may be 0.
            points: The points, ``(n, q)``. They may lie a little outside their cell.
            normals: The direction of the derivative at each point, ``(n, q)``.

        Returns:
            A new complex array, of shape ``(1, n, q)`` without normals and ``(2, n, q)`` with them.
        """

    def side_orders(self, flat_sides: Array, rate: float) -> Array:
        """Return the number of Gauss points ``(m,)`` for each of m sides.

        The rules integrate the sum times itself, or times a wave of the wavenumber ``rate``. Side s
        of cell c has the flat index ``S c + s``, where a cell has S sides.
        """

    def cell_orders(self) -> Array:
        """Return each cell's Gauss order, along each axis, that integrates the sum's square."""

    def clearances(self, cells: Array, points: Array) -> Array:
        """Return the distance ``(n,)`` from each row of points to the nearest singularity.

        Row j of the points ``(n, q)`` is measured against the sum of ``cells[j]``.
        """

    def cells_by_functions(self) -> dict[str, Array]:
        """Map the name of each kind of function to a mask of the owned cells that use it."""

    def top_wavenumbers(self) -> Array:
        """Return the fastest rate at which a wave varies, for each owned cell."""

    def beyond_circle(self) -> Evaluator | None:
        """Return the sum that also holds beyond the DtN circle, or None if no sum does."""

    def lagrange_cells(self) -> Array:
        """Mark the owned cells that hold Lagrange elements."""

    def wave_coefficients(self) -> Array:
        """Return the coefficients ``(cells, p)`` of the plane waves on each owned cell.

        Raises:
            TypeError: If the expansion does not consist of plane waves on cells.
        """

    def saved_record(self) -> SavedRecord:
        """Return what a file holds of the expansion. Collective.

        An array with a row for each cell holds the owned cells. Any other is whole on rank 0.

        Raises:
            ValueError: If the format cannot hold the functions.
        """


@dataclass(frozen=True)
class WaveExpansion:
    """This `Expansion` is a member of a `PlaneWaves` space, the paper's eq. (7).

    On cell K it is ``Σ_j c_Kj φ_Kj``.

    Attributes:
        sides: The sides of the owned cells.
        waves: The functions ``φ_Kj``.
        coefficients: The numbers ``c_Kj``, in shape ``(cells, p)``.
    """

    sides: Sides
    waves: Waves
    coefficients: Array

    def evaluate(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """Return the sum at points ``(n, q)``, and any derivative, in shape ``(1 or 2, n, q)``."""
        return combine(self.waves, self.coefficients[..., None], cells, points, normals)[..., 0]

    def clearances(self, cells: Array, points: Array) -> Array:
        """Return infinite distances, since plane waves have no singularity."""
        return np.full(len(cells), np.inf)

    def cells_by_functions(self) -> dict[str, Array]:
        """Mark every cell as one with plane waves."""
        return {"plane waves": np.ones(len(self.coefficients), dtype=bool)}

    def top_wavenumbers(self) -> Array:
        """Return the fastest rate at which one of its waves varies, for each owned cell."""
        return self.waves.top_wavenumbers()

    def side_orders(self, flat_sides: Array, rate: float) -> Array:
        """Return Gauss orders ``(m,)`` for m sides, from the phase that a trace gains along each.

        The phase is ``max(κ, rate) × length + (degree / 2 + 1) × turning``. The second term is for
        a curved side, whose tangent turns through the angle ``turning``.
        """
        cells = flat_sides // self.sides.corners.shape[1]
        rates = np.maximum(self.waves.top_wavenumbers()[cells], rate)
        degrees = self.waves.top_degrees()[cells]
        phases = rates * self.sides.lengths.flat[flat_sides]
        phases += (degrees / 2 + 1) * self.sides.turning.flat[flat_sides]
        # The spare points are for an incident field, which may be rougher than a few waves.
        return gauss_order(phases, degrees) + 4

    def cell_orders(self) -> Array:
        """Return each owned cell's Gauss order, from the phase along its longest side."""
        phases = self.waves.top_wavenumbers() * self.sides.lengths.max(axis=1)
        # The floor is for a reference solution, which may be rougher than a few waves.
        return np.maximum(gauss_order(phases, self.waves.top_degrees()), 12)

    def beyond_circle(self) -> None:
        """Return None, since the waves of a cell hold in that cell alone."""

    def lagrange_cells(self) -> Array:
        """Mark no cell."""
        return np.zeros(len(self.coefficients), dtype=bool)

    def wave_coefficients(self) -> Array:
        """Return the coefficients ``c_Kj``, in shape ``(cells, p)``."""
        return self.coefficients

    def saved_record(self) -> SavedRecord:
        """Return the header's entries and the arrays of the expansion ``"waves"``."""
        arrays = {f"waves/{name}": getattr(self.waves, name) for name in SAVED_WAVES}
        arrays["field/coefficients"] = self.coefficients
        return {"expansion": "waves", "polynomials": None}, arrays
