"""These functions measure the memory that is left, and refuse a request that cannot fit."""

import functools
import math
import os
import resource
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from dolfinx_pwdg.tools.communicators import require_communicators
from dolfinx_pwdg.tools.errors import TooLargeError
from dolfinx_pwdg.tools.limits import VARIABLE, limit
from dolfinx_pwdg.tools.parallel import shared_errors

__all__ = ["TooLargeError", "fits_in_memory", "machine_bytes", "require_memory"]

_PROCESS = Path("/proc/self")
_PAGE = os.sysconf("SC_PAGE_SIZE")
# MUMPS and the allocator reserve more address space than they touch; this factor allows for it.
_ADDRESSES_PER_BYTE = 1.2
# This many bytes of address space are left for the buffers of BLAS, which ends the process if it
# cannot reserve them.
_BLAS_ADDRESSES = 2e8


@functools.cache
def cgroup_bytes(process: Path = _PROCESS) -> float:
    """Return the least memory limit of a process's cgroups, v1 or v2, and of their ancestors."""
    limits = [math.inf]
    with suppress(OSError):  # Only Linux has them.
        groups = [line.split(":", 2) for line in (process / "cgroup").read_text().splitlines()]
        for line in (process / "mountinfo").read_text().splitlines():
            _, _, _, root, mount, *_, kind, _, options = line.split(" ")
            if kind == "cgroup2":
                controller, name = "", "memory.max"
            elif kind == "cgroup" and "memory" in options.split(","):
                controller, name = "memory", "memory.limit_in_bytes"
            else:
                continue
            for group in (
                Path(path) for _, names, path in groups if controller in names.split(",")
            ):
                # A container mounts only its own part of the hierarchy.
                below = group.relative_to(root) if group.is_relative_to(root) else Path()
                for folder in (below, *below.parents):
                    with suppress(OSError, ValueError):  # No file, or the word "max".
                        limits.append(int((mount / folder / name).read_text()))
    return min(limits)


def machine_bytes() -> float:
    """Return the bytes of memory of this node, or of this job or container if that is less."""
    return min(_PAGE * os.sysconf("SC_PHYS_PAGES"), cgroup_bytes())


def _in_use() -> tuple[int, int, int]:
    """Return the bytes of this process's address space, data segment and private resident set."""
    try:
        size, resident, shared, _, _, data, _ = map(int, (_PROCESS / "statm").read_text().split())
    except OSError:
        return 0, 0, 0
    return _PAGE * size, _PAGE * data, _PAGE * (resident - shared)


def _tightest(comm: MPI.Comm, local_bytes: float, held: float) -> tuple[float, float, float, str]:
    """Find the memory limit that a request strains most on any rank. Collective.

    Returns:
        The ratio of the bytes needed to the bytes left, those two numbers, and the words that name
        the limit in a message.
    """
    size, data, resident = (max(used - held, 0) for used in _in_use())
    require_communicators(comm)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    needed, taken = map(sum, zip(*node.allgather((float(local_bytes), resident)), strict=True))
    node.Free()
    with shared_errors(comm):
        allowed = 1e9 * limit("memory_gb")
    budgets: list[tuple[float, float, str]] = [
        (needed, machine_bytes() - taken, "on the node, or in its container or job"),
        (needed, allowed - taken, f"under memory_gb of {VARIABLE}"),
    ]
    for kind, used, flag in ((resource.RLIMIT_AS, size, "v"), (resource.RLIMIT_DATA, data, "d")):
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            reserved = _ADDRESSES_PER_BYTE * local_bytes + _BLAS_ADDRESSES
            budgets.append((reserved, most - used, f"to a process under ulimit -{flag}"))
    own = max((need / max(room, 1), need, max(room, 0), name) for need, room, name in budgets)
    return comm.allreduce(own, max)  # type: ignore[no-any-return]


def fits_in_memory(comm: MPI.Comm, local_bytes: float, held: float = 0.0) -> bool:
    """Return whether every rank can have ``local_bytes``, including those ``held``. Collective."""
    return _tightest(comm, local_bytes, held)[0] <= 1


def require_memory(comm: MPI.Comm, local_bytes: float, request: str, held: float = 0.0) -> None:
    """Raise `TooLargeError` on every rank unless the request `fits_in_memory`. Collective."""
    excess, needed, room, name = _tightest(comm, local_bytes, held)
    if excess > 1:
        raise TooLargeError(
            f"{request} needs about {needed / 1e9:,.2f} GB of memory, but {room / 1e9:,.2f} GB "
            f"are left {name}. Check that the wavenumber and the mesh use the same length unit; "
            "if they do, use fewer waves or cells, or more memory or nodes."
        )
