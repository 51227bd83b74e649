"""This module expands the field beyond a cut across a duct or a periodic cell in its modes."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.physics.open_boundaries.cuts import Cut
from dolfinx_pwdg.tools.arrays import Array, chunks
from dolfinx_pwdg.tools.parallel import summed


class Modes(NamedTuple):
    """These are the modes that propagate away through a cut.

    Attributes:
        orders: The number of each mode, in rising order.
        amplitudes: The complex peak of each mode on the cut.
        powers: The power that each mode carries, as a share of the incident power.
    """

    orders: Array
    amplitudes: Array
    powers: Array


@dataclass(frozen=True)
class Channel:
    """A channel is the duct or the periodic half-strip beyond a cut. Its methods are collective."""

    field: Field
    cut: Cut

    @cached_property
    def _amplitudes(self) -> Array:
        """The amplitudes ``∫ u conj(φ_m) ds / ‖φ_m‖²`` of the cut's modes, ``(2, modes)``.

        The first row is for the field that enters, and the second for the rest, which leaves.
        """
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
        """Return the power that the sources beyond the cut send in."""
        return float(self.cut.powers(self._amplitudes[0], self.field.i).sum())

    def leaving(self) -> Modes:
        """Return the outgoing modes that propagate, with absolute powers in place of shares."""
        amplitudes, kept = self._amplitudes[1], self.cut.propagating
        powers = self.cut.powers(amplitudes, self.field.i)
        return Modes(self.cut.orders[kept], amplitudes[kept], powers[kept])

    def continued(self, points: Array, normals: Array | None = None) -> Array:
        """Return the total field at points ``(n,)``, and any derivative, ``(1 or 2, n)``.

        The result is NaN at the points that do not lie beyond the cut.
        """
        cut, amplitudes = self.cut, self._amplitudes[1]
        s, h = cut.coordinates(points)
        # A point on the cut counts as beyond it, even if rounding has put it just before.
        beyond = cut.spans(s) & (h >= -1e-9 * cut.width)
        asked = points[beyond], None if normals is None else normals[beyond]
        result = np.full((1 if normals is None else 2, len(points)), complex(np.nan, np.nan))
        result[:, beyond] = cut.waves(amplitudes, cut.symbols(self.field.i), *asked)
        result[:, beyond] += self.field.entering(cut, *asked)
        return result
