"""This module builds composite Gauss rules on the arcs of a `Boundary`, alike on every rank."""

from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.cellmap import gauss
from dolfinx_pwdg.geometry.projection import Intervals
from dolfinx_pwdg.tools.arrays import Array, Table, groups

# Past a degree proportional to its phase, the Legendre coefficients of a wave decay in a zone whose
# width grows as the cube root of the phase. This many widths reach roundoff; see
# benchmarks/constants.py.
_TRANSITION = 4.5
# These extra points serve short facets and low degrees, where the asymptotic counts fall short.
_SPARE_POINTS = 2


@dataclass(frozen=True)
class Rule(Table):
    """A quadrature rule for ``∫ ds``, with the arc and the outward normal of each point."""

    arcs: Array
    points: Array
    normals: Array
    weights: Array

    @classmethod
    def gauss(cls, boundary: Boundary, intervals: Intervals, orders: Array) -> "Rule":
        """Return the composite Gauss–Legendre rule with ``orders[j]`` points on interval j."""
        t, weights = np.concatenate([gauss(int(order)) for order in orders], axis=1)
        each = intervals.take(np.arange(len(orders)).repeat(orders))
        t = (each.starts + each.widths * t)[:, None]
        points, tangents = (
            boundary.points(each.arcs, t)[:, 0],
            boundary.tangents(each.arcs, t)[:, 0],
        )
        speeds = np.abs(tangents)
        return cls(each.arcs, points, -1j * tangents / speeds, weights * each.widths * speeds)

    def by_side(self, boundary: Boundary) -> dict[int, Array]:
        """Map the flat index of each of this rank's sides that has points to their indices."""
        flat = np.flatnonzero(boundary.of_sides >= 0)
        sides = dict(zip(boundary.of_sides.flat[flat].tolist(), flat.tolist(), strict=True))
        return {sides[arc]: own for own in groups(self.arcs) if (arc := self.arcs[own[0]]) in sides}


def gauss_order(phase: Array, degree: Array) -> Array:
    """Return the number of Gauss points that integrate a product of two traces to roundoff.

    A rule of Q points is exact to degree 2Q − 1. An oscillating trace therefore needs about
    ``a = phase / 2 + 4.5 phase^(1/3) + 2`` points, and a polynomial one ``b = degree + 2``. The
    result is the smooth maximum ``⌈(a⁴ + b⁴)^(1/4)⌉``, entry by entry.

    Args:
        phase: The radians through which a trace turns along each facet.
        degree: The degree of the polynomial that a trace resembles when its cell has more waves
            than the phase calls for.
    """
    oscillating = phase / 2 + _TRANSITION * np.cbrt(phase) + _SPARE_POINTS
    polynomial = degree + _SPARE_POINTS
    return np.ceil((oscillating**4 + polynomial**4) ** 0.25).astype(np.int64)
