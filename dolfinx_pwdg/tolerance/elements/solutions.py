"""From the coefficients on large elements to what a user gets."""

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.basis.space import AccurateSpace
from dolfinx_pwdg.elements.layout import Layout
from dolfinx_pwdg.elements.partition import Partition
from dolfinx_pwdg.field.pole_expansion import PoleExpansion
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.solution.solution import Excitation, Solution, solution_of
from dolfinx_pwdg.tolerance.resolution import cell_kh, wave_counts

# The field beyond a DtN circle is continued by at most this many modes more than propagate.
_MOST_EVANESCENT_MODES = 3000


def element_solutions(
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
    sides, outline = model.geometry.sides, partition.outline
    space = AccurateSpace(model.domain, wave_counts(cell_kh(model), -np.log10(tol)), tol)
    counts = np.array([poles.count for poles in layout.poles])
    by_arc = np.zeros((len(outline), len(excitations)))
    np.add.at(by_arc, layout.checked.places.arcs, squares)
    by_cell = outline.sum_in_cells(by_arc)

    radiation = []
    for boundary in model.radiation:
        # It counts the functions beside each of its sides, to see how many modes they can carry.
        most = 2 * (abs(boundary.material[0]) * outline.lengths.sum() + _MOST_EVANESCENT_MODES)
        each = np.full(
            len(sides.corners), int(most) // model.comm.allreduce(boundary.mask.sum()) + 1
        )
        radiation.append(boundary.truncated(sides, model.interfaces(), each, model.i))

    solutions, unbounded = [], np.flatnonzero(partition.unbounded)
    beyond = int(unbounded[0]) if len(unbounded) == 1 else None
    for column, excitation in enumerate(excitations):
        poles = [p.summed(c[:, column]) for p, c in zip(layout.poles, coefficients, strict=True)]
        expansion = PoleExpansion(
            sides, partition.of_cells, partition.wavenumbers, poles, model.i, beyond
        )
        solutions.append(
            solution_of(
                model,
                space,
                radiation,
                excitation,
                expansion,
                cell_residuals=by_cell[:, column].copy(),
                residual_of_zero=float(squares_of_zero[:, column].sum()),
                cell_ranks=counts[partition.of_cells],
                dim=layout.dim,
            )
        )
    return solutions
