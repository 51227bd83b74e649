"""The nearest points of an outline, and stretches of its arcs. Nothing here is collective."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.cellmap import gauss
from dolfinx_pwdg.geometry.locate import pairs_within
from dolfinx_pwdg.tools.arrays import Array, Table, ranges

# An arc is looked at for the points within this many of its lengths from its middle.
_REACH = 0.8
# Gauss–Newton starts from the nearest of these parameters, and takes at most that many steps.
_STARTS, _STEPS = np.linspace(0, 1, 17), 5
# Cuts that are closer than this in the parameter are one.
_SAME_CUT = 1e-13


class Feet(NamedTuple):
    """For each point an arc, a parameter on it and the distance; or -1, 0 and infinity."""

    arcs: Array
    parameters: Array
    gaps: Array


def project(boundary: Boundary, arcs: Array, points: Array, facing: Array | None = None) -> Feet:
    """The feet of points ``(m,)`` on those of some arcs that are nearby.

    With the normals ``facing``, a foot counts only where its own normal is opposed to that.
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
    """Where each arc γ is nearest to its point z, by ``t ← t + Re((z − γ(t)) / γ'(t))``."""
    distinct, index = np.unique(arcs, return_inverse=True)
    gaps = np.abs(boundary.points(distinct, _STARTS)[index] - points[:, None])
    t = _STARTS[gaps.argmin(axis=1), None]
    for _ in range(_STEPS):
        tangents = boundary.tangents(arcs, t)
        steps = ((points[:, None] - boundary.points(arcs, t)) / (tangents + (tangents == 0))).real
        t, before = np.clip(t + np.clip(steps, -_STARTS[1], _STARTS[1]), 0, 1), t
        if np.abs(t - before).max(initial=0) < _SAME_CUT:
            break
    return t[:, 0]


@dataclass(frozen=True)
class Intervals(Table):
    """Intervals of the parameters of some arcs."""

    arcs: Array
    starts: Array
    widths: Array

    @classmethod
    def of(cls, arcs: Array, cut_arcs: Array, cuts: Array) -> "Intervals":
        """Whole arcs, cut at some parameters of some of them; sorted by arc and start."""
        inner = (cuts > _SAME_CUT) & (cuts < 1 - _SAME_CUT)
        keys = np.sort(np.append(arcs, (cut_arcs + 1j * cuts)[inner]))
        keys = keys[np.abs(np.diff(keys, prepend=-1)) > _SAME_CUT]
        ends = np.where(np.diff(keys.real, append=-1) == 0, np.roll(keys.imag, -1), 1)
        return cls(keys.real.astype(int), keys.imag, ends - keys.imag)

    def split(self, counts: Array) -> "Intervals":
        """Each in that many equal parts."""
        widths = (self.widths / counts).repeat(counts)
        starts = self.starts.repeat(counts) + ranges(counts) * widths
        return Intervals(self.arcs.repeat(counts), starts, widths)

    def at(self, shares: Array) -> Array:
        """The parameters ``(n, q)`` at these shares of each."""
        return self.starts[:, None] + self.widths[:, None] * shares

    def quadrature(self, boundary: Boundary, order: int) -> tuple[Array, Array, Array]:
        """The arcs, the parameters and the weights of Gauss points, each ``(n × order,)``."""
        shares, weights = gauss(order)
        t = self.at(shares)
        weights = np.abs(boundary.tangents(self.arcs, t)) * self.widths[:, None] * weights
        return self.arcs.repeat(order), t.ravel(), weights.ravel()
