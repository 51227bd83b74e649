"""The limit of the field at a cut-off or a Wood anomaly at which the solution is not unique.

A mode whose normal wavenumber β is 0 carries nothing through its cut. If nothing scatters it, any
multiple of it solves the problem. At a neighbouring wavenumber β is not 0, and the solution is

    u(β) = u₋₁ / β + u₀ + β u₁ + …,

where u₋₁ is zero unless the sources excite the mode. β varies as the square root of the shift of
the wavenumber, so all else that the shift changes is of higher order. The limit u₀ is therefore
found at the given wavenumber, by giving β falling values until the field stops changing.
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

# β is measured by its phase across the mesh, which divides all errors. A small phase shows a weak
# excitation, so the first leaves a residual of this size to be reached, within these bounds.
_RESIDUAL, _LEAST_FIRST_PHASE, _MOST_FIRST_PHASE = 1e-8, 1e-3, 0.3
# Polynomials pay for each digit with many cells, so they start from no less than this.
_LEAST_PHASE_OF_POLYNOMIALS = 0.1
# The phase falls tenfold with each solve. After this many, roundoff swamps any tolerance.
_MOST_SOLVES = 8
# Each solve has this share of tol, which leaves the rest for the distance from the limit.
_SHARE = 0.25
# Polynomials refine a singular problem until the memory ends. A regular one is solved by fewer
# coefficients than the limit took, so this many times as many are ample.
_GROWTH = 4


class _Limit(NamedTuple):
    """The solutions for the least β that was tried, and whether they had stopped changing."""

    solutions: list[Solution]
    exists: bool


def solve_or_take_limit(solve: Solver, model: Model, run: Run) -> list[Solution]:
    """Solve; at a cut-off with many solutions, return the limit and warn. Collective.

    Raises:
        ConvergenceError: If the solve fails and there is no such limit.
    """
    cuts = [b for b in cuts_among(model.radiation) if b.is_near_cut_off(AT_CUT_OFF)]
    if not cuts or _arrives_grazing(cuts, run):
        return solve(model, run)
    # The estimate for polynomials cannot tell that a solution is one of many, so theirs is checked.
    validation = model.needs_dolfinx(run.cases)
    limit = _limit(solve, model, run) if validation else None
    size_limit = min(run.size_limit, _GROWTH * limit.solutions[0].dim) if limit else run.size_limit
    try:
        solutions = solve(model, replace(run, size_limit=size_limit))
        if not limit or not limit.exists or _distance(solutions, limit.solutions) <= run.tol / 2:
            return solutions
    except ConvergenceError as error:
        if not validation and not isinstance(error, TooLargeError):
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
    """Whether an incident wave is itself the mode at its cut-off, so that its β is no unknown."""
    return any(
        cut.admits(source) and (source.direction / cut.normal).real ** 2 <= AT_CUT_OFF
        for cut in cuts
        for case in run.cases
        for source in case
        if source.direction is not None
    )


def _limit(solve: Solver, model: Model, run: Run) -> _Limit | None:
    """Let β fall until the field settles or is seen to grow; None if a solve fails before that."""
    wavenumber = max(abs(b.material[0]) for b in cuts_among(model.radiation))
    phase = np.clip(_RESIDUAL / run.tol, _LEAST_FIRST_PHASE, _MOST_FIRST_PHASE)
    if model.needs_dolfinx(run.cases):
        phase = max(phase, _LEAST_PHASE_OF_POLYNOMIALS)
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
        # Once the changes fall as β does, those that remain sum to a ninth of the last.
        remaining = change / 9 if step > 1 and change < last_change / 5 else change
        if (error := remaining + 2 * (history[-1].error or 0.0)) <= run.tol:
            history = [*history[:-1], replace(history[-1], error=error)]
            return _Limit([replace(u, history=history) for u in solutions], exists=True)
        if change > max(last_change / 2, run.tol):
            return _Limit(solutions, exists=False)
        last_change = change
    return None


def _distance(these: list[Solution], those: list[Solution]) -> float:
    """The largest relative L2 distance within pairs, leaving out fields that are zero."""
    distances = [0.0]
    for u, v in zip(these, those, strict=True):
        sides = v.field.geometry.sides
        values = v.field.in_cells(np.arange(len(sides.centers)), sides.centers[:, None])
        if count(sides.comm, values != 0):
            distances.append(u.error(v))
    return max(distances)
