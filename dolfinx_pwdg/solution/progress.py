"""The history of an iteration, shown as it grows if the run is long."""

import sys
import time

from mpi4py import MPI

from dolfinx_pwdg.solution.solution import Step

_QUIET_SECONDS = 10.0
_SECONDS_BETWEEN_LINES = 2.0


class Progress:
    """Collects steps. Once a run has lasted a while, rank 0 reports them on standard error."""

    def __init__(self, comm: MPI.Comm, task: str) -> None:
        self.steps: list[Step] = []
        self._task, self._speaks = task, comm.rank == 0
        self._next_line = time.monotonic() + _QUIET_SECONDS

    def record(self, step: Step) -> None:
        """Add a step."""
        self.steps.append(step)
        if self._speaks and time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
            error = "" if step.error is None else f", estimated error {step.error:.1e}"
            print(
                f"{self._task}: step {len(self.steps)}, {step.dim} coefficients, relative residual "
                f"{step.relative_residual:.2e}{error}",
                file=sys.stderr,
                flush=True,
            )
