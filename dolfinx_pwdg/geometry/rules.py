"""Gauss rules on arcs of an outline that are split at knots. All is the same on every rank."""

from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.cellmap import gauss
from dolfinx_pwdg.tools.arrays import Array, Table, groups

# The Legendre coefficients of a wave die out in a zone that is as wide as the cube root of its
# phase. This many widths reach roundoff; see benchmarks/constants.py.
_TRANSITION = 4.5
# For short facets and low degrees, where the asymptotic counts fall short.
_SPARE_POINTS = 2

# A knot this near the end of an arc, as a share of it, is at that end.
_AT_END = 1e-9


@dataclass(frozen=True)
class Pieces(Table):
    """Intervals of the parameters of arcs."""

    arcs: Array
    starts: Array
    widths: Array

    @classmethod
    def between(cls, boundary: Boundary, arcs: Array, knots: Array) -> "Pieces":
        """These arcs, split at some points on them."""
        if not len(knots):
            return cls(arcs, np.zeros(len(arcs)), np.ones(len(arcs)))
        on, t, _ = boundary.nearest(arcs, knots)
        inside = np.abs(t - 0.5) < 0.5 - _AT_END
        edges = np.unique(np.concatenate([arcs + 0j, arcs + 1j, on[inside] + 1j * t[inside]]))
        own = np.diff(edges.real) == 0
        return cls(edges.real[:-1][own].astype(int), edges.imag[:-1][own], np.diff(edges.imag)[own])

    def middles(self, boundary: Boundary) -> Array:
        """A point of each."""
        return boundary.points(self.arcs, (self.starts + self.widths / 2)[:, None])[:, 0]


@dataclass(frozen=True)
class Rule(Table):
    """Quadrature points with their arcs and outward normals, and weights that are lengths."""

    arcs: Array
    points: Array
    normals: Array
    weights: Array

    @classmethod
    def gauss(cls, boundary: Boundary, pieces: Pieces, orders: Array) -> "Rule":
        """With that many points on each piece."""
        t, weights = np.concatenate([gauss(int(order)) for order in orders], axis=1)
        each = pieces.take(np.arange(len(orders)).repeat(orders))
        t = (each.starts + each.widths * t)[:, None]
        points, tangents = (
            boundary.points(each.arcs, t)[:, 0],
            boundary.tangents(each.arcs, t)[:, 0],
        )
        speeds = np.abs(tangents)
        return cls(each.arcs, points, -1j * tangents / speeds, weights * each.widths * speeds)

    def by_side(self, boundary: Boundary) -> dict[int, Array]:
        """For each of this rank's flat sides that has some, the indices of its points."""
        flat = np.flatnonzero(boundary.of_sides >= 0)
        sides = dict(zip(boundary.of_sides.flat[flat].tolist(), flat.tolist(), strict=True))
        return {sides[arc]: own for own in groups(self.arcs) if (arc := self.arcs[own[0]]) in sides}


def gauss_order(phase: Array, degree: Array) -> Array:
    """Points that integrate a product of two traces to roundoff.

    Each trace turns through ``phase`` radians along the facet or, where the cell has more waves
    than that calls for, behaves like a polynomial of this ``degree``.

    A rule of Q points is exact to degree 2Q − 1. So the first case takes a little over
    ``phase / 2`` points and the second a little over ``degree``; their 4-norm is a smooth maximum.
    """
    oscillating = phase / 2 + _TRANSITION * np.cbrt(phase) + _SPARE_POINTS
    polynomial = degree + _SPARE_POINTS
    return np.ceil((oscillating**4 + polynomial**4) ** 0.25).astype(np.int64)
