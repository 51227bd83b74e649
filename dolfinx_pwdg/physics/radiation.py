"""Boundaries through which a field leaves mode by mode.

Beyond such a boundary the medium is uniform, and the outgoing field is a sum of modes φ_m that are
orthonormal on it. Each obeys ``∂n φ_m = symbol_m × φ_m``. Shapes differ in nothing else.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.conditions import DtN
from dolfinx_pwdg.physics.materials import Material


class Series(NamedTuple):
    """The circle beyond which a Hankel series with ``|m| ≤ modes`` holds."""

    center: complex
    radius: float
    modes: int


@dataclass(frozen=True, eq=False, kw_only=True)
class RadiationBoundary(ABC):
    """One such boundary. Only `truncated` is collective.

    Attributes:
        condition: It gives the weight tables, of the modes that are kept and of the rest.
        mask: Marks its sides, ``(cells, S)``.
        material: The one beyond it.
        order: The highest that is kept, which `truncated` sets once the space is known.
    """

    condition: DtN
    mask: Array
    material: Material
    order: int = 0

    @abstractmethod
    def truncated(self, sides: Sides, interfaces: Array, counts: Array, i: complex) -> Self:
        """With the order that suits cells of ``counts`` functions; ``interfaces`` marks sides."""

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of modes that are kept."""

    @property
    @abstractmethod
    def top_wavenumber(self) -> float:
        """The fastest rate at which a kept mode oscillates along the boundary."""

    @abstractmethod
    def modes(self, points: Array, factors: Array) -> Array:
        """The orthonormal modes at points ``(...)``, times a factor each: ``(..., count)``."""

    @abstractmethod
    def symbols(self, i: complex) -> Array:
        """``∂n φ_m / φ_m`` for each mode, ``(count,)``."""

    @property
    def series(self) -> Series | None:
        """Where a Hankel series continues the field beyond it, if one does."""
        return None


def modal_sides(sides: Sides, boundaries: list[RadiationBoundary]) -> Array:
    """Marks the sides of all these boundaries."""
    return np.any([np.zeros(sides.corners.shape, bool), *(b.mask for b in boundaries)], axis=0)
