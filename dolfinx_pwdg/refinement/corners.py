"""This module finds the vertices at which a field may be singular, and their exponents."""

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.boundary import ALIGNED, Boundary
from dolfinx_pwdg.physics.model import Model, boundary_of
from dolfinx_pwdg.physics.periodic import periodic_sides
from dolfinx_pwdg.physics.radiation import modal_sides
from dolfinx_pwdg.refinement.exponents import Sectors
from dolfinx_pwdg.tools.arrays import Array, as_rows, groups
from dolfinx_pwdg.tools.userdata import where

# A bend of less than this many radians counts as straight. An exponent within a quarter of this
# from an integer counts as that integer.
_STRAIGHT = 1e-3
# This exponent stands for the singularity r² log r, as at a right angle or where two curves join.
WEAK = 2.0
# An exponent counts as imaginary if its real part is below this fraction of its modulus.
_IMAGINARY = 1e-6
_NOWHERE = np.zeros(0, dtype=complex)


def corner_exponents(model: Model, boundary: Boundary) -> Array:
    """Return the exponents ν of ``u ~ r^ν`` at the start of each arc of a boundary. Collective.

    The result has the shape ``(arcs, m)``. Each row is sorted by real part and padded with
    infinity, and is wholly infinite where the boundary is smooth. Only the error estimate can tell
    whether the data excite a singularity.

    Raises:
        ValueError: If an exponent is imaginary, which makes the problem ill-posed.
    """
    condition, density = boundary.gather(model.condition_of), boundary.gather(model.densities)
    fixed = _fixed(model, boundary)
    before, wall = boundary.preceding, boundary.opposite < 0

    # List the sectors round the start of each arc: go back to a wall, then on to the next wall. A
    # row of `fan` holds the arc that begins each sector, padded with -1.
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
    # A wall or an interface continues straight through a radiation boundary, so it has no corner
    # there. A periodic side makes no corner either, since it is not a wall.
    opaque = boundary.gather(modal_sides(model.geometry.sides, model.opaque))
    smooth |= opaque[first] | opaque[last]
    if periodic.any():
        crossed = np.where(fan >= 0, periodic[fan] | periodic[before[fan]], False).any(axis=1)
        smooth[crossed] = _runs_straight(model, boundary, fan, closed, last, periodic)[crossed]
    uniform = (np.where(fan >= 0, density[fan], density[:, None]) == density[:, None]).all(axis=1)

    # With one density the exponents are nπ/α for the total angle α, or (n − ½)π/α if just one of
    # the two walls prescribes u.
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

    # An integer power is not singular, but it may come with a logarithm. That is r log r where the
    # condition changes along a straight wall and at the tip of a slit, and at worst r² log r
    # elsewhere.
    finite = np.where(np.isfinite(exponents), exponents, 0)
    exponents[np.abs(finite - np.round(finite.real)) < _STRAIGHT / 4] = np.inf
    flat, slit = (
        uniform & ~closed & (np.abs(angles.sum(axis=1) - total) < _STRAIGHT)
        for total in (np.pi, 2 * np.pi)
    )
    linear = (straight | flat) & changes | slit
    logarithmic = np.where(linear & ~(fixed[first] & fixed[last]), 1, WEAK)
    exponents = np.sort(np.column_stack([exponents, logarithmic]))
    # Straight walls with no data that meet at a right angle continue the field smoothly by
    # reflection.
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
    """Link the sectors across periodic sides, wherever the partner side has a matching vertex.

    The arrays ``onwards``, ``backwards`` and ``wall`` of `corner_exponents` are updated in place.

    Returns:
        A mask of the arcs that lie on periodic sides.
    """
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
    """Mark the vertices that are smooth once their periodic sides are ignored.

    Either no wall or interface meets such a vertex, or a single straight one passes through it.
    """
    k, density, condition = map(
        boundary.gather, (model.wavenumbers, model.densities, model.condition_of)
    )
    rows, sizes = np.arange(len(fan)), (fan >= 0).sum(axis=1)
    behind = np.column_stack([fan[rows, sizes - 1], fan[:, :-1]])
    real = (fan >= 0) & (~periodic[fan] | (k[fan] != k[behind]) | (density[fan] != density[behind]))
    ends = np.cumsum(np.where(fan >= 0, boundary.angles[fan], 0), axis=1)
    # Each sector starts at one ray, and a wall may add a last ray that closes the fan.
    lines, real = np.column_stack([fan, last]), np.column_stack([real, ~closed & ~periodic[last]])
    angles = np.column_stack([0 * rows, ends])
    aperture = np.where(real, angles, -np.inf).max(axis=1) - np.where(real, angles, np.inf).min(
        axis=1
    )
    straight = (boundary.are_straight(np.arange(len(boundary)))[lines] | ~real).all(axis=1)
    straight &= closed | (condition[fan[:, 0]] == condition[last])
    halved = straight & (real.sum(axis=1) == 2) & (np.abs(aperture - np.pi) < _STRAIGHT)
    return halved | ~real.any(axis=1)


def _fixed(model: Model, boundary: Boundary) -> Array:
    """Mark the arcs on which the value of u is prescribed."""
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
    """Return the least real part of an exponent at each corner, ``(cells, S)``. Collective.

    The result is infinite where the field is smooth.

    Args:
        model: The problem.
        jumps: The points at which the boundary data are discontinuous. A jump in the flux gives
            ``r log r``, and counts as the exponent 1. A jump in u gives ``r⁰``, which costs as much
            accuracy in L2 as ``r^½`` does, and counts as ½.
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
