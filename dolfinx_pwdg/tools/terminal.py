"""Where a run's standard error ends up: on a terminal, in a notebook, or elsewhere."""

import os
import sys
from contextlib import suppress
from pathlib import Path

# The programs of MPICH, Open MPI and Slurm that start ranks and pass their output on.
_LAUNCHERS = ("mpirun", "mpiexec", "hydra_pmi_proxy", "orterun", "prterun", "prte", "srun")
# For a terminal that does not tell its width.
_USUAL_COLUMNS = 80


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def terminal_columns() -> int:
    """The width of the terminal that shows standard error, or 0 if there is none."""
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
    return os.get_terminal_size(terminal).columns or _USUAL_COLUMNS


def _behind_launcher(target: str) -> str:
    """Where mpirun writes what arrives at ``target``, if that is its pipe from this rank.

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
