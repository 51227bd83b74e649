"""Cutting cells into triangles that inherit their groups, their curves and their cargo.

A child's corners are *slots* of its parent: ``0 … S−1`` are the parent's corners, and ``S + s``
is the point at which side ``s`` is cut.
"""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.geometry.cellmap import REFERENCE_CORNERS, evenness, map_reference
from dolfinx_pwdg.geometry.patch import Patch
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.parallel import largest, offset

# A straight cut that leaves a child less even than this is bent to follow its parent.
_LEAST_EVEN = 0.15

# The children of a triangle whose first one, two or three sides are cut.
_ONE_CUT = [[0, 3, 2], [3, 1, 2]]
_TWO_CUTS = [[3, 1, 4], [0, 3, 4], [0, 4, 2]], [[3, 1, 4], [0, 3, 2], [3, 4, 2]]
_THREE_CUTS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]


def split_quadrilaterals(comm: MPI.Comm, patch: Patch) -> Patch:
    """Triangles: a quadrilateral is cut along its shorter diagonal, if that lies inside it."""
    n, S = patch.corners.shape
    if S == 3:
        return patch
    z = patch.corners
    turns = ((np.roll(z, -1, axis=1) - z) / (z - np.roll(z, 1, axis=1))).imag
    lengths = np.abs(z[:, :2] - z[:, 2:]) * (np.minimum(turns[:, :2], turns[:, 2:]) > 1e-3)
    first = lengths[:, 1] < (1 - 1e-9) * lengths[:, 0]
    slots = (first[:, None, None] + np.array([[0, 1, 2], [0, 2, 3]])) % 4
    uncut = np.zeros((n, S))
    return _children(
        comm, patch, np.repeat(np.arange(n), 2), slots.reshape(-1, 3), uncut, patch.vertices
    )


def cut_sides(sides: Sides, fractions: Array) -> Patch:
    """Cut triangles at these fractions of their sides, which twins must agree on; 0 is no cut."""
    cuts = fractions > 0
    counts = cuts.sum(axis=1)
    # Each triangle is turned so that its cut sides come first.
    turns = np.where(counts == 2, cuts.argmin(axis=1) + 1, cuts.argmax(axis=1))
    order = (turns[:, None] + np.arange(3)) % 3
    turned = np.hstack([order, order + 3])
    z = np.take_along_axis(_slot_positions(sides.patch, fractions), turned, axis=1)
    second = np.abs(z[:, 3] - z[:, 2]) < (1 - 1e-9) * np.abs(z[:, 0] - z[:, 4])
    parents, slots = [], []
    for chosen, template in (
        (counts == 0, [[0, 1, 2]]),
        (counts == 1, _ONE_CUT),
        ((counts == 2) & ~second, _TWO_CUTS[0]),
        ((counts == 2) & second, _TWO_CUTS[1]),
        (counts == 3, _THREE_CUTS),
    ):
        parents.append(np.repeat(np.flatnonzero(chosen), len(template)))
        slots.append(turned[chosen][:, template].reshape(-1, 3))
    return subdivide(sides, np.concatenate(parents), np.concatenate(slots), fractions)


def subdivide(sides: Sides, parents: Array, slots: Array, fractions: Array) -> Patch:
    """The children with these parents and anticlockwise slots ``(m, 3)``. Collective."""
    comm = sides.comm
    # One of two twins makes the new vertex, so that they agree to the last bit.
    makers = (fractions > 0) & (sides.ascending | (sides.twin_rank < 0))
    first = largest(comm, sides.vertices) + 1 + offset(comm, makers.sum())
    numbers = np.full(makers.shape, -1)
    numbers[makers] = first + np.arange(makers.sum())
    numbers = np.hstack([sides.vertices, np.maximum(numbers, sides.across(numbers))])
    positions = _slot_positions(sides.patch, fractions)
    positions[:, 3:] = np.where(makers, positions[:, 3:], sides.across(positions[:, 3:]))
    return _children(comm, sides.patch, parents, slots, fractions, numbers, positions)


def _slot_positions(patch: Patch, fractions: Array) -> Array:
    cuts = patch.points(np.arange(fractions.size), fractions.reshape(-1, 1))
    return np.hstack([patch.corners, cuts.reshape(fractions.shape)])


def _children(
    comm: MPI.Comm,
    patch: Patch,
    parents: Array,
    slots: Array,
    fractions: Array,
    numbers: Array,
    positions: Array | None = None,
) -> Patch:
    S, rows = patch.corners.shape[1], parents[:, None]
    side, following = slots % S, np.roll(slots, -1, axis=1)
    to_corner = following == (side + 1) % S
    inherited = to_corner | (following == side + S)
    start = np.where(slots < S, 0, fractions[rows, side])
    t = np.stack([start, np.where(to_corner, 1, fractions[rows, side])], axis=-1)
    span = patch.span[rows, side]
    children = replace(
        patch.take(parents),
        vertices=numbers[rows, slots],
        corners=(patch.corners if positions is None else positions)[rows, slots],
        side_labels=patch.side_labels[rows, side] * inherited,
        curve=np.where(inherited, patch.curve[rows, side], -1),
        span=(1 - t) * span[..., :1] + t * span[..., 1:],
    )

    # In the parent's own coordinates no cut can cross a curved side.
    cramped = np.unique(parents[evenness(children) < _LEAST_EVEN])
    bent = np.isin(parents, cramped) & (patch.curve[parents] >= 0).any(axis=1)
    corners = REFERENCE_CORNERS[S]
    reference = ((1 - start) * corners[side] + start * corners[(side + 1) % S])[bent, :, None]
    along = np.linspace(0, 1, 7)
    reference = (1 - along) * reference + along * np.roll(reference, -1, axis=1)
    nodes = children.corners[..., None] * (1 - along)
    nodes += np.roll(children.corners, -1, axis=1)[..., None] * along
    mapped = map_reference(patch, parents[bent], reference.reshape(-1, 3 * len(along)))
    nodes[bent] = np.where(inherited[bent, :, None], nodes[bent], mapped.reshape(reference.shape))
    return children.through(nodes, comm)
