"""The joint to a user's form: smooth modes on the curve that the two share.

The trace of a finite element function has kinks, which no sum of waves can follow. So the waves see
its projection on Fourier modes round a smooth loop, and on polynomials between corners. Those are
as many as the user's mesh resolves, whatever the tolerance. Nothing here is collective.
"""

import copy
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import linalg

from dolfinx_pwdg.forms.lagrange.interface import POINTS_FOR_WAVES
from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.projection import Intervals
from dolfinx_pwdg.spaces.fundamental.singularities import Singularities
from dolfinx_pwdg.tools.arrays import Array, chunks, ranges

# A curve that turns by more than this many radians at a vertex has a corner there.
_KINK = 1e-3
# The terms of the series for the length along an arc.
_TERMS = 24
# A Gauss rule spans at most this many radians of a mode.
_RADIANS = 8.0
# A polynomial needs this many times the degrees of freedom of a Fourier series.
_POLYNOMIAL_EXCESS = np.pi / 2
# The modes that the poles may leave out make this share of the error that is allowed.
_LEFT_OUT = 0.3


class Piece(NamedTuple):
    """Arcs that follow each other with no corner, and whether they are a whole loop."""

    arcs: Array
    closed: bool


def smooth_pieces(boundary: Boundary, arcs: Array) -> list[Piece]:
    """Some arcs, between their corners and their ends."""
    chosen = np.isin(np.arange(len(boundary)), arcs)
    goes_on = chosen & chosen[boundary.preceding] & (np.abs(boundary.angles - np.pi) < _KINK)
    pieces = []
    for first in (*np.flatnonzero(chosen & ~goes_on), *arcs):
        own, arc = list[int](), first
        while chosen[arc] and (goes_on[arc] or not own):
            own.append(arc)
            chosen[arc], arc = False, boundary.following[arc]
        pieces += [Piece(np.array(own), bool(goes_on[first]))] if own else []
    return pieces


