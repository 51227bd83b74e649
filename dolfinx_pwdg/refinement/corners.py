"""The vertices at which a field may be singular, and how strongly."""

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.boundary import ALIGNED, Boundary
from dolfinx_pwdg.physics.model import Model, boundary_of
from dolfinx_pwdg.physics.periodic import periodic_sides
from dolfinx_pwdg.physics.radiation import modal_sides
from dolfinx_pwdg.refinement.exponents import Sectors
from dolfinx_pwdg.tools.arrays import Array, as_rows, groups
from dolfinx_pwdg.tools.userdata import where

# A bend of less than this many radians, or an exponent this near a whole number, is none.
_STRAIGHT = 1e-3
# The exponent taken for a logarithmic singularity, as at a right angle or where two curves join.
WEAK = 2.0
# An exponent with a smaller real part, beside its modulus, is imaginary.
_IMAGINARY = 1e-6
_NOWHERE = np.zeros(0, dtype=complex)


def corner_exponents(model: Model, boundary: Boundary) -> Array:
    """The exponents ν of ``u ~ r^ν`` at the start of each arc, by rising real part. Collective.

    The result has shape ``(arcs, m)``. It is padded with infinity, and is all so where the
    outline is smooth. Whether the data excite a singularity is for the error estimate to tell.

    Raises:
        ValueError: If an exponent is imaginary, which makes the problem ill-posed.
    """
    condition, density = boundary.gather(model.condition_of), boundary.gather(model.densities)
    fixed = _fixed(model, boundary)
    before, wall = boundary.preceding, boundary.opposite < 0

    # The sectors round the start of each arc, back to a wall and then on to the next wall.
    onwards, backwards = boundary.opposite[before], boundary.following[boundary.opposite]
    periodic = _join_periods(model, boundary, condition, onwards, backwards, wall)
    arcs = first = np.arange(len(boundary))
    most = np.unique(boundary.vertices, return_counts=True)[1].max() * 2 ** len(model.periodic)
    for _ in range(most - 1):
        first = np.where(wall[first], first, backwards[first])
    fans = [first]
    while (following := np.where(fans[-1] < 0, -1, onwards[fans[-1]])).max() >= 0:
        if (following := np.where(following == first, -1, following)).max() < 0:
            break
        fans.append(following)
    fan = np.stack(fans, axis=1)
    sizes, closed = (fan >= 0).sum(axis=1), ~wall[first]
    last = before[fan[arcs, sizes - 1]]

    angles = np.where(fan >= 0, boundary.angles[fan], 0)
    straight = (np.abs(angles[:, 0] - np.pi) < _STRAIGHT) & (sizes == 1 + closed)
    changes = condition[first] != condition[last]
    smooth = straight & ~changes & (boundary.curve == boundary.curve[before])
    # What reaches an open boundary runs straight on, and a periodic side is no wall.
    opaque = boundary.gather(modal_sides(model.geometry.sides, model.opaque))
    smooth |= opaque[first] | opaque[last]
    if periodic.any():
        crossed = np.where(fan >= 0, periodic[fan] | periodic[before[fan]], False).any(axis=1)
        smooth[crossed] = _runs_straight(model, boundary, fan, closed, last, periodic)[crossed]
    uniform = (np.where(fan >= 0, density[fan], density[:, None]) == density[:, None]).all(axis=1)

    # In one density, the exponents are multiples of π over the opening.
    steps = np.arange(1, 9) - 0.5 * (fixed[first] != fixed[last])[:, None]
    exponents = steps * (np.pi / np.maximum(angles.sum(axis=1), 0.1))[:, None] + 0j
    exponents[closed] = np.inf
    mixed = np.flatnonzero(~uniform & ~straight & ~smooth)
    for same in groups(sizes[mixed]):
        rows, count = mixed[same], sizes[mixed[same[0]]]
        ends = np.stack([fixed[first[rows]], fixed[last[rows]]], axis=1)
        sectors = Sectors(angles[rows, :count], density[fan[rows, :count]], closed[rows], ends)
        exponents[rows] = sectors.exponents()[:, : exponents.shape[1]]
    _refuse_imaginary(exponents, boundary.starts)

    # A whole power is no singularity, but may come with a logarithm: r log r where the
    # condition changes along a straight wall and at the tip of a slit, and at worst r² log r
    # elsewhere.
    finite = np.where(np.isfinite(exponents), exponents, 0)
    exponents[np.abs(finite - np.round(finite.real)) < _STRAIGHT / 4] = np.inf
    flat, slit = (
        uniform & ~closed & (np.abs(angles.sum(axis=1) - opening) < _STRAIGHT)
        for opening in (np.pi, 2 * np.pi)
    )
    linear = (straight | flat) & changes | slit
    logarithmic = np.where(linear & ~(fixed[first] & fixed[last]), 1, WEAK)
    exponents = np.sort(np.column_stack([exponents, logarithmic]))
    # Straight walls with no data reflect the field into itself if they meet at a right angle.
    quiet = [not (c.drives or c.radiating or c.pairing) for c in model.conditions]
    mirrors = np.array([*quiet, False])[condition] & boundary.are_straight(arcs)
    smooth |= mirrors & mirrors[before] & (np.abs(boundary.angles - np.pi / 2) < ALIGNED)
    exponents[smooth] = np.inf
    return exponents


