"""Integrals over the cells."""

from collections.abc import Iterator

import numpy as np

from dolfinx_pwdg.arrays import Array, chunks, groups
from dolfinx_pwdg.assembly.orders import gauss_order
from dolfinx_pwdg.geometry.cellmap import cell_quadrature
from dolfinx_pwdg.parallel import shared_errors, summed
from dolfinx_pwdg.solution.field import Field
from dolfinx_pwdg.userdata import Data, sample


def cell_samples(field: Field, orders: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Yield cells, their quadrature points and weights, and the field there, each ``(n, q)``."""
    for same in groups(orders):
        order = int(orders[same[0]])
        for part in chunks(len(same), order**2):
            points, weights = cell_quadrature(field.geometry.sides.patch, same[part], order)
            yield same[part], points, weights, field.in_cells(same[part], points)[0]


def relative_error(field: Field, exact: Data) -> float:
    """``‖exact − field‖ / ‖exact‖`` in L2. Collective."""
    sides, waves = field.geometry.sides, field.waves
    phases = waves.top_wavenumbers() * sides.lengths.max(axis=1)
    orders = np.maximum(gauss_order(phases, waves.counts / 2), 12)
    squares = np.zeros(2)
    with shared_errors(sides.comm):
        for _, points, weights, values in cell_samples(field, orders + orders % 2):
            reference = sample(exact, "The exact solution", points)
            squares += [(weights * np.abs(u) ** 2).sum() for u in (values - reference, reference)]
    error, norm = summed(sides.comm, squares)
    if not norm > 0:
        raise ValueError("The exact solution is zero, so an error relative to it is undefined.")
    return float(np.sqrt(abs(error) / norm))
