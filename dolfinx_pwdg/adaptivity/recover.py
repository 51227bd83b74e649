"""Finding the shared directions of a field that is a finite sum of plane waves, with no start."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from dolfinx_pwdg.adaptivity.optimize import MAX_ETA, as_problems, descend
from dolfinx_pwdg.adaptivity.parameters import Parameters
from dolfinx_pwdg.adaptivity.pencil import BesselFit
from dolfinx_pwdg.adaptivity.progress import Progress
from dolfinx_pwdg.adaptivity.resolution import equispaced_space, resolvable_mesh
from dolfinx_pwdg.arrays import Array, separation
from dolfinx_pwdg.basis.space import PlaneWaves
from dolfinx_pwdg.errors import ConvergenceError
from dolfinx_pwdg.parallel import on_root, one_blas_thread
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sealing import driven_parts, on_cells
from dolfinx_pwdg.solution.solution import Solution
from dolfinx_pwdg.solution.solve import solve_in
from dolfinx_pwdg.userdata import whole_number

# The relative residual below which a field counts as a finite sum.
_EXPLAINED = 1e-10
_MOST_BIRTHS = 30


@one_blas_thread()
def recover_directions(
    problem: Model | Sequence[Model],
    count: int | None = None,
    *,
    evanescent: bool = False,
    strategy: Literal["pencil", "dictionary"] = "pencil",
) -> Solution:
    """Find the directions of a field that is a finite sum of plane waves, and how many. Collective.

    The sum is the field less the sources' free fields. With several materials, the result has the
    directions of all of them.

    Args:
        problem: A `Helmholtz` problem. The dictionary also takes a list, and adds one wave for
            each; the pencil needs only the last of a list.
        count: The number of waves, if it is known.
        evanescent: Whether the angles may be complex.
        strategy: ``"pencil"`` computes all directions from one accurate solve. ``"dictionary"`` is
            the paper's ENRICH–MOVE, which adds the best of a fixed set of angles, one at a time.

    Returns:
        The solution in the space of those waves: see ``u.space.directions``.

    Raises:
        ConvergenceError: If no finite sum leaves a relative residual below 1e-10. With a ``count``
            that is only a warning, and the best sum found is returned.
    """
    models = [on_cells(m, driven_parts(m, [m.sources])[0][0]) for m in as_problems(problem)]
    count = None if count is None else whole_number(count, "count", 1)
    if strategy not in ("pencil", "dictionary"):
        raise ValueError(f'strategy must be "pencil" or "dictionary", not {strategy!r}.')
    progress = Progress(models[0].comm, "recover_directions")
    find = _by_pencil if strategy == "pencil" else _by_dictionary
    u = replace(find(models, count, MAX_ETA * evanescent, progress), history=progress.steps)
    if u.relative_residual > _EXPLAINED:
        message = (
            f"The field is no finite sum of plane waves that was found: the best, of "
            f"{len(u.space.given)}, leaves a relative residual of {u.relative_residual:.1e}. "
            f"{'Use' if evanescent else 'Try evanescent=True, or use'} solve(tol=...) or adapt."
        )
        if count is None:
            raise ConvergenceError(message, u)
        warnings.warn(message, stacklevel=3)
    return u


def _move(model: Model, angles: Array, max_eta: float, progress: Progress) -> Solution:
    parameters = Parameters.of(PlaneWaves(model.domain, angles), max_eta)
    return descend(model, parameters, "galerkin", None, 100, progress)


def _by_pencil(
    models: list[Model], count: int | None, max_eta: float, progress: Progress
) -> Solution:
    model = resolvable_mesh(models[-1], [], digits=0)
    field = _accurate_solution(model, progress).field
    materials, angles = model.materials(), np.zeros(0, dtype=complex)
    for wavenumber, density in materials:
        fit = BesselFit.of(field, model.made_of(wavenumber, density), wavenumber, max_eta)
        own_count = count if len(materials) == 1 else None
        found = on_root(model.comm, partial(fit.fewest_angles, own_count, max_eta))
        angles = np.append(angles, found[separation(found, angles) > 1e-8])
    angles = np.sort(angles[:count])
    while len(angles) < (count or 0):
        angles = _with_birth(models[-1], angles, progress)
    return _move(models[-1], angles, max_eta, progress)


def _accurate_solution(model: Model, progress: Progress) -> Solution:
    """Equispaced waves converge fast to a finite sum, though later if it has evanescent members."""
    best = None
    for digits in (13, 20, 30, 45):
        [u] = solve_in(model, equispaced_space(model, digits))
        progress.record(u.step(reason="equispaced waves"))
        if best and u.relative_residual > best.relative_residual / 30:
            return min(u, best, key=lambda solution: solution.residual)
        if (best := u).relative_residual < 1e-13:
            break
    return u


def _by_dictionary(
    models: list[Model], count: int | None, max_eta: float, progress: Progress
) -> Solution:
    angles = np.zeros(0)
    births = count or max(_MOST_BIRTHS, len(models))
    for birth in range(births):
        last = birth >= len(models) - 1 or birth == births - 1
        model = models[-1 if last else birth]
        u = _move(model, _with_birth(model, angles, progress), max_eta, progress)
        angles = u.space.given
        if last and count is None and u.relative_residual <= _EXPLAINED:
            break
    return u


def _with_birth(model: Model, angles: Array, progress: Progress) -> Array:
    """The paper's ENRICH: add the angle of a dictionary that leaves the least residual."""
    first, step, gap = np.radians([7, 10, 5] if len(angles) < 10 else [2.5, 5, 2])
    dictionary = np.arange(first, 2 * np.pi, step)
    gaps = separation(dictionary, angles)
    trials = dictionary[gaps >= min(gap, gaps.max())]
    best = min(
        (solve_in(model, PlaneWaves(model.domain, np.append(angles, z)))[0] for z in trials),
        key=lambda solution: solution.residual,
    )
    progress.record(best.step(evaluations=len(trials), reason="a wave is added"))
    return best.space.given
