"""This module chooses the density and the depth of the layer of source points behind a boundary.

Sources that are ``2π/q`` apart at the depth d make any field whose wavenumber along the boundary is
below ``q/2``. They also make an alias of it, at the wavenumber ``q − κ``, which decays on its way
to the boundary as ``exp(−d √((q − κ)² − κ²))``. So the field's bandwidth sets q, and q sets the
depth. Where a body is too thin for that depth, its thickness sets q.

In the formulas, ``L = digits × ln 10`` is the natural logarithm of the accuracy.
"""

from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.geometry.parametrisation import Parametrisation, Places
from dolfinx_pwdg.spaces.fundamental.singularities import Corners, Singularities
from dolfinx_pwdg.subdomains.partition import Partition
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.errors import TooLargeError

# Source points lie at most this share of the way to the medial axis of the body that they are in.
DEEPEST = 0.8
# Where there is room, they lie this many times deeper than the alias needs, because taking the flux
# amplifies the alias.
_SPARE_DEPTH = 1.45
# The field round a loop varies at least as if a singularity were this many of its radii away.
_LOOP_DEPTH = 1.6
# Nearer to a corner than this share of its length, its lightning cluster takes over from the layer.
_CORNER_ZONE = 0.6
# The density is constant on a segment, so a segment may be at most this many source spacings long.
_LONGEST_SEGMENT = 3.0
# Each pair of segments is compared, so more than these would take longer than a solve on cells.
_MOST_SEGMENTS = 20_000
# A decaying wave takes as many sources as an oscillation of this share of its decay rate does.
_DECAY_SHARE = 0.3


@dataclass(frozen=True)
class Sizing:
    """The layer of source points behind each segment of the boundary.

    Attributes:
        parametrisation: The boundary, in segments that are short enough to describe the layer.
        densities: The number of sources for each unit of length, ``q / 2π``.
        depths: Their distance from the boundary, where there is room.
        bandwidths: The bandwidth that they resolve beyond the wavenumber, ``q/2 − κ``.
    """

    parametrisation: Parametrisation
    densities: Array
    depths: Array
    bandwidths: Array


def size_layer(
    partition: Partition,
    parametrisation: Parametrisation,
    corners: Corners,
    known: Singularities,
    digits: float,
    spare: float = 0.0,
) -> Sizing:
    """Return the layer that resolves the field to some digits, on a refined parametrisation.

    Args:
        partition: The subdomains.
        parametrisation: Their boundaries.
        corners: The singular points on the boundaries.
        known: The singularities near them.
        digits: The decimal digits of accuracy.
        spare: The least bandwidth beyond the wavenumber, as a share of the wavenumber.

    Raises:
        TooLargeError: If a body is so thin that it would take too many segments.
    """
    known = Singularities.join(
        [known, Singularities.at(corners.points, corners.lengths, corners.digits)]
    )
    while True:
        bandwidths, decays, bends = _demands(parametrisation, corners, known, digits)
        source_counts = parametrisation.lengths * np.maximum(2 * bandwidths, decays) / (2 * np.pi)
        # A thin gap looks thinner still between coarse chords, so a round splits a segment in four
        # at most. No source may come between an arc and its chord, so the bulge of an arc must stay
        # within a radian of the wave.
        bulges = (
            oscillation(partition, parametrisation.arcs)
            * parametrisation.lengths
            * parametrisation.turning
            / 8
        )
        counts = np.ceil(
            np.clip(np.maximum(source_counts / _LONGEST_SEGMENT, bulges**0.5), 1, 4)
        ).astype(int)
        if counts.max() == 1:
            break
        # Far from the origin it is the coordinates, and not the length, that run out of digits.
        finest = 1e-12 * parametrisation.offsets[-1] + 1e-14 * np.abs(parametrisation.starts).max()
        at_roundoff = parametrisation.lengths[counts > 1].min() < finest
        if at_roundoff or counts.sum() > _MOST_SEGMENTS + len(parametrisation.boundary):
            raise TooLargeError("A body is too thin for source points to fit into it.")
        parametrisation = parametrisation.split(counts)

    k, own = (
        oscillation(partition, parametrisation.arcs),
        oscillation(partition, parametrisation.arcs, across=False),
    )
    # The orders m of J_m(κa) that matter exceed κa by (L² κa)^⅓, in the tail of an Airy function.
    # That tail holds a larger share of the field on a larger body.
    L = digits * np.log(10)
    tail = L + np.log1p(k / bandwidths) / 3
    grazing = np.cbrt(tail**2 * k * np.minimum(bends, 2 * bandwidths / L) ** 2)
    q = np.maximum(
        2 * (k + np.max([bandwidths, grazing, spare * k], axis=0)), k + np.hypot(k, decays)
    )
    depths = _SPARE_DEPTH * L / np.sqrt((q - own) ** 2 - own**2)
    return Sizing(parametrisation, q / (2 * np.pi), depths, q / 2 - k)


