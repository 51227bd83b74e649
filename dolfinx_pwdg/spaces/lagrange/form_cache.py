"""Compiling UFL forms, whatever state the cache on disk is in.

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
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from mpi4py import MPI

import ufl
from dolfinx import fem, jit

from dolfinx_pwdg.tools.parallel import shared_errors

# Another process is given this many seconds to compile the same form, since it may be suspended.
_LONGEST_WAIT = 60.0
# Seconds between two attempts to take the lock.
_GLANCE = 0.05


def compiled_kernels(comm: MPI.Comm, form: ufl.Form, flags: list[str]) -> Any:
    """The result of ``jit.ffcx_jit`` for a real form, with these flags for C. Collective."""
    return _on_all_ranks(comm, form, np.float64, {"cffi_extra_compile_args": flags})[0]


def compiled_form(comm: MPI.Comm, form: ufl.Form) -> Any:
    """The result of ``fem.form`` for a complex form, whose mesh is on ranks of comm. Collective."""
    folder = _on_all_ranks(comm, form, np.complex128, {})[1]
    return fem.form(form, dtype=np.complex128, jit_options={"cache_dir": folder})


def _on_all_ranks(
    comm: MPI.Comm, form: ufl.Form, scalar: type, options: dict[str, Any]
) -> tuple[Any, Path]:
    """The compiled form, and the folder from which this rank has loaded it."""

    def compile_in(folder: Path) -> tuple[Any, Path]:
        handlers = logging.root.handlers
        try:
            # FFCx looks for the finished module once for each second of its timeout.
            own = options | {"cache_dir": folder, "timeout": 1}
            return jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": scalar}, own), folder
        finally:
            logging.root.handlers = handlers  # FFCx puts them back only if it succeeds.

    # Rank 0 goes first, so that the ranks that share its disk need only load.
    for turn in (comm.rank == 0, comm.rank > 0):
        with shared_errors(comm):
            if turn:
                name = hashlib.sha256(f"{form.signature()} {options}".encode()).hexdigest()[:32]
                result = _anywhere(name, compile_in)
    return result


def _anywhere[T](name: str, compile_in: Callable[[Path], T]) -> T:
    """Compile in DOLFINx's cache, or else in a temporary folder."""
    usual = jit.get_options()["cache_dir"]
    with suppress(OSError, ImportError, cffi.VerificationError):
        return _in_folder(usual / "dolfinx_pwdg" / name, compile_in)
    try:
        return _in_folder(_temporary_folder() / name, compile_in)
    except (OSError, ImportError, cffi.VerificationError) as error:
        raise RuntimeError(
            "A graded material, a VolumeSource or a Coupled form needs DOLFINx to compile a form, "
            f"which failed ({error}). {_cure(error, usual)}"
        ) from error


def _in_folder[T](folder: Path, compile_in: Callable[[Path], T]) -> T:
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
    """Keep other processes out of a folder. Yields False on a file system that has no locks."""
    with (folder / "lock").open("a") as file:
        deadline, alone = time.monotonic() + _LONGEST_WAIT, None
        while alone is None:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                alone = True
            except BlockingIOError:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(_GLANCE)
            except OSError:
                alone = False
        yield alone


@cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="dolfinx_pwdg_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _cure(error: Exception, usual: Path) -> str:
    """What to do about a compilation that has failed in a temporary folder too."""
    other_folder = "Set XDG_CACHE_HOME to a folder with free space, in which programs may run."
    if not isinstance(error, cffi.VerificationError):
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
