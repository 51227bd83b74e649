"""This module finds the corners and the other singular points of a field, before any solve."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.parametrisation import Parametrisation
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.refinement.data_features import DataFeatures
from dolfinx_pwdg.refinement.gaps import gaps_at_tips
from dolfinx_pwdg.refinement.guided_waves import GuidedWaves
from dolfinx_pwdg.spaces.fundamental.singularities import (
    FEWEST_CORNER_DIGITS,
    Corners,
    Singularities,
)
from dolfinx_pwdg.spaces.fundamental.sizing import oscillation
from dolfinx_pwdg.subdomains.partition import Partition
from dolfinx_pwdg.tools.arrays import Array, Table, as_rows

# A kink below this angle excites its singularity in proportion.
_SHARP = 0.5
# A kink of more than this angle cramps the layer of sources, so it counts as a corner however weak
# its singularity is.
_CRAMPING = 0.2
# The field is smooth at a kink of an artificial interface. With this exponent, only a few sources
# cluster there.
_ARTIFICIAL_EXPONENT = 6.0
# A corner whose first exponent is below this gets corner functions, since lightning clustering
# alone converges slowly there.
_STRONG = 0.9
# It gets them for all exponents below this, which stops short of the smooth power r².
_LAST_STRONG = 1.95
# A lightning cluster reaches at most this many radians, so that it need not resolve the wave.
_CORNER_RADIANS = 4.0
# It reaches at most this share of the perimeter of its loop, so that it stays local.
_OF_LOOP = 0.125
# It reaches at most this share of the way across its body, so that it stays clear of the far side.
_OF_BODY = 0.5
# It reaches at most this share of the way to the next corner, which has a cluster of its own.
_OF_SIDE = 0.7
# If a gap at a corner is below this share of the cluster's reach, the cluster reaches only the
# gap's width, and the layer then crowds on both sides of the gap. In trials, the estimate missed
# gaps of up to a quarter of this share.
_NARROW = 0.25
# Between walls that prescribe u, the dual solution vanishes as r^ν. The dual exponent, which weighs
# the residual near the corner, is this share of ν.
_DUAL_SHARE = 0.5
# A step in prescribed values of u has this dual exponent, since a misfit there is felt in
# proportion to its width.
_DUAL_OF_STEP = 0.7
# Where the flux is fitted, a corner takes this many digits more, and twice as many on an interface.
_FOR_FLUX = 0.434
# A singularity of the data near a corner is put down to that corner, unless its depth is below this
# share of its distance from the corner.
_OWN_SINGULARITY = 0.3


@dataclass(frozen=True)
class _Candidates(Table):
    """A list of n points of the boundary that may need a lightning cluster.

    Attributes:
        arcs, parameters: The arc of each point, and its parameter there.
        exponents: The ν of ``u ~ amplitude (r / scale)^ν``, by rising real part, ``(n, k)``.
        duals: The dual exponent, as in `Corners`.
        angles: The interior angle of the subdomain.
        amplitudes: The relative size of the singular part, from 0 to 1.
        bends: The jump of the curvature.
    """

    arcs: Array
    parameters: Array
    exponents: Array
    duals: Array
    angles: Array
    amplitudes: Array
    bends: Array


def find_corners(
    model: Model,
    partition: Partition,
    parametrisation: Parametrisation,
    features: DataFeatures,
    guided: GuidedWaves,
    digits: float,
    exponents: Array,
) -> Corners:
    """Return the vertices and the jumps of the data whose singularities exceed ``10^(−digits)``.

    Args:
        model: The problem.
        partition: Its subdomains.
        parametrisation: Their boundaries.
        features: The jumps of the boundary data.
        guided: The guided waves, which shorten the reach of a cluster.
        digits: The decimal digits of accuracy.
        exponents: The `corner_exponents` of the partition's boundary.
    """
    fixed = partition.prescribes_value
    vertices = _vertices(exponents, partition, parametrisation, fixed)
    found = _Candidates.join(
        [vertices, _jumps(partition, features, fixed, vertices.exponents.shape[1])]
    )
    found = found.take(partition.of_arcs[found.arcs] >= 0)
    perimeters = parametrisation.perimeters[
        parametrisation.loops_at(parametrisation.lengths_at(found.arcs, found.parameters))
    ]
    wavenumbers = oscillation(partition, found.arcs)
    scales = np.minimum(perimeters / (2 * np.pi), 1 / wavenumbers)
    felt = found.amplitudes + found.bends * scales > 10.0**-digits
    felt |= np.abs(found.angles - np.pi) > _CRAMPING
    found, scales = found.take(felt), scales[felt]

    boundary, t = partition.boundary, found.parameters[:, None]
    points, half_angles = boundary.points(found.arcs, t)[:, 0], np.pi - found.angles / 2
    bisectors = 1j * boundary.normals(found.arcs, t)[:, 0] * np.exp(-1j * half_angles)
    lengths = np.minimum(_OF_LOOP * perimeters, _CORNER_RADIANS / wavenumbers)[felt]
    # A lightning cluster does not resolve a guided wave either.
    lengths = 1 / np.maximum(1 / lengths, guided.decay_rates(points) / _CORNER_RADIANS)
    across = parametrisation.free_paths(points, bisectors, partition.of_arcs[found.arcs])
    lengths = np.minimum(lengths, np.minimum(_OF_BODY * across, _OF_SIDE * _to_next(points)))
    gaps = gaps_at_tips(model, points, _OF_LOOP, _NARROW * lengths.max(initial=0))
    at_gap = gaps < _NARROW * lengths
    lengths[at_gap] = gaps[at_gap]

    # At the corner's length, the singular part has one term from the kink and one from the jump of
    # the curvature.
    smallness, exponents = np.minimum(lengths / scales, 1), found.exponents.copy()
    smallness[at_gap] = 1
    by_kink = found.amplitudes * smallness ** np.minimum(exponents[:, 0].real, 3)
    sizes = by_kink + found.bends * lengths * smallness / 4
    exponents[by_kink < 10.0**-digits, 0] = 2
    needed = (
        digits
        + np.log10(np.maximum(sizes, 10.0**-digits))
        + _FOR_FLUX * (found.duals == 0) * (1 + partition.two_sided[found.arcs])
    )
    # Behind a reflex kink of an artificial interface the layer is cramped, and must be denser to
    # make up for it.
    artificial = found.amplitudes + found.bends == 0
    needed[artificial & (found.angles > np.pi)], exponents[artificial] = (
        digits,
        _ARTIFICIAL_EXPONENT,
    )
    strong, rest = _split_exponents(exponents)
    corners = Corners(
        found.arcs,
        found.parameters,
        points,
        bisectors,
        half_angles,
        lengths,
        strong,
        rest,
        found.duals,
        needed,
    )
    return corners.take(
        (needed > FEWEST_CORNER_DIGITS) | (np.abs(found.angles - np.pi) > _CRAMPING)
    )


def _vertices(
    exponents: Array, partition: Partition, parametrisation: Parametrisation, fixed: Array
) -> _Candidates:
    """Return a candidate at the start of each arc. ``fixed`` marks the arcs that prescribe u."""
    boundary = partition.boundary
    firsts = np.flatnonzero(parametrisation.spans[:, 0] == 0)
    arcs, before = parametrisation.arcs[firsts], boundary.preceding[parametrisation.arcs[firsts]]
    exponents, kinks = exponents[arcs], np.abs(boundary.angles[arcs] - np.pi)

    # Where nothing changes but the direction, the singular part is as small as the kink.
    _, vertex, sectors = np.unique(boundary.vertices, return_inverse=True, return_counts=True)
    plain = (partition.conditions[arcs] == partition.conditions[before]) & (
        sectors[vertex[arcs]] <= 2
    )
    plain &= partition.across(arcs) == partition.across(before)
    amplitudes = np.where(plain, np.minimum(kinks / _SHARP, 1), 1)
    # A slight kink gives r log r; or r² log r, in an interface between equal densities.
    densities = partition.densities[[partition.of_arcs[arcs], partition.across(arcs)]]
    mild = partition.two_sided[arcs] & (densities[0] == densities[1])
    exponents[:, 0] = np.where(plain & (kinks < _SHARP / 10), 1 + mild, exponents[:, 0])

    bends = np.abs(
        parametrisation.curvatures[firsts]
        - parametrisation.curvatures[parametrisation.neighbours[0][firsts]]
    )
    bends *= boundary.curve[arcs] != boundary.curve[before]
    # The field notices neither an artificial interface, however that bends, nor what meets the back
    # of its wall.
    real = np.bincount(vertex, ~partition.is_artificial(np.arange(len(boundary))))[vertex[arcs]] > 0
    real &= np.isfinite(exponents[:, 0])
    amplitudes, bends = amplitudes * real, bends * real
    duals = _DUAL_SHARE * np.minimum(exponents[:, 0].real, 1) * fixed[arcs] * fixed[before]
    return _Candidates(
        arcs, np.zeros(len(arcs)), exponents, duals, boundary.angles[arcs], amplitudes, bends
    )


def _jumps(partition: Partition, features: DataFeatures, fixed: Array, width: int) -> _Candidates:
    """Return a candidate for each step in the data, with ``width`` columns of exponents.

    A step in the value gives ``r⁰``, and one in the flux gives ``r log r``.
    """
    arcs, ones = features.jump_arcs, np.ones(len(features.jump_arcs))
    exponents = np.full((len(arcs), width), np.inf + 0j)
    exponents[:, 0] = ~fixed[arcs]
    duals = _DUAL_OF_STEP * fixed[arcs]
    return _Candidates(
        arcs,
        features.jump_parameters,
        exponents,
        duals,
        np.where(features.jump_parameters == 0, partition.boundary.angles[arcs], np.pi),
        ones,
        0 * ones,
    )


def _to_next(points: Array) -> Array:
    """Return the distance from each point to the nearest one that does not coincide with it."""
    if len(distinct := np.unique(points)) < 2:
        return np.full(len(points), np.inf)
    return KDTree(as_rows(distinct)).query(as_rows(points), [2])[0][:, 0]


def _split_exponents(exponents: Array) -> tuple[Array, Array]:
    """Return the exponents that get corner functions, and the least real part of the others.

    A curved side or an impedance adds the power ν + 1 to each ν.
    """
    powers = np.sort(np.hstack([exponents, exponents + 1]))
    powers[:, 1:][np.abs(np.diff(np.nan_to_num(powers, posinf=0))) < 1e-3] = np.inf
    first = exponents[:, :1].real
    strong = (first > 0) & (first < _STRONG) & (powers.real < _LAST_STRONG)
    return np.where(strong, powers, np.inf), np.where(strong, np.inf, powers.real).min(axis=1)


def singularities_of_data(features: DataFeatures, corners: Corners, digits: float) -> Singularities:
    """Return the singularities that the variation of the data implies, and no corner explains."""
    found = Singularities.at(features.points, features.depths, digits)
    if not len(corners.points) or not len(found.points):
        return found
    gaps, nearest = KDTree(as_rows(corners.points)).query(as_rows(found.points))
    return found.take((gaps > corners.lengths[nearest]) | (found.depths < _OWN_SINGULARITY * gaps))


def in_next_periods(model: Model, corners: Corners, sources: Singularities) -> list[Singularities]:
    """Return the copies of the corners and of the sources that lie beyond each periodic side."""
    own = Singularities.join(
        [sources, Singularities.at(corners.points, corners.lengths, corners.digits)]
    )
    shifts = [pair.shift(side) for pair in model.periodic for side in (0, 1)]
    return [replace(own, points=own.points + shift) for shift in shifts]
