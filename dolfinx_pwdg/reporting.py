"""What a run says of itself, on rank 0, through the logger ``"dolfinx_pwdg"``.

Steps and fall-backs have the level INFO, and each linear solve DEBUG. Until a user sets the
logger's level, the steps of a long run are shown whatever the level of the root logger.
"""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mpi4py import MPI

LOGGER = logging.getLogger("dolfinx_pwdg")
FALLBACK = "fell back from"

# Those of the outermost running call of the library that no step of a history has yet taken.
_FALLBACKS: ContextVar[list[str]] = ContextVar("fallbacks")


def report(
    comm: MPI.Comm, message: str, level: int = logging.INFO, *, by_default: bool = False
) -> None:
    """Log a message on rank 0; with no handler anywhere, to standard error. Not collective."""
    unasked = by_default and not LOGGER.level and LOGGER.manager.disable < level
    if comm.rank or LOGGER.disabled or not (unasked or LOGGER.isEnabledFor(level)):
        return
    file, line, function, _ = LOGGER.findCaller(stacklevel=2)
    record = LOGGER.makeRecord(LOGGER.name, level, file, line, message, (), None, function)
    # Python's own handler of last resort would drop all below WARNING.
    (LOGGER if LOGGER.hasHandlers() else logging.StreamHandler(sys.stderr)).handle(record)


def first_sentence(error: Exception) -> str:
    """The cause that an error names, without its cure or a full stop."""
    return str(error).partition(". ")[0].rstrip(".")


def fall_back(comm: MPI.Comm, tried: str, instead: str, cause: str) -> None:
    """Log a change of solver, and keep it for the history. Call it on all ranks."""
    note = f"{FALLBACK} {tried} to {instead} ({cause})"
    if note not in (pending := _FALLBACKS.get([])):
        pending.append(note)
        report(comm, note)


def take_fallbacks() -> list[str]:
    """The fall-backs since this was last called."""
    pending = _FALLBACKS.get([])
    taken, pending[:] = list(pending), []
    return taken


@contextmanager
def collecting_fallbacks() -> Iterator[None]:
    """Keep fall-backs until the outermost such block ends."""
    token = _FALLBACKS.set(_FALLBACKS.get([]))
    try:
        yield
    finally:
        _FALLBACKS.reset(token)
