"""The connected regions of a mesh."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import offset


def components(size: int, first: Array, second: Array) -> Array:
    """The component 0, 1, … of each of ``size`` nodes, given the two ends of each edge."""
    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def regions(sides: Sides, barriers: Array | bool = False) -> Array:
    """A number for each cell, shared by those that it can reach on any rank. Collective.

    No path crosses the boundary, or the sides that ``barriers`` marks.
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
    """The numbers that the marked cells of all ranks have. Collective."""
    return frozenset().union(*sides.comm.allgather(np.unique(numbers[cells]).tolist()))
