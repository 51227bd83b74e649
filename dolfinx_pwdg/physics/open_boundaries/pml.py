"""A convex boundary with a perfectly matched layer (PML) behind it, and the sizing of that layer.

The boundary is divided into panels, and the layer into rings of spectral elements, one behind each
panel. Accuracies are given as ``digits``, which stands for the relative error ``10^(−digits)``.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.boundary import ALIGNED
from dolfinx_pwdg.physics.open_boundaries.panels import LegendrePanels
from dolfinx_pwdg.physics.open_boundaries.stretches import ARC_SAMPLES, Stretch
from dolfinx_pwdg.physics.open_boundaries.stretching import Layer, reflection_of
from dolfinx_pwdg.physics.radiation import RadiationBoundary, Truncation
from dolfinx_pwdg.physics.sources import Inlet
from dolfinx_pwdg.tools.arrays import Array, as_rows, box_diagonal
from dolfinx_pwdg.tools.memory import require_memory
from dolfinx_pwdg.tools.userdata import where

# A panel spans at most this many radians of a wave, about two wavelengths, to bound its degree.
_PANEL_RADIANS = 12.0
# A panel turns through at most this many radians, so that it is a smooth graph over its chord.
_PANEL_TURNING = 0.5
# A panel is at most this many times as long as its distance from anything that scatters, so that
# the Legendre series of the field converges fast on it.
_PANEL_OVER_DISTANCE = 1.5
# Panels are halved towards a scatterer that touches the boundary, down to about this fraction of
# the boundary's length.
_SHORTEST = 1e-5
# On a path at this angle in the complex plane, travelling and evanescent waves decay alike.
_ANGLE = np.pi / 4
# Where the layer leans over the mesh, its path keeps to this small angle until it is past the mesh.
_LEANING_ANGLE = 0.02
# The first ring spans at most this many radians of a wave, about one wavelength.
_FIRST_RADIANS = 6.0
# Each further ring ends this many times deeper, since the waves that remain vary ever more slowly.
_GROWTH = 3.0
# The error on such rings is taken to fall by this many digits with each degree in τ. If it falls
# more slowly, the richer layer of the error estimate shows that.
_DIGITS_PER_DEGREE = 0.695
# A wall or an interface may meet the boundary at up to this many radians (83°) from its normal.
_MOST_LEANING = 1.45
_CURE = (
    "Give the mesh a convex boundary, such as a box, that walls and layers cross at right angles."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class MatchedBoundary(RadiationBoundary):
    """A radiation boundary whose modes are polynomials on panels, and are coupled by a PML.

    Attributes:
        stretch: The arcs of the boundary.
        layered_medium: The flat layers that lie beyond it, if the exterior is a layered medium.
        layer: The discretised PML, which is None until `truncated` has sized it.
    """

    stretch: Stretch
    layered_medium: Inlet | None = None
    layer: Layer | None = None
    _sized: dict[tuple[float, bytes], Self] = field(default_factory=dict, repr=False)

    def truncated(self, truncation: Truncation) -> Self:
        """Return a copy with a layer whose error is about ``10^(−digits)``."""
        sources = truncation.sources[: 0 if self.transparent else None]
        if (key := (truncation.digits, sources.tobytes())) not in self._sized:
            layer = _size_layer(self.stretch, np.append(self.features, sources), truncation)
            self._sized[key] = replace(self, layer=layer, order=layer.panels.degree, _sized={})
        return self._sized[key]

    @property
    def _panels(self) -> LegendrePanels:
        assert self.layer is not None
        return self.layer.panels

    @property
    def count(self) -> int:
        """The number of polynomials on all panels."""
        return self._panels.heights.size

    @property
    def top_wavenumber(self) -> float:
        """Zero, because the `degree` tells how fast these modes vary."""
        return 0.0

    @property
    def degree(self) -> int:
        """The degree of the modes on each panel."""
        return self.order

    @property
    def knots(self) -> Array:
        """The first point of each panel."""
        return self._panels.starts

    def modes(self, points: Array, factors: Array) -> Array:
        """Evaluate the panels' polynomials times the factors, ``(*points.shape, count)``."""
        values = self._panels.modes(points.ravel()).reshape(*points.shape, self.count)
        return values * factors[..., None]

    def reflection(self, i: complex) -> Array:
        """Return the reflection matrix of the layer, ``(count, count)``, which is computed once."""
        return self._reflection

    @cached_property
    def _reflection(self) -> Array:
        assert self.layer is not None
        return reflection_of(self.layer, self.stretch.lines.i)

    @property
    def transparent(self) -> bool:
        """Whether the boundary is a loop that lies in one material."""
        return self.stretch.closed and self.material is not None

    @property
    def inlet(self) -> Inlet | None:
        """The ground if there is one, and otherwise the layered medium or None."""
        return self.ground or self.layered_medium


