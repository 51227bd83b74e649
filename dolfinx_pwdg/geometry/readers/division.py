"""A `Division` cuts the curves of a gmsh model into facets that keep clear of each other.

gmsh sees only chords. In a gap of width d beside a curve of radius R, the chords must be shorter
than about ``√(2Rd)``. Otherwise they cross, or the curve bulges through the cell on its chord. The
*height* of a curve is its distance from its chord.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.locate import ROUNDING, pairs_within
from dolfinx_pwdg.geometry.readers.session import each
from dolfinx_pwdg.tools.arrays import Array, as_rows

# Each facet is sampled at these fractions of its parameter interval.
_ALONG = np.linspace(0, 1, 5)
# A tangent at one end of an arc passes its other end at four times the arc's height. With this
# many heights of room, any vertex across a gap therefore sees the whole arc.
_ROOM = 4.2
# Across a narrow gap, a facet may be this many times as long as the one that it faces.
_MISMATCH = 4.0
# Two facets at a cusp count as equally long if they differ by less than this fraction.
_EQUAL = 0.02
# A facet is halved down to this fraction of the model's size. Curves that would need shorter facets
# are taken to touch or cross.
_SHORTEST = 1e-9
# At most this many facets are added, since curves that lie on each other would be halved for ever.
# A coating whose thickness is 1e-8 of its radius needs fewer.
_MOST_ADDED = 200_000
# A point this many heights from an arc may be behind its chord, since heights are interpolated.
_BEHIND = 1.2
# Two adjacent facets form a cusp only if the gap between them is below this fraction of a chord.
_NARROW = 0.1
# An arc this many times as long as its chord turns by about 120°, and is far from a parabola.
_BENT = 1.2
# Halving never straightens a kink, so bent facets are halved only down to this fraction of the
# longest facet.
_KINK = 1e-4
# This is gmsh's number for the element type of a line with two nodes.
_LINE = 1


@dataclass(frozen=True)
class Division:
    """The ``n`` facets of a model's curves, in order along each curve.

    Attributes:
        model: ``gmsh.model``, or its stand-in.
        tags: The gmsh tag of each curve.
        end_nodes: The gmsh nodes at which each curve starts and ends, ``(curves, 2)``.
        meeting: A sparse matrix that is positive where two curves bound or lie in one surface.
        curves: The index of each facet's curve, ``(n,)``.
        spans: gmsh's parameters at the ends of each facet, ``(n, 2)``.
        x: The points of each facet at `_ALONG`, ``(n, 5, 3)``.
    """

    model: Any
    tags: list[int]
    end_nodes: Array
    meeting: Any
    curves: Array
    spans: Array
    x: Array

    @classmethod
    def of(cls, model: Any, surfaces: list[int]) -> "Division":
        """Return the facets that gmsh has made on the curves of these surfaces."""
        faces = [(2, surface) for surface in surfaces]
        rims = each(model.getBoundary, [([face], False, False) for face in faces])
        inside = each(model.mesh.getEmbedded, faces)
        pairs = [
            (abs(tag), face)
            for face, (rim, embedded) in enumerate(zip(rims, inside, strict=True))
            for dim, tag in [*rim, *embedded]
            if dim == 1
        ]
        tags = sorted({tag for tag, _ in pairs})
        lines = each(model.mesh.getElements, [(1, tag) for tag in tags])
        # The first two nodes of a line of any order are its ends.
        ends = {
            tag: np.array(nodes[0], dtype=np.int64).reshape(len(numbers[0]), -1)[:, :2]
            for tag, (_, numbers, nodes) in zip(tags, lines, strict=True)
            if len(numbers)
        }
        tags, index = list(ends), {tag: j for j, tag in enumerate(ends)}
        rows = np.array([(index[tag], face) for tag, face in pairs if tag in ends], dtype=int)
        incidence = sparse.csr_array(
            (np.ones(len(rows)), rows.reshape(-1, 2).T), shape=(len(tags), len(faces))
        )
        nodes = each(model.mesh.getNodes, [(1, tag) for tag in tags])
        bounds = each(model.getParametrizationBounds, [(1, tag) for tag in tags])
        knots = []
        for tag, (numbers, _, t), (low, high) in zip(tags, nodes, bounds, strict=True):
            inner = dict(zip(numbers, t, strict=False))
            knots.append(np.sort([*low, *high, *(inner[n] for n in ends[tag][:, 0] if n in inner)]))
        curves = np.repeat(np.arange(len(tags)), [len(t) - 1 for t in knots])
        spans = np.concatenate([np.empty((0, 2)), *(np.c_[t[:-1], t[1:]] for t in knots)])
        end_nodes = np.array([own[[0, -1], [0, 1]] for own in ends.values()], dtype=int).reshape(
            -1, 2
        )
        x = _sampled(model, tags, curves, spans)
        return cls(model, tags, end_nodes, incidence @ incidence.T, curves, spans, x)

    @cached_property
    def z(self) -> Array:
        """The points of each facet in the plane, ``(n, 5)``."""
        return self.x[..., 0] + 1j * self.x[..., 1]

    @cached_property
    def lengths(self) -> Array:
        """The length of each facet, measured along the polygon through its samples, ``(n,)``."""
        return np.abs(np.diff(self.z)).sum(axis=1)

    def tangled(self) -> bool:
        """Return whether a curve passes between another curve and its chord, or nearly does."""
        _, _, adjacent, heights, offsets = self._facing
        return bool((~adjacent & (np.abs(offsets) < _BEHIND * np.abs(heights))).any())

    def cleared(self) -> "Division":
        """Cut the facets until each has room to bulge; raise `ValueError` if that fails."""
        division, size = self, np.ptp(self.x, axis=(0, 1)).max()
        for _ in range(32):  # These halvings take any facet below `_SHORTEST`.
            if not (fractions := division._cuts()).any():
                if division._chords_cross():
                    break
                return division
            too_short = division.lengths[fractions > 0].min() < _SHORTEST * size
            if too_short or len(fractions) > len(self.curves) + _MOST_ADDED:
                break
            division = division.cut(fractions)
        raise ValueError(
            "two of its curves cross, or touch where they share no point. Check that they do not "
            "cross, and join those that touch with `BooleanFragments`."
        )

    def halved_at(self, middles: Array) -> "Division":
        """Halve the facets whose chords have their midpoints nearest to these points."""
        tree, fractions = KDTree(as_rows(self.z[:, [0, -1]].mean(axis=1))), 0 * self.lengths
        fractions[tree.query(as_rows(middles))[1]] = 0.5
        return self.cut(fractions)

    def cut(self, fractions: Array) -> "Division":
        """Cut each facet at a fraction ``(n,)`` of its parameter interval; 0 means no cut."""
        chosen = fractions > 0
        parents = np.repeat(np.arange(len(chosen)), 1 + chosen)
        curves, spans, x, new = (a[parents] for a in (self.curves, self.spans, self.x, chosen))
        first = np.flatnonzero(new)[::2]
        at = spans[first, 0] + fractions[chosen] * (spans[first, 1] - spans[first, 0])
        spans[first, 1] = spans[first + 1, 0] = at
        x[new] = _sampled(self.model, self.tags, curves[new], spans[new])
        return Division(self.model, self.tags, self.end_nodes, self.meeting, curves, spans, x)

    def impose(self) -> None:
        """Make these facets gmsh's mesh of their curves, and clear the mesh of the surfaces."""
        mesh = self.model.mesh
        mesh.clear(self.model.getEntities(2))
        mesh.clear([(1, tag) for tag in self.tags])
        numbers = int(mesh.getMaxNodeTag()) + 1 + np.arange(len(self.curves))
        nodes = []
        lines: list[tuple[Any, ...]] = []
        for curve, own in _runs(self.curves):
            tag, (start, end), inner = self.tags[curve], self.end_nodes[curve], own[1:]
            x, t = self.x[inner, 0].ravel(), self.spans[inner, 0]
            nodes.append((1, tag, numbers[inner].tolist(), x.tolist(), t.tolist()))
            lines.append((tag, _LINE, [], np.r_[start, numbers[inner].repeat(2), end].tolist()))
        each(mesh.addNodes, nodes)
        each(mesh.addElementsByType, lines)

    @cached_property
    def _nearby(self) -> tuple[Array, Array]:
        """The pairs of a facet and a nearby sample, by flat index, of another in its surface."""
        found = [np.empty((2, 0), dtype=int)]
        found += map(np.array, pairs_within(self.z[:, 2], self.lengths, self.z.ravel()))
        own, sample = np.hstack(found)
        other = sample // len(_ALONG)
        keep = other != own
        if len(own):
            keep &= self.meeting[self.curves[own], self.curves[other]] > 0
        return own[keep], sample[keep]

    def _chords_cross(self) -> bool:
        """Return whether the chords of two facets that share no vertex cross each other."""
        own, other = self._nearby[0], self._nearby[1] // len(_ALONG)
        # gmsh's ellipses miss their own end points a little, so neighbours may seem to cross.
        crossing, ends = ~self._adjacent(own, other), self.z[:, [0, -1]]
        for a, b in ((ends[own], ends[other]), (ends[other], ends[own])):
            heights = ((b - a[:, :1]) / np.diff(a)).imag
            crossing &= (heights.min(axis=1) < -ROUNDING) & (heights.max(axis=1) > ROUNDING)
        return bool(crossing.any())

    def _adjacent(self, own: Array, other: Array) -> Array:
        """Mark the pairs of facets ``(own[j], other[j])`` that share a vertex."""
        ends = self._vertices
        return (ends[own, :, None] == ends[other, None, :]).any(axis=(1, 2))

    @cached_property
    def _facing(self) -> tuple[Array, Array, Array, Array, Array]:
        """Five arrays with an entry for each sample that lies over a nearby facet's chord.

        They hold the facet of the chord, the facet of the sample, whether the two share a vertex,
        the height of the first facet's curve over its chord at the sample, and the height of the
        sample over that curve. Heights are signed, and are in units of the chord.
        """
        z, (own, sample) = self.z, self._nearby
        chords = z[:, -1] - z[:, 0]
        chords[chords == 0] = np.inf  # A closed curve of one facet, over which nothing lies.
        w = (z.ravel()[sample] - z[own, 0]) / chords[own]
        keep = np.abs(w.real - 0.5) < 0.5 - 1e-6
        own, other, w = own[keep], sample[keep] // len(_ALONG), w[keep]
        # The height is s (1 − s) times a factor that is constant on a parabola.
        inner = (z[own, 1:-1] - z[own, :1]) / chords[own, None]
        s = np.clip(inner.real, 0.02, 0.98)
        nearest = np.arange(len(own)), np.abs(s - w.real[:, None]).argmin(axis=1)
        heights = (inner.imag / (s * (1 - s)))[nearest] * w.real * (1 - w.real)
        return own, other, self._adjacent(own, other), heights, w.imag - heights

    @property
    def _vertices(self) -> Array:
        """The numbers ``(n, 2)`` of the two ends of each facet, which adjacent facets share."""
        ends = -np.arange(len(self.curves))[:, None] - [1, 2]
        ends[np.diff(self.curves, prepend=-1) > 0, 0] = self.end_nodes[:, 0]
        ends[np.diff(self.curves, append=len(self.tags)) > 0, 1] = self.end_nodes[:, 1]
        return ends

    def _cuts(self) -> Array:
        """Return the fraction ``(n,)`` at which each facet must be cut next, or 0."""
        own, other, adjacent, heights, offsets = self._facing
        lengths, fractions = self.lengths, np.zeros(len(self.curves))
        cramped = np.abs(offsets) < _ROOM * np.abs(heights)
        # No halving makes room at a cusp. There it is enough that the two facets are equally long.
        cusp = (
            adjacent
            & cramped
            & (np.abs(offsets) < _NARROW)
            & (self.curves[own] != self.curves[other])
        )
        at_cusp = np.isin(np.arange(len(lengths)), [own[cusp], other[cusp]])
        behind = (offsets * heights < 0) & (np.abs(offsets) < np.abs(heights))
        ratios = lengths[other] / lengths[own]
        mismatched = (ratios < 1 / _MISMATCH) & (np.abs(offsets) < ratios / _MISMATCH)
        fractions[own[~adjacent & np.where(at_cusp[own], behind, cramped | mismatched)]] = 0.5
        bent = lengths > _BENT * np.abs(self.z[:, -1] - self.z[:, 0])
        fractions[bent & (lengths > _KINK * lengths.max())] = 0.5

        unequal = cusp & (np.abs(ratios - 1) > _EQUAL)
        pairs = np.c_[own[unequal], other[unequal]]
        shares = lengths[pairs].min(axis=1, keepdims=True) / lengths[pairs] / 2
        ends = self._vertices[pairs]
        at_start = (ends[..., :1] == ends[:, ::-1]).any(axis=2)
        fractions[pairs] = np.where(at_start, shares, 1 - shares)
        return fractions


def _runs(curves: Array) -> list[tuple[int, Array]]:
    """Return each distinct value of a sorted array, with the indices at which it occurs."""
    values, starts = np.unique(curves, return_index=True)
    return list(zip(values, np.split(np.arange(len(curves)), starts[1:]), strict=False))


def _sampled(model: Any, tags: list[int], curves: Array, spans: Array) -> Array:
    """Return the points ``(n, 5, 3)`` at `_ALONG` of n facets, which are sorted by curve."""
    t = (1 - _ALONG) * spans[:, :1] + _ALONG * spans[:, 1:]
    calls = [(1, tags[curve], t[own].ravel().tolist()) for curve, own in _runs(curves)]
    return np.concatenate([[], *each(model.getValue, calls)]).reshape(-1, len(_ALONG), 3)
