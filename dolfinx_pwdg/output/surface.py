"""Cutting the cells into flat triangles that are small enough to show the waves and curves."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.cellmap import map_reference
from dolfinx_pwdg.geometry.sides import Sides, extent
from dolfinx_pwdg.tools.arrays import Array, chunks, from_plane, groups
from dolfinx_pwdg.tools.parallel import Route, count, largest, offset, shared_errors, summed

# About one point to a pixel of a picture, and a file that ParaView still opens quickly.
MOST_POINTS = 1_500_000
# Linear interpolation between them then misses a wave by (2π/16)²/8, or 2%.
POINTS_PER_WAVELENGTH = 16
# A field of low frequency still varies on the scale of the domain.
POINTS_ACROSS = 120
# A polygon that turns by no more than this at a vertex looks smooth.
LARGEST_TURN = np.radians(2)
# With fewer points to a wavelength, aliasing may show patterns that the field does not have.
FEWEST_PER_WAVELENGTH = 4
# Each coarsening goes a little further than it must, so that the loop ends soon.
_OVERSHOOT = 0.98
# A number of steps this little above an integer is that integer, up to rounding.
_ROUNDING = 1e-6


class Scene(NamedTuple):
    """A field on this rank's cells.

    Attributes:
        wavenumbers: The modulus of each cell's.
        values: From points ``(m,)``, after the cell of each, to the total and the scattered field
            there, ``(2, m)``.
    """

    sides: Sides
    wavenumbers: Array
    values: Callable[[Array, Array], Array]


class Surface(NamedTuple):
    """Flat triangles ``(t, 3)``, with the fields at their points. Cells share no points."""

    points: Array
    triangles: Array
    total: Array
    scattered: Array

    def grid(self) -> Any:
        """The triangles as a PyVista grid, without the fields."""
        import pyvista  # It is slow to import, and most runs need it on one rank or none.

        cells = {pyvista.CellType.TRIANGLE: self.triangles}
        return pyvista.UnstructuredGrid(cells, from_plane(self.points).T)


def on_rank_zero(sides: Sides, rows: Array) -> Array:
    """The rows of all ranks on rank 0, and none on the others. Collective."""
    return Route(sides.comm, np.zeros(len(rows), dtype=int)).forward(rows)


def sample(scene: Scene) -> Surface:
    """The whole surface on rank 0, and an empty one on the others. Collective."""
    sides = scene.sides
    divisions, resolved = _divisions(scene)
    if not resolved:
        warnings.warn(
            f"Output is limited to {MOST_POINTS:,} points, which leaves fewer than "
            f"{FEWEST_PER_WAVELENGTH} to a wavelength, so it may show false patterns. Sample a "
            "smaller region with u(x).",
            stacklevel=2,
        )
    points, triangles = [np.zeros(0, complex)], [np.zeros((0, 3), int)]
    cells, first = [np.zeros(0, int)], 0
    with shared_errors(sides.comm):
        for same in groups(*divisions.T):
            reference, pattern = lattice(sides.corners.shape[1], *divisions[same[0]])
            for part in chunks(len(same), len(reference)):
                mapped = map_reference(sides.patch, same[part], reference)
                starts = first + len(reference) * np.arange(len(mapped))
                points.append(mapped.ravel())
                triangles.append((starts[:, None, None] + pattern).reshape(-1, 3))
                cells.append(same[part].repeat(len(reference)))
                first += mapped.size
        # All at once, since near points share the work of a sum of poles.
        values = scene.values(np.concatenate(cells), np.concatenate(points))
    return Surface(
        on_rank_zero(sides, np.concatenate(points)),
        on_rank_zero(sides, np.concatenate(triangles) + offset(sides.comm, first)),
        *on_rank_zero(sides, values.T).T,
    )


def is_resolved(scene: Scene) -> bool:
    """Whether `sample` has enough points to a wavelength. Collective."""
    return _divisions(scene)[1]


def _divisions(scene: Scene) -> tuple[Array, bool]:
    """Into how many steps each cell is cut along its two axes, ``(n, 2)``; and if that will do."""
    sides = scene.sides
    triangular = sides.corners.shape[1] == 3
    waves = scene.wavenumbers[:, None] * sides.lengths / (2 * np.pi)
    steps = np.maximum(POINTS_PER_WAVELENGTH * waves, POINTS_ACROSS * sides.lengths / extent(sides))
    steps = np.maximum(steps, np.maximum(sides.turning / LARGEST_TURN, 2))

    def along_axes(of_sides: Array) -> Array:
        if triangular:
            return of_sides.max(axis=1, keepdims=True).repeat(2, axis=1)
        return np.maximum(of_sides[:, :2], of_sides[:, 2:])

    steps = along_axes(steps)
    while True:
        divisions = np.ceil(steps - _ROUNDING).clip(1).astype(int)
        sizes = (divisions[:, 0] + 1) * (divisions[:, 1] + 1 + triangular) // (1 + triangular)
        excess = summed(sides.comm, sizes.sum()) / MOST_POINTS
        if excess <= 1 or largest(sides.comm, divisions) == 1:
            break
        steps *= _OVERSHOOT / np.sqrt(excess)
    return divisions, not count(sides.comm, divisions < FEWEST_PER_WAVELENGTH * along_axes(waves))


def lattice(corners: int, columns: int, rows: int) -> tuple[Array, Array]:
    """Evenly spaced points of the reference cell, and anticlockwise triangles between them."""
    i, j = np.indices((columns + 1, rows + 1))
    inside = (i + j <= rows) | (corners == 4)
    number = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
    a, b, c, d = number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]
    triangles = np.stack([a, b, d, b, c, d], axis=-1).reshape(-1, 3)
    return (i / columns + 1j * (j / rows))[inside], triangles[(triangles >= 0).all(axis=1)]
