"""This module finds the jumps and narrow features of boundary data given as a function.

A quadrature rule misses whatever falls between its points. So the data are first sampled on a fine
grid. The walls are then bisected into *pieces*, until a Chebyshev series of `_TERMS` terms resolves
the data on each.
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

_TERMS = 17
_NODES = (chebyshev.chebpts2(_TERMS) + 1) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _TERMS - 1)).T
# A condition's walls are sampled on at least this many pieces. The widest gap between the nodes
# is under a tenth of a piece, so no feature wider than 1e-4 of those walls is missed.
_PIECES = 1000
# One piece resolves about this many radians of a wave to ten digits.
_RADIANS = 5.0
# Bisection stops when this many pieces are unresolved, since noise would never be resolved.
_MOST_PIECES = 50_000
# Samples keep this distance from a vertex, in the parameter of the arc. At the vertex itself the
# data may be infinite, or take the value of the next wall.
_OFF_VERTEX = 1e-11
# The integrated misfit of a piece may be this fraction of tol times the integral of |data|.
_SHARE = 0.02

type Sampler = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class DataFeatures:
    """The places where boundary data need more resolution than the waves, alike on every rank.

    Attributes:
        sources: The positions of the point sources that are off the boundary. A source on the
            boundary counts as a jump.
        jumps: The points at which the data are discontinuous, ``(j,)``.
        jump_arcs: The arc of each jump, ``(j,)``.
        jump_parameters: The parameter of each jump along its arc, ``(j,)``.
        centers: The midpoints of the narrow pieces, which are shorter than their side and than
            about a quarter of a wavelength.
        widths: The lengths of the narrow pieces.
        points: The midpoints of the pieces on which the data vary faster than a wave.
        depths: The distance from each of those points of a singularity that would explain the
            variation.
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
    """A set of m intervals in the parameters of arcs; each array has the shape ``(m,)``."""

    arcs: Array
    starts: Array
    widths: Array

    def take(self, rows: Array) -> "_Pieces":
        return _Pieces(*(column[rows] for column in self))

    def split(self, counts: Array | int) -> "_Pieces":
        """Split each interval into ``counts`` equal parts."""
        counts = np.broadcast_to(counts, len(self.arcs))
        arcs, starts, widths = (
            np.repeat(a, counts) for a in self._replace(widths=self.widths / counts)
        )
        within = np.arange(len(arcs)) - np.repeat(np.cumsum(counts) - counts, counts)
        return _Pieces(arcs, starts + within * widths, widths)

    def nodes(self) -> Array:
        """Return the parameters of the Chebyshev nodes of each interval, ``(m, _TERMS)``."""
        return self.starts[:, None] + self.widths[:, None] * _NODES


def find_features(
    model: Model, boundary: Boundary, tol: float, cases: Sequence[list[Source]] = ()
) -> DataFeatures:
    """Find the features of the boundary data and the point sources. Collective.

    Args:
        model: The problem.
        boundary: Its walls and interfaces.
        tol: The relative accuracy to which the data must be resolved.
        cases: The sets of sources whose point sources are to be located.
    """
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
    """Sort the point sources into those off the boundary and those on it. Collective.

    The incident field of a source on the boundary leaves a logarithm in the data, which is treated
    as a jump.

    Returns:
        The positions of the sources off the boundary, and the arcs and parameters of the others.
    """
    sides, off, on = model.geometry.sides, [], [np.zeros(0, complex)]
    for point in point_positions([source for case in cases for source in case]):
        touched = np.flatnonzero(sides_at(sides, point))
        t = np.full(sides.corners.shape, -1.0)
        t.flat[touched] = nearest_on_sides(sides, touched, np.full(len(touched), point))
        t = boundary.gather(t)
        off += [point] * bool(t.max() < 0)
        # A source at a vertex is assigned to the arc that starts there.
        arcs = np.flatnonzero((t >= 0) & (t < 1 - ON_FACET))
        on.append(arcs + 1j * t[arcs] * (t[arcs] > ON_FACET))
    places = np.concatenate(on)
    return np.array(off, dtype=complex), places.real.astype(int), places.imag


def _rates(values: Array, widths: Array, tol: float) -> Array:
    """Estimate the rate ``(|g⁽ⁿ⁾| / |g|)^(1/n)`` at which the data g vary on each of m pieces.

    The derivatives come from the Chebyshev series, and the larger rate of n = 3 and n = 6 is
    returned. A wave has its wavenumber as its rate, and a singularity at the distance δ about 3/δ.

    Args:
        values: The data at the nodes, ``(m, _TERMS)``.
        widths: The lengths of the pieces, ``(m,)``.
        tol: The tolerance, below a fraction of which Chebyshev coefficients are ignored.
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
    """Bisect intervals until a Chebyshev series resolves the data on each piece.

    Args:
        sampler: A function that evaluates the data on arcs ``(m,)`` at parameters ``(m, q)``.
        lengths: The length of every arc of the boundary.
        longest: The greatest length of a piece of the fine grid, for every arc.
        tol: The relative accuracy to reach.
        intervals: The intervals to start from.

    Returns:
        The pieces, and the intervals between neighbouring nodes that may contain a jump.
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
            interpolated = series[rows] @ chebyshev.chebvander(x, _TERMS - 1).T
            misfits[rows] = np.maximum(misfits[rows], np.abs(interpolated - known).mean(axis=1))
        good = resolved(pieces, misfits) | (len(misfits) > _MOST_PIECES)
        done.append(pieces.take(good))

        # A piece that passes only because it is short may hold a jump, if one step between nodes
        # makes up most of its variation.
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
    """Zoom in on each suspected jump, and return the arcs and parameters of the true ones.

    A true jump keeps its height as its interval shrinks to roundoff.
    """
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
    # The last heights are skipped, since by then the nodes coincide in floating point or nearly so.
    true = inner & (heights[max(len(heights) - 3, 0)] > heights[0] / 2)
    found = np.unique(steps.arcs[true] + 1j * steps.starts[true])
    found = found[np.abs(np.diff(found, prepend=-1)) > 100 * _OFF_VERTEX]
    return found.real.astype(int), found.imag


def _between(arcs: Array, on: Array, at: Array) -> _Pieces:
    """Return the intervals into which jumps, on the arcs ``on`` at ``at``, divide ``arcs``."""
    starts = np.sort(np.concatenate([arcs + 0j, on + 1j * (at + _OFF_VERTEX)]))
    ends = np.sort(np.concatenate([arcs + 1j, on + 1j * (at - _OFF_VERTEX)]))
    return _Pieces(starts.real.astype(int), starts.imag, (ends - starts).imag)


def _vertex_jumps(sampler: Sampler, boundary: Boundary, arcs: Array, tol: float) -> Array:
    """Return the arcs at whose start the wall is straight but the data jump."""
    ends = np.full((len(boundary), 2), np.nan, dtype=complex)
    ends[arcs] = sampler(arcs, np.tile([0.0, 1.0], (len(arcs), 1)))
    heights = np.abs(ends[:, 0] - ends[boundary.preceding, 1])
    straight = np.abs(boundary.angles - np.pi) < 1e-5
    return np.flatnonzero(straight & (heights > max(tol, 1e-4) * np.abs(ends[arcs]).max()))
