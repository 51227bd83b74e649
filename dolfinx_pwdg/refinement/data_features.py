"""The jumps and the narrow features of boundary data that a user gives as a function.

No quadrature sees what falls between its points. So the data are first sampled on a fine grid,
and then cut into as few pieces as Chebyshev series of one length resolve.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.incidence import ON_FACET, sides_at
from dolfinx_pwdg.geometry.locate import nearest_on_sides
from dolfinx_pwdg.physics.boundary import boundary_data
from dolfinx_pwdg.physics.conditions import Condition
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import Source, point_positions
from dolfinx_pwdg.tools.arrays import Array

TERMS = 17
_NODES = (chebyshev.chebpts2(TERMS) + 1) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, TERMS - 1)).T
# A condition's walls are sampled on at least this many pieces. The widest gap between the nodes
# is under a tenth of a piece, so no feature wider than 1e-4 of those walls is missed.
_PIECES = 1000
# One piece resolves about this many radians of a wave to ten digits.
_RADIANS = 5.0
# Noise is never resolved, so halving stops at this many pieces.
_MOST_PIECES = 50_000
# Data may be infinite at a vertex, or have there the value of the next wall.
_OFF_VERTEX = 1e-11
# What a piece leaves unresolved may be this share of tol times the integral of the data's modulus.
_SHARE = 0.02

type Sampler = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class DataFeatures:
    """Where the data of all conditions need more than the waves do; the same on every rank.

    Attributes:
        jumps, jump_arcs, jump_parameters: Where they are discontinuous, each ``(j,)``.
        centers, widths: The pieces that are shorter than their side and than a quarter of a wave.
        points, depths: Pieces on which they vary like a field that is singular at that depth.
        sources: The point sources that are off the outline; those on it count as jumps.
    """

    sources: Array
    jumps: Array
    jump_arcs: Array
    jump_parameters: Array
    centers: Array
    widths: Array
    points: Array
    depths: Array


class _Pieces(NamedTuple):
    """Intervals of the parameters of arcs, each ``(m,)``."""

    arcs: Array
    starts: Array
    widths: Array

    def take(self, rows: Array) -> "_Pieces":
        return _Pieces(*(column[rows] for column in self))

    def split(self, counts: Array | int) -> "_Pieces":
        """Each in that many equal parts."""
        counts = np.broadcast_to(counts, len(self.arcs))
        arcs, starts, widths = (
            np.repeat(a, counts) for a in self._replace(widths=self.widths / counts)
        )
        within = np.arange(len(arcs)) - np.repeat(np.cumsum(counts) - counts, counts)
        return _Pieces(arcs, starts + within * widths, widths)

    def nodes(self) -> Array:
        return self.starts[:, None] + self.widths[:, None] * _NODES


def find_features(
    model: Model, boundary: Boundary, tol: float, cases: Sequence[list[Source]] = ()
) -> DataFeatures:
    """Find what in the data and in some sets of sources matters to ``tol``. Collective."""
    condition_of, densities = boundary.gather(model.condition_of), boundary.gather(model.densities)
    wavenumbers = np.abs(boundary.gather(model.wavenumbers))

    def sample(condition: Condition, arcs: Array, t: Array) -> Array:
        t = np.clip(t, _OFF_VERTEX, 1 - _OFF_VERTEX)
        points, normals = boundary.points(arcs, t).ravel(), boundary.normals(arcs, t).ravel()
        density = densities[arcs].repeat(t.shape[1])
        return boundary_data(model.comm, condition, points, normals, density).reshape(t.shape)

    sources, on, at = _place_sources(model, boundary, cases)
    nothing = np.zeros(0, complex), np.zeros(0)
    found = [(boundary.points(on, at[:, None])[:, 0], on, at, *nothing, *nothing)]
    for index, condition in enumerate(model.conditions):
        arcs = np.flatnonzero(condition_of == index)
        if not condition.has_varying_data or not len(arcs):
            continue
        sampler = partial(sample, condition)
        longest = np.minimum(boundary.lengths[arcs].sum() / _PIECES, _RADIANS / wavenumbers)
        resolve = partial(_resolve, sampler, boundary.lengths, longest, tol)
        intervals = _Pieces(arcs, np.zeros(len(arcs)), np.ones(len(arcs)))
        pieces, steps = resolve(intervals)
        on, at = _locate_jumps(sampler, steps)
        if len(on):
            pieces, _ = resolve(_between(arcs, on, at))
        lengths = boundary.lengths[pieces.arcs]
        narrow = pieces.widths < np.minimum(
            0.9, _RADIANS / 3 / (lengths * wavenumbers[pieces.arcs])
        )
        middles = boundary.points(pieces.arcs, (pieces.starts + pieces.widths / 2)[:, None])[:, 0]
        widths, at_vertices = pieces.widths * lengths, _vertex_jumps(sampler, boundary, arcs, tol)
        on, at = np.append(on, at_vertices), np.append(at, np.zeros(len(at_vertices)))
        rates = (
            _rates(sampler(pieces.arcs, pieces.nodes()), widths, tol) ** 2
            - wavenumbers[pieces.arcs] ** 2
        )
        fast = rates > 0
        jumps = boundary.points(on, at[:, None])[:, 0]
        found.append(
            (
                jumps,
                on,
                at,
                middles[narrow],
                widths[narrow],
                middles[fast],
                3 / np.sqrt(rates[fast]),
            )
        )
    return DataFeatures(sources, *map(np.concatenate, zip(*found, strict=True)))


def _place_sources(
    model: Model, boundary: Boundary, cases: Sequence[list[Source]]
) -> tuple[Array, Array, Array]:
    """The point sources that are off the outline, and the arcs and parameters of those on it.

    There the free field leaves data with a logarithm, which act as a jump does.
    """
    sides, off, on = model.geometry.sides, [], [np.zeros(0, complex)]
    for point in point_positions([source for case in cases for source in case]):
        touched = np.flatnonzero(sides_at(sides, point))
        t = np.full(sides.corners.shape, -1.0)
        t.flat[touched] = nearest_on_sides(sides, touched, np.full(len(touched), point))
        t = boundary.gather(t)
        off += [point] * bool(t.max() < 0)
        # At a vertex, the arc that starts there stands for it.
        arcs = np.flatnonzero((t >= 0) & (t < 1 - ON_FACET))
        on.append(arcs + 1j * t[arcs] * (t[arcs] > ON_FACET))
    places = np.concatenate(on)
    return np.array(off, dtype=complex), places.real.astype(int), places.imag


def _rates(values: Array, widths: Array, tol: float) -> Array:
    """``(|g⁽ⁿ⁾| / |g|)^(1/n)`` on each piece, the larger for n = 3 and 6, from its series.

    For a wave that is its wavenumber, and at the distance δ from a pole it is about 3/δ.
    """
    sizes = np.maximum(
        np.abs(values).max(axis=1), np.average(np.abs(values).mean(axis=1), weights=widths)
    )
    series = np.abs(values @ _TO_SERIES) / (sizes[:, None] + np.finfo(float).tiny)
    series = np.maximum(series - max(1e-13, _SHARE * tol), 0)
    return (
        np.max([(series[:, n] * math.factorial(n) / 2) ** (1 / n) for n in (3, 6)], axis=0)
        * 4
        / widths
    )


def _resolve(
    sampler: Sampler, lengths: Array, longest: Array, tol: float, intervals: _Pieces
) -> tuple[_Pieces, _Pieces]:
    """The longest pieces that resolve the data, and the gaps between nodes that may hold a jump.

    ``lengths`` and ``longest``, the pieces of the first sampling, are given for every arc.
    """
    spans = lengths[intervals.arcs] * intervals.widths
    levels = np.ceil(np.log2(np.maximum(spans / longest[intervals.arcs], 1))).astype(int)
    grid = intervals.split(2**levels)
    fine = sampler(grid.arcs, grid.nodes())
    allowed = _SHARE * tol * np.abs(fine).mean(axis=1) @ (lengths[grid.arcs] * grid.widths)
    noise = 1e-14 * np.median(np.abs(fine))

    def resolved(pieces: _Pieces, misfits: Array) -> Array:
        integrals = misfits * lengths[pieces.arcs] * pieces.widths
        return (integrals <= allowed) | (misfits <= noise) | (pieces.widths < 4 * _OFF_VERTEX)

    done, steps = [], [intervals.take(np.zeros(0, int))]
    pieces, firsts = intervals, np.cumsum(2**levels) - 2**levels
    while len(pieces.arcs):
        values = sampler(pieces.arcs, pieces.nodes())
        series = values @ _TO_SERIES
        misfits = np.abs(series[:, -3:]).max(axis=1)
        for level in np.unique(levels[levels > 0]):
            rows = np.flatnonzero((levels == level) & resolved(pieces, misfits))
            x = 2 * (np.arange(2**level)[:, None] + _NODES).ravel() / 2**level - 1
            known = fine[firsts[rows, None] + np.arange(2**level)].reshape(len(rows), len(x))
            collocation = series[rows] @ chebyshev.chebvander(x, TERMS - 1).T
            misfits[rows] = np.maximum(misfits[rows], np.abs(collocation - known).mean(axis=1))
        good = resolved(pieces, misfits) | (len(misfits) > _MOST_PIECES)
        done.append(pieces.take(good))

        # A piece that passes only for being short is suspect, if one step makes most of its range.
        rises = np.abs(np.diff(values))
        suspect = good & (levels < 0) & (rises.max(axis=1) > rises.sum(axis=1) / 2)
        suspect &= misfits > 0.01 * rises.max(axis=1)
        gap, nodes = rises[suspect].argmax(axis=1), pieces.take(suspect).nodes()
        low, high = (nodes[np.arange(len(gap)), gap + j] for j in (0, 1))
        steps.append(_Pieces(pieces.arcs[suspect], low, high - low))

        pieces, levels = pieces.take(~good).split(2), levels[~good].repeat(2) - 1
        firsts = firsts[~good].repeat(2) + np.arange(len(levels)) % 2 * 2 ** np.maximum(levels, 0)
    return _Pieces(*map(np.concatenate, zip(*done, strict=True))), _Pieces(
        *map(np.concatenate, zip(*steps, strict=True))
    )


def _locate_jumps(sampler: Sampler, steps: _Pieces) -> tuple[Array, Array]:
    """The arcs and parameters of those steps that keep their height however they are narrowed."""
    heights = []
    while len(steps.arcs) and steps.widths.max() > 1e-15:
        rises = np.abs(np.diff(sampler(steps.arcs, steps.nodes())))
        gap = rises.argmax(axis=1)
        heights.append(rises.max(axis=1))
        steps = _Pieces(
            steps.arcs,
            steps.starts + steps.widths * _NODES[gap],
            steps.widths * np.diff(_NODES)[gap],
        )
    if not heights:
        return steps.arcs, steps.starts
    inner = np.abs(steps.starts - 0.5) < 0.5 - 100 * _OFF_VERTEX
    # At the last the nodes are neighbours in floating point, or equal.
    true = inner & (heights[max(len(heights) - 3, 0)] > heights[0] / 2)
    found = np.unique(steps.arcs[true] + 1j * steps.starts[true])
    found = found[np.abs(np.diff(found, prepend=-1)) > 100 * _OFF_VERTEX]
    return found.real.astype(int), found.imag


def _between(arcs: Array, on: Array, at: Array) -> _Pieces:
    """The intervals of some arcs that lie between their jumps."""
    starts = np.sort(np.concatenate([arcs + 0j, on + 1j * (at + _OFF_VERTEX)]))
    ends = np.sort(np.concatenate([arcs + 1j, on + 1j * (at - _OFF_VERTEX)]))
    return _Pieces(starts.real.astype(int), starts.imag, (ends - starts).imag)


def _vertex_jumps(sampler: Sampler, boundary: Boundary, arcs: Array, tol: float) -> Array:
    """The arcs at whose start the wall runs straight on, but the data jump."""
    ends = np.full((len(boundary), 2), np.nan, dtype=complex)
    ends[arcs] = sampler(arcs, np.tile([0.0, 1.0], (len(arcs), 1)))
    heights = np.abs(ends[:, 0] - ends[boundary.preceding, 1])
    straight = np.abs(boundary.angles - np.pi) < 1e-5
    return np.flatnonzero(straight & (heights > max(tol, 1e-4) * np.abs(ends[arcs]).max()))
