"""This module integrates the power that lossy materials and walls take from a field.

The power is summed where it is lost. The net flux through the outer boundary equals it, but is a
difference of large numbers if the scatterer is weak. In the units used here, a plane wave of
amplitude 1 has the intensity κ/ρ.
"""

import numpy as np

from dolfinx_pwdg.field.bisection import integrate_by_bisection
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.geometry.cellmap import cell_quadrature, gauss, map_square
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.tools.arrays import Array, chunks, groups

# Each box of a bisected side or cell has this many Gauss points along each axis.
_BOX_ORDER = 10
# Bisection stops once a box errs by less than this share of the whole loss. That is some hundreds
# of roundoffs, which the sum of a box's terms may itself commit.
_FINEST = 1e-13


def lost_in_materials(field: Field, error: float) -> float:
    """Return the power that lossy materials absorb. Collective.

    It is ``± ∫ Im(1/ρ) |∇u|² − Im(κ²/ρ) |u|² dx``, with + for ``exp(+iωt)``. Gauss rules integrate
    it over the cells in which either imaginary part is not zero. Cells near a source point of the
    expansion, as at a corner, are bisected adaptively.

    Args:
        field: The total field u.
        error: The relative error of the field, which sets the accuracy of the bisection.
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
    # A box needs to be only somewhat more accurate than the field itself.
    allowed = max(_FINEST, 0.02 * error) * size
    power += integrate_by_bisection(in_boxes, rough, 2, wholes, allowed)
    return float(field.i.imag * sides.comm.allreduce(power))


def _box_quadrature(field: Field, cells: Array, boxes: Array) -> tuple[Array, Array]:
    """Return Gauss points and weights ``(n, q)`` on a box of the unit square of each of n cells.

    The boxes have shape ``(n, 2, 2)``: a start and an end along each of the two axes.
    """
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
    """Return the power that the walls absorb. Collective.

    It is ``∓ ∫ Im(conj(u) q) ds`` with ``q = ∂n u / ρ``, and with − for ``exp(+iωt)``. On a wall
    whose condition is ``a u + b q = 0`` the integrand uses ``q = −(a/b) u``, so that a lossless
    wall gives exactly 0. Where the condition has data or radiates, q comes from the field.

    Args:
        model: The problem that the field solves.
        field: The total field u.
        open_sides: A mask ``(cells, S)`` of the boundary sides to leave out, for cells of S sides.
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
    # A flux that comes from the field may cancel to roundoff, which no bisection reduces. So the
    # tolerance also scales with the gross flux, whose density is about κ|u|²/ρ.
    measured = rough[driven[rough]]
    cells = measured // per_cell
    squares = np.abs(field.in_cells(cells, sides.points(measured, gauss(4)[0]))[0]) ** 2
    rates = np.abs(field.wavenumbers[cells]) * sides.lengths.flat[measured] + 1
    gross = float(rates / np.abs(field.densities[cells]) @ squares.max(axis=1))
    allowed = _FINEST * model.comm.allreduce(np.abs(parts).sum() + np.abs(wholes).sum() + gross)
    power = parts.sum() + integrate_by_bisection(in_boxes, rough, 1, wholes, allowed)
    return float(-field.i.imag * model.comm.allreduce(power))
