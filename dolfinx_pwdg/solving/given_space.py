"""This module solves once in a given space of plane waves on cells."""

from collections.abc import Sequence

from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.forms.cells.form import Method
from dolfinx_pwdg.linalg.conditioning import graph_riesz_solve, small_discretisation
from dolfinx_pwdg.linalg.petsc import Options
from dolfinx_pwdg.linalg.solve import solve
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import Source
from dolfinx_pwdg.solution.solution import Solution, solutions
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.parallel import one_blas_thread
from dolfinx_pwdg.tools.reporting import fall_back


@one_blas_thread()
def solve_in(
    model: Model,
    space: PlaneWaves,
    method: Method = "galerkin",
    options: Options | None = None,
    cases: Sequence[list[Source]] | None = None,
) -> list[Solution]:
    """Return a solution for each set of sources, by default the model's own. Collective."""
    discretisation = Discretisation(model, space, cases)
    try:
        coefficients, residual, solver = solve(discretisation, method, options)
    except ConvergenceError:
        if method != "least_squares" or space.basis != "raw":
            raise
        # M is singular. The stable basis leaves out its null space, for the minimum-norm solution.
        fall_back(model.comm, "the raw basis", "the stable basis", "the Gram matrix is singular")
        return solve_in(model, space.with_basis("stable"), method, options, cases)
    solver.close()
    return solutions(discretisation, coefficients, residual)


@one_blas_thread()
def solve_by_graph_riesz(
    model: Model, space: PlaneWaves, cases: Sequence[list[Source]]
) -> list[Solution]:
    """Return the Galerkin solutions, from the dense normalised system of the paper's eq. (23)."""
    discretisation = small_discretisation(model, space, cases)
    coefficients = graph_riesz_solve(discretisation)
    return solutions(discretisation, coefficients, discretisation.residual(coefficients))
