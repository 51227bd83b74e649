"""This module holds the loop that solves, estimates the error, and improves the space."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.refinement.causes import (
    amplification_advice,
    is_beside_cut_off,
    is_static,
    stall_advice,
)
from dolfinx_pwdg.refinement.periods import with_matching_corners
from dolfinx_pwdg.refinement.run import RESONANT, Attempt, Plan, Run
from dolfinx_pwdg.refinement.strategies import strategies
from dolfinx_pwdg.solution.progress import Progress
from dolfinx_pwdg.solution.solution import Solution, step_of
from dolfinx_pwdg.tools.errors import ConvergenceError, TooLargeError
from dolfinx_pwdg.tools.parallel import one_blas_thread, warn_once
from dolfinx_pwdg.tools.reporting import fall_back, first_sentence, report

# A run that still gains, but only slowly, ends after this many solves.
_MOST_SOLVES = 25
# A run has stalled when this many solves in a row fail to halve the error.
_PATIENCE = 3
# From this amplification of a residual on, the problem counts as singular.
_SINGULAR = 1e11
# Two estimates of one amplification differ by less than this factor, since they come from a few
# random probes.
_STEADY = 4.0
# A run that stalls below this error has met roundoff, and no other space would do better.
_ROUNDOFF = 1e-12


class _OutOfReach(ConvergenceError):
    """This error says that the problem itself is at fault, so that no other space is tried."""


@one_blas_thread()
def solve_to_tolerance(model: Model, run: Run) -> list[Solution]:
    """Return solutions whose estimated relative L2 error is below the tolerance. Collective.

    Each of the `strategies` takes over if the one before it fails.
    """
    progress, tried = Progress(model.comm, "solve", run.tol), list[tuple[float, Solution]]()
    model = with_matching_corners(model)
    choices = strategies(model, run)
    try:
        for choice, following in pairwise(choices):
            try:
                return _iterate(model, choice.first, run, progress, tried)
            except _OutOfReach:
                raise
            except ConvergenceError as error:
                fall_back(model.comm, choice.name, following.name, first_sentence(error))
        return _iterate(model, choices[-1].first, run, progress, tried)
    except ConvergenceError as error:
        too_large = isinstance(error, TooLargeError)
        if too_large and not tried and run.size_limit == np.inf:
            raise
        least, best = min(tried, key=lambda pair: pair[0], default=(None, None))
        reached = f"; the least estimated error was {least:.1e}" if best else ""
        if least is not None and least <= run.tol:
            reached += ", but a richer space did not confirm it"
        cause = f"The next space is too large. {error}" if too_large else error
        raise (TooLargeError if too_large else ConvergenceError)(
            f"Could not reach tol={run.tol:g}{reached}. {cause}",
            best and replace(best, history=progress.steps),
        ) from None


def _iterate(
    model: Model,
    first: Callable[[], Plan],
    run: Run,
    progress: Progress,
    tried: list[tuple[float, Solution]],
) -> list[Solution]:
    """Improve one kind of space. Each failed attempt adds its error and a solution to ``tried``."""
    start = first()
    plan, errors, last, peak = start, list[float](), None, 0.0
    while True:
        attempt = plan.solve(run)
        progress.record(step_of(attempt.solutions[0], error=attempt.error))
        if attempt.error <= run.tol and _hides_no_resonance(attempt, last, run.tol):
            progress.conclude("the tolerance is met")
            for message in attempt.idle:
                # A user who has not chosen the space could not know, so the log alone tells.
                report(model.comm, message) if run.waves is None else warn_once(message)
            if run.recent is not None:
                # A space that fails once has met a resonance; twice running, it is too small.
                failed_once = plan is not start and len(run.recent) < 2
                run.recent[:] = [start, plan] if failed_once else [plan]
            return [replace(solution, history=progress.steps) for solution in attempt.solutions]
        tried.append((attempt.error, attempt.solutions[0]))
        # Coarser spaces that damped a resonance understated their errors, so those do not count.
        if attempt.amplification > max(_STEADY * peak, attempt.trusted):
            errors.clear()
        errors.append(attempt.error)
        last, peak = attempt, max(peak, attempt.amplification)
        _stop_if_stalled(model, run, errors, attempt)
        plan = attempt.richer() if attempt.error <= run.tol else attempt.improved()


def _hides_no_resonance(attempt: Attempt, last: Attempt | None, tol: float) -> bool:
    """Whether the amplification of a solve is that of the problem, and not set by its space.

    A space that damps a resonance amplifies residuals in inverse proportion to its own error. So a
    large amplification counts only if it stays the same while the space gets much better.
    """
    if attempt.amplification < min(attempt.trusted, _SINGULAR):
        return True
    if last is None or attempt.amplification >= _SINGULAR:
        return False
    # The error may also fall for a local cause, so the space must have gained digits everywhere.
    gained = attempt.trusted > min(_STEADY**2 * last.trusted, RESONANT / 2)
    much_better = last.error <= tol or (gained and attempt.error < last.error / _STEADY**2)
    return much_better and 1 / _STEADY < last.amplification / attempt.amplification < _STEADY


def _stop_if_stalled(model: Model, run: Run, errors: list[float], attempt: Attempt) -> None:
    """Raise a `ConvergenceError` with advice, if the ``errors`` so far have stopped falling."""
    patience = 1 if min(errors) < _ROUNDOFF else _PATIENCE
    stalled = min(errors[-patience:]) > min(errors[:-patience], default=np.inf) / 2
    if not stalled and len(errors) < _MOST_SOLVES and attempt.amplification < _SINGULAR:
        return
    if attempt.amplification > RESONANT:
        # Where the problem is only ill-conditioned, another kind of space may have the digits.
        regular = is_static(model, attempt.amplification) or is_beside_cut_off(model)
        advice = amplification_advice(model, attempt.amplification)
        raise (ConvergenceError if regular else _OutOfReach)(advice)
    if min(errors) < 100 * _ROUNDOFF:
        raise (_OutOfReach if min(errors) < _ROUNDOFF else ConvergenceError)(
            "Roundoff in double precision limits this problem. Ask for a larger tol."
        )
    advice = stall_advice(model, attempt.worst)
    if run.waves not in (None, "auto"):
        advice += ' The chosen local space may not hold the field there; try waves="auto".'
    raise ConvergenceError(advice)