def require_convex(stretch: Stretch) -> None:
    """Refuse a stretch behind which the layer would overlap itself."""
    normals = stretch.boundary.normals(stretch.arcs, ARC_SAMPLES).ravel()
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
        beside: Array = len(ARC_SAMPLES) * ray.node + np.array([-1, 0])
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
    own = np.append(0, angles)[
        np.minimum(len(ARC_SAMPLES) * np.array(nodes, dtype=int), len(angles))
    ]
    own = own + np.angle(directions / (normals[0] * np.exp(1j * own)))
    gaps = np.diff(np.append(own, own[:1] + 2 * np.pi) if stretch.closed else own)
    meeting = np.append(np.diff(nodes) == 0, False)[: len(gaps)]
    if (crossing := (gaps < -ALIGNED) | meeting).any():
        raise ValueError(
            f"Two walls or interfaces would cross beyond the PML boundary{stretch.name}, or meet "
            f"on it, near {where(stretch.rays[crossing.argmax()].point)}. Enlarge the mesh until "
            "they leave it side by side or apart."
        )


def _size_layer(stretch: Stretch, features: Array, truncation: Truncation) -> Layer:
    """Choose the panels, directions, rings and degree of the layer behind a stretch."""
    lines, arcs = stretch.lines, stretch.arcs
    panels, firsts = _panels(stretch, features, truncation.digits)
    behind = arcs[firsts.astype(int)]
    directions = _directions(stretch, panels, firsts)
    wavenumbers = lines.wavenumbers[behind]
    layer = Layer(
        panels,
        directions,
        _depths(panels, directions, wavenumbers, truncation),
        int(truncation.digits / _DIGITS_PER_DEGREE) + 2,
        wavenumbers,
        lines.densities[behind],
        [ray.wall for ray in stretch.rays if ray.wall],
    )
    unknowns = len(behind) * (2 * panels.degree + layer.degree)
    require_memory(stretch.boundary.comm, 3 * 16 * unknowns**2, "The PML at this wavenumber")
    return layer


def _panels(stretch: Stretch, features: Array, digits: float) -> tuple[LegendrePanels, Array]:
    """Divide a stretch into panels on which polynomials resolve the field to ``10^(−digits)``.

    Panels break at corners and at rays. They are split until each is short beside the wavelength,
    the radius of curvature, and its distance from the ``features``, which are the points that
    scatter.

    Returns:
        The panels, and the start of each as the place of its arc in the stretch plus the parameter
        on that arc, ``(n,)``.
    """
    boundary, arcs = stretch.boundary, stretch.arcs
    first, last = boundary.normals(arcs, np.array([0.0, 1.0])).T
    straight, curves = boundary.are_straight(arcs), boundary.curve[arcs]
    smooth = np.abs(np.angle(first[1:] / last[:-1])) < ALIGNED
    smooth &= straight[1:] & straight[:-1] | (curves[1:] == curves[:-1])
    breaks = {0, len(arcs), *(np.flatnonzero(~smooth) + 1), *(ray.node for ray in stretch.rays)}
    offsets, places = np.append(0, np.cumsum(boundary.lengths[arcs])), np.arange(len(arcs) + 1)
    edges = offsets[sorted(breaks)]

    # The oscillation of any material reaches into the others, but a metal's fast decay does not.
    k = stretch.lines.wavenumbers[arcs]
    rates, tree = np.maximum(np.abs(k), np.abs(k.real).max()), KDTree(as_rows(features))
    highest = int(digits * np.log(10)) + 8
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
        counts = np.maximum(
            radians / _PANEL_RADIANS, np.minimum(nearness / _PANEL_OVER_DISTANCE, 2)
        )
        counts = np.ceil(np.maximum(counts, turning / _PANEL_TURNING)).clip(1).astype(int)
        if counts.max() == 1:
            panels = LegendrePanels.through(
                points, _degree(radians.max(), max(nearness.max(), turning.max()), digits)
            )
            misses = panels.misses(np.arange(len(points))[:, None], points).max(axis=1)
            rough = misses * rates[middles] > max(10.0**-digits, 1e-12)
            counts += rough & (lengths > _SHORTEST**0.5 * offsets[-1])
            if counts.max() == 1:
                return panels, at[:, 0]
        edges = np.concatenate(
            [*map(np.linspace, edges, edges[1:], counts, [False] * len(counts)), edges[-1:]]
        )


