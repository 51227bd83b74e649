"""These functions cut cells into children that inherit their groups, curves and data.

The corners of a child are given as *slots* of its parent. The slots ``0 … S−1`` are the parent's
corners, and slot ``S + s`` is the point at which side s is cut. An array of *fractions*,
``(cells, S)``, gives the parameter of that point on each side, or 0 where the side is not cut.
"""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.geometry.cellmap import REFERENCE_CORNERS, jacobian_ratios, map_reference
from dolfinx_pwdg.geometry.patch import Patch
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count, largest, offset

# If a straight cut leaves a child of a curved cell with a Jacobian ratio below this, the cut is
# bent to follow the parent's map.
_LEAST_JACOBIAN_RATIO = 0.15
# A curve may take this share of the angle between its chord and a diagonal. With more, the corners
# of a later child can run clockwise.
_CLEARANCE = 0.6
# If a curved side is shorter than this fraction of the opposite side, the cell is cut at the same
# fraction from it, since the field round a thin wire varies on the scale of the distance from it.
_TAPER = 0.25

# These rows are the slots of a whole quadrilateral, of its two halves if sides 0 and 2 are cut, and
# of its two halves if sides 1 and 3 are cut.
_HALVES = [[0, 1, 2, 3], [0, 4, 6, 3], [4, 1, 2, 6], [0, 1, 5, 7], [7, 5, 2, 3]]
# These are the slots of the children of a triangle whose first one, two or three sides are cut. Two
# cuts leave a quadrilateral, which can be split along either diagonal.
_ONE_CUT = [[0, 3, 2], [3, 1, 2]]
_TWO_CUTS = [[3, 1, 4], [0, 3, 4], [0, 4, 2]], [[3, 1, 4], [0, 3, 2], [3, 4, 2]]
_THREE_CUTS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]


def split_quadrilaterals(comm: MPI.Comm, patch: Patch) -> Patch:
    """Split every quadrilateral into triangles; triangles are returned as they are. Collective.

    A cell between two curves, such as a sector of a ring, is first halved across them until a
    straight diagonal stays well clear of both, and graded towards one that is much the shorter.
    """
    if patch.corners.shape[1] == 3:
        return patch
    between = ((patch.curve >= 0) & np.roll(patch.curve >= 0, 2, axis=1)).any(axis=1)
    # Each round quarters a bulge or a taper, so double precision cannot need more rounds.
    for _ in range(40):
        curved = (patch.curve >= 0) & between[:, None]
        fractions: Array = (curved & _bulging(patch)) / 2
        if not count(comm, fractions):
            chords = np.abs(np.roll(patch.corners, -1, axis=1) - patch.corners)
            short = curved & (chords < _TAPER * np.roll(chords, 2, axis=1))
            fractions = _TAPER * np.roll(short, 1, axis=1)
        if not count(comm, fractions):
            break
        sides = Sides(comm, patch)
        cuts = (fractions := _continued(sides, fractions)) > 0
        disputed = (sides.neighbour_rank >= 0) & cuts & (fractions + sides.across(fractions) != 1)
        # Cuts that cross or disagree show that the cells do not form a ring.
        if count(comm, cuts.all(axis=1)) or count(comm, disputed):
            break
        whole, first, second = (np.flatnonzero(a) for a in (~cuts.any(axis=1), *cuts.T[:2]))
        parents = np.concatenate([whole, first, first, second, second])
        slots = np.repeat(_HALVES, [len(whole), *[len(first)] * 2, *[len(second)] * 2], axis=0)
        patch, between = subdivide(sides, parents, slots, fractions), between[parents]
    return cut_diagonals(comm, patch)


def _continued(sides: Sides, fractions: Array) -> Array:
    """Continue each cut across its quadrilateral and into the next, so that no vertex hangs."""

    def filled(own: Array, facing: Array) -> Array:
        return np.where((own == 0) & (facing > 0), 1 - facing, own)

    cuts = 0
    while cuts < (cuts := count(sides.comm, fractions)):
        fractions = filled(fractions, np.roll(fractions, 2, axis=1))
        fractions = filled(fractions, sides.across(fractions))
    return fractions


def _bulging(patch: Patch) -> Array:
    """Mark the sides that bulge into their quadrilateral so steeply that they near a diagonal."""
    z = patch.corners
    chords = np.roll(z, -1, axis=1) - z
    tangents = patch.tangents(np.arange(z.size), np.array([0.0, 1.0])).reshape(*z.shape, 2)
    # These are the angles from the chord to the curve, and to the diagonal, at either end.
    leaving, arriving = np.angle(tangents[..., 0] / chords), np.angle(chords / tangents[..., 1])
    ahead = np.angle((np.roll(z, -2, axis=1) - z) / chords)
    behind = np.angle(chords / (np.roll(z, -1, axis=1) - np.roll(z, 1, axis=1)))
    return (leaving > _CLEARANCE * np.abs(ahead)) | (arriving > _CLEARANCE * np.abs(behind))


def cut_diagonals(comm: MPI.Comm, patch: Patch) -> Patch:
    """Cut each quadrilateral along the shorter of the diagonals that lie inside it. Collective."""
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
    """Cut triangles at the fractions ``(cells, 3)``, on which neighbours agree. Collective."""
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
    """Return the children of some cells, with their new vertices numbered globally. Collective.

    Args:
        sides: The cells to cut.
        parents: The parent of each child, ``(m,)``.
        slots: The corners of each child in anticlockwise order, ``(m, 3)`` or ``(m, 4)``.
        fractions: The parameter at which each side is cut, or 0, ``(cells, S)``.
    """
    comm, S = sides.comm, fractions.shape[1]
    # One of two neighbours makes the new vertex, so that they agree to the last bit.
    makers = (fractions > 0) & (sides.ascending | (sides.neighbour_rank < 0))
    first = largest(comm, sides.vertices) + 1 + offset(comm, makers.sum())
    numbers = np.full(makers.shape, -1)
    numbers[makers] = first + np.arange(makers.sum())
    numbers = np.hstack([sides.vertices, np.maximum(numbers, sides.across(numbers))])
    positions = _slot_positions(sides.patch, fractions)
    positions[:, S:] = np.where(makers, positions[:, S:], sides.across(positions[:, S:]))
    return _children(comm, sides.patch, parents, slots, fractions, numbers, positions)


def _slot_positions(patch: Patch, fractions: Array) -> Array:
    """Return the position of each slot of each cell, ``(cells, 2 S)``."""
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
    """Build the children for `subdivide`, given the vertex number and position of each slot.

    A side that lies on a side of the parent inherits its label and its curve. Without
    ``positions``, the children may use only the corners of their parents.
    """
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
    cramped = np.unique(parents[jacobian_ratios(children) < _LEAST_JACOBIAN_RATIO])
    bent = np.isin(parents, cramped) & (patch.curve[parents] >= 0).any(axis=1)
    corners = REFERENCE_CORNERS[S]
    reference = ((1 - start) * corners[side] + start * corners[(side + 1) % S])[bent, :, None]
    along = np.linspace(0, 1, 7)
    reference = (1 - along) * reference + along * np.roll(reference, -1, axis=1)
    nodes = children.corners[..., None] * (1 - along)
    nodes += np.roll(children.corners, -1, axis=1)[..., None] * along
    mapped = map_reference(patch, parents[bent], reference.reshape(-1, slots.shape[1] * len(along)))
    nodes[bent] = np.where(inherited[bent, :, None], nodes[bent], mapped.reshape(reference.shape))
    return children.through(nodes, comm)