def oscillation_rates(wavenumbers: Array) -> Array:
    """Return the real wavenumbers that take as many functions as these complex ones do."""
    return np.hypot(wavenumbers.real, _DECAY_SHARE * wavenumbers.imag)


def oscillation(partition: Partition, arcs: Array, *, across: bool = True) -> Array:
    """Return the `oscillation_rates` of the subdomain on the left of each arc.

    With ``across``, the result is the larger rate of the arc's two sides.
    """
    rates = oscillation_rates(partition.wavenumbers)
    return np.maximum(rates[partition.of_arcs[arcs]], across * rates[partition.across(arcs)])


def _demands(
    parametrisation: Parametrisation, corners: Corners, known: Singularities, digits: float
) -> tuple[Array, Array, Array]:
    """Return three rates for each segment, none of which depends on the wavenumber.

    They are the bandwidth of the field, the decay rate that an alias must have in the room behind
    the segment, and the curvature of the boundary, in which slight kinks are included.
    """
    middles = Places(
        np.arange(len(parametrisation.arcs)),
        parametrisation.arcs,
        parametrisation.middles,
        parametrisation.normals,
    )
    (outside, inside), facing = parametrisation.medial_radii(middles)
    least = 2 * np.pi / (_LOOP_DEPTH * parametrisation.perimeters[parametrisation.loops])
    depths = shape_depths(parametrisation, inside, facing)
    shape = Singularities.at(parametrisation.middles, depths, digits).take(depths < 1 / least)
    near = Singularities.join([known, shape]).bandwidths(
        parametrisation.middles, parametrisation.lengths / 4
    )

    at_corners = parametrisation.lengths_at(corners.arcs, corners.parameters)
    corner, distances = parametrisation.nearest(
        at_corners, parametrisation.offsets[:-1] + parametrisation.lengths / 2
    )
    zones = np.append(_CORNER_ZONE * corners.lengths, 0)[corner]
    widths = zones * np.append(np.tan(np.minimum(corners.half_angles, np.pi / 4)), 0)[corner]
    room = np.where(distances < zones, np.maximum(outside, widths), outside)

    before, after = parametrisation.neighbours
    bends = np.angle(parametrisation.normals[before] / parametrisation.normals[after]) / (
        2 * parametrisation.lengths
    )
    bends[distances < 2 * parametrisation.lengths] = 0
    # Behind a convex wall an alias decays faster: as the log of the ratio of the two radii.
    roundness = np.clip(bends * np.minimum(room, 1e100), 1e-9, 1)
    reach = -np.log1p(-DEEPEST * roundness) / roundness * room
    L = digits * np.log(10)
    return np.maximum(near, L * least), L / reach, np.maximum(np.abs(bends), least)


def shape_depths(parametrisation: Parametrisation, inside: Array, facing: Array) -> Array:
    """Return the depth behind each segment at which the boundary's shape makes the field singular.

    A varying curvature k has a focus at the lesser of ``|k'|^(−½)`` and ``|k''|^(−⅓)``. Across a
    gap of width g, images of images gather at ``√(2g / g'')``.

    Args:
        parametrisation: The boundary.
        inside: The radius ``g / 2`` of the largest disc in the subdomain that touches each segment.
        facing: The other segment that this disc touches.
    """
    before, after = parametrisation.neighbours
    k, steps = (
        parametrisation.curvatures,
        (parametrisation.lengths + parametrisation.lengths[after]) / 2,
    )
    # Where two curves meet, the jump of the curvature is treated as a corner, and not here.
    curves = parametrisation.boundary.curve[parametrisation.arcs]
    first = np.where(curves == curves[after], k[after] - k, 0) / steps
    second = np.abs(first - first[before]) / parametrisation.lengths
    opposed = (parametrisation.normals * parametrisation.normals[facing].conj()).real < -0.9
    closing = np.abs(np.minimum(k + k[facing], 0) * opposed)
    with np.errstate(divide="ignore"):
        foci = np.minimum(np.abs(first) ** -0.5, second ** (-1 / 3))
        return np.minimum(foci, np.sqrt(4 * inside / closing))