def _join_periods(
    model: Model,
    boundary: Boundary,
    condition: Array,
    onwards: Array,
    backwards: Array,
    wall: Array,
) -> Array:
    """Let the sectors go on through periodic sides, where the partner has a vertex. Marks them."""
    periodic = np.zeros(len(boundary), dtype=bool)
    for pair, side, arcs in periodic_sides(model.periodic, condition):
        others = np.flatnonzero(condition == pair.indices[1 - side])
        starts = boundary.starts[arcs] + pair.shift(side)
        gaps, nearest = KDTree(as_rows(boundary.ends[others])).query(as_rows(starts))
        others = others[nearest]
        matched = gaps < 1e-4 * np.minimum(boundary.lengths[arcs], boundary.lengths[others])
        periodic[arcs], arcs, beyond = True, arcs[matched], boundary.following[others[matched]]
        wall[arcs], backwards[arcs], onwards[beyond] = False, beyond, arcs
    return periodic


def _runs_straight(
    model: Model, boundary: Boundary, fan: Array, closed: Array, last: Array, periodic: Array
) -> Array:
    """Marks the fans that, but for their periodic sides, are whole or halved by a straight line."""
    k, density, condition = map(
        boundary.gather, (model.wavenumbers, model.densities, model.condition_of)
    )
    rows, sizes = np.arange(len(fan)), (fan >= 0).sum(axis=1)
    behind = np.column_stack([fan[rows, sizes - 1], fan[:, :-1]])
    real = (fan >= 0) & (~periodic[fan] | (k[fan] != k[behind]) | (density[fan] != density[behind]))
    ends = np.cumsum(np.where(fan >= 0, boundary.angles[fan], 0), axis=1)
    # The lines that bound the sectors, with a last one for a wall.
    lines, real = np.column_stack([fan, last]), np.column_stack([real, ~closed & ~periodic[last]])
    angles = np.column_stack([0 * rows, ends])
    opening = np.where(real, angles, -np.inf).max(axis=1) - np.where(real, angles, np.inf).min(
        axis=1
    )
    straight = (boundary.are_straight(np.arange(len(boundary)))[lines] | ~real).all(axis=1)
    straight &= closed | (condition[fan[:, 0]] == condition[last])
    halved = straight & (real.sum(axis=1) == 2) & (np.abs(opening - np.pi) < _STRAIGHT)
    return halved | ~real.any(axis=1)


def _fixed(model: Model, boundary: Boundary) -> Array:
    """Marks the arcs on which u itself is prescribed."""
    return boundary.gather(model.sides_where([c.prescribes_value for c in model.conditions]))


def _refuse_imaginary(exponents: Array, points: Array) -> None:
    critical = (exponents.real < _IMAGINARY * np.abs(exponents)).any(axis=1)
    if critical.any():
        raise ValueError(
            f"The problem is ill-posed at the corner {where(points[critical][0])}: the densities "
            "that meet there have opposite signs, no loss, and a ratio in the critical range of "
            "its angle. Give the negative density an imaginary part, or round the corner."
        )


def singular_exponents(model: Model, jumps: Array = _NOWHERE) -> Array:
    """The least real part of an exponent at each corner ``(cells, S)``, or infinity. Collective.

    At the points ``jumps`` the data are discontinuous. The flux then gives ``r log r``. The field
    itself gives ``r⁰``, which costs as much accuracy in L2 as ``r^½`` does.
    """
    boundary = boundary_of(model)
    least = corner_exponents(model, boundary)[:, 0].real
    if len(jumps):
        gaps, _ = KDTree(as_rows(jumps)).query(as_rows(boundary.starts))
        at_jump = np.where(_fixed(model, boundary), 0.5, 1)
        least = np.where(gaps < 1e-2 * boundary.lengths, np.minimum(least, at_jump), least)
    order = np.lexsort([least, boundary.vertices])
    numbers, vertices = boundary.vertices[order], model.geometry.sides.patch.vertices
    at = np.minimum(np.searchsorted(numbers, vertices), len(numbers) - 1)
    return np.where(numbers[at] == vertices, least[order][at], np.inf)