class CurveModes:
    """An orthonormal `CouplingInterface` on some pieces of an outline.

    Args:
        outline: The curves.
        pieces: Where the modes live.
        bandwidths: For each piece, the radians a length that they are to resolve.
        hands_flux: Whether the waves are handed the flux, which may jump at a corner, and not u.
        pinned: Marks the arcs of walls on which u is zero, and so where its trace must end in 0.
    """

    def __init__(
        self,
        boundary: Boundary,
        pieces: list[Piece],
        bandwidths: Array,
        prescribes_flux: bool,
        pinned: Array,
    ) -> None:
        self._boundary, self._pieces, self.prescribes_flux = boundary, pieces, prescribes_flux
        self._renumbering = np.arange(len(boundary))
        self._measure()
        closed = np.array([piece.closed for piece in pieces])
        halves = np.ceil(bandwidths * self._lengths / (2 * np.pi)).astype(int)
        degrees = np.ceil(2 * _POLYNOMIAL_EXCESS * halves).astype(int)
        self._sizes = np.where(closed, 2 * halves, degrees) + 1
        self._firsts = np.cumsum([0, *self._sizes])
        self.intervals, self.order = self._intervals(), POINTS_FOR_WAVES + 6

        self.count = int(self._firsts[-1])
        conditions = np.zeros((0, self.count)) if prescribes_flux else self._end_conditions(pinned)
        self._jumps = linalg.orth(conditions.T) if len(conditions) else conditions.T

    def admissible(self, z: Array) -> Array:
        """The projection of traces ``(count, k)`` on those that the waves can take."""
        return z - self._jumps @ (self._jumps.T @ z)

    def _measure(self) -> None:
        """The piece of each arc, and a series for the length from the piece's start."""
        boundary, x = self._boundary, chebyshev.chebpts1(_TERMS)
        self._piece_of = np.full(len(boundary), -1)
        self._distances = np.zeros((_TERMS + 1, len(boundary)))
        self._lengths = np.zeros(len(self._pieces))
        for index, (arcs, _) in enumerate(self._pieces):
            speeds = np.abs(boundary.tangents(arcs, (x + 1) / 2))
            series = chebyshev.chebint(chebyshev.chebfit(x, speeds.T / 2, _TERMS - 1), lbnd=-1)
            ends = np.cumsum(series.sum(axis=0))
            series[0, 1:] += ends[:-1]
            self._piece_of[arcs], self._distances[:, arcs] = index, series
            self._lengths[index] = ends[-1]

    def _shares(self, arcs: Array, t: Array) -> Array:
        """How far along their pieces some points are, from 0 to 1."""
        distances = chebyshev.chebval(2 * t - 1, self._distances[:, arcs], tensor=False)
        return np.clip(distances / self._lengths[self._piece_of[arcs]], 0, 1)

    def _phases(self, arcs: Array, t: Array) -> Array:
        """The angles, up to π, that the order of a mode multiplies."""
        shares, closed = self._shares(arcs, t), np.array([p.closed for p in self._pieces])
        return np.where(closed[self._piece_of[arcs]], np.pi * shares, np.arccos(1 - 2 * shares))

    def _intervals(self, radians: float = _RADIANS, sizes: Array | None = None) -> Intervals:
        """Each spans at most so many radians of the last mode, or of an earlier one."""
        arcs = np.flatnonzero(self._piece_of >= 0)
        intervals = Intervals(arcs, np.zeros(len(arcs)), np.ones(len(arcs)))
        while True:
            arcs, ends = intervals.arcs, intervals.at(np.arange(2)).T
            spans = np.subtract(*(self._phases(arcs, t) for t in ends[::-1]))
            spans *= (self._sizes if sizes is None else sizes)[self._piece_of[arcs]]
            if (spans <= radians).all():
                return intervals
            intervals = intervals.split(np.maximum(np.ceil(spans / radians), 1).astype(int))

    def _series(self, arcs: Array, t: Array) -> list[tuple[int, Array, Array]]:
        """For each piece that has some of these points: those, and its series' terms there."""
        found, shares = [], self._shares(arcs, t)
        for piece in np.unique(self._piece_of[arcs]):
            rows, size = np.flatnonzero(self._piece_of[arcs] == piece), self._sizes[piece]
            n = np.arange(size)
            if self._pieces[piece].closed:
                angles = 2 * np.pi * shares[rows, None] * ((n + 1) // 2)
                values = np.cos(angles - np.pi / 2 * (n % 2)) * np.where(n, 2**0.5, 1)
            else:
                values = legendre.legvander(2 * shares[rows] - 1, size - 1) * np.sqrt(2 * n + 1)
            found.append((piece, rows, values / self._lengths[piece] ** 0.5))
        return found

    def _end_conditions(self, pinned: Array) -> Array:
        """Rows that vanish if the series agree where pieces meet, and are zero where pinned."""
        boundary, rows, seen = self._boundary, [], dict[complex, Array]()
        for arcs, _ in (piece for piece in self._pieces if not piece.closed):
            for arc, t, beside, point in (
                (arcs[:1], 0.0, boundary.preceding[arcs[0]], boundary.starts[arcs[0]]),
                (arcs[-1:], 1.0, boundary.following[arcs[-1]], boundary.ends[arcs[-1]]),
            ):
                [(piece, _, values)] = self._series(arc, np.array([t]))
                row = np.zeros(self._firsts[-1])
                row[slice(*self._firsts[piece : piece + 2])] = values[0]
                rows += [row] * bool(pinned[beside])
                rows += [row - seen[point]] if point in seen else []
                seen[point] = row
        return np.reshape(rows, (-1, self.count))

    def modes(self, arcs: Array, t: Array) -> Array:
        """Their values ``(m, count)``."""
        result = np.zeros((len(t), self.count))
        for part in chunks(len(t), self._sizes.max()):
            for piece, rows, values in self._series(self._renumbering[arcs[part]], t[part]):
                result[part][rows, slice(*self._firsts[piece : piece + 2])] = values
        return result

    def on(self, boundary: Boundary) -> "CurveModes":
        """The same modes, on those of their arcs that another outline of the same mesh has."""
        own, result = self._boundary, copy.copy(self)
        arcs = {ends: arc for arc, ends in enumerate(zip(own.starts, own.ends, strict=True))}
        result._renumbering = np.array(
            [arcs.get(ends, -1) for ends in zip(boundary.starts, boundary.ends, strict=True)]
        )
        theirs = np.full(len(own) + 1, -1)
        theirs[result._renumbering] = np.arange(len(boundary))
        kept = self.intervals.take(theirs[self.intervals.arcs] >= 0)
        result.intervals = Intervals(theirs[kept.arcs], kept.starts, kept.widths)
        return result

    def singularities(self, z: Array, allowed: float, efolds: float) -> Singularities:
        """What makes poles follow the traces z ``(count, k)``, to an L2 error that is ``allowed``.

        A mode of the wavenumber b along the curve decays from it within ``1 / 2b``, in square.
        """
        series, needed = (np.abs(z) ** 2).max(axis=1), 0 * self._sizes
        for piece, size in enumerate(self._sizes):
            rates = np.pi * (ranges(self._sizes[[piece]]) + 1) / self._lengths[piece]
            squares = series[slice(*self._firsts[piece : piece + 2])] / (2 * rates)
            tails = np.cumsum((squares / rates ** (2 * self.prescribes_flux))[::-1])
            needed[piece] = size - np.searchsorted(tails, (_LEFT_OUT * allowed) ** 2 / len(needed))
        intervals = self._intervals(efolds / 3, needed)
        arcs, (starts, middles, ends) = intervals.arcs, intervals.at(np.linspace(0, 1, 3)).T
        radians = needed[self._piece_of[arcs]] * (
            self._phases(arcs, ends) - self._phases(arcs, starts)
        )
        bandwidths = radians / (self._boundary.lengths[arcs] * intervals.widths)
        points = self._boundary.points(arcs, middles[:, None])[:, 0]
        return Singularities.at(points, efolds / (bandwidths + 1e-100), efolds).take(radians > 0)
