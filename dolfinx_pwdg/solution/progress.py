"""This module records the history of an iteration, and shows it as it grows in a long run."""

import math
from dataclasses import replace

from mpi4py import MPI

from dolfinx_pwdg.solution.solution import Step
from dolfinx_pwdg.tools.progress_bar import ProgressBar
from dolfinx_pwdg.tools.reporting import FALLBACK, report, show_during_call, take_fallbacks


def with_fallbacks(step: Step) -> Step:
    """Return the step with the latest fall-backs between solvers added to its reason."""
    notes = [note for note in take_fallbacks() if note not in step.reason]
    return replace(step, reason="; ".join(filter(None, [step.reason, *notes])))


class Progress:
    """A progress collects and logs steps, and shows the latest until the library's call ends.

    Args:
        comm: The ranks of the run.
        task: The name of the run, which the log and the progress bar show.
        goal: The estimated error, or else the relative residual, at which the run will stop. The
            bar then shows the share of the goal's digits that have been reached.
    """

    def __init__(self, comm: MPI.Comm, task: str, goal: float | None = None) -> None:
        self.steps: list[Step] = []
        self._task, self._comm = task, comm
        digits = None if goal is None else _digits(goal)
        self._bar = show_during_call(ProgressBar(task, digits, "first step"))

    def record(self, step: Step) -> None:
        """Add a step, with the fall-backs that it took."""
        self.steps.append(with_fallbacks(step))
        level = step.relative_residual if step.error is None else step.error
        self._bar.advance(
            f"step {len(self.steps)}, {step.dim:,} unknowns, "
            f"{'residual' if step.error is None else 'estimated error'} {level:.1e}",
            max(_digits(level) - self._bar.done, 0),
        )
        error = "" if step.error is None else f", estimated error {step.error:.1e}"
        report(
            self._comm,
            f"{self._task}: step {len(self.steps)}, {step.dim} coefficients, relative residual "
            f"{step.relative_residual:.2e}{error}; {step.functions}",
        )

    def conclude(self, reason: str, evaluations: int = 0) -> None:
        """Let the last step say why the run stopped, and add ``evaluations`` to its solves."""
        last = self.steps[-1]
        _, marker, notes = last.reason.partition(FALLBACK)
        reason = f"{reason}; {marker}{notes}" if marker else reason
        evaluations += last.evaluations
        self.steps[-1] = with_fallbacks(replace(last, reason=reason, evaluations=evaluations))


def _digits(error: float) -> float:
    """Return the number of correct digits at a relative error, between 0 and 16."""
    return -math.log10(max(error, 1e-16)) if error < 1 else 0.0
