"""Smooth orthonormal modes on the coupling interface between the waves and a user's form.

The trace of a finite element function has kinks, which a sum of smooth waves approximates badly.
So the waves are given its L2 projection on smooth modes: Fourier modes round a smooth closed curve,
and Legendre polynomials of the arc length between corners. The number of modes follows from what
the user's mesh resolves, whatever the tolerance. Nothing here is collective.
"""

import copy
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import linalg

from dolfinx_pwdg.forms.lagrange.interface import GAUSS_POINTS_OF_WAVE
from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.projection import Intervals
from dolfinx_pwdg.spaces.fundamental.singularities import Singularities
from dolfinx_pwdg.tools.arrays import Array, chunks, ranges

# A curve that turns by more than this many radians at a vertex has a corner there.
_KINK = 1e-3
# The Chebyshev series for the speed along an arc has this many terms.
_TERMS = 24
# The interval of one Gauss rule spans at most this many radians of the highest mode.
_RADIANS = 8.0
# The modes that the fundamental solutions need not resolve may make this share of the error.
_LEFT_OUT = 0.3


class Piece(NamedTuple):
    """A chain of arcs with no corner between them, which is ``closed`` if it is a whole loop."""

    arcs: Array
    closed: bool


def smooth_pieces(boundary: Boundary, arcs: Array) -> list[Piece]:
    """Group some arcs of a boundary into the longest chains that have no corner."""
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
    """A `CouplingInterface` whose modes are orthonormal in L2 on smooth pieces of a boundary.

    Args:
        boundary: The boundary that holds the pieces.
        pieces: The pieces, each of which gets modes of its own.
        bandwidths: The largest wavenumber along each piece that its modes must resolve.
        prescribes_flux: Whether the modes expand the flux, which may jump at a corner, rather
            than the field u, which may not.
        pinned: Marks the arcs of the walls on which u is zero. The trace of u must vanish at the
            end of a piece that touches such a wall.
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
        wavelengths = np.ceil(bandwidths * self._lengths / (2 * np.pi)).astype(int)
        # Polynomials need π terms for each wavelength, where a Fourier series needs 2.
        degrees = np.ceil(np.pi * wavelengths).astype(int)
        self._sizes = np.where(closed, 2 * wavelengths, degrees) + 1
        self._firsts = np.cumsum([0, *self._sizes])
        self.intervals, self.order = self._intervals(), GAUSS_POINTS_OF_WAVE + 6

        self.count = int(self._firsts[-1])
        conditions = np.zeros((0, self.count)) if prescribes_flux else self._end_conditions(pinned)
        self._jumps = linalg.orth(conditions.T) if len(conditions) else conditions.T

    def admissible(self, z: Array) -> Array:
        """Project coefficients ``(count, k)`` on those whose trace meets the end conditions.

        A trace of u must be continuous at corners and zero at pinned ends. A flux is unchanged.
        """
        return z - self._jumps @ (self._jumps.T @ z)

    def _measure(self) -> None:
        """Find each arc's piece, and a Chebyshev series for the arc length along that piece."""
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
        """Return the arc length to each point as a share, from 0 to 1, of its piece's length."""
        distances = chebyshev.chebval(2 * t - 1, self._distances[:, arcs], tensor=False)
        return np.clip(distances / self._lengths[self._piece_of[arcs]], 0, 1)

    def _phases(self, arcs: Array, t: Array) -> Array:
        """Return an angle φ in [0, π] at each point, such that mode n oscillates as cos nφ."""
        shares, closed = self._shares(arcs, t), np.array([p.closed for p in self._pieces])
        return np.where(closed[self._piece_of[arcs]], np.pi * shares, np.arccos(1 - 2 * shares))

    def _intervals(self, radians: float = _RADIANS, sizes: Array | None = None) -> Intervals:
        """Split the arcs until no interval spans more than some radians of the highest mode.

        Args:
            radians: The largest change of that mode's phase across an interval.
            sizes: The number of modes to consider on each piece, if not all.
        """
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
        """Evaluate the modes at some points, piece by piece.

        Returns:
            For each piece that holds some of the points: its index, the indices ``(m,)`` of those
            points, and the values of its own modes there, ``(m, modes)``.
        """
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
        """Return the matrix E such that ``E z = 0`` if the trace z is admissible.

        It has a row for each pinned end, and one for each point at which two pieces meet.
        """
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
        """Evaluate all modes ``(m, count)`` at the parameters t ``(m,)`` of some arcs."""
        result = np.zeros((len(t), self.count))
        for part in chunks(len(t), self._sizes.max()):
            for piece, rows, values in self._series(self._renumbering[arcs[part]], t[part]):
                result[part][rows, slice(*self._firsts[piece : piece + 2])] = values
        return result

    def on(self, boundary: Boundary) -> "CurveModes":
        """Return these modes on another boundary of the same mesh, on the arcs that it shares."""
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

    def singularities(self, z: Array, allowed: float, digits: float) -> Singularities:
        """Say how close to the curve the source points of fundamental solutions must lie.

        A mode with the wavenumber b along the curve decays as ``exp(−b d)`` with the distance d, so
        a unit coefficient makes a field whose squared L2 norm is ``1 / 2b``, or ``1 / 2b³`` if it
        is a flux. The highest modes are dropped while their field stays within a share of the
        error allowed. The others are represented by singularities of the bandwidth b.

        Args:
            z: The coefficients of the traces, ``(count, k)``.
            allowed: The L2 error that is allowed in the field.
            digits: The decimal digits of accuracy that the fundamental solutions must reach.
        """
        series, needed = (np.abs(z) ** 2).max(axis=1), 0 * self._sizes
        for piece, size in enumerate(self._sizes):
            rates = np.pi * (ranges(self._sizes[[piece]]) + 1) / self._lengths[piece]
            squares = series[slice(*self._firsts[piece : piece + 2])] / (2 * rates)
            tails = np.cumsum((squares / rates ** (2 * self.prescribes_flux))[::-1])
            needed[piece] = size - np.searchsorted(tails, (_LEFT_OUT * allowed) ** 2 / len(needed))
        intervals = self._intervals(digits * np.log(10) / 3, needed)
        arcs, (starts, middles, ends) = intervals.arcs, intervals.at(np.linspace(0, 1, 3)).T
        radians = needed[self._piece_of[arcs]] * (
            self._phases(arcs, ends) - self._phases(arcs, starts)
        )
        bandwidths = radians / (self._boundary.lengths[arcs] * intervals.widths)
        points = self._boundary.points(arcs, middles[:, None])[:, 0]
        return Singularities.with_bandwidths(points, bandwidths + 1e-100, digits).take(radians > 0)
