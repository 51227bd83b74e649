"""Solving to a tolerance: estimate the error, then add waves, grade corners or halve cells."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from dolfinx_pwdg.assembly.discretisation import Discretisation
from dolfinx_pwdg.assembly.form import Method
from dolfinx_pwdg.errors import ConvergenceError
from dolfinx_pwdg.linalg.condensation import CondensedSolver
from dolfinx_pwdg.linalg.petsc import Options
from dolfinx_pwdg.linalg.solve import solve
from dolfinx_pwdg.memory import TooLargeError
from dolfinx_pwdg.parallel import one_blas_thread
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import Source
from dolfinx_pwdg.reporting import fall_back
from dolfinx_pwdg.solution.progress import Progress
from dolfinx_pwdg.solution.solution import Solution, solutions
from dolfinx_pwdg.tolerance.estimate import Estimate, estimate_error
from dolfinx_pwdg.tolerance.plan import Plan
from dolfinx_pwdg.tolerance.resolution import require_size
from dolfinx_pwdg.userdata import where

_MOST_SOLVES = 25
# A run has stalled when this many solves in a row fail to halve the error.
_PATIENCE = 3
# Amplifications from which the condensed solver is too rough to measure them, from which a
# coarse space may understate them, and from which the problem counts as singular.
_DELICATE, _RESONANT, _SINGULAR = 1e4, 1e5, 1e11
_BEST_POSSIBLE = 1e-14
# Away from resonances the amplification is below 20. On one it was above 4e-4 / tol in all trials.
_ORDINARY, _BLURRED = 25.0, 1e-4


@dataclass(frozen=True)
class Run:
    """What a user has asked of `solve_to_tolerance`."""

    cases: list[list[Source]]
    tol: float
    method: Method
    options: Options | None
    size_limit: float


@one_blas_thread()
def solve_to_tolerance(model: Model, run: Run) -> list[Solution]:
    """Solutions whose estimated relative L2 error is below the tolerance. Collective."""
    aim = max(run.tol, _BEST_POSSIBLE)
    plan, progress = Plan.first(model, run.cases, aim), Progress(model.comm, "solve")
    # The jumps of a coarse space damp a resonance, until it amplifies only so much.
    trusted = np.clip(_BLURRED / aim, _ORDINARY, _RESONANT)
    errors: list[float] = []
    amplification = 0.0
    best: list[Solution] = []

    def failure(cause: str, kind: type[ConvergenceError] = ConvergenceError) -> ConvergenceError:
        found = replace(best[0], history=progress.steps) if best else None
        reached = f"; the least estimated error was {min(errors):.1e}" if errors else ""
        return kind(f"Could not reach tol={run.tol:g}{reached}. {cause}", found)

    while True:
        try:
            found, estimate = _solve(plan, run, condense=amplification < _DELICATE)
        except TooLargeError as error:
            if not best and run.size_limit == np.inf:
                raise
            raise failure(f"The next space is too large. {error}", TooLargeError) from None
        except ConvergenceError as error:
            raise failure(f"{error} The wavenumber may be at a resonance of the domain.") from None
        progress.record(found[0].step(error=estimate.error))
        settled = estimate.amplification < np.clip(4 * amplification, trusted, _SINGULAR)
        amplification = estimate.amplification
        if estimate.error <= run.tol and settled:
            progress.conclude("the tolerance is met")
            return [replace(solution, history=progress.steps) for solution in found]
        best = found if estimate.error <= min(errors, default=np.inf) else best
        errors.append(estimate.error)
        if cause := _why_give_up(errors, estimate):
            raise failure(cause)
        if estimate.error <= run.tol:
            plan = replace(plan, digits=plan.digits + 3)
        else:
            plan = plan.improved(estimate, found[0].cell_ranks, aim)


def _solve(plan: Plan, run: Run, *, condense: bool) -> tuple[list[Solution], Estimate]:
    require_size(space := plan.space(), run.size_limit)
    discretisation = Discretisation(plan.model, space, run.cases, local_scale=True)
    coefficients, residual, solver = solve(
        discretisation, run.method, run.options, condense=condense
    )
    with closing(solver):
        estimate = estimate_error(discretisation, run.method, coefficients, residual, solver)
    if isinstance(solver, CondensedSolver) and estimate.amplification > _DELICATE:
        fall_back(discretisation.comm, "the condensed LU", "plain LU", "a resonance is near")
        return _solve(plan, run, condense=False)
    return solutions(discretisation, coefficients, residual), estimate


def _why_give_up(errors: list[float], estimate: Estimate) -> str:
    at_roundoff = estimate.near < (10 * _BEST_POSSIBLE) ** 2
    patience = 1 if at_roundoff else _PATIENCE
    stalled = min(errors[-patience:]) > min(errors[:-patience], default=np.inf) / 2
    if not stalled and len(errors) < _MOST_SOLVES and estimate.amplification < _SINGULAR:
        return ""
    if estimate.amplification > _RESONANT:
        return (
            "The wavenumber is at or very near an interior resonance, where the solution is not "
            f"unique: errors are amplified {estimate.amplification:.0e} times. Shift the "
            "wavenumber, or add loss to a wall or to the medium."
        )
    if min(errors) < 1e-10:
        return "Roundoff in double precision limits this problem. Ask for a larger tol."
    return (
        f"Refinement no longer reduces the error, which is largest near {where(estimate.worst)}. "
        "A corner there may be too singular for double precision, or data there less precise than "
        "tol. Round the corner or smooth the data, or ask for a larger tol."
    )
