"""Radiation boundaries, through which a field leaves mode by mode.

The modes φ_m are orthonormal on the boundary. With ``q = ∂n u / ρ`` and the edge scale ξ, the
exterior region maps the outgoing impedance trace to the incoming one:

    g_in = Σ φ_m reflection_mn ⟨g_out, φ_n⟩,      g_in, g_out = (q ± iξu) / √ξ.

Beyond most shapes the modes do not couple, and the Dirichlet-to-Neumann map is
``∂n φ_m = symbol_m × φ_m``. The condition holds for the total field minus the incident field. A new
shape of boundary needs only its modes, and their symbols or their reflection matrix.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.conditions import PML, DtN
from dolfinx_pwdg.physics.ground import Ground
from dolfinx_pwdg.physics.materials import Material
from dolfinx_pwdg.physics.sources import Inlet
from dolfinx_pwdg.tools.arrays import Array

# A mode that decays by this many digits on its way out is below the accuracy of any solve.
ALL_DIGITS = 11.7
# This is the empty set of points.
NOWHERE = np.zeros(0, dtype=complex)


class Series(NamedTuple):
    """A circle outside which the field is a Hankel series of the orders ``|m| ≤ modes``."""

    center: complex
    radius: float
    modes: int


class Truncation(NamedTuple):
    """The facts that decide how many modes a radiation boundary keeps.

    Attributes:
        i: The imaginary unit, with the sign of the time convention.
        functions: The number of basis functions or collocation points along the boundary. It bounds
            the number of modes that the discrete field can represent.
        sources: The positions of the point sources.
        digits: A mode is dropped if it decays by ``10^(−digits)`` on its way to the boundary.
    """

    i: complex
    functions: int
    sources: Array = NOWHERE
    digits: float = ALL_DIGITS


@dataclass(frozen=True, eq=False, kw_only=True)
class RadiationBoundary(ABC):
    """One connected radiation boundary.

    Every attribute but the mask is the same on all ranks, and no method is collective.

    Attributes:
        condition: The condition that gives the flux coefficients of kept and of dropped modes.
        mask: Marks the sides of the boundary, ``(cells, S)``.
        material: The material of the exterior region, or None if there are several.
        features: Points that sample the walls and interfaces which scatter. Straight ones that run
            on beyond the boundary are left out.
        order: The highest order that is kept, which `truncated` sets once the space is known.
        ground: The walls that bound the exterior region, if the method of images applies to them.
        is_cut: Whether it is a `Cut` across a duct or a periodic cell.
    """

    condition: DtN | PML
    mask: Array
    material: Material | None
    features: Array
    order: int = 0
    ground: Ground | None = None

    is_cut: ClassVar[bool] = False

    def with_leak(self, leak: float) -> Self:
        """Return the boundary with this `Cut.leak`, which changes nothing unless it is a cut."""
        return self

    @abstractmethod
    def truncated(self, truncation: Truncation) -> Self:
        """Return a copy that keeps the modes the user asked for, or else all that can reach it."""

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of modes that are kept."""

    @property
    @abstractmethod
    def top_wavenumber(self) -> float:
        """The largest wavenumber with which a kept mode oscillates along the boundary."""

    @property
    def degree(self) -> int:
        """The degree of the modes if they are polynomials between the `knots`, and otherwise 0."""
        return 0

    @property
    def knots(self) -> Array:
        """The points at which the modes jump, where a quadrature rule must be split."""
        return NOWHERE

    @abstractmethod
    def modes(self, points: Array, factors: Array) -> Array:
        """Evaluate the orthonormal modes, each value times the factor of its point.

        Args:
            points: Points of the boundary, in any shape.
            factors: One number for each point, such as a quadrature weight.

        Returns:
            The products, ``(*points.shape, count)``.
        """

    def symbols(self, i: complex) -> Array | None:
        """Return ``∂n φ_m / φ_m`` for each mode, ``(count,)``, or None if the modes couple."""
        return None

    def reflection(self, i: complex) -> Array:
        """Return the map from the modes of ``g_out`` to those of ``g_in``.

        It is a matrix ``(count, count)`` if the modes couple. If they have `symbols` S, only its
        diagonal ``(S/ρ + iξ) / (S/ρ − iξ)`` is returned, with ``ξ = |κ/ρ|``.
        """
        symbols = self.symbols(i)
        assert symbols is not None and self.material is not None
        wavenumber, density = self.material
        flux, value = symbols / density, i * abs(wavenumber / density)
        return (flux + value) / (flux - value)

    @property
    def transparent(self) -> bool:
        """Whether all the plane beyond is of one material, so that incident fields just pass."""
        return False

    @property
    def series(self) -> Series | None:
        """The circle outside which a Hankel series continues the field, or None."""
        return None

    @property
    def inlet(self) -> Inlet | None:
        """The exterior region that gives the fields of outside sources, or None if none does.

        A `transparent` boundary needs none, since each source knows its field in a uniform medium.
        """
        return self.ground


def modal_sides(sides: Sides, boundaries: list[RadiationBoundary]) -> Array:
    """Mark the sides that belong to any of these boundaries, ``(cells, S)``."""
    return np.any([np.zeros(sides.corners.shape, bool), *(b.mask for b in boundaries)], axis=0)


def normal_wavenumbers(wavenumber: Array | complex, along: Array | complex, i: complex) -> Array:
    """Return the root β of ``κ² − along²`` for which ``exp(−iβ × distance)`` leaves or decays.

    Args:
        wavenumber: The wavenumber κ of the medium.
        along: The tangential wavenumber, which broadcasts with κ.
        i: The imaginary unit, with the sign of the time convention.
    """
    roots = np.sqrt((wavenumber - along) * (wavenumber + along) + 0j)
    # The branch cut is a diagonal, away from the β of both travelling and evanescent waves.
    return np.where((roots * (1 + i)).real < 0, -roots, roots)
