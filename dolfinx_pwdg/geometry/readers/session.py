"""This module runs a private gmsh or h5py in another process, and calls it through a proxy.

gmsh has one global state and takes over signal handlers; a script can end its process and a
damaged file can crash it. h5py brings a second HDF5, which clashes with that of DOLFINx. So files
are never opened in the user's process.
"""

import atexit
import os
import pickle
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dolfinx_pwdg.geometry.readers.limits import Limits
from dolfinx_pwdg.tools.interrupts import without_sigpipe

_INSTALL = {
    "gmsh": "Install it with `pip install gmsh`, and the system libraries that it needs; on Debian "
    "or Ubuntu: `sudo apt-get install libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 "
    "libxinerama1 libgomp1`. On Linux with ARM, pip has no gmsh: use `conda install -c conda-forge "
    "python-gmsh`, or `sudo apt-get install python3-gmsh` with the system's Python.",
    "h5py": "Install it with `pip install h5py`.",
}
_CRASH = {
    "gmsh": "gmsh crashed, ran out of memory, or was ended by an Exit in an included file",
    "h5py": "h5py crashed",
}
# A call is slow after this many seconds; an ordinary script takes a hundredth of that.
_SLOW = 2.0
# While a call runs, the limits are checked at intervals of this many seconds.
_GLANCE = 0.1
# A session may use this many bytes for the library and its threads, whatever its file.
_BASE_MEMORY = 2**31


class LibraryError(ValueError):
    """The library in the other process reported an error, or stopped."""


class _Worker:
    """A handle on the process that runs ``worker.py``."""

    def __init__(self, library: str) -> None:
        self.library, self.busy = library, False
        # With the launcher's variables, a library built with MPI would try to join the user's job.
        launcher = ("PMI_", "PMIX_", "OMPI_", "PETSC_OPTIONS")
        env = {key: value for key, value in os.environ.items() if not key.startswith(launcher)}
        program = str(Path(__file__).with_name("worker.py"))
        self.process = subprocess.Popen(
            [sys.executable, "-P", program, library, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=env | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # One signal then ends all that it starts.
        )
        atexit.register(self.stop)
        try:
            self.ask([str(entry) for entry in sys.path])
        except LibraryError as error:
            self.stop()
            raise ImportError(f"{library} cannot be loaded: {error}. {_INSTALL[library]}") from None

    def ask(self, message: Any, patience: Callable[[], float] = lambda: _GLANCE) -> Any:
        """Send a message, and return its answer.

        ``patience`` is called repeatedly. It returns the seconds to wait next, or raises to give
        up.
        """
        assert self.process.stdin and self.process.stdout
        self.busy = True
        try:
            with without_sigpipe():
                self.process.stdin.write(pickle.dumps(message))
                self.process.stdin.flush()
            while not self.has_answered(patience()):
                pass
            succeeded, result = pickle.load(self.process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            raise LibraryError(_CRASH[self.library]) from None
        self.busy = False
        if not succeeded:
            raise LibraryError(result or f"{self.library} failed without saying why")
        return result

    def has_answered(self, seconds: float = 0) -> bool:
        """Return whether an answer is ready, or arrives within this time."""
        assert self.process.stdout
        answers = select.poll()
        answers.register(self.process.stdout, select.POLLIN)
        return bool(answers.poll(1000 * seconds))

    def stop(self) -> None:
        """End the process, and those that it has started."""
        atexit.unregister(self.stop)
        if self.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
        with suppress(BrokenPipeError), without_sigpipe(), self.process:
            pass


class _Remote:
    """A proxy for the library's module, or for a name in it. gmsh's arrays travel as lists."""

    def __init__(self, ask: Callable[[Any], Any], names: tuple[str, ...] = ()) -> None:
        self._ask, self._names = ask, names

    def __getattr__(self, name: str) -> "_Remote":
        return _Remote(self._ask, (*self._names, name))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._ask((self._names, [args], kwargs))[0]


def each(function: Any, arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
    """Call a function on each tuple of arguments; a proxy does so in a single exchange."""
    batch = list(arguments)
    if batch and isinstance(function, _Remote):
        return function._ask((function._names, batch, {}))
    return [function(*args) for args in batch]


# Idle workers are keyed by process id too, since a forked child must not use its parent's pipes.
_idle: dict[tuple[int, str], _Worker] = {}


def _in_session(idle: _Worker | None, library: str, memory: int) -> _Worker:
    """Open a session in the idle worker, or in a new one if that has died, and return it."""
    worker = idle or _Worker(library)
    try:
        if worker.process.poll() is not None:
            raise LibraryError(_CRASH[library])
        worker.ask(memory)
    except BaseException as error:
        worker.stop()
        if idle and isinstance(error, LibraryError):
            return _in_session(None, library, memory)
        raise
    return worker


@contextmanager
def private(
    library: str,
    limits: Limits,
    memory: int,
    if_slow: Callable[[Callable[[], bool]], None] | None = None,
) -> Iterator[Any]:
    """Yield a proxy for a fresh session of a library.

    Args:
        library: ``"gmsh"``, which comes initialised and silent, or ``"h5py"``.
        limits: The limits of this reading. A call raises `ValueError` when the time is up.
        memory: The bytes that the file's data may take.
        if_slow: A callback that runs once during each slow call, and may raise. Its argument is a
            function that tells whether the slow call has finished.

    Raises:
        ImportError: If the library, or a system library that it needs, is missing.
    """
    key = os.getpid(), library
    worker = _in_session(_idle.pop(key, None), library, _BASE_MEMORY + memory)

    def ask(call: Any) -> Any:
        slow_from, pending = time.monotonic() + _SLOW, [if_slow] if if_slow else []

        def patience() -> float:
            if pending and time.monotonic() >= slow_from:
                pending.pop()(worker.has_answered)
            return min(limits.seconds_left(), _GLANCE)

        return worker.ask(call, patience)

    try:
        yield _Remote(ask)
    finally:
        # After Ctrl-C or a refusal the library may still be at work, with an answer yet to come.
        if not worker.busy:
            with suppress(LibraryError):
                worker.ask(None)
        if worker.busy or _idle.setdefault(key, worker) is not worker:
            worker.stop()
