"""Gauss rules on arcs of an outline that are split at knots. All is the same on every rank."""

from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.arrays import Array, Table, groups
from dolfinx_pwdg.geometry.cellmap import gauss
from dolfinx_pwdg.geometry.outline import Outline

# A knot this near the end of an arc, as a share of it, is at that end.
_AT_END = 1e-9


@dataclass(frozen=True)
class Pieces(Table):
    """Intervals of the parameters of arcs."""

    arcs: Array
    starts: Array
    widths: Array

    @classmethod
    def between(cls, outline: Outline, arcs: Array, knots: Array) -> "Pieces":
        """These arcs, split at some points on them."""
        if not len(knots):
            return cls(arcs, np.zeros(len(arcs)), np.ones(len(arcs)))
        on, t, _ = outline.nearest(arcs, knots)
        inside = np.abs(t - 0.5) < 0.5 - _AT_END
        edges = np.unique(np.concatenate([arcs + 0j, arcs + 1j, on[inside] + 1j * t[inside]]))
        own = np.diff(edges.real) == 0
        return cls(edges.real[:-1][own].astype(int), edges.imag[:-1][own], np.diff(edges.imag)[own])

    def middles(self, outline: Outline) -> Array:
        """A point of each."""
        return outline.points(self.arcs, (self.starts + self.widths / 2)[:, None])[:, 0]


@dataclass(frozen=True)
class Rule(Table):
    """Quadrature points with their arcs and outward normals, and weights that are lengths."""

    arcs: Array
    points: Array
    normals: Array
    weights: Array

    @classmethod
    def gauss(cls, outline: Outline, pieces: Pieces, orders: Array) -> "Rule":
        """With that many points on each piece."""
        t, weights = np.concatenate([gauss(int(order)) for order in orders], axis=1)
        each = pieces.take(np.arange(len(orders)).repeat(orders))
        t = (each.starts + each.widths * t)[:, None]
        points, tangents = outline.points(each.arcs, t)[:, 0], outline.tangents(each.arcs, t)[:, 0]
        speeds = np.abs(tangents)
        return cls(each.arcs, points, -1j * tangents / speeds, weights * each.widths * speeds)

    def by_side(self, outline: Outline) -> dict[int, Array]:
        """For each of this rank's flat sides that has some, the indices of its points."""
        flat = np.flatnonzero(outline.of_sides >= 0)
        sides = dict(zip(outline.of_sides.flat[flat].tolist(), flat.tolist(), strict=True))
        return {sides[arc]: own for own in groups(self.arcs) if (arc := self.arcs[own[0]]) in sides}
