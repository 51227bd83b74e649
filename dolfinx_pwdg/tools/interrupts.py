"""These handlers make Ctrl-C end every rank of a parallel run, and a broken pipe end none.

Python acts on a signal only between its own instructions. A rank that waits in a collective call
never gets there, and the rank that did would wait for it in turn, in ``MPI_Finalize``.
"""

import ctypes
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType, TracebackType

from mpi4py import MPI

# The abort waits this long, so that the other ranks can remove temporary files and child processes.
_SECONDS_TO_TIDY = 0.5
# An interrupted rank is killed after this long, since unwinding may block in a collective call.
_SECONDS_TO_UNWIND = 3
_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


def raise_on_broken_pipes() -> None:
    """Undo PETSc's handler of SIGPIPE, which aborts before Python can raise `BrokenPipeError`."""
    # Python still reports the handler that it, or the program, has set.
    handler = signal.getsignal(signal.SIGPIPE)
    if isinstance(handler, signal.Handlers):
        # Unlike signal.signal, this works in any thread.
        ctypes.pythonapi.PyOS_setsig(int(signal.SIGPIPE), ctypes.c_void_p(int(handler)))
    elif handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGPIPE, handler)


@contextmanager
def without_sigpipe() -> Iterator[None]:
    """Let a broken pipe raise in this block, even if the program's gmsh has made SIGPIPE fatal."""
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
    try:
        yield
    except BrokenPipeError:
        if signal.SIGPIPE in signal.sigpending():
            signal.sigwait([signal.SIGPIPE])
        raise
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def end_all_ranks_on_interrupt() -> None:
    """Take over Ctrl-C, unless the run is serial or the program has a handler of its own."""
    if MPI.COMM_WORLD.size == 1 or not _handled_by(signal.default_int_handler):
        return
    report = sys.excepthook

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        report(kind, error, trace)
        if issubclass(kind, KeyboardInterrupt) and not MPI.Is_finalized():
            sys.stdout.flush()
            time.sleep(_SECONDS_TO_TIDY)
            MPI.COMM_WORLD.Abort(128 + signal.SIGINT)

    sys.excepthook = abort
    signal.signal(signal.SIGINT, _interrupt)


def _interrupt(number: int, frame: FrameType | None) -> None:
    # Inside the library the ranks are now out of step, even if the program catches the exception.
    if any(f.f_code.co_filename.startswith(_PACKAGE) for f, _ in traceback.walk_stack(frame)):
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_SECONDS_TO_UNWIND)
    raise KeyboardInterrupt


def _handled_by(handler: object) -> bool:
    may_change = threading.current_thread() is threading.main_thread()
    return may_change and signal.getsignal(signal.SIGINT) is handler


@contextmanager
def fatal_interrupts() -> Iterator[None]:
    """Let Ctrl-C end a parallel run at once, during a long call that Python cannot interrupt."""
    if not _handled_by(_interrupt):
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, _interrupt)
