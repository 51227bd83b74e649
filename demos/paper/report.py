"""Prints our values beside the published ones, saves the figures, and fails if a value is off.

Every experiment takes ``--quick``, which leaves out its slow parts.
"""

import sys
from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure
from mpi4py import MPI

QUICK = "--quick" in sys.argv
FOLDER = Path("results/paper")
_SPEAKS = MPI.COMM_WORLD.rank == 0
failures = []


def heading(text):
    if _SPEAKS:
        print(f"\n{text}\n{'':46}{'ours':>14}{'published':>14}", flush=True)


def beside(label, ours, published=None, remark="", digits=6):
    """A value that need not agree: it depends on roundoff, or on rules the paper leaves open."""
    if _SPEAKS:
        numbers = "".join(" " * 14 if x is None else f"{x:14.{digits}g}" for x in (ours, published))
        print(f"{label:46}{numbers}  {remark}".rstrip(), flush=True)


def _judge(label, ours, published, passed, rule, digits=6):
    beside(label, ours, published, f"{'ok ' if passed else 'OFF'} {rule}", digits)
    if not passed:
        failures.append(label)


def agree(label, ours, published, rel=2e-3, digits=6):
    passed = abs(ours - published) <= rel * abs(published)
    _judge(label, ours, published, passed, f"to {rel:g}", digits)


def within_factor(label, ours, published, factor):
    passed = published / factor <= ours <= published * factor
    _judge(label, ours, published, passed, f"to a factor of {factor:g}")


def at_most(label, ours, limit, published=None):
    _judge(label, ours, published, ours <= limit, f"at most {limit:g}")


@contextmanager
def figure(name, **settings):
    """Axes with these settings and a legend, saved at the end of the block."""
    page = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes = page.add_subplot(**settings)
    yield axes
    axes.grid(alpha=0.3)
    axes.legend()
    if _SPEAKS:
        FOLDER.mkdir(parents=True, exist_ok=True)
        page.savefig(FOLDER / f"{name}.png", dpi=130)


def picture(u, name, **options):
    if not QUICK:
        u.plot(FOLDER / f"{name}.png", **options)


def evaluations(u):
    return sum(step.evaluations for step in u.history)


def finish():
    if failures:
        sys.exit(f"Off: {'; '.join(failures)}")
