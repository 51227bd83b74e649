"""The computed part of a field: a sum of Trefftz functions on each cell."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dolfinx_pwdg.geometry.rules import gauss_order
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.spaces.plane_waves.local import combine
from dolfinx_pwdg.spaces.plane_waves.waves import Waves
from dolfinx_pwdg.tools.arrays import Array

# A reference solution, or a free field, may be rougher than a few waves.
_LEAST_CELL_ORDER = 12
# For the same reason, sides get this many Gauss points more than the waves alone need.
_SPARE_SIDE_POINTS = 4


class Expansion(Protocol):
    """All that evaluation, norms and output know of the functions. Nothing here is collective."""

    def evaluate(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """The sum at ``points[j]`` in ``cells[j]``, and its derivative along ``normals`` if given.

        Points and normals have shape ``(n, q)``. The result is a new complex array of shape
        ``(1 or 2, n, q)``. Cells may repeat, n may be 0, and points may lie a little outside.
        """

    def side_orders(self, flat_sides: Array, rate: float) -> Array:
        """Gauss orders for the sum times itself, or times a wave of wavenumber ``rate``."""

    def cell_orders(self) -> Array:
        """For each owned cell, the Gauss order along each axis that integrates its square."""

    def clearances(self, cells: Array, points: Array) -> Array:
        """From the points ``(n, q)`` of each cell to its sum's nearest singularity, ``(n,)``."""

    def cells_by_functions(self) -> dict[str, Array]:
        """Map the name of each kind of function to a mask of the owned cells that use it."""


@dataclass(frozen=True)
class WaveExpansion:
    """The `Expansion` in a `PlaneWaves` space, with ``coefficients`` of shape ``(cells, p)``.

    On cell K it is ``Σ_j c_Kj φ_Kj``, a member of the space of the paper's eq. (7).
    """

    sides: Sides
    waves: Waves
    coefficients: Array

    def evaluate(self, cells: Array, points: Array, normals: Array | None = None) -> Array:
        """The sum and its derivative, ``(1 or 2, n, q)``."""
        return combine(self.waves, self.coefficients[..., None], cells, points, normals)[..., 0]

    def clearances(self, cells: Array, points: Array) -> Array:
        """Infinite, since plane waves have no singularity."""
        return np.full(len(cells), np.inf)

    def cells_by_functions(self) -> dict[str, Array]:
        """Mark every cell as one with plane waves."""
        return {"plane waves": np.ones(len(self.coefficients), dtype=bool)}

    def top_wavenumbers(self) -> Array:
        """For each owned cell, the fastest rate at which one of its waves varies."""
        return self.waves.top_wavenumbers()

    def side_orders(self, flat_sides: Array, rate: float) -> Array:
        """Orders ``(m,)`` for m sides, from the phase that the integrand gains along each.

        That is ``max(κ, rate) × length + (degree / 2 + 1) × turning``. The second term is for a
        curved side, whose tangent turns through the angle ``turning``.
        """
        cells = flat_sides // self.sides.corners.shape[1]
        rates = np.maximum(self.waves.top_wavenumbers()[cells], rate)
        degrees = self.waves.top_degrees()[cells]
        phases = rates * self.sides.lengths.flat[flat_sides]
        phases += (degrees / 2 + 1) * self.sides.turning.flat[flat_sides]
        return gauss_order(phases, degrees) + _SPARE_SIDE_POINTS

    def cell_orders(self) -> Array:
        """From the phase along each cell's longest side."""
        phases = self.waves.top_wavenumbers() * self.sides.lengths.max(axis=1)
        return np.maximum(gauss_order(phases, self.waves.top_degrees()), _LEAST_CELL_ORDER)


def in_waves(expansion: Expansion) -> WaveExpansion:
    """The expansion, for the few uses that need the coefficients of its waves."""
    if not isinstance(expansion, WaveExpansion):
        raise TypeError(f"This needs a sum of plane waves, not a {type(expansion).__name__}.")
    return expansion
