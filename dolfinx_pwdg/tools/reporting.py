"""What a run says of itself, on rank 0, through the logger ``"dolfinx_pwdg"``.

Steps and fall-backs have the level INFO, and each linear solve DEBUG. Until a user sets the
logger's level, a progress bar stands for them.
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

# Those of the outermost running call of the library that no step of a history has yet taken.
_FALLBACKS: ContextVar[list[str]] = ContextVar("fallbacks")
# What is to be closed when the innermost running call of the library ends.
_CALL: ContextVar[ExitStack] = ContextVar("call")


def report(comm: MPI.Comm, message: str, level: int = logging.INFO) -> None:
    """Log a message on rank 0; with no handler anywhere, to standard error. Not collective.

    The progress bar shows one of level DEBUG as what the running step is doing.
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
    """The cause that an error names, without its cure or a full stop."""
    return str(error).partition(". ")[0].rstrip(".")


def fall_back(comm: MPI.Comm, tried: str, instead: str, cause: str) -> None:
    """Log a change of solver, and keep it for the history. Call it on all ranks."""
    message = f"{FALLBACK} {tried} to {instead} ({cause})"
    if message not in (pending := _FALLBACKS.get([])):
        pending.append(message)
        report(comm, message)


def take_fallbacks() -> list[str]:
    """The fall-backs since this was last called."""
    pending = _FALLBACKS.get([])
    taken, pending[:] = list(pending), []
    return taken


def show_during_call(bar: ProgressBar) -> ProgressBar:
    """Open a bar until the innermost running call of the library returns or raises."""
    return _CALL.get().enter_context(bar) if _CALL.get(None) else bar


@contextmanager
def library_call() -> Iterator[None]:
    """Mark out a call: keep fall-backs until the outermost one ends, and close this one's bars."""
    with ExitStack() as call:
        call.callback(_FALLBACKS.reset, _FALLBACKS.set(_FALLBACKS.get([])))
        call.callback(_CALL.reset, _CALL.set(call))
        yield
