"""Finding, before any solve, the corners and the other points at which a field is singular."""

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
# A kink of more than this cramps the layer of poles, so it counts as a corner however weak it is.
_CRAMPING = 0.2
# The field is smooth at a kink of a seam. With this exponent, only a few poles cluster there.
_ARTIFICIAL_EXPONENT = 6.0
# A corner whose first exponent is below this gets corner functions, for all exponents below that.
_STRONG, _LAST_STRONG = 0.9, 1.95
# A corner's poles reach at most this many radians, so that they need not resolve the wave; and
# these shares of its loop, of the way across the body, and of the way to the next corner.
_CORNER_RADIANS, _OF_LOOP, _OF_BODY, _OF_SIDE = 4.0, 0.125, 0.5, 0.7
# If a gap is below this share of their reach, they reach only its width, and the layer then crowds
# on both of its sides. The estimate missed gaps of up to a quarter of this share in trials.
_NARROW = 0.25
# Dual exponents. Between walls that fix u, the dual solution vanishes as r^ν, of which the fit may
# count on this share. A step in u itself is felt in proportion to its width.
_DUAL_SHARE, _DUAL_OF_STEP = 0.5, 0.7
# Where the flux is fitted, a corner takes these many e-folds more; twice so on an interface.
_FOR_FLUX = 0.434
# Data that vary no faster than this over their distance from a corner are singular at it alone.
_OWN_SINGULARITY = 0.3


@dataclass(frozen=True)
class _Candidates(Table):
    """Points of arcs at which ``u ~ amplitude (r / scale)^ν``, or the curvature jumps by ``bends``.

    Attributes:
        exponents: The ν by rising real part, ``(n, k)``.
        angles: The opening of the element.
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
    """The vertices and the jumps of the data whose singularities exceed ``10^(−digits)``.

    The ``exponents`` are the `corner_exponents` of the partition's outline.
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
    # A corner's poles do not resolve a guided wave either.
    lengths = 1 / np.maximum(1 / lengths, guided.decay_rates(points) / _CORNER_RADIANS)
    across = parametrisation.free_paths(points, bisectors, partition.of_arcs[found.arcs])
    lengths = np.minimum(lengths, np.minimum(_OF_BODY * across, _OF_SIDE * _to_next(points)))
    gaps = gaps_at_tips(model, points, _OF_LOOP, _NARROW * lengths.max(initial=0))
    at_gap = gaps < _NARROW * lengths
    lengths[at_gap] = gaps[at_gap]

    # The size of the singular part at the corner's length: from its kink, and from its bend.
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
    # Behind a reflex kink of a seam the layer is cramped, and must be denser to make up for it.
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
    # The field notices neither a seam, however that bends, nor what meets the back of its wall.
    real = np.bincount(vertex, ~partition.is_artificial(np.arange(len(boundary))))[vertex[arcs]] > 0
    real &= np.isfinite(exponents[:, 0])
    amplitudes, bends = amplitudes * real, bends * real
    duals = _DUAL_SHARE * np.minimum(exponents[:, 0].real, 1) * fixed[arcs] * fixed[before]
    return _Candidates(
        arcs, np.zeros(len(arcs)), exponents, duals, boundary.angles[arcs], amplitudes, bends
    )


def _jumps(partition: Partition, features: DataFeatures, fixed: Array, width: int) -> _Candidates:
    """A step in the value gives r⁰, and one in the flux r log r."""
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
    """From each point to the nearest one elsewhere."""
    if len(distinct := np.unique(points)) < 2:
        return np.full(len(points), np.inf)
    return KDTree(as_rows(distinct)).query(as_rows(points), [2])[0][:, 0]


def _split_exponents(exponents: Array) -> tuple[Array, Array]:
    """Those that get corner functions, and the least of the rest.

    A curved side or an impedance adds the power ν + 1 to each ν.
    """
    powers = np.sort(np.hstack([exponents, exponents + 1]))
    powers[:, 1:][np.abs(np.diff(np.nan_to_num(powers, posinf=0))) < 1e-3] = np.inf
    first = exponents[:, :1].real
    strong = (first > 0) & (first < _STRONG) & (powers.real < _LAST_STRONG)
    return np.where(strong, powers, np.inf), np.where(strong, np.inf, powers.real).min(axis=1)


def singularities_of_data(features: DataFeatures, corners: Corners, digits: float) -> Singularities:
    """Those that would make the data vary as fast as they do, unless a corner explains that."""
    found = Singularities.at(features.points, features.depths, digits)
    if not len(corners.points) or not len(found.points):
        return found
    gaps, nearest = KDTree(as_rows(corners.points)).query(as_rows(found.points))
    return found.take((gaps > corners.lengths[nearest]) | (found.depths < _OWN_SINGULARITY * gaps))


def in_next_periods(model: Model, corners: Corners, sources: Singularities) -> list[Singularities]:
    """The corners and the sources of the cells that lie beyond the periodic sides."""
    own = Singularities.join(
        [sources, Singularities.at(corners.points, corners.lengths, corners.digits)]
    )
    shifts = [pair.shift(side) for pair in model.periodic for side in (0, 1)]
    return [replace(own, points=own.points + shift) for shift in shifts]
