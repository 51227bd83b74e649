"""This module manages the library's MPI communicators, and the DOLFINx objects that own more.

MPICH has 2,048 communicators, of which a DOLFINx mesh holds five or more and a function two. So
nothing that a user may keep by the thousand owns one: all objects on the same ranks share one
`Communicator`, and hold their DOLFINx objects through `OnDemand`.
"""

import functools
import itertools
import pickle
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from dolfinx_pwdg.tools.errors import OutOfCommunicatorsError

# Before MPI 4, which Open MPI lacks, the counts and offsets of a message are 32-bit integers.
# Half of their range leaves room for the framing of the parts.
_MOST_BYTES = 2**30
# This many of the oldest `OnDemand` objects stay in memory.
_OLDEST_KEPT = 28
# This many of the newest stay too. If all are meshes, the two sets together take about a third of
# MPICH's communicators.
_NEWEST_KEPT = 100
# Making a mesh or factorising a matrix needs fewer free communicators than this at a time.
_SPARE = 16


class Communicator(MPI.Intracomm):
    """A communicator that broadcasts, gathers and reduces Python objects of any size."""

    # petsc4py recognises an mpi4py communicator by the module of its class.
    __module__ = MPI.Intracomm.__module__

    def bcast(self, obj: Any, root: int = 0) -> Any:
        """Return a copy of the root's object on every rank."""
        data = _pickled(obj) if self.rank == root else None
        return pickle.loads(pkl5.Intracomm(self).bcast(data, root))

    def gather(self, sendobj: Any, root: int = 0) -> list[Any] | None:
        """Return the objects of all ranks on the root, and None elsewhere."""
        return pkl5.Intracomm(self).gather(sendobj, root)

    def allgather(self, sendobj: Any) -> list[Any]:
        """Return the objects of all ranks on every rank."""
        data = _pickled(sendobj)
        # pkl5 sends a message between each pair of ranks, so it is left for large objects.
        parts = super().allgather(data if len(data) * self.size <= _MOST_BYTES else None)
        if None in parts:
            parts = pkl5.Intracomm(self).allgather(pickle.PickleBuffer(data))
        return [pickle.loads(part) for part in parts]

    def reduce(self, sendobj: Any, op: Any = MPI.SUM, root: int = 0) -> Any:
        """Combine the objects of all ranks by ``op`` on the root, and return None elsewhere."""
        if self.allreduce(len(_pickled(sendobj)), MPI.MAX) <= _MOST_BYTES:
            return super().reduce(sendobj, op, root)
        parts = self.gather(sendobj, root)
        return functools.reduce(op, parts) if parts else None


def _pickled(obj: Any) -> bytes:
    return pickle.dumps(obj, pickle.HIGHEST_PROTOCOL)


class _Ranks:
    """The communicator and the `OnDemand` objects of one group of ranks. Created collectively."""

    def __init__(self, comm: MPI.Comm) -> None:
        require_communicators(comm)
        self.comm = Communicator(comm.Dup())
        self.serials = itertools.count()
        self.kept = weakref.WeakValueDictionary[int, OnDemand[Any]]()


_GROUPS: list[_Ranks] = []


def _ranks_of(comm: MPI.Comm) -> _Ranks:
    if not isinstance(comm, MPI.Comm):
        raise ValueError(f"comm must be an MPI communicator, not {comm!r}.")
    for ranks in _GROUPS:
        if comm.Compare(ranks.comm) in (MPI.IDENT, MPI.CONGRUENT):
            return ranks
    _GROUPS.append(_Ranks(comm))
    return _GROUPS[-1]


def library_comm(comm: MPI.Comm) -> Communicator:
    """Return the library's one communicator for these ranks; it outlives ``comm``. Collective."""
    return _ranks_of(comm).comm


def require_communicators(comm: MPI.Comm) -> None:
    """Raise if MPI has so few communicators left that DOLFINx or PETSc might abort. Collective."""
    spares: list[MPI.Comm] = []
    # Duplicates of one rank count against the same limit, and need no messages.
    with suppress(MPI.Exception):
        while len(spares) < _SPARE:
            spares.append(MPI.COMM_SELF.Dup())
    for spare in spares:
        spare.Free()
    fewest = np.array(len(spares))
    comm.Allreduce(MPI.IN_PLACE, fewest, MPI.MIN)
    if fewest < _SPARE:
        raise OutOfCommunicatorsError(
            "MPI has run out of communicators; MPICH has 2,048. Each DOLFINx mesh, function "
            "space or function that the program holds takes some, as do PETSc objects and the "
            "results of comm.Dup and comm.Split. Keep fewer of those: a Domain, a Helmholtz or a "
            "Solution can be kept in their place, in any number."
        )


class OnDemand[T]:
    """A DOLFINx object that is released when there are many, and rebuilt when it is needed.

    All ranks release the object together. It keeps its identity for as long as anything else refers
    to it. The constructor is collective, and builds the object.

    Args:
        comm: The ranks that share the object.
        make: A collective function that builds the object from data that own no communicator.
    """

    def __init__(self, comm: MPI.Comm, make: Callable[[], T]) -> None:
        self._ranks, self._make = _ranks_of(comm), make
        self._keep(self._made())

    def __call__(self) -> T:
        """Return the object. The call is collective only if the object has been released."""
        if (value := self._kept) is None:
            value = self._weak()
            if self._ranks.comm.allreduce(value is None) or value is None:
                value = self._made()
            self._keep(value)
        return value

    def holds(self, value: object) -> bool:
        """Return whether ``value`` is the object, without rebuilding it. Not collective."""
        return self._weak() is value

    def _made(self) -> T:
        require_communicators(self._ranks.comm)
        return self._make()

    def _keep(self, value: T) -> None:
        self._kept: T | None = value
        self._weak = weakref.ref(value)
        comm, kept = self._ranks.comm, self._ranks.kept
        kept[next(self._ranks.serials)] = self
        if comm.allreduce(len(kept), MPI.MAX) > _OLDEST_KEPT + _NEWEST_KEPT:
            # The garbage collector runs at different times on different ranks.
            alive = sorted(set.intersection(*comm.allgather(set(kept))))
            for serial in alive[_OLDEST_KEPT:-_NEWEST_KEPT]:
                if other := kept.pop(serial, None):
                    other._kept = None


class OnDemandMapping[T](Mapping[Any, T]):
    """A mapping whose values are held through `OnDemand`."""

    def __init__(self, entries: Mapping[Any, OnDemand[T]]) -> None:
        self._entries = entries

    def __getitem__(self, key: Any) -> T:
        return self._entries[key]()

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def __iter__(self) -> Iterator[Any]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return f"<Mapping with the keys {list(self)}>"
