"""Refusing, before any work is done, a request that cannot fit in memory."""

import os
from pathlib import Path

from mpi4py import MPI

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(ValueError):
    """The problem needs more memory than the machine has."""


def machine_bytes() -> int:
    """The memory of this node, or of this container if that is less."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in map(Path, _CGROUP_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def require_memory(comm: MPI.Comm, local_bytes: float, request: str) -> None:
    """Raise on every rank if the ranks of some node need more than it has."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    needed = node.allreduce(float(local_bytes))
    node.Free()
    available = machine_bytes()
    excess, needed, available = comm.allreduce((needed / available, needed, available), max)
    if excess > 1:
        raise TooLargeError(
            f"{request} needs about {needed / 1e9:,.1f} GB of memory on a node that has "
            f"{available / 1e9:,.1f} GB. Check that the wavenumber and the mesh use the same "
            "length unit; if they do, use fewer waves or cells, or more nodes."
        )
