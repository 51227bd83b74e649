"""Solving to a tolerance: estimate the error, then add waves, grade corners or halve cells."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.adaptivity.corners import singular_exponents
from dolfinx_pwdg.adaptivity.estimate import Estimate, estimate_error
from dolfinx_pwdg.adaptivity.progress import Progress
from dolfinx_pwdg.adaptivity.resolution import equispaced_space, graded_mesh, resolvable_mesh, layers_for, widths
from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.assembly.discretisation import Discretisation
from dolfinx_pwdg.assembly.form import Method
from dolfinx_pwdg.errors import ConvergenceError
from dolfinx_pwdg.geometry.refine import grade, refine
from dolfinx_pwdg.linalg.petsc import Options
from dolfinx_pwdg.linalg.solve import solve
from dolfinx_pwdg.memory import TooLargeError
from dolfinx_pwdg.parallel import count, largest, one_blas_thread
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import Source
from dolfinx_pwdg.solution.solution import Solution, solutions

_MOST_SOLVES = 25
# A run has stalled when this many solves in a row fail to halve the error.
_PATIENCE = 3
_RESONANT = 1e5
_BEST_POSSIBLE = 1e-14


@dataclass(frozen=True)
class _Plan:
    """A mesh, and for each cell the digits that its waves aim at.

    Attributes:
        expected: The error below which a cell has responded to the waves that it was last given.
    """

    model: Model
    digits: Array
    expected: Array


@one_blas_thread()
def solve_to_tolerance(
    model: Model, cases: list[list[Source]], tol: float, method: Method, options: Options | None
) -> list[Solution]:
    """Solutions whose estimated relative L2 error is below ``tol``. Collective."""
    aim = max(tol, _BEST_POSSIBLE)
    digits = max(1 - np.log10(aim), 3)
    model = graded_mesh(resolvable_mesh(model, cases), digits - 1)
    cells = len(model.wavenumbers)
    plan = _Plan(model, np.full(cells, digits), np.full(cells, np.inf))
    progress, errors = Progress(model.comm, "solve"), []
    best: list[Solution] = []

    def failure(cause: str) -> ConvergenceError:
        found = replace(best[0], history=progress.steps) if best else None
        reached = f"; the least estimated error was {min(errors):.1e}" if errors else ""
        return ConvergenceError(f"Could not reach tol={tol:g}{reached}. {cause}", found)

    while True:
        try:
            found, estimate = _solve(plan, cases, method, options)
        except TooLargeError as error:
            if not best:
                raise
            raise failure(f"The next step is too large: {error}") from None
        except ConvergenceError as error:
            raise failure(f"{error} The wavenumber may be at a resonance of the domain.") from None
        progress.record(found[0].step(error=estimate.error))
        if estimate.error <= tol:
            progress.steps[-1] = replace(progress.steps[-1], reason="the tolerance is met")
            return [replace(solution, history=progress.steps) for solution in found]
        best = found if estimate.error <= min(errors, default=np.inf) else best
        errors.append(estimate.error)
        if cause := _why_give_up(errors, estimate):
            raise failure(cause)
        plan = _improved(plan, estimate, aim)


def _solve(
    plan: _Plan, cases: list[list[Source]], method: Method, options: Options | None
) -> tuple[list[Solution], Estimate]:
    space = equispaced_space(plan.model.domain, widths(plan.model), plan.digits)
    problem = Discretisation(plan.model, space, cases)
    coefficients, residual, solver = solve(problem, method, options)
    with closing(solver):
        estimate = estimate_error(problem, method, coefficients, residual, solver)
    return solutions(problem, coefficients, residual), estimate


def _why_give_up(errors: list[float], estimate: Estimate) -> str:
    at_roundoff = estimate.near < (10 * _BEST_POSSIBLE) ** 2
    patience = 1 if at_roundoff else _PATIENCE
    stalled = min(errors[-patience:]) > min(errors[:-patience], default=np.inf) / 2
    if not stalled and len(errors) < _MOST_SOLVES:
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
        "Refinement no longer reduces the error. Check that the boundary data are continuous and "
        "as precise as tol, or ask for a larger tol."
    )


def _improved(plan: _Plan, estimate: Estimate, tol: float) -> _Plan:
    """Give each cell the digits that it lacks, in the way that suits it."""
    model, comm, sides = plan.model, plan.model.comm, plan.model.geometry.sides
    exponents = singular_exponents(model)
    # What travels from a singular corner is more than what stays near it.
    smallness = np.minimum(widths(model) / 10, 1)[:, None]
    at_corners = estimate.at_corners * smallness ** (2 * np.minimum(exponents, 1) - 2)
    shares = at_corners.sum(axis=1)
    scale = estimate.error**2 / comm.allreduce(float(shares.sum()))
    errors, at_corners = np.sqrt(scale * shares), scale * at_corners

    # Small residuals beside large ones may be their echo, so a step gains only so much.
    allowed = _even_level(comm, errors, max(tol / 3, estimate.error * 1e-4))
    lacking = np.log10(np.maximum(errors / allowed, 1))
    vertex_errors = np.sqrt(sides.sum_at_vertices(at_corners))
    dominant = sides.sum_at_vertices(at_corners) > 0.4 * sides.sum_at_vertices(
        0 * at_corners + shares[:, None]
    )
    layers = layers_for(np.log10(np.maximum(vertex_errors / allowed, 1)) * dominant, exponents)
    graded = (layers > 0).any(axis=1)
    slow = (errors > plan.expected) & (lacking > 0) & ~graded
    slow &= errors > 0.03 * largest(comm, errors)

    more = np.where(
        slow | graded, np.minimum(lacking, 1) / 2, np.minimum(1.5 * lacking + 0.8, 6)
    ) * (lacking > 0)
    expected = np.where(
        slow | graded, np.inf, np.where(lacking > 0, errors * 10 ** (-0.3 * more), np.inf)
    )
    cargo = {"digits": plan.digits + more, "expected": expected, "slow": slow}
    domain = model.geometry
    if count(comm, layers):
        domain = grade(domain, layers, **cargo)
        cargo = dict(domain.sides.patch.cargo)
    if count(comm, slow):
        domain = refine(domain, cargo.pop("slow"), quarter=True, **cargo)
        cargo = dict(domain.sides.patch.cargo)
    return _Plan(
        model if domain is model.geometry else model.on(domain), cargo["digits"], cargo["expected"]
    )


def _even_level(comm: MPI.Comm, errors: Array, total: float) -> float:
    """The level to which the larger errors must be cut for all to have this 2-norm."""
    level = total
    for _ in range(20):
        level *= total / np.sqrt(comm.allreduce(float((np.minimum(errors, level) ** 2).sum())))
    return level
