"""The compilation of UFL forms, made robust against the state of the cache on disk.

FFCx takes a form's C file for a lock, and marks the end of the compilation with a second file. A
run that is interrupted in between would block all later ones. So each form has a folder of its
own, under a lock of the operating system, which ends with the process that holds it.
"""

import atexit
import fcntl
import hashlib
import logging
import os
import shutil
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import ufl
from dolfinx import fem, jit

from dolfinx_pwdg.tools.parallel import shared_errors

# A process waits this many seconds for another that compiles the same form. The wait is bounded
# because the other may be suspended.
_LONGEST_WAIT = 60.0


def compiled_form(
    comm: MPI.Comm, form: ufl.Form, dtype: type = np.complex128, flags: Sequence[str] = ()
) -> Any:
    """Compile a UFL form as ``fem.form`` does, but survive a broken cache. Collective.

    Args:
        comm: The ranks that compile together. They include those of the form's mesh.
        form: The form.
        dtype: The type of its scalars.
        flags: The flags for the C compiler, if they are not to be those of DOLFINx.

    Raises:
        RuntimeError: If there is no compiler, or no folder can hold the result.
    """
    options: dict[str, Any] = {"cffi_extra_compile_args": list(flags)} if flags else {}

    def compile_in(folder: Path) -> None:
        handlers = logging.root.handlers
        try:
            # FFCx looks for the finished module once for each second of its timeout.
            own = options | {"cache_dir": folder, "timeout": 1}
            jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": dtype}, own)
        finally:
            logging.root.handlers = handlers  # FFCx puts them back only if it succeeds.

    # Rank 0 goes first, so that the ranks that share its disk need only load.
    for turn in (comm.rank == 0, comm.rank > 0):
        with shared_errors(comm):
            if turn:
                name = hashlib.sha256(f"{form.signature()} {options}".encode()).hexdigest()[:32]
                folder = _anywhere(name, compile_in)
    return fem.form(form, dtype=dtype, jit_options=options | {"cache_dir": folder})


def _anywhere(name: str, compile_in: Callable[[Path], None]) -> Path:
    """Compile in DOLFINx's cache, or else in a temporary folder, and return the folder used."""
    usual = jit.get_options()["cache_dir"]
    for temporary in (False, True):
        try:
            folder = (_temporary_folder() if temporary else usual / "dolfinx_pwdg") / name
            _in_folder(folder, compile_in)
            return folder
        except Exception as error:
            # Any other error is a fault of the form, which another folder would not cure.
            if not (isinstance(error, OSError | ImportError) or _is_from_compiler(error)):
                raise
            failure = error
    raise RuntimeError(
        "A graded material, a VolumeSource or a Coupled form needs DOLFINx to compile a form, "
        f"which failed ({failure}). {_cure(failure, usual)}"
    ) from failure


def _is_from_compiler(error: Exception) -> bool:
    """Tell whether this is the error that FFCx lets through when the C compiler fails."""
    return type(error).__name__ == "VerificationError"


def _in_folder(folder: Path, compile_in: Callable[[Path], None]) -> None:
    """Load a finished form, or clear away what a failure has left and compile it."""
    folder.mkdir(parents=True, exist_ok=True)
    if _is_finished(folder):
        with suppress(OSError, ImportError):
            return compile_in(folder)
    with _locked(folder) as alone:
        if _is_finished(folder):  # The process that held the lock may have compiled it.
            with suppress(OSError, ImportError):
                return compile_in(folder)
        # Without a lock, the files may be those of a process that is still at work.
        for path in folder.glob("libffcx*") if alone else ():
            path.unlink(missing_ok=True)
        return compile_in(folder)


def _is_finished(folder: Path) -> bool:
    marks = [source.with_suffix(".c.cached") for source in folder.glob("*.c")]
    return bool(marks) and all(mark.exists() for mark in marks)


@contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Keep other processes out of a folder, and yield False if its file system has no locks."""
    with (folder / "lock").open("a") as file:
        deadline, alone = time.monotonic() + _LONGEST_WAIT, None
        while alone is None:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                alone = True
            except BlockingIOError:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(0.05)
            except OSError:
                alone = False
        yield alone


@cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="dolfinx_pwdg_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _cure(error: Exception, usual: Path) -> str:
    """Advise the user on a compilation that has failed in a temporary folder too."""
    other_folder = "Set XDG_CACHE_HOME to a folder with free space, in which programs may run."
    if not _is_from_compiler(error):
        return f"Neither {usual} nor a temporary folder can hold it. {other_folder}"
    compiler = (os.getenv("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    if not shutil.which(compiler):
        return f"There is no program {compiler}. Install a C compiler, or name yours in CC."
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        return "Install the Python headers; on Debian or Ubuntu they are in python3-dev."
    return (
        f"The compiler {compiler} has printed the reason. If that is a full disk, free some space "
        "or set XDG_CACHE_HOME and TMPDIR to folders that have it."
    )
