"""This module recognises circular arcs, which need neither a fit nor a search for parameters."""

from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.curve_table import ROUNDOFF, CurveTable
from dolfinx_pwdg.tools.arrays import Array

# `Arc.through` takes a curve's points at these parameters.
SAMPLES = np.linspace(0, 1, 7)
# A vertex is on the arc if it misses it by less than this share of a facet's length.
_ON_ARC = 1e-6


class Arc(NamedTuple):
    """The circular arc ``center + ray exp(i sweep t)``, for t in [0, 1]."""

    center: complex
    ray: complex
    sweep: float

    @classmethod
    def through(cls, z: Array) -> "Arc | None":
        """Return the arc with the points ``z`` at `SAMPLES`, or None if none fits to roundoff."""
        # The circle is fixed by samples 0, 2 and 4, which are well spread even on a full circle.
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
        exact = abs(ray) < 4 * size and np.abs(arc.points(SAMPLES) - z).max() <= 4 * ROUNDOFF * size
        return arc if exact else None

    @property
    def closed(self) -> bool:
        """Whether the arc is a full circle."""
        return abs(self.sweep) == 2 * np.pi

    def points(self, t: Array) -> Array:
        """Return the points at the parameters ``t``, in the same shape."""
        return self.center + self.ray * np.exp(1j * self.sweep * t)

    def curve_table(self) -> CurveTable:
        """Return the arc as a table of one curve."""
        return CurveTable.arc(self.center, self.ray, self.sweep)

    def spans(self, start: Array, end: Array) -> Array | None:
        """Return the arc's parameters ``(m, 2)`` at the ends, each ``(m,)``, of some facets.

        The result is None if an end is off the arc, or if a facet spans nearly a half circle or
        more, so that its way round is in doubt.
        """
        ends, middle = np.stack([start, end], axis=1), self.ray * np.exp(0.5j * self.sweep)
        t = np.clip(0.5 + np.angle((ends - self.center) / middle) / self.sweep, 0, 1)
        if self.closed:
            t[:, 1] -= np.round(t[:, 1] - t[:, 0])
        on_arc = np.abs(self.points(t) - ends) <= _ON_ARC * np.abs(end - start)[:, None]
        return t if on_arc.all() and np.abs(self.sweep * np.diff(t)).max() < 3 else None
