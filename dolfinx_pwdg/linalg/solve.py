"""The linear solve for plane waves on cells: the choice of a factorisation, and its refinement.

The system is ``A c = f``, with ``A = Φ* T* R Φ`` and ``f = Φ* T* g``. Here Φ takes coefficients to
traces on the mesh skeleton, R takes traces to residuals, g holds the data, and T is the method's
operator on the test functions, which is R for least squares. The vector ``f − A c`` is called the
defect, to tell it from the residual ``R Φ c − g`` of the boundary value problem.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from dolfinx_pwdg.forms.cells.blocks import cell_system
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.forms.cells.footprint import Solver
from dolfinx_pwdg.forms.cells.form import Method
from dolfinx_pwdg.linalg.condensation import CondensedSolver
from dolfinx_pwdg.linalg.krylov import REFINEMENT, ShellSolver, column_norms, reaches_or_stagnates
from dolfinx_pwdg.linalg.options import Options, chooses_solver, parse_options
from dolfinx_pwdg.linalg.petsc import FACTORISATIONS, PetscSolver
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.errors import ConvergenceError, TooLargeError
from dolfinx_pwdg.tools.reporting import fall_back, first_sentence, report

# At this relative defect ‖f − A c‖ / ‖f‖, rounding leaves nothing more to gain.
_ROUNDOFF = 1e-14
# A condensed solve that ends above this relative defect has stalled, and a surer solver takes over.
_ACCEPTABLE_DEFECT = 1e-10
# GMRES keeps two vectors a step. This is a few times the steps that an ordinary DtN circle needs.
_MOST_ITERATIONS = 60


def factorises(options: Options | None) -> Solver:
    """Return how much of the plain system these options factorise, for the forecast of memory."""
    given = parse_options(options)
    if given.get("pc_type", "lu") in FACTORISATIONS:
        return "plain"
    return "schwarz" if given.get("sub_pc_type") in FACTORISATIONS else "assembled"


def factorise(
    discretisation: Discretisation, method: Method, options: Options | None
) -> PetscSolver:
    """Assemble A in the cell coefficients, and return its solver, which the caller must close."""
    discretisation.footprint.require(factorises(options))
    return PetscSolver(cell_system(discretisation, method).to_petsc(), options)


def solve(
    discretisation: Discretisation,
    method: Method,
    options: Options | None,
    *,
    condense: bool = True,
) -> tuple[Array, Array, PetscSolver | CondensedSolver]:
    """Solve ``A c = f`` by the quickest solver that succeeds. The call is collective.

    The solvers are tried in this order, each slower but surer than the one before:

    1. GMRES, preconditioned by the condensed system without its dense DtN block.
    2. A factorisation of the condensed system, bordered by the DtN block if there is one.
    3. A factorisation of the plain system, or the solver that ``options`` choose.

    Args:
        discretisation: The problem in its space, with k excitations.
        method: The Galerkin method or least squares. Only the former can be condensed.
        options: The user's ``petsc_options``.
        condense: Whether the first two solvers may be tried.

    Returns:
        This rank's coefficients ``(size, k)``; the residual ``R Φ c − g`` as a sample vector with k
        columns; and the solver, for further loads that need no great accuracy. The caller must
        close the solver.
    """
    condense = condense and method == "galerkin" and not chooses_solver(options)
    if condense and discretisation.footprint.pays_to_condense(discretisation.traces.ranks):
        direct = "the bordered LU" if discretisation.radiation else "the condensed LU"
        for bordered in (False, True) if discretisation.footprint.iterates else (True,):
            discretisation.footprint.require("bordered" if bordered else "condensed")
            name = direct if bordered else "GMRES"
            try:
                condensed = CondensedSolver(discretisation, options, bordered=bordered)
                with closed_on_error(condensed):
                    coefficients, residual, defect = refined_solve(
                        discretisation, method, condensed, options, by_gmres=not bordered
                    )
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
        return *refined_solve(discretisation, method, solver, options)[:2], solver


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
    discretisation: Discretisation,
    method: Method,
    solver: PetscSolver | CondensedSolver,
    options: Options | None = None,
    *,
    by_gmres: bool = False,
) -> tuple[Array, Array, float]:
    """Solve ``A c = f`` with a factorisation P, and correct the answer by a KSP.

    The first answer is ``c₀ = P⁻¹ f``. The KSP then solves ``A e = −Φ* T* (R Φ c₀ − g)`` with the
    preconditioner P, and ``c = c₀ + e``. It applies A from the traces, not from the matrix, which
    removes the errors of condensation. Its load is formed from the small residual, not as the
    difference ``f − A c₀``, which removes the errors that the normal equations square.

    The first answer is returned as it is if the solver is iterative or the basis is raw.

    Args:
        discretisation: The problem in its space, with k excitations.
        method: The method whose matrix the solver holds.
        solver: The factorisation P.
        options: The user's ``petsc_options``, of which ``refinement_ksp_*`` reach the KSP.
        by_gmres: Whether P leaves out the DtN block, and treats the circle as absorbing. Flexible
            GMRES then takes a dozen steps or two. Otherwise P is A up to rounding, and the KSP is
            Richardson's iteration, which is iterative refinement and stores no Krylov basis.

    Returns:
        This rank's coefficients ``(size, k)``, the residual ``R Φ c − g`` as a sample vector, and
        the largest relative defect ``‖f − A c‖ / ‖f‖`` of a column.
    """
    comm = discretisation.comm

    def operator(coefficients: Array) -> Array:
        traces = discretisation.traces.sample(coefficients)
        return discretisation.tested(discretisation.form.residual(traces), method)

    def assess(coefficients: Array) -> tuple[Array, Array, float]:
        residual = discretisation.residual(coefficients)
        defects = -discretisation.tested(residual, method)
        return residual, defects, float((column_norms(comm, defects) / scales).max())

    loads = discretisation.tested(discretisation.data, method)
    scales = column_norms(comm, loads)
    first = solver.solve(loads)
    residual, defects, defect = assess(first)
    if defect < _ROUNDOFF or not solver.direct or discretisation.space.basis == "raw":
        return first, residual, defect

    defaults: dict[str, str | int] = {"ksp_type": "richardson", "ksp_max_it": _MOST_ITERATIONS}
    stop = reaches_or_stagnates(_ROUNDOFF)
    if by_gmres:
        defaults |= {"ksp_type": "fgmres", "ksp_gmres_restart": _MOST_ITERATIONS}
        # GMRES may pause for some steps, but at a slower rate than this it would not finish.
        stop = reaches_or_stagnates(_ROUNDOFF, steps=max(_MOST_ITERATIONS // 3, 1))
    refinement = ShellSolver(comm, operator, solver.solve, defaults, options, REFINEMENT)
    corrected = first + refinement.solve(defects, scales, stop)
    new_residual, _, new_defect = assess(corrected)
    if new_defect < defect:
        return corrected, new_residual, new_defect
    return first, residual, defect
