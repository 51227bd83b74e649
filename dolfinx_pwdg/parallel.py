"""MPI helpers: errors shared by all ranks, point-to-point exchange, and BLAS threads."""

import functools
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from threadpoolctl import ThreadpoolController

from dolfinx_pwdg.arrays import Array


@contextmanager
def shared_errors(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank an error that the block raises on any.

    The block itself must not communicate, since a failed rank skips the rest of it.
    """
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, MPI.MIN)
    if first < comm.size:
        received = comm.bcast(_portable(failure) if comm.rank == first else None, root=first)
        raise failure if comm.rank == first else received  # type: ignore[misc]


def _portable(error: Exception | None) -> Exception | None:
    try:
        return pickle.loads(pickle.dumps(error))  # type: ignore[no-any-return]
    except Exception:
        return ValueError(f"{type(error).__name__}: {error}")


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run ``task`` on rank 0, and give every rank its result or its error."""
    with shared_errors(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)  # type: ignore[no-any-return]


def exchange[T](comm: MPI.Comm, outgoing: Mapping[int, T]) -> dict[int, T]:
    """Send ``outgoing[rank]`` to each rank; return what arrives, by increasing sender."""
    if comm.size == 1:
        return dict(outgoing)
    sends = np.zeros(comm.size, dtype=np.int8)
    sends[list(outgoing)] = 1
    receives = np.empty_like(sends)
    comm.Alltoall(sends, receives)
    # A duplicate keeps these messages apart from any that the user has in flight.
    private = pkl5.Intracomm(comm.Dup())
    requests = [private.isend(message, int(rank)) for rank, message in outgoing.items()]
    incoming = {int(rank): private.recv(source=int(rank)) for rank in np.flatnonzero(receives)}
    pkl5.Request.waitall(requests)
    private.Free()
    return incoming


def summed(comm: MPI.Comm, values: Array) -> Array:
    """The entrywise sum of an array over all ranks."""
    total = np.array(values, order="C")
    comm.Allreduce(MPI.IN_PLACE, total)
    return total


def offset(comm: MPI.Comm, count: int) -> int:
    """The sum of ``count`` over the lower ranks."""
    return int(comm.exscan(int(count)) or 0)


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: the blocks are small, and the other cores belong to other ranks."""
    with _blas().limit(limits=1, user_api="blas"):
        yield
