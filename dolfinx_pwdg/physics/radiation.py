"""Boundaries through which a field leaves mode by mode.

The modes φ_m are orthonormal on the boundary. With ``q = ∂n u / ρ`` and the edge scale ξ, what lies
beyond turns the trace that goes out into the one that comes back:

    g_in = Σ φ_m reflection_mn ⟨g_out, φ_n⟩,      g_in, g_out = (q ± iξu) / √ξ.

Beyond most shapes each mode travels alone, with ``∂n φ_m = symbol_m × φ_m``. The condition holds
for the field less what a source sends in. Shapes differ in nothing else.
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

# A mode that decays by this many e-folds on its way out is below the accuracy of any solve.
ALL_EFOLDS = 27.0
NOWHERE = np.zeros(0, dtype=complex)


class Series(NamedTuple):
    """The circle beyond which a Hankel series with ``|m| ≤ modes`` holds."""

    center: complex
    radius: float
    modes: int


class Truncation(NamedTuple):
    """What decides how many modes a boundary keeps.

    Attributes:
        i: The imaginary unit, with the sign of the time convention.
        functions: Those of the space beside the boundary, which can carry no more modes than that.
        sources: The positions of the point sources.
        efolds: A mode that decays by this many on its way to the boundary is dropped.
    """

    i: complex
    functions: int
    sources: Array = NOWHERE
    efolds: float = ALL_EFOLDS


@dataclass(frozen=True, eq=False, kw_only=True)
class RadiationBoundary(ABC):
    """One such boundary. All but its mask is the same on every rank, and nothing is collective.

    Attributes:
        condition: It gives the weight tables, of the modes that are kept and of the rest.
        mask: Marks its sides, ``(cells, S)``.
        material: The one beyond it; None if there are several.
        features: Points of all that scatters, which leaves out the straight walls that run on.
        order: The highest that is kept, which `truncated` sets once the space is known.
        ground: The walls that bound the space beyond, if they act as mirrors.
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
    def truncated(self, need: Truncation) -> Self:
        """With the modes that the user asked for, or else all that can reach it."""

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of modes that are kept."""

    @property
    @abstractmethod
    def top_wavenumber(self) -> float:
        """The fastest rate at which a kept mode oscillates along the boundary."""

    @property
    def degree(self) -> int:
        """That of modes which are polynomials between the `knots`."""
        return 0

    @property
    def knots(self) -> Array:
        """The points at which modes jump, and so no quadrature rule may pass."""
        return NOWHERE

    @abstractmethod
    def modes(self, points: Array, factors: Array) -> Array:
        """The orthonormal modes at points ``(...)``, times a factor each: ``(..., count)``."""

    def symbols(self, i: complex) -> Array | None:
        """``∂n φ_m / φ_m`` for each mode, ``(count,)``; None if the modes are coupled."""
        return None

    def reflection(self, i: complex) -> Array:
        """The matrix ``(count, count)``, or its diagonal if there are `symbols`."""
        symbols = self.symbols(i)
        assert symbols is not None and self.material is not None
        wavenumber, density = self.material
        flux, value = symbols / density, i * abs(wavenumber / density)
        return (flux + value) / (flux - value)

    @property
    def transparent(self) -> bool:
        """Whether all the plane beyond is of one material, so that free fields pass unchanged."""
        return False

    @property
    def series(self) -> Series | None:
        """Where a Hankel series continues the field beyond it, if one does."""
        return None

    @property
    def inlet(self) -> Inlet | None:
        """What gives the fields of sources that lie beyond it, unless it is `transparent`."""
        return self.ground


def modal_sides(sides: Sides, boundaries: list[RadiationBoundary]) -> Array:
    """Marks the sides of all these boundaries."""
    return np.any([np.zeros(sides.corners.shape, bool), *(b.mask for b in boundaries)], axis=0)


def normal_wavenumbers(wavenumber: Array | complex, along: Array | complex, i: complex) -> Array:
    """The root β of ``κ² − along²`` for which ``exp(−iβ × distance)`` leaves or decays."""
    roots = np.sqrt((wavenumber - along) * (wavenumber + along) + 0j)
    # The cut between the two roots lies where neither passive nor evanescent waves do.
    return np.where((roots * (1 + i)).real < 0, -roots, roots)
