"""This module places the source points, collocation points and validation points."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.parametrisation import Parametrisation, Places, cyclic_neighbours
from dolfinx_pwdg.spaces.fundamental.corners import CornerFunctions
from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.spaces.fundamental.singularities import Corners
from dolfinx_pwdg.spaces.fundamental.sizing import DEEPEST, Sizing
from dolfinx_pwdg.subdomains.partition import Partition
from dolfinx_pwdg.tools.arrays import Array, groups, ranges

# There are this many collocation points for each function. With fewer, a small misfit at them no
# longer means a small residual between them.
_OVERSAMPLING = 1.5
# The collocation points of the layer keep this many source spacings from a corner, which has points
# of its own.
_CLEAR_OF_CORNER = 0.1
# A validation point lies this share of the way from one collocation point to the next. The middle
# will not do, since it may be a corner.
_CHECKED_AT = 0.37
# Within this share of a corner's length, a residual is for that corner's sources to remove.
_OWNED_BY_CORNER = 0.3
# A corner counts as convex if half the angle outside the subdomain exceeds this.
_CONVEX = 1.7
# A convex corner gets collocation points at these distances, in source spacings.
_TOWARDS_CONVEX = (0.02, 0.2)
# The sources of the fan round a convex corner may be this many of the layer's spacings apart.
_FAN_SPACING = 1.3


class Samples(NamedTuple):
    """A set of m points on the boundaries of the subdomains, sorted by subdomain.

    Each point carries the residual of the subdomain on its left. All arrays have shape ``(m,)``.

    Attributes:
        places: The segment, the arc, the position and the normal of each point.
        loops, arc_lengths: Its closed loop and its arc length in the parametrisation.
        parameters: Its parameter on its arc, from 0 to 1.
        lengths: The length of boundary that it stands for.
        spacings: The mean of those lengths over the point and its two neighbours.
        weights: The weight of its residual in the least squares. It is below 1 close to a corner.
        corners: The corner whose sources resolve the field there, or -1.
        neighbours: The point before it and the point after it, round its loop.
    """

    places: Places
    loops: Array
    arc_lengths: Array
    parameters: Array
    lengths: Array
    spacings: Array
    weights: Array
    corners: Array
    neighbours: tuple[Array, Array]


@dataclass(frozen=True)
class Layout:
    """The fundamental solutions of all subdomains, and the points that determine them.

    Attributes:
        fundamental: The functions of each subdomain.
        collocation: The points at which the residual is minimised.
        validation: The points at which it is then measured, one after each collocation point.
    """

    fundamental: list[FundamentalSolutions]
    collocation: Samples
    validation: Samples

    @property
    def dim(self) -> int:
        """The number of functions on all subdomains."""
        return sum(own.count for own in self.fundamental)


def lay_out_sources(partition: Partition, sizing: Sizing, corners: Corners, i: complex) -> Layout:
    """Place a layer of sources behind every arc, and a lightning cluster at each corner.

    Args:
        partition: The subdomains.
        sizing: The density and the depth of the layer.
        corners: The points of the boundary at which the field is singular.
        i: The imaginary unit, with the sign of the time convention.
    """
    parametrisation = sizing.parametrisation
    at_corners = parametrisation.lengths_at(corners.arcs, corners.parameters)
    clustered = CornerFunctions(corners, parametrisation.offsets[-1], _OVERSAMPLING)
    parts = [_layer(partition, sizing, at_corners, corners.lengths, i), _fans(partition, sizing, i)]
    for fundamental, own in (clustered.clusters(), clustered.corner_functions()):
        parts.append((fundamental, partition.of_arcs[corners.arcs[own]]))
    fundamental, subdomains = (
        FundamentalSolutions.join([p for p, _ in parts]),
        np.concatenate([e for _, e in parts]),
    )
    # The sizing should keep every source outside its own subdomain. Any that is inside is dropped,
    # since its function would not solve the equation there.
    outside = (
        parametrisation.winding_numbers(fundamental.positions, subdomains)
        + partition.unbounded[subdomains]
        == 0
    )
    by_subdomain = {int(subdomains[own[0]]): own[outside[own]] for own in groups(subdomains)}

    own, distances = clustered.sample_distances()
    # A convex corner needs points that crowd towards it, even if the field is smooth there.
    steps = 1 / sizing.densities[parametrisation.segments_at(at_corners)]
    nearest = np.full(len(steps), np.inf)
    np.minimum.at(nearest, own, distances)
    crowded = np.outer(np.minimum(steps, corners.lengths), _TOWARDS_CONVEX)
    extra = np.nonzero((corners.half_angles > _CONVEX)[:, None] & (2 * crowded < nearest[:, None]))
    own, distances = np.append(own, extra[0]), np.append(distances, crowded[extra])
    beside = at_corners[own] + np.array([[-1], [1]]) * distances
    s = parametrisation.spread(_OVERSAMPLING * sizing.densities)
    clearances = (
        parametrisation.nearest(at_corners, s)[1] * sizing.densities[parametrisation.segments_at(s)]
    )
    s = np.append(
        s[clearances > _CLEAR_OF_CORNER],
        parametrisation.wrapped(beside, parametrisation.loops_at(at_corners)[own]),
    )
    return Layout(
        [
            fundamental.take(by_subdomain.get(subdomain, subdomains[:0]))
            for subdomain in range(len(partition))
        ],
        *_samples(parametrisation, corners, at_corners, np.unique(s)),
    )


def _samples(
    parametrisation: Parametrisation, corners: Corners, at_corners: Array, s: Array
) -> list[Samples]:
    """Return the collocation points at the rising arc lengths s, and the validation points."""
    loops = parametrisation.loops_at(s)
    before, after = cyclic_neighbours(loops)
    steps = (s[after] - s) % parametrisation.perimeters[loops]
    between = parametrisation.wrapped(s + _CHECKED_AT * steps, loops)
    result = []
    for at, lengths in ((s, (steps + steps[before]) / 2), (between, steps)):
        spacings = (lengths[before] + 2 * lengths + lengths[after]) / 4
        corner, distances = parametrisation.nearest(at_corners, at)
        reach, duals = np.append(corners.lengths, 1)[corner], np.append(corners.duals, 0)[corner]
        weights = np.minimum(np.hypot(distances, spacings / 2) / reach, 1) ** duals
        corner[distances > _OWNED_BY_CORNER * reach] = -1
        places = parametrisation.at(at)
        shares = (at - parametrisation.offsets[places.segments]) / parametrisation.lengths[
            places.segments
        ]
        start, end = parametrisation.spans[places.segments].T
        result.append(
            Samples(
                places,
                loops,
                at,
                start + (end - start) * shares,
                lengths,
                spacings,
                weights,
                corner,
                (before, after),
            )
        )
    return result


def _layer(
    partition: Partition, sizing: Sizing, at_corners: Array, reaches: Array, i: complex
) -> tuple[FundamentalSolutions, Array]:
    """Return the sources along the normals of the boundary, and the subdomain of each.

    The corners lie at the arc lengths ``at_corners``, and their clusters have these ``reaches``.
    """
    parametrisation = sizing.parametrisation
    feet = parametrisation.at(s := parametrisation.spread(sizing.densities))
    room = parametrisation.medial_radii(feet)[0][0]
    depths = np.minimum(parametrisation.interpolate(sizing.depths, s), DEEPEST * room)
    subdomains, positions = partition.of_arcs[feet.arcs], feet.points + depths * feet.normals
    fundamental = FundamentalSolutions.one_sided(
        positions, -feet.normals, partition.wavenumbers[subdomains], depths, i
    )
    # Beside a lightning cluster, a source that is nearer to the boundary than to its neighbours
    # only adds ripples.
    corner, distances = parametrisation.nearest(at_corners, s)
    kept = (depths * sizing.densities[feet.segments] > 1) | (
        distances > np.append(reaches, 0)[corner]
    )
    return fundamental.take(kept), subdomains[kept]


def _fans(partition: Partition, sizing: Sizing, i: complex) -> tuple[FundamentalSolutions, Array]:
    """Return the sources that close the layer round convex corners, and the subdomain of each.

    The normals of the two arcs at such a corner diverge, so their layers leave a gap.
    """
    parametrisation, boundary = sizing.parametrisation, partition.boundary
    firsts = np.flatnonzero(parametrisation.spans[:, 0] == 0)
    turns = np.pi - boundary.angles[parametrisation.arcs[firsts]]
    counts = np.maximum(
        np.round(turns * (sizing.depths * sizing.densities)[firsts] / _FAN_SPACING), 0
    ).astype(int)
    segments, turns = firsts.repeat(counts), turns.repeat(counts)
    arcs, shares = parametrisation.arcs[segments], (ranges(counts) + 0.5) / counts.repeat(counts)
    rays = boundary.normals(arcs, np.zeros(1))[:, 0] * np.exp(-1j * turns * shares)
    # The room is measured just off the corner, where rounding cannot put its own arcs in the way.
    feet = parametrisation.starts[segments] + 1e-4 * sizing.depths[segments] * rays
    room = parametrisation.medial_radii(Places(segments, arcs, feet, rays))[0][0]
    depths, subdomains = (
        np.minimum(sizing.depths[segments], DEEPEST * room),
        partition.of_arcs[arcs],
    )
    kept = depths * sizing.densities[segments] > 1
    positions = boundary.starts[arcs] + depths * rays
    fundamental = FundamentalSolutions.one_sided(
        positions, -rays, partition.wavenumbers[subdomains], depths, i
    )
    return fundamental.take(kept), subdomains[kept]
