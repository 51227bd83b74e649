"""What the two optimisers share: evaluating J, and keeping the best point."""

import numpy as np

from dolfinx_pwdg.directions.linearisation import Linearisation
from dolfinx_pwdg.directions.parameters import Parameters
from dolfinx_pwdg.forms.cells.form import Method
from dolfinx_pwdg.linalg.petsc import Options
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.solution.progress import Progress
from dolfinx_pwdg.solution.solution import step_of
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.errors import ConvergenceError

# A relative change of J below this ends a search.
_STATIONARY = 1e-11
# Relative residuals. Below the first nothing can be gained; below the second, a step that does not
# halve J has met roundoff too, since convergence there is quadratic.
_ROUNDOFF, _NEAR_ROUNDOFF = 4e-15, 1e-12


class Finished(Exception):
    """The search is over; the argument says why."""


class Search:
    """A descent of J from the space of ``parameters``. Everything is collective.

    Attributes:
        best: The solve with the least J so far, at the parameters ``x``.
    """

    def __init__(
        self,
        model: Model,
        parameters: Parameters,
        method: Method,
        options: Options | None,
        budget: int,
        progress: Progress,
    ) -> None:
        self.parameters, self.comm = parameters, model.comm
        self._model, self._method, self._options = model, method, options
        self._budget, self._progress = budget - 1, progress
        self._unrecorded = 0
        self.x = np.clip(0, parameters.lower, parameters.upper)
        self.best = self._solve(self.x)
        progress.record(step_of(self.best.solution, reason="start"))

    def _solve(self, x: Array) -> Linearisation:
        return Linearisation(self._model, self.parameters.moved(x), self._method, self._options)

    def evaluate_at(self, x: Array) -> float:
        """J at x, which becomes the best point if that is less than before."""
        level = self.best.solution.relative_residual
        if self._budget <= 0:
            raise Finished("max_evaluations reached")
        self._budget, self._unrecorded = self._budget - 1, self._unrecorded + 1
        try:
            trial = self._solve(x)
        except ConvergenceError:
            return np.inf
        gain = 1 - trial.solution.residual / self.best.solution.residual
        if gain > 0:
            self.best, trial, self.x = trial, self.best, x
            self._progress.record(step_of(self.best.solution, evaluations=self._unrecorded))
            self._unrecorded = 0
        trial.close()
        if self.best.solution.relative_residual < _ROUNDOFF or (
            level < _NEAR_ROUNDOFF and gain < 0.5
        ):
            raise Finished("the residual is at roundoff")
        if abs(gain) < _STATIONARY:
            raise Finished("J is stationary")
        return (self.best if gain > 0 else trial).solution.residual

    def close(self, reason: str) -> None:
        """Free the factorisation, and note why the search stopped."""
        self.best.close()
        self._progress.conclude(reason, self._unrecorded)
