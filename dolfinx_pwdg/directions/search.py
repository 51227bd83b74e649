"""This module evaluates J and keeps the best point, for both optimisers of the directions."""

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

# An optimiser turns an angle by at most this many radians in a step (for the trust-region method,
# in its first step), since the linear model of a wave fails for larger turns.
LARGEST_TURN = 0.5
# A search ends when a step changes J by less than this fraction.
_STATIONARY = 1e-11
# A relative residual below this is roundoff, so no step can improve on it.
_ROUNDOFF = 4e-15
# Below this relative residual convergence is quadratic, so a step that does not halve J shows that
# the search has reached roundoff.
_NEAR_ROUNDOFF = 1e-12


class Finished(Exception):
    """This exception ends a search; its argument gives the reason."""


class Search:
    """The state of one descent of the skeleton residual J. All methods are collective.

    Args:
        model: The problem.
        parameters: The unknowns of the descent, with the space from which it starts.
        method: The method that determines the coefficients for given directions.
        options: Options for PETSc's linear solver.
        budget: The largest number of solves, including the first.
        progress: The record, which gains a step for each decrease of J.

    Attributes:
        best: The solve with the least J so far.
        x: The parameters of that solve.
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
        """Return J at x, or infinity if the solve fails, and keep x if it is the best so far.

        Raises:
            Finished: If the budget is spent, J is stationary, or the residual is at roundoff.
        """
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
