"""Arcs of circles, which need neither a fitted series nor a search for their parameters."""

from typing import NamedTuple

import numpy as np
from scipy import special

from dolfinx_pwdg.geometry.curve_table import CurveTable
from dolfinx_pwdg.tools.arrays import Array

# The parameters at which `Arc.through` wants a curve's points.
SAMPLES = np.linspace(0, 1, 7)
# The rounding of those points, relative to their coordinates.
_ROUNDING = 4e-15
# A vertex is on the arc if it misses it by less than this share of a facet's length.
_ON_ARC = 1e-6
_UNIT_CIRCLE = CurveTable.circle(0, 1)


class Arc(NamedTuple):
    """``center + ray exp(i sweep t)`` for t in [0, 1]."""

    center: complex
    ray: complex
    sweep: float

    @classmethod
    def through(cls, z: Array) -> "Arc | None":
        """The arc that has the points ``z`` at `SAMPLES`, if there is one to within rounding."""
        # These three are well spread, also on a full circle.
        a, b = z[2] - z[0], z[4] - z[0]
        if not (area := (a.conjugate() * b).imag):
            return None
        ray = -(abs(a) ** 2 * b - abs(b) ** 2 * a) / (2j * area)
        center = z[0] - ray
        sweep = float(np.angle((z[1:] - center) / (z[:-1] - center)).sum())
        if abs(abs(sweep) - 2 * np.pi) < 1e-9:
            sweep = np.copysign(2 * np.pi, sweep)
        arc, size = cls(center, ray, sweep), np.abs(z).max()
        # The far centre of a flat arc would cost digits.
        exact = abs(ray) < 4 * size and np.abs(arc.points(SAMPLES) - z).max() <= _ROUNDING * size
        return arc if exact else None

    @property
    def closed(self) -> bool:
        """Whether it is a full circle."""
        return abs(self.sweep) == 2 * np.pi

    def points(self, t: Array) -> Array:
        """The points at these parameters."""
        return self.center + self.ray * np.exp(1j * self.sweep * t)

    def curve_table(self) -> CurveTable:
        """Its four quarters, by the Jacobi–Anger series ``exp(iax) = Σ εₙ iⁿ Jₙ(a) Tₙ(x)``."""
        unit = _UNIT_CIRCLE
        n = np.arange(unit.series.shape[1])
        terms = (
            np.where(n, 2, 1) * np.array([1, 1j, -1, -1j])[n % 4] * special.jv(n, self.sweep / 8)
        )
        series = self.ray * np.exp(1j * self.sweep * (unit.starts + 1 / 8))[:, None] * terms
        series[:, 0] += self.center
        return CurveTable(unit.curves, unit.starts, unit.widths, series, np.array([self.closed]))

    def spans(self, start: Array, end: Array) -> Array | None:
        """The arc's parameters ``(m, 2)`` at the ends of facets.

        None if an end is off the arc, or a facet spans so much that its way round is in doubt.
        """
        ends, middle = np.stack([start, end], axis=1), self.ray * np.exp(0.5j * self.sweep)
        t = np.clip(0.5 + np.angle((ends - self.center) / middle) / self.sweep, 0, 1)
        if self.closed:
            t[:, 1] -= np.round(t[:, 1] - t[:, 0])
        on_arc = np.abs(self.points(t) - ends) <= _ON_ARC * np.abs(end - start)[:, None]
        return t if on_arc.all() and np.abs(self.sweep * np.diff(t)).max() < 3 else None
