"""The power that lossy materials and walls take from a field.

It is summed where it is lost. The net flux through the outer boundary equals it, but is a
difference of large numbers if the scatterer is weak. A unit plane wave has the intensity κ/ρ.
"""

import numpy as np

from dolfinx_pwdg.arrays import Array, chunks, groups
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.geometry.cellmap import cell_quadrature
from dolfinx_pwdg.physics.model import Model


def lost_in_materials(field: Field) -> float:
    """``± ∫ Im(1/ρ) |∇u|² − Im(κ²/ρ) |u|²``, with + for ``exp(+iωt)``. Collective.

    The integral is over the cells in which either imaginary part is not zero, by Gauss rules.
    """
    sides = field.geometry.sides
    gradient_loss, value_loss = (
        (1 / field.densities).imag,
        (field.wavenumbers**2 / field.densities).imag,
    )
    lossy = np.flatnonzero((gradient_loss != 0) | (value_loss != 0))
    orders = field.expansion.cell_orders()[lossy]
    power = 0.0
    for same in groups(orders):
        order = int(orders[same[0]])
        for part in chunks(len(same), order**2):
            cells = lossy[same[part]]
            points, weights = cell_quadrature(sides.patch, cells, order)
            u, u_x = np.abs(field.in_cells(cells, points, np.ones_like(points))) ** 2
            u_y = np.abs(field.in_cells(cells, points, np.full_like(points, 1j))[1]) ** 2
            losses = gradient_loss[cells, None] * (u_x + u_y) - value_loss[cells, None] * u
            power += float((weights * losses).sum())
    return float(field.i.imag * sides.comm.allreduce(power))


def lost_in_walls(model: Model, field: Field, open_sides: Array) -> float:
    """``∓ ∫ Im(conj u · q)`` over the boundary less ``open_sides``, with q = ∂n u / ρ. Collective.

    On a wall where ``a u + b q = 0`` it takes ``q = −(a/b) u``, so a lossless one gives exactly 0.

    Where the condition has data or radiates, q is that of the field. The upper sign is for
    ``exp(+iωt)``, and ``open_sides`` is a mask ``(cells, S)``, for cells of S sides.
    """
    power = 0.0
    for index, condition in enumerate(model.conditions):
        flat = np.flatnonzero((model.condition_of == index) & ~open_sides)
        cells = flat // open_sides.shape[1]
        a, b, _ = np.broadcast_arrays(*condition.term(model.medium(cells)).trial, flat)
        loss_per_square = (-a / np.where(b == 0, np.inf, b)).imag
        driven = condition.drives or condition.radiating
        if len(flat) and (driven or loss_per_square.any()):
            points, normals, weights = field.side_quadrature(flat)
            u, du_dn = field.in_cells(cells, points, normals)
            measured = (u.conj() * du_dn / field.densities[cells, None]).imag
            flux = measured if driven else loss_per_square[:, None] * np.abs(u) ** 2
            power -= float((weights * flux).sum())
    return float(field.i.imag * model.comm.allreduce(power))
