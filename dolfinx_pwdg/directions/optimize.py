"""This module moves directions to minimise the skeleton residual: the paper's Parts A and B."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dolfinx_pwdg.directions.gauss_newton import descend_by_gauss_newton
from dolfinx_pwdg.directions.parameters import Parameters
from dolfinx_pwdg.directions.search import Finished, Search
from dolfinx_pwdg.directions.trust_region import descend_by_trust_region
from dolfinx_pwdg.forms.cells.form import Method, checked_method
from dolfinx_pwdg.linalg.petsc import Options
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.problem.helmholtz import Helmholtz, models_of
from dolfinx_pwdg.solution.progress import Progress
from dolfinx_pwdg.solution.solution import Solution, step_of
from dolfinx_pwdg.solving.sealed_regions import driven_space
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves, require_space
from dolfinx_pwdg.tools.parallel import one_blas_thread
from dolfinx_pwdg.tools.userdata import finite_real, whole_number

# This is the paper's bound η_max in (8). A wave then decays at a rate of up to 2.9 κ (sinh 1.8).
MAX_ETA = 1.8
# The trust-region method takes one substitution for each parameter. With more parameters than this
# on individual cells, the matrix-free Gauss–Newton method is used instead.
_MOST_FOR_TRUST_REGION = 100


@one_blas_thread()
def optimize_directions(
    problem: Helmholtz | Sequence[Helmholtz],
    space: PlaneWaves,
    *,
    method: Method = "galerkin",
    evanescent: bool = False,
    max_eta: float = MAX_ETA,
    starts: int = 0,
    seed: int = 0,
    max_evaluations: int = 200,
    petsc_options: Options | None = None,
) -> Solution:
    """Move the directions of a space to a local minimum of the residual J. Collective.

    The unknowns follow from how the directions were given. They are one set of angles for all
    cells, one for each tag, one for each cell, or the centres and widths of fans.

    Args:
        problem: A `Helmholtz` problem, or a list of them in which each starts from the directions
            found for the one before, as in frequency continuation.
        space: The space whose directions are the starting point.
        method: ``"galerkin"`` is the paper's Part A (46), and ``"least_squares"`` its Part B (72).
        evanescent: Whether the imaginary parts η of the angles move too.
        max_eta: The bound on ``|η|`` when ``evanescent`` is set.
        starts: The number of further starting points, from a Sobol sequence, to try on the first
            problem. The best result is carried on to the other problems.
        seed: The seed of the Sobol sequence.
        max_evaluations: The largest number of solves for one problem and one starting point.
        petsc_options: Options for PETSc's linear solver.

    Returns:
        The solution of the last problem. Its ``history`` has a step for each decrease of J, and
        its last step says why the search stopped.

    Raises:
        ValueError: If an argument is out of range, or the space is not on the problem's domain.
        ConvergenceError: If the linear solver fails at a start. A failure later on only rejects
            that step.

    Examples:
        >>> ring = pw.annulus(0.5, 1.0, 4)
        >>> wave = pw.Dirichlet(lambda x: np.exp(3j * (np.cos(0.4) * x[0] + np.sin(0.4) * x[1])))
        >>> u = pw.optimize_directions(pw.Helmholtz(ring, 3.0, wave), pw.PlaneWaves(ring, [0.2]))
        >>> u.space.directions.round(6).tolist()
        [0.4]
    """
    models, method = models_of(problem), checked_method(method)
    space = driven_space(models[-1], require_space(space))
    if finite_real(max_eta, "max_eta") <= 0:
        raise ValueError(f"max_eta must be positive, not {max_eta}; or set evanescent=False.")
    budget = whole_number(max_evaluations, "max_evaluations", 1)
    bound = max_eta if evanescent else 0.0
    progress = Progress(space.domain.comm, "optimize_directions")

    # Only the stable basis lets directions coalesce, and both span the same space.
    spaces = [space.with_basis("stable")]
    spaces += _sobol_starts(spaces[0], whole_number(starts, "starts", 0), seed)
    for model in models:
        ends = [
            descend(model, Parameters.of(start, bound), method, petsc_options, budget, progress)
            for start in spaces
        ]
        best = min(ends, key=lambda solution: solution.residual)
        spaces = [best.space]
    if len(ends) > 1:
        progress.record(step_of(best, evaluations=0, reason=f"the best of {len(ends)} starts"))
    return replace(best, space=best.space.with_basis(space.basis), history=progress.steps)


def descend(
    model: Model,
    parameters: Parameters,
    method: Method,
    options: Options | None,
    budget: int,
    progress: Progress,
) -> Solution:
    """Run one descent of J, the paper's MOVE, and return the best solution found. Collective.

    The arguments are those of `Search`.
    """
    few = parameters.shared or parameters.total() <= _MOST_FOR_TRUST_REGION
    search, reason = Search(model, parameters, method, options, budget, progress), "failed"
    try:
        if search.best.solution.relative_residual < 1e-15:
            raise Finished("the residual is at roundoff")
        reason = descend_by_trust_region(search) if few else descend_by_gauss_newton(search)
    except Finished as finished:
        reason = str(finished)
    finally:
        search.close(reason)
    return search.best.solution


def _sobol_starts(space: PlaneWaves, count: int, seed: int) -> list[PlaneWaves]:
    """Return ``count`` copies of a space, with the real angles shifted by a Sobol sequence.

    Angles that belong to individual cells are shifted alike on every cell, so that the result does
    not depend on the partition of the mesh.
    """
    if not count:
        return []
    from scipy.stats import qmc  # slow to import

    parameters = Parameters.of(space, 0.0)
    width = space.domain.comm.allreduce(parameters.index.shape[1], max)
    sobol = qmc.Sobol(len(parameters.lower) if parameters.shared else width, seed=seed)
    starts = []
    for turns in 2 * np.pi * sobol.random_base2((count - 1).bit_length())[:count]:
        if not parameters.shared:
            x = np.zeros(len(parameters.lower) + 1)
            x[parameters.index] = turns[: parameters.index.shape[1]]
            turns = x[:-1]
        starts.append(parameters.moved(turns * parameters.phases))
    return starts
