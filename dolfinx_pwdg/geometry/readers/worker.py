"""This program runs gmsh or h5py for `session`. It is started as a process, never imported.

It loads the library once, and forks for each session, so that no session sees what another has
left. Calls arrive pickled on standard input, and ``(succeeded, result)`` goes back on standard
output. Its arguments are the library's name and the process id of its parent.
"""

import functools
import os
import pickle
import resource
import signal
import sys
import threading
from contextlib import suppress
from typing import Any, BinaryIO

# The worker checks at intervals of this many seconds that its parent is still alive.
WATCH_INTERVAL = 0.25
# Deflate shrinks data by a factor of 1032 at best, so a dataset that claims this factor is damaged.
BEST_COMPRESSION = 2000


def load_gmsh() -> Any:
    """Return the module gmsh, initialised and silent, with `parse_in` added."""
    sys.modules["numpy"] = None  # type: ignore[assignment]  # gmsh starts much faster without it.
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.parse_in = functools.partial(parse_in, gmsh)
    return gmsh


def parse_in(gmsh: Any, folder: str, script: str, gate: str) -> None:
    """Run a script as if it lay in another folder.

    gmsh resolves paths against the script's name. It gets a bare name, so that they lead to the
    working directory, which changes once the script is open: the script's first statement must
    read the named pipe ``gate``, and so waits for that.
    """

    def move() -> None:
        with open(gate, "wb"):
            os.chdir(folder)

    os.chdir(os.path.dirname(script))
    os.mkfifo(gate)
    threading.Thread(target=move, daemon=True).start()
    gmsh.parser.parse(os.path.basename(script))


def load_h5py() -> Any:
    """Return the module h5py, with `read_numbers` added."""
    import h5py

    h5py.read_numbers = functools.partial(read_numbers, h5py)
    return h5py


def read_numbers(h5py: Any, path: str, name: str, size: int) -> Any:
    """Return an HDF5 dataset as a flat array, or None unless it has ``size`` entries.

    The entries are converted to floats, which hold any node index exactly.
    """
    with h5py.File(path, "r") as file:
        dataset = file[name]
        if dataset.size != size:
            return None
        if dataset.dtype.kind not in "biuf":
            raise ValueError("it holds no real numbers")
        most = 2**20 + BEST_COMPRESSION * dataset.id.get_storage_size()
        if dataset.nbytes > most and not (dataset.is_virtual or dataset.external):
            raise ValueError("it declares more numbers than it holds")
        return dataset[...].astype(float).ravel()


def reply(replies: BinaryIO, result: Any, *, succeeded: bool = True) -> None:
    """Send the outcome of one call."""
    replies.write(pickle.dumps((succeeded, result)))
    replies.flush()


def serve(library: Any, calls: BinaryIO, replies: BinaryIO) -> None:
    """Answer the calls of one session.

    The first message is the session's memory limit in bytes, and the message ``None`` ends it.
    """
    memory, (soft, hard) = pickle.load(calls), resource.getrlimit(resource.RLIMIT_DATA)
    if soft == resource.RLIM_INFINITY or memory < soft:
        with suppress(ValueError, OverflowError, OSError):  # More than the system can express.
            resource.setrlimit(resource.RLIMIT_DATA, (memory, hard))
    reply(replies, None)
    while (call := pickle.load(calls)) is not None:
        names, batch, kwargs = call
        try:
            function = functools.reduce(getattr, names, library)
            results = [function(*args, **kwargs) for args in batch]
        except Exception as error:
            reply(replies, str(error), succeeded=False)
        else:
            reply(replies, results)
    reply(replies, None)


def end_if_orphaned(*_: Any) -> None:
    """End this process, its session and whatever a script has started, if the parent has gone."""
    if os.getppid() != int(sys.argv[2]):
        os.killpg(os.getpid(), signal.SIGKILL)


def main() -> None:
    """Serve sessions until one of them ends abnormally, or the parent has gone."""
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):  # A script may print, or ask for input.
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    sys.path[:] = pickle.load(calls)
    try:
        library = {"gmsh": load_gmsh, "h5py": load_h5py}[sys.argv[1]]()
    except Exception as error:
        reply(replies, str(error), succeeded=False)
        return
    # A killed parent cannot say so. The sessions do not inherit the timer.
    signal.signal(signal.SIGALRM, end_if_orphaned)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    signal.setitimer(signal.ITIMER_REAL, WATCH_INTERVAL, WATCH_INTERVAL)
    reply(replies, None)
    completed = 42  # Not 0, which is how the command Exit of a .geo leaves.
    while True:
        if os.fork() == 0:
            serve(library, calls, replies)
            os._exit(completed)
        if os.waitstatus_to_exitcode(os.wait()[1]) != completed:
            os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main()
