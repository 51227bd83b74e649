"""This module finds the directions of a finite sum of plane waves, without a starting guess."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from dolfinx_pwdg.directions.optimize import MAX_ETA, descend
from dolfinx_pwdg.directions.parameters import Parameters
from dolfinx_pwdg.directions.pencil import BesselFit
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.problem.helmholtz import Helmholtz, models_of
from dolfinx_pwdg.refinement.resolution import equispaced_space, resolvable_mesh
from dolfinx_pwdg.solution.progress import Progress
from dolfinx_pwdg.solution.solution import Solution, step_of
from dolfinx_pwdg.solving.given_space import solve_in
from dolfinx_pwdg.solving.sealed_regions import driven_parts, on_cells
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves
from dolfinx_pwdg.tools.arrays import Array, separation
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.parallel import on_root, one_blas_thread, warn_once
from dolfinx_pwdg.tools.userdata import whole_number

# A field counts as a finite sum of plane waves if the sum's relative residual is below this.
_EXPLAINED = 1e-10
# The data count as noisy if a full equispaced space leaves a relative residual above this, which is
# more than roundoff explains.
_NOISY = _EXPLAINED / 10
# The dictionary strategy adds at most this many waves, since each costs a solve for every trial
# angle. This is 1.5 times the length of the paper's longest sum (89).
_MOST_ENRICHMENTS = 30
# A sum explains noisy data if its residual is within this factor of what any field can reach.
_NEAR_THE_FLOOR = 4.0
# Successive equispaced solves aim at these numbers of digits. Only a sum with evanescent waves
# needs the later, richer spaces.
_DIGITS = (13, 20, 30, 45)


@one_blas_thread()
def recover_directions(
    problem: Helmholtz | Sequence[Helmholtz],
    count: int | None = None,
    *,
    evanescent: bool = False,
    strategy: Literal["pencil", "dictionary"] = "pencil",
) -> Solution:
    """Find the directions of a field that is a finite sum of plane waves, and how many. Collective.

    The sum is the total field less the incident fields of the sources. With several materials, the
    result has the directions of all of them. If the data are noisy, only the waves that stand out
    of the noise are found, and a warning gives their number and the level of the noise.

    Args:
        problem: A `Helmholtz` problem. The dictionary strategy also takes a list of problems, and
            adds one wave for each; the pencil strategy uses only the last of a list.
        count: The number of waves, if it is known.
        evanescent: Whether the angles may be complex.
        strategy: ``"pencil"`` computes all directions from one accurate solve. ``"dictionary"`` is
            the paper's ENRICH–MOVE, which adds the best of a fixed set of angles, one at a time.

    Returns:
        The solution in the space of those waves: see ``u.space.directions``.

    Raises:
        ValueError: If ``count`` is no positive integer, or the strategy is unknown.
        ConvergenceError: If no finite sum leaves a relative residual below 1e-10, or near the
            noise. With a ``count`` that is only a warning, and the best sum is returned.

    Examples:
        >>> wave = pw.Dirichlet(lambda x: np.exp(3j * (np.cos(0.4) * x[0] + np.sin(0.4) * x[1])))
        >>> u = pw.recover_directions(pw.Helmholtz(pw.annulus(0.5, 1.0, 8), 3.0, wave))
        >>> u.space.directions.round(6).tolist()
        [0.4]
    """
    models = [on_cells(m, driven_parts(m, [m.sources])[0][0]) for m in models_of(problem)]
    count = None if count is None else whole_number(count, "count", 1)
    if strategy not in ("pencil", "dictionary"):
        raise ValueError(f'strategy must be "pencil" or "dictionary", not {strategy!r}.')
    progress = Progress(models[0].comm, "recover_directions")
    find = _by_pencil if strategy == "pencil" else _by_dictionary
    u, floor, distinct = find(models, count, MAX_ETA * evanescent, progress)
    u = replace(u, history=progress.steps)
    if u.relative_residual <= _EXPLAINED:
        return u
    found = f"{_listed(u.space.directions)}, with a relative residual of {u.relative_residual:.1e}"
    if distinct and u.relative_residual <= _NEAR_THE_FLOOR * floor:
        warn_once(
            f"Found {found}. That is the noise floor of the data: a full space of waves leaves "
            f"{floor:.1e}. Waves weaker than the noise cannot be seen."
        )
        return u
    message = (
        f"The field is no finite sum of plane waves that was found. The best has {found}, where a "
        f"full space of waves leaves {floor:.1e}. "
        + ("The data are noisy or not smooth. " if floor > _EXPLAINED else "")
        + ("Leave out count to have it found. " if count else "")
        + f"{'Use' if evanescent else 'Try evanescent=True, or use'} solve(tol=...) or adapt."
    )
    if count is None:
        raise ConvergenceError(message, u)
    warn_once(message)
    return u


class _Recovery(NamedTuple):
    """The result of one strategy of recovery.

    Attributes:
        solution: The solution in the space of the waves that were found.
        floor: The relative residual that a full equispaced space leaves, or 0 if none was tried.
        distinct: Whether the number of waves was given, or stands out of the noise.
    """

    solution: Solution
    floor: float
    distinct: bool


def _listed(angles: Array, shown: int = 8) -> str:
    """Describe the number of waves and their first few angles, for a message."""
    values = ", ".join(f"{angle:.4g}" for angle in angles[:shown])
    waves = "1 wave, at the angle" if len(angles) == 1 else f"{len(angles)} waves, at the angles"
    return f"{waves} {values}{', …' if len(angles) > shown else ''}"


def _move(model: Model, angles: Array, max_eta: float, progress: Progress) -> Solution:
    """Minimise J from the given shared angles with the Galerkin method, in at most 100 solves."""
    parameters = Parameters.of(PlaneWaves(model.domain, angles), max_eta)
    return descend(model, parameters, "galerkin", None, 100, progress)


def _by_pencil(
    models: list[Model], count: int | None, max_eta: float, progress: Progress
) -> _Recovery:
    """Solve accurately, apply the matrix pencil to each material, and polish all the angles."""
    model = resolvable_mesh(models[-1], [], digits=0)
    accurate = _accurate_solution(model, progress)
    floor, distinct = accurate.relative_residual, True
    materials, angles = model.materials(), np.zeros(0, dtype=complex)
    for wavenumber, density in materials:
        fit = BesselFit.of(accurate.field, model.made_of(wavenumber, density), wavenumber, max_eta)
        own_count, found = count if len(materials) == 1 else None, None
        if floor > _NOISY:
            found = on_root(model.comm, partial(fit.angles_above_noise, floor, max_eta))
        if found is None or own_count not in (None, len(found)):
            distinct = distinct and count is not None
            found = on_root(model.comm, partial(fit.fewest_angles, own_count, max_eta))
        angles = np.append(angles, found[separation(found, angles) > max(1e-8, floor)])
    angles = np.sort(angles[:count])
    while len(angles) < (count or 0):
        angles = _enriched(models[-1], angles, progress)
    return _Recovery(_move(models[-1], angles, max_eta, progress), floor, distinct)


def _accurate_solution(model: Model, progress: Progress) -> Solution:
    """Solve in ever richer equispaced spaces, until the residual nears roundoff or stalls."""
    best = None
    for digits in _DIGITS:
        [u] = solve_in(model, equispaced_space(model, digits))
        progress.record(step_of(u, reason="equispaced waves"))
        if best and u.relative_residual > best.relative_residual / 30:
            return min(u, best, key=lambda solution: solution.residual)
        if (best := u).relative_residual < 1e-13:
            break
    return u


def _by_dictionary(
    models: list[Model], count: int | None, max_eta: float, progress: Progress
) -> _Recovery:
    """Alternate the paper's ENRICH and MOVE until the sum fits or has ``count`` waves."""
    angles, floor = np.zeros(0), None
    enrichments = count or max(_MOST_ENRICHMENTS, len(models))
    for step in range(enrichments):
        last = step >= len(models) - 1 or step == enrichments - 1
        model = models[-1 if last else step]
        u = _move(model, _enriched(model, angles, progress), max_eta, progress)
        angles = u.space.given
        if last and count is None and u.relative_residual <= _EXPLAINED:
            break
        if last and u.relative_residual > _EXPLAINED:
            # The paper's method needs no full space, except to tell noise from missing waves.
            if floor is None:
                full = resolvable_mesh(model, [], digits=0)
                floor = _accurate_solution(full, progress).relative_residual
            if count is None and u.relative_residual <= _NEAR_THE_FLOOR * floor:
                break
    return _Recovery(u, floor or 0.0, distinct=True)


def _enriched(model: Model, angles: Array, progress: Progress) -> Array:
    """Append the angle of a dictionary that leaves the least residual: the paper's ENRICH."""
    first, step, gap = np.radians([7, 10, 5] if len(angles) < 10 else [2.5, 5, 2])
    dictionary = np.arange(first, 2 * np.pi, step)
    gaps = separation(dictionary, angles)
    trials = dictionary[gaps >= min(gap, gaps.max())]
    best = min(
        (solve_in(model, PlaneWaves(model.domain, np.append(angles, z)))[0] for z in trials),
        key=lambda solution: solution.residual,
    )
    progress.record(step_of(best, evaluations=len(trials), reason="a wave is added"))
    return best.space.given
