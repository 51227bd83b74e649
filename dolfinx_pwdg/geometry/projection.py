"""This module projects points onto a `Boundary`, and cuts its arcs into intervals.

Nothing here is collective.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.cellmap import gauss
from dolfinx_pwdg.geometry.locate import ROUNDING, pairs_within
from dolfinx_pwdg.tools.arrays import Array, Table, ranges

# A point is projected onto an arc only if it is within this many arc lengths of the arc's middle.
_REACH = 0.8
# The Gauss–Newton iteration starts from the nearest of the samples at these parameters.
_STARTS = np.linspace(0, 1, 17)
# Two parameters that differ by less than this count as equal.
_SAME_CUT = 1e-13


class Feet(NamedTuple):
    """The feet of the perpendiculars from m points to a boundary.

    Attributes:
        arcs: The arc of each foot, or -1 if the point has none, ``(m,)``.
        parameters: The parameter of the foot on its arc, or 0.
        gaps: The distance from the point to its foot, or infinity.
    """

    arcs: Array
    parameters: Array
    gaps: Array


def project(boundary: Boundary, arcs: Array, points: Array, facing: Array | None = None) -> Feet:
    """Project each point onto the nearest of the given arcs that is within reach.

    Args:
        boundary: The boundary.
        arcs: The indices of the candidate arcs.
        points: The points, ``(m,)``.
        facing: Unit normals at the points, ``(m,)``. If they are given, a foot counts only if the
            boundary's normal there is within 60° of the opposite direction.
    """
    middles = boundary.points(arcs, np.array([0.5]))[:, 0]
    pairs = [(arcs[:0], arcs[:0]), *pairs_within(middles, _REACH * boundary.lengths[arcs], points)]
    disc, index = map(np.concatenate, zip(*pairs, strict=True))
    on, z = arcs[disc], points[index]
    t = parameters_on(boundary, on, z)
    gaps = np.abs(boundary.points(on, t[:, None])[:, 0] - z)
    if facing is not None:
        gaps[(boundary.normals(on, t[:, None])[:, 0] / facing[index]).real > -0.5] = np.inf
    feet = Feet(np.full(len(points), -1), np.zeros(len(points)), np.full(len(points), np.inf))
    np.minimum.at(feet.gaps, index, gaps)
    best = (gaps == feet.gaps[index]) & (gaps < np.inf)
    feet.arcs[index[best]], feet.parameters[index[best]] = on[best], t[best]
    return feet


def parameters_on(boundary: Boundary, arcs: Array, points: Array) -> Array:
    """Return the parameter at which each arc γ is nearest to its point z; all are ``(m,)``.

    The method is the Gauss–Newton iteration ``t ← t + Re((z − γ(t)) / γ'(t))``.
    """
    distinct, index = np.unique(arcs, return_inverse=True)
    gaps = np.abs(boundary.points(distinct, _STARTS)[index] - points[:, None])
    t = _STARTS[gaps.argmin(axis=1), None]
    for _ in range(5):
        tangents = boundary.tangents(arcs, t)
        steps = ((points[:, None] - boundary.points(arcs, t)) / (tangents + (tangents == 0))).real
        t, before = np.clip(t + np.clip(steps, -_STARTS[1], _STARTS[1]), 0, 1), t
        if np.abs(t - before).max(initial=0) < _SAME_CUT:
            break
    return t[:, 0]


@dataclass(frozen=True)
class Intervals(Table):
    """A list of n intervals ``[start, start + width]``, each in the parameter of one arc."""

    arcs: Array
    starts: Array
    widths: Array

    @classmethod
    def of(cls, arcs: Array, cut_arcs: Array, cuts: Array) -> "Intervals":
        """Cut the ``arcs`` into intervals, which are sorted by arc and then by start.

        Cut j is made on the arc ``cut_arcs[j]`` at the parameter ``cuts[j]``.
        """
        inner = (cuts > _SAME_CUT) & (cuts < 1 - _SAME_CUT)
        keys = np.sort(np.append(arcs, (cut_arcs + 1j * cuts)[inner]))
        keys = keys[np.abs(np.diff(keys, prepend=-1)) > _SAME_CUT]
        ends = np.where(np.diff(keys.real, append=-1) == 0, np.roll(keys.imag, -1), 1)
        return cls(keys.real.astype(int), keys.imag, ends - keys.imag)

    @classmethod
    def between(cls, boundary: Boundary, arcs: Array, knots: Array) -> "Intervals":
        """Split the given arcs at the points ``knots``, ``(k,)``, which lie on them."""
        if not len(knots):
            return cls(arcs, np.zeros(len(arcs)), np.ones(len(arcs)))
        on, t, _ = boundary.nearest(arcs, knots)
        inside = np.abs(t - 0.5) < 0.5 - ROUNDING
        edges = np.unique(np.concatenate([arcs + 0j, arcs + 1j, on[inside] + 1j * t[inside]]))
        own = np.diff(edges.real) == 0
        return cls(edges.real[:-1][own].astype(int), edges.imag[:-1][own], np.diff(edges.imag)[own])

    def middles(self, boundary: Boundary) -> Array:
        """Return the point at the middle parameter of each interval."""
        return boundary.points(self.arcs, (self.starts + self.widths / 2)[:, None])[:, 0]

    def split(self, counts: Array) -> "Intervals":
        """Cut interval j into ``counts[j]`` equal parts."""
        widths = (self.widths / counts).repeat(counts)
        starts = self.starts.repeat(counts) + ranges(counts) * widths
        return Intervals(self.arcs.repeat(counts), starts, widths)

    def at(self, shares: Array) -> Array:
        """Return the parameters ``(n, q)`` at the fractions ``shares`` of each interval."""
        return self.starts[:, None] + self.widths[:, None] * shares

    def quadrature(self, boundary: Boundary, order: int) -> tuple[Array, Array, Array]:
        """Return the arcs, parameters and weights ``(n × order,)`` of Gauss rules for ``∫ ds``."""
        shares, weights = gauss(order)
        t = self.at(shares)
        weights = np.abs(boundary.tangents(self.arcs, t)) * self.widths[:, None] * weights
        return self.arcs.repeat(order), t.ravel(), weights.ravel()
