"""This module finds narrow gaps between a corner and a wall or an interface that passes it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.locate import pairs_within
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.tools.arrays import Array, box_diagonal, groups

# A gap counts only if the way round it, along the boundary, is this many times the way across. The
# two walls of an acute corner then form no gap, down to an angle of about ten degrees.
_DETOUR = 10.0
# A side faces a point if the line between them meets it at more than this angle, in radians.
_FACING = 1e-3
# A vertex is a tip if the domain's angle there exceeds this, which leaves out gently bent walls.
_TIP = np.pi + 0.2
# A point within this many widths of a tip belongs to its gap; that includes the opposite wall.
_BOTH_SIDES = 1.5


def gaps_at_tips(model: Model, points: Array, share: float, widest: float = np.inf) -> Array:
    """Return the width of the narrow gap that each point lies at, or infinity. Collective.

    Between walls that do not prescribe u, the flux through a gap falls only as ``1 / log(width)``.
    A space that does not resolve the gap closes it, and its residual is then small although the
    field is wrong. So only gaps between the tip of such a wall and another such wall count.

    Args:
        model: The problem.
        points: The points, in an array of any shape, which the result shares.
        share: A gap must be narrower than this fraction of the mesh's size.
        widest: A gap must also be narrower than this length.
    """
    result, sides = np.full(points.shape, np.inf), model.geometry.sides
    flags = [not (c.prescribes_value or c.radiating or c.pairing) for c in model.conditions]
    if not any(flags):
        return result
    boundary = Boundary(sides, sides.neighbour_rank < 0)
    hard = boundary.gather(model.sides_where(flags))
    tips = np.flatnonzero(hard & hard[boundary.preceding] & (boundary.angles > _TIP))
    widest = min(widest, share * box_diagonal(boundary.starts))
    widths = gap_widths(boundary, tips, np.flatnonzero(hard), widest)
    for tip, width in zip(tips[widths < widest], widths[widths < widest], strict=True):
        result[np.abs(points - boundary.starts[tip]) < _BOTH_SIDES * width] = width
    return result


def gap_widths(boundary: Boundary, arcs: Array, others: Array, widest: float) -> Array:
    """Return the width of the gap at the start of each of ``arcs``, or else infinity.

    Args:
        boundary: The boundary that the arcs belong to.
        arcs: The indices of the arcs from whose starts the gaps are measured, ``(n,)``.
        others: The indices of the arcs that may form the far side of a gap.
        widest: The width beyond which a gap is ignored.
    """
    widths = np.full(len(arcs), np.inf)
    if not len(arcs):
        return widths
    middles, lengths = boundary.points(others, np.array([0.5]))[:, 0], boundary.lengths
    pairs = pairs_within(middles, 0.6 * lengths[others] + widest, boundary.starts[arcs])
    near, index = map(np.concatenate, zip((arcs[:0], arcs[:0]), *pairs, strict=True))
    near, points, t = others[near], boundary.starts[arcs[index], None], np.full((len(near), 1), 0.5)
    # Project each point on its arc by Gauss–Newton steps, of which one is exact on a straight arc.
    for _ in range(5 if (boundary.curve[near] >= 0).any() else 1):
        t = np.clip(
            t + ((points - boundary.points(near, t)) / boundary.tangents(near, t)).real, 0, 1
        )
    offsets = ((boundary.points(near, t) - points) / boundary.normals(near, t))[:, 0]

    _, starts = np.unique(boundary.vertices, return_inverse=True)
    ends, distances = starts[boundary.following], np.abs(offsets)
    # The normals point out of the mesh, so this leaves out the far face of a thin body.
    across = (offsets.real > _FACING * distances) & (distances < widest)
    across &= (starts[near] != starts[arcs[index]]) & (ends[near] != starts[arcs[index]])
    if not across.any():
        return widths
    graph = sparse.csr_matrix((lengths, (starts, ends)), shape=(starts.max() + 1,) * 2)
    found = np.flatnonzero(across)
    for own in (found[same] for same in groups(index[found])):
        arc, along = near[own], t[own, 0] * lengths[near[own]]
        vertex = starts[arcs[index[own[0]]]]
        paths = dijkstra(graph, directed=False, indices=vertex, limit=_DETOUR * widest)
        detours = np.minimum(paths[starts[arc]] + along, paths[ends[arc]] + lengths[arc] - along)
        narrow = own[detours > _DETOUR * distances[own]]
        widths[index[own[0]]] = distances[narrow].min(initial=np.inf)
    return widths
