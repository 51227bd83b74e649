"""The history of an iteration, shown as it grows if the run is long."""

import time
from dataclasses import replace

from mpi4py import MPI

from dolfinx_pwdg.reporting import FALLBACK, report, take_fallbacks
from dolfinx_pwdg.solution.solution import Step

# A run shorter than this needs no sign of life, and a longer one should not flood the terminal.
_QUIET_SECONDS = 10.0
_SECONDS_BETWEEN_LINES = 2.0


def with_fallbacks(step: Step) -> Step:
    """The step, with the latest fall-backs between solvers added to its reason."""
    notes = [note for note in take_fallbacks() if note not in step.reason]
    return replace(step, reason="; ".join(filter(None, [step.reason, *notes])))


class Progress:
    """Collects steps and logs them. Once a run has lasted a while, some are shown unasked."""

    def __init__(self, comm: MPI.Comm, task: str) -> None:
        self.steps: list[Step] = []
        self._task, self._comm = task, comm
        self._next_line = time.monotonic() + _QUIET_SECONDS

    def record(self, step: Step) -> None:
        """Add a step, with the fall-backs that it took."""
        self.steps.append(with_fallbacks(step))
        if due := time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
        error = "" if step.error is None else f", estimated error {step.error:.1e}"
        report(
            self._comm,
            f"{self._task}: step {len(self.steps)}, {step.dim} coefficients, relative residual "
            f"{step.relative_residual:.2e}{error}",
            by_default=due,
        )

    def conclude(self, reason: str, evaluations: int = 0) -> None:
        """Let the last step say why the run stopped, and count some further solves with it."""
        last = self.steps[-1]
        _, marker, notes = last.reason.partition(FALLBACK)
        reason = f"{reason}; {marker}{notes}" if marker else reason
        evaluations += last.evaluations
        self.steps[-1] = with_fallbacks(replace(last, reason=reason, evaluations=evaluations))
