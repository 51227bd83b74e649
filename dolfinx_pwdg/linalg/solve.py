"""From a discretisation to coefficients."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.assembly.blocks import cell_system
from dolfinx_pwdg.assembly.discretisation import Discretisation
from dolfinx_pwdg.assembly.form import Method
from dolfinx_pwdg.errors import ConvergenceError
from dolfinx_pwdg.linalg.condensation import CondensedSolver, pays_to_condense
from dolfinx_pwdg.linalg.petsc import Options, PetscSolver, chooses_solver
from dolfinx_pwdg.parallel import summed

_ROUNDOFF = 1e-14
_ACCEPTABLE_DEFECT = 1e-10
_MOST_REFINEMENTS = 6


def factorise(problem: Discretisation, method: Method, options: Options | None) -> PetscSolver:
    """A solver for A or M, which the caller must close."""
    return PetscSolver(cell_system(problem, method).to_petsc(), options)


def solve(
    problem: Discretisation, method: Method, options: Options | None
) -> tuple[Array, Array, PetscSolver | CondensedSolver]:
    """The coefficients c and the residual ``R Φ c − g``, with a column for each excitation.

    The solver that found them comes third, for more loads; the caller must close it.
    """
    if method == "galerkin" and not chooses_solver(options) and pays_to_condense(problem):
        try:
            with closed_on_error(CondensedSolver(problem, options)) as condensed:
                coefficients, residual, defect = refined_solve(problem, method, condensed)
            if defect < _ACCEPTABLE_DEFECT:
                return coefficients, residual, condensed
            condensed.close()
        except ConvergenceError:
            pass  # The full system is slower, but it has the last word.
    with closed_on_error(factorise(problem, method, options)) as solver:
        return *refined_solve(problem, method, solver)[:2], solver


@contextmanager
def closed_on_error[S: (PetscSolver, CondensedSolver)](solver: S) -> Iterator[S]:
    """Close the solver only if the block fails."""
    try:
        yield solver
    except Exception:
        solver.close()
        raise


def refined_solve(
    problem: Discretisation, method: Method, solver: PetscSolver | CondensedSolver
) -> tuple[Array, Array, float]:
    """Solve with iterative refinement: the coefficients, the residual, and the relative defect.

    The defect ``f − A c`` is taken from the traces rather than the matrix. That removes the errors
    of condensation, and those that forming M squares.
    """

    def norms(vectors: Array) -> Array:
        return np.sqrt(summed(problem.comm, (np.abs(vectors) ** 2).sum(axis=0)))

    def assess(coefficients: Array) -> tuple[Array, Array, float]:
        residual = problem.residual(coefficients)
        defects = -problem.tested(residual, method)
        return residual, defects, float((norms(defects) / scales).max())

    loads = problem.tested(problem.data, method)
    scales = np.maximum(norms(loads), np.finfo(float).tiny)
    coefficients = solver.solve(loads)
    residual, defects, defect = assess(coefficients)
    for _ in range(_MOST_REFINEMENTS if solver.direct and problem.space.basis != "raw" else 0):
        if defect < _ROUNDOFF:
            break
        trial, previous = coefficients + solver.solve(defects), defect
        outcome = assess(trial)
        if outcome[2] < previous:
            coefficients, (residual, defects, defect) = trial, outcome
        if not defect < previous / 10:
            break
    return coefficients, residual, defect