def _degree(radians: float, nearness: float, digits: float) -> int:
    """Return the degree that approximates the field on a panel to ``10^(−digits)``.

    Args:
        radians: The phase of a wave along the panel.
        nearness: The length of the panel over its distance from the nearest singularity.
        digits: The decimal digits of accuracy.
    """
    orders = np.arange(1, int(digits * np.log(10)) + 9)
    # The Legendre coefficients of the wave fall as (radians / 4)ⁿ / n!.
    waves = orders[np.cumsum(np.log10(4 * orders / radians)) < digits].max(initial=1)
    singular = digits * np.log(10) / np.arcsinh(2 / max(nearness, ALIGNED))
    return int(min(max(waves, singular, 3) + 1, orders[-1]))


def _directions(stretch: Stretch, panels: LegendrePanels, firsts: Array) -> Array:
    """Return the unit vectors along which the layer extends from the panels' ends, ``(n + 1,)``.

    Each is the outward normal, clipped to lie between the directions of the rays on either side, so
    that the layer follows the walls and interfaces. The array ``firsts`` holds the starts that
    `_panels` returns.
    """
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


def _depths(
    panels: LegendrePanels, directions: Array, wavenumbers: Array, truncation: Truncation
) -> Array:
    """Return the complex depths τ of the edges of the rings, from 0 outwards.

    The path goes on until even the waves that graze the boundary have decayed. Such a wave, from a
    source at the distance L along the boundary, decays only as ``exp(−κ |τ|² / 2L)``.
    """
    points, k = np.append(panels.starts, panels.ends[-1]), np.abs(wavenumbers)
    first = min(np.abs(panels.ends - panels.starts).min(), _FIRST_RADIANS / k.max())
    lengths = truncation.digits * np.log(10) / k.min()
    deepest = lengths / np.sin(_ANGLE) + np.sqrt(2 * box_diagonal(points) * lengths)
    # Between walls or metals, a guided wave near its cut-off is far longer than any free one.
    if np.ptp(np.unwrap(np.angle(directions))) < 3 or ((wavenumbers**2).real < 0).any():
        deepest *= 10.0 ** (truncation.digits / 2)
    rings = int(np.ceil(np.log(deepest / first) / np.log(_GROWTH))) + 1
    depths = np.append(0, first * _GROWTH ** np.arange(rings))

    # A wave from a point that lies ahead along the direction d travels inwards there, and would
    # grow on a complex path. So the path stays almost real until it has passed all such points.
    ahead = ((points - points[:, None]) / directions[:, None]).real.max()
    straight = np.zeros(1)
    if ahead > 0.02 * box_diagonal(points):
        step = _FIRST_RADIANS / k.max()
        straight = np.append(
            depths[depths < min(step, ahead)], np.linspace(0, ahead, int(ahead / step) + 2)[1:]
        )
        straight = np.unique(straight) * np.exp(-truncation.i * _LEANING_ANGLE)
    return np.append(straight[:-1], straight[-1] + depths * np.exp(-truncation.i * _ANGLE))
