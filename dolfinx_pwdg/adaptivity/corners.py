"""The vertices at which a field may be singular, and how strongly."""

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.physics.conditions import Dirichlet
from dolfinx_pwdg.physics.model import Model

_STRAIGHT = 1e-3
# The exponent taken for a logarithmic singularity, as at a right angle or where two curves join.
WEAK = 2.0


def singular_exponents(model: Model) -> Array:
    """For each corner, the least λ in ``u ~ r^λ`` at its vertex, or infinity. Collective.

    Whether the data excite that singularity is for the error estimate to tell.
    """
    sides = model.geometry.sides
    outside = sides.twin_rank < 0
    fixed = np.array([*(isinstance(c, Dirichlet) for c in model.conditions), False])
    interfaces = model.interfaces()
    own = np.broadcast_to(model.densities[:, None], outside.shape)
    contrasts = sides.across(own) != own

    # A side that leaves a vertex counts against one that arrives, so these cancel unless the
    # direction, the curve or the condition changes there.
    lines = outside | interfaces
    start, end = np.zeros((2, *outside.shape), dtype=complex)
    tangents = sides.patch.tangents(np.flatnonzero(lines), np.array([1e-7, 1 - 1e-7]))
    start[lines], end[lines] = (tangents / np.abs(tangents)).T
    kinds = lines * (2 + sides.curve + np.pi * model.condition_of)

    def at_vertices(leaving: Array, arriving: Array) -> Array:
        return sides.sum_at_vertices(leaving + np.roll(arriving, 1, axis=1))

    scale = _material_numbers(model)[:, None]
    bends = np.abs(at_vertices(start * scale, -end * scale)) > _STRAIGHT
    changes = np.abs(at_vertices(kinds * scale, -kinds * scale)) > 1e-9
    walls, fixed_walls, joints, jumps = (
        at_vertices(*[marks.astype(int)] * 2)
        for marks in (outside, fixed[model.condition_of], interfaces, contrasts)
    )
    opening = np.maximum(sides.sum_at_vertices(sides.angles), 0.1)

    exponents = np.pi / opening / np.where(fixed_walls == 1, 2, 1)
    regular = (np.abs(exponents - np.round(exponents)) < _STRAIGHT) | (walls == 0)
    exponents = np.where(regular, WEAK, np.minimum(exponents, 3))
    # Between densities the exponent depends on the contrast; one corner has more than 1/2.
    exponents = np.where(jumps > 0, np.minimum(exponents, 2 / 3), exponents)
    return np.where(bends | changes | (joints > 4) | (walls * joints > 0), exponents, np.inf)


def _material_numbers(model: Model) -> Array:
    """1, 2, … for the material of each cell."""
    numbers = np.zeros(len(model.wavenumbers))
    for number, material in enumerate(model.materials(), start=1):
        numbers[model.made_of(*material)] = number
    return numbers
