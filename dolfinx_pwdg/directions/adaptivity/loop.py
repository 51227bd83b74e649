"""This module runs the adaptive loop: SOLVE, ESTIMATE, MARK, TEST, ACT."""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal

from dolfinx_pwdg.directions.adaptivity.actions import ACTIONS
from dolfinx_pwdg.directions.adaptivity.global_trials import GlobalTrials
from dolfinx_pwdg.directions.adaptivity.local_trials import LocalTrials
from dolfinx_pwdg.problem.helmholtz import Helmholtz, model_of
from dolfinx_pwdg.refinement.resolution import checked_size_limit, require_size
from dolfinx_pwdg.solution.progress import Progress
from dolfinx_pwdg.solution.solution import Solution, step_of
from dolfinx_pwdg.solving.given_space import solve_in
from dolfinx_pwdg.solving.sealed_regions import driven_space
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves, require_space
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.parallel import one_blas_thread
from dolfinx_pwdg.tools.userdata import finite_real

# The loop has stalled if this many cycles together reduce the least residual by under 5%.
_PATIENCE = 12


@one_blas_thread()
def adapt(
    problem: Helmholtz,
    space: PlaneWaves,
    *,
    residual: float,
    actions: Collection[str] = ACTIONS,
    rules: Literal["local", "paper"] = "local",
    max_dim: int | None = None,
) -> Solution:
    """Change the directions and the mesh, cell by cell, until the residual is small. Collective.

    Args:
        problem: A `Helmholtz` problem.
        space: The space of the first solve.
        residual: The loop ends when ``u.relative_residual`` is at most this.
        actions: Any of ``"move"``, ``"enrich"`` and ``"refine"``. ``("refine",)`` is the paper's
            baseline under either rules.
        rules: ``"local"`` tests the actions on each cell alone, against one accurate reference
            solution. ``"paper"`` uses the paper's thresholds and a global solve for each trial; if
            it may refine, it freezes the directions after 14 cycles.
        max_dim: The largest number of coefficients; by default memory is the only limit.

    Returns:
        The last solution. Its ``history`` has a step for each cycle, with the actions that led to
        it and the global solves that it took.

    Raises:
        ValueError: If ``residual`` is not positive, or an action or the rules are unknown.
        ConvergenceError: If the loop stalls or outgrows its limit. It holds the best solution.

    Examples:
        >>> ring = pw.annulus(0.5, 1.0, 8)
        >>> problem = pw.Helmholtz(ring, 4.0, pw.Impedance(1.0))
        >>> u = pw.adapt(problem, pw.PlaneWaves(ring, 3), residual=0.05)
        >>> bool(u.relative_residual <= 0.05 < u.history[0].relative_residual)
        True
    """
    model = model_of(problem, "adapt")
    space = driven_space(model, require_space(space))
    tester, limit = _tester(residual, actions, rules), checked_size_limit(max_dim)
    progress, model = Progress(problem.comm, "adapt", residual), model.on(space.domain)
    [u] = [best] = solve_in(model, space)
    progress.record(step_of(u, reason="start"))

    def failure(cause: str, kind: type[ConvergenceError] = ConvergenceError) -> ConvergenceError:
        return kind(
            f"Could not reach residual={residual:g}; the least was {best.relative_residual:.1e}. "
            + cause,
            replace(best, history=progress.steps),
        )

    while u.relative_residual > residual:
        earlier = [step.relative_residual for step in progress.steps[:-_PATIENCE]]
        if earlier and best.relative_residual > 0.95 * min(earlier):
            raise failure(
                f"The actions {tuple(actions)} no longer reduce it. Allow more of them, or ask for "
                "a larger residual."
            )
        try:
            space, decisions = tester.next_space(model, u)
            require_size(space, limit)
            model = model.on(space.domain)
            [u] = solve_in(model, space)
        except ConvergenceError as error:
            raise failure(str(error), type(error)) from None
        done = decisions.describe(model.comm)
        progress.record(step_of(u, evaluations=1 + decisions.solves, reason=done))
        best = min(best, u, key=lambda solution: solution.relative_residual)
    return replace(u, history=progress.steps)


def _tester(residual: float, actions: Collection[str], rules: str) -> GlobalTrials | LocalTrials:
    """Check the arguments of `adapt`, and return the rules that they select."""
    if finite_real(residual, "residual") <= 0:
        raise ValueError(f"residual must be positive, not {residual}.")
    if not (isinstance(actions, Collection) and actions and all(a in ACTIONS for a in actions)):
        raise ValueError(f"actions must be a tuple of some of {ACTIONS}, not {actions!r}.")
    if rules not in ("local", "paper"):
        raise ValueError(f'rules must be "local" or "paper", not {rules!r}.')
    if rules == "paper" or set(actions) == {"refine"}:
        return GlobalTrials(actions)
    return LocalTrials(actions, max(residual, 1e-14))
