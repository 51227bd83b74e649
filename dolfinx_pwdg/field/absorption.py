"""The power that lossy materials and walls take from a field.

It is summed where it is lost. The net flux through the outer boundary equals it, but is a
difference of large numbers if the scatterer is weak. A unit plane wave has the intensity κ/ρ.
"""

import numpy as np

from dolfinx_pwdg.field.bisection import integrate_by_bisection
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.geometry.cellmap import cell_quadrature, gauss, map_square
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.tools.arrays import Array, chunks, groups

# The Gauss order on each box of a side or a cell that is bisected.
_BOX_ORDER = 10
# No box may err by more than this share of the whole loss, or of the field's own error if greater.
_FINEST, _SHARE_OF_ERROR = 1e-13, 0.02


def lost_in_materials(field: Field, error: float) -> float:
    """``± ∫ Im(1/ρ) |∇u|² − Im(κ²/ρ) |u|²``, with + for ``exp(+iωt)``. Collective.

    The integral is over the cells in which either imaginary part is not zero, by Gauss rules.
    Cells with a pole nearby, as at a corner, are bisected to suit the field's relative ``error``.
    """
    sides = field.geometry.sides
    gradient_loss = (1 / field.densities).imag
    value_loss = (field.wavenumbers**2 / field.densities).imag

    def losses(cells: Array, points: Array, weights: Array) -> Array:
        if not gradient_loss[cells].any():
            density = -value_loss[cells, None] * np.abs(field.in_cells(cells, points)[0]) ** 2
        else:
            u, u_x = np.abs(field.in_cells(cells, points, np.ones_like(points))) ** 2
            u_y = np.abs(field.in_cells(cells, points, np.full_like(points, 1j))[1]) ** 2
            density = gradient_loss[cells, None] * (u_x + u_y) - value_loss[cells, None] * u
        return (weights * density).sum(axis=1)

    def in_boxes(cells: Array, boxes: Array) -> Array:
        result = np.empty(len(cells))
        for part in chunks(len(cells), _BOX_ORDER**2):
            result[part] = losses(cells[part], *_box_quadrature(field, cells[part], boxes[part]))
        return result

    lossy = np.flatnonzero((gradient_loss != 0) | (value_loss != 0))
    clearances = field.expansion.clearances(lossy, sides.boundary_points[lossy])
    near = clearances < sides.lengths[lossy].max(axis=1)
    smooth, rough = lossy[~near], lossy[near]
    orders = field.expansion.cell_orders()[smooth]
    power = 0.0
    for same in groups(orders):
        order = int(orders[same[0]])
        for part in chunks(len(same), order**2):
            cells = smooth[same[part]]
            power += float(losses(cells, *cell_quadrature(sides.patch, cells, order)).sum())
    wholes = in_boxes(rough, np.tile([0.0, 1.0], (len(rough), 2, 1)))
    size = sides.comm.allreduce(abs(power) + np.abs(wholes).sum())
    allowed = max(_FINEST, _SHARE_OF_ERROR * error) * size
    power += integrate_by_bisection(in_boxes, rough, 2, wholes, allowed)
    return float(field.i.imag * sides.comm.allreduce(power))


def _box_quadrature(field: Field, cells: Array, boxes: Array) -> tuple[Array, Array]:
    """Like `cell_quadrature`, on a box ``(2, 2)`` of each cell's unit square."""
    t, w = gauss(_BOX_ORDER)
    points = np.empty((len(cells), len(t) ** 2), dtype=complex)
    weights = np.empty(points.shape)
    for same in groups(*boxes.reshape(-1, 4).T):
        starts, widths = boxes[same[0], :, :1], np.diff(boxes[same[0]])
        z, jacobians = map_square(field.geometry.sides.patch, cells[same], *(starts + widths * t))
        points[same] = z.reshape(len(same), -1)
        weights[same] = (jacobians * np.outer(*(widths * w))).reshape(len(same), -1)
    return points, weights


def lost_in_walls(model: Model, field: Field, open_sides: Array) -> float:
    """``∓ ∫ Im(conj u · q)`` over the boundary less ``open_sides``, with q = ∂n u / ρ. Collective.

    On a wall where ``a u + b q = 0`` it takes ``q = −(a/b) u``, so a lossless one gives exactly 0.

    Where the condition has data or radiates, q is that of the field. The upper sign is for
    ``exp(+iωt)``, and ``open_sides`` is a mask ``(cells, S)``, for cells of S sides.
    """
    sides, per_cell = field.geometry.sides, open_sides.shape[1]
    loss_per_square, driven = np.zeros(open_sides.size), np.zeros(open_sides.size, dtype=bool)
    for index, condition in enumerate(model.conditions):
        flat = np.flatnonzero((model.condition_of == index) & ~open_sides)
        a, b, _ = np.broadcast_arrays(*condition.term(model.medium(flat // per_cell)).trial, flat)
        loss_per_square[flat] = (-a / np.where(b == 0, np.inf, b)).imag
        driven[flat] = condition.drives or condition.radiating

    def fluxes(flat: Array, points: Array, normals: Array, weights: Array) -> Array:
        cells = flat // per_cell
        u, du_dn = field.in_cells(cells, points, normals)
        measured = (u.conj() * du_dn / field.densities[cells, None]).imag
        flux = np.where(driven[flat, None], measured, loss_per_square[flat, None] * np.abs(u) ** 2)
        return (weights * flux).sum(axis=1)

    def in_boxes(flat: Array, boxes: Array) -> Array:
        (t, w), widths = gauss(_BOX_ORDER), np.diff(boxes[:, 0])
        t = boxes[:, 0, :1] + widths * t
        tangents = sides.patch.tangents(flat, t)
        speeds = np.abs(tangents)
        return fluxes(flat, sides.points(flat, t), -1j * tangents / speeds, speeds * widths * w)

    flat = np.flatnonzero(driven | (loss_per_square != 0))
    along = sides.points(flat, np.linspace(0, 1, 9))
    near = field.expansion.clearances(flat // per_cell, along) < sides.lengths.flat[flat]
    smooth, rough = flat[~near], flat[near]
    parts = fluxes(smooth, *field.side_quadrature(smooth))
    wholes = in_boxes(rough, np.tile([0.0, 1.0], (len(rough), 1, 1)))
    # A measured flux may cancel to roundoff, which no bisection reduces. An intensity is κ|u|²/ρ.
    measured = rough[driven[rough]]
    cells = measured // per_cell
    squares = np.abs(field.in_cells(cells, sides.points(measured, gauss(4)[0]))[0]) ** 2
    rates = np.abs(field.wavenumbers[cells]) * sides.lengths.flat[measured] + 1
    gross = float(rates / np.abs(field.densities[cells]) @ squares.max(axis=1))
    allowed = _FINEST * model.comm.allreduce(np.abs(parts).sum() + np.abs(wholes).sum() + gross)
    power = parts.sum() + integrate_by_bisection(in_boxes, rough, 1, wholes, allowed)
    return float(-field.i.imag * model.comm.allreduce(power))
