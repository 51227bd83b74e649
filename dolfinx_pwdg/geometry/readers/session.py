"""A gmsh of our own, in another process.

gmsh has one global state and takes over signal handlers; a script can end its process and a
damaged file can crash it. So files are never opened in the user's process.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_INSTALL = (
    "Install it with `pip install gmsh`, and the system libraries that it needs; on Debian or "
    "Ubuntu: `sudo apt-get install libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 "
    "libxinerama1 libgomp1`."
)


class GmshError(ValueError):
    """gmsh reported an error, or stopped."""


class _Worker:
    """The process that runs ``worker.py``."""

    def __init__(self) -> None:
        # With the launcher's variables, a gmsh built with MPI would try to join the user's job.
        launcher = ("PMI_", "PMIX_", "OMPI_", "PETSC_OPTIONS")
        self.process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={key: value for key, value in os.environ.items() if not key.startswith(launcher)},
        )
        atexit.register(self.stop)
        try:
            self.ask([str(entry) for entry in sys.path])
        except GmshError as error:
            self.stop()
            raise ImportError(f"gmsh cannot be loaded: {error}. {_INSTALL}") from None

    def ask(self, message: Any) -> Any:
        """Send a message and wait for its answer."""
        assert self.process.stdin and self.process.stdout
        try:
            self.process.stdin.write(pickle.dumps(message))
            self.process.stdin.flush()
            succeeded, result = pickle.load(self.process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            self.stop()
            raise GmshError("gmsh crashed, or was ended by an Exit in an included file") from None
        if not succeeded:
            raise GmshError(result or "gmsh failed without saying why")
        return result

    def stop(self) -> None:
        """End the process."""
        atexit.unregister(self.stop)
        self.process.kill()
        with suppress(BrokenPipeError), self.process:
            pass


class _Remote:
    """Stands for the module ``gmsh`` or a name in it. Its calls take and return lists."""

    def __init__(self, worker: _Worker, names: tuple[str, ...] = ()) -> None:
        self._worker, self._names = worker, names

    def __getattr__(self, name: str) -> "_Remote":
        return _Remote(self._worker, (*self._names, name))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._worker.ask((self._names, args, kwargs))


_idle: dict[int, _Worker] = {}  # By process id: a forked child must not use its parent's pipes.
_lock = threading.Lock()


@contextmanager
def private_gmsh() -> Iterator[Any]:
    """Yield a newly initialised, silent stand-in for the module ``gmsh``.

    Raises:
        ImportError: If gmsh, or a system library that it needs, is missing.
    """
    with _lock:
        worker = _idle.pop(os.getpid(), None)
        if worker is None or worker.process.poll() is not None:
            worker = _Worker()
        session = worker.ask(None)
        try:
            yield _Remote(worker)
        except ValueError:
            if worker.process.returncode is None:
                _release(worker)
            raise
        except BaseException:
            # After Ctrl-C gmsh may still be busy, with an answer yet to come.
            with suppress(ProcessLookupError):
                os.kill(session, signal.SIGKILL)
            worker.stop()
            raise
        _release(worker)


def _release(worker: _Worker) -> None:
    worker.ask(None)
    _idle[os.getpid()] = worker
