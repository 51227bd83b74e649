"""Narrow gaps between a corner and a wall or an interface that passes by."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.locate import pairs_within
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.tools.arrays import Array, box_diagonal, groups

# A gap is narrow if the way round it, along the outline, is this many times as long as the way
# across. The two walls of an acute corner are then no gap, down to an angle of about ten degrees.
_DETOUR = 10.0
# A point is projected on a curved side in this many steps, each of which about doubles its digits.
_NEWTON_STEPS = 5
# A side faces a point if it is seen from there at more than this angle, and not end on.
_FACING = 1e-3
# A corner of the mesh that opens wider than this is a tip, and not a vertex of a smooth wall.
_TIP = np.pi + 0.2
# A point within this many widths of a tip belongs to its gap, which takes in the far side.
_BOTH_SIDES = 1.5


def gaps_at_tips(model: Model, points: Array, share: float, widest: float = np.inf) -> Array:
    """The width of the gap at each point beside the tip of a wall, or else infinity. Collective.

    Between walls that do not fix u, the flux through a gap falls only as ``1 / log(width)``. A
    space that does not resolve the gap closes it, and its residual is then small although the field
    is wrong. Only such walls count, and only gaps below ``widest`` and a ``share`` of the mesh.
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
    """From the start of each arc across a gap to any of the others; infinite beyond ``widest``."""
    widths = np.full(len(arcs), np.inf)
    if not len(arcs):
        return widths
    middles, lengths = boundary.points(others, np.array([0.5]))[:, 0], boundary.lengths
    pairs = pairs_within(middles, 0.6 * lengths[others] + widest, boundary.starts[arcs])
    near, index = map(np.concatenate, zip((arcs[:0], arcs[:0]), *pairs, strict=True))
    near, points, t = others[near], boundary.starts[arcs[index], None], np.full((len(near), 1), 0.5)
    for _ in range(_NEWTON_STEPS if (boundary.curve[near] >= 0).any() else 1):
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
