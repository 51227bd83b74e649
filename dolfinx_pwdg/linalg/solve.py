"""From a discretisation to coefficients."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dolfinx_pwdg.forms.cells.blocks import cell_system
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.forms.cells.form import Method
from dolfinx_pwdg.linalg.condensation import CondensedSolver
from dolfinx_pwdg.linalg.petsc import Options, PetscSolver, chooses_solver, factorises
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.errors import ConvergenceError, TooLargeError
from dolfinx_pwdg.tools.parallel import summed
from dolfinx_pwdg.tools.reporting import fall_back, first_sentence, report

# The relative defect ‖f − A c‖ / ‖f‖ at which there is nothing left to gain.
_ROUNDOFF = 1e-14
# A condensed solve that ends above this has stalled, and a surer solver takes over.
_ACCEPTABLE_DEFECT = 1e-10
# A refinement must gain a digit and usually gains many, so this is only a backstop.
_MOST_REFINEMENTS = 6
# GCR keeps two vectors a step. This is a few times what it needs on an ordinary DtN circle.
_MOST_ITERATIONS = 60


def factorise(
    discretisation: Discretisation, method: Method, options: Options | None
) -> PetscSolver:
    """A solver for A or M, which the caller must close."""
    discretisation.footprint.require(factorises(options))
    return PetscSolver(cell_system(discretisation, method).to_petsc(), options)


def solve(
    discretisation: Discretisation,
    method: Method,
    options: Options | None,
    *,
    condense: bool = True,
) -> tuple[Array, Array, PetscSolver | CondensedSolver]:
    """The coefficients c and the residual ``R Φ c − g``, with a column for each excitation.

    The solver that found them comes third, for more loads that need no great accuracy; the caller
    must close it.
    """
    condense = condense and method == "galerkin" and not chooses_solver(options)
    if condense and discretisation.footprint.pays_to_condense(discretisation.traces.ranks):
        direct = "the bordered LU" if discretisation.radiation else "the condensed LU"
        # Each way is slower than the one before, but surer.
        for bordered in (False, True) if discretisation.footprint.iterates else (True,):
            discretisation.footprint.require("bordered" if bordered else "condensed")
            name = direct if bordered else "GCR"
            try:
                condensed = CondensedSolver(discretisation, options, bordered=bordered)
                with closed_on_error(condensed):
                    finish = refined_solve if bordered else _iterated_solve
                    coefficients, residual, defect = finish(discretisation, method, condensed)
                if defect < _ACCEPTABLE_DEFECT:
                    _report_solver(discretisation, name)
                    return coefficients, residual, condensed
                condensed.close()
                cause = f"it left a relative defect of {defect:.0e}"
            except TooLargeError:
                raise
            except ConvergenceError as error:
                cause = first_sentence(error)
                cause = cause[:1].lower() + cause[1:]
            fall_back(discretisation.comm, name, "plain LU" if bordered else direct, cause)
    with closed_on_error(factorise(discretisation, method, options)) as solver:
        _report_solver(
            discretisation, "the chosen solver" if chooses_solver(options) else "plain LU"
        )
        return *refined_solve(discretisation, method, solver)[:2], solver


def _report_solver(discretisation: Discretisation, name: str) -> None:
    report(
        discretisation.comm, f"{discretisation.traces.dim} coefficients by {name}", logging.DEBUG
    )


@contextmanager
def closed_on_error[S: (PetscSolver, CondensedSolver)](solver: S) -> Iterator[S]:
    """Close the solver only if the block fails."""
    try:
        yield solver
    except Exception:
        solver.close()
        raise


def refined_solve(
    discretisation: Discretisation, method: Method, solver: PetscSolver | CondensedSolver
) -> tuple[Array, Array, float]:
    """Solve with iterative refinement: the coefficients, the residual, and the relative defect.

    The defect ``f − A c`` is taken from the traces rather than the matrix. That removes the errors
    of condensation, and those that forming M squares.
    """

    def assess(coefficients: Array) -> tuple[Array, Array, float]:
        residual = discretisation.residual(coefficients)
        defects = -discretisation.tested(residual, method)
        return residual, defects, float((_norms(discretisation, defects) / scales).max())

    loads = discretisation.tested(discretisation.data, method)
    scales = _norms(discretisation, loads)
    coefficients = solver.solve(loads)
    residual, defects, defect = assess(coefficients)
    for _ in range(
        _MOST_REFINEMENTS if solver.direct and discretisation.space.basis != "raw" else 0
    ):
        if defect < _ROUNDOFF:
            break
        trial, previous = coefficients + solver.solve(defects), defect
        outcome = assess(trial)
        if outcome[2] < previous:
            coefficients, (residual, defects, defect) = trial, outcome
        if not defect < previous / 10:
            break
    return coefficients, residual, defect


def _iterated_solve(
    discretisation: Discretisation, method: Method, preconditioner: CondensedSolver
) -> tuple[Array, Array, float]:
    """The same by generalised conjugate residuals, for all loads at once.

    The circle reflects little if it is taken to be absorbing, so a dozen steps or two make up for
    the missing DtN block.

    A step takes ``s = P⁻¹ (f − A c)`` with the preconditioner P, makes ``A s`` orthogonal to the
    earlier images, and adds to c the multiple of s that minimises ``‖f − A c‖``.
    """
    defects = discretisation.tested(discretisation.data, method)
    scales, coefficients = _norms(discretisation, defects), np.zeros_like(defects)
    earlier: list[tuple[Array, Array]] = []
    while (
        len(earlier) < _MOST_ITERATIONS
        and (_norms(discretisation, defects) > _ROUNDOFF * scales).any()
    ):
        step = preconditioner.solve(defects)
        image = discretisation.tested(
            discretisation.form.residual(discretisation.traces.sample(step)), method
        )
        for old_step, old_image in earlier:
            overlap = _dots(discretisation, old_image, image)
            step, image = step - overlap * old_step, image - overlap * old_image
        size = _norms(discretisation, image)
        earlier.append((step / size, image / size))
        length = _dots(discretisation, image / size, defects) / size
        coefficients, defects = coefficients + length * step, defects - length * image
    residual = discretisation.residual(coefficients)
    defect = (_norms(discretisation, discretisation.tested(residual, method)) / scales).max()
    return coefficients, residual, float(defect)


def _dots(discretisation: Discretisation, left: Array, right: Array) -> Array:
    return summed(discretisation.comm, np.einsum("nk,nk->k", left.conj(), right))


def _norms(discretisation: Discretisation, vectors: Array) -> Array:
    """Of the columns, but never zero, so that one can divide by them."""
    return np.sqrt(_dots(discretisation, vectors, vectors).real + np.finfo(float).tiny)
