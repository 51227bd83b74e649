"""This module takes the limit of the field at a cut-off where the solution is not unique.

At the cut-off of a duct, or the Wood anomaly of a grating, a mode has the normal wavenumber β = 0
and carries no power through the radiation boundary. If nothing scatters that mode, any multiple of
it can be added to a solution. At a neighbouring wavenumber β is not 0, and the solution is

    u(β) = u₋₁ / β + u₀ + β u₁ + …,

where u₋₁ is zero unless the sources excite the mode. β varies as the square root of the shift of
the wavenumber, so every other effect of the shift is of higher order. The limit u₀ is therefore
found at the given wavenumber, by giving β decreasing values until the field stops changing.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.sides import extent
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.open_boundaries.cuts import AT_CUT_OFF, Cut, cuts_among
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.solution.progress import with_fallbacks
from dolfinx_pwdg.solution.solution import Solution
from dolfinx_pwdg.tools.errors import ConvergenceError, TooLargeError
from dolfinx_pwdg.tools.parallel import count, warn_once
from dolfinx_pwdg.tools.reporting import fall_back

type Solver = Callable[[Model, Run], list[Solution]]

# Errors are amplified by 1/(βL), where the phase βL is taken across the mesh. A small phase is
# better at revealing a weak excitation of the mode, so the first phase is this number over tol: the
# solve must then reach a residual of about this size.
_RESIDUAL = 1e-8
# Lagrange elements pay for each digit with many cells, so their first phase is at least this.
_LEAST_LAGRANGE_PHASE = 0.1
# The phase falls tenfold with each solve. After this many solves, roundoff swamps any tolerance.
_MOST_SOLVES = 8
# Each solve aims at this fraction of tol, which leaves the rest for the distance from the limit.
_SHARE = 0.25
# Lagrange elements would refine a singular problem until memory ran out, so they may take only this
# many times the coefficients of the limit. A regular problem needs fewer than the limit does.
_GROWTH = 4


class _Limit(NamedTuple):
    """The solutions for the least β that was tried, and whether they had converged as β fell."""

    solutions: list[Solution]
    exists: bool


def solve_or_take_limit(solve: Solver, model: Model, run: Run) -> list[Solution]:
    """Solve a problem; if a cut-off makes the solution ambiguous, warn and return the limit.

    Collective.

    Args:
        solve: The function that solves a problem to a tolerance.
        model: The problem.
        run: The tolerance, the sets of sources and the options of the solve.

    Raises:
        ConvergenceError: If the solve fails and there is no such limit.
    """
    cuts = [b for b in cuts_among(model.radiation) if b.is_near_cut_off(AT_CUT_OFF)]
    if not cuts or _arrives_grazing(cuts, run):
        return solve(model, run)
    # The estimate for Lagrange elements cannot detect that a solution is one of many, so their
    # solution is compared with the limit.
    must_compare = model.needs_dolfinx(run.cases)
    limit = _limit(solve, model, run) if must_compare else None
    size_limit = min(run.size_limit, _GROWTH * limit.solutions[0].dim) if limit else run.size_limit
    try:
        solutions = solve(model, replace(run, size_limit=size_limit))
        if not limit or not limit.exists or _distance(solutions, limit.solutions) <= run.tol / 2:
            return solutions
    except ConvergenceError as error:
        if not must_compare and not isinstance(error, TooLargeError):
            limit = _limit(solve, model, run)
        if not limit:
            raise
        if not limit.exists:
            raise ConvergenceError(
                f"Could not reach tol={run.tol:g}. A mode of the duct or the grating is at its "
                "cut-off (a Wood anomaly), where it is a resonance. The sources excite it, so the "
                "field grows without bound towards this wavenumber. Shift the wavenumber, or add "
                "loss to the medium.",
                error.solution,
            ) from None
    warn_once(
        f"At the wavenumber {cuts[0].material[0].real:.10g} a mode of the duct or the grating is "
        "at its cut-off (a Wood anomaly), so the solution is not unique. The sources do not excite "
        "that mode, and the result is the limit from neighbouring wavenumbers."
    )
    fall_back(model.comm, "the cut-off", "its limit", "the solution is not unique")
    last = with_fallbacks(limit.solutions[0].history[-1])
    return [
        replace(
            u,
            exterior=replace(u.exterior, cuts=[replace(c, leak=0.0) for c in u.exterior.cuts]),
            history=[*u.history[:-1], last],
        )
        for u in limit.solutions
    ]


def _arrives_grazing(cuts: list[Cut], run: Run) -> bool:
    """Return whether an incident wave is itself the mode at its cut-off, which fixes its β."""
    return any(
        cut.admits(source) and (source.direction / cut.normal).real ** 2 <= AT_CUT_OFF
        for cut in cuts
        for case in run.cases
        for source in case
        if source.direction is not None
    )


def _limit(solve: Solver, model: Model, run: Run) -> _Limit | None:
    """Decrease β until the field converges or is seen to grow.

    Return None if a solve fails first, or if neither happens within `_MOST_SOLVES` solves.
    """
    wavenumber = max(abs(b.material[0]) for b in cuts_among(model.radiation))
    phase = np.clip(_RESIDUAL / run.tol, 1e-3, 0.3)
    if model.needs_dolfinx(run.cases):
        phase = max(phase, _LEAST_LAGRANGE_PHASE)
    leak = float(phase / (wavenumber * extent(model.geometry.sides)))
    finer = replace(run, tol=_SHARE * run.tol, recent=None)
    solutions, last_change = list[Solution](), np.inf
    for step in range(_MOST_SOLVES):
        try:
            earlier, solutions = solutions, solve(model.with_leak(leak / 10**step), finer)
        except ConvergenceError:
            return None
        if not earlier:
            continue
        change, history = _distance(earlier, solutions), solutions[0].history
        # Once the changes fall tenfold as β does, the remaining ones sum to a ninth of the last.
        remaining = change / 9 if step > 1 and change < last_change / 5 else change
        if (error := remaining + 2 * (history[-1].error or 0.0)) <= run.tol:
            history = [*history[:-1], replace(history[-1], error=error)]
            return _Limit([replace(u, history=history) for u in solutions], exists=True)
        if change > max(last_change / 2, run.tol):
            return _Limit(solutions, exists=False)
        last_change = change
    return None


def _distance(these: list[Solution], those: list[Solution]) -> float:
    """Return the largest relative L2 distance between paired solutions, skipping zero fields."""
    distances = [0.0]
    for u, v in zip(these, those, strict=True):
        sides = v.field.geometry.sides
        values = v.field.in_cells(np.arange(len(sides.centers)), sides.centers[:, None])
        if count(sides.comm, values != 0):
            distances.append(u.error(v))
    return max(distances)
