"""From the coefficients of all parts to one `Solution` for each case."""

from dataclasses import replace
from typing import cast

import numpy as np

from dolfinx_pwdg.field.polynomials import MixedExpansion
from dolfinx_pwdg.field.subdomain_expansion import SubdomainExpansion
from dolfinx_pwdg.geometry.search import find
from dolfinx_pwdg.physics.radiation import RadiationBoundary, Truncation
from dolfinx_pwdg.physics.sources import point_positions
from dolfinx_pwdg.physics.volume_source import with_incident_fields
from dolfinx_pwdg.refinement.lagrange.plan import LagrangePlan
from dolfinx_pwdg.refinement.lagrange.wave_plan import WavePlan
from dolfinx_pwdg.refinement.resolution import cell_kh, wave_counts
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.refinement.subdomains.solutions import subdomain_solutions
from dolfinx_pwdg.solution.solution import Solution, solution_of
from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.spaces.plane_waves.space import AccurateSpace
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import Route, count

# The field is continued beyond a boundary by at most this many modes more than propagate.
_MOST_EVANESCENT = 6000


def on_waves(
    waves: WavePlan, run: Run, coefficients: list[Array], squares: Array, squares_of_zero: Array
) -> list[Solution]:
    """The solutions on the cells of the waves alone. Collective."""
    plan = waves.elements
    excitations = list(
        zip(map(with_incident_fields, run.cases), waves.incident_fields, strict=True)
    )
    return subdomain_solutions(
        plan.model,
        plan.partition,
        waves.layout,
        run.tol,
        excitations,
        coefficients,
        squares,
        squares_of_zero,
    )


def on_polynomials(
    plan: LagrangePlan,
    waves: WavePlan | None,
    outer: list[Solution] | None,
    run: Run,
    coefficients: Array,
) -> list[Solution]:
    """The solutions on all cells, from those ``outer`` ones and Dubiner's coefficients. Collective.

    The waves' share of J and their functions count for one child of each of their cells.
    """
    model, marked, radiation = plan.model, plan.marked, _radiation(plan, run)
    sides, comm = model.geometry.sides, model.comm
    space = AccurateSpace(model.domain, wave_counts(cell_kh(model), -np.log10(run.tol)), run.tol)
    # The polynomials have an element with no poles for each of their numbers.
    numbers = np.unique(np.concatenate(comm.allgather(np.unique(model.wavenumbers[marked]))))
    elements = np.searchsorted(numbers, model.wavenumbers)
    ranks = np.where(marked, _shares_of_dim(plan), 0)
    if waves:
        parents = find(waves.elements.model.geometry.sides, sides.centers[~marked])
        route = Route(comm, parents.ranks)
        cells = route.forward(parents.cells)
        firsts = np.isin(np.arange(len(cells)), np.unique(cells, return_index=True)[1])

    solutions = []
    for case, sources in enumerate(map(with_incident_fields, run.cases)):
        poles = SubdomainExpansion(
            sides, elements, numbers, [FundamentalSolutions.join([])] * len(numbers), model.i
        )
        residuals, dim, of_zero = np.zeros(len(marked)), plan.better.dim, 0.0
        if outer:
            u = outer[case]
            own = cast(SubdomainExpansion, u.field.expansion)
            every = elements + len(own.poles)
            every[~marked] = route.backward(own.elements[cells])
            poles = replace(own, sides=sides, elements=every, poles=own.poles + poles.poles)
            poles = replace(poles, wavenumbers=np.append(own.wavenumbers, numbers))
            residuals[~marked] = route.backward(u.cell_residuals[cells] * firsts)
            ranks[~marked] = route.backward(u.cell_ranks[cells] * firsts)
            dim += u.dim
            of_zero = u.residual / u.relative_residual**2 if u.relative_residual else 0.0
        incident_fields = model.place_sources(sources)
        expansion = MixedExpansion(
            **vars(poles),
            polynomial=marked,
            degree=plan.degree,
            coefficients=coefficients[..., case].copy(),
            densities=model.densities,
            incident_fields=incident_fields,
        )
        u = solution_of(
            model,
            space,
            radiation,
            (sources, incident_fields),
            expansion,
            cell_residuals=residuals,
            residual_of_zero=of_zero,
            cell_ranks=ranks,
            dim=dim,
        )
        # The numbers of graded cells do not give their loss, so the net inflow stands for it.
        material = None if plan.media.varies_outside else u.exterior.material
        u.exterior = replace(u.exterior, material=material, wall_loss=None)
        solutions.append(u)
    return solutions


def _radiation(plan: LagrangePlan, run: Run) -> list[RadiationBoundary]:
    """The open boundaries, with the modes that continue the field beyond them."""
    model, sides = plan.model, plan.region.sides
    subdomain_boundary = sides.points(np.flatnonzero(plan.region.joined), np.linspace(0, 1, 5))
    scatterers = np.concatenate(model.comm.allgather(subdomain_boundary.ravel()))
    sources = point_positions([source for case in run.cases for source in case])
    openings, radiation = iter(plan.region.walls.openings), []
    for boundary in model.radiation:
        if count(model.comm, boundary.mask[plan.marked]):
            boundary = replace(boundary, order=next(openings).order)
        elif not boundary.condition.any_shape:
            phase = np.abs(model.wavenumbers) @ (model.geometry.sides.lengths * boundary.mask).sum(
                1
            )
            need = Truncation(model.i, int(model.comm.allreduce(phase)) + _MOST_EVANESCENT, sources)
            boundary = replace(boundary, features=np.append(boundary.features, scatterers))
            boundary = boundary.truncated(need)
        radiation.append(boundary)
    return radiation


def _shares_of_dim(plan: LagrangePlan) -> Array:
    """For each cell, about an equal share of the unknowns of the polynomials."""
    before = np.cumsum([0, *plan.model.comm.allgather(int(plan.marked.sum()))])
    index = before[plan.model.comm.rank] + np.cumsum(plan.marked)
    return plan.better.dim * index // before[-1] - plan.better.dim * (index - 1) // before[-1]
