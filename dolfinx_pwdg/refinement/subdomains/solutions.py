"""From the coefficients on large elements to what a user gets."""

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.field.subdomain_expansion import SubdomainExpansion
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.radiation import RadiationBoundary, Truncation
from dolfinx_pwdg.physics.sources import point_positions
from dolfinx_pwdg.refinement.resolution import cell_kh, wave_counts
from dolfinx_pwdg.solution.solution import Excitation, Solution, solution_of
from dolfinx_pwdg.spaces.fundamental.layout import Layout
from dolfinx_pwdg.spaces.plane_waves.space import AccurateSpace
from dolfinx_pwdg.subdomains.partition import Partition
from dolfinx_pwdg.tools.arrays import Array, as_rows, groups

# The field beyond a DtN circle is continued by at most this many modes more than propagate.
_MOST_EVANESCENT_MODES = 3000


def subdomain_solutions(
    model: Model,
    partition: Partition,
    layout: Layout,
    tol: float,
    excitations: list[Excitation],
    coefficients: list[Array],
    squares: Array,
    squares_of_zero: Array,
) -> list[Solution]:
    """A solution for each column of the coefficients. Collective.

    The squares ``(m, k)`` are each checked point's share of J, for these fields and for none.
    """
    sides, boundary = model.geometry.sides, partition.boundary
    space = AccurateSpace(model.domain, wave_counts(cell_kh(model), -np.log10(tol)), tol)
    ranks = _functions_by_cell(partition, layout)
    by_arc = np.zeros((len(boundary), len(excitations)))
    np.add.at(by_arc, layout.validation.places.arcs, squares)
    by_cell = boundary.sum_in_cells(by_arc)

    solutions, unbounded = [], np.flatnonzero(partition.unbounded)
    one_series = len(unbounded) == len(model.radiation) == 1 and model.radiation[0].series
    beyond = int(unbounded[0]) if one_series else None
    radiation = model.radiation if one_series else _truncated(model, partition, excitations)
    for column, excitation in enumerate(excitations):
        poles = [p.summed(c[:, column]) for p, c in zip(layout.poles, coefficients, strict=True)]
        expansion = SubdomainExpansion(
            sides, partition.of_cells, partition.wavenumbers, poles, model.i, beyond
        )
        solutions.append(
            solution_of(
                model,
                space,
                radiation,
                excitation,
                expansion,
                cell_residuals=by_cell[:, column],
                residual_of_zero=float(squares_of_zero[:, column].sum()),
                cell_ranks=ranks,
                dim=layout.dim,
            )
        )
    return solutions


def _functions_by_cell(partition: Partition, layout: Layout) -> Array:
    """Each function counts for the cell of its element's nearest arc. Collective."""
    places, by_arc = layout.validation.places, np.zeros((len(partition.boundary), 1), dtype=int)
    for own in groups(partition.of_arcs[places.arcs]):
        poles = layout.poles[partition.of_arcs[places.arcs[own[0]]]]
        firsts = poles.positions[np.diff(poles.functions, prepend=-1) != 0]
        nearest = KDTree(as_rows(places.points[own])).query(as_rows(firsts))[1]
        np.add.at(by_arc, places.arcs[own[nearest]], 1)
    return partition.boundary.sum_in_cells(by_arc)[:, 0]


def _truncated(
    model: Model, partition: Partition, excitations: list[Excitation]
) -> list[RadiationBoundary]:
    """The radiation boundaries, with modes to continue a field that no one element carries on."""
    phase = np.abs(partition.wavenumbers).max() * partition.boundary.lengths.sum()
    sources = point_positions([source for sources, _ in excitations for source in sources])
    need = Truncation(model.i, int(2 * (phase + _MOST_EVANESCENT_MODES)), sources)
    # Nothing is continued through a layer.
    return [b if b.condition.any_shape else b.truncated(need) for b in model.radiation]
