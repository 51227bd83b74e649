"""These functions report the course of a run on rank 0, through the logger ``"dolfinx_pwdg"``.

Steps and fall-backs have the level INFO, and each linear solve has DEBUG. Until a user sets the
logger's level, a progress bar is shown instead.
"""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from mpi4py import MPI

from dolfinx_pwdg.tools.progress_bar import ProgressBar, note

LOGGER = logging.getLogger("dolfinx_pwdg")
FALLBACK = "fell back from"

# This list holds the fall-backs of the outermost running library call that are not yet in a
# history.
_FALLBACKS: ContextVar[list[str]] = ContextVar("fallbacks")
# This stack holds what must be closed when the innermost running library call ends.
_CALL: ContextVar[ExitStack] = ContextVar("call")


def report(comm: MPI.Comm, message: str, level: int = logging.INFO) -> None:
    """Log a message on rank 0, to standard error if there is no handler. Not collective.

    A message of level DEBUG also appears on the progress bar, as what the running step is doing.
    """
    if level == logging.DEBUG:
        note(message)
    if comm.rank or not LOGGER.isEnabledFor(level):
        return
    file, line, function, _ = LOGGER.findCaller(stacklevel=2)
    record = LOGGER.makeRecord(LOGGER.name, level, file, line, message, (), None, function)
    # Python's own handler of last resort would drop all below WARNING.
    (LOGGER if LOGGER.hasHandlers() else logging.StreamHandler(sys.stderr)).handle(record)


def first_sentence(error: Exception) -> str:
    """Return the first sentence of an error, which names its cause, without the full stop."""
    return str(error).partition(". ")[0].rstrip(".")


def fall_back(comm: MPI.Comm, tried: str, instead: str, cause: str) -> None:
    """Log a change of solver, and keep it for the history. Call it on all ranks."""
    message = f"{FALLBACK} {tried} to {instead} ({cause})"
    if message not in (pending := _FALLBACKS.get([])):
        pending.append(message)
        report(comm, message)


def take_fallbacks() -> list[str]:
    """Return the messages of the fall-backs since the last call, and forget them."""
    pending = _FALLBACKS.get([])
    taken, pending[:] = list(pending), []
    return taken


def show_during_call(bar: ProgressBar) -> ProgressBar:
    """Open a bar until the innermost running call of the library returns or raises."""
    return _CALL.get().enter_context(bar) if _CALL.get(None) else bar


@contextmanager
def library_call() -> Iterator[None]:
    """Delimit a call of the library, whose progress bars close when the block ends.

    Fall-backs are kept until the outermost such block ends.
    """
    with ExitStack() as call:
        call.callback(_FALLBACKS.reset, _FALLBACKS.set(_FALLBACKS.get([])))
        call.callback(_CALL.reset, _CALL.set(call))
        yield
