"""A `ProgressBar` shows on one line how far long work has got. Nothing here is collective.

Rank 0 draws it with tqdm, on a terminal or in a notebook, once the work has lasted a second. Work
within other work shares the line, so any function may open a bar whoever calls it:

    with ProgressBar("sweep", total=len(wavenumbers)) as bar:
        for k in wavenumbers:
            ...
            bar.advance(f"κ = {k:g}")
"""

import functools
import logging
import os
import sys
import threading
import time
import warnings
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, Self

from mpi4py import MPI

from dolfinx_pwdg.tools.terminal import in_notebook, terminal_columns

VARIABLE = "DOLFINX_PWDG_PROGRESS"
# No bar is drawn for work that ends within this time.
_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_DRAWINGS = 0.2
# The details come last in both formats, since a narrow terminal cuts the line short.
_WITH_TOTAL = "{desc} {percentage:3.0f}%|{bar:10}|{postfix}"
_WITHOUT_TOTAL = "{desc}{postfix}"

_INNERMOST: ContextVar["ProgressBar | None"] = ContextVar("progress bar", default=None)


class ProgressBar:
    """A context manager that shows a task while its block runs, and then erases the line.

    Args:
        task: The name of the task.
        total: The amount of work, if that is known.
        status: A few words on the state of the task.

    Attributes:
        done: The amount of work done so far.
    """

    def __init__(self, task: str, total: float | None = None, status: str = "") -> None:
        self.task, self.total, self.done, self.status = task, total, 0.0, status
        self._note = ""
        self._inner: ProgressBar | None = None
        self._painter: threading.Thread | None = None
        self._over = threading.Event()

    def advance(self, status: str = "", amount: float = 1) -> None:
        """Count an amount of work as done, and replace the status."""
        self.done, self.status, self._note = self.done + amount, status, ""

    def __enter__(self) -> Self:
        self._outer = _INNERMOST.get()
        if self._outer is not None:
            self._outer._inner = self
        elif _is_wanted():
            # A thread keeps the clock going through a long factorisation. It makes no MPI call.
            self._painter = threading.Thread(target=self._paint, args=[_tqdm()], daemon=True)
            self._painter.start()
        _INNERMOST.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _INNERMOST.set(self._outer)
        if self._outer is not None:
            self._outer._inner = None
        self._over.set()
        if self._painter is not None:
            self._painter.join()

    def _details(self) -> str:
        own = "; ".join(filter(None, [self.status, self._note]))
        if (inner := self._inner) is None:
            return own
        return " > ".join(filter(None, [own, f"{inner.task} {inner._details()}".rstrip()]))

    def _paint(self, tqdm: Any) -> None:
        start = time.monotonic()
        if self._over.wait(_QUIET_SECONDS):
            return
        with suppress(OSError):  # The terminal has gone, which is no reason to disturb the work.
            # A widget takes the place of a bar of no stated width only.
            with_total = _WITH_TOTAL.replace(":10", "") if in_notebook() else _WITH_TOTAL
            line = tqdm(
                desc=self.task,
                total=self.total,
                leave=False,
                file=sys.stdout if in_notebook() else sys.stderr,  # Jupyter shows stderr in red.
                ncols=terminal_columns() - 1 if terminal_columns() else None,
                # tqdm would hide the line on a terminal of height 0, as a container may report.
                nrows=24,
                bar_format=with_total if self.total else _WITHOUT_TOTAL,
            )
            while True:
                line.n = min(self.done, self.total or self.done)
                clock = tqdm.format_interval(time.monotonic() - start)
                line.set_postfix_str(", ".join(filter(None, [clock, self._details()])))
                if self._over.wait(_SECONDS_BETWEEN_DRAWINGS):
                    break
            line.n = self.total or 0  # A notebook would keep an unfinished bar, as a failure.
            line.close()


def note(text: str) -> None:
    """Show what the running step is doing on the innermost open bar, if there is one."""
    if (bar := _INNERMOST.get()) is not None:
        bar._note = text


def _is_wanted() -> bool:
    if MPI.COMM_WORLD.rank:
        return False
    if setting := os.getenv(VARIABLE):
        return setting.lower() not in ("0", "false", "no", "off")
    # A user who has configured the logger wants its lines, or silence, in place of a bar.
    logger = logging.getLogger("dolfinx_pwdg")
    if logger.level or logger.isEnabledFor(logging.INFO) or logger.manager.disable >= logging.INFO:
        return False
    return in_notebook() or terminal_columns() > 0


@functools.cache
def _tqdm() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Without ipywidgets a notebook gets text, which will do.
        from tqdm.auto import tqdm

    # Its defaults start a second thread, and make a semaphore that an aborted rank would leak.
    quiet: Any = type("tqdm", (tqdm,), {"monitor_interval": 0})
    quiet.set_lock(threading.RLock())
    return quiet
