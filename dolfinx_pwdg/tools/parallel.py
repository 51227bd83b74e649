"""These MPI helpers share errors and warnings, exchange data, and limit the threads of BLAS."""

import contextlib
import functools
import math
import os
import pickle
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, SupportsInt

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from threadpoolctl import ThreadpoolController

from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.reporting import library_call

# This set holds the warnings given so far in the outermost running call of the library.
_WARNED: ContextVar[set[str]] = ContextVar("warned")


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
    """Return a copy of the error that survives pickling, or a `ValueError` with its text."""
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


class Route:
    """A reusable all-to-all exchange, which takes row j of an array to rank ``destinations[j]``.

    The constructor and both methods are collective. Rows arrive in the order of their senders'
    ranks, and the type and shape of a row must agree on all ranks.
    """

    def __init__(self, comm: MPI.Comm, destinations: Array) -> None:
        self._comm, self._order = comm, np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def forward(self, rows: Array) -> Array:
        """Send each row to its destination, and return the rows that arrive on this rank."""
        return self._move(rows[self._order], self._sent, self._received)

    def backward(self, answers: Array) -> Array:
        """Send back an answer to each row that arrived; return the answers to this rank's rows."""
        returned = self._move(answers, self._received, self._sent)
        result = np.empty_like(returned)
        result[self._order] = returned
        return result

    def _move(self, rows: Array, sent: Array, received: Array) -> Array:
        if self._comm.size == 1:
            return rows
        result = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
        self._comm.Alltoallv([np.ascontiguousarray(rows), sent, row], [result, received, row])
        row.Free()
        return result


def never_empty(comm: MPI.Comm, *arrays: Array) -> list[Array]:
    """Return these equally long arrays, or one row of another rank's if they are empty here.

    A user's function may be collective, as a `Solution` is, so all ranks must call it together.
    """
    spares = [row for row in comm.allgather([a[:1] for a in arrays]) if len(row[0])]
    return list(arrays) if len(arrays[0]) or not spares else spares[0]


def summed(comm: MPI.Comm, values: Array) -> Array:
    """Return the entrywise sum of an array over all ranks. Collective."""
    total = np.array(values, order="C")
    comm.Allreduce(MPI.IN_PLACE, total)
    return total


def offset(comm: MPI.Comm, count: SupportsInt) -> int:
    """Return the sum of ``count`` over the lower ranks. Collective."""
    return int(sum(comm.allgather(int(count))[: comm.rank]))


def largest(comm: MPI.Comm, values: Array) -> Any:
    """Return the largest of the values on all ranks, or 0 if that is larger. Collective."""
    return comm.allreduce(values.max(initial=0).item(), MPI.MAX)


def count(comm: MPI.Comm, marks: Array) -> int:
    """Return the number of nonzero entries on all ranks together. Collective."""
    own = int(np.count_nonzero(marks))  # A NumPy integer takes six times as long to send.
    return int(comm.allreduce(own))


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: the blocks are small, and the other cores belong to other ranks.

    Every public call that solves runs in this, so it also marks out a call for `warn_once` and
    for `take_fallbacks`.
    """
    token = _WARNED.set(_WARNED.get(set()))
    try:
        with _blas().limit(limits=1, user_api="blas"), library_call():
            yield
    finally:
        _WARNED.reset(token)


def warn_once(message: str) -> None:
    """Warn at the user's line, once however many solves the call makes. Call it on all ranks."""
    if message not in (warned := _WARNED.get(set())):
        warned.add(message)
        # The suffix is dropped, since some Pythons do not match a prefix that is the whole name.
        wrappers = contextlib.__file__.removesuffix(".py")
        inside = f"{Path(__file__).parents[1]}{os.sep}", wrappers
        warnings.warn(message, stacklevel=2, skip_file_prefixes=inside)
