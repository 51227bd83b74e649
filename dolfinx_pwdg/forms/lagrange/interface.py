"""The joint between the waves and a region of polynomials, whose modes are those polynomials."""

from typing import Protocol

import numpy as np
from scipy import sparse

from dolfinx_pwdg.forms.lagrange.region import LagrangeRegion
from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.projection import Intervals, parameters_on, project
from dolfinx_pwdg.tools.arrays import Array

GAUSS_POINTS_OF_WAVE = 12


class LagrangeInterface:
    """A `CouplingInterface` on the region's joined sides, which subdivide some ``arcs`` of an outline.

    Making one is collective.
    """

    prescribes_flux = False

    def __init__(self, region: LagrangeRegion, boundary: Boundary, arcs: Array) -> None:
        self._element, flat = region.element, np.flatnonzero(region.coupling)
        own = region.sides.points(flat, np.array([0.5, 1]))
        # A side runs against its arc, so it ends where its panel starts.
        middles, starts = np.concatenate(region.comm.allgather(own)).T
        on = project(boundary, arcs, middles).arcs
        t = parameters_on(boundary, on, starts)
        self._sides = np.lexsort([t, on])
        on, t = on[self._sides], t[self._sides]
        t[np.diff(on, prepend=-1) != 0] = 0
        ends = np.where(np.diff(on, append=-1) == 0, np.roll(t, -1), 1)
        self.intervals = Intervals(on, t, ends - t)
        self.order = self._element.degree // 2 + GAUSS_POINTS_OF_WAVE
        self.count = len(on) * (self._element.degree + 1)

    def modes(self, arcs: Array, t: Array) -> sparse.csr_array:
        """Their values ``(m, count)``."""
        own, each = self.intervals, self._element.degree + 1
        keys = arcs + 1j * np.maximum(t, 0)
        panels = np.searchsorted(own.arcs + 1j * own.starts, keys, side="right") - 1
        values = self._element.traces(1 - (t - own.starts[panels]) / own.widths[panels])
        columns = each * self._sides[panels, None] + np.arange(each)
        rows = each * np.arange(len(t) + 1)
        return sparse.csr_array((values.ravel(), columns.ravel(), rows), (len(t), self.count))


class CouplingInterface(Protocol):
    """Real modes on some arcs of the elements' outline; the same on every rank.

    Attributes:
        intervals: They cover those arcs, and the modes are smooth within each.
        order: The Gauss points that integrate a mode times a wave on one of them.
        count: The number of modes.
        hands_flux: Whether z stands for q, and not for u.
    """

    intervals: Intervals
    order: int
    count: int
    prescribes_flux: bool

    def modes(self, arcs: Array, t: Array) -> "Array | sparse.csr_array":
        """Their values ``(m, count)`` at the parameters ``(m,)`` of some arcs."""
