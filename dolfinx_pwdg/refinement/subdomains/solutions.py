"""This module turns the coefficients on all subdomains into one `Solution` for each case."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.field.mixed_expansion import MixedExpansion
from dolfinx_pwdg.field.subdomain_expansion import SubdomainExpansion
from dolfinx_pwdg.geometry.search import find
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.radiation import RadiationBoundary, Truncation
from dolfinx_pwdg.physics.sources import IncidentField, point_positions
from dolfinx_pwdg.physics.volume_source import with_incident_fields
from dolfinx_pwdg.refinement.lagrange.plan import LagrangePlan
from dolfinx_pwdg.refinement.resolution import cell_kh, wave_counts
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.refinement.subdomains.trefftz import TrefftzPlan
from dolfinx_pwdg.solution.solution import Solution, solution_of
from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.spaces.plane_waves.space import AccurateSpace
from dolfinx_pwdg.tools.arrays import Array, as_rows, groups
from dolfinx_pwdg.tools.parallel import Route, count

# The field is continued beyond a radiation boundary by at most this many modes more than propagate.
# That bounds the cost of an evaluation where something comes very near to the boundary.
_MOST_EVANESCENT = 6000


class TrefftzField(NamedTuple):
    """The solution on the Trefftz subdomains, for ``k`` cases.

    Attributes:
        coefficients: The coefficients ``(count, k)`` of each subdomain.
        incident: The incident fields of each case.
        squares, squares_of_zero: Each validation point's share of the residual J, ``(m, k)``, for
            this solution and for the zero field.
    """

    plan: TrefftzPlan
    coefficients: list[Array]
    incident: list[list[IncidentField]]
    squares: Array
    squares_of_zero: Array


class LagrangeField(NamedTuple):
    """The solution on the Lagrange elements: Dubiner's coefficients ``(n, b, k)`` of each cell."""

    plan: LagrangePlan
    coefficients: Array


class _OnCells(NamedTuple):
    """The expansion of each case on one mesh, J ``(cells, k)``, and the functions of each cell."""

    expansions: list[SubdomainExpansion]
    residuals: Array
    ranks: Array


def subdomain_solutions(
    run: Run, trefftz: TrefftzField | None, lagrange: LagrangeField | None
) -> list[Solution]:
    """Return a solution for each case, on the mesh of any Lagrange elements. Collective."""
    field = lagrange or trefftz
    assert field
    model, on_cells = field.plan.model, trefftz and _on_first_mesh(trefftz)
    if trefftz and not lagrange:
        incident = trefftz.incident
    else:
        incident = [model.place_sources(sources) for sources in run.cases]
    if lagrange:
        on_cells = _with_lagrange(lagrange, on_cells, incident)
    assert on_cells
    space = AccurateSpace(model.domain, wave_counts(cell_kh(model), -np.log10(run.tol)), run.tol)
    radiation = _radiation(model, run, on_cells.expansions[0], lagrange and lagrange.plan)
    dim = (trefftz.plan.dim if trefftz else 0) + (lagrange.plan.better.dim if lagrange else 0)
    solutions = []
    for case, sources in enumerate(map(with_incident_fields, run.cases)):
        u = solution_of(
            model,
            space,
            radiation,
            (sources, incident[case]),
            on_cells.expansions[case],
            cell_residuals=on_cells.residuals[:, case],
            residual_of_zero=float(trefftz.squares_of_zero[:, case].sum()) if trefftz else 0.0,
            cell_ranks=on_cells.ranks,
            dim=dim,
        )
        if lagrange:
            # The numbers of graded cells do not give their loss, so the net inflow stands for it.
            material = None if lagrange.plan.media.varies_outside else u.exterior.material
            u.exterior = replace(u.exterior, material=material, wall_loss=None)
        solutions.append(u)
    return solutions


def _on_first_mesh(field: TrefftzField) -> _OnCells:
    """Return the Trefftz fields on the mesh that the problem was posed on."""
    plan, model, partition = field.plan, field.plan.model, field.plan.partition
    by_arc = np.zeros((len(partition.boundary), field.squares.shape[1]))
    np.add.at(by_arc, plan.layout.validation.places.arcs, field.squares)
    expansions, unbounded = [], np.flatnonzero(partition.unbounded)
    one_series = len(unbounded) == len(model.radiation) == 1 and model.radiation[0].series
    for case in range(by_arc.shape[1]):
        pairs = zip(plan.spaces, field.coefficients, strict=False)
        parts = [space.combination(coefficients[:, case]) for space, coefficients in pairs]
        others = {index: part.other for index, part in enumerate(parts) if part.other}
        # The far field is summed over the source points, so it needs those alone.
        beyond = int(unbounded[0]) if one_series and unbounded[0] not in others else None
        expansions.append(
            SubdomainExpansion(
                model.geometry.sides,
                partition.of_cells,
                partition.wavenumbers,
                [part.fundamental for part in parts],
                model.i,
                beyond,
                others,
            )
        )
    return _OnCells(expansions, partition.boundary.sum_in_cells(by_arc), _functions_by_cell(plan))


