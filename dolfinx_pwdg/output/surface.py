"""This module cuts the cells into flat triangles small enough to show the waves and curves."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.cellmap import map_reference
from dolfinx_pwdg.geometry.sides import Sides, extent
from dolfinx_pwdg.tools.arrays import Array, chunks, from_plane, groups
from dolfinx_pwdg.tools.parallel import Route, count, largest, offset, shared_errors, summed

# A surface has at most this many points. That is about one for each pixel of a picture, and it
# bounds the size of a file for ParaView.
MOST_POINTS = 1_500_000
# Linear interpolation between this many points misses a wave by (2π/16)²/8, or 2%.
POINTS_PER_WAVELENGTH = 16
# A polygon that turns by no more than this at a vertex looks smooth.
LARGEST_TURN = np.radians(2)
# With fewer points to a wavelength, aliasing may show patterns that the field does not have.
FEWEST_PER_WAVELENGTH = 4


class Scene(NamedTuple):
    """A scene is a field on this rank's cells, in the form that `sample` needs.

    Attributes:
        sides: The sides of the owned cells.
        wavenumbers: The modulus of the largest wavenumber to resolve in each cell.
        values: A function of cells ``(m,)`` and of a point in each, ``(m,)``. It returns the total
            and the scattered field there, ``(2, m)``.
    """

    sides: Sides
    wavenumbers: Array
    values: Callable[[Array, Array], Array]


class Surface(NamedTuple):
    """A surface consists of flat triangles, with the total and the scattered field at their points.

    The complex points and both fields have shape ``(m,)``. The triangles ``(t, 3)`` index them.
    """

    points: Array
    triangles: Array
    total: Array
    scattered: Array

    def grid(self) -> Any:
        """Return the triangles as a PyVista grid, without the fields."""
        import pyvista  # It is slow to import, and most runs need it on one rank or none.

        cells = {pyvista.CellType.TRIANGLE: self.triangles}
        return pyvista.UnstructuredGrid(cells, from_plane(self.points).T)


def on_rank_zero(sides: Sides, rows: Array) -> Array:
    """Gather the rows of all ranks on rank 0, and return none on the others. Collective."""
    return Route(sides.comm, np.zeros(len(rows), dtype=int)).forward(rows)


def sample(scene: Scene) -> Surface:
    """Return the whole surface on rank 0, and an empty one on the others. Collective.

    Cells share no points, so the surface keeps the jumps of the field between them.
    """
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
        # All points go in one call, since neighbouring ones share the work of a fast sum.
        values = scene.values(np.concatenate(cells), np.concatenate(points))
    return Surface(
        on_rank_zero(sides, np.concatenate(points)),
        on_rank_zero(sides, np.concatenate(triangles) + offset(sides.comm, first)),
        *on_rank_zero(sides, values.T).T,
    )


def is_resolved(scene: Scene) -> bool:
    """Return whether `sample` can afford enough points to a wavelength. Collective."""
    return _divisions(scene)[1]


def _divisions(scene: Scene) -> tuple[Array, bool]:
    """Choose into how many steps each cell is cut along its two axes. Collective.

    Returns:
        The numbers of steps, ``(cells, 2)``, and whether they resolve the waves in every cell.
    """
    sides = scene.sides
    triangular = sides.corners.shape[1] == 3
    waves = scene.wavenumbers[:, None] * sides.lengths / (2 * np.pi)
    # A field of low frequency still varies on the scale of the domain, so that gets 120 steps.
    steps = np.maximum(POINTS_PER_WAVELENGTH * waves, 120 * sides.lengths / extent(sides))
    steps = np.maximum(steps, np.maximum(sides.turning / LARGEST_TURN, 2))

    def along_axes(of_sides: Array) -> Array:
        if triangular:
            return of_sides.max(axis=1, keepdims=True).repeat(2, axis=1)
        return np.maximum(of_sides[:, :2], of_sides[:, 2:])

    steps = along_axes(steps)
    while True:
        # Roundoff just above a whole number must not add a step.
        divisions = np.ceil(steps - 1e-6).clip(1).astype(int)
        sizes = (divisions[:, 0] + 1) * (divisions[:, 1] + 1 + triangular) // (1 + triangular)
        excess = summed(sides.comm, sizes.sum()) / MOST_POINTS
        if excess <= 1 or largest(sides.comm, divisions) == 1:
            break
        # Each coarsening goes a little further than it must, so that the loop ends soon.
        steps *= 0.98 / np.sqrt(excess)
    return divisions, not count(sides.comm, divisions < FEWEST_PER_WAVELENGTH * along_axes(waves))


def lattice(corners: int, columns: int, rows: int) -> tuple[Array, Array]:
    """Return evenly spaced points of a reference cell, and anticlockwise triangles between them.

    Args:
        corners: 3 for the unit triangle, or 4 for the unit square.
        columns: The number of steps along x.
        rows: The number of steps along y, which for a triangle must equal ``columns``.

    Returns:
        Complex points ``(m,)``, and the indices of each triangle's points, ``(t, 3)``.
    """
    i, j = np.indices((columns + 1, rows + 1))
    inside = (i + j <= rows) | (corners == 4)
    number = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
    a, b, c, d = number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]
    triangles = np.stack([a, b, d, b, c, d], axis=-1).reshape(-1, 3)
    return (i / columns + 1j * (j / rows))[inside], triangles[(triangles >= 0).all(axis=1)]
