"""This module prints results, help, and one-line warnings and errors, once for all ranks."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, TextIO

from mpi4py import MPI

from dolfinx_pwdg.tools.errors import ConvergenceError

_SPEAKS = MPI.COMM_WORLD.rank == 0


class Parser(argparse.ArgumentParser):
    """A parser that prints on rank 0 only, and refuses bad flags in one line with status 2."""

    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse as argparse does, but take ``-iwt`` for a value and not for a flag."""
        words = list(sys.argv[1:] if args is None else args)
        while "-iwt" in words[1:]:
            place = words.index("-iwt", 1)
            words[place - 1 : place + 1] = [f"{words[place - 1]}=-iwt"]
        return super().parse_known_args(words, namespace)

    def print_help(self, file: Any = None) -> None:
        """Print the help on rank 0."""
        _print(self.format_help().rstrip(), file or sys.stdout)

    def error(self, message: str) -> NoReturn:
        """Print the message on rank 0, and exit with status 2 on every rank."""
        self.exit(2, f"error: {message}. See {self.prog} --help.\n" if _SPEAKS else None)


def say(label: str, text: object) -> None:
    """Print one row of the results."""
    _print(f"{label:18} {text}", sys.stdout)


def _print(text: str, stream: TextIO) -> None:
    """Print on rank 0. If the reader has gone, as ``head`` does, the job goes on in silence."""
    if not _SPEAKS:
        return
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def plain_messages() -> Iterator[None]:
    """Give warnings as one line, and end with one line and the status 1 if the job is refused.

    The library raises its errors and warnings on every rank, so one report is enough.
    """

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        _print(f"warning: {_one_line(message)}", sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except (ValueError, OSError, ConvergenceError) as error:
            raise SystemExit(f"error: {_one_line(error)}" if _SPEAKS else 1) from None


def _one_line(message: object) -> str:
    if isinstance(message, OSError) and message.filename:
        return f"{message.filename}: {message.strerror}."
    return " ".join(str(message).split())
