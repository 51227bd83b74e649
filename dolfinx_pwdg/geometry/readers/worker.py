"""The program that runs gmsh for `session.private_gmsh`; it is started, never imported.

It loads gmsh once, and forks for each session, so that no session sees what another has left.
Calls arrive pickled on standard input, and ``(succeeded, result)`` goes back on standard output.
"""

import functools
import os
import pickle
import signal
import sys
from typing import Any, BinaryIO


def reply(replies: BinaryIO, result: Any, *, succeeded: bool = True) -> None:
    """Send the outcome of one call."""
    replies.write(pickle.dumps((succeeded, result)))
    replies.flush()


def serve(gmsh: Any, calls: BinaryIO, replies: BinaryIO) -> None:
    """Answer the calls of one session, which ``None`` opens and closes."""
    pickle.load(calls)
    reply(replies, os.getpid())
    while (call := pickle.load(calls)) is not None:
        names, args, kwargs = call
        try:
            result = functools.reduce(getattr, names, gmsh)(*args, **kwargs)
        except Exception as error:
            reply(replies, str(error), succeeded=False)
        else:
            reply(replies, result)
    reply(replies, None)


def main() -> None:
    """Serve sessions until one of them ends abnormally, or the parent has gone."""
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):  # A script may print, or ask for input.
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    sys.path[:] = pickle.load(calls)
    sys.modules["numpy"] = None  # type: ignore[assignment]  # gmsh starts much faster without it.
    try:
        import gmsh

        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
    except Exception as error:
        reply(replies, str(error), succeeded=False)
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C stops.
    reply(replies, None)
    completed = 42  # Not 0, which is how the command Exit of a .geo leaves.
    while True:
        if os.fork() == 0:
            serve(gmsh, calls, replies)
            os._exit(completed)
        if os.waitstatus_to_exitcode(os.wait()[1]) != completed:
            return


if __name__ == "__main__":
    main()
