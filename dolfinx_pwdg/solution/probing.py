"""Values at a user's points, whichever ranks hold their cells."""

import zlib

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.geometry.locate import locate
from dolfinx_pwdg.parallel import offset, summed
from dolfinx_pwdg.solution.exterior import Exterior


def probe(exterior: Exterior, points: Array, *, gradient: bool = False) -> Array:
    """The total field ``(1, m)`` or its gradient ``(2, m)``, NaN where there is none. Collective.

    Ranks may ask for the same points or for different ones.
    """
    field, comm = exterior.field, exterior.field.geometry.comm
    mine = slice(None)
    if comm.size > 1 and len(set(comm.allgather((len(points), zlib.crc32(points.tobytes()))))) > 1:
        first = offset(comm, len(points))
        mine, points = slice(first, first + len(points)), np.concatenate(comm.allgather(points))

    cells, _ = locate(field.geometry.sides, points)
    # A point on a facet between two ranks goes to the lower one.
    holders = np.where(cells >= 0, comm.rank, comm.size).astype(np.int32)
    comm.Allreduce(MPI.IN_PLACE, holders, MPI.MIN)
    held, outside = holders == comm.rank, holders == comm.size

    rows = []
    for direction in (1 + 0j, 1j) if gradient else (None,):
        inner, outer = (None if direction is None else np.full(s.sum(), direction) for s in (held, outside))
        values = np.zeros(len(points), dtype=complex)
        values[held] = field.at(cells[held], points[held], inner)[-1]
        values = summed(comm, values)
        if outside.any():
            values[outside] = exterior.continued(points[outside], outer)[-1]
        rows.append(values[mine])
    return np.array(rows)
