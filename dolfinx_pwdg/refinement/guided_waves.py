"""Finding, before any solve, the guided waves that a space must resolve.

A space that is sized by the wavelength of the medium does not hold a shorter guided wave. No
residual then shows that the wave resonates, however large it is in the true field. So each wall
and interface is searched for such waves, and they are kept wherever the sources, the corners or
the shape may excite them enough to matter, even at the sharpest resonance that their loss allows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.parametrisation import Parametrisation, Places
from dolfinx_pwdg.geometry.regions import regions
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.conditions import Medium
from dolfinx_pwdg.physics.model import Model, boundary_of
from dolfinx_pwdg.physics.radiation import modal_sides
from dolfinx_pwdg.physics.sources import Source
from dolfinx_pwdg.physics.surface_waves import (
    HalfSpace,
    short_wave_amplification,
    shortest_surface_waves,
)
from dolfinx_pwdg.refinement.corners import corner_exponents
from dolfinx_pwdg.refinement.data_features import DataFeatures, find_features
from dolfinx_pwdg.spaces.fundamental.singularities import Singularities
from dolfinx_pwdg.spaces.fundamental.sizing import oscillation_rates, shape_depths
from dolfinx_pwdg.tools.arrays import Array, Table, as_rows
from dolfinx_pwdg.tools.parallel import warn_once
from dolfinx_pwdg.tools.userdata import where

# The bandwidth that resolves a wave, over the bound on its decay rate. The bound is about twice
# the true rate, and the alias of the wave falls below tol from a bandwidth of three times that.
_BANDWIDTH_PER_RATE = 1.6
# A guided wave is sampled once in this many radians of that bandwidth. A cell of about this size
# resolves it with the fewest functions that any cell gets.
_RADIANS = 6.0
# No resonance amplifies by more than the reciprocal of roundoff, since κ is known no better.
_ROUNDOFF = 1e-16
# More samples than these would take over 50,000 unknowns for the guided waves alone.
_MOST_SAMPLES = 25_000
# A wave that is too short to resolve passes quietly if this amplification leaves it below tol. So
# large a one occurs at one frequency in as many.
_UNLIKELY = 1e3
# A wave below this share of the boundary's length lives at a corner, whose exponents describe it.
_FINEST = 1e-7


@dataclass(frozen=True)
class GuidedWaves(Table):
    """Points of walls and interfaces at which a guided wave must be resolved; same on all ranks.

    Attributes:
        points: Their positions, ``(n,)``.
        bandwidths: What a space must resolve there beyond the wavenumber of the medium, ``(n,)``.
    """

    points: Array
    bandwidths: Array

    def __len__(self) -> int:
        return len(self.points)

    def singularities(self, digits: float) -> Singularities:
        """Return the singularities that would make a field vary as fast as these waves do."""
        return Singularities.with_bandwidths(self.points, self.bandwidths, digits)

    def decay_rates(self, points: Array) -> Array:
        """Return about the rate γ of the guided wave at some points; it falls off away from it."""
        near = self.singularities(_RADIANS).bandwidths(points.ravel(), np.zeros(points.size))
        return near.reshape(points.shape) / (2 * _BANDWIDTH_PER_RATE)

    def unresolved(self, sides: Sides, radians: float = 5.0) -> Array:
        """Mark the cells whose sides span more radians than these of a guided wave near them."""
        near = self.singularities(_RADIANS).bandwidths(*sides.enclosing_discs)
        return near / (2 * _BANDWIDTH_PER_RATE) * sides.lengths.max(axis=1) > radians


_NONE = GuidedWaves(np.zeros(0, dtype=complex), np.zeros(0))


def interface_amplifications(model: Model) -> Array:
    """Return the `short_wave_amplification` of each side, ``(cells, S)``. Collective."""
    sides = model.geometry.sides
    densities = np.broadcast_to(model.densities[:, None], sides.corners.shape)
    return short_wave_amplification(densities, sides.across(densities))


def find_guided_waves(model: Model, cases: Sequence[list[Source]], tol: float) -> GuidedWaves:
    """Return the guided waves that may matter to ``tol``. Collective.

    A wave that is too short for any space is left out, with a warning if it may matter.
    """
    materials = model.materials()
    if len(materials) == 1 and not _has_reactive_wall(model, *materials[0]):
        return _NONE
    lines = _Lines(model, boundary_of(model))
    if not lines.may_guide():
        return _NONE
    parametrisation, features = (
        lines.parametrisation(),
        find_features(model, lines.boundary, tol, cases),
    )
    singular = np.isfinite(corner_exponents(model, lines.boundary)[:, 0])
    corners = np.append(lines.boundary.starts[singular], features.jumps)
    finest = _FINEST * parametrisation.offsets[-1]
    while True:
        rates, bulges, sizes = lines.excited_waves(parametrisation, features, corners, tol)
        bandwidths = _BANDWIDTH_PER_RATE * rates * (rates * finest < _RADIANS)
        counts = np.ceil(np.maximum(parametrisation.lengths * bandwidths / _RADIANS, bulges))
        counts = np.clip(counts * (parametrisation.lengths > finest), 1, 4).astype(int)
        if counts.max() == 1 or counts.sum() > _MOST_SAMPLES + len(lines.boundary):
            break
        parametrisation = parametrisation.split(counts)
    kept = (bandwidths > 0) & (counts == 1)
    lost = (rates > 0) & ~kept & (parametrisation.lengths > 4 * finest) & (_UNLIKELY * sizes > tol)
    if lost.any():
        shortest = np.flatnonzero(lost)[rates[lost].argmax()]
        warn_once(
            f"The wall or interface at {where(parametrisation.middles[shortest])} guides a "
            f"surface wave of a length of about {4 * np.pi / rates[shortest]:.0e}. That is too "
            "short to resolve, so the error may exceed tol. Give the wall or the material some "
            "loss, or use Dirichlet() in place of a huge admittance."
        )
    return GuidedWaves(parametrisation.middles, bandwidths).take(kept)


def _wall_admittances(model: Model, conditions: Array, k: Array, rho: Array) -> Array:
    """Return ``a / b`` for the conditions ``a u + b q = g`` of walls, and NaN for any others.

    A hard and a soft wall get a tiny and a huge admittance, with the sign of the material's own.
    """
    admittances = np.full(len(conditions), np.nan + 0j)
    for index, condition in enumerate(model.conditions):
        at = np.flatnonzero(conditions == index)
        if not (condition.radiating or condition.pairing) and len(at):
            a, b = condition.term(Medium(k[at], rho[at], model.flux, model.i)).trial
            admittances[at] = a / b if np.all(a * b) else (1e50 if np.all(a) else 1e-50) / rho[at]
    return admittances


def _has_reactive_wall(model: Model, k: complex, rho: complex) -> bool:
    """Whether a wall of this material opposes the admittance of a wave that decays from it."""
    conditions = np.arange(len(model.conditions))
    materials = np.full((2, len(conditions)), [[k], [rho]])
    return bool(((_wall_admittances(model, conditions, *materials) * rho).real < 0).any())


class _Lines:
    """The walls and interfaces of a problem, with the materials on both sides of each arc."""

    def __init__(self, model: Model, boundary: Boundary) -> None:
        self._sides, self.boundary = model.geometry.sides, boundary
        self._k, self._rho = boundary.gather(model.wavenumbers), boundary.gather(model.densities)
        conditions = boundary.gather(model.condition_of)
        self._walls = _wall_admittances(model, conditions, self._k, self._rho)
        self._across = np.where(boundary.opposite < 0, np.arange(len(boundary)), boundary.opposite)
        own = oscillation_rates(self._k)
        self._travelling = np.maximum(own, own[self._across])
        self._opposed = (self._walls * self._rho).real < 0
        self._opposed |= (self._rho / self._rho[self._across]).real < 0
        self._passing = boundary.gather(
            modal_sides(self._sides, [b for b in model.radiation if b.transparent])
        )

    def may_guide(self) -> bool:
        """Whether any arc has opposed admittances, or longer waves than another arc has."""
        rates = self._travelling[~self._passing]
        return bool(len(rates) and (self._opposed.any() or np.ptp(rates)))

    def parametrisation(self) -> Parametrisation:
        """Return the arcs as loops of nearly straight segments."""
        numbers = self.boundary.gather(regions(self._sides, self.boundary.of_sides >= 0))
        return Parametrisation.of(
            self.boundary, np.where(self._passing, -1, numbers)
        ).straightened()

    def excited_waves(
        self, parametrisation: Parametrisation, features: DataFeatures, corners: Array, tol: float
    ) -> tuple[Array, Array, Array]:
        """Find the shortest guided wave that may matter on each segment of a boundary.

        Returns:
            For each segment: the bound on the wave's decay rate, or 0 if there is none; the parts
            into which the segment must be cut for its chord to measure a thin layer; and the
            share of the field that the wave would hold away from its resonances.
        """
        arcs, middles = parametrisation.arcs, parametrisation.middles
        places = Places(np.arange(len(arcs)), arcs, middles, parametrisation.normals)
        (_, inside), facing = parametrisation.medial_radii(places)
        rates, losses = self._guided(parametrisation, inside, facing, tol)
        k = self._travelling[arcs]
        along = np.hypot(rates, k)

        # At the distance δ from a singularity, the spectrum of the field is exp(−δ (β − k)). Round
        # a convex wall it falls more slowly, and the bound on β is high; a quarter covers both.
        radii = np.minimum(
            parametrisation.perimeters[parametrisation.loops] / (2 * np.pi),
            1 / np.maximum(np.abs(parametrisation.curvatures), 1e-100),
        )
        known = Singularities.join(
            [
                Singularities.at(np.append(features.sources, corners), 1e-100, 1),
                Singularities.at(features.points, features.depths, 1),
            ]
        )
        depths = np.minimum(radii, shape_depths(parametrisation, inside, facing))
        depths = 1 / np.maximum(1 / depths, known.bandwidths(middles, parametrisation.lengths / 2))
        reach = -np.log(tol * np.maximum(losses, _ROUNDOFF))
        excited = (rates > 0) & (depths * (along - k) / 4 < reach)

        # From there the wave runs along the line, and decays at the rate Im β.
        gaps = np.full(len(arcs), np.inf)
        if excited.any():
            gaps, nearest = KDTree(as_rows(middles[excited])).query(as_rows(middles))
            gaps = np.maximum(
                gaps - (parametrisation.lengths + parametrisation.lengths[excited][nearest]) / 2, 0
            )
        rates = rates * (np.maximum(losses, _ROUNDOFF) * rates**2 / along < reach / (gaps + 1e-100))

        # Each chord must stay well within its layer, or the layer's thickness is not known.
        bulges = (
            np.sqrt(parametrisation.lengths * parametrisation.turning / (2 * inside))
            * self._opposed.any()
        )
        # The wave's layer holds (k / β)^½ of the field, and a corner excites it by as much again.
        to_source = KDTree(as_rows(features.sources)).query(as_rows(middles))[0]
        by_source = (to_source - parametrisation.lengths / 2 < 4 * reach / (rates + 1e-100))[
            excited
        ].any()
        return rates, bulges, (np.maximum(k, 1 / radii) / along) ** (0.5 if by_source else 1)

    def _guided(
        self, parametrisation: Parametrisation, inside: Array, facing: Array, tol: float
    ) -> tuple[Array, Array]:
        """Return the decay rate of the shortest wave on each segment, and its relative loss."""
        arcs, boundary = parametrisation.arcs, self.boundary
        k, total = self._travelling[arcs], parametrisation.offsets[-1]
        # In the wedge at a corner the thickness falls to zero; the exponents there account for it.
        kinks = boundary.starts[np.abs(boundary.angles - np.pi) > 1e-3]
        to_kink = KDTree(as_rows(kinks)).query(as_rows(parametrisation.middles))[0]
        halves = np.where(to_kink < 3 * inside, 1e100, np.minimum(inside, 1e100))

        rates, losses = np.zeros(len(arcs)), np.ones(len(arcs))
        chosen = np.flatnonzero(self._opposed[arcs])

        def opposite(segments: Array) -> Array:
            middles = 1 - parametrisation.spans[segments].mean(axis=1)
            lengths = parametrisation.lengths_at(self._across[arcs[segments]], middles)
            return np.where(
                boundary.opposite[arcs[segments]] < 0,
                segments,
                parametrisation.segments_at(lengths),
            )

        def across(segments: Array) -> HalfSpace:
            other, walls = self._across[arcs[segments]], self._walls[arcs[segments]]
            return HalfSpace(self._k[other], self._rho[other], halves[opposite(segments)], walls)

        for at in np.array_split(chosen, len(chosen) // 2000 + 1) if len(chosen) else ():
            own, no_wall = arcs[at], np.full(len(at), np.nan)
            left = HalfSpace(self._k[own], self._rho[own], halves[at], no_wall, across(facing[at]))
            right = across(at)._replace(beyond=across(facing[opposite(at)]))
            rates[at], losses[at] = shortest_surface_waves(
                left, right, k[at], 1 / total, 1 / (total * _ROUNDOFF)
            )

        # A wave that travels beyond a thin layer, as in a coated resonator, tunnels through it.
        tunnelling = np.sqrt(np.maximum(k[facing] ** 2 - k**2, 0))
        tunnels = (tunnelling > rates) & (2 * halves * tunnelling < -np.log(tol))
        source = self._k[self._across[arcs[facing]]]
        return np.where(tunnels, tunnelling, rates), np.where(
            tunnels, np.abs(source.imag / source), losses
        )
