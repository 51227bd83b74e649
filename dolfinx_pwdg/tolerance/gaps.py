"""Narrow gaps between a corner and a wall or an interface that passes by."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.geometry.outline import Outline

# A gap is narrow if the way round it, along the outline, is this many times as long as the way
# across. The two walls of an acute corner are then no gap, down to an angle of about a degree.
_DETOUR = 100.0
# A point is projected on a curved side in this many steps, each of which about doubles its digits.
_NEWTON_STEPS = 5


def gap_widths(outline: Outline, arcs: Array, widest: float) -> Array:
    """The width of the gap at the start of each of some arcs; infinite if none is that narrow."""
    widths, every = np.full(len(arcs), np.inf), np.arange(len(outline))
    middles = outline.points(every, np.array([0.5]))[:, 0]
    _, starts = np.unique(outline.vertices, return_inverse=True)
    ends = starts[outline.following]
    graph = sparse.csr_matrix((outline.lengths, (starts, ends)), shape=(starts.max() + 1,) * 2)
    for index, arc in enumerate(arcs):
        point = outline.starts[arc]
        near = np.abs(middles - point) < outline.lengths / 2 + widest
        near = every[near & (starts != starts[arc]) & (ends != starts[arc])]
        if not len(near):
            continue
        t = np.full((len(near), 1), 0.5)
        for _ in range(_NEWTON_STEPS):
            steps = (point - outline.points(near, t)) / outline.tangents(near, t)
            t = np.clip(t + steps.real, 0, 1)
        offsets = (outline.points(near, t) - point)[:, 0]
        # The normals point out of the mesh, so this leaves out the far face of a thin body.
        across = (offsets / outline.normals(near, t)[:, 0]).real > 0
        if not (across := across & (np.abs(offsets) < widest)).any():
            continue
        paths = dijkstra(graph, directed=False, indices=starts[arc], limit=_DETOUR * widest)
        along = t[:, 0] * outline.lengths[near]
        detours = np.minimum(
            paths[starts[near]] + along, paths[ends[near]] + outline.lengths[near] - along
        )
        across &= detours > _DETOUR * np.abs(offsets)
        widths[index] = np.abs(offsets[across]).min(initial=np.inf)
    return widths
