"""This module measures the L2 error of a field, by quadrature over the cells."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.geometry.cellmap import cell_quadrature
from dolfinx_pwdg.tools.arrays import Array, chunks, groups
from dolfinx_pwdg.tools.parallel import never_empty, shared_errors, summed
from dolfinx_pwdg.tools.userdata import Data, sample


def _samples(field: Field, orders: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield chunks of quadrature points, their weights and the field there, each ``(q,)``.

    Empty chunks follow for ever, so that a rank that is done can keep in step with the others.
    """
    for same in groups(orders):
        order = int(orders[same[0]])
        for part in chunks(len(same), order**2):
            points, weights = cell_quadrature(field.geometry.sides.patch, same[part], order)
            yield points.ravel(), weights.ravel(), field.in_cells(same[part], points)[0].ravel()
    yield from repeat((np.zeros(0),) * 3)


def relative_error(field: Field, exact: Data) -> float:
    """Return ``‖exact − field‖ / ‖exact‖`` in the L2 norm on the mesh. Collective.

    Each cell has a tensor Gauss rule that resolves its waves, mapped onto its curved shape.
    """
    sides, orders = field.geometry.sides, field.expansion.cell_orders()
    squares = np.zeros(2)
    for points, weights, values in _samples(field, orders + orders % 2):
        [asked] = never_empty(sides.comm, points)
        if not len(asked):
            break
        with shared_errors(sides.comm):
            reference = sample(exact, "The exact solution", asked)[: len(points)]
        squares += [(weights * np.abs(u) ** 2).sum() for u in (values - reference, reference)]
    error, norm = summed(sides.comm, squares)
    if not norm > 0:
        raise ValueError("The exact solution is zero, so an error relative to it is undefined.")
    return float(np.sqrt(abs(error) / norm))