def _functions_by_cell(plan: TrefftzPlan) -> Array:
    """Count each function for the cell of the nearest arc of its subdomain. Collective."""
    partition, places = plan.partition, plan.layout.validation.places
    by_arc = np.zeros((len(partition.boundary), 1), dtype=int)
    for own in groups(subdomains := partition.of_arcs[places.arcs]):
        functions, space = (
            plan.layout.fundamental[subdomains[own[0]]],
            plan.spaces[subdomains[own[0]]],
        )
        firsts = functions.positions[np.diff(functions.functions, prepend=-1) != 0][: space.count]
        nearest = KDTree(as_rows(places.points[own])).query(as_rows(firsts))[1]
        np.add.at(by_arc, places.arcs[own[nearest]], 1)
    return partition.boundary.sum_in_cells(by_arc)[:, 0]


def _with_lagrange(
    field: LagrangeField, trefftz: _OnCells | None, incident: list[list[IncidentField]]
) -> _OnCells:
    """Return all fields on the refined mesh of the Lagrange elements. Collective.

    A Trefftz cell's share of J and its functions count for one of its children.
    """
    plan, model, marked = field.plan, field.plan.model, field.plan.marked
    sides, comm = model.geometry.sides, model.comm
    # The Lagrange cells get a subdomain with no functions for each of their wavenumbers.
    numbers = np.unique(np.concatenate(comm.allgather(np.unique(model.wavenumbers[marked]))))
    subdomains = np.searchsorted(numbers, model.wavenumbers)
    empty = [FundamentalSolutions.join([])] * len(numbers)
    expansions = [SubdomainExpansion(sides, subdomains, numbers, empty, model.i)] * len(incident)
    residuals, ranks = np.zeros((len(marked), len(incident))), marked * _shares_of_dim(plan)
    if trefftz:
        coarse = trefftz.expansions[0]
        parents = find(coarse.sides, sides.centers[~marked])
        route = Route(comm, parents.ranks)
        cells = route.forward(parents.cells)
        firsts = np.isin(np.arange(len(cells)), np.unique(cells, return_index=True)[1])
        subdomains = subdomains + len(coarse.fundamental)
        subdomains[~marked] = route.backward(coarse.of_cells[cells])
        residuals[~marked] = route.backward(trefftz.residuals[cells] * firsts[:, None])
        ranks[~marked] = route.backward(trefftz.ranks[cells] * firsts)
        wavenumbers = np.append(coarse.wavenumbers, numbers)
        # Where Lagrange elements reach the DtN circle, no Trefftz field holds beyond it.
        reached = any(count(comm, boundary.mask[marked]) for boundary in model.radiation)
        expansions = [
            replace(
                own,
                sides=sides,
                of_cells=subdomains,
                wavenumbers=wavenumbers,
                fundamental=own.fundamental + empty,
                unbounded=None if reached else own.unbounded,
            )
            for own in trefftz.expansions
        ]
    mixed: list[SubdomainExpansion] = [
        MixedExpansion(
            **vars(own),
            is_lagrange=marked,
            degree=plan.degree,
            coefficients=field.coefficients[..., case].copy(),
            densities=model.densities,
            incident_fields=incident[case],
        )
        for case, own in enumerate(expansions)
    ]
    return _OnCells(mixed, residuals, ranks)


def _shares_of_dim(plan: LagrangePlan) -> Array:
    """Return for each cell about an equal share of the unknowns of the Lagrange elements."""
    before = np.cumsum([0, *plan.model.comm.allgather(int(plan.marked.sum()))])
    index = before[plan.model.comm.rank] + np.cumsum(plan.marked)
    return plan.better.dim * index // before[-1] - plan.better.dim * (index - 1) // before[-1]


def _radiation(
    model: Model, run: Run, expansion: SubdomainExpansion, lagrange: LagrangePlan | None
) -> list[RadiationBoundary]:
    """Return the radiation boundaries, with the modes that continue the field beyond them."""
    if expansion.unbounded is not None and not lagrange:
        return model.radiation
    comm, sides, scatterers = model.comm, model.geometry.sides, np.zeros(0, dtype=complex)
    if lagrange:
        region = lagrange.region
        coupling = region.sides.points(np.flatnonzero(region.coupling), np.linspace(0, 1, 5))
        scatterers, assembled = (
            np.concatenate(comm.allgather(coupling.ravel())),
            iter(region.walls.radiation),
        )
    sources, radiation = point_positions([source for case in run.cases for source in case]), []
    for boundary in model.radiation:
        if lagrange and count(comm, boundary.mask[lagrange.marked]):
            boundary = replace(boundary, order=next(assembled).order)
        elif not boundary.condition.any_shape:  # Nothing is continued through a PML.
            phase = comm.allreduce(
                np.abs(model.wavenumbers) @ (sides.lengths * boundary.mask).sum(1)
            )
            boundary = replace(boundary, features=np.append(boundary.features, scatterers))
            boundary = boundary.truncated(
                Truncation(model.i, 2 * int(phase) + _MOST_EVANESCENT, sources)
            )
        radiation.append(boundary)
    return radiation
