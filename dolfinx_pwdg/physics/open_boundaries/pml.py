"""A convex boundary with a perfectly matched layer behind it, and the size of that layer."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.boundary import ALIGNED
from dolfinx_pwdg.physics.open_boundaries.stretches import Stretch
from dolfinx_pwdg.physics.open_boundaries.stretching import Layer, reflection_of
from dolfinx_pwdg.physics.panels import Panels
from dolfinx_pwdg.physics.radiation import RadiationBoundary, Truncation
from dolfinx_pwdg.physics.sources import Inlet
from dolfinx_pwdg.tools.arrays import Array, as_rows, box_diagonal
from dolfinx_pwdg.tools.memory import require_memory
from dolfinx_pwdg.tools.userdata import where

# A panel spans at most these many radians of a wave, turns through that angle, and is so many
# times as long as its distance from anything that scatters.
_RADIANS, _TURNING, _OVER_DISTANCE = 12.0, 0.5, 1.5
# Towards what touches the boundary, panels are halved down to this share of its size.
_SHORTEST = 1e-5
# At this angle in the complex plane, waves that travel and waves that die out decay alike.
_ANGLE = np.pi / 4
# Where the layer leans, it first runs almost straight on until it is past the mesh.
_LEANING_ANGLE = 0.02
# The first ring spans at most these many radians, and each further one ends that much deeper.
_FIRST_RADIANS, _GROWTH = 6.0, 3.0
# On such rings a degree gains this many e-folds. The estimate's richer layer would show a lack.
_EFOLDS_PER_DEGREE = 1.6
# A wall or an interface may meet the boundary this far from its normal, in radians.
_MOST_LEANING = 1.45
_CURE = (
    "Give the mesh a convex outline, such as a box, that walls and layers cross at right angles."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class MatchedBoundary(RadiationBoundary):
    """Its modes are polynomials on the panels of the layer, which `truncated` sizes.

    Attributes:
        strata: What gives the waves that arrive, if flat layers lie beyond.
    """

    stretch: Stretch
    layered_medium: Inlet | None = None
    layer: Layer | None = None
    _sized: dict[tuple[float, bytes], Self] = field(default_factory=dict, repr=False)

    def truncated(self, need: Truncation) -> Self:
        """With a layer that is good to these e-folds."""
        sources = need.sources[: 0 if self.transparent else None]
        if (key := (need.efolds, sources.tobytes())) not in self._sized:
            layer = _size_layer(self.stretch, np.append(self.features, sources), need)
            self._sized[key] = replace(self, layer=layer, order=layer.panels.degree, _sized={})
        return self._sized[key]

    @property
    def _panels(self) -> Panels:
        assert self.layer is not None
        return self.layer.panels

    @property
    def count(self) -> int:
        """Of the polynomials on all panels."""
        return self._panels.heights.size

    @property
    def top_wavenumber(self) -> float:
        """Polynomials count by their `degree` instead."""
        return 0.0

    @property
    def degree(self) -> int:
        """On each panel."""
        return self.order

    @property
    def knots(self) -> Array:
        """The ends of the panels."""
        return self._panels.starts

    def modes(self, points: Array, factors: Array) -> Array:
        """Those of the panels, times the factors."""
        values = self._panels.modes(points.ravel()).reshape(*points.shape, self.count)
        return values * factors[..., None]

    def reflection(self, i: complex) -> Array:
        """That of the layer."""
        return self._reflection

    @cached_property
    def _reflection(self) -> Array:
        assert self.layer is not None
        return reflection_of(self.layer, self.stretch.lines.i)

    @property
    def transparent(self) -> bool:
        """If it is a loop in one material."""
        return self.stretch.closed and self.material is not None

    @property
    def inlet(self) -> Inlet | None:
        """The ground, or else the layers."""
        return self.ground or self.layered_medium


def require_convex(stretch: Stretch) -> None:
    """Refuse a stretch behind which the layer would overlap itself."""
    normals = stretch.boundary.normals(stretch.arcs, np.linspace(0, 1, 9)).ravel()
    turns = np.angle(np.roll(normals, -1) / normals)[: None if stretch.closed else -1]
    # High-order facets meet at slight kinks of either sign.
    dents = np.maximum.accumulate(angles := np.cumsum(turns)) - angles
    if max(dents.max(), -angles.min()) > 0.02:
        raise ValueError(
            f"The PML boundary{stretch.name} is not convex: it bends inwards near "
            f"{where(stretch.points().ravel()[np.maximum(dents, -angles).argmax()])}. {_CURE}"
        )
    for ray in stretch.rays:
        if ray.condition and (ray.condition.radiating or ray.condition.pairing):
            raise ValueError(
                f"The PML boundary{stretch.name} ends at {where(ray.point)} on another open "
                "boundary or a periodic side. Make all of that boundary PML(), or in a periodic "
                "cell let it run straight from side to side in one material."
            )
        beside: Array = 9 * ray.node + np.array([-1, 0])
        beside = beside % len(normals) if stretch.closed else beside.clip(0, len(normals) - 1)
        if np.abs(np.angle(normals[beside] / ray.direction)).max() > _MOST_LEANING:
            raise ValueError(
                f"A wall or an interface grazes the PML boundary{stretch.name} at "
                f"{where(ray.point)}, so it cannot run on beyond it. {_CURE}"
            )
    nodes, directions = (
        [r.node for r in stretch.rays],
        np.array([r.direction for r in stretch.rays]),
    )
    own = np.append(0, angles)[np.minimum(9 * np.array(nodes, dtype=int), len(angles))]
    own = own + np.angle(directions / (normals[0] * np.exp(1j * own)))
    gaps = np.diff(np.append(own, own[:1] + 2 * np.pi) if stretch.closed else own)
    meeting = np.append(np.diff(nodes) == 0, False)[: len(gaps)]
    if (crossing := (gaps < -ALIGNED) | meeting).any():
        raise ValueError(
            f"Two walls or interfaces would cross beyond the PML boundary{stretch.name}, or meet "
            f"on it, near {where(stretch.rays[crossing.argmax()].point)}. Enlarge the mesh until "
            "they leave it side by side or apart."
        )


def _size_layer(stretch: Stretch, features: Array, need: Truncation) -> Layer:
    lines, arcs = stretch.lines, stretch.arcs
    panels, firsts = _panels(stretch, features, need.efolds)
    behind = arcs[firsts.astype(int)]
    directions = _directions(stretch, panels, firsts)
    wavenumbers = lines.wavenumbers[behind]
    layer = Layer(
        panels,
        directions,
        _depths(panels, directions, wavenumbers, need),
        int(need.efolds / _EFOLDS_PER_DEGREE) + 2,
        wavenumbers,
        lines.densities[behind],
        [ray.wall for ray in stretch.rays if ray.wall],
    )
    unknowns = len(behind) * (2 * panels.degree + layer.degree)
    require_memory(stretch.boundary.comm, 3 * 16 * unknowns**2, "The PML at this wavenumber")
    return layer


def _panels(stretch: Stretch, features: Array, efolds: float) -> tuple[Panels, Array]:
    """Panels that resolve these e-folds, and where each starts: an arc's place plus a parameter."""
    boundary, arcs = stretch.boundary, stretch.arcs
    first, last = boundary.normals(arcs, np.array([0.0, 1.0])).T
    straight, curves = boundary.are_straight(arcs), boundary.curve[arcs]
    smooth = np.abs(np.angle(first[1:] / last[:-1])) < ALIGNED
    smooth &= straight[1:] & straight[:-1] | (curves[1:] == curves[:-1])
    breaks = {0, len(arcs), *(np.flatnonzero(~smooth) + 1), *(ray.node for ray in stretch.rays)}
    offsets, places = np.append(0, np.cumsum(boundary.lengths[arcs])), np.arange(len(arcs) + 1)
    edges = offsets[sorted(breaks)]

    # A wave in any layer reaches into the others, while a metal's skin is its own.
    k = stretch.lines.wavenumbers[arcs]
    rates, tree = np.maximum(np.abs(k), np.abs(k.real).max()), KDTree(as_rows(features))
    highest = int(efolds) + 8
    shares = (chebyshev.chebpts2(2 * highest + 3) + 1) / 2
    while True:
        lengths = np.diff(edges)
        at = np.interp(edges[:-1, None] + lengths[:, None] * shares, offsets, places)
        middles = at[:, len(shares) // 2].astype(int)
        index = np.clip(at.astype(int), at[:, :1].astype(int), np.ceil(at[:, -1:]).astype(int) - 1)
        points = boundary.points(arcs[index.ravel()], (at - index).reshape(-1, 1)).reshape(at.shape)
        distances = tree.query(as_rows(points.ravel()))[0].reshape(at.shape).min(axis=1)
        nearness = lengths / np.maximum(distances, _SHORTEST * offsets[-1])
        steps = np.diff(points)
        turning = np.abs(np.angle(steps[:, 1:] / steps[:, :-1])).sum(axis=1)
        radians = rates[middles] * lengths
        counts = np.maximum(radians / _RADIANS, np.minimum(nearness / _OVER_DISTANCE, 2))
        counts = np.ceil(np.maximum(counts, turning / _TURNING)).clip(1).astype(int)
        if counts.max() == 1:
            panels = Panels.through(
                points, _degree(radians.max(), max(nearness.max(), turning.max()), efolds)
            )
            misses = panels.misses(np.arange(len(points))[:, None], points).max(axis=1)
            rough = misses * rates[middles] > max(np.exp(-efolds), 1e-12)
            counts += rough & (lengths > _SHORTEST**0.5 * offsets[-1])
            if counts.max() == 1:
                return panels, at[:, 0]
        edges = np.concatenate(
            [*map(np.linspace, edges, edges[1:], counts, [False] * len(counts)), edges[-1:]]
        )


def _degree(radians: float, nearness: float, efolds: float) -> int:
    """That resolves a wave of these radians, and a singularity at the length over ``nearness``."""
    orders = np.arange(1, int(efolds) + 9)
    # The Legendre coefficients of the wave fall as (radians / 4)ⁿ / n!.
    waves = orders[np.cumsum(np.log(4 * orders / radians)) < efolds].max(initial=1)
    return int(min(max(waves, efolds / np.arcsinh(2 / max(nearness, ALIGNED)), 3) + 1, orders[-1]))


def _directions(stretch: Stretch, panels: Panels, firsts: Array) -> Array:
    """At the ends of the panels: the normal, but held between those of the rays on either side."""
    tangents = panels.curve(np.array([-1.0, 1.0]))[1]
    tangents = tangents / np.abs(tangents)
    leaving = np.append(tangents[:, 0], tangents[0, 0] if stretch.closed else tangents[-1, 1])
    arriving = np.append(tangents[-1, 1] if stretch.closed else tangents[0, 0], tangents[:, 1])
    angles = np.unwrap(np.angle(-1j * (leaving + arriving)))
    places, bounded = np.append(firsts, len(stretch.arcs)), angles.copy()
    for ray in stretch.rays:
        node = int(np.abs(places - ray.node).argmin())
        own = angles[node] + np.angle(ray.direction * np.exp(-1j * angles[node]))
        turn = 2 * np.pi if stretch.closed else np.inf
        bounded[: node + 1] = bounded[: node + 1].clip(own - turn, own)
        bounded[node:] = bounded[node:].clip(own, own + turn)
        if stretch.closed and node == len(firsts):
            bounded[0] = own - turn
    return np.exp(1j * bounded)


def _depths(panels: Panels, directions: Array, wavenumbers: Array, need: Truncation) -> Array:
    """The path of τ. It goes on until waves that graze the boundary have decayed too.

    From a source at the distance L along the boundary, a wave decays as ``exp(−κ τ² / 2L)``.
    """
    points, k = np.append(panels.starts, panels.ends[-1]), np.abs(wavenumbers)
    first = min(np.abs(panels.ends - panels.starts).min(), _FIRST_RADIANS / k.max())
    lengths = need.efolds / k.min()
    deepest = lengths / np.sin(_ANGLE) + np.sqrt(2 * box_diagonal(points) * lengths)
    # Between walls or metals, a guided wave near its cut-off is far longer than any free one.
    if np.ptp(np.unwrap(np.angle(directions))) < 3 or ((wavenumbers**2).real < 0).any():
        deepest *= np.exp(need.efolds / 2)
    rings = int(np.ceil(np.log(deepest / first) / np.log(_GROWTH))) + 1
    depths = np.append(0, first * _GROWTH ** np.arange(rings))

    # A wave from a point that lies ahead along d would grow as it decays elsewhere.
    ahead = ((points - points[:, None]) / directions[:, None]).real.max()
    straight = np.zeros(1)
    if ahead > 0.02 * box_diagonal(points):
        step = _FIRST_RADIANS / k.max()
        straight = np.append(
            depths[depths < min(step, ahead)], np.linspace(0, ahead, int(ahead / step) + 2)[1:]
        )
        straight = np.unique(straight) * np.exp(-need.i * _LEANING_ANGLE)
    return np.append(straight[:-1], straight[-1] + depths * np.exp(-need.i * _ANGLE))
