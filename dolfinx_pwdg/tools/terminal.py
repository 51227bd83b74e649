"""These functions tell whether standard error goes to a terminal, a notebook or elsewhere."""

import os
import sys
from contextlib import suppress
from pathlib import Path

# These programs of MPICH, Open MPI and Slurm start ranks and pass their output on.
_LAUNCHERS = ("mpirun", "mpiexec", "hydra_pmi_proxy", "orterun", "prterun", "prte", "srun")


def in_notebook() -> bool:
    """Return whether this process is a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def terminal_columns() -> int:
    """Return the width of the terminal that shows standard error, or 0 if there is none."""
    with suppress(OSError, ValueError, AttributeError):  # No file behind it, or no /proc.
        stream = sys.stderr.fileno()
        if os.isatty(stream):
            return _columns(stream)
        target = _behind_launcher(os.readlink(f"/proc/self/fd/{stream}"))
        if target.startswith(("/dev/pts/", "/dev/tty")):
            terminal = os.open(target, os.O_WRONLY | os.O_NOCTTY | os.O_NONBLOCK)
            try:
                return _columns(terminal)
            finally:
                os.close(terminal)
    return 0


def _columns(terminal: int) -> int:
    """Return the width of a terminal, or the customary 80 if it reports none."""
    return os.get_terminal_size(terminal).columns or 80


def _behind_launcher(target: str) -> str:
    """Follow the pipe ``target`` through the MPI launcher, and return where its output ends up.

    A rank never sees the terminal itself, so only its ancestors tell a terminal from a log file.
    """
    process = Path("/proc", str(os.getppid()))
    while target.startswith("pipe:"):
        own = os.readlink(process / "fd" / "2")
        name, _, status = (process / "stat").read_text().partition("(")[2].rpartition(")")
        # A wrapper such as `time` shares the pipe. Any other program reads it for its own ends.
        if own != target and not name.startswith(_LAUNCHERS):
            break
        target, process = own, Path("/proc", status.split()[1])
    return target
