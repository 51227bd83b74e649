"""The field beyond a cut across a duct or a periodic cell, mode by mode."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.physics.open_boundaries.cuts import Cut
from dolfinx_pwdg.tools.arrays import Array, chunks
from dolfinx_pwdg.tools.parallel import summed

# A point within this share of the cut's width before it is on it, up to rounding.
_ON_CUT = 1e-9


class Modes(NamedTuple):
    """The modes that propagate away through a cut.

    Attributes:
        orders: Their numbers, rising.
        amplitudes: Their complex peaks on the cut.
        powers: What each carries, as a share of the incident power.
    """

    orders: Array
    amplitudes: Array
    powers: Array


@dataclass(frozen=True)
class Channel:
    """What lies beyond a cut. Methods are collective."""

    field: Field
    cut: Cut

    @cached_property
    def _amplitudes(self) -> Array:
        """``∫ u conj φ_m ds / ‖φ_m‖²`` of what enters, and of the rest: ``(2, count)``."""
        field, cut, flat = self.field, self.cut, np.flatnonzero(self.cut.mask)
        points, _, weights = field.side_quadrature(flat, cut.top_wavenumber)
        entering = field.entering(cut, points)[0]
        leaving = field.in_cells(flat // cut.mask.shape[1], points)[0] - entering
        used, local = weights > 0, np.zeros((2, cut.count), dtype=complex)
        points, weights, values = (
            points[used],
            weights[used],
            np.stack([entering, leaving])[:, used],
        )
        for part in chunks(len(points), cut.count):
            local += values[:, part] @ cut.modes(points[part], weights[part]).conj()
        return summed(field.geometry.comm, local) / cut.norms

    def entering_power(self) -> float:
        """That of the sources beyond it."""
        return float(self.cut.powers(self._amplitudes[0], self.field.i).sum())

    def leaving(self) -> Modes:
        """The modes that propagate, with their absolute powers."""
        amplitudes, kept = self._amplitudes[1], self.cut.propagating
        powers = self.cut.powers(amplitudes, self.field.i)
        return Modes(self.cut.orders[kept], amplitudes[kept], powers[kept])

    def continued(self, points: Array, normals: Array | None = None) -> Array:
        """The total field at points ``(n,)`` beyond the cut, like `Field.at`; NaN elsewhere."""
        cut, amplitudes = self.cut, self._amplitudes[1]
        s, h = cut.coordinates(points)
        beyond = cut.spans(s) & (h >= -_ON_CUT * cut.width)
        asked = points[beyond], None if normals is None else normals[beyond]
        result = np.full((1 if normals is None else 2, len(points)), complex(np.nan, np.nan))
        result[:, beyond] = cut.waves(amplitudes, cut.symbols(self.field.i), *asked)
        result[:, beyond] += self.field.entering(cut, *asked)
        return result
