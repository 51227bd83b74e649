"""This module defines the coupling interfaces between Trefftz subdomains and DOLFINx's forms."""

from typing import Protocol

import numpy as np
from scipy import sparse

from dolfinx_pwdg.forms.lagrange.region import LagrangeRegion
from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.projection import Intervals, parameters_on, project
from dolfinx_pwdg.tools.arrays import Array

# This many Gauss points integrate a Trefftz function to roundoff, on one of the short intervals
# into which an interface is cut. The degree of the modes adds to them.
GAUSS_POINTS_OF_WAVE = 12


class LagrangeInterface:
    """The `CouplingInterface` of a region of Lagrange elements. Making one is collective.

    Its modes are the traces of the Lagrange basis on each side of the interface.

    Args:
        region: The region, whose sides on the interface subdivide the ``arcs``.
        boundary: The boundary of the Trefftz subdomains.
        arcs: Its arcs that face the region.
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
        """Return the values ``(m, count)`` of the modes at the parameters t of some arcs."""
        own, each = self.intervals, self._element.degree + 1
        keys = arcs + 1j * np.maximum(t, 0)
        panels = np.searchsorted(own.arcs + 1j * own.starts, keys, side="right") - 1
        values = self._element.traces(1 - (t - own.starts[panels]) / own.widths[panels])
        columns = each * self._sides[panels, None] + np.arange(each)
        rows = each * np.arange(len(t) + 1)
        return sparse.csr_array((values.ravel(), columns.ravel(), rows), (len(t), self.count))


class CouplingInterface(Protocol):
    """A set of real modes on some arcs of the subdomains' boundary, the same on every rank.

    Attributes:
        intervals: The intervals that cover those arcs. The modes are smooth within each.
        order: The number of Gauss points that integrate a mode times a wave on one interval.
        count: The number of modes.
        prescribes_flux: Whether the modes' coefficients stand for the flux, and not for the value.
    """

    intervals: Intervals
    order: int
    count: int
    prescribes_flux: bool

    def modes(self, arcs: Array, t: Array) -> "Array | sparse.csr_array":
        """Return the values ``(m, count)`` of the modes at the parameters t of some arcs."""
