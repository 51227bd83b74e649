"""This module computes the accurate field from which cells learn their directions."""

from dataclasses import dataclass, replace

import numpy as np

from dolfinx_pwdg.directions.cell_fits import CellFits
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.field.subdomain_expansion import SubdomainExpansion
from dolfinx_pwdg.geometry.search import find, in_places
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.refinement.resolution import cell_kh, equispaced_space, wave_counts
from dolfinx_pwdg.refinement.run import Plan, Run
from dolfinx_pwdg.refinement.strategies import has_scatterer
from dolfinx_pwdg.refinement.subdomains.plan import SubdomainPlan
from dolfinx_pwdg.solving.given_space import solve_in
from dolfinx_pwdg.spaces.plane_waves.space import CellAngles
from dolfinx_pwdg.tools.arrays import Array, chunks, groups
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.reporting import fall_back, first_sentence

# The reference aims this many digits beyond the target, so that its error does not spoil the fits.
_SPARE_DIGITS = 1.5
# A reference that misses its aim by this factor still has a digit to spare, and is kept.
_NEAR_ENOUGH = 3.0
# Fundamental solutions that need more solves than this do not suit the problem.
_MOST_SOLVES = 4
# J holds only jumps, so a solve need not follow an infinite gradient at a corner as a fit would.
# On cells of fewer radians than this, derivatives count less; 30 misses refinements of the L-shape.
_SMALL_CELL = 10.0


@dataclass(frozen=True)
class Reference:
    """An accurate field on the cells of one mesh.

    Attributes:
        field: The field.
        counts: The number of equispaced waves that resolve a smooth field on each owned cell.
        floors: The share of J that is left on each cell even with those, or an estimate of it.
    """

    field: Field
    counts: Array
    floors: Array


class References:
    """This class provides the `Reference` on each mesh of a run. Its methods are collective.

    One solution by fundamental solutions serves every mesh. Where those fail, each mesh takes a
    solve with equispaced waves.

    Args:
        residual: The relative residual that the run aims at.

    Attributes:
        solves: The number of global solves so far.
    """

    def __init__(self, residual: float) -> None:
        self._digits, self.solves = _SPARE_DIGITS - np.log10(residual), 0
        self._last: Reference | None = None
        self._on_subdomains: Field | None = None

    def on(self, model: Model) -> Reference:
        """Return the reference on a model's mesh, which is the last mesh or a refinement of it."""
        if self._last is None:
            self._on_subdomains = self._solve_on_subdomains(model)
        elif self._last.field.geometry is model.geometry:
            return self._last
        counts = wave_counts(cell_kh(model), self._digits)
        if self._on_subdomains:
            field = _carried_over(self._on_subdomains, model)
            self._last = Reference(field, counts, _floors(field, counts))
        else:
            [u] = solve_in(model, equispaced_space(model, self._digits))
            self._last, self.solves = Reference(u.field, counts, u.cell_residuals), self.solves + 1
        return self._last

    def _solve_on_subdomains(self, model: Model) -> Field | None:
        run = Run([model.sources], max(10**-self._digits, 1e-12), "galerkin", None, np.inf)
        if not has_scatterer(model) or any(b.condition.modes is not None for b in model.radiation):
            return None
        try:
            plan: Plan = SubdomainPlan.first(model, run)
            for _ in range(_MOST_SOLVES):
                attempt, self.solves = plan.solve(run), self.solves + 1
                if attempt.error <= _NEAR_ENOUGH * run.tol:
                    return attempt.solutions[0].field
                plan = attempt.improved()
            cause = f"Their estimated error stays at {attempt.error:.1e}"
        except ConvergenceError as error:
            cause = first_sentence(error)
        fall_back(model.comm, "fundamental solutions", "equispaced waves", cause)
        return None


def _carried_over(field: Field, model: Model) -> Field:
    """Return a field on subdomains as a field on the cells of a refinement of its mesh."""
    old, sides = field.expansion, model.geometry.sides
    assert isinstance(old, SubdomainExpansion)
    places = find(old.sides, sides.centers, slack=1.0)
    subdomains = in_places(model.comm, places, sides.centers, lambda cells, _: old.of_cells[cells])
    expansion = replace(old, sides=sides, of_cells=subdomains.real.astype(int))
    return Field(
        model.geometry,
        expansion,
        model.wavenumbers,
        model.densities,
        field.incident_fields,
        field.i,
    )


def _floors(field: Field, counts: Array) -> Array:
    """Return the misfit of ``counts`` equispaced waves to the field on each cell. Not collective.

    It is negligible if no singularity lies within ``counts / 2`` radians of a cell's centre,
    since up to that order the Fourier–Bessel coefficients of the field then do not grow.
    """
    centers, floors = field.geometry.sides.enclosing_discs[0], np.zeros(len(counts))
    clearances = field.expansion.clearances(np.arange(len(counts)), centers[:, None])
    near = np.flatnonzero(np.abs(field.wavenumbers) * clearances < counts / 2)
    for same in groups(counts[near]):
        most = int(counts[near[same[0]]])
        for part in chunks(len(same), 4 * most**2):
            cells = near[same[part]]
            angles = CellAngles.equispaced(counts[cells]).angles
            floors[cells] = CellFits.of(field, cells, most, _SMALL_CELL).misfits(angles)
    return floors
