"""These functions find the connected regions of a distributed mesh."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import offset


def components(size: int, first: Array, second: Array) -> Array:
    """Number the connected components of a graph from 0, and return that of each node.

    The graph has ``size`` nodes, and its edge j joins the nodes ``first[j]`` and ``second[j]``.
    """
    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def regions(sides: Sides, barriers: Array | bool = False) -> Array:
    """Return the global number of the connected region of each owned cell. Collective.

    Cells are connected through interior facets, except those that ``barriers``, ``(cells, S)``,
    marks.
    """
    comm, (n, S) = sides.comm, sides.corners.shape
    passable = (sides.neighbour_rank >= 0) & ~np.asarray(barriers)
    local = passable & (sides.neighbour_rank == comm.rank)
    pieces = components(n, np.nonzero(local)[0], sides.neighbour_side[local] // S)
    own_count = int(pieces.max(initial=-1)) + 1
    pieces += offset(comm, own_count)

    # The pieces of all ranks are few, so every rank joins them all.
    own = np.broadcast_to(pieces[:, None], (n, S))
    links = np.unique(np.stack([own, sides.across(own)], axis=-1)[passable & ~local], axis=0)
    links = np.concatenate(comm.allgather(links))
    return components(comm.allreduce(own_count), *links.T)[pieces]


def touched(sides: Sides, numbers: Array, cells: Array) -> frozenset[int]:
    """Return the union over all ranks of ``numbers[cells]``. Collective."""
    return frozenset().union(*sides.comm.allgather(np.unique(numbers[cells]).tolist()))
